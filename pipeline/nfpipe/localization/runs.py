"""The localize stage: from what cubes let an estimator see, to the estimates that are stored."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np

from nfpipe._version import __version__
from nfpipe.errors import NfpipeError
from nfpipe.estimators.contract import Batch, Estimator
from nfpipe.estimators.located import Located
from nfpipe.localization import driver
from nfpipe.localization.arrays import array_models_of
from nfpipe.options import Options
from nfpipe.schemas.cube import Observation
from nfpipe.schemas.estimates import Estimates
from nfpipe.store.stamps import file_sha256
from nfpipe.vocabulary import flag_text

# What may differ between runs that are localized together.
_OF_EACH_RUN = ("snapshots", "s_matrix", "patterns", "element")


def calibration_path(observation: Observation, options: Options) -> Path | None:
    """The calibration that applies: the command's, or else the manifest's."""
    path = options.calibration or observation.calibration
    return Path(path) if path else None


def batches_of(observations: list[Observation], options: Options) -> list[Batch]:
    """Of runs that share an array: one for each frequency, or one for the band."""
    first = observations[0]
    s_matrices = [each.s_matrix for each in observations if each.s_matrix is not None]
    return driver.batches(
        array_models_of(first, np.stack(s_matrices, axis=1) if s_matrices else None),
        np.array([each.snapshots for each in observations]),
        driver.with_defaults(options, first.source_count, first.calibration),
        first.condensed_from,
    )


def localize_runs(
    observations: dict[str, Observation], options: Options, named: Sequence[Estimator] = ()
) -> dict[str, Estimates | NfpipeError]:
    """Each run's estimates, or why it has none. With no method `named`, the default ones run."""
    groups: dict[Hashable, dict[str, Observation]] = defaultdict(dict)
    for run, observation in observations.items():
        groups[_array_key(observation)][run] = observation
    outcomes: dict[str, Estimates | NfpipeError] = {}
    for group in groups.values():
        try:
            outcomes |= _localize_together(group, options, named)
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
    observations: dict[str, Observation], options: Options, named: Sequence[Estimator]
) -> dict[str, Estimates]:
    batches = batches_of(list(observations.values()), options)
    result = driver.localize(batches, named, advise=True)
    table = _table(batches, result.found)

    path = calibration_path(next(iter(observations.values())), options)
    calibration, band_hz = driver.calibration_of(batches[0].options), batches[0].frequency_hz
    return {
        run: Estimates(
            run=run,
            nfpipe_version=__version__,
            observation_sha256=observation.sha256(),
            settings=options,
            notes=result.notes + result.advice[index],
            calibration_sha256=file_sha256(path) if path else None,
            used_to_calibrate=bool(
                calibration and calibration.was_learnt_from(observation.snapshots)
            ),
            band_hz=band_hz.tolist() if len(band_hz) > 1 else None,
            frequency=np.array([batch.centre_hz for batch in batches]),
            estimator=np.array(list(result.found)),
            **_trimmed({name: values[index] for name, values in table.items()}),
        )
        for index, (run, observation) in enumerate(observations.items())
    }


def _table(batches: list[Batch], found: dict[str, list[Located]]) -> dict[str, np.ndarray]:
    """Every variable of the estimates, `(run, frequency, estimator, ...)`."""
    runs, methods = len(batches[0].snapshots), len(found)
    parts = [part for by_method in zip(*found.values(), strict=True) for part in by_method]
    rows = np.arange(len(parts) * runs).reshape(len(parts), runs)
    whole = Located.gather(rows.size, list(zip(rows, parts, strict=True)), sources=1)
    by_batch = [
        whole.take(own).table(batch.array)
        for batch, own in zip(batches, rows.reshape(len(batches), -1), strict=True)
    ]
    flags = np.array([flag_text(bits) for bits in whole.flags.ravel().tolist()], object)
    table = {name: np.concatenate([each[name] for each in by_batch]) for name in by_batch[0]} | {
        "flags": flags.reshape(whole.flags.shape),
        "coupling": np.pad(whole.coupling, ((0, 0), (0, 0), (0, 1)), constant_values=np.nan),
        "coupling_model": whole.coupling_model,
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
