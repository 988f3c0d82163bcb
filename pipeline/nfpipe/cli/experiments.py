"""The commands that make their own data."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nfpipe.cli import options
from nfpipe.cli.console import progress_bar, reader_may_leave, say, warn
from nfpipe.errors import file_error
from nfpipe.limits import MAX_ELEMENTS

if TYPE_CHECKING:
    from nfpipe.report.tables import Table
    from nfpipe.study.output import StudyOutput

_SWEPT = ("angle", "range", "theta", "phi", "x", "y", "z")

_solving = options.together(
    click.option(
        "--solver",
        type=click.Choice(["synthetic", "nec"]),
        default="synthetic",
        help="nec is full-wave, and needs the 'nec' extra.",
    ),
    click.option(
        "--coupling",
        type=click.Choice(["dipole", "toeplitz", "none", "hertzian"]),
        help="Of the synthetic solver. Default: dipole for a bare line, and else hertzian.",
    ),
    click.option("--frequency", default="5GHz", metavar="F", help="The design frequency."),
    click.option(
        "--points",
        type=click.IntRange(1, 100_000),
        metavar="N",
        help="Frequencies in the sweep. Default: 21, or 201 in a room.",
    ),
    click.option(
        "--bandwidth",
        type=click.FloatRange(0, 0.9, min_open=True),
        metavar="SHARE",
        help="Of the design frequency. Default: 0.04, or 0.4 in a room.",
    ),
    click.option(
        "--patterns/--no-patterns",
        default=None,
        help="Write each array port's far field. Default: for all but a bare line.",
    ),
    click.option("--band-patterns", is_flag=True, help="Write them at every frequency."),
)
_antenna = options.together(
    click.option(
        "--array",
        type=click.Choice(["line", "planar", "ring"]),
        default="line",
        help="Along x, in the x-z plane, or in the x-y plane.",
    ),
    click.option(
        "--elements",
        type=click.IntRange(3, MAX_ELEMENTS),
        metavar="N",
        help="Dipoles in the line (11), in each row (5) or in the ring (12).",
    ),
    click.option("--spacing", default="0.5lambda", metavar="LENGTH", help="Between neighbours."),
    click.option(
        "--rows", type=click.IntRange(min=2), metavar="N", help="Of a planar array. Default: 4."
    ),
    click.option("--row-spacing", metavar="LENGTH", help="Default: 0.6lambda."),
    click.option("--reflector", is_flag=True, help="Put a screen behind the array, toward -y."),
    click.option("--reflector-gap", metavar="LENGTH", help="How far behind. Default: 0.25lambda."),
)
_sources = options.together(
    click.option(
        "--source",
        nargs=2,
        multiple=True,
        metavar="ANGLE RANGE",
        help="For a line. Repeatable, as are the next two. Default: 35deg 13.3lambda.",
    ),
    click.option(
        "--source-toward",
        nargs=3,
        multiple=True,
        metavar="THETA PHI RANGE",
        help="Theta runs from z, and phi from x toward y.",
    ),
    click.option(
        "--source-at", nargs=3, multiple=True, metavar="X Y Z", help="From the array's centre."
    ),
    click.option(
        "--polarization", metavar="AXIS", help="Of the sources: x, y, z (default) or as 1,0,1."
    ),
    *(
        click.option(
            f"--sweep-{name}",
            type=(str, str, click.IntRange(1, 100_000)),
            metavar="FIRST LAST N",
            help=f"A run for each {name} of the first source.",
        )
        for name in _SWEPT
    ),
)
_room = options.together(
    click.option(
        "--room", nargs=3, metavar="X Y Z", help="Add the echoes of a room of this size, as 5m."
    ),
    click.option(
        "--array-at",
        nargs=3,
        metavar="X Y Z",
        help="The array's centre, from the room's corner. Default: 45%, 25% and 40% of its size.",
    ),
    click.option(
        "--reflection",
        type=click.FloatRange(0, 1),
        metavar="SHARE",
        help="Of the amplitude, at each wall. Default: 0.5.",
    ),
    click.option(
        "--bounces", type=click.IntRange(1, 8), metavar="N", help="Of an echo, at most. Default: 2."
    ),
)


@click.command(context_settings={"show_default": True})
@click.argument("directory", metavar="DIR", type=options.PATH)
@options.together(_solving, _antenna, _sources, _room, options.executor)
def simulate(directory: Path, jobs: int | None, scheduler: str | None, **given: Any) -> None:
    """Make an export folder for an array of dipoles, without CST."""
    from nfpipe.execution.executor import Executor
    from nfpipe.simulate.export import write_export
    from nfpipe.simulate.request import SimulationRequest

    sweeps = {name: sweep for name in _SWEPT if (sweep := given.pop(f"sweep_{name}"))}
    simulation = SimulationRequest(**given, sweeps=sweeps).simulation(warn)
    with progress_bar("Solving") as progress:
        write_export(directory, simulation, Executor(jobs, scheduler, warn), progress)
    say(f"Wrote {simulation.runs} run(s) to {directory}. Next: nfpipe run {directory}")


@click.command()
@click.argument("what", metavar="paper|FILE.toml")
@click.option(
    "--method",
    multiple=True,
    metavar="NAME",
    help="As for localize, so it may be your own. Repeatable. Default: as the study says.",
)
@click.option(
    "--trials",
    type=click.IntRange(1, 1_000_000),
    metavar="N",
    help="At each setting. Default: 500.",
)
@click.option("--seed", type=click.IntRange(min=0), metavar="N", help="Default: 0.")
@click.option(
    "--refine", is_flag=True, default=None, help="Refine the grid methods' peaks off the grid."
)
@options.together(options.style, options.out("nfpipe_study"), options.executor)
def study(
    what: str,
    method: tuple[str, ...],
    style: str | None,
    out: Path,
    jobs: int | None,
    scheduler: str | None,
    **given: Any,
) -> None:
    """Run the paper's Monte Carlo study, or your own."""
    from nfpipe.execution.executor import Executor
    from nfpipe.report.figures import load_style
    from nfpipe.study.output import conduct
    from nfpipe.study.plan import plan_study, study_request

    def show(tables: list["Table"]) -> None:
        bar.close()
        print_study(tables)

    plan, sheet = plan_study(study_request(what, **given), method), load_style(style)
    with ExitStack() as bar:
        progress = bar.enter_context(progress_bar("Trials"))
        outcome = conduct(plan, out, Executor(jobs, scheduler, warn), progress, sheet, show)
    end_study(outcome, out)


def redraw_study(given: dict[str, Any]) -> bool:
    """For `nfpipe report`, with its options. Returns whether the folder was a study's."""
    from nfpipe.report.figures import load_style
    from nfpipe.store.folder import OutputFolder
    from nfpipe.study.output import holds_only_a_study, redraw

    if not holds_only_a_study(folder := OutputFolder(given["out"])):
        return False
    for name, flag in (("only", "--run"), ("as_json", "--json"), ("no_html", "--no-html")):
        if given[name]:
            raise file_error(folder.path, f"holds a study, which takes no {flag}. Leave it out.")
    end_study(redraw(folder, warn, load_style(given["style"]), print_study), folder.path)
    return True


def print_study(tables: list["Table"]) -> None:
    from nfpipe.report.terminal import print_tables

    with reader_may_leave():
        print_tables(tables)


def end_study(outcome: "StudyOutput", out: Path) -> None:
    say(f"Study: {out / 'study.html'}, .csv, .json, .tex and figures/")
    for failure in outcome.failures:
        say(failure, "failed")
    if outcome.failures:
        raise click.exceptions.Exit(1)
