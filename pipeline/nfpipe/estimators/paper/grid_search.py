"""Searches of a null spectrum on the grid: along range, and over angle and range together.

The paper assumes distinct angles, so a peak is a peak of the ridge: the best range at each angle.
That also merges the double peaks that one source shows along the range ridge.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nfpipe.estimators.located import Spectrum
from nfpipe.estimators.paper.grid import Grid, best_of_each, descend, local_minima, parabola_minimum
from nfpipe.estimators.paper.null_spectrum import NullSpectrum, Points

# Complex numbers in one block of work: small enough to stay in the cache.
_BLOCK_SIZE = 100_000
# Coarse peaks refined beyond the number asked for, in case the ranking changes.
_SPARE_PEAKS = 2


@dataclass(frozen=True)
class Peaks:
    """Grid indices `(scene, source)`. A peak that is not `real` repeats another."""

    angle: np.ndarray
    range: np.ndarray
    real: np.ndarray


def scan(null: NullSpectrum, points: Points) -> np.ndarray:
    """Values `(scene, point)` at points that all scenes share."""
    scenes, vectors, _ = null.signal.shape
    block = max(1, _BLOCK_SIZE // (len(points.steering) * vectors * null.band))
    return np.concatenate(
        [null.at(slice(first, first + block), points) for first in range(0, scenes, block)]
    )


def scan_plane(
    null: NullSpectrum, cosine: np.ndarray, inverse_range: np.ndarray
) -> Iterator[np.ndarray]:
    """Values `(scene, angle, range)`, a few angles at a time to bound the memory."""
    points = min(4096, 4 * _BLOCK_SIZE // null.array.size)
    block = max(1, points // len(inverse_range))
    for first in range(0, len(cosine), block):
        cosines, inverse_ranges = np.broadcast_arrays(
            cosine[first : first + block, None], inverse_range
        )
        values = scan(null, null.points(cosines.ravel(), inverse_ranges.ravel()))
        yield values.reshape(len(values), *cosines.shape)


def plane_spectrum(null: NullSpectrum, grid: Grid) -> Spectrum:
    """The first scene's spectrum at every point of the grid."""
    values = np.concatenate(list(scan_plane(null, grid.cosine, grid.inverse_range)), axis=1)[0]
    return Spectrum(
        grid.angle_deg, grid.range_wl, {"power": (("angle_deg", "range_m"), 1 / values)}
    )


def sample(
    null: NullSpectrum, rows: np.ndarray, cosine: np.ndarray, inverse_range: np.ndarray
) -> np.ndarray:
    """Values `(row, point)` at points of each row's own; the inputs broadcast to that shape."""
    width = max(cosine.shape[1], inverse_range.shape[1])
    block = max(1, _BLOCK_SIZE // (width * null.array.size * null.band))
    if len(rows) <= block:
        return null.at(rows, null.points(cosine, inverse_range))
    cosine, inverse_range = (
        np.broadcast_to(axis, (len(rows), axis.shape[1])) for axis in (cosine, inverse_range)
    )
    parts = (slice(first, first + block) for first in range(0, len(rows), block))
    return np.concatenate(
        [null.at(rows[part], null.points(cosine[part], inverse_range[part])) for part in parts]
    )


def best_range(
    null: NullSpectrum, grid: Grid, rows: np.ndarray, angle: np.ndarray, exhaustive: bool
) -> np.ndarray:
    """The index of the best range at the angle index of each row."""
    cosine = grid.cosine[angle]
    if exhaustive:
        return sample(null, rows, cosine[:, None], grid.inverse_range[None]).argmin(axis=1)
    coarse = grid.coarse_inverse_range
    position, _ = parabola_minimum(sample(null, rows, cosine[:, None], coarse[None]))
    guess = coarse[0] + position * (coarse[1] - coarse[0])
    return nearest_range_minimum(null, grid, rows, cosine, guess, reach=6)[0]


def nearest_range_minimum(
    null: NullSpectrum,
    grid: Grid,
    rows: np.ndarray,
    cosine: np.ndarray,
    inverse_range: np.ndarray,
    reach: int,
) -> tuple[np.ndarray, np.ndarray]:
    def evaluate(searches: np.ndarray, ranges: np.ndarray) -> np.ndarray:
        return sample(null, rows[searches], cosine[searches, None], grid.inverse_range[ranges])

    return descend(evaluate, grid.range_index(inverse_range), len(grid.range_wl), reach)


def find_peaks(null: NullSpectrum, grid: Grid, sources: int, exhaustive: bool) -> Peaks:
    """The `sources` best peaks of each scene's two-dimensional spectrum."""
    rows, angle, ranges = _all_peaks(null, grid) if exhaustive else _some_peaks(null, grid, sources)
    return best_peaks(null, grid, rows, angle, ranges, sources)


def best_peaks(
    null: NullSpectrum,
    grid: Grid,
    rows: np.ndarray,
    angle: np.ndarray,
    ranges: np.ndarray,
    sources: int,
) -> Peaks:
    """Choose among candidates, given as a scene, an angle index and a range index each."""
    share = null.solve(rows, grid.cosine[angle], grid.inverse_range[ranges])[2]
    chosen, real = best_of_each(rows, share, sources)
    return Peaks(angle[chosen], ranges[chosen], real)


def _all_peaks(null: NullSpectrum, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    blocks = [
        (values.min(axis=2), values.argmin(axis=2))
        for values in scan_plane(null, grid.cosine, grid.inverse_range)
    ]
    ridge, ranges = (np.concatenate(part, axis=1) for part in zip(*blocks, strict=True))
    rows, angle = local_minima(ridge, grid.stride)
    return rows, angle, ranges[rows, angle]


def _some_peaks(
    null: NullSpectrum, grid: Grid, sources: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find peaks of a coarse ridge, then follow the best of them on the fine grid."""
    coarse = grid.coarse_inverse_range
    blocks = map(parabola_minimum, scan_plane(null, grid.cosine[:: grid.stride], coarse))
    position, ridge = (np.concatenate(part, axis=1) for part in zip(*blocks, strict=True))
    best_inverse_range = coarse[0] + position * (coarse[1] - coarse[0])
    rows, columns = local_minima(ridge)
    share = null.solve(rows, grid.cosine[columns * grid.stride], best_inverse_range[rows, columns])[
        2
    ]
    chosen, real = best_of_each(rows, share, sources + _SPARE_PEAKS)
    rows, columns = rows[chosen[real]], columns[chosen[real]]

    def ridge_at(searches: np.ndarray, angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scene = np.repeat(rows[searches], angle.shape[1])
        left, offset = np.divmod(angle.ravel(), grid.stride)
        right = np.minimum(left + 1, best_inverse_range.shape[1] - 1)
        guess = (
            best_inverse_range[scene, left]
            + (best_inverse_range[scene, right] - best_inverse_range[scene, left])
            * offset
            / grid.stride
        )
        ranges, values = nearest_range_minimum(
            null, grid, scene, grid.cosine[angle.ravel()], guess, 3
        )
        return ranges.reshape(angle.shape), values.reshape(angle.shape)

    angle, value = descend(
        lambda searches, angles: ridge_at(searches, angles)[1],
        columns * grid.stride,
        len(grid.cosine),
        max(grid.stride, 2),
    )
    ranges = ridge_at(np.arange(len(rows)), angle[:, None])[0][:, 0]
    keep = _distinct(rows, angle, value, grid.stride)
    return rows[keep], angle[keep], ranges[keep]


def _distinct(rows: np.ndarray, angle: np.ndarray, value: np.ndarray, reach: int) -> np.ndarray:
    """Indices of the candidates left after merging those that led to the same peak."""
    order = np.lexsort((angle, rows))
    is_same_peak = (np.diff(rows[order]) == 0) & (np.diff(angle[order]) <= reach)
    rising = np.diff(value[order]) >= 0
    dropped = np.zeros(len(order), bool)
    dropped[1:] |= is_same_peak & rising
    dropped[:-1] |= is_same_peak & ~rising
    return order[~dropped]


def coupled_vectors(null: NullSpectrum, grid: Grid, peaks: Peaks) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients `(scene, source, band - 1)` and coupled vectors `(scene, source, element)`."""
    scenes, sources = peaks.angle.shape
    coefficients, vectors, _ = null.solve(
        np.repeat(np.arange(scenes), sources),
        grid.cosine[peaks.angle.ravel()],
        grid.inverse_range[peaks.range.ravel()],
    )
    return coefficients.reshape(scenes, sources, null.band - 1), vectors.reshape(
        scenes, sources, -1
    )
