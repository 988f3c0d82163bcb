"""The paper's search grid, and ways to find its minima without visiting every point."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import cast

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.estimators.contract import Problem
from nfpipe.model.array import ArrayModel
from nfpipe.model.geometry.line import Line

PAPER_ANGLE_STEP_DEG = 0.1
PAPER_RANGE_STEP_WL = 0.1
# The paper's angle step serves up to this aperture; longer arrays divide it.
_PAPER_APERTURE_WL = 20.0
# Past this many of the paper's range steps, the default grid turns geometric.
_MAX_DEFAULT_RANGES = 4000
_MAX_AXIS_POINTS = 1_000_000
# The coarse search's steps: in range, as the phase at the array's end, and in angle. With these it
# has matched the exhaustive search on the paper's scene, which `benchmarks/accuracy.py` checks.
_EDGE_PHASE_STEP_RAD = 0.35
_COARSE_SAMPLES_PER_BEAM, _MAX_COARSE_STEP_DEG = 8, 0.5


@dataclass(frozen=True, eq=False)
class Grid:
    angle_deg: np.ndarray
    cosine: np.ndarray
    range_wl: np.ndarray
    inverse_range: np.ndarray
    #: Angle steps between coarse samples. Peaks closer than this are one peak.
    stride: int
    #: Evenly spaced, from the nearest range to the farthest.
    coarse_inverse_range: np.ndarray

    def range_step_wl(self, index: np.ndarray) -> np.ndarray:
        """The larger of the steps on either side of each index."""
        steps = np.diff(self.range_wl)
        return np.maximum(steps[np.maximum(index - 1, 0)], steps[np.minimum(index, len(steps) - 1)])

    def range_index(self, inverse_range: np.ndarray) -> np.ndarray:
        position = np.interp(-inverse_range, -self.inverse_range, np.arange(len(self.range_wl)))
        return np.rint(position).astype(int)


def line_of(array: ArrayModel) -> Line:
    """The geometry, for a method that has declared that it needs a line."""
    return cast(Line, array.geometry)


def search_grid(problem: Problem) -> Grid:
    array, options = problem.array, problem.options
    step_m = options.range_step_m(array.wavelength_m)
    range_step_wl = step_m and step_m / array.wavelength_m
    return _search_grid(line_of(array), options.angle_step_deg, range_step_wl)


@lru_cache(maxsize=8)
def _search_grid(
    array: Line,
    angle_step_deg: float | None,
    range_step_wl: float | None,
) -> Grid:
    least, most = array.range_wl
    angle_step_deg = angle_step_deg or (
        PAPER_ANGLE_STEP_DEG / np.ceil(array.aperture_wl / _PAPER_APERTURE_WL)
    )
    step_wl = range_step_wl or PAPER_RANGE_STEP_WL
    if max(180 / angle_step_deg, (most - least) / (range_step_wl or np.inf)) > _MAX_AXIS_POINTS:
        raise NfpipeError(
            f"the grid would have over {_MAX_AXIS_POINTS:,} points on one axis. Check the units "
            "of positions and frequency, or set a larger angle step or range step."
        )
    angle_deg = np.linspace(0, 180, max(round(180 / angle_step_deg), 2) + 1)
    if range_step_wl is None and (most - least) / step_wl > _MAX_DEFAULT_RANGES:
        range_wl = np.geomspace(least, most, _MAX_DEFAULT_RANGES)
    else:
        # Whole multiples of the step, with the ends moved onto the interval's own.
        steps = np.arange(round(least / step_wl) + 1, round(most / step_wl))
        range_wl = np.concatenate([[least], np.round(steps * step_wl, 10), [most]])
    beam_deg = np.degrees(1 / array.aperture_wl)
    coarse_step_deg = min(_MAX_COARSE_STEP_DEG, beam_deg / _COARSE_SAMPLES_PER_BEAM)
    coarse_ranges = 3 + int(array.edge_phase_rad(1 / least - 1 / most) / _EDGE_PHASE_STEP_RAD)
    return Grid(
        angle_deg=angle_deg,
        cosine=np.cos(np.radians(angle_deg)),
        range_wl=range_wl,
        inverse_range=1 / range_wl,
        stride=max(1, round(coarse_step_deg / angle_step_deg)),
        coarse_inverse_range=np.linspace(1 / least, 1 / most, min(coarse_ranges, 400)),
    )


def local_minima(values: np.ndarray, reach: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns where `(row, column)` is the least within `reach` columns either way."""
    lowest = np.ones(values.shape, bool)
    for shift in range(1, reach + 1):
        lowest[:, shift:] &= values[:, shift:] < values[:, :-shift]
        lowest[:, :-shift] &= values[:, :-shift] <= values[:, shift:]
    rows, columns = np.nonzero(lowest)
    return rows, columns


def best_of_each(rows: np.ndarray, score: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Indices `(row, count)` of the lowest scores in each row, and which of them are real.

    Every row must occur in `rows`. One with too few candidates repeats its best.
    """
    order = np.lexsort((score, rows))
    sizes = np.bincount(rows)
    real = np.arange(count) < sizes[:, None]
    return order[(np.cumsum(sizes) - sizes)[:, None] + np.arange(count) * real], real


def parabola_minimum(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fractional index and value of the minimum along the last axis, of three or more samples."""
    last = values.shape[-1] - 1
    flat = values.reshape(-1, last + 1)
    lowest = flat.argmin(axis=1)
    middle = np.minimum(np.maximum(lowest, 1), last - 1)
    before, centre, after = flat[np.arange(len(flat)), middle + np.array([[-1], [0], [1]])]
    curvature, gradient = before + after - 2 * centre, (after - before) / 2
    shift = np.where(curvature > 0, -gradient / np.maximum(curvature, 1e-300), lowest - middle)
    shift = np.minimum(np.maximum(shift, -1), 1)
    least = centre + shift * (gradient + shift * curvature / 2)
    return (middle + shift).reshape(values.shape[:-1]), least.reshape(values.shape[:-1])


def descend(
    evaluate: Callable[[np.ndarray, np.ndarray], np.ndarray],
    start: np.ndarray,
    size: int,
    reach: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Follow a grid axis downhill from each of `start (search,)`. Returns indices and values.

    `evaluate(searches, indices)` gives the values at `indices (search, window)`.
    """
    index, value = start.copy(), np.empty(len(start))
    searches = np.arange(len(start))
    window = np.arange(-reach, reach + 1)
    # Long slopes are crossed in strides, which double while the least value is at an edge.
    stride = np.ones(len(start), int)
    first = True
    while searches.size:
        tried = np.minimum(
            np.maximum(index[searches, None] + stride[:, None] * window, 0), size - 1
        )
        values = evaluate(searches, tried)
        every, least = np.arange(len(searches)), values.argmin(axis=1)
        best, lowest = tried[every, least], values[every, least]
        sliding = (np.abs(best - index[searches]) == reach * stride) & (
            first or lowest < value[searches]
        )
        index[searches], value[searches] = best, lowest
        going = sliding | (stride > 1)
        stride = np.where(sliding, stride * (1 if first else 2), stride // 2)[going]
        searches, first = searches[going], False
    return index, value
