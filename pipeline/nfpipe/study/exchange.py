"""A study's trials for another program, and the estimates that it sends back."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from nfpipe.errors import file_error
from nfpipe.estimators.contract import Batch
from nfpipe.exchange.estimates_csv import EstimateRow, frequency_index, read_estimates
from nfpipe.exchange.given import judged
from nfpipe.exchange.scenes import check_size
from nfpipe.store.atomic import write_atomic
from nfpipe.store.folder import IMPORTED, OutputFolder, safe_name
from nfpipe.study.errors import TrialErrors, trial_errors
from nfpipe.study.output import StudyOutput, open_study, write_study
from nfpipe.study.plan import Plan
from nfpipe.study.results import StudiedMethod, StudyResults


def _blocks(plan: Plan) -> Iterator[tuple[int, list[str], int, int]]:
    """The setting's index, the trials' names, and their first number and count, for each block.

    The names hold no swept value, since a separation is part of the truth.
    """
    for index, setting in enumerate(plan.settings):
        for first, count in setting.blocks(plan.study.trials):
            names = [f"setting{index + 1}-trial{k + 1}" for k in range(first, first + count)]
            yield index, names, first, count


def scenes_of(folder: OutputFolder, patterns: Sequence[str]) -> Iterator[tuple[list[str], Batch]]:
    """The trials that match a pattern, or all. Their coupling is the unknown one."""
    plan, _ = open_study(folder)
    chosen = []
    for index, names, first, count in _blocks(plan):
        rows = [
            k
            for k, name in enumerate(names)
            if any(fnmatchcase(name, each) for each in patterns or "*")
        ]
        if rows:
            chosen.append((plan.settings[index], [names[k] for k in rows], first, count, rows))
    if not chosen:
        raise file_error(folder.path, "has no such trials. They are named as setting1-trial1 is.")
    check_size(sum(len(each[1]) for each in chosen) * max(each[0].samples for each in chosen))
    for setting, names, first, count, rows in chosen:
        batch = setting.draw(False, plan.study.seed, first, count).take(np.array(rows))
        yield from ((names, batch.at_frequency(k)) for k in range(len(batch.arrays)))


def add_estimates(folder: OutputFolder, path: Path, notify: Callable[[str], None]) -> StudyOutput:
    """Nothing is written until the whole file has been accepted."""
    plan, results = open_study(folder)
    rows, notes = read_estimates(path, [name for _, names, _, _ in _blocks(plan) for name in names])
    by_method: dict[str, dict[str, list[EstimateRow]]] = defaultdict(lambda: defaultdict(list))
    band_hz = plan.settings[0].scenario.batch.frequency_hz.tolist()
    for row in rows:
        if len(band_hz) == 1:
            frequency_index(row, band_hz, path)
        by_method[row.method][row.run].append(row)
    files = {
        folder.path / IMPORTED / f"{safe_name(method)}.npz": _scored(plan, path, method, by_run)
        for method, by_run in by_method.items()
    }
    with folder.locked(notify):
        for target, imported in files.items():
            folder.retire(target)
            write_atomic(target, imported.as_bytes())
            notes += imported.notes
        for note in notes:
            notify(note)
        return write_study(folder, plan, results, notify)


def _scored(
    plan: Plan, path: Path, method: str, by_run: dict[str, list[EstimateRow]]
) -> StudyResults:
    parts: list[list[TrialErrors]] = [[] for _ in plan.settings]
    for index, names, first, count in _blocks(plan):
        setting = plan.settings[index]
        batch = setting.draw(False, plan.study.seed, first, count)
        rows, sources = [by_run.get(name, []) for name in names], len(setting.scenario.range_wl)
        # The scorer takes the nearest estimates, so spare ones would flatter the method.
        if crowded := next((own for own in rows if len(own) > sources), None):
            problem = f"{crowded[0].run} has {len(crowded)} rows, and {sources} source(s). "
            raise file_error(path, problem + "Give a row for each source.", crowded[-1].line)
        found = judged(path, batch.at_frequency(len(batch.arrays) // 2), rows)
        parts[index].append(trial_errors(found, setting.scenario))
    lacking = plan.study.trials * len(plan.settings) - len(by_run)
    note = f"{path.name} has no rows of '{method}' for {lacking:,} trial(s), which count as failed"
    return StudyResults(
        [StudiedMethod(name=method, title=method)],
        [{method: TrialErrors.joined(own)} for own in parts],
        [note] * bool(lacking),
        plan.trials_fingerprint,
    )
