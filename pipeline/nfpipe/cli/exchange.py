"""The commands for a method in MATLAB, or in any other language."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from nfpipe.cli import options
from nfpipe.cli.console import say, warn
from nfpipe.cli.experiments import end_study, print_study

if TYPE_CHECKING:
    from nfpipe.store.folder import OutputFolder


@click.command("save-scenes")
@click.argument("file", type=options.PATH)
@click.option(
    "--run",
    "patterns",
    multiple=True,
    metavar="NAME",
    help="Save only this run, or those that match a pattern such as 'run-00*'. Repeatable.",
)
@options.out()
@click.option("--force", is_flag=True, help="Replace FILE, and keep no copy of the earlier one.")
def save_scenes(file: Path, patterns: tuple[str, ...], out: Path, force: bool) -> None:
    """Save the snapshots of a campaign or a study as .mat or .npz, with no truth."""
    from nfpipe.campaign import exchange as of_campaign
    from nfpipe.exchange import scenes
    from nfpipe.study import exchange as of_study

    scenes.check_target(file)
    folder, is_study = _folder(out)
    scenes_of = of_study.scenes_of if is_study else of_campaign.scenes_of
    count, kept = scenes.save_scenes(file, scenes_of(folder, patterns), force)
    if kept:
        say(f"Kept what was there as {kept}")
    say(f"Wrote {count:,} scene(s) to {file}. Next: nfpipe add-estimates FILE.csv --out {out}")


@click.command("add-estimates")
@click.argument("file", type=options.PATH)
@options.out()
def add_estimates(file: Path, out: Path) -> None:
    """Add another program's estimates, from a CSV file, to a campaign or a study.

    Its columns are run, and angle_deg and range_m or x_m, y_m and z_m. It may also have
    frequency_hz and method. It has a row for each source.
    """
    from nfpipe.campaign import exchange as of_campaign
    from nfpipe.study import exchange as of_study

    folder, is_study = _folder(out)
    if is_study:
        outcome = of_study.add_estimates(folder, file, warn)
        print_study(outcome.tables)
        end_study(outcome, out)
    else:
        methods = of_campaign.add_estimates(folder, file, warn)
        say(f"Added {', '.join(methods)}. Next: nfpipe report --out {out}")


def _folder(out: Path) -> tuple["OutputFolder", bool]:
    """With whether it is a study's."""
    from nfpipe.store.folder import OutputFolder
    from nfpipe.store.stamps import forget_file_hashes
    from nfpipe.study.output import holds_only_a_study

    forget_file_hashes()
    folder = OutputFolder(out)
    return folder, holds_only_a_study(folder)
