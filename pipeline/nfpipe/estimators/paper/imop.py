"""IMOP (Ebadi et al., Algorithm 1): one-dimensional searches, with sources isolated in turn."""

import numpy as np

from nfpipe.estimators.paper import tsmnsl
from nfpipe.estimators.paper.answer import describe_at, on_grid, polished
from nfpipe.estimators.paper.grid import Grid, best_of_each, descend, search_grid, valleys
from nfpipe.estimators.paper.grid_search import (
    Peaks,
    best_range,
    couple,
    sample,
    scan,
    settle_range,
)
from nfpipe.estimators.paper.null_spectrum import NullSpectrum
from nfpipe.estimators.subspace import Scenes, dual_basis
from nfpipe.estimators.types import Located, Setup, Spectrum
from nfpipe.model.manifolds.coupled import ToeplitzCoupling
from nfpipe.vocabulary import Flag

# The paper sets no cap, and the iteration can cycle.
MAX_ITERATIONS = 12
CONVERGED_DEG = 0.01
# A peak with less than this share in the noise subspace cannot be beaten by another beam.
_SURE_SHARE = 0.05
_POLISHING_ROUNDS = 2

max_sources = tsmnsl.max_sources


def locate(scenes: Scenes, sources: int, setup: Setup) -> Located:
    grid = search_grid(setup)
    peaks, coefficients, vectors, unsettled = _iterate(scenes, sources, setup, grid)
    coordinates = on_grid(grid, peaks)
    for _ in range(_POLISHING_ROUNDS if setup.refine else 0):
        null, rows = _isolate(scenes.covariance, vectors, setup), np.arange(peaks.angle.size)
        flat = polished(null, rows, coordinates.reshape(-1, 2))
        solved = null.solve(rows, *flat.T)
        coordinates, vectors = flat.reshape(coordinates.shape), solved[1].reshape(vectors.shape)
        coefficients = solved[0].reshape(coefficients.shape)
    found = describe_at(scenes, setup, peaks, coordinates, vectors, ToeplitzCoupling.name)
    found.coupling = coefficients
    found.flags[unsettled] |= Flag.not_converged
    return found


def spectrum(scenes: Scenes, sources: int, setup: Setup) -> Spectrum:
    """Each isolated source's spectra, through its final estimate."""
    grid = search_grid(setup)
    peaks, _, vectors, _ = _iterate(scenes, sources, setup, grid)
    null, rows = _isolate(scenes.covariance, vectors, setup), np.argsort(peaks.angle[0])
    angle, ranges = peaks.angle[0, rows, None], peaks.range[0, rows, None]
    by_angle = sample(null, rows, grid.cosine[None], grid.inverse_range[ranges])
    by_range = sample(null, rows, grid.cosine[angle], grid.inverse_range[None])
    power = {
        "angle_power": (("source", "angle_deg"), 1 / by_angle),
        "range_power": (("source", "range_m"), 1 / by_range),
    }
    return Spectrum(grid.angle_deg, grid.range_wl, power)


def _iterate(
    scenes: Scenes, sources: int, setup: Setup, grid: Grid
) -> tuple[Peaks, np.ndarray, np.ndarray, np.ndarray]:
    """Peaks, coefficients, coupled vectors, and the scenes that never settled."""
    null = tsmnsl.null_spectrum(scenes, sources, setup)
    peaks = _initial_peaks(null, grid, sources, setup.exhaustive)
    coefficients, vectors = couple(null, grid, peaks)
    active = np.arange(len(vectors))
    for _ in range(MAX_ITERATIONS):
        null = _isolate(scenes.covariance[active], vectors[active], setup)
        before, inverse_range = peaks.angle[active], grid.inverse_range[peaks.range[active]]
        angle = _best_angle(null, grid, before.ravel(), inverse_range.ravel(), setup.exhaustive)
        rows = np.arange(len(angle))
        ranges = _next_range(
            null, grid, angle, before.ravel(), inverse_range.ravel(), setup.exhaustive
        )
        solved = null.solve(rows, grid.cosine[angle], grid.inverse_range[ranges])
        peaks.angle[active] = angle.reshape(before.shape)
        peaks.range[active] = ranges.reshape(before.shape)
        coefficients[active] = solved[0].reshape(*before.shape, null.band - 1)
        vectors[active] = solved[1].reshape(*before.shape, -1)
        change_deg = np.abs(grid.angle_deg[peaks.angle[active]] - grid.angle_deg[before])
        active = active[(change_deg >= CONVERGED_DEG).any(axis=1)]
        if active.size == 0:
            break
    return peaks, coefficients, vectors, active


def _initial_peaks(null: NullSpectrum, grid: Grid, sources: int, exhaustive: bool) -> Peaks:
    """Angles from the plane-wave spectrum, then the best range at each under the exact model."""
    far = np.zeros(1)
    stride = 1 if exhaustive else grid.stride
    values = scan(null, null.points(grid.cosine[::stride], far))
    rows, angle = valleys(values, grid.stride // stride)
    angle *= stride
    if not exhaustive:
        angle = _climb(null, grid, rows, angle, np.zeros(len(rows)), reach=stride)
    # The plane wave fits a near source badly, so peaks are ranked at their best coarse range.
    coarse = grid.coarse_inverse_range
    nearest = coarse[sample(null, rows, grid.cosine[angle, None], coarse[None]).argmin(axis=1)]
    chosen, real = best_of_each(rows, null.solve(rows, grid.cosine[angle], nearest)[2], sources)
    ranges = best_range(null, grid, rows[chosen.ravel()], angle[chosen.ravel()], exhaustive)
    return Peaks(angle[chosen], ranges.reshape(chosen.shape), real)


def _isolate(covariance: np.ndarray, vectors: np.ndarray, setup: Setup) -> NullSpectrum:
    """A null spectrum for each source of each scene, with the others projected out obliquely.

    The projector onto the others along source n is their part of A pinv(A), so
    I - E = I - A pinv(A) + a_n pinv(A)_n.
    """
    elements = setup.line.size
    dual = dual_basis(vectors)
    rest = np.eye(elements) - vectors.mT @ dual
    isolating = rest[:, None] + vectors[..., None] * dual[:, :, None]
    isolated = isolating @ covariance[:, None] @ isolating.conj().mT
    principal = np.linalg.eigh(isolated)[1][..., -1]
    return NullSpectrum(setup.line, principal.reshape(-1, 1, elements), setup.receiver.band)


def _best_angle(
    null: NullSpectrum,
    grid: Grid,
    previous: np.ndarray,
    inverse_range: np.ndarray,
    exhaustive: bool,
) -> np.ndarray:
    """The best angle index of each isolated source, at its last range."""
    rows = np.arange(len(previous))
    angle = previous.copy()
    if not exhaustive:
        angle = _climb(null, grid, rows, previous, inverse_range, reach=6)
        rows = rows[null.solve(rows, grid.cosine[angle], inverse_range)[2] > _SURE_SHARE]
        if rows.size == 0:
            return angle
    stride = 1 if exhaustive else 2 * grid.stride
    values = sample(null, rows, grid.cosine[None, ::stride], inverse_range[rows, None])
    owner, peak = valleys(values, max(grid.stride // stride, 1))
    peak *= stride
    if not exhaustive:
        peak = _climb(null, grid, rows[owner], peak, inverse_range[rows[owner]], reach=stride)
    share = null.solve(rows[owner], grid.cosine[peak], inverse_range[rows[owner]])[2]
    angle[rows] = peak[best_of_each(owner, share, 1)[0][:, 0]]
    return angle


def _next_range(
    null: NullSpectrum,
    grid: Grid,
    angle: np.ndarray,
    previous: np.ndarray,
    inverse_range: np.ndarray,
    exhaustive: bool,
) -> np.ndarray:
    """Each isolated source's best range index. One still on its peak starts from its last."""
    rows = np.arange(len(angle))
    if exhaustive:
        return best_range(null, grid, rows, angle, exhaustive)
    ranges = settle_range(null, grid, rows, grid.cosine[angle], inverse_range, reach=16)[0]
    moved = np.flatnonzero(np.abs(angle - previous) > 2 * grid.stride)
    if moved.size:
        ranges[moved] = best_range(null, grid, moved, angle[moved], exhaustive)
    return ranges


def _climb(
    null: NullSpectrum,
    grid: Grid,
    rows: np.ndarray,
    start: np.ndarray,
    inverse_range: np.ndarray,
    reach: int,
) -> np.ndarray:
    def evaluate(walkers: np.ndarray, angle: np.ndarray) -> np.ndarray:
        return sample(null, rows[walkers], grid.cosine[angle], inverse_range[walkers, None])

    return descend(evaluate, start, len(grid.cosine), max(reach, 2))[0]
