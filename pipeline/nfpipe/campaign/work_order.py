"""All the work on one run. It is the same code on every executor."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from nfpipe import units
from nfpipe._version import __version__
from nfpipe.errors import NewerFormatError, NfpipeError, OutputError, file_error
from nfpipe.exports.plan import RunFiles
from nfpipe.ingestion.build import build_cube, provenance_of, recipe
from nfpipe.localization.runs import localize_run
from nfpipe.report.scoring import score
from nfpipe.schemas.cube import Cube
from nfpipe.schemas.estimates import Estimates
from nfpipe.schemas.settings import IngestSettings, LocalizeSettings
from nfpipe.store import netcdf
from nfpipe.store.cubes import load_cube, save_cube
from nfpipe.store.folder import LedgerEntry, OutputFolder
from nfpipe.store.stamps import file_sha256, fingerprint, stamp_of


@dataclass(frozen=True)
class WorkOrder:
    """With neither a plan nor localize settings, a job only gathers the stored results."""

    run: str
    folder: OutputFolder
    plan: RunFiles | None
    ingest: IngestSettings
    localize: LocalizeSettings | None
    force: bool

    def input_paths(self) -> list[Path]:
        return self.plan.input_paths() if self.plan else []

    def is_done(self, record: LedgerEntry) -> bool:
        """Judged by stamps alone, so that no file is opened."""
        if self.force or record.failure or not self.folder.is_unchanged(self.run, record):
            return False
        if self.localize and record.settings != settings_key(self.localize, __version__):
            return False
        if self.plan is None:
            return True
        stamps = {str(path): stamp_of(path) for path in self.input_paths()}
        recorded = {path: stamp for path, (stamp, _) in record.inputs.items()}
        return stamps == recorded and record.recipe == recipe(self.plan, self.ingest)


def settings_key(settings: LocalizeSettings, version: str) -> str:
    return fingerprint(version, settings.model_dump_json())


@dataclass
class Outcome:
    record: LedgerEntry
    ingested: bool = False
    localized: bool = False


def process(job: WorkOrder) -> Outcome:
    """Never raises for a bad run: its cause goes into the record."""
    outcome = Outcome(LedgerEntry(cube_is_sound=job.plan is None))
    try:
        _process(job, outcome)
        return outcome
    except OutputError:
        raise
    except NfpipeError as error:
        failure = str(error)
    except OSError as error:
        failure = f"{error.filename or job.run}: cannot be read: {error.strerror}. Check the file."
    except MemoryError:
        failure = f"{job.run}: ran out of memory. Try fewer --jobs or --snapshots."
    except Exception as error:  # One run must not stop thousands.
        failure = f"{job.run}: unexpected {type(error).__name__}: {error}. Please report this."
    return Outcome(LedgerEntry(failure=failure, cube_is_sound=outcome.record.cube_is_sound))


def _process(job: WorkOrder, outcome: Outcome) -> None:
    record, cube_path = outcome.record, job.folder.cube(job.run)
    if job.plan:
        # Stamps come first, so that a file edited during the work is seen as changed next time.
        record.inputs = {
            str(path): (stamp_of(path), file_sha256(path)) for path in job.input_paths()
        }
        record.recipe = recipe(job.plan, job.ingest)
        provenance = provenance_of(job.plan, job.ingest)
        cube = _stored(job, cube_path, load_cube)
        if cube is None or cube.provenance.fingerprint != provenance.fingerprint:
            cube, outcome.ingested = build_cube(job.plan, provenance), True
        record.cube_is_sound = not outcome.ingested
    else:
        cube = load_cube(cube_path)
    estimates = _estimates(job, cube, outcome)

    # Nothing is written until all has succeeded, so a failure leaves earlier output as it was.
    if outcome.ingested:
        save_cube(cube_path, cube)
    if estimates and outcome.localized:
        netcdf.save(job.folder.estimates(job.run), estimates)
    record.cube, record.cube_is_sound = stamp_of(cube_path), True
    record.summary, record.parameters = _summary(cube), cube.parameters
    record.parameter_units, record.geometry_origin = cube.parameter_units, cube.geometry_origin
    record.ingest_notes = cube.provenance.notes
    if estimates:
        record.estimates = stamp_of(job.folder.estimates(job.run))
        record.settings = settings_key(estimates.settings, estimates.nfpipe_version)
        options = ", ".join(cube.provenance.settings.changes() + estimates.settings.changes())
        record.made_with = f"nfpipe {estimates.nfpipe_version}, {options or 'default settings'}"
        record.localize_notes, record.rows = estimates.notes, score(job.run, estimates, cube.truth)


def _stored(
    job: WorkOrder, path: Path, load: Callable[[Path], netcdf.Stored]
) -> netcdf.Stored | None:
    """A file that this job could make again, if it is sound."""
    try:
        return None if job.force or not path.exists() else load(path)
    except NewerFormatError as error:
        raise NewerFormatError(f"{error} Or replace the file with --force.") from None
    except NfpipeError:
        return None


def _estimates(job: WorkOrder, cube: Cube, outcome: Outcome) -> Estimates | None:
    path = job.folder.estimates(job.run)
    if job.plan or job.localize:
        stored = _stored(job, path, lambda path: netcdf.load(path, Estimates))
    else:
        stored = netcdf.load(path, Estimates) if path.exists() else None
    if stored and stored.observation_sha256 != cube.sha256():
        stored = None
    if job.localize and not (
        stored and (stored.settings, stored.nfpipe_version) == (job.localize, __version__)
    ):
        try:
            stored, outcome.localized = (
                localize_run(job.run, cube.observation(), job.localize),
                True,
            )
        except NfpipeError as error:
            raise file_error(
                job.plan.place if job.plan else job.folder.cube(job.run), str(error)
            ) from None
    return stored


def _summary(cube: Cube) -> str:
    _, elements, snapshots = cube.snapshots.shape
    ends = " to ".join(dict.fromkeys(map(units.hertz_text, cube.frequency[[0, -1]])))
    parts = [f"{elements} elements", f"{snapshots} snapshots at {ends}"]
    parts.append(f"{cube.source_count} source(s)" if cube.source_count else "source count unknown")
    parts.append("no S-matrix" if cube.s_matrix is None else "S-matrix")
    return ", ".join([*parts, "truth" if cube.truth else "no truth"])
