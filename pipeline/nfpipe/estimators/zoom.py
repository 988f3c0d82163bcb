"""A coarse-to-fine scan, for an array or a region that is too large for the table of `scan.py`.

1. Cut the array into subarrays of about 16 elements, and the region into cells that they can just
   resolve. Take the power of `subarrays.py` in every cell, one piece of the region at a time.
2. Keep the best cells, join the subarrays in pairs, and split the cells to match.
3. Repeat until one subarray is left, and then split the cells once more.

On a filled array of M elements, step 1 has a few hundred cells whatever M is, and there are
log2(M / 16) rounds. So the work grows as M log M. A few elements around a room are one subarray
from the start. Step 1 then has millions of cells, and takes nearly all the time.

The counts below are empirical, from random scenes on lines, panels and rooms.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.estimators.progress import report_scan
from nfpipe.estimators.subarrays import Beams, Subarrays, beamwidths_from_first
from nfpipe.limits import MAX_SCANNED_VALUES
from nfpipe.model.geometry.base import Geometry
from nfpipe.model.geometry.cells import Cells
from nfpipe.model.geometry.tiling import EMPTY_REGION, FLANK_BEAMS
from nfpipe.model.manifolds.base import Manifold

# From a cell's middle to a face, in beamwidths. The first loses 1 dB of a peak at a face. The
# second is for the last round, where peaks of nearly equal height must be ranked.
_HALF_CELL_BEAMS, _LAST_HALF_CELL_BEAMS = 0.27, 0.12
# This share of the first cells is kept. A sparse array has more first cells, and more grating lobes
# among them that only later rounds can tell from the source.
_KEPT_SHARE, _LEAST_KEPT = 0.04, 16
# The kept cells times the elements, which bounds the time of each later round.
_MOST_KEPT_VALUES = 150_000
# In the last round, peaks are picked among this many times as many cells.
_PARTS_RANKED = 8
# A block of the region is filled evenly with cells, up to this many along an axis. A small region
# has smaller blocks, which follow its shape better.
_BLOCK_SIDE, _SMALL_BLOCK_SIDE, _FEW_BLOCKS = 12, 3, 3000
_PIECE_CELLS = 200_000
# Steering values that are computed at once, which stay in the processor's cache.
_CHUNK_VALUES = 65_000
#: The first round's steering values are kept, if there are no more than this.
MAX_KEPT_VALUES = 12_000_000


class RegionCells:
    """The cells of a geometry's search region."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry, self.chart = geometry, geometry.chart()
        self.subarrays = Subarrays.of(geometry.element_points_wl)
        self._samples = {count: self.subarrays.sample(count) for count in self.subarrays.counts}

    def parts(self, cells: Cells, count: int, half_cell_beams: float) -> np.ndarray:
        """Into how many parts `(cell, axis)` each cell must be cut for `count` subarrays."""
        parts = []
        for first in range(0, len(cells), _FEW_BLOCKS):
            faces = cells.take(slice(first, first + _FEW_BLOCKS)).middles_and_faces()
            points_wl = self.geometry.points_wl(self.chart.to_coordinates(faces))
            beams = beamwidths_from_first(points_wl, self._samples[count])
            parts.append(beams.reshape(len(beams), 2, -1).max(axis=1) / half_cell_beams)
        return np.maximum(np.ceil(np.concatenate(parts)), 1).astype(int)

    def overlapping(self, cells: Cells) -> Cells:
        """Those that may reach into the region."""
        coordinates = self.chart.to_coordinates(cells.middles_and_faces())
        middles = coordinates[:, 0]
        if self.geometry.contains(middles).all():
            return cells
        reach = np.linalg.norm(coordinates[:, 1:] - middles[:, None], axis=-1)
        reach = np.linalg.norm(reach.reshape(len(cells), 2, -1).max(axis=1), axis=1)
        miss = np.linalg.norm(self.geometry.clip(middles) - middles, axis=-1)
        return cells.take(miss <= reach + 1e-9)

    def _halved(self, blocks: Cells, side: int, most: float) -> tuple[Cells, np.ndarray]:
        """Blocks of up to `side` cells a side, with their parts. It stops at `most` blocks."""
        while True:
            if not len(blocks := self.overlapping(blocks)):
                raise NfpipeError(EMPTY_REGION)
            parts = self.parts(blocks, self.subarrays.counts[0], _HALF_CELL_BEAMS)
            if parts.max() <= side or len(blocks) > most:
                return blocks, parts
            blocks = blocks.split(1 + (parts > side))

    @cached_property
    def _rough_blocks(self) -> tuple[Cells, np.ndarray]:
        return self._halved(self.chart.cells, _SMALL_BLOCK_SIDE, _FEW_BLOCKS)

    @cached_property
    def cell_count(self) -> float:
        """About how many cells the first round has. This is quick to find, however many."""
        return float(self._rough_blocks[1].prod(axis=1, dtype=float).sum())

    @cached_property
    def pieces(self) -> list[tuple[Cells, np.ndarray]]:
        """Blocks with their parts, in groups of about `_PIECE_CELLS` cells."""
        blocks, parts = self._halved(self._rough_blocks[0], _BLOCK_SIDE, np.inf)
        piece = parts.prod(axis=1).cumsum() // _PIECE_CELLS
        groups = np.split(np.arange(len(blocks)), 1 + np.flatnonzero(np.diff(piece)))
        return [(blocks.take(rows), parts[rows]) for rows in groups]


@lru_cache(maxsize=4)
def region_of(geometry: Geometry) -> RegionCells:
    return RegionCells(geometry)


def is_within_scan_limit(geometry: Geometry) -> bool:
    return region_of(geometry).cell_count * geometry.size <= MAX_SCANNED_VALUES


class ZoomScan:
    """Of one manifold at each of several frequencies, whose powers are added."""

    def __init__(self, middle: Manifold, manifolds: list[Manifold], ratios: list[float]) -> None:
        """Places are those of `middle`. The others are at `ratios` times its frequency."""
        self.middle, self.manifolds, self.ratios = middle, manifolds, ratios
        self.region = region_of(middle.geometry)
        cells, size = self.region.cell_count, middle.geometry.size
        #: Steering values in the first round.
        self.size = cells * size * len(manifolds)
        if self.size > MAX_SCANNED_VALUES:
            at_each = f" at each of {len(manifolds)} frequencies" * (len(manifolds) > 1)
            raise NfpipeError(
                f"the search region needs a scan of about {cells:.2g} places for {size} elements"
                f"{at_each}, which is {self.size / MAX_SCANNED_VALUES:,.1f} times the limit. The "
                f"array is {middle.geometry.aperture_wl:.4g} wavelengths across. If that is right, "
                "narrow the region with --range or under [search]. If not, check the units of "
                "positions and frequency."
            )
        self._kept = int(max(min(_KEPT_SHARE * cells, _MOST_KEPT_VALUES / size), _LEAST_KEPT))

    def peaks(self, vectors: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Places `(scene, count, place)` of the highest peaks, and their power `(scene, count)`.

        `vectors` are `(scene, frequency, vector, element)`. Where fewer peaks are left in the last
        round, the highest is repeated with no power.
        """
        scale = np.abs(vectors).max(axis=(1, 2, 3), keepdims=True) + 1e-300
        data = self.region.subarrays.in_slots(vectors / scale)
        found = [
            self._separate_peaks(self._zoom(cells, own), own, count)
            for cells, own in zip(self._first_round(data), data, strict=True)
        ]
        return np.array([places for places, _ in found]), np.array([power for _, power in found])

    def _first_round(self, data: np.ndarray) -> list[Cells]:
        """The best cells of the whole region, for each scene."""
        if self.size <= MAX_KEPT_VALUES:
            cells, beams = self._table
            return [cells.take(_highest(power, self._kept)) for power in _power(beams, data)]
        pieces, count = self.region.pieces, self.region.subarrays.counts[0]
        best = [(pieces[0][0].take(slice(0)), np.zeros(0))] * len(data)
        for done, (blocks, parts) in enumerate(pieces):
            report_scan(done, len(pieces))
            cells = blocks.split(parts)
            for scene, power in enumerate(_power(self._beams(cells, count), data)):
                new = _highest(power, self._kept)
                joined = Cells.joined([best[scene][0], cells.take(new)])
                heights = np.concatenate([best[scene][1], power[new]])
                kept = _highest(heights, self._kept)
                best[scene] = joined.take(kept), heights[kept]
        report_scan(len(pieces), len(pieces))
        return [cells for cells, _ in best]

    @cached_property
    def _table(self) -> tuple[Cells, list[tuple[int, list[Beams]]]]:
        cells = Cells.joined([blocks.split(parts) for blocks, parts in self.region.pieces])
        return cells, list(self._beams(cells, self.region.subarrays.counts[0]))

    def _zoom(self, cells: Cells, data: np.ndarray) -> Cells:
        """The cells of the last round, from the best of the first."""
        for count in self.region.subarrays.counts[1:]:
            cells = self._split(cells, count, _HALF_CELL_BEAMS)
            power = _power(self._beams(cells, count), data[None])[0]
            cells = cells.take(_highest(power, self._kept))
        return self._split(cells, 1, _LAST_HALF_CELL_BEAMS)

    def _split(self, cells: Cells, count: int, half_cell_beams: float) -> Cells:
        if len(inside := self.region.overlapping(cells)):
            cells = inside
        parts = self.region.parts(cells, count, half_cell_beams)
        return cells.split(parts)

    def _separate_peaks(
        self, cells: Cells, data: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        geometry = self.middle.geometry
        coordinates = geometry.clip(self.region.chart.to_coordinates(cells.middles))
        power = _power(self._beams_at(coordinates, 1), data[None])[0]
        rows = _highest(power, _PARTS_RANKED * self._kept)
        coordinates, power = coordinates[rows], power[rows]
        places, heights = np.empty((count, self.middle.place_count)), np.zeros(count)
        for rank in range(count):
            if power[best := power.argmax()] < 0:
                places[rank] = places[0]
                continue
            places[rank], heights[rank] = self._best_place(coordinates[best], data), power[best]
            if rank < count - 1:
                power[geometry.beamwidths_apart(coordinates, coordinates[best]) < FLANK_BEAMS] = -1
        return places, heights

    def _best_place(self, coordinates: np.ndarray, data: np.ndarray) -> np.ndarray:
        """A manifold may have several places at the same coordinates, as azimuths about a line."""
        places = self.middle.scan_places(coordinates[None])
        if len(places) == 1:
            return places[0]
        _, beams = next(self._beams_at(coordinates[None], 1))
        return places[np.argmax(sum(map(Beams.power, beams, data)))]

    def _beams(self, cells: Cells, count: int) -> Iterator[tuple[int, list[Beams]]]:
        return self._beams_at(self.region.chart.to_coordinates(cells.middles), count)

    def _beams_at(self, coordinates: np.ndarray, count: int) -> Iterator[tuple[int, list[Beams]]]:
        """In chunks: how many of `(point, coordinate)` it has, and each frequency's beams."""
        geometry, subarrays = self.middle.geometry, self.region.subarrays
        chunk = max(_CHUNK_VALUES // geometry.size, 32)
        for first in range(0, len(coordinates), chunk):
            part = coordinates[first : first + chunk]
            if self.middle.scans_spherical_wave:
                points_wl = geometry.points_wl(part)
                beams = [subarrays.spherical_beams(points_wl, count, each) for each in self.ratios]
            else:
                beams = []
                for manifold, ratio in zip(self.manifolds, self.ratios, strict=True):
                    places = manifold.scan_places(part * geometry.scaling(ratio))
                    beams.append(subarrays.beams(manifold.scan_vectors(places), count))
            yield len(part), beams


def _power(chunks: Iterable[tuple[int, list[Beams]]], data: np.ndarray) -> np.ndarray:
    """`(scene, point)` of `(scene, frequency, vector, slot)`, at each point's best place.

    Scenes are taken one by one, so that rounding cannot depend on the batch.
    """
    parts = [
        [np.reshape(sum(map(Beams.power, beams, own)), (-1, points)).max(axis=0) for own in data]
        for points, beams in chunks
    ]
    return np.concatenate(parts, axis=1)


def _highest(values: np.ndarray, count: int) -> np.ndarray:
    """The indices of the `count` highest, in no order."""
    if len(values) <= count:
        return np.arange(len(values))
    return np.argpartition(values, -count)[-count:]
