"""From a grid method's peaks to its answer, on the grid or polished off it."""

import numpy as np

from nfpipe.estimators.paper.grid import Grid, search_grid
from nfpipe.estimators.paper.grid_search import Peaks, sample
from nfpipe.estimators.paper.null_spectrum import NullSpectrum
from nfpipe.estimators.quality import judge_fit
from nfpipe.estimators.subspace import Scenes, outside_span, squared_norm, weighted_signal
from nfpipe.estimators.types import Located, Setup
from nfpipe.vocabulary import Flag

_NEWTON_STEPS = 4
# The finite differences' reach, and the most that one step may move, as phase at the array's end.
_PROBE_RAD, _STRIDE_RAD = 0.004, 0.1
_STENCIL = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]])


def on_grid(grid: Grid, peaks: Peaks) -> np.ndarray:
    """Cosine and inverse range, `(scene, source, 2)`."""
    return np.stack([grid.cosine[peaks.angle], grid.inverse_range[peaks.range]], axis=-1)


def polished(
    null: NullSpectrum, rows: np.ndarray, coordinates: np.ndarray, hold_angle: bool = False
) -> np.ndarray:
    """The null spectrum's minimum beside each of `(row, 2)`, by Newton's method."""
    line = null.array
    per_rad = np.array([1 / (np.pi * line.aperture_wl), 1 / line.edge_phase_rad(1)])
    for _ in range(_NEWTON_STEPS):
        probes = coordinates[:, None] + _STENCIL * _PROBE_RAD * per_rad
        here, *around = sample(null, rows, probes[..., 0], probes[..., 1]).T
        plus, minus = np.array(around[0::2]), np.array(around[1::2])
        slope, bend = (plus - minus) / 2, plus + minus - 2 * here
        # A coordinate that presses against its bound is held, so that the other can settle.
        pressed = line.confine(coordinates - 1e-12 * np.sign(slope[:2].T)) == coordinates
        free = ~pressed.T & (bend[:2] > 0) & [[not hold_angle], [True]]
        twist = (bend[2] - bend[0] - bend[1]) / 2 * free.all(axis=0)
        slope, bend = slope[:2] * free, np.where(free, bend[:2], 1)
        determinant = np.maximum(bend[0] * bend[1] - twist**2, 1e-6 * bend[0] * bend[1])
        step_rad = _PROBE_RAD * (twist * slope[::-1] - bend[::-1] * slope) / determinant
        step_rad /= np.maximum(np.abs(step_rad).max(axis=0) / _STRIDE_RAD, 1)
        coordinates = line.confine(coordinates + step_rad.T * per_rad)
    return coordinates


def describe(
    scenes: Scenes,
    setup: Setup,
    null: NullSpectrum,
    peaks: Peaks,
    coupling_name: str,
    cosine: np.ndarray | None = None,
) -> Located:
    """The answer at the peaks of `null`. A `cosine (scene, source)` is kept when polishing."""
    coordinates = on_grid(search_grid(setup), peaks)
    count, sources, _ = coordinates.shape
    rows, flat = np.repeat(np.arange(count), sources), coordinates.reshape(-1, 2)
    if cosine is not None:
        flat[:, 0] = cosine.ravel()
    if setup.refine:
        flat[...] = polished(null, rows, flat, hold_angle=cosine is not None)
    coefficients, vectors, _ = null.solve(rows, *flat.T)
    vectors = vectors.reshape(count, sources, -1)
    found = describe_at(scenes, setup, peaks, coordinates, vectors, coupling_name)
    found.coupling = coefficients.reshape(count, sources, null.band - 1)
    return found


def describe_at(
    scenes: Scenes,
    setup: Setup,
    peaks: Peaks,
    coordinates: np.ndarray,
    vectors: np.ndarray,
    coupling_name: str,
) -> Located:
    """With the coupled `vectors (scene, source, element)`. There are no standard errors."""
    grid, line = search_grid(setup), setup.line
    found = Located.blank(len(coordinates), coordinates.shape[1], 0)
    if setup.refine:
        place = line.place(coordinates)
        found.angle_deg, found.range_wl = place.angle_deg, place.range_wl
    else:
        found.angle_deg = np.round(grid.angle_deg[peaks.angle], 10)
        found.range_wl = grid.range_wl[peaks.range]
        found.angle_step_deg[:] = grid.angle_deg[1]
        found.range_step_wl = grid.range_step_wl(peaks.range)
    gap = np.abs(peaks.angle[:, :, None] - peaks.angle[:, None])
    found.flags = (((gap <= grid.stride).sum(axis=2) > 1) | ~peaks.real) * int(Flag.unresolved)
    found.flags |= line.flags_at(found.angle_deg, found.range_wl)
    judge(found, scenes, setup, coordinates, vectors, coupling_name)
    return found


def judge(
    found: Located,
    scenes: Scenes,
    setup: Setup,
    coordinates: np.ndarray,
    vectors: np.ndarray,
    coupling_name: str,
) -> None:
    """Record how well the peaks' `vectors (scene, source, element)` explain the scenes together."""
    count, sources, elements = vectors.shape
    signal, calibration = weighted_signal(scenes, sources), setup.receiver.calibration
    found.coupling_model[:] = coupling_name
    residual = squared_norm(outside_span(signal.vectors, vectors)).sum(axis=1)
    # A source with no eigenvalue clear of the noise is coherent with another, or is not there.
    is_weak = squared_norm(signal.vectors[:, -1]) < 4 * elements * signal.noise
    found.flags[is_weak] |= Flag.weak_source
    freedom = np.full(count, sources * (elements - sources))
    judge_fit(found, signal, residual, freedom, setup)
    if calibration:
        found.flags[~calibration.covers(setup.geometry, coordinates)] |= Flag.outside_calibration
