"""An array of any shape. A source has three coordinates: x, y and z from the array's centre."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nfpipe.model.geometry import tiling
from nfpipe.model.geometry.base import (
    ENDFIRE_SIGMAS,
    FAR_BEYOND,
    Geometry,
    ReportedPosition,
    StandardErrors,
    single_precision_wave,
)
from nfpipe.model.geometry.cells import Chart
from nfpipe.model.geometry.charts import chart_of
from nfpipe.model.geometry.constraints import step_along_surfaces
from nfpipe.model.geometry.volume import HEIGHT, RANGE, Vector, Volume
from nfpipe.model.placement import across, cone_angle_deg, diameter, unit
from nfpipe.vocabulary import Flag

# Keeps the wave finite when a trial position falls on an element.
_NEAREST_ELEMENT_WL = 0.05
# An array thinner than half a wavelength can take a source for its mirror image.
_THIN_WL = 0.5
# As a share of the range, about 0.1 degrees. Nearer to the plane, a source is its own image.
_IN_THE_PLANE = 2e-3


@dataclass(frozen=True)
class Space(Geometry):
    elements: tuple[Vector, ...]
    #: The axis from which cone angles are measured.
    axis: Vector
    #: Its height is measured from the plane that fits the elements best, or along `facing`.
    volume: Volume
    #: Whether all elements lie in that plane, so that a spherical wave cannot tell its sides apart.
    is_flat: bool
    #: Whether the volume is one-sided only because nothing says which side the sources are on.
    is_side_assumed: bool
    #: Whether `facing` says which side they are on.
    is_side_known: bool

    coordinate_count = 3
    resolves_xyz = True
    # Range is far less certain than direction, and lies along no axis: damping must keep that.
    damping_pattern = np.ones((3, 3))

    @cached_property
    def elements_wl(self) -> np.ndarray:
        return np.array(self.elements)

    @property
    def range_wl(self) -> tuple[float, float]:  # type: ignore[override]
        return self.volume.least[RANGE], self.volume.most[RANGE]

    @property
    def size(self) -> int:
        return len(self.elements)

    @property
    def is_coplanar(self) -> bool:
        return self.is_flat

    @cached_property
    def aperture_wl(self) -> float:
        return diameter(self.elements_wl)

    def distances_wl(self) -> np.ndarray:
        return np.linalg.norm(self.elements_wl[:, None] - self.elements_wl, axis=-1)

    @property
    def element_points_wl(self) -> np.ndarray:
        return self.elements_wl

    def _paths(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each element's distance `(..., element)`, and the one `(..., 1)` that they refer to."""
        squared = np.vecdot(points, points)[..., None]
        offsets = np.vecdot(self.elements_wl, self.elements_wl - 2 * points[..., None, :])
        distance_wl = np.sqrt(np.maximum(squared + offsets, _NEAREST_ELEMENT_WL**2))
        # The range, except that a source among the elements can be at the centre itself.
        return distance_wl, np.maximum(np.sqrt(squared), self.aperture_wl / 4)

    def path_wl(self, coordinates: np.ndarray) -> np.ndarray:
        return np.subtract(*self._paths(coordinates))

    def steering(self, coordinates: np.ndarray) -> np.ndarray:
        distance_wl, reference_wl = self._paths(coordinates)
        return np.exp(2j * np.pi * (reference_wl - distance_wl)) * (reference_wl / distance_wl)

    def scan_steering(self, coordinates: np.ndarray) -> np.ndarray:
        distance_wl, reference_wl = self._paths(coordinates)
        return single_precision_wave(distance_wl - reference_wl, distance_wl / reference_wl)

    def steering_and_jacobian(self, coordinates: np.ndarray) -> np.ndarray:
        distance_wl, reference_wl = (each[..., None, :] for each in self._paths(coordinates))
        points = coordinates[..., None]
        of_distance = (points - self.elements_wl.T) / distance_wl
        of_reference = points / reference_wl * (reference_wl > self.aperture_wl / 4)
        of_log = of_reference / reference_wl - of_distance / distance_wl
        of_log = of_log + 2j * np.pi * (of_reference - of_distance)
        vectors = np.exp(2j * np.pi * (reference_wl - distance_wl)) * (reference_wl / distance_wl)
        return np.concatenate([vectors, vectors * of_log], axis=-2)

    def scan_points(self) -> tiling.SpaceScan:
        return tiling.tile(self.elements_wl, self.volume)

    def chart(self) -> Chart:
        return chart_of(self.elements_wl, self.aperture_wl, self.volume)

    def contains(self, coordinates: np.ndarray) -> np.ndarray:
        return self.volume.contains(coordinates)

    def clip(self, coordinates: np.ndarray) -> np.ndarray:
        return self.volume.clip(coordinates)

    def move(self, coordinates: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The step follows a curve, along which the wave changes more linearly than in x, y, z."""
        volume = self.volume
        squared = np.vecdot(coordinates, coordinates)
        outward = np.vecdot(coordinates, step)
        # Outside the aperture, the phase is linear in 1 / range.
        is_far = squared > self.aperture_wl**2
        stretch = 1 / np.maximum(1 - is_far * outward / (squared + 1e-30), 0.05)
        moved = coordinates + stretch[..., None] * step
        if self.is_flat and volume.is_one_sided:
            # Over a flat array, it is linear in the square of the height.
            height, rise = volume.height_wl(coordinates), np.vecdot(step, volume.up)
            straight = height + stretch * rise
            sideways = np.vecdot(step, step) - outward**2 / (squared + 1e-30)
            overshoot = np.where(is_far, stretch**2 * sideways, rise**2)
            bent = np.sqrt(np.maximum(straight**2 - overshoot, 0)) * (straight > 0)
            moved = moved + (bent - straight)[..., None] * volume.up
        # A step along a bound must end on that bound, although either may be curved.
        through = np.abs(np.vecdot(volume.normals(coordinates), step[..., None, :]))
        is_along = through <= 1e-7 * np.sqrt(np.vecdot(step, step))[..., None]
        at_least, at_most = volume.touching(coordinates)
        bound = np.where(at_least, volume.lower, np.where(at_most, volume.upper, np.nan))
        return volume.clip(moved, np.where(is_along, bound, np.nan))

    def constrained_step(
        self, coordinates: np.ndarray, hessian: np.ndarray, descent: np.ndarray
    ) -> np.ndarray:
        return step_along_surfaces(self._touched_bounds(coordinates), hessian, descent)

    def _touched_bounds(self, coordinates: np.ndarray) -> np.ndarray | None:
        """Outward unit normals `(..., bound, 3)` of the bounds that a place touches.

        A bound that it does not touch has zeros, and None says that no place touches any.
        """
        at_least, at_most = self.volume.touching(coordinates)
        if not (at_least.any() or at_most.any()):
            return None
        normals = self.volume.normals(coordinates)
        return np.concatenate([-normals * at_least[..., None], normals * at_most[..., None]], -2)

    def fixed(self, coordinates: np.ndarray) -> np.ndarray | None:
        is_fixed = self.volume.is_fixed
        return self.volume.normals(coordinates)[..., is_fixed, :] if is_fixed.any() else None

    def shifted_in_direction(
        self, coordinates: np.ndarray, beams: float, azimuth_rad: float
    ) -> np.ndarray:
        sideways = np.array([np.cos(azimuth_rad), np.sin(azimuth_rad)]) @ across(unit(coordinates))
        range_wl = np.sqrt(np.vecdot(coordinates, coordinates))[..., None]
        beam_wl = np.maximum(range_wl / self.aperture_wl, 0.5)
        return self.clip(coordinates + beams * beam_wl * sideways)

    def shifted_in_range(self, coordinates: np.ndarray, share: float) -> np.ndarray:
        least_wl, most_wl = self.range_wl
        nearest = 1 / min(max(least_wl, self.aperture_wl / 4), most_wl)
        return self.clip(unit(coordinates) / (1 / most_wl + share * (nearest - 1 / most_wl)))

    @cached_property
    def _element_subset(self) -> np.ndarray:
        return tiling.element_subset(self.elements_wl)

    def beamwidths_apart(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        ours, theirs = (
            tiling.path_differences(each, self._element_subset) for each in (first, second)
        )
        # Mirror images have the same paths, yet are different answers.
        size_wl = np.maximum(np.linalg.norm(first, axis=-1), self.aperture_wl)
        heights = self.volume.height_wl(first), self.volume.height_wl(second)
        through = (heights[0] * heights[1] < 0) * np.abs(heights[0] - heights[1]) / size_wl
        return np.linalg.norm(ours - theirs, axis=-1) + through * self.aperture_wl

    def mirrored(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates - 2 * self.volume.height_wl(coordinates)[..., None] * self.volume.up

    @property
    def has_mirror_ambiguity(self) -> bool:
        return self.is_flat and not self.is_side_known

    def has_mirror_image(self, coordinates: np.ndarray) -> np.ndarray:
        height_wl = np.abs(self.volume.height_wl(coordinates))
        is_off_plane = height_wl > _IN_THE_PLANE * np.linalg.norm(coordinates, axis=-1)
        return self.is_flat & is_off_plane & self.volume.contains(self.mirrored(coordinates))

    @property
    def assumed_side(self) -> np.ndarray | None:
        return np.array(self.volume.up) if self.is_side_assumed else None

    def aliases(self, coordinates: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The mirror image. The search finds grating lobes with the scan."""
        if self.volume.is_one_sided or np.ptp(self.volume.height_wl(self.elements_wl)) > _THIN_WL:
            return []
        images = self.mirrored(coordinates)
        rows = np.flatnonzero(self.volume.contains(images))
        return [(rows, images[rows])] if rows.size else []

    def place(self, coordinates: np.ndarray) -> ReportedPosition:
        angle_deg = cone_angle_deg(coordinates, np.array(self.axis))
        return ReportedPosition(angle_deg, np.linalg.norm(coordinates, axis=-1), coordinates)

    def points_wl(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates

    def points_and_jacobian(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return coordinates, np.broadcast_to(np.eye(3), (*coordinates.shape, 3))

    def radial_direction(self, coordinates: np.ndarray) -> np.ndarray:
        return unit(coordinates)

    def _regularized_covariance(
        self, coordinates: np.ndarray, covariance: np.ndarray
    ) -> np.ndarray:
        """With a finite variance of the height over a flat array.

        The wave depends on the square of the height, so in the array's plane the first-order error
        is infinite. There the error becomes half the interval that the square's error gives.
        """
        if not self.is_flat:
            return covariance
        height, height_gradient = (
            np.abs(self.volume.height_wl(coordinates)),
            self._height_gradient(coordinates),
        )
        std = np.sqrt(_along(covariance, height_gradient)) + 1e-300
        of_square = 2 * height * std
        width = np.sqrt(height**2 + of_square) - np.sqrt(np.maximum(height**2 - of_square, 0))
        shrink = np.where(of_square > height**2, np.minimum(width / 2 / std, 1), 1)
        height_gradient = unit(height_gradient)
        scale = (
            np.eye(3)
            + (shrink - 1)[..., None, None]
            * height_gradient[..., None]
            * height_gradient[..., None, :]
        )
        return scale @ covariance @ scale

    def _height_gradient(self, coordinates: np.ndarray) -> np.ndarray:
        """How the height changes with a move across the line of sight."""
        ray = unit(coordinates)
        return self.volume.up - np.vecdot(ray, self.volume.up)[..., None] * ray

    def standard_errors(self, coordinates: np.ndarray, covariance: np.ndarray) -> StandardErrors:
        return self._first_order(coordinates, self._regularized_covariance(coordinates, covariance))

    def first_order_errors(
        self, coordinates: np.ndarray, covariance: np.ndarray, is_unidentifiable: np.ndarray
    ) -> StandardErrors:
        errors, is_lost = self._first_order(coordinates, covariance), is_unidentifiable.any(axis=-1)
        # In a flat array's own plane only the height is lost, and the rest does not depend on it.
        is_level = self.is_flat & (np.abs(self.volume.height_wl(coordinates)) < 1e-6)
        angle_deg, range_wl = np.where(
            is_lost & ~is_level, np.inf, [errors.angle_deg, errors.range_wl]
        )
        return StandardErrors(angle_deg, range_wl, np.where(is_lost, np.inf, errors.position_wl))

    def coordinates_of(self, points_wl: np.ndarray, axis: np.ndarray) -> np.ndarray:
        return points_wl

    def _first_order(self, coordinates: np.ndarray, covariance: np.ndarray) -> StandardErrors:
        ray, range_wl = unit(coordinates), np.linalg.norm(coordinates, axis=-1) + 1e-30
        off_axis = unit(np.vecdot(ray, self.axis)[..., None] * ray - self.axis)
        transverse = np.einsum("...ii->...", covariance) - _along(covariance, ray)
        sideways = np.where(off_axis.any(axis=-1), _along(covariance, off_axis), np.abs(transverse))
        return StandardErrors(
            np.minimum(np.degrees(np.sqrt(sideways) / range_wl), 90),
            np.sqrt(_along(covariance, ray)),
            np.sqrt(np.abs(np.einsum("...ii->...", covariance))),
        )

    def displacement_covariance(self, coordinates: np.ndarray) -> np.ndarray:
        return np.broadcast_to(np.eye(3), (*coordinates.shape, 3))

    def flags(self, coordinates: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        volume = self.volume
        touching = np.logical_or(*volume.touching(coordinates)) & ~volume.is_fixed
        flags = touching[..., RANGE] * int(Flag.range_at_limit)
        at_side = touching[..., HEIGHT] & (not self.is_flat)
        flags |= (touching[..., :3].any(axis=-1) | at_side) * int(Flag.at_search_limit)
        if self.is_flat:
            variance = _along(covariance, self._height_gradient(coordinates))
            flags |= (volume.height_wl(coordinates) ** 2 < ENDFIRE_SIGMAS**2 * variance) * int(
                Flag.near_endfire
            )
        return flags

    def between(self, least_wl: float, most_wl: float) -> Self:
        least, most = list(self.volume.least), list(self.volume.most)
        least[RANGE], most[RANGE] = least_wl, most_wl
        return replace(self, volume=replace(self.volume, least=tuple(least), most=tuple(most)))

    def widened(self) -> Self:
        return self.between(0.0, self.range_wl[1] * FAR_BEYOND)

    def two_sided(self) -> Self:
        if not self.is_side_assumed:
            return self
        volume = replace(self.volume, least=(*self.volume.least[:HEIGHT], -np.inf))
        return replace(self, volume=volume, is_side_assumed=False)

    def scaling(self, ratio: float) -> np.ndarray:
        return np.full(3, ratio)


def _along(covariance: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """The variance of `direction . point`."""
    return np.abs(np.vecdot(np.vecdot(covariance, direction[..., None, :]), direction))
