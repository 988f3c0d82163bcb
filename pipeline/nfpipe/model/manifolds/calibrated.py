"""The manifold of a calibrated array. For a source at p, the ports see

    (G + diag(s(p))) a(p)

where a is the spherical wave at the elements' calibrated positions, G holds the channels' gains
or a full coupling matrix, and s is a smooth correction: a sum of radial basis functions (RBF).

Points are `(..., 3)` in wavelengths, in the array's local frame: from its centre, along the user's
axes. A line's frame has x along the line and y away from it, so its sources lie at z = 0.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from nfpipe.model.geometry.base import Geometry, single_precision_wave
from nfpipe.model.manifolds.base import Manifold
from nfpipe.model.placement import Placement, unit

# Keeps the wave finite on an element.
_NEAREST_WL = 0.05


def local_elements_m(placement: Placement) -> np.ndarray:
    """`(element, 3)` in the array's local frame."""
    if placement.offsets_m is None:
        return placement.points_m - placement.centre_m
    return np.outer(placement.offsets_m, [1.0, 0.0, 0.0])


def to_line_frame(points: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """From the user's axes to the local frame of a line along `axis`."""
    along = np.vecdot(points, axis)
    away = np.linalg.norm(points - along[..., None] * axis, axis=-1)
    return np.stack([along, away, 0 * away], axis=-1)


def local_points(
    geometry: Geometry, coordinates: np.ndarray, line_axis: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Points `(..., 3)`, and their derivatives `(..., coordinate, 3)`."""
    if line_axis is None or not geometry.resolves_xyz:
        return geometry.points_and_jacobian(coordinates)
    points = to_line_frame(coordinates, line_axis)
    away = unit(coordinates - points[..., :1] * line_axis)
    return points, np.stack([np.broadcast_to(line_axis, away.shape), away, 0 * away], axis=-1)


def softening_radius_wl(elements_wl: np.ndarray) -> float:
    """A quarter of the longest side of the listed `(element, 3)`."""
    return float(np.ptp(elements_wl, axis=0).max()) / 4


def soft_range_wl(points: np.ndarray, softening_wl: float) -> np.ndarray:
    """`(..., 1)`: the range, softened so that it is not zero for a source at the centre."""
    return np.sqrt(np.vecdot(points, points) + softening_wl**2)[..., None]


def kernel_features(points: np.ndarray, softening_wl: float) -> np.ndarray:
    """`(..., 4)`: the direction and the inverse range, over which a response varies evenly."""
    lifted = np.full((*points.shape[:-1], 4), softening_wl)
    lifted[..., :3] = points
    return lifted / soft_range_wl(points, softening_wl)


@dataclass(frozen=True)
class RbfCorrection:
    """A smooth function of position for each element: a sum of Gaussian kernels."""

    centres: np.ndarray  # (centre, 3)
    #: The kernels' width along each of the four axes of `kernel_features`.
    widths: np.ndarray
    weights: np.ndarray  # (centre, element)

    def kernel(self, points: np.ndarray, softening_wl: float) -> np.ndarray:
        """`(..., centre)`."""
        here, there = (
            kernel_features(each, softening_wl) / self.widths for each in (points, self.centres)
        )
        squared = np.vecdot(here, here)[..., None] + np.vecdot(there, there)
        return np.exp(here @ there.T - squared / 2)

    def values(self, kernel: np.ndarray) -> np.ndarray:
        """`(..., row, element)` from `(..., row, centre)`. A real product has half the cost."""
        return (kernel @ np.ascontiguousarray(self.weights).view(float)).view(complex)

    def response_and_jacobian(self, points: np.ndarray, softening_wl: float) -> np.ndarray:
        """The values and then their derivatives, `(..., 1 + 3, element)`."""
        here, kernel = (
            kernel_features(points, softening_wl),
            self.kernel(points, softening_wl)[..., None, :],
        )
        offsets = (
            kernel_features(self.centres, softening_wl) - here[..., None, :]
        ) / self.widths**2
        of_features = np.eye(3, 4) - here[..., :3, None] * here[..., None, :]
        jacobian = (
            kernel * (of_features @ offsets.mT) / soft_range_wl(points, softening_wl)[..., None]
        )
        return self.values(np.concatenate([kernel, jacobian], axis=-2))


@dataclass(frozen=True, eq=False)
class CalibratedResponse:
    """(G + diag(s(p))) a(p), at one frequency."""

    elements_wl: np.ndarray  # (element, 3)
    #: G: `(element, element)`, or `(element,)` for its diagonal alone.
    mixing: np.ndarray
    #: See `softening_radius_wl` and `soft_range_wl`.
    softening_wl: float
    correction: RbfCorrection | None = None

    @property
    def matrix(self) -> np.ndarray:
        return np.diag(self.mixing) if self.mixing.ndim == 1 else self.mixing

    def distances_wl(self, points: np.ndarray) -> np.ndarray:
        """`(..., element)`."""
        offsets = np.vecdot(self.elements_wl, self.elements_wl - 2 * points[..., None, :])
        return np.sqrt(np.maximum(np.vecdot(points, points)[..., None] + offsets, _NEAREST_WL**2))

    def wave(self, points: np.ndarray, in_single_precision: bool = False) -> np.ndarray:
        """a, `(..., element)`. Single precision gives seven digits."""
        distance_wl, range_wl = self.distances_wl(points), soft_range_wl(points, self.softening_wl)
        if in_single_precision:
            return single_precision_wave(distance_wl - range_wl, distance_wl / range_wl)
        return np.exp(2j * np.pi * (range_wl - distance_wl)) * (range_wl / distance_wl)

    def log_jacobian(self, points: np.ndarray) -> np.ndarray:
        """`(..., 3, element)`: how the log of each wave changes as its element moves."""
        distance_wl = self.distances_wl(points)[..., None, :]
        toward = (points[..., None] - self.elements_wl.T) / distance_wl
        return toward * (1 / distance_wl + 2j * np.pi)

    def _mixed(self, waves: np.ndarray) -> np.ndarray:
        return waves * self.mixing if self.mixing.ndim == 1 else waves @ self.mixing.T

    def at(self, points: np.ndarray, in_single_precision: bool = False) -> np.ndarray:
        """`(..., element)`."""
        wave = self.wave(points, in_single_precision)
        if not (correction := self.correction):
            return self._mixed(wave)
        return self._mixed(wave) + wave * correction.values(
            correction.kernel(points, self.softening_wl)
        )

    def response_and_jacobian(self, points: np.ndarray) -> np.ndarray:
        """The response and then its derivatives, `(..., 1 + 3, element)`."""
        wave, range_wl = self.wave(points)[..., None, :], soft_range_wl(points, self.softening_wl)
        of_range = (points / range_wl * (1 / range_wl + 2j * np.pi))[..., None]
        waves = np.concatenate([wave, wave * (of_range - self.log_jacobian(points))], axis=-2)
        stacked = self._mixed(waves)
        if self.correction:
            smooth = self.correction.response_and_jacobian(points, self.softening_wl)
            stacked += waves * smooth[..., :1, :]
            stacked[..., 1:, :] += wave * smooth[..., 1:, :]
        return stacked


class CalibratedManifold(Manifold):
    """A calibrated response over the nominal array's coordinates. It has no nuisances."""

    name = "calibration"
    has_own_gain = True

    def __init__(
        self, geometry: Geometry, calibrated: CalibratedResponse, line_axis: np.ndarray | None
    ) -> None:
        super().__init__(geometry)
        self.calibrated, self.line_axis = calibrated, line_axis

    def _points(self, coordinates: np.ndarray) -> np.ndarray:
        return local_points(self.geometry, coordinates, self.line_axis)[0]

    def response(self, parameters: np.ndarray, scenes: np.ndarray | None = None) -> np.ndarray:
        return self.calibrated.at(self._points(parameters))

    def response_and_jacobian(
        self, parameters: np.ndarray, scenes: np.ndarray | None = None
    ) -> np.ndarray:
        points, jacobian = local_points(self.geometry, parameters, self.line_axis)
        stacked = self.calibrated.response_and_jacobian(points)
        return np.concatenate([stacked[..., :1, :], jacobian @ stacked[..., 1:, :]], axis=-2)

    @property
    def scan_key(self) -> Hashable:
        """A calibration hands out the same `calibrated` every time, so its identity will do."""
        return self.geometry, self.calibrated

    def scan_vectors(self, places: np.ndarray) -> np.ndarray:
        return self.calibrated.at(self._points(places), in_single_precision=True)[:, None]
