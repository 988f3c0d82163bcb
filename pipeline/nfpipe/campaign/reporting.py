"""The report stage: writes the report files, unless they are already current."""

from collections.abc import Iterator

from nfpipe.campaign.runner import Runner
from nfpipe.report import formats
from nfpipe.report.results import Results
from nfpipe.store.atomic import write_atomic
from nfpipe.store.folder import OutputFolder
from nfpipe.store.stamps import fingerprint, stamp_of


def write_report(
    runner: Runner,
    results: Results,
    run: str | None = None,
    html: bool = True,
    pdf: bool = False,
    force: bool = False,
) -> str:
    """Report on all runs, or on `run` alone. Returns the stem of the files' names."""
    state, folder = runner.state, runner.folder
    stem = f"report.{run}" if run else "report"
    options = fingerprint(run, html, pdf, results.notes)
    intact = all(
        stamp_of(folder.path / name) == stamp for name, stamp in state.report_files.items()
    )
    if (
        not force
        and intact
        and (state.reported, state.report_options) == (results.fingerprint(), options)
    ):
        return stem

    contents = dict(_contents(folder, results.only(run) if run else results, stem, html, pdf))
    for name in contents.keys() - state.report_files.keys():
        if folder.retire(folder.path / name):
            runner.notify(
                f"{name} was not on record as nfpipe's, so it moved to {folder.path / 'stale'}"
            )
    # The names are recorded first, so that an interrupted report is still known to be ours.
    state.reported, state.report_options = results.fingerprint(), None
    state.report_files |= dict.fromkeys(contents)
    folder.write_state(state)
    for name, content in contents.items():
        write_atomic(folder.path / name, content)
    state.report_options = options
    state.report_files = {name: stamp_of(folder.path / name) for name in state.report_files}
    folder.write_state(state)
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
    from nfpipe.report.pages import campaign_page, run_page

    name, *others = results.records
    page = campaign_page(results) if others else run_page(results, load_details(folder, name))
    if html:
        yield f"{stem}.html", page.html()
    if pdf:
        yield from ((f"figures/{stem}.{plot.name}.pdf", plot.pdf()) for plot in page.plots())
