"""The report stage: writes the report files, unless they are already current."""

from collections.abc import Iterator

from nfpipe.campaign.runner import Runner
from nfpipe.report import formats
from nfpipe.report.results import Results
from nfpipe.store.folder import OutputFolder
from nfpipe.store.stamps import fingerprint


def write_report(
    runner: Runner,
    results: Results,
    run: str | None = None,
    html: bool = True,
    pdf: bool = False,
    force: bool = False,
) -> str:
    """Report on all runs, or on `run` alone. Returns the stem of the files' names."""
    stem = f"report.{run}" if run else "report"
    shown = results.only(run) if run else results
    key = fingerprint(run, html, pdf, results.notes)
    if force or not runner.writer.report_is_current(key):
        contents = dict(_contents(runner.folder, shown, stem, html, pdf))
        runner.writer.publish_report(contents, key)
    return stem


def _contents(
    folder: OutputFolder, results: Results, stem: str, html: bool, pdf: bool
) -> Iterator[tuple[str, bytes | str]]:
    yield f"{stem}.json", formats.as_json(results.rows)
    yield f"{stem}.csv", formats.as_csv(results.flat_rows())
    yield f"{stem}.tex", formats.as_latex(results.tables())
    if results.failures:
        yield (
            "failures.csv",
            formats.as_csv(
                [{"run": name, "cause": cause} for name, cause in results.failures.items()]
            ),
        )
    if not (html or pdf):
        return
    from nfpipe.campaign.details import load_details
    from nfpipe.report.campaign_page import campaign_page
    from nfpipe.report.run_page import run_page

    name, *others = results.records
    page = campaign_page(results) if others else run_page(results, load_details(folder, name))
    if html:
        yield f"{stem}.html", page.html()
    if pdf:
        yield from page.figure_files(stem)
