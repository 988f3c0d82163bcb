"""The commands that move an export through the pipeline."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nfpipe.cli import options
from nfpipe.cli.console import progress_bar, say, warn
from nfpipe.errors import printable

if TYPE_CHECKING:
    from nfpipe.report.results import Results

_MAX_LINES = 12


@click.command()
@click.argument("path", type=options.PATH)
@options.together(
    options.ingesting, options.localizing, options.reporting, options.json, options.common
)
def run(**given: Any) -> None:
    """Ingest, localize and report, in one go."""
    _work(given, localizing=True, reporting=True)


@click.command()
@click.argument("path", type=options.PATH)
@options.together(options.ingesting, options.common)
def ingest(**given: Any) -> None:
    """Turn an export folder, or one file, into cubes."""
    _work(given, localizing=False, reporting=False)


@click.command()
@options.together(options.localizing, options.json, options.common)
def localize(**given: Any) -> None:
    """Estimate angle and range from the cubes."""
    _work(given, localizing=True, reporting=False)


@click.command()
@click.option("--run", "only", metavar="NAME", help="Report on this run of a campaign alone.")
@options.together(options.reporting, options.json, options.common)
def report(**given: Any) -> None:
    """Set the estimates against the truth."""
    _work(given, localizing=False, reporting=True)


def _work(given: dict[str, Any], localizing: bool, reporting: bool) -> None:
    from nfpipe.campaign.reporting import write_report
    from nfpipe.campaign.runner import Runner
    from nfpipe.execution.executor import Executor
    from nfpipe.exports.discovery import discover
    from nfpipe.localization.runs import read_coupling_matrix
    from nfpipe.schemas.settings import IngestSettings, LocalizeSettings
    from nfpipe.store.folder import OutputFolder

    if given.get("coupling_matrix"):
        given["coupling_matrix"] = read_coupling_matrix(given["coupling_matrix"])
    ingest_settings = IngestSettings.checked(
        **{key: given.get(key) for key in IngestSettings.model_fields}
    )
    localize_settings = LocalizeSettings.checked(
        **{key: given.get(key) for key in LocalizeSettings.model_fields}
    )
    out: Path = given["out"]
    export = discover(given["path"], given["manifest"], out) if "path" in given else None
    preload = ("nfpipe.report.pages",) if reporting and not given["no_html"] else ()
    executor = Executor(given["jobs"], given["scheduler"], preload)
    runner = Runner(OutputFolder(out.absolute()), executor, warn)

    with runner.opened(must_have_cubes=export is None):
        with progress_bar("Runs") as runner.progress:
            results = runner.advance(
                export, ingest_settings, localize_settings if localizing else None, given["force"]
            )
        only = given.get("only")
        shown = results.only(only) if only else results if reporting else results.without_truth()
        _complain(shown)
        if reporting:
            stem = write_report(
                runner, results, only, not given["no_html"], given["pdf"], given["force"]
            )
    if localizing or reporting:
        _print_results(shown, given["as_json"])
    else:
        _print_cubes(results, out)
    if export or localizing:
        tally = runner.tally
        counts = {
            "ingested": tally.ingested,
            "localized": tally.localized,
            "unchanged": tally.unchanged,
            "failed": len(results.failures),
        }
        say("Runs: " + ", ".join(f"{count} {what}" for what, count in counts.items() if count))
    if reporting:
        say(f"Report: {out / stem}{'' if given['no_html'] else '.html, '}.json, .csv, .tex")
    if shown.failures:
        raise click.exceptions.Exit(1)


def _complain(results: "Results") -> None:
    failures = [f"{name}: {cause}" for name, cause in results.failures.items()]
    for level, lines in (("warning", results.notes), ("failed", failures)):
        for line in lines[:_MAX_LINES]:
            say(line, level)
        if len(lines) > _MAX_LINES:
            say(f"and {len(lines) - _MAX_LINES} more, which the report lists", level)


def _print_results(results: "Results", as_json: bool) -> None:
    from nfpipe.report import formats, terminal

    if as_json:
        click.echo(formats.as_json(results.rows), nl=False)
    elif results.rows:
        terminal.print_tables(results.tables())
    else:
        click.echo("No source was found.")


def _print_cubes(results: "Results", out: Path) -> None:
    made = [(name, record) for name, record in results.records.items() if not record.failure]
    for name, record in made[:_MAX_LINES]:
        click.echo(printable(f"{out / 'cubes' / name}.h5: {record.summary}"))
    if len(made) > _MAX_LINES:
        click.echo(f"and {len(made) - _MAX_LINES} more")
