"""The commands that make their own data."""

from pathlib import Path
from typing import Any

import click

from nfpipe import units
from nfpipe.cli import options
from nfpipe.cli.console import progress_bar, say, warn
from nfpipe.limits import MAX_PORTS
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

_SWEEP = (str, str, click.IntRange(1, 100_000))


@click.command(context_settings={"show_default": True})
@click.argument("directory", metavar="DIR", type=options.PATH)
@click.option(
    "--solver",
    type=click.Choice(["synthetic", "nec"]),
    default="synthetic",
    help="nec is full-wave, and needs the 'nec' extra.",
)
@click.option(
    "--coupling",
    type=click.Choice(["dipole", "toeplitz", "none"]),
    default="dipole",
    help="Of the synthetic model.",
)
@click.option(
    "--elements",
    type=click.IntRange(3, MAX_PORTS - 24),
    default=11,
    metavar="N",
    help="Dipoles in the array.",
)
@click.option("--spacing", default="0.5lambda", metavar="LENGTH", help="Between neighbours.")
@click.option("--frequency", default="5GHz", metavar="F", help="The design frequency.")
@click.option(
    "--source",
    nargs=2,
    multiple=True,
    default=[("35deg", "13.3lambda")],
    show_default="35deg 13.3lambda",
    metavar="ANGLE RANGE",
    help="Repeatable.",
)
@click.option(
    "--sweep-angle",
    type=_SWEEP,
    metavar="FIRST LAST N",
    help="Move the first source: a run for each angle.",
)
@click.option(
    "--sweep-range", type=_SWEEP, metavar="FIRST LAST N", help="And a run for each range."
)
@click.option(
    "--points",
    type=click.IntRange(1, 100_000),
    default=21,
    metavar="N",
    help="Frequencies in the sweep.",
)
@click.option(
    "--bandwidth",
    type=click.FloatRange(0, 0.9, min_open=True),
    default=0.04,
    metavar="SHARE",
    help="Of the design frequency.",
)
@options.executor
def simulate(directory: Path, **given: Any) -> None:
    """Make an export folder for a line of dipoles, without CST."""
    import numpy as np

    from nfpipe.execution.executor import Executor
    from nfpipe.simulate.export import Scene, swept, write_export

    frequency_hz = units.frequency_hz(given["frequency"])

    def metres(text: str) -> float:
        return units.length_m(text, SPEED_OF_LIGHT_M_S / frequency_hz)

    def degrees(text: str) -> float:
        return units.quantity(text, units.ANGLE_DEG, "deg")

    sources = tuple((degrees(angle), metres(length)) for angle, length in given["source"])
    solving = {key: given[key] for key in ("solver", "coupling", "points", "bandwidth")}
    scene = Scene(frequency_hz, given["elements"], metres(given["spacing"]), sources, **solving)
    steps: list[list[float]] = [
        np.linspace(parse(sweep[0]), parse(sweep[1]), sweep[2]).tolist() if sweep else []
        for sweep, parse in ((given["sweep_angle"], degrees), (given["sweep_range"], metres))
    ]
    scenes = swept(scene, *steps)
    with progress_bar("Solving") as progress:
        write_export(directory, scenes, Executor(given["jobs"], given["scheduler"]), progress)
    say(f"Wrote {len(scenes)} run(s) to {directory}. Next: nfpipe run {directory}")


@click.command()
@click.argument("what", metavar="paper|FILE.toml")
@click.option(
    "--trials",
    type=click.IntRange(1, 1_000_000),
    metavar="N",
    help="At each setting. Default: 500.",
)
@click.option("--seed", type=click.IntRange(min=0), metavar="N", help="Default: 0.")
@options.together(options.out("nfpipe_study"), options.executor)
def study(
    what: str,
    out: Path,
    trials: int | None,
    seed: int | None,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Run the paper's Monte Carlo study, or your own."""
    from nfpipe.execution.executor import Executor
    from nfpipe.report.terminal import print_tables
    from nfpipe.study.conduct import conduct

    with progress_bar("Trials") as progress:
        tables = conduct(what, out, trials, seed, Executor(jobs, scheduler), progress, warn)
    print_tables(tables)
    say(f"Study: {out / 'study.html'}, .csv, .json, .tex and figures/")
