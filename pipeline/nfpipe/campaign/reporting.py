"""The report stage: writes the report files, unless they are already current."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from nfpipe.campaign.runner import Runner
from nfpipe.report import formats
from nfpipe.report.results import Results
from nfpipe.store.folder import OutputFolder
from nfpipe.store.stamps import fingerprint

if TYPE_CHECKING:
    from nfpipe.report.figures.style_sheets import StyleSheet


def write_report(
    runner: Runner,
    results: Results,
    run: str | None = None,
    html: bool = True,
    pdf: bool = False,
    force: bool = False,
    style: "StyleSheet | None" = None,
) -> str:
    """Report on all runs, or on `run` alone. Returns the stem of the files' names."""
    stem = f"report.{run}" if run else "report"
    shown = results.only(run) if run else results
    key = fingerprint(run, html, pdf, results.notes, style and repr(sorted(style.items())))
    if force or not runner.writer.report_is_current(key):
        contents = dict(_contents(runner.folder, shown, stem, html, pdf, style))
        runner.writer.publish_report(contents, key)
    return stem


def _contents(
    folder: OutputFolder,
    results: Results,
    stem: str,
    html: bool,
    pdf: bool,
    style: "StyleSheet | None",
) -> Iterator[tuple[str, bytes | str]]:
    yield f"{stem}.json", formats.as_json(results.rows)
    yield f"{stem}.csv", formats.as_csv(results.flat_rows())
    yield f"{stem}.tex", formats.as_latex(results.tables(), stem)
    if results.failures:
        yield (
            "failures.csv",
            formats.as_csv(
                [{"run": name, "cause": cause} for name, cause in results.failures.items()]
            ),
        )
    if not (html or pdf):
        return
    from nfpipe.campaign.details import page_of

    page = page_of(folder, results)
    if html:
        yield f"{stem}.html", page.html(style)
    if pdf:
        yield from page.figure_files(stem, style)
