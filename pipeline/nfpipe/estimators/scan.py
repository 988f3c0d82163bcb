"""A coarse scan of a manifold over the search region. Fits start at its peaks.

The power at a point is that of a conventional beamformer, |a^H Y|^2 summed over the columns of Y,
with a of unit length. Where Y is the orthonormal signal subspace, its peaks are those of MUSIC.
Coupling is left out of a, unless it is known and strong. With patterns, a has a slight weight by
gain.

The vectors a are kept in a table. Where that would be too large, `zoom.py` scans without one.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nfpipe.estimators.zoom import MAX_KEPT_VALUES, ZoomScan, region_of
from nfpipe.limits import LARGE_ARRAY_ELEMENTS
from nfpipe.model.array import ArrayModel
from nfpipe.model.geometry.base import Geometry, ScanPoints, ScanTooLargeError
from nfpipe.model.geometry.tiling import too_many_places
from nfpipe.model.linear_algebra import project_out, squared_norm
from nfpipe.model.manifolds.base import Manifold

# Values in one table. A larger scan makes do with a sample of the elements.
_MAX_TABLE_SIZE = 40_000_000
_LEAST_ELEMENTS = 64
# The prior counts this faintly: only enough to settle a tie for the place that is received best.
_PRIOR_IN_SCAN = 0.01
# Next to a source that is already placed, almost nothing of a steering vector is new. Dividing by
# less than this share would only magnify the scan's own coarseness.
_LEAST_NEW_SHARE = 0.02
_BLOCK_SIZE, _SAMPLE_STRIDE = 1_000_000, 7
_CACHED_BYTES, _CACHED_SCANS, _CACHED_ZOOM_SCANS = 350e6, 64, 2
# A filled array has fewer first cells than this, even in a region that reaches its elements.
_FEW_CELLS = 30_000
# Beyond this aperture the cells of `zoom.py` are counted first, which is far quicker than tiling.
# This many are twice what the coarsest tiling could hold.
_WIDE_APERTURE_WL, _SURELY_TOO_MANY_CELLS = 20, 3e6
# Patterns and calibrations cost far more to evaluate than a spherical wave, so a table of them pays
# up to this many elements.
_MAX_TABLED_ELEMENTS = 256
# A large array is searched from here out, so that a source at one aperture is well inside.
_NEAREST_APERTURES = 0.75


@dataclass(frozen=True)
class Scan:
    points: ScanPoints
    places: np.ndarray  # (point, place)
    #: `(element, vector * point)`: what each place can give, conjugated, of about unit length or
    #: less.
    table: np.ndarray
    #: The elements that the table has.
    elements: np.ndarray | slice

    @classmethod
    def build(cls, manifold: Manifold, points: ScanPoints, scaling: np.ndarray | float) -> "Scan":
        """`scaling` takes the points' coordinates to the manifold's frequency."""
        places, size = manifold.scan_places(points.coordinates * scaling), manifold.geometry.size
        vectors = manifold.scan_vectors(places[:1]).shape[1]
        kept = min(size, max(_LEAST_ELEMENTS, _MAX_TABLE_SIZE // (len(places) * vectors)))
        elements = (
            slice(None) if kept == size else np.random.default_rng(0).permutation(size)[:kept]
        )
        table = np.empty((kept, vectors, len(places)), np.complex64)
        block = max(1, _BLOCK_SIZE // (4 * size))
        for first in range(0, len(places), block):
            part = manifold.scan_vectors(places[first : first + block])[..., elements]
            length = np.sqrt(squared_norm(part).max(axis=1)) + 1e-300
            weight = length ** (_PRIOR_IN_SCAN * manifold.gain_exponent)
            weight *= manifold.scan_tie_breaks(places[first : first + block])
            table[..., first : first + block] = part.conj().T * (weight / length)
        # The longest of a sample of the vectors gets unit length. They differ very little.
        table /= np.sqrt((np.abs(table[:, -1, ::_SAMPLE_STRIDE]) ** 2).sum(axis=0).max())
        return cls(points, places, table.reshape(kept, -1), elements)

    def power(self, vectors: np.ndarray) -> np.ndarray:
        """Power `(scene, point)` of `(scene, vector, element)` that each point explains."""
        vectors = vectors[..., self.elements]
        scenes, count, elements = vectors.shape
        total = np.empty((scenes, len(self.places)), np.float32)
        block = max(4, _BLOCK_SIZE // (count * self.table.shape[1]))
        for first in range(0, scenes, block):
            part = vectors[first : first + block].astype(np.complex64)
            beams = (part.reshape(-1, elements) @ self.table).reshape(len(part), -1, total.shape[1])
            total[first : first + block] = (beams.real**2 + beams.imag**2).sum(axis=1)
        return total

    def added_power(self, targets: np.ndarray, placed: np.ndarray) -> np.ndarray:
        """Power `(scene, point)` of `targets` that one more source would explain at each point.

        `placed (scene, source, element)` are the steering vectors of the sources found so far.
        """
        targets, placed = targets[..., self.elements], placed[..., self.elements]
        whole = Scan(self.points, self.places, self.table, slice(None))
        covered = whole.power(np.linalg.qr(placed.mT)[0].mT)
        return whole.power(project_out(targets, placed)) / np.maximum(1 - covered, _LEAST_NEW_SHARE)

    def peaks(self, power: np.ndarray, count: int) -> np.ndarray:
        """Places `(scene, count, place)` of the highest peaks."""
        return self.places[self.points.peaks(power, count)]


@lru_cache(maxsize=4)
def _points_or_refusal(geometry: Geometry) -> ScanPoints | str:
    """A refusal is cached too, since it can take seconds to reach."""
    is_wide = geometry.resolves_xyz and geometry.aperture_wl > _WIDE_APERTURE_WL
    if is_wide and (cells := region_of(geometry).cell_count) > _SURELY_TOO_MANY_CELLS:
        return too_many_places(cells)
    try:
        return geometry.scan_points()
    except ScanTooLargeError as error:
        return str(error)


def scan_points_of(geometry: Geometry) -> ScanPoints:
    """Cached. Raises `ScanTooLargeError`."""
    if isinstance(points := _points_or_refusal(geometry), str):
        raise ScanTooLargeError(points)
    return points


def has_table(manifold: Manifold) -> bool:
    """Whether `scan_of` suits this manifold. Otherwise `zoom_scan_of` does."""
    most = LARGE_ARRAY_ELEMENTS if manifold.scans_spherical_wave else _MAX_TABLED_ELEMENTS
    geometry = manifold.geometry
    return geometry.size <= most and not isinstance(_points_or_refusal(geometry), str)


def is_quick_to_scan(manifold: Manifold) -> bool:
    """Whether a scan takes so little time that it is worth trying on the chance that it helps."""
    geometry = manifold.geometry
    return has_table(manifold) or (
        region_of(geometry).cell_count <= max(_FEW_CELLS, MAX_KEPT_VALUES / geometry.size)
    )


def starts_at_one_aperture(array: ArrayModel, manifold: Callable[[], Manifold]) -> bool:
    """Whether the search is first over `from_one_aperture`, and not over the Fresnel region."""
    is_large = array.geometry.size > LARGE_ARRAY_ELEMENTS
    return is_large and array.is_range_open and not has_table(manifold())


def from_one_aperture(geometry: Geometry) -> Geometry:
    """A large array's Fresnel region starts many apertures out, beyond most of its sources."""
    least_wl, most_wl = geometry.range_wl
    return geometry.between(min(least_wl, _NEAREST_APERTURES * geometry.aperture_wl), most_wl)


_zoom_cache: OrderedDict[Hashable, ZoomScan] = OrderedDict()


def zoom_scan_of(middle: Manifold, manifolds: list[Manifold], ratios: list[float]) -> ZoomScan:
    """Cached. The arguments are those of `ZoomScan`."""
    key = middle.scan_key, *(each.scan_key for each in manifolds)
    if key not in _zoom_cache:
        _zoom_cache[key] = ZoomScan(middle, manifolds, ratios)
        if len(_zoom_cache) > _CACHED_ZOOM_SCANS:
            _zoom_cache.popitem(last=False)
    return _zoom_cache[key]


_cache: OrderedDict[Hashable, Scan] = OrderedDict()


def scan_of(manifold: Manifold, like: Manifold | None = None, ratio: float = 1.0) -> Scan:
    """Cached. With `like`, at the places of its scan, for a manifold at `ratio` its frequency."""
    key = manifold.scan_key, like and like.scan_key
    if scan := _cache.get(key):
        return scan
    points = scan_of(like).points if like else scan_points_of(manifold.geometry)
    scan = _cache[key] = Scan.build(manifold, points, manifold.geometry.scaling(ratio))
    while len(_cache) > 1 and (
        len(_cache) > _CACHED_SCANS
        or sum(each.table.nbytes for each in _cache.values()) > _CACHED_BYTES
    ):
        _cache.popitem(last=False)
    return scan
