"""Scan points for any array and any region: cells are halved until the array cannot resolve one.

That gives few points far away or along a narrow side of the array, and many among its elements.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.model.geometry.base import ScanPoints, ScanTooLargeError
from nfpipe.model.geometry.volume import RANGE, Volume

ToPoints = Callable[[np.ndarray], np.ndarray]
#: The RMS change of path across the elements over one beamwidth: 1 / sqrt(12) on a uniform line.
BEAM_PATH_WL = 0.29
# From a cell's middle to a face, in beamwidths. The first loses 0.7 dB of a peak at a face. The
# next is tried if there are too many cells.
_HALF_CELL_BEAMS = (0.22, 0.3, 0.42)
_MAX_CELLS = 400_000
#: Points within this many beamwidths of a peak are on its main lobe, which is 10 dB down there.
FLANK_BEAMS = 0.75
_SUBSET_ELEMENTS, _FEATURES = 24, 8
_BLOCK_CELLS = 4096
_NEAREST_WL = 0.2
EMPTY_REGION = (
    "the search region is empty: its range, its x, y and z, and the side that the array faces have "
    "no point in common. Check [search] and facing."
)


@dataclass(frozen=True)
class SpaceScan(ScanPoints):
    coordinates: np.ndarray
    #: `(feature, point)`, placed so that the distance between two points is in beamwidths.
    features: np.ndarray

    def peaks(self, power: np.ndarray, count: int) -> np.ndarray:
        remaining, found = power.copy(), np.empty((len(power), count), int)
        lengths = (self.features**2).sum(axis=0)
        for rank in range(count):
            best = found[:, rank] = remaining.argmax(axis=1)
            if rank < count - 1:
                overlap = (self.features.T[best, None] @ self.features)[:, 0]
                remaining[lengths - 2 * overlap < FLANK_BEAMS**2 - lengths[best, None]] = -1
        return found


def element_subset(elements_wl: np.ndarray) -> np.ndarray:
    """A fair sample of `(element, 3)`, which is enough to measure beamwidths with."""
    return elements_wl[np.random.default_rng(0).permutation(len(elements_wl))[:_SUBSET_ELEMENTS]]


def path_differences(points_wl: np.ndarray, elements_wl: np.ndarray) -> np.ndarray:
    """Path lengths `(..., element)` less their mean, scaled to give distances in beamwidths."""
    squared = np.vecdot(points_wl, points_wl)[..., None] + np.vecdot(elements_wl, elements_wl)
    paths = np.sqrt(np.abs(squared - 2 * points_wl @ elements_wl.T))
    paths -= paths.mean(axis=-1, keepdims=True)
    return paths / (BEAM_PATH_WL * np.sqrt(len(elements_wl)))


def tile(elements_wl: np.ndarray, volume: Volume) -> SpaceScan:
    sample = element_subset(elements_wl)
    for half_cell_beams in _HALF_CELL_BEAMS:
        points = _subdivide(*_first_cells(elements_wl, volume), sample, volume, half_cell_beams)
        if points is None:
            continue
        if len(points) == 0:
            raise NfpipeError(EMPTY_REGION)
        paths = path_differences(points, sample)
        paths -= paths.mean(axis=0)
        strongest = np.linalg.eigh(paths.T @ paths)[1][:, -_FEATURES:]
        return SpaceScan(points, np.ascontiguousarray((paths @ strongest).T, np.float32))
    raise ScanTooLargeError(too_many_places())


def too_many_places(count: float | None = None) -> str:
    needed = f"about {count:.2g}" if count else "more"
    return (
        f"it scans at most {_MAX_CELLS:,} places, and the search region needs {needed}. Narrow it "
        "under [search], for instance by fixing z, or use method 'ml'."
    )


def polar_frame(elements_wl: np.ndarray, volume: Volume) -> np.ndarray:
    """Three unit rows: a pole along the array's longest side, as a line's is, across, and up."""
    spread = elements_wl - elements_wl.mean(axis=0)
    flattened = spread - np.outer(spread @ volume.up, volume.up)
    pole = np.linalg.eigh(flattened.T @ flattened)[1][:, -1]
    return np.array([pole, np.cross(volume.up, pole), volume.up])


def _first_cells(
    elements_wl: np.ndarray, volume: Volume
) -> tuple[ToPoints, np.ndarray, np.ndarray]:
    """The map from a cell's three coordinates to points, and the first middles and half-sizes."""
    least_wl, most_wl = volume.least[RANGE], volume.most[RANGE]
    if volume.is_boxed or volume.is_fixed[:3].any():
        lower, upper = np.maximum(volume.lower[:3], -most_wl), np.minimum(volume.upper[:3], most_wl)
        return np.asarray, *_cells(lower, upper, np.where(upper > lower, 4, 1))

    frame = polar_frame(elements_wl, volume)

    def polar(cells: np.ndarray) -> np.ndarray:
        cone, azimuth, log_range = np.moveaxis(cells, -1, 0)
        ray = [np.cos(cone), np.sin(cone) * np.cos(azimuth), np.sin(cone) * np.sin(azimuth)]
        return (np.stack(ray, axis=-1) * np.exp(log_range)[..., None]) @ frame

    halves = 1 if volume.is_one_sided else 2
    lower = np.array([0, 0, np.log(min(max(least_wl, _NEAREST_WL), most_wl))])
    upper = np.array([np.pi, halves * np.pi, np.log(most_wl)])
    return polar, *_cells(lower, upper, np.array([6, 4 * halves, 1 + (most_wl > least_wl)]))


def _cells(
    lower: np.ndarray, upper: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    half = (upper - lower) / counts / 2
    middles = lower + half * (2 * np.indices(tuple(counts)).reshape(3, -1).T + 1)
    return middles, np.tile(half, (len(middles), 1))


def _subdivide(
    to_points: ToPoints,
    middles: np.ndarray,
    halves: np.ndarray,
    elements_wl: np.ndarray,
    volume: Volume,
    half_cell_beams: float,
) -> np.ndarray | None:
    """Points `(point, 3)`, or None if there would be too many."""
    finished: list[np.ndarray] = []
    while len(middles):
        if len(middles) + sum(map(len, finished)) > _MAX_CELLS:
            return None
        parts = [
            _measure(
                to_points,
                middles[k : k + _BLOCK_CELLS],
                halves[k : k + _BLOCK_CELLS],
                elements_wl,
                volume,
            )
            for k in range(0, len(middles), _BLOCK_CELLS)
        ]
        points, beams, overlaps = map(np.concatenate, zip(*parts, strict=True))
        split = beams > half_cell_beams
        is_done = ~split.any(axis=1)
        finished.append(points[is_done & overlaps & volume.contains(points)])
        middles, halves, split = (each[~is_done & overlaps] for each in (middles, halves, split))
        for axis in range(3):
            rows = split[:, axis]
            halves[rows, axis] /= 2
            shift = halves[rows] * (np.arange(3) == axis)
            twins = middles[rows] + shift
            middles[rows] -= shift
            middles = np.concatenate([middles, twins])
            halves, split = (np.concatenate([each, each[rows]]) for each in (halves, split))
    return np.concatenate(finished)


def _measure(
    to_points: ToPoints,
    middles: np.ndarray,
    halves: np.ndarray,
    elements_wl: np.ndarray,
    volume: Volume,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's point in the region, its half-size in beams by axis, and whether it is inside."""
    centres = to_points(middles)
    faces = to_points(middles[:, None] + halves[:, None] * np.concatenate([np.eye(3), -np.eye(3)]))
    change = path_differences(faces, elements_wl) - path_differences(centres, elements_wl)[:, None]
    beams = np.sqrt(np.vecdot(change, change)).reshape(-1, 2, 3).max(axis=1)
    reach_wl = np.linalg.norm(faces - centres[:, None], axis=-1).reshape(-1, 2, 3).max(axis=1)
    points = volume.clip(centres)
    miss_wl = np.linalg.norm(points - centres, axis=-1)
    return points, beams, miss_wl <= np.linalg.norm(reach_wl, axis=1) + 1e-9
