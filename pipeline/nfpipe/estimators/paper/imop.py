"""IMOP: one-dimensional searches, with each source isolated by oblique projection.

With A the coupled steering vectors found so far, E_n projects onto all the sources but n, along
source n. Each iteration isolates that source's covariance,

    R_n = (I - E_n) R (I - E_n)^H

takes its principal eigenvector as the signal subspace, and minimises the null spectrum of
`null_spectrum.py` over angle and then over range. It ends when no angle changes.
Reference: Ebadi et al. (arXiv:2408.07202), Algorithm 1.
"""

import numpy as np

from nfpipe.estimators.contract import Problem
from nfpipe.estimators.located import Located, Spectrum
from nfpipe.estimators.paper import tsmnsl
from nfpipe.estimators.paper.base import ToeplitzMethod
from nfpipe.estimators.paper.grid import (
    Grid,
    best_of_each,
    descend,
    line_of,
    local_minima,
    search_grid,
)
from nfpipe.estimators.paper.grid_search import (
    Peaks,
    best_range,
    coupled_vectors,
    nearest_range_minimum,
    sample,
    scan,
)
from nfpipe.estimators.paper.null_spectrum import NullSpectrum
from nfpipe.estimators.paper.peaks import estimates_at, on_grid, refined
from nfpipe.model.linear_algebra import pseudo_inverse
from nfpipe.model.manifolds.coupled import ToeplitzCoupling
from nfpipe.vocabulary import Flag

# The paper sets no cap, and the iteration can cycle.
MAX_ITERATIONS = 12
# Less than the paper's grid step, so on that grid it means no change.
CONVERGED_DEG = 0.01
# A peak with less than this share in the noise subspace is taken as the best, without a scan
# of the other angles. The value is empirical.
_SURE_SHARE = 0.05
_REFINING_ROUNDS = 2


class Imop(ToeplitzMethod):
    name, title = "imop", "IMOP"
    spectrum_kind = "cuts"

    def locate(self, problem: Problem) -> Located:
        grid = search_grid(problem)
        peaks, coefficients, vectors, not_converged = _iterate(problem, grid)
        coordinates = on_grid(grid, peaks)
        for _ in range(_REFINING_ROUNDS if problem.options.refine else 0):
            null, rows = (
                _isolate(problem.scenes.covariance, vectors, problem),
                np.arange(peaks.angle.size),
            )
            flat = refined(null, rows, coordinates.reshape(-1, 2))
            solved = null.solve(rows, *flat.T)
            coordinates, vectors = flat.reshape(coordinates.shape), solved[1].reshape(vectors.shape)
            coefficients = solved[0].reshape(coefficients.shape)
        found = estimates_at(problem, peaks, coordinates, vectors, ToeplitzCoupling.name)
        found.coupling = coefficients
        found.flags[not_converged] |= Flag.not_converged
        return found

    def spectrum(self, problem: Problem) -> Spectrum:
        """Each isolated source's spectra, through its final estimate."""
        grid = search_grid(problem)
        peaks, _, vectors, _ = _iterate(problem, grid)
        null, rows = (
            _isolate(problem.scenes.covariance, vectors, problem),
            np.argsort(peaks.angle[0]),
        )
        angle, ranges = peaks.angle[0, rows, None], peaks.range[0, rows, None]
        by_angle = sample(null, rows, grid.cosine[None], grid.inverse_range[ranges])
        by_range = sample(null, rows, grid.cosine[angle], grid.inverse_range[None])
        power = {
            "angle_power": (("source", "angle_deg"), 1 / by_angle),
            "range_power": (("source", "range_m"), 1 / by_range),
        }
        return Spectrum(grid.angle_deg, grid.range_wl, power)


def _iterate(problem: Problem, grid: Grid) -> tuple[Peaks, np.ndarray, np.ndarray, np.ndarray]:
    """Peaks, coefficients, coupled vectors, and the scenes that did not converge."""
    null = tsmnsl.null_spectrum(problem)
    peaks = _initial_peaks(null, grid, problem.sources, problem.options.exhaustive)
    coefficients, vectors = coupled_vectors(null, grid, peaks)
    active = np.arange(len(vectors))
    for _ in range(MAX_ITERATIONS):
        null = _isolate(problem.scenes.covariance[active], vectors[active], problem)
        before, inverse_range = peaks.angle[active], grid.inverse_range[peaks.range[active]]
        angle = _best_angle(
            null, grid, before.ravel(), inverse_range.ravel(), problem.options.exhaustive
        )
        rows = np.arange(len(angle))
        ranges = _next_range(
            null, grid, angle, before.ravel(), inverse_range.ravel(), problem.options.exhaustive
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
    rows, angle = local_minima(values, grid.stride // stride)
    angle *= stride
    if not exhaustive:
        angle = _nearest_angle_minimum(null, grid, rows, angle, np.zeros(len(rows)), reach=stride)
    # The plane wave fits a near source badly, so peaks are ranked at their best coarse range.
    coarse = grid.coarse_inverse_range
    nearest = coarse[sample(null, rows, grid.cosine[angle, None], coarse[None]).argmin(axis=1)]
    chosen, real = best_of_each(rows, null.solve(rows, grid.cosine[angle], nearest)[2], sources)
    ranges = best_range(null, grid, rows[chosen.ravel()], angle[chosen.ravel()], exhaustive)
    return Peaks(angle[chosen], ranges.reshape(chosen.shape), real)


def _isolate(covariance: np.ndarray, vectors: np.ndarray, problem: Problem) -> NullSpectrum:
    """A null spectrum for each source of each scene, with the others projected out obliquely.

    The projector onto the others along source n is their part of A pinv(A), so
    I - E = I - A pinv(A) + a_n pinv(A)_n.
    """
    elements = line_of(problem.array).size
    dual = pseudo_inverse(vectors)
    rest = np.eye(elements) - vectors.mT @ dual
    isolating = rest[:, None] + vectors[..., None] * dual[:, :, None]
    isolated = isolating @ covariance[:, None] @ isolating.conj().mT
    principal = np.linalg.eigh(isolated)[1][..., -1]
    return NullSpectrum(
        line_of(problem.array), principal.reshape(-1, 1, elements), problem.options.band
    )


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
        angle = _nearest_angle_minimum(null, grid, rows, previous, inverse_range, reach=6)
        rows = rows[null.solve(rows, grid.cosine[angle], inverse_range)[2] > _SURE_SHARE]
        if rows.size == 0:
            return angle
    stride = 1 if exhaustive else 2 * grid.stride
    values = sample(null, rows, grid.cosine[None, ::stride], inverse_range[rows, None])
    owner, peak = local_minima(values, max(grid.stride // stride, 1))
    peak *= stride
    if not exhaustive:
        peak = _nearest_angle_minimum(
            null, grid, rows[owner], peak, inverse_range[rows[owner]], reach=stride
        )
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
    ranges = nearest_range_minimum(null, grid, rows, grid.cosine[angle], inverse_range, reach=16)[0]
    moved = np.flatnonzero(np.abs(angle - previous) > 2 * grid.stride)
    if moved.size:
        ranges[moved] = best_range(null, grid, moved, angle[moved], exhaustive)
    return ranges


def _nearest_angle_minimum(
    null: NullSpectrum,
    grid: Grid,
    rows: np.ndarray,
    start: np.ndarray,
    inverse_range: np.ndarray,
    reach: int,
) -> np.ndarray:
    def evaluate(searches: np.ndarray, angle: np.ndarray) -> np.ndarray:
        return sample(null, rows[searches], grid.cosine[angle], inverse_range[searches, None])

    return descend(evaluate, start, len(grid.cosine), max(reach, 2))[0]
