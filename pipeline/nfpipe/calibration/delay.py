"""The model `delay`: what cables, source and elements add to every path alike.

Each known run is gated and beamformed toward its source, to b(f) as in `estimators/toa.py`. Taking
the true range out leaves the reference,

    r(f) = b(f) exp(+j 2 pi f range / c)

Several runs are averaged, each with the same power and with its phase turned to match the first.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nfpipe._version import __version__
from nfpipe.calibration.gathering import gather_with, source_index, true_points
from nfpipe.errors import NfpipeError
from nfpipe.estimators.contract import Batch, GatedSweeps
from nfpipe.estimators.echoes.band import SourceScenes, check_band
from nfpipe.estimators.toa import beam_manifolds, beam_toward, range_from_delay
from nfpipe.exports.discovery import Export
from nfpipe.localization.calibrations.base import digests_of
from nfpipe.localization.calibrations.delay import DelayCalibration
from nfpipe.localization.runs import batches_of
from nfpipe.model.delay import DelayReference
from nfpipe.model.linear_algebra import squared_norm
from nfpipe.model.placement import unit
from nfpipe.options import IngestOptions, Options
from nfpipe.schemas.calibration import StoredDelayCalibration
from nfpipe.schemas.cube import Cube
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# A beam toward the truth must hold this share of the power, or the truth or the array is wrong.
_LEAST_BEAM_SHARE = 0.5
# Runs whose delays differ by more than this many wavelengths get a warning. Sound ones agree ten
# times better.
_NOTED_SPREAD_WL = 0.25
# The share of the period of delays that is taken to lie below zero. A judgement.
_NEGATIVE_SHARE = 0.1


@dataclass(frozen=True)
class _TimedRun:
    name: str
    range_m: float
    #: b, at the frequencies of the reference.
    beam: np.ndarray
    gated: GatedSweeps
    #: From this run alone.
    reference: DelayReference
    digests: list[str]


def calibrate_delay(
    export: Export, settings: IngestOptions, progress: Callable[[int, int], None]
) -> DelayCalibration:
    settings = settings.changed(gate=True, whole_band=True)
    first, runs, notes = gather_with(_timed_runs, export, settings, progress)
    if len({run.reference.beam_model for run in runs}) > 1:
        raise NfpipeError(
            "some runs have the array's S-matrix or patterns, and some do not. Export the same "
            "for all."
        )
    reference, errors_m = _mean(runs), np.full(len(runs), np.nan)
    for index, run in enumerate(runs if len(runs) > 1 else []):
        errors_m[index] = _range_error_m(run, _mean(runs[:index] + runs[index + 1 :]))
    worst_m = np.abs(errors_m).max()
    if worst_m > _NOTED_SPREAD_WL * SPEED_OF_LIGHT_M_S / reference.frequency_hz.mean():
        notes.append(
            f"the runs disagree on the delay, by up to {1e3 * worst_m:.3g} mm of range in "
            f"{runs[np.abs(errors_m).argmax()].name}. Check their truth, and that they used the "
            "same cables and source"
        )
    placement = first.placement()
    return DelayCalibration(
        StoredDelayCalibration(
            nfpipe_version=__version__,
            is_line=placement.is_line,
            notes=notes,
            frequency=reference.frequency_hz,
            element=first.element,
            element_position_m=placement.points_m,
            axis=placement.axis,
            reference=reference.response,
            delay_s=reference.delay_s,
            beam_model=reference.beam_model,
            run=np.array([run.name for run in runs]),
            run_digest=np.array([digest for run in runs for digest in run.digests]),
            true_range_m=np.array([run.range_m for run in runs]),
            range_error_m=errors_m,
        )
    )


def _timed_runs(cube: Cube) -> list[_TimedRun]:
    """One for each source."""
    points = true_points(cube)
    observation = cube.observation().model_copy(update={"calibration": None})
    (batch,) = batches_of([observation], Options(wideband=True))
    check_band(batch, "a delay calibration")
    scenes, runs = SourceScenes.of(batch).batch, []
    for source, (point_m, _) in points.items():
        name = cube.run if len(scenes.snapshots) == 1 else f"{cube.run} [{source}]"
        own = scenes.take(np.array([source_index(cube, source)]))
        runs.append(_timed_run(name, own, point_m, digests_of(cube.snapshots)))
    return runs


def _timed_run(name: str, batch: Batch, point_m: np.ndarray, digests: list[str]) -> _TimedRun:
    assert batch.gated
    array, frequency_hz = batch.array, batch.frequency_hz
    ray_m, manifolds = point_m - array.placement.centre_m, beam_manifolds(batch.arrays)
    coordinates = array.geometry.coordinates_of(ray_m / array.wavelength_m, array.placement.axis)
    wave = unit(array.geometry.steering(coordinates))
    y = batch.gated.response[0, len(frequency_hz) // 2, :, 0]
    if not array.patterns and abs(np.vdot(wave, y)) ** 2 < _LEAST_BEAM_SHARE * squared_norm(y):
        raise NfpipeError(
            "its first arrival does not come from its true position. Check the truth, the order "
            "of the ports, and that all channels have cables of one length"
        )
    beam, range_m = beam_toward(manifolds, batch, coordinates), float(np.linalg.norm(ray_m))
    arrival_s = float(batch.gated.arrival_s[0, 0])
    response = beam * np.exp(2j * np.pi * frequency_hz * arrival_s)
    # With no cable, the delay may be a little below zero. That is not a whole period of delay.
    least_s = -_NEGATIVE_SHARE * batch.gated.period_s
    delay_s = (arrival_s - range_m / SPEED_OF_LIGHT_M_S - least_s) % batch.gated.period_s + least_s
    reference = DelayReference(frequency_hz, unit(response), delay_s, manifolds[0].name)
    return _TimedRun(name, range_m, beam, batch.gated, reference, digests)


def _mean(runs: list[_TimedRun]) -> DelayReference:
    first, total = runs[0].reference, 0j
    for run in runs:
        later_s = _within(run.reference.delay_s - first.delay_s, run.gated.period_s)
        response = run.reference.response * np.exp(-2j * np.pi * first.frequency_hz * later_s)
        total = total + response * np.exp(-1j * np.angle(np.vdot(first.response, response)))
    return replace(first, response=unit(np.asarray(total)))


def _within(value: float, period: float) -> float:
    """Less whole periods, so that it is nearest to zero."""
    return (value + period / 2) % period - period / 2


def _range_error_m(run: _TimedRun, reference: DelayReference) -> float:
    found_m = range_from_delay(run.beam, reference.frequency_hz, reference, run.gated).range_m
    return _within(found_m - run.range_m, run.gated.period_s * SPEED_OF_LIGHT_M_S)
