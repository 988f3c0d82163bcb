"""The geometry owns a source's coordinates: how many, their bounds, scan and meaning."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

#: A search that follows a source past the Fresnel region stops this many times farther out.
FAR_BEYOND = 1000.0


@dataclass(frozen=True)
class Place:
    """Coordinates as a user reads them, each `(...)`. NaN is what the array cannot tell."""

    angle_deg: np.ndarray
    range_wl: np.ndarray
    #: `(..., 3)` from the centre, along the user's axes.
    position_wl: np.ndarray


@dataclass(frozen=True)
class Spread:
    """Standard errors of a `Place`, each `(...)`."""

    angle_deg: np.ndarray
    range_wl: np.ndarray
    #: The root of the summed variances of x, y and z.
    position_wl: np.ndarray


class ScanPoints(ABC):
    """Places close enough together that a fit from the best of them finds a source."""

    #: `(point, coordinate)`.
    coordinates: np.ndarray

    @abstractmethod
    def peaks(self, power: np.ndarray, count: int) -> np.ndarray:
        """Indices `(scene, count)` of the highest separate peaks of `(scene, point)`."""


class Geometry(ABC):
    """An array and its search region. Hashable, so that scans can be cached.

    Arrays of coordinates are `(..., coordinate)`, and their covariances have that axis twice.
    """

    #: How many coordinates a source has.
    coordinate_count: ClassVar[int]
    #: `(coordinate, coordinate)`: which entries of a source's information damping scales.
    damping_mask: ClassVar[np.ndarray]
    #: The least and the greatest range to search.
    range_wl: tuple[float, float]

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of elements."""

    @property
    @abstractmethod
    def aperture_wl(self) -> float:
        """The greatest distance between two elements."""

    @abstractmethod
    def distances_wl(self) -> np.ndarray:
        """`(element, element)`."""

    @abstractmethod
    def steering(self, coordinates: np.ndarray) -> np.ndarray:
        """The exact spherical wave `(..., element)`, of unit size and no phase at the centre."""

    @abstractmethod
    def scan_steering(self, coordinates: np.ndarray) -> np.ndarray:
        """`steering` to seven digits, which is ample for a grid and several times faster."""

    @abstractmethod
    def steering_jet(self, coordinates: np.ndarray) -> np.ndarray:
        """`steering` and then its derivatives, `(..., 1 + coordinate, element)`."""

    @abstractmethod
    def scan_points(self) -> ScanPoints: ...

    @abstractmethod
    def confine(self, coordinates: np.ndarray) -> np.ndarray:
        """The nearest place inside the region, or one near it."""

    def move(self, coordinates: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Where a fit's step leads: to first order `coordinates + step`, but inside the region."""
        return self.confine(coordinates + step)

    @abstractmethod
    def fixed(self, coordinates: np.ndarray) -> np.ndarray | None:
        """The directions `(..., direction, coordinate)` in which the region leaves no room."""

    @abstractmethod
    def sidestep(self, coordinates: np.ndarray, beams: float, turn_rad: float) -> np.ndarray:
        """A place `beams` beamwidths away, toward `turn_rad` if there is more than one way."""

    @abstractmethod
    def at_depth(self, coordinates: np.ndarray, share: float) -> np.ndarray:
        """The same direction, `share` of the way from the farthest range to the nearest."""

    @abstractmethod
    def beams_apart(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Roughly how many beamwidths lie between two places, `(...)`."""

    @abstractmethod
    def aliases(self, coordinates: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Other places that the array's symmetry makes alike, for `(scene, coordinate)`.

        Each is the scenes that have it, and its coordinates in those.
        """

    @abstractmethod
    def place(self, coordinates: np.ndarray) -> Place: ...

    @abstractmethod
    def spread(self, coordinates: np.ndarray, covariance: np.ndarray) -> Spread: ...

    @abstractmethod
    def bound_spread(
        self, coordinates: np.ndarray, covariance: np.ndarray, is_unseen: np.ndarray
    ) -> Spread:
        """`spread` to first order, and infinite for what depends on an unseen coordinate."""

    @abstractmethod
    def coordinates_of(self, points_wl: np.ndarray, axis: np.ndarray) -> np.ndarray:
        """Of `(..., 3)` from the centre, where `axis` is the direction of the array's own."""

    @abstractmethod
    def displacement_covariance(self, coordinates: np.ndarray) -> np.ndarray:
        """The covariance that a random shift of one wavelength on each axis gives coordinates."""

    @abstractmethod
    def flags(self, coordinates: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Bits of `Flag` `(...)` that follow from the place alone."""

    @abstractmethod
    def between(self, least_wl: float, most_wl: float) -> Self:
        """The same, searched over another interval of range."""

    @abstractmethod
    def widened(self) -> Self:
        """The same, searched as near and as far as the array could find a source."""

    @abstractmethod
    def scaling(self, ratio: float) -> np.ndarray:
        """What `(coordinate,)` are multiplied by at `ratio` times the frequency."""


def fresnel_region_wl(aperture_wl: float) -> tuple[float, float]:
    return 0.62 * aperture_wl**1.5, 2 * aperture_wl**2


def single_precision_wave(path_wl: np.ndarray, divisor: np.ndarray) -> np.ndarray:
    """exp(-2 pi j path) / divisor, with the sines and cosines taken in single precision."""
    phase_rad = ((np.rint(path_wl) - path_wl) * (2 * np.pi)).astype(np.float32)
    vectors = np.empty(divisor.shape, complex)
    np.divide(np.cos(phase_rad), divisor, out=vectors.real)
    np.divide(np.sin(phase_rad), divisor, out=vectors.imag)
    return vectors


def projector(normals: np.ndarray) -> np.ndarray:
    """Onto what is at right angles to all of `(..., normal, coordinate)`. Zeros do not count."""
    size = normals.shape[-1]
    free = np.broadcast_to(np.eye(size), (*normals.shape[:-2], size, size))
    for normal in np.moveaxis(normals, -2, 0):
        if normal.any():
            new = np.vecdot(free, normal[..., None, :])
            length = np.vecdot(new, new)[..., None]
            free = free - new[..., None] * (new * (length > 1e-9) / (length + 1e-300))[..., None, :]
    return free
