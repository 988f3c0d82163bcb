"""A whole study: from its plan to its data, figures and page, and the folder that holds them."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from nfpipe.errors import FileInUseError, NfpipeError, file_error
from nfpipe.execution.executor import Executor
from nfpipe.report import formats
from nfpipe.report.tables import Table
from nfpipe.store.atomic import write_atomic
from nfpipe.store.folder import IMPORTED, STALE, OutputFolder
from nfpipe.study.page import study_page, study_tables
from nfpipe.study.plan import Plan, StudyRequest, plan_study
from nfpipe.study.results import StudiedMethod, StudyResults
from nfpipe.study.rows import study_rows
from nfpipe.study.trials import run_trials

if TYPE_CHECKING:
    from nfpipe.report.figures.style_sheets import StyleSheet

REQUEST_NAME, RESULTS_NAME = ".nfpipe-study.json", ".nfpipe-study.npz"
Notify = Callable[[str], None]
#: Gets the tables as soon as they are known, before anything is drawn.
Show = Callable[[list[Table]], None]


@dataclass(frozen=True)
class StudyOutput:
    #: With any imported methods.
    results: StudyResults
    tables: list[Table]
    #: Why, for each file that another program kept from being replaced.
    failures: list[str]


def computed(plan: Plan, executor: Executor, progress: Callable[[int, int], None]) -> StudyResults:
    for warning in plan.warnings:
        executor.notify(warning)
    study = plan.study
    errors, failures = run_trials(
        plan.settings, plan.estimators, study.trials, study.seed, executor, progress
    )
    for cause in failures:
        executor.notify(cause)
    methods = [StudiedMethod.of(each) for each in plan.estimators]
    return StudyResults(methods, errors, plan.warnings + failures, plan.trials_fingerprint)


def conduct(
    plan: Plan,
    out: Path,
    executor: Executor,
    progress: Callable[[int, int], None],
    style: "StyleSheet | None" = None,
    show: Show = lambda tables: None,
) -> StudyOutput:
    folder = OutputFolder(out)
    with folder.locked(executor.notify):
        results = computed(plan, executor, progress)
        request = plan.request.model_copy(update={"path": str(Path(plan.request.path).absolute())})
        stored: dict[str, str | bytes] = {
            REQUEST_NAME: request.model_dump_json(),
            RESULTS_NAME: results.as_bytes(),
        }
        return write_study(folder, plan, results, executor.notify, stored, style, show)


def redraw(
    folder: OutputFolder, notify: Notify, style: "StyleSheet | None", show: Show
) -> StudyOutput:
    """The tables, figures and page again, from the stored trials."""
    with folder.locked(notify):
        return write_study(folder, *open_study(folder), notify, style=style, show=show)


def holds_only_a_study(folder: OutputFolder) -> bool:
    """A folder that also holds cubes counts as a campaign's."""
    return (folder.path / REQUEST_NAME).is_file() and not folder.names_in("cubes")


def open_study(folder: OutputFolder) -> tuple[Plan, StudyResults]:
    """As it was run, without its imported methods. This loads no code, and runs no trial."""
    try:
        request = StudyRequest.model_validate_json((folder.path / REQUEST_NAME).read_bytes())
    except (OSError, ValueError):
        raise file_error(folder.path, "holds no sound study. Run 'nfpipe study' again.") from None
    plan, results = plan_study(request), StudyResults.read(folder.path / RESULTS_NAME)
    if results.trials_fingerprint != plan.trials_fingerprint:
        raise file_error(folder.path, "holds a study whose cube has changed. Run the study again.")
    return plan, results


def with_imported(folder: OutputFolder, results: StudyResults, notify: Notify) -> StudyResults:
    """Estimates of other trials cannot be scored, so they stay in the folder and are left out."""
    for path in sorted((folder.path / IMPORTED).glob("*.npz")):
        try:
            imported = StudyResults.read(path)
            if imported.trials_fingerprint != results.trials_fingerprint:
                raise NfpipeError(
                    f"the imported estimates of '{imported.methods[0].name}' are stale, and are "
                    "left out: the trials have changed since. Save the scenes again, and add the "
                    "new estimates"
                )
            results |= imported
        except NfpipeError as error:
            notify(str(error))
            results = replace(results, notes=[*results.notes, str(error)])
    return results


def write_study(
    folder: OutputFolder,
    plan: Plan,
    results: StudyResults,
    notify: Notify,
    more_files: Mapping[str, str | bytes] | None = None,
    style: "StyleSheet | None" = None,
    show: Show = lambda tables: None,
) -> StudyOutput:
    """The tables, figures and page, in a folder that is locked."""
    results = with_imported(folder, results, notify)
    rows = study_rows(plan.settings, results.errors)
    by_section = study_tables(plan, results)
    show(tables := [table for own in by_section.values() for table in own])
    page = study_page(plan, results, by_section)
    files: dict[str, str | bytes] = {
        "study.json": formats.as_json(rows),
        "study.csv": formats.as_csv(rows),
        "study.tex": formats.as_latex(tables, "study"),
        "study.html": page.html(style),
    }
    files |= dict(page.figure_files("study", style)) | dict(more_files or {})
    return StudyOutput(results, tables, _publish(folder, files, notify))


def _publish(
    folder: OutputFolder, files: Mapping[str, str | bytes], notify: Callable[[str], None]
) -> list[str]:
    """Write the files, once an earlier study's are out of the way. Returns the failures."""
    root, failures = folder.path, {}
    figures = [*root.glob("figures/study.*.pdf"), *root.glob("figures/study.*.csv")]
    earlier = sorted({*figures, *filter(Path.exists, (root / name for name in files))})
    # Moved together, they stay one set. Only if one is in use do the rest go singly.
    with suppress(FileInUseError):
        folder.retire(*earlier)
    for path in earlier:
        try:
            folder.retire(path)
        except FileInUseError as error:
            failures[path] = str(error)
    if len(earlier) > len(failures):
        notify(f"the earlier study moved to {root / STALE}")
    for name, content in files.items():
        if root / name not in failures:
            write_atomic(root / name, content)
    return list(failures.values())
