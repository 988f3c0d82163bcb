"""What is to be done for each run, and how the runs are grouped for the workers."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from nfpipe._version import __version__
from nfpipe.errors import NfpipeError
from nfpipe.estimators.contract import Estimator
from nfpipe.exports.run_files import RunFiles
from nfpipe.ingestion.build import recipe
from nfpipe.localization.estimates import record_of
from nfpipe.options import IngestOptions, Options
from nfpipe.schemas.estimates import MethodRecord
from nfpipe.store.folder import OutputFolder
from nfpipe.store.ledger import LedgerEntry
from nfpipe.store.stamps import file_sha256, fingerprint, stamp_of

# Rough costs. They decide only how work is shared out, never a result.
_SECONDS_PER_RUN, _BYTES_PER_SECOND = 0.015, 60e6
_FIRST_BATCH_RUNS, _BATCH_RUNS, _BATCH_S = 4, 64, 2.0
_BATCHES_PER_WORKER = 4


@dataclass(frozen=True)
class WorkOrder:
    """With neither files to ingest nor localize settings, it only gathers the stored results."""

    run: str
    folder: OutputFolder
    run_files: RunFiles | None
    ingest: IngestOptions
    localize: Options | None
    #: The methods that were named. With none, the default ones run.
    estimators: Sequence[Estimator]
    force: bool
    #: The content hashes of the run's stored files, as nfpipe wrote them.
    written: list[str]

    def input_paths(self) -> list[Path]:
        return self.run_files.input_paths() if self.run_files else []

    def settings_key(self) -> str | None:
        records = {each.name: record_of(each) for each in self.estimators}
        return settings_key(self.localize, __version__, records) if self.localize else None

    def is_done(self, entry: LedgerEntry) -> bool:
        """Judged by stamps, so that no cube or export is parsed."""
        if self.force or entry.failure or not self.folder.is_unchanged(self.run, entry):
            return False
        if self.localize and (
            entry.settings != self.settings_key() or has_other_calibration(entry)
        ):
            return False
        if self.run_files is None:
            return True
        stamps = {str(path): stamp_of(path) for path in self.input_paths()}
        recorded = {path: stamp for path, (stamp, _) in entry.inputs.items()}
        return stamps == recorded and entry.recipe == recipe(self.run_files, self.ingest)


def settings_key(settings: Options, version: str, records: Mapping[str, MethodRecord]) -> str:
    """Of the `records`, only those of the methods that the settings name count."""
    named = [records[name].model_dump() for name in settings.method if name in records]
    return fingerprint(version, settings.model_dump_json(), named)


def is_same_calibration(path: Path | str, sha256: str | None) -> bool:
    with suppress(OSError, NfpipeError):
        return Path(path).is_file() and file_sha256(Path(path)) == sha256
    return False


def has_other_calibration(entry: LedgerEntry) -> bool:
    """Whether the calibration that a run's estimates were made with has changed or gone."""
    return bool(entry.calibration and not is_same_calibration(*entry.calibration))


def expected_seconds(orders: Sequence[WorkOrder]) -> list[float]:
    """For each order. A file that several share is parsed once, so it counts for the first."""
    seen: set[Path] = set()
    costs_s = []
    for order in orders:
        cost_s = _SECONDS_PER_RUN
        for path in set(order.input_paths()) - seen:
            seen.add(path)
            with suppress(OSError):
                cost_s += path.stat().st_size / _BYTES_PER_SECOND
        costs_s.append(cost_s)
    return costs_s


def batches(
    orders: Sequence[WorkOrder], costs_s: Sequence[float], workers: int
) -> Iterator[list[WorkOrder]]:
    """The estimators are quicker on many runs at once, but an interruption loses a whole batch.

    So batches start small, which also shows progress early, and leave every worker several.
    """
    largest = _BATCH_RUNS
    if workers > 1:
        largest = max(1, min(largest, len(orders) // (workers * _BATCHES_PER_WORKER)))
    batch: list[WorkOrder] = []
    batch_s = 0.0
    for count, (order, cost_s) in enumerate(zip(orders, costs_s, strict=True), 1):
        batch.append(order)
        batch_s += cost_s
        room = min(largest, max(_FIRST_BATCH_RUNS, 2 * (count - len(batch))))
        if len(batch) >= room or batch_s >= _BATCH_S or count == len(orders):
            yield batch
            batch, batch_s = [], 0.0
