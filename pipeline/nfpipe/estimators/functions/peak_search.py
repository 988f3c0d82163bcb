"""The peaks of any spectrum over an array's search region, from its values alone.

A coarse scan finds the peaks, and Newton's method refines each. It minimises 1 / power, which is
nearly quadratic even at the very sharp peaks of MUSIC and Capon:

    step = -inv(H) g

The gradient g and the Hessian H come from central differences. Those are taken in coordinates in
which a unit step changes the steering vector by one radian RMS, whatever its direction.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations

import numpy as np

from nfpipe.estimators.paper.grid import Grid
from nfpipe.estimators.scan import scan_points_of
from nfpipe.model.geometry.base import Geometry

#: From `([scene,] point, coordinate)`, and whether they are a scan, to power `(scene, point)`.
Evaluate = Callable[[np.ndarray, bool], np.ndarray]

# Coarse peaks refined beyond the number asked for, in case their ranking changes.
_SPARE_PEAKS = 3
# Two refined peaks this close are one, reached from two starts.
_SAME_PEAK_BEAMWIDTHS = 0.05
# In radians: the reach of the differences, and the longest step, which stays within a main lobe.
_DIFFERENCE_RAD, _LONGEST_STEP_RAD = 1e-3, 0.5
# A step this short ends the search. It is taken untested, since rounding could decide the test.
_LAST_STEP_RAD = 1e-4
_MAX_STEPS = 40
# Steering values in one block of the scan.
_BLOCK_VALUES = 2_000_000
# Grid points tried to either side of a refined peak. Range errors are large, and slant with angle.
_GRID_ANGLES, _GRID_RANGES = 2, 12


def scan(evaluate: Evaluate, coordinates: np.ndarray, values_per_point: int) -> np.ndarray:
    """Power `(scene, point)` at `(point, coordinate)`, a block at a time to bound the memory."""
    block = max(1, _BLOCK_VALUES // values_per_point)
    starts = range(0, len(coordinates), block)
    return np.hstack([evaluate(coordinates[first : first + block], True) for first in starts])


def highest_peaks(evaluate: Evaluate, geometry: Geometry, scenes: int, count: int) -> np.ndarray:
    """`(scene, count, coordinate)`, highest first. With too few peaks, some are repeated."""
    points = scan_points_of(geometry)
    power = scan(evaluate, points.coordinates, scenes * geometry.size)
    starts = points.coordinates[points.peaks(power, count + _SPARE_PEAKS)]
    peaks, heights = refined_peaks(evaluate, geometry, starts)
    every = np.arange(scenes)[:, None]
    # Rounding must not choose among the copies of one peak, so the first start keeps it.
    is_same = geometry.beamwidths_apart(peaks[:, :, None], peaks[:, None]) < _SAME_PEAK_BEAMWIDTHS
    is_lower = heights[:, :, None] < heights[:, None] * (1 - 1e-6)
    is_later = np.tri(peaks.shape[1], k=-1, dtype=bool) & ~is_lower.mT
    is_repeat = (is_same & (is_lower | is_later)).any(axis=-1)
    return peaks[every, np.lexsort((-heights, is_repeat))[:, :count]]


def refined_peaks(
    evaluate: Evaluate, geometry: Geometry, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The peak above each of `(scene, start, coordinate)`, and its power `(scene, start)`."""
    scenes, _, count = starts.shape

    def cost_at(coordinates: np.ndarray) -> np.ndarray:
        power = evaluate(coordinates.reshape(scenes, -1, count), False)
        return 1 / np.maximum(power.reshape(coordinates.shape[:-1]), 1e-150)

    here, cost = starts, cost_at(starts)
    radius_rad = np.full(cost.shape, _LONGEST_STEP_RAD)
    for _ in range(_MAX_STEPS):
        to_radians = _phase_metric(geometry, here)
        probes = _DIFFERENCE_RAD * _stencil(count) @ np.linalg.inv(to_radians).mT
        gradient, hessian = _derivatives(
            cost_at(here[:, :, None] + probes) / cost[..., None], count
        )
        step = geometry.constrained_step(
            here.reshape(-1, 1, count),
            (to_radians.mT @ hessian @ to_radians).reshape(-1, count, count),
            -(gradient[..., None, :] @ to_radians).reshape(-1, count),
        ).reshape(here.shape)
        length_rad = np.linalg.norm(np.vecdot(to_radians, step[..., None, :]), axis=-1)
        taken_rad = np.minimum(length_rad, radius_rad)
        trial = geometry.move(here, step * (taken_rad / (length_rad + 1e-300))[..., None])
        trial_cost, is_last = cost_at(trial), taken_rad < _LAST_STEP_RAD
        is_taken = (radius_rad > 0) & (is_last | (trial_cost < cost))
        here, cost = (
            np.where(is_taken[..., None], trial, here),
            np.where(is_taken, trial_cost, cost),
        )
        radius_rad = np.where(is_last, 0, np.where(is_taken, radius_rad, taken_rad / 4))
        if not radius_rad.any():
            break
    return here, 1 / cost


def _phase_metric(geometry: Geometry, coordinates: np.ndarray) -> np.ndarray:
    """W `(..., coordinate, coordinate)`, where |W step| is the RMS change of phase in radians."""
    stacked = geometry.steering_and_jacobian(coordinates)
    stacked = stacked / np.linalg.norm(stacked[..., :1, :], axis=-1, keepdims=True)
    wave, jacobian = stacked[..., :1, :], stacked[..., 1:, :]
    jacobian = jacobian - (jacobian @ wave.conj().mT) * wave
    # Where the wave hardly changes, as with range at endfire, moving by the range counts as 0.1.
    points, by_coordinate = geometry.points_and_jacobian(coordinates)
    range_squared = np.vecdot(points, points) + 1
    floor = 0.01 * (by_coordinate @ by_coordinate.mT) / range_squared[..., None, None]
    return np.linalg.cholesky((jacobian.conj() @ jacobian.mT).real + floor).mT


@cache
def _stencil(count: int) -> np.ndarray:
    """`(probe, coordinate)`: a step along each axis and each pair of axes, then their opposites."""
    axes = np.eye(count)
    forward = np.array([*axes, *(first + second for first, second in combinations(axes, 2))])
    return np.vstack([forward, -forward])


def _derivatives(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """From `(..., probe)` on the stencil, where the centre has 1. The Hessian is made positive."""
    ahead, behind = np.split(values, 2, axis=-1)
    gradient = (ahead - behind)[..., :count] / (2 * _DIFFERENCE_RAD)
    curvature = (ahead + behind - 2) / _DIFFERENCE_RAD**2
    hessian = curvature[..., :count, None] * np.eye(count)
    for probe, (i, j) in enumerate(combinations(range(count), 2), count):
        mixed = (curvature[..., probe] - curvature[..., i] - curvature[..., j]) / 2
        hessian[..., i, j] = hessian[..., j, i] = mixed
    sizes, axes = np.linalg.eigh(hessian)
    sizes = np.maximum(np.abs(sizes), 1e-6 * np.abs(sizes).max(axis=-1, keepdims=True) + 1e-9)
    return gradient, (axes * sizes[..., None, :]) @ axes.mT


def best_on_grid(
    evaluate: Evaluate, grid: Grid, peaks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Indices of angle and of range `(scene, peak)`: the highest grid point near a line's peak."""
    nearest = np.rint(np.degrees(np.arccos(peaks[..., 0])) / grid.angle_deg[1]).astype(int)
    angles, ranges = np.broadcast_arrays(
        nearest[..., None, None] + np.arange(-_GRID_ANGLES, _GRID_ANGLES + 1)[:, None],
        grid.range_index(peaks[..., 1])[..., None, None]
        + np.arange(-_GRID_RANGES, _GRID_RANGES + 1),
    )
    angles = angles.clip(0, len(grid.angle_deg) - 1).reshape(*nearest.shape, -1)
    ranges = ranges.clip(0, len(grid.range_wl) - 1).reshape(angles.shape)
    coordinates = np.stack([grid.cosine[angles], grid.inverse_range[ranges]], axis=-1)
    power = evaluate(coordinates.reshape(len(peaks), -1, 2), False).reshape(angles.shape)
    best = power.argmax(axis=-1)[..., None]
    return np.take_along_axis(angles, best, -1)[..., 0], np.take_along_axis(ranges, best, -1)[
        ..., 0
    ]
