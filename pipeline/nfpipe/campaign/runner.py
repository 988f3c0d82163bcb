"""Brings an output folder up to date, doing only what has changed."""

import os
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field, replace

from nfpipe.campaign import staleness
from nfpipe.campaign.processing import OrderBatch, RunOutcome, process
from nfpipe.campaign.work_order import WorkOrder, batches, expected_seconds
from nfpipe.campaign.writer import OutputWriter
from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.estimators.contract import Estimator
from nfpipe.execution.executor import Crash, Executor
from nfpipe.exports.discovery import Export
from nfpipe.exports.run_files import natural_key
from nfpipe.options import IngestOptions, Options
from nfpipe.report.notes import pooled_notes
from nfpipe.report.results import Results
from nfpipe.store.folder import STALE, OutputFolder
from nfpipe.store.ledger import IngestRequest, LedgerEntry
from nfpipe.store.stamps import fingerprint

_SAVE_EVERY_S = 2.0


@dataclass
class Tally:
    ingested: int = 0
    localized: int = 0
    unchanged: int = 0


@dataclass
class Runner:
    """Use inside `opened`, which holds the folder's lock."""

    folder: OutputFolder
    executor: Executor
    notify: Callable[[str], None]
    progress: Callable[[int, int], None] = lambda done, total: None
    tally: Tally = field(default_factory=Tally)

    @contextmanager
    def opened(self, must_have_cubes: bool, is_read_only: bool = False) -> Iterator["Runner"]:
        """A lock is a file too, so a reader takes none. Every file that it reads is whole."""
        if must_have_cubes and not self.folder.names_in("cubes"):
            raise file_error(
                self.folder.path, "holds no cubes. Run 'nfpipe ingest PATH' first, or check --out."
            )
        with nullcontext() if is_read_only else self.folder.locked(self.notify):
            self.ledger = self.folder.read_ledger()
            self.writer = OutputWriter(self.folder, self.ledger, self.notify, is_read_only)
            try:
                yield self
            finally:
                self.writer.tell_of_users_files()

    def advance(
        self,
        export: Export | None = None,
        ingest: IngestOptions | None = None,
        localize: Options | None = None,
        estimators: Sequence[Estimator] = (),
        force: bool = False,
    ) -> Results:
        """Ingest `export` and localize, as far as each is given. With neither, gather results.

        If no run succeeds, this raises the first one's error and changes nothing.
        """
        only_gathering, ingest = not (export or localize), ingest or IngestOptions()
        files_of = {each.name: each for each in export.runs} if export else {}
        names = list(files_of) or sorted(self.folder.names_in("cubes"), key=natural_key)
        orders = [
            WorkOrder(
                name,
                self.folder,
                files_of.get(name),
                ingest,
                localize,
                estimators,
                force,
                self._written(name),
            )
            for name in names
        ]
        pending = [
            order
            for order in orders
            if not (order.run in self.ledger.runs and order.is_done(self.ledger.runs[order.run]))
        ]
        self.tally.unchanged = len(orders) - len(pending)
        if export:
            self.ledger.request = IngestRequest(
                path=str(export.path),
                manifest=str(export.manifest) if export.manifest else None,
                settings=ingest.model_dump_json(),
            )
        failed = self._work(pending)
        if only_gathering:
            failed |= self._not_localized([name for name in names if name not in failed])
        if len(failed) == len(orders):
            others = f" All {len(orders)} runs failed." if len(orders) > 1 else ""
            raise NfpipeError(f"{failed[names[0]].failure}{others}")

        if not only_gathering:
            self._record_failures(failed)
        self._drop_runs_but(names, keep_failed=export is None)
        if export:
            self._retire_unused_patterns()
        results = self._results(self.ledger.runs | failed, export)
        self.writer.remove_outdated_report(
            results.fingerprint(), fingerprint(results.stale_warnings)
        )
        self.writer.save_ledger()
        return results

    def _written(self, run: str) -> list[str]:
        """The content hashes of the run's stored files, as nfpipe wrote them."""
        names = (f"{kind}/{run}.h5" for kind in ("cubes", "estimates"))
        return [each for name in names for each in self.ledger.written.get(name, [])]

    def _results(self, entries: dict[str, LedgerEntry], export: Export | None) -> Results:
        entries = {name: entries[name] for name in sorted(entries, key=natural_key)}
        stale_warnings = [
            *([] if export else staleness.export_changed(self.folder, self.ledger)),
            *staleness.calibration_changed(entries),
            *staleness.mixed_settings(entries),
        ]
        of_runs = {name: each.notes for name, each in entries.items()}
        notes = [*stale_warnings, *(export.notes if export else []), *pooled_notes(of_runs)]
        return Results(entries, notes, stale_warnings)

    def _work(self, orders: list[WorkOrder]) -> dict[str, LedgerEntry]:
        """Records each success at once. Failures are returned, to be weighed together."""
        failed: dict[str, LedgerEntry] = {}
        next_save = 0.0
        self.progress(0, len(orders))
        with closing(self._outcomes(orders)) as outcomes:
            for done, (order, outcome) in enumerate(outcomes, 1):
                self.ledger.written |= outcome.written
                self.writer.moved += outcome.moved
                if outcome.entry.failure:
                    failed[order.run] = outcome.entry
                else:
                    self._accept(order, outcome)
                self.progress(done, len(orders))
                # Failures alone are not saved: a command that achieves nothing changes nothing.
                if (started := time.monotonic()) > next_save and len(failed) < done:
                    self.writer.save_ledger(unless_in_use=True)
                    # The ledger grows with the campaign, so it is saved ever less often.
                    next_save = started + max(_SAVE_EVERY_S, 50 * (time.monotonic() - started))
        return failed

    def _outcomes(
        self, orders: list[WorkOrder]
    ) -> Generator[tuple[WorkOrder, RunOutcome], None, None]:
        costs_s, command_id = expected_seconds(orders), os.urandom(8).hex()
        users = [each for each in orders[0].estimators if each.code_fingerprint] if orders else []
        executor = self.executor.able_to_run({each.name: each for each in users}, sum(costs_s))
        workers = executor.workers_for(sum(costs_s))
        # A run that kills its worker must not get the chance to kill this process.
        executor = replace(executor, jobs=workers, isolated=min(workers, len(orders)) > 1)
        groups = list(batches(orders, costs_s, workers))
        while groups:
            tasks, groups = [OrderBatch(group, command_id) for group in groups], []
            with closing(executor.map(process, tasks, sum(costs_s))) as finished:
                for index, outcomes in finished:
                    group = tasks[index].orders
                    if not isinstance(outcomes, Crash):
                        yield from zip(group, outcomes, strict=True)
                    elif len(group) > 1:
                        groups += [[order] for order in group]
                    else:
                        failure = f"{group[0].run}: {outcomes.message}"
                        entry = LedgerEntry(failure=failure, cube_is_sound=not group[0].run_files)
                        yield group[0], RunOutcome(entry)

    def _accept(self, order: WorkOrder, outcome: RunOutcome) -> None:
        entry, before = outcome.entry, self.ledger.runs.get(order.run)
        if before and not order.run_files:
            # A cube that something else replaced no longer follows from its recipe.
            entry.recipe = before.recipe if before.cube == entry.cube else None
            entry.inputs = before.inputs
            if not (order.localize or entry.estimates):
                entry.failure = before.failure
        if order.run_files and entry.estimates is None:
            self.writer.retire(self.folder.estimates(order.run))
        if outcome.ingested or outcome.localized:
            self.writer.remove_outdated_report(None, None)
        self.ledger.runs[order.run] = entry
        self.tally.ingested += outcome.ingested
        self.tally.localized += outcome.localized
        self.tally.unchanged += not (outcome.ingested or outcome.localized)

    def _not_localized(self, names: list[str]) -> dict[str, LedgerEntry]:
        problem = "{}: has no current estimates. Run 'nfpipe localize' first."
        return {
            name: LedgerEntry(
                failure=self.ledger.runs[name].failure or problem.format(self.folder.cube(name))
            )
            for name in names
            if self.ledger.runs[name].estimates is None and not self.ledger.runs[name].imported
        }

    def _record_failures(self, failed: dict[str, LedgerEntry]) -> None:
        for name, entry in failed.items():
            outdated = [] if entry.cube_is_sound else [self.folder.cube(name)]
            has_moved = self.writer.retire(self.folder.estimates(name), *outdated)
            # A cube that stays is still held against the files that it was made from.
            if (before := self.ledger.runs.get(name)) and not (outdated and has_moved):
                entry.recipe, entry.inputs = before.recipe, before.inputs
                entry.cube, entry.patterns = before.cube, entry.patterns or before.patterns
            self.ledger.runs[name] = entry

    def _drop_runs_but(self, names: list[str], keep_failed: bool) -> None:
        """Retire what belongs to no current run. A run that failed to ingest has no cube."""
        entries = self.ledger.runs
        kept = set(names) | {
            name for name, entry in entries.items() if keep_failed and not entry.cube_is_sound
        }
        gone = (self.folder.names_in("cubes") | self.folder.names_in("estimates")) - kept
        moved = [
            name
            for name in sorted(gone, key=natural_key)
            if self.writer.retire(self.folder.estimates(name), self.folder.cube(name))
        ]
        self.ledger.runs = {name: entry for name, entry in entries.items() if name in kept}
        if moved:
            self.notify(
                "moved results of runs that are not in this export to "
                f"{self.folder.path / STALE}: {listing(moved, 5)}"
            )

    def _retire_unused_patterns(self) -> None:
        used = {
            entry.patterns[0]
            for entry in self.ledger.runs.values()
            if entry.patterns and entry.cube_is_sound
        }
        for name in self.folder.names_in("patterns") - used:
            self.writer.retire(self.folder.patterns(name))
