"""The work on a batch of runs. It is the same code on every executor."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path

from nfpipe._version import __version__
from nfpipe.campaign.imports import imported_rows
from nfpipe.campaign.summary import summary_of
from nfpipe.campaign.work_order import WorkOrder, is_same_calibration, settings_key
from nfpipe.errors import NewerFormatError, NfpipeError, OutputError, file_error
from nfpipe.ingestion.build import build_cube, provenance_of, recipe
from nfpipe.localization.runs import calibration_path, localize_runs
from nfpipe.options import Options
from nfpipe.report.geometry import describe_geometry
from nfpipe.report.rows import rows_of
from nfpipe.schemas.arrays import Group
from nfpipe.schemas.cube import Cube
from nfpipe.schemas.estimates import Estimates
from nfpipe.store import netcdf
from nfpipe.store.cubes import load_cube, patterns_path, save_cube
from nfpipe.store.ledger import LedgerEntry
from nfpipe.store.stamps import file_sha256, fingerprint, forget_file_hashes, stamp_of

# Cubes wait in memory to be localized together, until they hold this much.
_WAITING_BYTES = 32_000_000

_load_estimates = partial(netcdf.load, kind=Estimates)


@dataclass(frozen=True)
class OrderBatch:
    """Orders that differ only in their run."""

    orders: list[WorkOrder]
    #: Tells a worker that outlives a command when the next one begins.
    command_id: str


@dataclass
class RunOutcome:
    entry: LedgerEntry
    ingested: bool = False
    localized: bool = False
    #: By name within the folder: the content hash of each file written.
    written: dict[str, list[str]] = field(default_factory=dict)
    #: The names of files that a user had changed, and that were moved to `stale/` first.
    moved: list[str] = field(default_factory=list)


@dataclass
class _Work:
    """One run on its way through a batch."""

    order: WorkOrder
    outcome: RunOutcome
    cube: Cube = field(init=False)
    estimates: Estimates | None = None
    #: Stored estimates that are current but for their methods. Those that are wanted again stay.
    earlier: Estimates | None = None

    @contextmanager
    def failing_alone(self) -> Iterator[None]:
        """Puts the cause of any failure into the outcome. One run must not stop thousands."""
        try:
            yield
        except OutputError:
            raise
        except Exception as error:
            entry = self.outcome.entry
            kept = {"cube_is_sound": entry.cube_is_sound, "patterns": entry.patterns}
            failed = LedgerEntry(failure=_cause(error, self.order.run), **kept)
            self.outcome = replace(self.outcome, entry=failed, ingested=False, localized=False)


def process(batch: OrderBatch) -> list[RunOutcome]:
    """An outcome for each order. It never raises for a bad run."""
    _begin(batch.command_id)
    if not (out := batch.orders[0].folder.path).is_dir():
        raise OutputError(
            f"{out}: is gone, or a worker cannot see it. Every worker needs the export and the "
            "output folder at the same paths."
        )
    outcomes: list[RunOutcome] = []
    waiting: list[_Work] = []
    waiting_bytes, last_patterns = 0, None
    for order in batch.orders:
        work = _Work(order, RunOutcome(LedgerEntry(cube_is_sound=order.run_files is None)))
        waiting.append(work)
        with work.failing_alone():
            _load_or_build(work)
            waiting_bytes += _bytes_of(work.cube)
            # Runs usually share their patterns, which are then in memory once.
            if (patterns := work.cube.patterns) is not last_patterns and last_patterns:
                waiting_bytes += _bytes_of(last_patterns)
            last_patterns = patterns
        if waiting_bytes > _WAITING_BYTES or order is batch.orders[-1]:
            outcomes += _finish(waiting, order.localize)
            waiting, waiting_bytes = [], 0
    return outcomes


@lru_cache(maxsize=1)
def _begin(command_id: str) -> None:
    forget_file_hashes()


def _finish(works: list[_Work], settings: Options | None) -> list[RunOutcome]:
    if settings:
        _localize([w for w in works if not (w.outcome.entry.failure or w.estimates)], settings)
    for work in works:
        if not work.outcome.entry.failure:
            with work.failing_alone():
                _save(work)
    return [work.outcome for work in works]


def _load_or_build(work: _Work) -> None:
    """Find or build the run's cube, and find its estimates if they are current."""
    order, entry = work.order, work.outcome.entry
    cube_path = order.folder.cube(order.run)
    if run_files := order.run_files:
        # Stamps come first, so that a file edited during the work is seen as changed next time.
        stamps = {path: stamp_of(path) for path in order.input_paths()}
        entry.recipe = recipe(run_files, order.ingest)
        provenance = provenance_of(run_files, order.ingest)
        entry.inputs = {str(path): (stamp, file_sha256(path)) for path, stamp in stamps.items()}
        cube = _if_sound(order, cube_path, load_cube)
        if cube is None or cube.provenance.fingerprint != provenance.fingerprint:
            cube, work.outcome.ingested = build_cube(run_files, provenance), True
        entry.cube_is_sound = not work.outcome.ingested
    else:
        cube = load_cube(cube_path)
    if cube.patterns_sha256:
        entry.patterns = patterns_path(cube_path, cube.patterns_sha256).stem, None
    work.cube, stored = cube, _current_estimates(order, cube)
    if stored and order.localize and _settings_key(stored) != order.settings_key():
        work.earlier = stored
    else:
        work.estimates = stored


def _settings_key(estimates: Estimates) -> str:
    return settings_key(estimates.settings, estimates.nfpipe_version, estimates.methods)


def _if_sound(
    order: WorkOrder, path: Path, load: Callable[[Path], netcdf.Stored]
) -> netcdf.Stored | None:
    """A stored file that this order could make again."""
    try:
        return None if order.force or not path.exists() else load(path)
    except NewerFormatError as error:
        raise NewerFormatError(f"{error} Or replace the file with --force.") from None
    except NfpipeError:
        return None


def _current_estimates(order: WorkOrder, cube: Cube) -> Estimates | None:
    """The stored ones, if they are of this cube and of the order's options, methods aside."""
    path = order.folder.estimates(order.run)
    if order.run_files or order.localize:
        stored = _if_sound(order, path, _load_estimates)
    else:
        stored = _load_estimates(path) if path.exists() else None
    if stored is None or stored.observation_sha256 != cube.sha256():
        return None
    if order.localize:
        calibration = calibration_path(cube, order.localize)
        settings = stored.settings.changed(method=order.localize.method)
        if (settings, stored.nfpipe_version) != (order.localize, __version__) or (
            calibration and not is_same_calibration(calibration, stored.calibration_sha256)
        ):
            return None
    return stored


def _localize(works: list[_Work], settings: Options) -> None:
    def localized(some: list[_Work]) -> dict[str, Estimates | NfpipeError]:
        return localize_runs(
            {each.order.run: each.cube.observation() for each in some},
            settings,
            some[0].order.estimators,
            {each.order.run: each.earlier for each in some if each.earlier},
        )

    try:
        together = localized(works) if len(works) > 1 else {}
    except Exception:  # Alone, each run shows whether it was the cause.
        together = {}
    for work in works:
        order = work.order
        with work.failing_alone():
            found = (together or localized([work]))[order.run]
            if isinstance(found, NfpipeError):
                place = order.run_files.place if order.run_files else order.folder.cube(order.run)
                raise file_error(place, str(found))
            work.estimates, work.outcome.localized = found, True


def _save(work: _Work) -> None:
    """Nothing is written until all has succeeded, so a failure leaves earlier output as it was."""
    run, folder, entry = work.order.run, work.order.folder, work.outcome.entry
    cube, estimates = work.cube, work.estimates
    entry.summary, entry.ingest_notes = summary_of(cube), cube.provenance.notes
    entry.geometry = describe_geometry(cube)
    entry.parameters, entry.parameter_units = cube.parameters, cube.parameter_units
    if estimates:
        entry.settings = _settings_key(estimates)
        options = ", ".join(
            cube.provenance.settings.changes_in_words() + estimates.settings.changes_in_words()
        )
        entry.made_with = f"nfpipe {estimates.nfpipe_version}, {options or 'default settings'}"
        entry.localize_notes, entry.rows = estimates.notes, rows_of(run, estimates, cube.truth)
        if calibration := calibration_path(cube, estimates.settings):
            entry.calibration = str(calibration), estimates.calibration_sha256
    entry.imported = folder.imported_stamps(run)
    imported, entry.import_notes = imported_rows(folder, cube, run, estimates)
    entry.rows = entry.rows + imported
    entry.shown = fingerprint(cube.provenance.fingerprint, entry.made_with, entry.notes, entry.rows)

    if work.outcome.ingested:
        _write(work, folder.cube(run), partial(save_cube, cube=cube))
    entry.cube, entry.cube_is_sound = stamp_of(folder.cube(run)), True
    if entry.patterns:
        entry.patterns = entry.patterns[0], stamp_of(folder.patterns(entry.patterns[0]))
    if estimates:
        if work.outcome.localized:
            _write(work, folder.estimates(run), partial(netcdf.save, model=estimates))
        entry.estimates = stamp_of(folder.estimates(run))


def _write(work: _Work, path: Path, save: Callable[[Path], str]) -> None:
    folder = work.order.folder
    if folder.is_changed_by_user(path, work.order.written):
        folder.retire(path)
        # With no record of the file, it is kept to be safe, but nobody need be told.
        if work.order.written:
            work.outcome.moved.append(folder.name_of(path))
    work.outcome.written[folder.name_of(path)] = [save(path)]


def _bytes_of(group: Group) -> int:
    """Of its arrays, without the patterns."""
    return sum(
        _bytes_of(value) if isinstance(value, Group) else getattr(value, "nbytes", 0)
        for name, value in group
        if name != "patterns"
    )


def _cause(error: Exception, run: str) -> str:
    if isinstance(error, NfpipeError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename or run}: cannot be read: {error.strerror}. Check the file."
    if isinstance(error, MemoryError):
        return f"{run}: ran out of memory. Try fewer --jobs or --snapshots."
    return f"{run}: unexpected {type(error).__name__}: {error}. Please report this."
