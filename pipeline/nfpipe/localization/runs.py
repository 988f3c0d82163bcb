"""The localize stage: from what cubes let an estimator see, to the estimates that are stored."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path

import numpy as np

from nfpipe._version import __version__
from nfpipe.errors import NfpipeError
from nfpipe.estimators.contract import Batch, Estimator
from nfpipe.localization import driver
from nfpipe.localization.arrays import array_models_of
from nfpipe.localization.estimates import (
    MethodEstimates,
    by_scene,
    put_together,
    record_of,
    taken_apart,
)
from nfpipe.options import Options
from nfpipe.schemas.cube import Observation
from nfpipe.schemas.estimates import Estimates
from nfpipe.store.stamps import file_sha256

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
    observations: dict[str, Observation],
    options: Options,
    named: Sequence[Estimator] = (),
    earlier: Mapping[str, Estimates] | None = None,
) -> dict[str, Estimates | NfpipeError]:
    """Each run's estimates, or why it has none. With no method `named`, the default ones run.

    `earlier` holds estimates that are current but for their methods. A method that is in them,
    with the same code, is not run again.
    """
    stored = {run: taken_apart(each) for run, each in (earlier or {}).items()}
    groups: dict[Hashable, dict[str, Observation]] = defaultdict(dict)
    for run, observation in observations.items():
        records = tuple((name, each.record) for name, each in stored.get(run, {}).items())
        groups[_array_key(observation), records][run] = observation
    outcomes: dict[str, Estimates | NfpipeError] = {}
    for group in groups.values():
        try:
            outcomes |= _localize_together(group, options, named, stored)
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
    observations: dict[str, Observation],
    options: Options,
    named: Sequence[Estimator],
    stored: Mapping[str, dict[str, MethodEstimates]],
) -> dict[str, Estimates]:
    first_run, first = next(iter(observations.items()))
    records = {name: each.record for name, each in stored.get(first_run, {}).items()}
    batches = batches_of(list(observations.values()), options)
    result = driver.localize(
        batches, named, advise=True, is_done=lambda each: records.get(each.name) == record_of(each)
    )
    computed = {
        each.name: by_scene(record_of(each), batches, answers, result.scene_notes[each.name])
        for each in result.estimators
        if (answers := result.found.get(each.name))
    }
    # Naming only methods that never run by default adds them to those that are there.
    kept = [each.name for each in result.estimators if each.name not in computed]
    if not any(each.is_default for each in result.estimators):
        kept = list(records)

    path, calibration = calibration_path(first, options), driver.calibration_of(batches[0].options)
    band_hz = batches[0].frequency_hz
    return {
        run: put_together(
            {name: stored[run][name] for name in kept}
            | {name: scenes[index] for name, scenes in computed.items()},
            result.notes,
            run=run,
            nfpipe_version=__version__,
            observation_sha256=observation.sha256(),
            settings=options,
            calibration_sha256=file_sha256(path) if path else None,
            used_to_calibrate=bool(
                calibration and calibration.was_learnt_from(observation.snapshots)
            ),
            band_hz=band_hz.tolist() if len(band_hz) > 1 else None,
            frequency=np.array([batch.centre_hz for batch in batches]),
        )
        for index, (run, observation) in enumerate(observations.items())
    }
