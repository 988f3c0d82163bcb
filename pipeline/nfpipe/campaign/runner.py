"""Brings an output folder up to date, doing only what has changed."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field

from nfpipe._version import __version__
from nfpipe.campaign.staleness import behind_the_export, mixed_settings
from nfpipe.campaign.work_order import Outcome, WorkOrder, process
from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.execution.executor import Crash, Executor
from nfpipe.exports.discovery import Export
from nfpipe.exports.plan import natural_key
from nfpipe.report.results import Results
from nfpipe.schemas.settings import IngestSettings, LocalizeSettings
from nfpipe.store.atomic import writing
from nfpipe.store.folder import LedgerEntry, OutputFolder, Request
from nfpipe.store.stamps import stamp_of

# Rough costs, used only to decide whether to start more processes.
_SECONDS_PER_RUN, _BYTES_PER_SECOND = 0.04, 40e6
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
    def opened(self, must_have_cubes: bool) -> Iterator["Runner"]:
        if must_have_cubes and not self.folder.runs_with("cubes"):
            raise file_error(
                self.folder.path, "holds no cubes. Run 'nfpipe ingest PATH' first, or check --out."
            )
        with self.folder.locked(self.notify):
            self.state = self.folder.read_state()
            if self.state.version != __version__:
                self.state.version, self.state.report_options = __version__, None
                for record in self.state.runs.values():
                    record.cube = None
            yield self

    def advance(
        self,
        export: Export | None = None,
        ingest: IngestSettings | None = None,
        localize: LocalizeSettings | None = None,
        force: bool = False,
    ) -> Results:
        """Ingest `export` and localize, as far as each is given. With neither, gather results.

        If no run succeeds, this raises the first one's error and changes nothing.
        """
        only_gathering = not (export or localize)
        plans = {plan.name: plan for plan in export.plans} if export else {}
        names = list(plans) or sorted(self.folder.runs_with("cubes"), key=natural_key)
        jobs = [
            WorkOrder(
                name, self.folder, plans.get(name), ingest or IngestSettings(), localize, force
            )
            for name in names
        ]
        pending = [
            job for job in jobs if not job.is_done(self.state.runs.get(job.run) or LedgerEntry())
        ]
        self.tally.unchanged = len(jobs) - len(pending)
        if export:
            manifest = str(export.manifest) if export.manifest else None
            settings = jobs[0].ingest.model_dump_json()
            self.state.request = Request(
                path=str(export.path), manifest=manifest, settings=settings
            )
        failed = self._work(pending)
        if only_gathering:
            failed |= self._not_localized([name for name in names if name not in failed])
        if len(failed) == len(jobs):
            others = f" All {len(jobs)} runs failed." if len(jobs) > 1 else ""
            raise NfpipeError(f"{failed[names[0]].failure}{others}")

        if not only_gathering:
            self._record_failures(failed)
        self._drop_runs_but(names, keep_failed=export is None)
        records = self.state.runs | failed
        results = Results({name: records[name] for name in sorted(records, key=natural_key)})
        results.doubts = [] if export else behind_the_export(self.folder, self.state)
        results.doubts += mixed_settings(records)
        results.notes = [
            *results.doubts,
            *(export.notes if export else []),
            *_pooled_notes(results),
        ]
        if results.fingerprint() != self.state.reported:
            self.remove_report()
        self.folder.write_state(self.state)
        return results

    def _work(self, jobs: list[WorkOrder]) -> dict[str, LedgerEntry]:
        """Records each success at once. Failures are returned, to be weighed together."""
        size = sum(
            (stamp_of(path) or (0,))[0]
            for path in {path for job in jobs for path in job.input_paths()}
        )
        expected_s = len(jobs) * _SECONDS_PER_RUN + size / _BYTES_PER_SECOND
        failed: dict[str, LedgerEntry] = {}
        next_save = 0.0
        with closing(self.executor.map(process, jobs, expected_s)) as outcomes:
            self.progress(0, len(jobs))
            for done, (index, outcome) in enumerate(outcomes, 1):
                job = jobs[index]
                if isinstance(outcome, Crash):
                    failed[job.run] = LedgerEntry(
                        failure=f"{job.run}: {outcome.message}", cube_is_sound=not job.plan
                    )
                elif outcome.record.failure:
                    failed[job.run] = outcome.record
                else:
                    self._accept(job, outcome)
                self.progress(done, len(jobs))
                # Failures alone are not saved: a command that achieves nothing changes nothing.
                if (started := time.monotonic()) > next_save and len(failed) < done:
                    self.folder.write_state(self.state)
                    # The record grows with the campaign, so it is saved ever less often.
                    next_save = started + max(_SAVE_EVERY_S, 50 * (time.monotonic() - started))
        return failed

    def _accept(self, job: WorkOrder, outcome: Outcome) -> None:
        record, before = outcome.record, self.state.runs.get(job.run)
        if before and not job.plan:
            record.recipe, record.inputs = before.recipe, before.inputs
            # A cube that something else replaced no longer follows from its recipe.
            record.recipe = record.recipe if before.cube == record.cube else None
            if not (job.localize or record.estimates):
                record.failure = before.failure
        if job.plan and record.estimates is None:
            self.folder.retire(self.folder.estimates(job.run))
        if outcome.ingested or outcome.localized:
            self.remove_report()
        self.state.runs[job.run] = record
        self.tally.ingested += outcome.ingested
        self.tally.localized += outcome.localized
        self.tally.unchanged += not (outcome.ingested or outcome.localized)

    def _not_localized(self, names: list[str]) -> dict[str, LedgerEntry]:
        problem = "{}: has no current estimates. Run 'nfpipe localize' first."
        return {
            name: LedgerEntry(
                failure=self.state.runs[name].failure or problem.format(self.folder.cube(name))
            )
            for name in names
            if self.state.runs[name].estimates is None
        }

    def _record_failures(self, failed: dict[str, LedgerEntry]) -> None:
        for name, record in failed.items():
            self.folder.retire(self.folder.estimates(name))
            if not record.cube_is_sound:
                self.folder.retire(self.folder.cube(name))
            elif before := self.state.runs.get(name):
                record.recipe, record.inputs = before.recipe, before.inputs
            self.state.runs[name] = record

    def _drop_runs_but(self, names: list[str], keep_failed: bool) -> None:
        """Retire what belongs to no current run. A run that failed to ingest has no cube."""
        kept = set(names) | {
            name
            for name, record in self.state.runs.items()
            if keep_failed and not record.cube_is_sound
        }
        gone = (self.folder.runs_with("cubes") | self.folder.runs_with("estimates")) - kept
        for name in gone:
            self.folder.retire(self.folder.estimates(name))
            self.folder.retire(self.folder.cube(name))
        self.state.runs = {name: record for name, record in self.state.runs.items() if name in kept}
        if gone:
            self.notify(
                "moved results of runs that are not in this export to "
                f"{self.folder.path / 'stale'}: "
                f"{listing(sorted(gone), 5)}"
            )

    def remove_report(self) -> None:
        """A report of other results must not pass as current."""
        for name in self.state.report_files:
            path = self.folder.path / name
            if path.resolve().is_relative_to(self.folder.path.resolve()):
                with writing(path):
                    path.unlink(missing_ok=True)
        self.state.reported, self.state.report_files = None, {}


def _pooled_notes(results: Results) -> list[str]:
    """Each warning once, with the runs that gave it."""
    runs_of: dict[str, list[str]] = defaultdict(list)
    for name, record in results.records.items():
        for note in (*record.ingest_notes, *record.localize_notes):
            runs_of[note].append(name)
    if len(results.records) == 1:
        return list(runs_of)
    return [
        f"{names[0] if len(names) == 1 else f'{len(names)} runs'}: {note}"
        for note, names in runs_of.items()
    ]
