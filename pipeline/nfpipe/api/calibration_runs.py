"""The runs of a calibration, from the arrays that `calibrate` was given."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nfpipe.api.inputs import LabelledScenes, read_scenes
from nfpipe.calibration.gathering import LeftOut, Run
from nfpipe.calibration.runs import KnownRun, KnownRuns
from nfpipe.calibration.splitter import SplitterRun, calibrate_splitter
from nfpipe.errors import NfpipeError
from nfpipe.localization import arguments
from nfpipe.localization.calibrations.splitter import SplitterCalibration
from nfpipe.model.placement import Placement


def scenes_of_runs(
    data: Any, frequency: Any, positions: Any, facing: Any, axis: Any, region: Any
) -> LabelledScenes:
    has_band = np.ndim(frequency) > 0 and (np.size(frequency) > 1 or np.ndim(data) > 3)
    scenes = read_scenes(data, positions, frequency, has_band, axis, facing=facing, region=region)
    if len(scenes.dims) > 1:
        raise NfpipeError(
            f"runs has {len(scenes.dims)} leading axes. Give (run, element, snapshot), or "
            "(run, frequency, element, snapshot) with a list of frequencies."
        )
    if not len(scenes.snapshots):
        raise NfpipeError("runs is empty. Give at least one.")
    return scenes


def from_splitter(scenes: LabelledScenes) -> SplitterCalibration:
    def run_of(index: int, name: str, snapshots: np.ndarray) -> SplitterRun:
        return SplitterRun.of(name, snapshots, scenes.attrs.get("condensed_from"))

    runs, notes = _usable_runs(scenes, run_of)
    placement = scenes.arrays[0].placement
    frequency_hz = np.sort([array.frequency_hz for array in scenes.arrays])
    return calibrate_splitter(runs, placement, _element_names(placement), frequency_hz, notes)


def known_runs(scenes: LabelledScenes, truth: Mapping[str, Any]) -> tuple[KnownRuns, list[str]]:
    placement = scenes.arrays[0].placement
    points_m = _true_points_m(placement, len(_by_run(scenes)), **truth)
    is_placed = truth["true_positions"] is not None

    def run_of(index: int, name: str, snapshots: np.ndarray) -> KnownRun:
        point_m = points_m[index]
        if not np.isfinite(point_m).all():
            raise NfpipeError("it has no truth")
        if (point_m == placement.centre_m).all():
            raise NfpipeError("its truth is the array's own centre")
        return KnownRun.of(name, snapshots, point_m, is_placed, scenes.attrs.get("condensed_from"))

    runs, notes = _usable_runs(scenes, run_of)
    arrays = sorted(scenes.arrays, key=lambda array: array.frequency_hz)
    return KnownRuns(arrays, _element_names(placement), runs), notes


def _usable_runs(
    scenes: LabelledScenes, run_of: Callable[[int, str, np.ndarray], Run]
) -> tuple[list[Run], list[str]]:
    """What `run_of` makes of each run's snapshots by ascending frequency, and notes."""
    ascending = np.argsort([array.frequency_hz for array in scenes.arrays])
    runs, left_out = [], LeftOut()
    for index, snapshots in enumerate(_by_run(scenes)):
        name = f"run {index}"
        try:
            runs.append(run_of(index, name, snapshots[ascending]))
        except NfpipeError as error:
            left_out.add(name, error)
    if not runs:
        raise NfpipeError(left_out.refusal())
    return runs, left_out.notes()


def _by_run(scenes: LabelledScenes) -> np.ndarray:
    """`(run, frequency, element, snapshot)`, even of a lone run."""
    return scenes.snapshots.reshape(-1, *scenes.snapshots.shape[-3:])


def _element_names(placement: Placement) -> list[str]:
    return [str(index + 1) for index in placement.order]


def _true_points_m(
    placement: Placement, count: int, true_positions: Any, true_angle_deg: Any, true_range_m: Any
) -> np.ndarray:
    """`(run, 3)`, with NaN for a run whose truth is NaN."""
    given = [each is not None for each in (true_positions, true_angle_deg, true_range_m)]
    if given not in ([True, False, False], [False, True, True]):
        raise NfpipeError(
            "say where each source stood: pass either true_positions=, or for a line "
            "true_angle_deg= and true_range_m=."
        )
    if true_positions is not None:
        points_m = np.atleast_2d(arguments.numbers("true_positions", true_positions, float))
        if points_m.shape != (count, 3):
            raise NfpipeError(f"true_positions has shape {points_m.shape}, not ({count}, 3).")
        return points_m
    if not placement.is_line:
        raise NfpipeError("this array is no line, so its sources need true_positions=.")
    angle_deg = arguments.numbers("true_angle_deg", true_angle_deg, float).ravel()
    range_m = arguments.numbers("true_range_m", true_range_m, float).ravel()
    if not {angle_deg.size, range_m.size} <= {1, count}:
        raise NfpipeError(f"true_angle_deg and true_range_m must have one value, or {count}.")
    if (np.abs(angle_deg - 90) > 90).any() or (range_m <= 0).any() or np.isinf(range_m).any():
        raise NfpipeError(
            "true_angle_deg must be 0 to 180, with 90 at broadside, and true_range_m positive."
        )
    return np.broadcast_to(placement.point_at(angle_deg, range_m), (count, 3))
