"""What a fit needs to know of an array's shape and of its search region.

A geometry chooses the coordinates of a source, and gives the spherical-wave steering vector

    a_m = (r_0 / r_m) exp(-j 2 pi (r_m - r_0))

where r_m is the distance in wavelengths from the source to element m, and r_0 that to the centre.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.model.geometry.cells import Chart

#: A search beyond the Fresnel region stops this many times farther out, which is as good as
#: infinity: the wavefront there bends by 0.02 degrees across the array.
FAR_BEYOND = 1000.0
#: A source this many standard errors from endfire may be at it, as far as a 95% interval can tell.
ENDFIRE_SIGMAS = 2


@dataclass(frozen=True)
class ReportedPosition:
    """A source's position as a user reads it, each `(...)`. NaN is what the array cannot tell."""

    angle_deg: np.ndarray
    range_wl: np.ndarray
    #: `(..., 3)` from the centre, along the user's axes.
    position_wl: np.ndarray


@dataclass(frozen=True)
class StandardErrors:
    """Standard errors of a `ReportedPosition`, each `(...)`."""

    angle_deg: np.ndarray
    range_wl: np.ndarray
    #: The root of the summed variances of x, y and z.
    position_wl: np.ndarray


class ScanTooLargeError(NfpipeError):
    """A region has too many points to keep their steering vectors in a table."""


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
    #: Whether the coordinates are x, y and z. Otherwise the array resolves only angle and range.
    resolves_xyz: ClassVar[bool]
    #: `(coordinate, coordinate)`: 1 at the entries of the Hessian that a fit's damping scales.
    damping_pattern: ClassVar[np.ndarray]
    #: The least and the greatest range to search.
    range_wl: tuple[float, float]

    @property
    def is_uniform_line(self) -> bool:
        """Whether the elements are evenly spaced on a line, and searched in angle and range."""
        return False

    @property
    @abstractmethod
    def is_coplanar(self) -> bool:
        """Whether all the elements lie in one plane, as those of a line do too."""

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

    @property
    @abstractmethod
    def element_points_wl(self) -> np.ndarray:
        """`(element, 3)`, on the axes of `points_wl`."""

    @abstractmethod
    def path_wl(self, coordinates: np.ndarray) -> np.ndarray:
        """r_m - r_0, `(..., element)`."""

    @abstractmethod
    def steering(self, coordinates: np.ndarray) -> np.ndarray:
        """The exact spherical wave `(..., element)`, of unit size and no phase at the centre."""

    @abstractmethod
    def scan_steering(self, coordinates: np.ndarray) -> np.ndarray:
        """`steering` to seven digits, which is ample for a grid and several times faster."""

    @abstractmethod
    def steering_and_jacobian(self, coordinates: np.ndarray) -> np.ndarray:
        """`steering` in row 0 and its Jacobian below it, `(..., 1 + coordinate, element)`."""

    @abstractmethod
    def scan_points(self) -> ScanPoints:
        """Raises `ScanTooLargeError` if there would be too many. Then `chart` serves."""

    @abstractmethod
    def chart(self) -> Chart:
        """The region as cells that can be split."""

    @abstractmethod
    def contains(self, coordinates: np.ndarray) -> np.ndarray:
        """`(...)`: whether each place is in the region."""

    @abstractmethod
    def clip(self, coordinates: np.ndarray) -> np.ndarray:
        """The nearest place inside the region, or one near it."""

    def move(self, coordinates: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Where a fit's step leads: to first order `coordinates + step`, but inside the region."""
        return self.clip(coordinates + step)

    @abstractmethod
    def constrained_step(
        self, coordinates: np.ndarray, hessian: np.ndarray, descent: np.ndarray
    ) -> np.ndarray:
        """Solve `hessian @ step = descent`, without crossing a bound that a source touches.

        `coordinates` are `(scene, source, coordinate)`. They come first among the free parameters
        of `hessian (scene, free, free)` and `descent (scene, free)`.
        """

    @abstractmethod
    def fixed(self, coordinates: np.ndarray) -> np.ndarray | None:
        """The directions `(..., direction, coordinate)` in which the region leaves no room."""

    @abstractmethod
    def shifted_in_direction(
        self, coordinates: np.ndarray, beams: float, azimuth_rad: float
    ) -> np.ndarray:
        """A place `beams` beamwidths away, toward `azimuth_rad` if there is more than one way."""

    @abstractmethod
    def shifted_in_range(self, coordinates: np.ndarray, share: float) -> np.ndarray:
        """The same direction, `share` of the way from the farthest range to the nearest."""

    @abstractmethod
    def beamwidths_apart(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Roughly how many beamwidths lie between two places, `(...)`."""

    @abstractmethod
    def aliases(self, coordinates: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Other places that the array's symmetry makes alike, for `(scene, coordinate)`.

        Each is the scenes that have it, and its coordinates in those.
        """

    @property
    def has_mirror_ambiguity(self) -> bool:
        """Whether a source and its image in the array's plane differ, and look the same."""
        return False

    def mirrored(self, coordinates: np.ndarray) -> np.ndarray:
        """The image in the array's plane. It has the same angle and range as its source."""
        return coordinates

    def has_mirror_image(self, coordinates: np.ndarray) -> np.ndarray:
        """`(...)`: whether that image is another point, and lies in the search region."""
        return np.zeros(coordinates.shape[:-1], bool)

    @property
    def assumed_side(self) -> np.ndarray | None:
        """The unit vector toward the side that is searched, if nothing but a default chose it."""
        return None

    def two_sided(self) -> Self:
        """Without an assumed side, for a manifold that can tell the sides apart."""
        return self

    @abstractmethod
    def place(self, coordinates: np.ndarray) -> ReportedPosition: ...

    @abstractmethod
    def points_wl(self, coordinates: np.ndarray) -> np.ndarray:
        """The points of `points_and_jacobian` alone."""

    @abstractmethod
    def points_and_jacobian(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cartesian points `(..., 3)`, and their derivatives `(..., coordinate, 3)`.

        A line's points have x along the line, and y away from it.
        """

    @abstractmethod
    def radial_direction(self, coordinates: np.ndarray) -> np.ndarray:
        """The unit step `(..., coordinate)` that changes only the range."""

    @abstractmethod
    def standard_errors(
        self, coordinates: np.ndarray, covariance: np.ndarray
    ) -> StandardErrors: ...

    @abstractmethod
    def first_order_errors(
        self, coordinates: np.ndarray, covariance: np.ndarray, is_unidentifiable: np.ndarray
    ) -> StandardErrors:
        """`standard_errors` to first order. What needs an unidentifiable coordinate is infinite."""

    @abstractmethod
    def coordinates_of(self, points_wl: np.ndarray, axis: np.ndarray) -> np.ndarray:
        """Of `(..., 3)` from the centre, where `axis` is the direction of the array's own."""

    @abstractmethod
    def displacement_covariance(self, coordinates: np.ndarray) -> np.ndarray:
        """The covariance that a random shift of one wavelength on each axis gives coordinates."""

    @abstractmethod
    def flags(self, coordinates: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Bits of `Flag` `(...)` that follow from the position and its covariance."""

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
    """The textbook limits of the radiating near field, 0.62 sqrt(D^3) to 2 D^2."""
    return 0.62 * aperture_wl**1.5, 2 * aperture_wl**2


def single_precision_wave(path_wl: np.ndarray, divisor: np.ndarray) -> np.ndarray:
    """exp(-2 pi j path) / divisor, with the sines and cosines taken in single precision."""
    phase_rad = ((np.rint(path_wl) - path_wl) * (2 * np.pi)).astype(np.float32)
    vectors = np.empty(divisor.shape, complex)
    np.divide(np.cos(phase_rad), divisor, out=vectors.real)
    np.divide(np.sin(phase_rad), divisor, out=vectors.imag)
    return vectors


def projector(normals: np.ndarray) -> np.ndarray:
    """Onto the orthogonal complement of `(..., normal, coordinate)`. Zeros do not count."""
    size = normals.shape[-1]
    free = np.broadcast_to(np.eye(size), (*normals.shape[:-2], size, size))
    for normal in np.moveaxis(normals, -2, 0):
        if normal.any():
            new = np.vecdot(free, normal[..., None, :])
            length = np.vecdot(new, new)[..., None]
            free = free - new[..., None] * (new * (length > 1e-9) / (length + 1e-300))[..., None, :]
    return free
