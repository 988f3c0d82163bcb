"""An array's response as a calibration describes it, and the manifold that the fit sees of it.

Points are `(..., 3)` in wavelengths, in the array's own frame: from its centre, along the user's
axes. A line's frame has x along the line and y away from it, so its sources lie at z = 0.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from nfpipe.model.geometry.base import Geometry, single_precision_wave
from nfpipe.model.geometry.line import COSINE, INVERSE_RANGE, Line
from nfpipe.model.manifolds.base import Manifold
from nfpipe.model.placement import Placement, unit
from nfpipe.model.products import row_products

# Keep the wave finite on an element, and its slope at endfire.
_NEAREST_WL, _LEAST_SINE = 0.05, 1e-6


def own_elements_m(placement: Placement) -> np.ndarray:
    """`(element, 3)` in the array's own frame."""
    if placement.offsets_m is None:
        return placement.points_m - placement.centre_m
    return np.outer(placement.offsets_m, [1.0, 0.0, 0.0])


def beside_line(points: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """From the user's axes to the own frame of a line along `axis`."""
    along = np.vecdot(points, axis)
    away = np.linalg.norm(points - along[..., None] * axis, axis=-1)
    return np.stack([along, away, 0 * away], axis=-1)


def own_points(
    geometry: Geometry, coordinates: np.ndarray, line_axis: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Points `(..., 3)`, and their derivatives `(..., coordinate, 3)`."""
    if isinstance(geometry, Line):
        cosine, range_wl = coordinates[..., COSINE], 1 / coordinates[..., INVERSE_RANGE, None]
        sine = np.sqrt(np.maximum(1 - cosine**2, _LEAST_SINE**2))
        points = np.stack([cosine, sine, 0 * sine], axis=-1) * range_wl
        turn = np.stack([np.ones_like(sine), -cosine / sine, 0 * sine], axis=-1) * range_wl
        return points, np.stack([turn, -points * range_wl], axis=-2)
    if line_axis is None:
        return coordinates, np.broadcast_to(np.eye(3), (*coordinates.shape, 3))
    points = beside_line(coordinates, line_axis)
    away = unit(coordinates - points[..., :1] * line_axis)
    return points, np.stack([np.broadcast_to(line_axis, away.shape), away, 0 * away], axis=-1)


def core_of(elements_wl: np.ndarray) -> float:
    """A quarter of the longest side of the listed `(element, 3)`."""
    return float(np.ptp(elements_wl, axis=0).max()) / 4


def soft_range_wl(points: np.ndarray, core_wl: float) -> np.ndarray:
    """`(..., 1)`: the range, but never under `core_wl`, since a source may be at the centre."""
    return np.sqrt(np.vecdot(points, points) + core_wl**2)[..., None]


def chart(points: np.ndarray, core_wl: float) -> np.ndarray:
    """`(..., 4)`: direction and nearness, over which a response varies about evenly."""
    lifted = np.full((*points.shape[:-1], 4), core_wl)
    lifted[..., :3] = points
    return lifted / soft_range_wl(points, core_wl)


@dataclass(frozen=True)
class Correction:
    """A smooth function of position for each element: a sum of bumps about the anchors."""

    anchors: np.ndarray  # (anchor, 3)
    #: The bumps' width along each of the four axes of `chart`.
    widths: np.ndarray
    weights: np.ndarray  # (anchor, element)

    def bumps(self, points: np.ndarray, core_wl: float) -> np.ndarray:
        """`(..., anchor)`."""
        here, there = (chart(each, core_wl) / self.widths for each in (points, self.anchors))
        squared = np.vecdot(here, here)[..., None] + np.vecdot(there, there)
        return np.exp((here[..., None, :] @ there.T)[..., 0, :] - squared / 2)

    def values(self, bumps: np.ndarray) -> np.ndarray:
        """`(..., row, element)` from `(..., row, anchor)`. A real product has half the cost."""
        return (bumps @ np.ascontiguousarray(self.weights).view(float)).view(complex)

    def jet(self, points: np.ndarray, core_wl: float) -> np.ndarray:
        """The values and then their derivatives, `(..., 1 + 3, element)`."""
        here, bumps = chart(points, core_wl), self.bumps(points, core_wl)[..., None, :]
        pull = (chart(self.anchors, core_wl) - here[..., None, :]) / self.widths**2
        of_chart = np.eye(3, 4) - here[..., :3, None] * here[..., None, :]
        slopes = bumps * (of_chart @ pull.mT) / soft_range_wl(points, core_wl)[..., None]
        return self.values(np.concatenate([bumps, slopes], axis=-2))


@dataclass(frozen=True, eq=False)
class LearntResponse:
    """(G + diag(s(p))) a(p), where a is the spherical wave at the elements' learnt positions."""

    elements_wl: np.ndarray  # (element, 3)
    #: G: `(element, element)`, or `(element,)` for its diagonal alone.
    mixing: np.ndarray
    #: See `core_of` and `soft_range_wl`.
    core_wl: float
    correction: Correction | None = None

    @property
    def matrix(self) -> np.ndarray:
        return np.diag(self.mixing) if self.mixing.ndim == 1 else self.mixing

    def distances_wl(self, points: np.ndarray) -> np.ndarray:
        """`(..., element)`."""
        offsets = np.vecdot(self.elements_wl, self.elements_wl - 2 * points[..., None, :])
        return np.sqrt(np.maximum(np.vecdot(points, points)[..., None] + offsets, _NEAREST_WL**2))

    def wave(self, points: np.ndarray, is_rough: bool = False) -> np.ndarray:
        """a, `(..., element)`. A rough one has seven digits."""
        distance_wl, range_wl = self.distances_wl(points), soft_range_wl(points, self.core_wl)
        if is_rough:
            return single_precision_wave(distance_wl - range_wl, distance_wl / range_wl)
        return np.exp(2j * np.pi * (range_wl - distance_wl)) * (range_wl / distance_wl)

    def log_slopes(self, points: np.ndarray) -> np.ndarray:
        """`(..., 3, element)`: how the log of each element's wave changes as the element moves."""
        distance_wl = self.distances_wl(points)[..., None, :]
        toward = (points[..., None] - self.elements_wl.T) / distance_wl
        return toward * (1 / distance_wl + 2j * np.pi)

    def _mixed(self, waves: np.ndarray) -> np.ndarray:
        return waves * self.mixing if self.mixing.ndim == 1 else row_products(waves, self.mixing.T)

    def at(self, points: np.ndarray, is_rough: bool = False) -> np.ndarray:
        """`(..., element)`."""
        wave = self.wave(points, is_rough)
        if not (correction := self.correction):
            return self._mixed(wave)
        bumps = correction.bumps(points, self.core_wl)
        # One product for all points is quicker, but its last digits depend on their number.
        if is_rough:
            return self._mixed(wave) + wave * correction.values(bumps)
        return self._mixed(wave) + wave * correction.values(bumps[..., None, :])[..., 0, :]

    def jet(self, points: np.ndarray) -> np.ndarray:
        """The response and then its derivatives, `(..., 1 + 3, element)`."""
        wave, range_wl = self.wave(points)[..., None, :], soft_range_wl(points, self.core_wl)
        of_range = (points / range_wl * (1 / range_wl + 2j * np.pi))[..., None]
        waves = np.concatenate([wave, wave * (of_range - self.log_slopes(points))], axis=-2)
        jet = self._mixed(waves)
        if self.correction:
            smooth = self.correction.jet(points, self.core_wl)
            jet += waves * smooth[..., :1, :]
            jet[..., 1:, :] += wave * smooth[..., 1:, :]
        return jet


class CalibratedManifold(Manifold):
    """A learnt response over the nominal array's coordinates. It has no nuisances."""

    name = "calibration"

    def __init__(
        self, geometry: Geometry, learnt: LearntResponse, line_axis: np.ndarray | None
    ) -> None:
        super().__init__(geometry)
        self.learnt, self.line_axis = learnt, line_axis

    def _points(self, coordinates: np.ndarray) -> np.ndarray:
        return own_points(self.geometry, coordinates, self.line_axis)[0]

    def response(self, parameters: np.ndarray, scenes: np.ndarray | None = None) -> np.ndarray:
        return self.learnt.at(self._points(parameters))

    def jet(self, parameters: np.ndarray, scenes: np.ndarray | None = None) -> np.ndarray:
        points, slopes = own_points(self.geometry, parameters, self.line_axis)
        jet = self.learnt.jet(points)
        return np.concatenate([jet[..., :1, :], slopes @ jet[..., 1:, :]], axis=-2)

    @property
    def scan_key(self) -> Hashable:
        """A calibration hands out the same `learnt` every time, so its identity will do."""
        return self.geometry, self.learnt

    def scan_vectors(self, places: np.ndarray) -> np.ndarray:
        return self.learnt.at(self._points(places), is_rough=True)[:, None]
