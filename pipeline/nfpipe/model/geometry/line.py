"""The line array. A source has two coordinates: u = cos(angle), and w = 1 / range.

For an element at x from the centre, r_m / r_0 = sqrt(1 - 2 x u w + (x w)^2). The phase of the wave
is nearly linear in u and w, so a fit converges quickly in them, and w = 0 is a plane wave.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nfpipe.model.geometry.base import (
    ENDFIRE_SIGMAS,
    FAR_BEYOND,
    Geometry,
    ReportedPosition,
    ScanPoints,
    ScanTooLargeError,
    StandardErrors,
    single_precision_wave,
)
from nfpipe.model.geometry.cells import Cells, Chart
from nfpipe.model.geometry.constraints import step_within_box
from nfpipe.vocabulary import Flag

COSINE, INVERSE_RANGE = 0, 1
# Within this angle of the axis, sin^2(angle) leaves 3% of the wavefront's curvature at broadside.
ENDFIRE_DEG = 10.0
# Rounded coordinates must still count as evenly spaced. A fraction of the mean spacing.
_SPACING_TOLERANCE = 0.01
# Keep the wave finite when a trial position falls on an element, and its derivative at endfire.
_MIN_SQUARED_RATIO, _MIN_SINE = 1e-8, 1e-6
# The scan's steps in angle and in range. Between samples, each loses under 0.3 dB of a peak.
_SAMPLES_PER_BEAM, _MIN_COSINES = 4, 97
_EDGE_PHASE_STEP_RAD = 0.9
# Steering values in the scan of the region as given, and in that of a widened one.
_MAX_SCAN_SIZE, _MAX_WIDE_SCAN_SIZE = 40_000_000, 4_000_000
# Grating lobes tried on either side of a source. This covers spacings up to four wavelengths.
_MAX_LOBES = 8
# A widened search reaches at least this many times nearer, and to this fraction of the aperture.
# Nearer still, the scan grows large and a source is no longer a point. Both are judgements.
_NEARER_FACTOR, _APERTURE_OVER_NEAREST = 2, 5


@dataclass(frozen=True)
class LineScan(ScanPoints):
    """Whole rows of cosines, one row for each range."""

    coordinates: np.ndarray
    cosine_count: int

    def peaks(self, power: np.ndarray, count: int) -> np.ndarray:
        """One peak for each angle, at its best row. `power` may hold the rows several times."""
        power = power.reshape(len(power), -1, self.cosine_count)
        ridge = power.max(axis=1)
        is_peak = np.ones(ridge.shape, bool)
        is_peak[:, 1:] = ridge[:, 1:] > ridge[:, :-1]
        is_peak[:, :-1] &= ridge[:, :-1] >= ridge[:, 1:]
        columns = np.argsort(np.where(is_peak, -ridge, 0), axis=1, kind="stable")[:, :count]
        rows = power[np.arange(len(power))[:, None], :, columns].argmax(axis=-1)
        return rows * self.cosine_count + columns


@dataclass(frozen=True)
class Line(Geometry):
    #: Of the elements from the centre, ascending.
    offsets: tuple[float, ...]
    range_wl: tuple[float, float]
    #: Whether the nearest ranges may go unscanned, where a full scan would be too large.
    is_widened: bool = False

    coordinate_count = 2
    resolves_xyz = False
    damping_pattern = np.eye(2)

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
    def is_uniform_line(self) -> bool:
        departure = np.abs(np.diff(self.offsets_wl) / self.mean_spacing_wl - 1)
        return bool(departure.max() < _SPACING_TOLERANCE)

    @property
    def is_coplanar(self) -> bool:
        return True

    @cached_property
    def is_symmetric(self) -> bool:
        departure = np.abs(self.offsets_wl + self.offsets_wl[::-1]) / self.mean_spacing_wl
        return bool(departure.max() < _SPACING_TOLERANCE)

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest coordinates."""
        return np.array([-1, 1 / self.range_wl[1]]), np.array([1, 1 / self.range_wl[0]])

    def distances_wl(self) -> np.ndarray:
        return np.abs(np.subtract.outer(self.offsets_wl, self.offsets_wl))

    @property
    def element_points_wl(self) -> np.ndarray:
        return np.outer(self.offsets_wl, [1, 0, 0])

    def edge_phase_rad(self, inverse_range: float) -> float:
        """Phase by which a broadside wavefront bends between the centre and an end."""
        return np.pi * (self.aperture_wl / 2) ** 2 * inverse_range

    def _paths(
        self, cosine: np.ndarray, inverse_range: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """r_m - r_0 and r_m / r_0, in a form that stays exact in the far field."""
        x, u, w = self.offsets_wl, cosine[..., None], inverse_range[..., None]
        excess = x * (x * w - 2 * u)
        ratio = np.sqrt(np.maximum(1 + excess * w, _MIN_SQUARED_RATIO))
        return excess / (ratio + 1), ratio

    def path_wl(self, coordinates: np.ndarray) -> np.ndarray:
        return self._paths(coordinates[..., COSINE], coordinates[..., INVERSE_RANGE])[0]

    def steering(self, coordinates: np.ndarray) -> np.ndarray:
        path_wl, ratio = self._paths(coordinates[..., COSINE], coordinates[..., INVERSE_RANGE])
        return np.exp(-2j * np.pi * path_wl) / ratio

    def scan_steering(self, coordinates: np.ndarray) -> np.ndarray:
        return self.grid_steering(coordinates[..., COSINE], coordinates[..., INVERSE_RANGE])

    def grid_steering(self, cosine: np.ndarray, inverse_range: np.ndarray) -> np.ndarray:
        """`scan_steering` from two coordinates that broadcast against each other."""
        return single_precision_wave(*self._paths(cosine, inverse_range))

    def steering_and_jacobian(self, coordinates: np.ndarray) -> np.ndarray:
        cosine, inverse_range = coordinates[..., COSINE], coordinates[..., INVERSE_RANGE]
        path_wl, ratio = self._paths(cosine, inverse_range)
        x, u, w = self.offsets_wl, cosine[..., None], inverse_range[..., None]
        stacked = np.empty((*ratio.shape[:-1], 3, self.size), complex)
        vector = np.divide(np.exp(-2j * np.pi * path_wl), ratio, out=stacked[..., 0, :])
        factor, xw = vector * (x / ratio), x * w
        stacked[..., 1, :] = factor * (w / ratio + 2j * np.pi)
        path_derivative = x * (1 - u * u) / np.maximum(ratio + 1 - xw * u, _MIN_SQUARED_RATIO)
        stacked[..., 2, :] = factor * ((u - xw) / ratio - 2j * np.pi * path_derivative)
        return stacked

    def scan_points(self) -> LineScan:
        farthest, nearest = 1 / self.range_wl[1], 1 / self.range_wl[0]
        cosine_count = max(_MIN_COSINES, int(2 * self.aperture_wl * _SAMPLES_PER_BEAM) | 1)
        rows_per_inverse_range = self.edge_phase_rad(1) / _EDGE_PHASE_STEP_RAD
        if self.is_widened:
            rows = _MAX_WIDE_SCAN_SIZE / (cosine_count * self.size)
            nearest = min(nearest, farthest + rows / rows_per_inverse_range)
        range_count = 2 + int(self.edge_phase_rad(nearest - farthest) / _EDGE_PHASE_STEP_RAD)
        if cosine_count * range_count * self.size > _MAX_SCAN_SIZE:
            excess = cosine_count * range_count * self.size / _MAX_SCAN_SIZE
            raise ScanTooLargeError(
                f"an array {self.aperture_wl:.4g} wavelengths long, searched from "
                f"{1 / nearest:.4g} wavelengths out, needs a scan {excess:,.1f} times as large as "
                "this method's limit. Raise the least range, or use method 'ml'."
            )
        inverse_ranges = np.linspace(farthest, nearest, 2 * range_count + 1)[1::2]
        grid = np.stack(np.meshgrid(np.linspace(-1, 1, cosine_count), inverse_ranges), axis=-1)
        return LineScan(grid.reshape(-1, 2), cosine_count)

    def chart(self) -> Chart:
        return Chart(np.asarray, Cells.filling(*self.bounds, np.array([8, 1])))

    def contains(self, coordinates: np.ndarray) -> np.ndarray:
        return (self.clip(coordinates) == coordinates).all(axis=-1)

    def clip(self, coordinates: np.ndarray) -> np.ndarray:
        lower, upper = self.bounds
        return np.minimum(np.maximum(coordinates, lower), upper)

    def constrained_step(
        self, coordinates: np.ndarray, hessian: np.ndarray, descent: np.ndarray
    ) -> np.ndarray:
        return step_within_box(coordinates, self.bounds, hessian, descent)

    def fixed(self, coordinates: np.ndarray) -> np.ndarray | None:
        if self.range_wl[0] < self.range_wl[1]:
            return None
        return np.broadcast_to(np.eye(2)[INVERSE_RANGE], (*coordinates.shape[:-1], 1, 2))

    def shifted_in_direction(
        self, coordinates: np.ndarray, beams: float, azimuth_rad: float
    ) -> np.ndarray:
        return self.clip(coordinates + np.array([beams / self.aperture_wl, 0]))

    def shifted_in_range(self, coordinates: np.ndarray, share: float) -> np.ndarray:
        lower, upper = self.bounds
        return np.where([True, False], coordinates, lower + share * (upper - lower))

    def beamwidths_apart(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.abs(first[..., COSINE] - second[..., COSINE]) * self.aperture_wl

    def aliases(self, coordinates: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The grating lobes, which only the wavefront's finer shape tells apart."""
        if not self.is_uniform_line:
            return []
        period = 1 / self.mean_spacing_wl
        # An alias just past endfire still shows the flank of its beam.
        reach = 1 + 0.25 / self.aperture_wl
        lobes = min(int((1 + reach) / period), _MAX_LOBES)
        found = []
        for lobe in (*range(-lobes, 0), *range(1, lobes + 1)):
            shifted = coordinates[:, COSINE] + lobe * period
            if (rows := np.flatnonzero(np.abs(shifted) < reach)).size:
                (cosine, inverse_range), alias = coordinates[rows].T, np.clip(shifted[rows], -1, 1)
                # The wavefront's curvature, sin(angle)^2 / range, stays as it is.
                inverse_range = (1 - cosine**2) * inverse_range / np.maximum(1 - alias**2, 1e-6)
                found.append((rows, self.clip(np.column_stack([alias, inverse_range]))))
        return found

    def place(self, coordinates: np.ndarray) -> ReportedPosition:
        angle_deg = np.degrees(np.arccos(coordinates[..., COSINE]))
        unknown = np.full((*angle_deg.shape, 3), np.nan)
        return ReportedPosition(angle_deg, 1 / coordinates[..., INVERSE_RANGE], unknown)

    def points_wl(self, coordinates: np.ndarray) -> np.ndarray:
        cosine, points = coordinates[..., COSINE], np.zeros((*coordinates.shape[:-1], 3))
        points[..., 0], points[..., 1] = cosine, np.sqrt(np.maximum(1 - cosine**2, 0))
        return points / coordinates[..., INVERSE_RANGE, None]

    def points_and_jacobian(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cosine, range_wl = coordinates[..., COSINE], 1 / coordinates[..., INVERSE_RANGE, None]
        sine = np.sqrt(np.maximum(1 - cosine**2, _MIN_SINE**2))
        points = np.stack([cosine, sine, 0 * sine], axis=-1) * range_wl
        by_cosine = np.stack([np.ones_like(sine), -cosine / sine, 0 * sine], axis=-1) * range_wl
        return points, np.stack([by_cosine, -points * range_wl], axis=-2)

    def radial_direction(self, coordinates: np.ndarray) -> np.ndarray:
        return np.eye(2)[INVERSE_RANGE]

    def standard_errors(self, coordinates: np.ndarray, covariance: np.ndarray) -> StandardErrors:
        cosine, cosine_std = coordinates[..., COSINE], np.sqrt(np.abs(covariance[..., 0, 0]))
        # Half the width of the interval, because the derivative of arccos is infinite at endfire.
        width_rad = np.arccos(np.maximum(cosine - cosine_std, -1))
        width_rad -= np.arccos(np.minimum(cosine + cosine_std, 1))
        range_std_wl = np.sqrt(np.abs(covariance[..., 1, 1])) / coordinates[..., INVERSE_RANGE] ** 2
        return StandardErrors(
            np.degrees(width_rad) / 2, range_std_wl, np.full(cosine.shape, np.nan)
        )

    def first_order_errors(
        self, coordinates: np.ndarray, covariance: np.ndarray, is_unidentifiable: np.ndarray
    ) -> StandardErrors:
        cosine, inverse_range = coordinates[..., COSINE], coordinates[..., INVERSE_RANGE]
        std = np.where(is_unidentifiable, np.inf, np.sqrt(np.einsum("...ii->...i", covariance)))
        with np.errstate(divide="ignore"):
            angle_deg = np.degrees(std[..., COSINE] / np.sqrt(1 - cosine**2))
        return StandardErrors(
            angle_deg, std[..., INVERSE_RANGE] / inverse_range**2, np.nan * cosine
        )

    def coordinates_of(self, points_wl: np.ndarray, axis: np.ndarray) -> np.ndarray:
        range_wl = np.linalg.norm(points_wl, axis=-1)
        return np.stack([np.clip(points_wl @ axis / range_wl, -1, 1), 1 / range_wl], axis=-1)

    def displacement_covariance(self, coordinates: np.ndarray) -> np.ndarray:
        cosine, inverse_range = coordinates[..., COSINE], coordinates[..., INVERSE_RANGE]
        variances = np.stack([(1 - cosine**2) * inverse_range**2, inverse_range**4], axis=-1)
        return variances[..., None] * np.eye(2)

    def flags(self, coordinates: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        place, errors = self.place(coordinates), self.standard_errors(coordinates, covariance)
        return self.flags_at(place.angle_deg, place.range_wl, errors.angle_deg)

    def flags_at(
        self, angle_deg: np.ndarray, range_wl: np.ndarray, angle_std_deg: np.ndarray | float = 0
    ) -> np.ndarray:
        least_wl, most_wl = self.range_wl
        at_limit = (range_wl < least_wl * (1 + 1e-6)) | (range_wl > most_wl * (1 - 1e-6))
        at_endfire = 90 - np.abs(angle_deg - 90) < np.maximum(
            ENDFIRE_DEG, ENDFIRE_SIGMAS * angle_std_deg
        )
        limit_flag = int(Flag.range_at_limit) * (least_wl < most_wl)
        return at_limit * limit_flag | at_endfire * int(Flag.near_endfire)

    def between(self, least_wl: float, most_wl: float) -> Self:
        return replace(self, range_wl=(least_wl, most_wl))

    def widened(self) -> Self:
        least_wl, most_wl = self.range_wl
        interval_wl = (
            min(least_wl / _NEARER_FACTOR, self.aperture_wl / _APERTURE_OVER_NEAREST),
            most_wl * FAR_BEYOND,
        )
        return replace(self, range_wl=interval_wl, is_widened=True)

    def scaling(self, ratio: float) -> np.ndarray:
        return np.array([1, 1 / ratio])
