"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from nfpipe.vocabulary import METHOD_TITLES

Decorator = Callable[[Any], Any]
PATH = click.Path(path_type=Path)


def together(*options: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def out(default: str = "nfpipe_out") -> Decorator:
    return click.option(
        "--out",
        type=PATH,
        default=default,
        show_default=True,
        metavar="DIR",
        help="The output folder.",
    )


executor = together(
    click.option(
        "--jobs",
        "-j",
        type=click.IntRange(min=1),
        metavar="N",
        help="Local processes. Default: all cores, if there is enough work.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this dask.distributed scheduler."),
)
common = together(
    out(), click.option("--force", is_flag=True, help="Redo everything, changed or not."), executor
)
manifest = click.option(
    "--manifest", type=PATH, metavar="FILE", help="Use this in place of the export's nfpipe.toml."
)
json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")

ingesting = together(
    manifest,
    click.option(
        "--frequency",
        multiple=True,
        metavar="F",
        help="A working frequency, such as 5GHz, or every sample in a band, such as "
        "4.8GHz..5.2GHz. Repeatable.",
    ),
    click.option("--snapshots", type=int, metavar="N", help="Default: 200, or all of a recording."),
    click.option(
        "--snr", "snr_db", type=float, metavar="DB", help="Add noise at this SNR. Default: none."
    ),
    click.option("--seed", type=int, metavar="N", help="For the waveforms and noise. Default: 0."),
)
localizing = together(
    click.option(
        "--method",
        multiple=True,
        metavar="NAME",
        help=f"{', '.join(METHOD_TITLES)}. Repeatable. Default: all.",
    ),
    click.option(
        "--coupling",
        metavar="NAME",
        help="For ml: auto (default), none, toeplitz, s-matrix, dipole, known or patterns.",
    ),
    click.option(
        "--coupling-matrix",
        type=PATH,
        metavar="FILE",
        help="A known coupling matrix, as .npy, .npz or .mat.",
    ),
    click.option(
        "--sources", type=int, metavar="N", help="Default: as the export says, or else counted."
    ),
    click.option(
        "--range",
        nargs=2,
        metavar="MIN MAX",
        help="Such as 5lambda 3m. Default: the Fresnel region.",
    ),
    click.option(
        "--band",
        type=int,
        metavar="Q",
        help="Toeplitz coefficients, with the diagonal. Default: 3.",
    ),
    click.option(
        "--angle-step",
        "angle_step_deg",
        type=float,
        metavar="DEG",
        help="Of the grid methods. Default: 0.1.",
    ),
    click.option("--range-step", metavar="LENGTH", help="Of the grid methods. Default: 0.1lambda."),
    click.option("--exhaustive", is_flag=True, help="Visit every grid point, as the paper does."),
    click.option("--refine", is_flag=True, help="Polish the grid methods' peaks off the grid."),
    click.option("--wideband", is_flag=True, help="One position from all working frequencies."),
    click.option("--calibration", type=PATH, metavar="FILE", help="From 'nfpipe calibrate'."),
)
reporting = together(
    click.option(
        "--pdf",
        is_flag=True,
        help="Also write each panel as a PDF, one column wide, with its numbers as CSV.",
    ),
    click.option("--no-html", is_flag=True, help="Skip report.html and the time its plots take."),
)
