"""The command that learns an array from runs at known positions."""

from pathlib import Path
from typing import Any

import click

from nfpipe.cli import options
from nfpipe.cli.console import progress_bar, reader_may_leave, say, warn


@click.command(cls=options.LazyFlags)
@click.argument("path", type=options.PATH)
@click.option(
    "--to",
    type=options.PATH,
    default="calibration.h5",
    show_default=True,
    metavar="FILE",
    help="Where to save it. Its page goes beside it, ending in .html.",
)
@click.option(
    "--model",
    default="auto",
    metavar="NAME",
    help="gains, positions, matrix, smooth or full. Default: chosen by cross-validation. Or delay, "
    "for the method toa. Or splitter, if all channels got the same signal.",
)
@options.together(options.ingesting, options.style, options.json)
@click.option("--force", is_flag=True, help="Replace FILE, and keep no copy of the earlier one.")
def calibrate(
    path: Path,
    to: Path,
    model: str,
    manifest: Path | None,
    style: str | None,
    as_json: bool,
    force: bool,
    **ingesting: Any,
) -> None:
    """Learn the array from runs at known positions, for use with --calibration."""
    import json

    from nfpipe.api.calibration import calibrate_export
    from nfpipe.calibration import saving
    from nfpipe.localization.calibrations.base import check_target
    from nfpipe.report.figures import load_style
    from nfpipe.report.terminal import print_tables

    check_target(to, force)
    sheet = load_style(style)
    with progress_bar("Calibrating") as progress:
        calibration = calibrate_export(path, manifest, ingesting, model, progress)
    for note in calibration.stored.notes:
        warn(note)
    presentation = saving.presentation_of(calibration)
    if not as_json:
        with reader_may_leave():
            print_tables([presentation.error_table(calibration)])
    saved = saving.save_with_page(calibration, to, force, sheet)
    if as_json:
        files = {"file": str(to), "page": str(saved.page)}
        click.echo(json.dumps(files | presentation.summary(calibration), allow_nan=False))
    if saved.kept:
        say(f"Kept what was there as {' and '.join(map(str, saved.kept))}")
    say(f"Calibration: {to}, with plots in {saved.page}")
