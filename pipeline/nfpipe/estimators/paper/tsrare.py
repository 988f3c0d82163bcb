"""TSRARE: two-stage rank reduction. This is an adaptation of Xie et al. (2016), from the account
in Ebadi et al. (arXiv:2408.07202).

On a symmetric array the Fresnel steering vector factors as a = G(angle) h(angle, range). With Un
the noise subspace after the known coupling is removed, the first stage finds the minima of

    det(G^H Un Un^H G)

which vanishes at each source's angle. The second stage searches the MUSIC spectrum along range at
each of those angles.
"""

from itertools import combinations_with_replacement

import numpy as np

from nfpipe.errors import InapplicableError
from nfpipe.estimators.batches import methods_for_any_array
from nfpipe.estimators.contract import Problem
from nfpipe.estimators.located import Located, Spectrum
from nfpipe.estimators.paper import music2d
from nfpipe.estimators.paper.base import KnownCouplingMethod
from nfpipe.estimators.paper.grid import (
    Grid,
    best_of_each,
    line_of,
    local_minima,
    parabola_minimum,
    search_grid,
)
from nfpipe.estimators.paper.grid_search import Peaks, best_peaks, best_range, sample
from nfpipe.estimators.paper.null_spectrum import NullSpectrum, pivots
from nfpipe.estimators.paper.peaks import estimates_at_peaks
from nfpipe.model.array import ArrayModel
from nfpipe.model.manifolds.choice import known_manifold
from nfpipe.options import Options

_BLOCK_SIZE = 200_000
# Of the median. Noise-free data from broadside make the determinant zero, and that one spike would
# flatten every other peak of the spectrum.
_DRAWN_FLOOR = 1e-3
_ALIASES = "TSRARE's angles include aliases, which its range search discards."


class Tsrare(KnownCouplingMethod):
    name, title = "tsrare", "TSRARE"
    needs = ("line",)
    spectrum_kind = "cuts"

    def max_sources(self, array: ArrayModel, options: Options) -> int:
        if not line_of(array).is_symmetric:
            raise InapplicableError(
                "it needs an array that is symmetric about its centre. "
                f"Use method {methods_for_any_array()}."
            )
        return min(super().max_sources(array, options), array.geometry.size // 2)

    def locate(self, problem: Problem) -> Located:
        grid, null = search_grid(problem), music2d.null_spectrum(problem)
        determinant = _determinant(null, grid)
        peaks = _two_stages(null, grid, determinant, problem)
        name = known_manifold(problem.array, problem.options).name
        if not problem.options.refine:
            return estimates_at_peaks(problem, null, peaks, name)
        # The angle stays the first stage's own: the lowest point of a parabola through its valley.
        window = np.clip(peaks.angle, 1, len(grid.cosine) - 2)[..., None] + np.arange(-1, 2)
        offset = parabola_minimum(determinant[np.arange(len(window))[:, None, None], window])[0]
        angle_deg = grid.angle_deg[window[..., 0]] + offset * grid.angle_deg[1]
        return estimates_at_peaks(problem, null, peaks, name, np.cos(np.radians(angle_deg)))

    def spectrum(self, problem: Problem) -> Spectrum:
        grid, null = search_grid(problem), music2d.null_spectrum(problem)
        determinant = _determinant(null, grid)
        angle = np.sort(_two_stages(null, grid, determinant, problem).angle[0])
        cuts = sample(
            null, np.zeros(len(angle), int), grid.cosine[angle, None], grid.inverse_range[None]
        )
        power = {
            "angle_power": (
                ("angle_deg",),
                1 / (determinant[0] + _DRAWN_FLOOR * np.median(determinant)),
            ),
            "range_power": (("source", "range_m"), 1 / cuts),
        }
        return Spectrum(grid.angle_deg, grid.range_wl, power, _ALIASES)


def _determinant(null: NullSpectrum, grid: Grid) -> np.ndarray:
    """det(G^H Un Un^H G) `(scene, angle)`, with G the orthonormal angle factor.

    It equals the determinant of the smaller I - Us^H G G^H Us, and G G^H is half the identity plus
    half a phased exchange matrix, so every angle comes from one matrix product.
    """
    signal = null.signal
    if null.coupling_matrix is not None:
        signal = np.linalg.qr(np.linalg.pinv(null.coupling_matrix) @ signal.mT)[0].mT
    scenes, sources, _ = signal.shape
    exchange = null.array.grid_steering(2 * grid.cosine, np.zeros(1)).T
    rows, columns = np.array(list(combinations_with_replacement(range(sources), 2))).T
    block = max(1, _BLOCK_SIZE // (len(rows) * len(grid.cosine)))
    parts = []
    for first in range(0, scenes, block):
        part = signal[first : first + block]
        entries = (-0.5 * part[:, rows].conj() * part[:, columns, ::-1]) @ exchange
        entries[:, rows == columns] += 0.5
        matrix = {(int(rows[k]), int(columns[k])): entries[:, k] for k in range(len(rows))}
        parts.append(np.prod(pivots(matrix, sources), axis=0))
    return np.maximum(np.concatenate(parts), 1e-300)


def _two_stages(null: NullSpectrum, grid: Grid, determinant: np.ndarray, problem: Problem) -> Peaks:
    sources = problem.sources
    rows, angle = local_minima(determinant, grid.stride)
    # Rank also drops midway between each pair of sources, and the whole pattern repeats every
    # 1 / (2 spacing) in cosine. The second stage tells the sources from these false peaks.
    copies = int(np.ceil(4 * line_of(problem.array).mean_spacing_wl - 1e-3))
    candidates = (sources * (sources + 1) // 2 + 1) * copies
    chosen, real = best_of_each(rows, determinant[rows, angle], candidates)
    rows, angle = rows[chosen[real]], angle[chosen[real]]
    ranges = best_range(null, grid, rows, angle, problem.options.exhaustive)
    return best_peaks(null, grid, rows, angle, ranges, sources)
