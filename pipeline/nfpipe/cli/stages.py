"""The commands that move an export through the pipeline."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nfpipe.cli import experiments, options
from nfpipe.cli.console import progress_bar, reader_may_leave, say, warn
from nfpipe.errors import printable

if TYPE_CHECKING:
    from nfpipe.report.results import Results

_MAX_LINES = 12


@click.command(cls=options.LazyFlags)
@click.argument("path", type=options.PATH)
@options.together(
    options.ingesting, options.localizing, options.reporting, options.json, options.common
)
def run(**given: Any) -> None:
    """Ingest, localize and report, in one go."""
    _work(given, localizing=True, reporting=True)


@click.command(cls=options.LazyFlags)
@click.argument("path", type=options.PATH)
@options.together(options.ingesting, options.common)
def ingest(**given: Any) -> None:
    """Turn an export folder, or one file, into cubes."""
    _work(given, localizing=False, reporting=False)


@click.command(cls=options.LazyFlags)
@options.together(options.localizing, options.json, options.common)
def localize(**given: Any) -> None:
    """Locate the sources from the cubes."""
    _work(given, localizing=True, reporting=False)


@click.command()
@click.option("--run", "only", metavar="NAME", help="Report on this run of a campaign alone.")
@options.together(options.reporting, options.json, options.common)
def report(**given: Any) -> None:
    """Set the estimates against the truth. In a study's folder, draw the study again."""
    # A campaign's report does not wait for the import of studies.
    if (given["out"] / "cubes").is_dir() or not experiments.redraw_study(given):
        _work(given, localizing=False, reporting=True)


def _work(given: dict[str, Any], localizing: bool, reporting: bool) -> None:
    from nfpipe.api.stages import OPTION_NAMES, ReportRequest, Request, carry_out

    only, out = given.get("only"), given["out"]
    request = Request(
        out,
        given.get("path"),
        given.get("manifest"),
        localize=localizing,
        report=ReportRequest(only, not given["no_html"], given["pdf"], given["style"])
        if reporting
        else None,
        options={name: given[name] for name in OPTION_NAMES if name in given},
        force=given["force"],
        jobs=given["jobs"],
        scheduler=given["scheduler"],
    )

    def show(results: "Results") -> None:
        bar.close()
        shown = results.only(only) if only else results if reporting else results.without_truth()
        _complain(shown)
        with reader_may_leave():
            if localizing or reporting:
                _print_results(shown, given["as_json"])
            else:
                _print_cubes(results, out)

    with ExitStack() as bar:
        done = carry_out(request, warn, bar.enter_context(progress_bar("Runs")), show)

    results = done.results
    if request.export or localizing:
        counts = vars(done.tally) | {"failed": len(results.failures)}
        say("Runs: " + ", ".join(f"{count} {what}" for what, count in counts.items() if count))
    if done.report_stem:
        page = "" if given["no_html"] else ".html, "
        say(f"Report: {out / done.report_stem}{page}.json, .csv, .tex")
    for message in done.files_in_use:
        say(message, "failed")
    if (results.failures and not only) or done.files_in_use:
        raise click.exceptions.Exit(1)


def _complain(results: "Results") -> None:
    failures = [f"{name}: {cause}" for name, cause in results.failures.items()]
    for level, lines in (("warning", results.notes), ("failed", failures)):
        for line in lines[:_MAX_LINES]:
            say(line, level)
        if len(lines) > _MAX_LINES:
            say(
                f"and {len(lines) - _MAX_LINES} more, which 'nfpipe report' lists on its page",
                level,
            )


def _print_results(results: "Results", as_json: bool) -> None:
    from nfpipe.report import formats, terminal

    if as_json:
        click.echo(formats.as_json(results.rows), nl=False)
    else:
        terminal.print_tables(results.tables())


def _print_cubes(results: "Results", out: Path) -> None:
    made = [(name, entry) for name, entry in results.records.items() if not entry.failure]
    for name, entry in made[:_MAX_LINES]:
        click.echo(printable(f"{out / 'cubes' / name}.h5: {entry.summary}"))
    if len(made) > _MAX_LINES:
        click.echo(f"and {len(made) - _MAX_LINES} more")
