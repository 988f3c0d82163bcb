"""A whole study: from its plan to its data, figures and page."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from nfpipe.errors import FileInUseError
from nfpipe.execution.executor import Executor
from nfpipe.report import formats
from nfpipe.report.tables import Table
from nfpipe.store.atomic import write_atomic
from nfpipe.store.folder import STALE, OutputFolder
from nfpipe.study.page import study_page
from nfpipe.study.plan import Plan
from nfpipe.study.rows import summarize
from nfpipe.study.trials import run_trials


@dataclass(frozen=True)
class StudyOutput:
    tables: list[Table]
    #: Why, for each file that another program kept from being replaced.
    failures: list[str]


def conduct(
    plan: Plan, out: Path, executor: Executor, progress: Callable[[int, int], None]
) -> StudyOutput:
    for warning in plan.warnings:
        executor.notify(warning)
    folder, study = OutputFolder(out), plan.study
    with folder.locked(executor.notify):
        errors = run_trials(
            plan.settings, plan.estimators, study.trials, study.seed, executor, progress
        )
        rows = [row for pair in zip(plan.settings, errors, strict=True) for row in summarize(*pair)]
        page, tables = study_page(plan, errors, rows)
        files: dict[str, str | bytes] = {
            "study.json": formats.as_json(rows),
            "study.csv": formats.as_csv(rows),
            "study.tex": formats.as_latex(tables),
            "study.html": page.html(),
        }
        files |= dict(page.figure_files("study"))
        return StudyOutput(tables, _publish(folder, files, executor.notify))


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
