"""The line array, and the spherical wave across it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfpipe.errors import NfpipeError

# Rounded coordinates must still count as evenly spaced. A fraction of the mean spacing.
_SPACING_TOLERANCE = 0.01
# Keeps the wave finite when a trial position falls on an element.
_MIN_SQUARED_RATIO = 1e-8


def axis_order(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order of elements along the axis, and their offsets from its centre in that order.

    The axis points from the first element to the last. A shuffled list has no such direction,
    so its axis points toward increasing positions. The centre is midway between the ends.
    """
    if positions.ndim != 1 or positions.size < 3 or not np.isfinite(positions).all():
        raise NfpipeError("positions must list at least three finite numbers, one per element.")
    if (positions[1:] < positions[:-1]).all():
        positions = -positions
    order = np.argsort(positions)
    ordered = positions[order]
    if (ordered[1:] == ordered[:-1]).any():
        raise NfpipeError("two elements share one position. Give each element its own.")
    return order, ordered - (ordered[0] + ordered[-1]) / 2


@dataclass(frozen=True)
class LineArray:
    """Element offsets from the centre, ascending. Hashable, so that grids can be cached."""

    offsets: tuple[float, ...]

    @cached_property
    def offsets_wl(self) -> np.ndarray:
        return np.array(self.offsets)

    @property
    def size(self) -> int:
        return len(self.offsets)

    @property
    def aperture_wl(self) -> float:
        return self.offsets[-1] - self.offsets[0]

    @property
    def mean_spacing_wl(self) -> float:
        return self.aperture_wl / (self.size - 1)

    @cached_property
    def is_uniform(self) -> bool:
        departure = np.abs(np.diff(self.offsets_wl) / self.mean_spacing_wl - 1)
        return bool(departure.max() < _SPACING_TOLERANCE)

    @cached_property
    def is_symmetric(self) -> bool:
        departure = np.abs(self.offsets_wl + self.offsets_wl[::-1]) / self.mean_spacing_wl
        return bool(departure.max() < _SPACING_TOLERANCE)

    @property
    def fresnel_region_wl(self) -> tuple[float, float]:
        return 0.62 * self.aperture_wl**1.5, 2 * self.aperture_wl**2

    def edge_phase_rad(self, inverse_range: float) -> float:
        """Phase by which a broadside wavefront bends between the centre and an end."""
        return np.pi * (self.aperture_wl / 2) ** 2 * inverse_range

    def _paths(
        self, cosine: np.ndarray, inverse_range: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """r_m / r_0 and r_m - r_0, in a form that stays exact in the far field."""
        bend = inverse_range[..., None]
        excess = self.offsets_wl * (self.offsets_wl * bend - 2 * cosine[..., None])
        ratio = np.sqrt(np.maximum(1 + excess * bend, _MIN_SQUARED_RATIO))
        return ratio, excess / (ratio + 1)

    def steering(self, cosine: np.ndarray, inverse_range: np.ndarray) -> np.ndarray:
        """Exact spherical steering vectors `(..., element)`; the inputs broadcast to `(...)`."""
        ratio, path_wl = self._paths(cosine, inverse_range)
        return np.exp(-2j * np.pi * path_wl) / ratio

    def scan_steering(self, cosine: np.ndarray, inverse_range: np.ndarray) -> np.ndarray:
        """`steering` to seven digits, which is ample for a grid and several times faster."""
        ratio, path_wl = self._paths(cosine, inverse_range)
        phase_rad = ((np.rint(path_wl) - path_wl) * (2 * np.pi)).astype(np.float32)
        vectors = np.empty(ratio.shape, complex)
        np.divide(np.cos(phase_rad), ratio, out=vectors.real)
        np.divide(np.sin(phase_rad), ratio, out=vectors.imag)
        return vectors

    def steering_jet(self, cosine: np.ndarray, inverse_range: np.ndarray) -> np.ndarray:
        """Steering and its derivatives by cosine and by inverse range, `(..., 3, element)`."""
        ratio, path_wl = self._paths(cosine, inverse_range)
        x, u, w = self.offsets_wl, cosine[..., None], inverse_range[..., None]
        jet = np.empty((*ratio.shape[:-1], 3, self.size), complex)
        vector = np.divide(np.exp(-2j * np.pi * path_wl), ratio, out=jet[..., 0, :])
        lever, xw = vector * (x / ratio), x * w
        jet[..., 1, :] = lever * (w / ratio + 2j * np.pi)
        path_slope = x * (1 - u * u) / np.maximum(ratio + 1 - xw * u, _MIN_SQUARED_RATIO)
        jet[..., 2, :] = lever * ((u - xw) / ratio - 2j * np.pi * path_slope)
        return jet
