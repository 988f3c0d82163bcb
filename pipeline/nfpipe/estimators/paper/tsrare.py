"""Two-stage rank reduction, adapted from the paper's account of Xie et al. (2016).

On a symmetric array the Fresnel steering vector factors into a matrix that depends on angle alone
and a vector that holds the range. The matrix's projection on the noise subspace loses rank at each
source's angle. One range search then follows for each angle.
"""

from itertools import combinations_with_replacement

import numpy as np

from nfpipe.errors import InapplicableError
from nfpipe.estimators.paper import music2d
from nfpipe.estimators.paper.answer import describe
from nfpipe.estimators.paper.grid import Grid, best_of_each, parabola_minimum, search_grid, valleys
from nfpipe.estimators.paper.grid_search import Peaks, best_range, sample, strongest
from nfpipe.estimators.paper.null_spectrum import NullSpectrum, pivots
from nfpipe.estimators.subspace import Scenes
from nfpipe.estimators.types import Located, Setup, Spectrum

_BLOCK_SIZE = 200_000
# Of the median. Noise-free data from broadside make the determinant zero, and that one spike would
# flatten every other peak of the spectrum.
_DRAWN_FLOOR = 1e-3


def max_sources(setup: Setup) -> int:
    if not setup.line.is_symmetric:
        raise InapplicableError(
            "it needs an array that is symmetric about its centre. Use method 'ml' or 'music2d'."
        )
    return setup.line.size // 2


def locate(scenes: Scenes, sources: int, setup: Setup) -> Located:
    grid, null = search_grid(setup), music2d.null_spectrum(scenes, sources, setup)
    determinant = _determinant(null, grid)
    peaks = _two_stages(null, grid, determinant, sources, setup)
    name = music2d.assumed_coupling(scenes, setup)[0]
    if not setup.refine:
        return describe(scenes, setup, null, peaks, name)
    # The angle stays the first stage's own: the lowest point of a parabola through its valley.
    window = np.clip(peaks.angle, 1, len(grid.cosine) - 2)[..., None] + np.arange(-1, 2)
    offset = parabola_minimum(determinant[np.arange(len(window))[:, None, None], window])[0]
    angle_deg = grid.angle_deg[window[..., 0]] + offset * grid.angle_deg[1]
    return describe(scenes, setup, null, peaks, name, np.cos(np.radians(angle_deg)))


def spectrum(scenes: Scenes, sources: int, setup: Setup) -> Spectrum:
    grid, null = search_grid(setup), music2d.null_spectrum(scenes, sources, setup)
    determinant = _determinant(null, grid)
    angle = np.sort(_two_stages(null, grid, determinant, sources, setup).angle[0])
    cuts = sample(null, np.zeros(sources, int), grid.cosine[angle, None], grid.inverse_range[None])
    power = {
        "angle_power": (
            ("angle_deg",),
            1 / (determinant[0] + _DRAWN_FLOOR * np.median(determinant)),
        ),
        "range_power": (("source", "range_m"), 1 / cuts),
    }
    return Spectrum(grid.angle_deg, grid.range_wl, power)


def _determinant(null: NullSpectrum, grid: Grid) -> np.ndarray:
    """det(G' Un Un' G) `(scene, angle)`, with G the orthonormal angle factor.

    It equals the determinant of the smaller I - Us' G G' Us, and G G' is half the identity plus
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


def _two_stages(
    null: NullSpectrum, grid: Grid, determinant: np.ndarray, sources: int, setup: Setup
) -> Peaks:
    rows, angle = valleys(determinant, grid.stride)
    # Rank also drops midway between each pair of sources, and the whole pattern repeats every
    # 1 / (2 spacing) in cosine. The second stage tells the sources from these ghosts.
    copies = int(np.ceil(4 * setup.line.mean_spacing_wl - 1e-3))
    candidates = (sources * (sources + 1) // 2 + 1) * copies
    chosen, real = best_of_each(rows, determinant[rows, angle], candidates)
    rows, angle = rows[chosen[real]], angle[chosen[real]]
    ranges = best_range(null, grid, rows, angle, setup.exhaustive)
    return strongest(null, grid, rows, angle, ranges, sources)
