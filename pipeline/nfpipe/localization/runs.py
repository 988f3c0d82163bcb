"""The localize stage: from what cubes let an estimator see, to estimates."""

from collections import defaultdict
from collections.abc import Hashable
from pathlib import Path

import numpy as np

from nfpipe._version import __version__
from nfpipe.errors import InapplicableError, NfpipeError, file_error
from nfpipe.estimators.types import Located
from nfpipe.localization import arguments
from nfpipe.localization.batches import UNITS, Batch
from nfpipe.localization.setups import Array, Options
from nfpipe.readers.matrices import read_matrix
from nfpipe.schemas.cube import Observation
from nfpipe.schemas.estimates import Estimates
from nfpipe.schemas.settings import LocalizeSettings
from nfpipe.store.stamps import file_sha256
from nfpipe.vocabulary import METHOD_TITLES, flag_text

_NEED_A_LINE = ("imop", "tsmnsl", "tsrare")
# What may differ between runs that are localized together.
_OF_EACH_RUN = ("snapshots", "s_matrix", "patterns", "element")


def read_coupling_matrix(path: Path) -> np.ndarray:
    name, matrix = read_matrix(path, real_too=True)
    if matrix.ndim != 2 or len(matrix) != len(matrix.T):
        raise file_error(path, f"'{name}' has shape {matrix.shape}. Give a square matrix.")
    return matrix


def calibration_path(observation: Observation, settings: LocalizeSettings) -> Path | None:
    """The calibration that applies: the command's, or else the manifest's."""
    path = settings.calibration or observation.calibration
    return Path(path) if path else None


def options_of(observation: Observation, settings: LocalizeSettings) -> Options:
    known, calibration = settings.coupling_matrix, None
    if path := calibration_path(observation, settings):
        from nfpipe.localization.calibrations import open_calibration

        calibration = open_calibration(path)
    matrix = None if known is None else np.array(known) @ [1, 1j]
    return Options(
        coupling=settings.coupling,
        band=settings.band,
        coupling_matrix=arguments.square("coupling_matrix", matrix, observation.placement().order),
        calibration=calibration,
        range=settings.range,
        angle_step_deg=settings.angle_step_deg,
        range_step=settings.range_step,
        exhaustive=settings.exhaustive,
        refine=settings.refine,
    )


def batches_of(observations: list[Observation], settings: LocalizeSettings) -> list[Batch]:
    """One for each frequency of runs that share an array, or one for their whole band."""
    first = observations[0]
    array, options = Array.of(first), options_of(first, settings)
    ascending = np.argsort(first.frequency)
    snapshots = np.array([each.snapshots for each in observations])
    s_matrices = [each.s_matrix for each in observations if each.s_matrix is not None]
    s_matrix = np.stack(s_matrices, axis=1) if s_matrices else None
    return [
        Batch(
            array,
            options,
            first.frequency[band],
            snapshots[:, band],
            None if s_matrix is None else s_matrix[band],
            settings.sources or first.source_count,
            first.condensed_from,
        )
        for band in ([ascending] if settings.wideband else np.arange(len(ascending))[:, None])
    ]


def localize_runs(
    observations: dict[str, Observation], settings: LocalizeSettings
) -> dict[str, Estimates | NfpipeError]:
    """Each run's estimates, or why it has none. No result depends on the other runs."""
    groups: dict[Hashable, dict[str, Observation]] = defaultdict(dict)
    for run, observation in observations.items():
        groups[_array_key(observation)][run] = observation
    outcomes: dict[str, Estimates | NfpipeError] = {}
    for group in groups.values():
        try:
            outcomes |= _localize_together(group, settings)
        except NfpipeError as error:
            outcomes |= dict.fromkeys(group, error)
    return {run: outcomes[run] for run in observations}


def _array_key(observation: Observation) -> Hashable:
    common = [
        value.tobytes() if isinstance(value, np.ndarray) else repr(value)
        for name, value in observation
        if name not in _OF_EACH_RUN
    ]
    return *common, observation.snapshots.shape, observation.s_matrix is None


def _localize_together(
    observations: dict[str, Observation], settings: LocalizeSettings
) -> dict[str, Estimates]:
    batches = batches_of(list(observations.values()), settings)
    found, notes = _locate_by_each_method(batches, settings)
    advice: list[list[str]] = [[] for _ in observations]
    for batch, answer in zip(batches, found.get("ml", []), strict=False):
        # Once for each run: what is wrong at one frequency is wrong at the others.
        if not all(advice):
            advice = [old or new for old, new in zip(advice, batch.advise(answer), strict=True)]
    table = _table(batches, found)

    first = next(iter(observations.values()))
    path, calibration = calibration_path(first, settings), batches[0].options.calibration
    return {
        run: Estimates(
            run=run,
            nfpipe_version=__version__,
            observation_sha256=observation.sha256(),
            settings=settings,
            notes=notes + advice[index],
            calibration_sha256=file_sha256(path) if path else None,
            used_to_calibrate=bool(
                calibration and calibration.was_learnt_from(observation.snapshots)
            ),
            band_hz=batches[0].frequency_hz.tolist() if len(batches[0].frequency_hz) > 1 else None,
            frequency=np.array([batch.centre_hz for batch in batches]),
            estimator=np.array(list(found)),
            **_trimmed({name: values[index] for name, values in table.items()}),
        )
        for index, (run, observation) in enumerate(observations.items())
    }


def _locate_by_each_method(
    batches: list[Batch], settings: LocalizeSettings
) -> tuple[dict[str, list[Located]], list[str]]:
    """Each method's answer for each batch, and notes on what was left out."""
    methods, notes = list(settings.method or METHOD_TITLES), []
    if len(batches[0].frequency_hz) > 1:
        methods = list(settings.method or ["ml"])
    elif settings.wideband:
        notes.append(
            "wideband has no effect on one working frequency. Ingest a band, as with "
            "--frequency 4.8GHz..5.2GHz"
        )
    if not (settings.method or batches[0].array.placement.is_line) and methods != ["ml"]:
        methods = [method for method in methods if method not in _NEED_A_LINE]
        notes.append("left out IMOP, TSMNSL and TSRARE, which need a line array")
    found = {}
    for method in methods:
        try:
            found[method] = [batch.locate(method) for batch in batches]
        except InapplicableError as error:
            # Only a method that nobody asked for by name may be left out.
            if settings.method or method == "ml":
                raise
            notes.append(f"left out {METHOD_TITLES[method]}: {error}")
    unused = dict.fromkeys(note for batch in batches for note in batch.unused(list(found)))
    return found, [*notes, *list(unused)[:3]]


def _table(batches: list[Batch], found: dict[str, list[Located]]) -> dict[str, np.ndarray]:
    """Every variable of the estimates, `(run, frequency, estimator, ...)`."""
    runs, methods = len(batches[0].snapshots), len(found)
    parts = [part for by_method in zip(*found.values(), strict=True) for part in by_method]
    rows = np.arange(len(parts) * runs).reshape(len(parts), runs)
    whole = Located.gather(rows.size, list(zip(rows, parts, strict=True)), sources=1)
    by_batch = [
        batch.in_metres(whole.take(own))
        for batch, own in zip(batches, rows.reshape(len(batches), -1), strict=True)
    ]
    flags = np.array([flag_text(bits) for bits in whole.flags.ravel().tolist()], object)
    table = {name: np.concatenate([each[name] for each in by_batch]) for name in UNITS} | {
        "flags": flags.reshape(whole.flags.shape),
        "coupling": np.pad(whole.coupling, ((0, 0), (0, 0), (0, 1)), constant_values=np.nan),
        "coupling_model": whole.coupling_model,
        "misfit": whole.misfit,
    }
    return {
        name: np.moveaxis(values.reshape(len(batches), methods, runs, *values.shape[1:]), 2, 0)
        for name, values in table.items()
    }


def _trimmed(table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """One run's variables, without the sources and coefficients that only other runs needed."""
    sources = max(np.isfinite(table["angle_deg"]).sum(axis=-1).max(), 1)
    coefficients = max(np.isfinite(table["coupling"]).sum(axis=-1).max(), 1)
    own = {
        name: values[:, :, :sources] if values.ndim > 2 else values
        for name, values in table.items()
    }
    return own | {"coupling": own["coupling"][..., :coefficients]}
