"""From a grid method's peaks to its estimates, on the grid or refined off it."""

import numpy as np

from nfpipe.estimators.contract import Problem
from nfpipe.estimators.located import Located
from nfpipe.estimators.paper.grid import Grid, line_of, search_grid
from nfpipe.estimators.paper.grid_search import Peaks, sample
from nfpipe.estimators.paper.null_spectrum import NullSpectrum
from nfpipe.estimators.quality import assess_steering
from nfpipe.vocabulary import Flag

_NEWTON_STEPS = 4
# The finite differences' reach, and the most that one step may move, as phase at the array's end.
_PROBE_RAD, _STRIDE_RAD = 0.004, 0.1
_STENCIL = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]])


def on_grid(grid: Grid, peaks: Peaks) -> np.ndarray:
    """Cosine and inverse range, `(scene, source, 2)`."""
    return np.stack([grid.cosine[peaks.angle], grid.inverse_range[peaks.range]], axis=-1)


def refined(
    null: NullSpectrum, rows: np.ndarray, coordinates: np.ndarray, hold_angle: bool = False
) -> np.ndarray:
    """The null spectrum's minimum beside each of `(row, 2)`, by Newton's method."""
    line = null.array
    per_rad = np.array([1 / (np.pi * line.aperture_wl), 1 / line.edge_phase_rad(1)])
    for _ in range(_NEWTON_STEPS):
        probes = coordinates[:, None] + _STENCIL * _PROBE_RAD * per_rad
        here, *around = sample(null, rows, probes[..., 0], probes[..., 1]).T
        plus, minus = np.array(around[0::2]), np.array(around[1::2])
        gradient, curvature = (plus - minus) / 2, plus + minus - 2 * here
        # A coordinate that presses against its bound is held, so that the other can settle.
        pressed = line.clip(coordinates - 1e-12 * np.sign(gradient[:2].T)) == coordinates
        free = ~pressed.T & (curvature[:2] > 0) & [[not hold_angle], [True]]
        cross = (curvature[2] - curvature[0] - curvature[1]) / 2 * free.all(axis=0)
        gradient, curvature = gradient[:2] * free, np.where(free, curvature[:2], 1)
        determinant = np.maximum(
            curvature[0] * curvature[1] - cross**2, 1e-6 * curvature[0] * curvature[1]
        )
        step_rad = _PROBE_RAD * (cross * gradient[::-1] - curvature[::-1] * gradient) / determinant
        step_rad /= np.maximum(np.abs(step_rad).max(axis=0) / _STRIDE_RAD, 1)
        coordinates = line.clip(coordinates + step_rad.T * per_rad)
    return coordinates


def estimates_at_peaks(
    problem: Problem,
    null: NullSpectrum,
    peaks: Peaks,
    coupling_name: str,
    cosine: np.ndarray | None = None,
) -> Located:
    """The answer at the peaks of `null`. A `cosine (scene, source)` is kept when refining."""
    coordinates = on_grid(search_grid(problem), peaks)
    count, sources, _ = coordinates.shape
    rows, flat = np.repeat(np.arange(count), sources), coordinates.reshape(-1, 2)
    if cosine is not None:
        flat[:, 0] = cosine.ravel()
    if problem.options.refine:
        flat[...] = refined(null, rows, flat, hold_angle=cosine is not None)
    coefficients, vectors, _ = null.solve(rows, *flat.T)
    vectors = vectors.reshape(count, sources, -1)
    found = estimates_at(problem, peaks, coordinates, vectors, coupling_name)
    found.coupling = coefficients.reshape(count, sources, null.band - 1)
    return found


def estimates_at(
    problem: Problem,
    peaks: Peaks,
    coordinates: np.ndarray,
    vectors: np.ndarray,
    coupling_name: str,
) -> Located:
    """With the coupled `vectors (scene, source, element)`. There are no standard errors."""
    grid, line = search_grid(problem), line_of(problem.array)
    found = Located.blank(len(coordinates), coordinates.shape[1])
    if problem.options.refine:
        found.set_place(line.place(coordinates))
    else:
        found.angle_deg = np.round(grid.angle_deg[peaks.angle], 10)
        found.range_wl = grid.range_wl[peaks.range]
        found.columns["angle_step_deg"] = np.full(peaks.angle.shape, grid.angle_deg[1])
        found.columns["range_step_m"] = grid.range_step_wl(peaks.range) * problem.array.wavelength_m
    gap = np.abs(peaks.angle[:, :, None] - peaks.angle[:, None])
    found.flags = (((gap <= grid.stride).sum(axis=2) > 1) | ~peaks.real) * int(Flag.unresolved)
    found.flags |= line.flags_at(found.angle_deg, found.range_wl)
    found.coupling_model[:] = coupling_name
    assess_steering(found, problem.scenes, problem.array, coordinates, vectors)
    return found
