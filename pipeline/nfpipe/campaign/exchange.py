"""A campaign's scenes for another program, and the estimates that it sends back.

Imported estimates have files of their own, which no stage replaces.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from nfpipe._version import __version__
from nfpipe.campaign.writer import OutputWriter
from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.estimators.contract import Batch
from nfpipe.exchange.estimates_csv import EstimateRow, frequency_index, read_estimates
from nfpipe.exchange.given import judged
from nfpipe.exports.run_files import natural_key
from nfpipe.localization.estimates import by_scene, put_together
from nfpipe.localization.runs import batches_of
from nfpipe.options import Options
from nfpipe.schemas.estimates import Estimates, MethodRecord
from nfpipe.store import netcdf
from nfpipe.store.cubes import load_cube
from nfpipe.store.folder import STALE, OutputFolder


def run_names(folder: OutputFolder) -> list[str]:
    if not (names := folder.names_in("cubes")):
        raise file_error(
            folder.path, "holds no cubes. Run 'nfpipe ingest PATH' first, or check --out."
        )
    return sorted(names, key=natural_key)


def scenes_of(folder: OutputFolder, patterns: Sequence[str]) -> Iterator[tuple[list[str], Batch]]:
    """A batch for each frequency of each run that matches a pattern, or of all if there is none."""
    names = run_names(folder)
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in names):
            raise file_error(folder.path, f"has no run '{pattern}'. It has {listing(names, 5)}.")
    for name in names:
        if not patterns or any(fnmatchcase(name, pattern) for pattern in patterns):
            observation = load_cube(folder.cube(name)).observation()
            bare = observation.model_copy(update={"calibration": None})
            yield from (([name], batch) for batch in batches_of([bare], Options()))


def add_estimates(folder: OutputFolder, path: Path, notify: Callable[[str], None]) -> list[str]:
    """Returns the methods' names. Nothing is written until the whole file has been accepted."""
    names = run_names(folder)
    rows, notes = read_estimates(path, names)
    by_run = defaultdict(list)
    for row in rows:
        by_run[row.run].append(row)
    files = {
        folder.imported(method, run): estimates
        for run, own in by_run.items()
        for method, estimates in _estimates_of_run(folder, run, own, path)
    }
    if lacking := [name for name in names if name not in by_run]:
        notes.append(f"{path} has no rows for {len(lacking)} run(s): {listing(lacking, 3)}")
    with folder.locked(notify):
        changed = {target: each for target, each in files.items() if not _is_stored(target, each)}
        if sum(folder.retire(target) for target in changed):
            notes.append(f"earlier estimates of the same name moved to {folder.path / STALE}")
        for target, estimates in changed.items():
            netcdf.save(target, estimates)
        if changed:
            writer = OutputWriter(folder, folder.read_ledger(), notify)
            writer.remove_outdated_report(None, None)
            writer.save_ledger()
            writer.tell_of_users_files()
    for note in notes:
        notify(note)
    return list(dict.fromkeys(row.method for row in rows))


def _is_stored(path: Path, estimates: Estimates) -> bool:
    with suppress(NfpipeError):
        return netcdf.load(path, Estimates).is_same(estimates)
    return False


def _estimates_of_run(
    folder: OutputFolder, run: str, rows: list[EstimateRow], path: Path
) -> Iterator[tuple[str, Estimates]]:
    observation = load_cube(folder.cube(run)).observation()
    batches = batches_of([observation], Options())
    scenes: dict[str, dict[int, list[EstimateRow]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        scenes[row.method][frequency_index(row, observation.frequency.tolist(), path)].append(row)
    for method, by_frequency in scenes.items():
        indices = sorted(by_frequency)
        answers = [judged(path, batches[k], [by_frequency[k]]) for k in indices]
        failures = [each.failure[0] for each in answers if each.failure[0]]
        record = MethodRecord(title=method, origin="imported", file=path.name)
        (own,) = by_scene(record, [batches[k] for k in indices], answers, [failures[:1]])
        yield (
            method,
            put_together(
                {method: own},
                notes=[],
                run=run,
                nfpipe_version=__version__,
                observation_sha256=observation.sha256(),
                settings=Options(),
                frequency=observation.frequency[np.array(indices)],
            ),
        )
