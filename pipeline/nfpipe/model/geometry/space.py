"""An array of any shape. A source has three coordinates: x, y and z from the array's centre."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nfpipe.model.geometry import tiling
from nfpipe.model.geometry.base import FAR_BEYOND, Geometry, Place, Spread, single_precision_wave
from nfpipe.model.geometry.volume import HEIGHT, RANGE, Vector, Volume
from nfpipe.model.placement import across, cone_angle_deg, unit
from nfpipe.vocabulary import Flag

# Keeps the wave finite when a trial position falls on an element.
_NEAREST_ELEMENT_WL = 0.05
# An array thinner than this can take a source for its mirror image.
_THIN_WL = 0.5


@dataclass(frozen=True)
class Space(Geometry):
    elements: tuple[Vector, ...]
    #: That cone angles run from.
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
    # Range is far less certain than direction, and lies along no axis: damping must keep that.
    damping_mask = np.ones((3, 3))

    @cached_property
    def elements_wl(self) -> np.ndarray:
        return np.array(self.elements)

    @property
    def range_wl(self) -> tuple[float, float]:  # type: ignore[override]
        return self.volume.least[RANGE], self.volume.most[RANGE]

    @property
    def size(self) -> int:
        return len(self.elements)

    @cached_property
    def aperture_wl(self) -> float:
        return float(self.distances_wl().max())

    def distances_wl(self) -> np.ndarray:
        return np.linalg.norm(self.elements_wl[:, None] - self.elements_wl, axis=-1)

    def _paths(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each element's distance `(..., element)`, and the one `(..., 1)` that they refer to."""
        squared = np.vecdot(points, points)[..., None]
        offsets = np.vecdot(self.elements_wl, self.elements_wl - 2 * points[..., None, :])
        distance_wl = np.sqrt(np.maximum(squared + offsets, _NEAREST_ELEMENT_WL**2))
        # The range, except that a source among the elements can be at the centre itself.
        return distance_wl, np.maximum(np.sqrt(squared), self.aperture_wl / 4)

    def steering(self, coordinates: np.ndarray) -> np.ndarray:
        distance_wl, reference_wl = self._paths(coordinates)
        return np.exp(2j * np.pi * (reference_wl - distance_wl)) * (reference_wl / distance_wl)

    def scan_steering(self, coordinates: np.ndarray) -> np.ndarray:
        distance_wl, reference_wl = self._paths(coordinates)
        return single_precision_wave(distance_wl - reference_wl, distance_wl / reference_wl)

    def steering_jet(self, coordinates: np.ndarray) -> np.ndarray:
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

    def confine(self, coordinates: np.ndarray) -> np.ndarray:
        return self.volume.confine(coordinates)

    def move(self, coordinates: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The step is bent to follow what the wave is nearly linear in."""
        volume = self.volume
        squared = np.vecdot(coordinates, coordinates)
        outward = np.vecdot(coordinates, step)
        # Outside the aperture that is 1 / range, not range.
        is_far = squared > self.aperture_wl**2
        stretch = 1 / np.maximum(1 - is_far * outward / (squared + 1e-30), 0.05)
        moved = coordinates + stretch[..., None] * step
        if self.is_flat and volume.is_one_sided:
            # And over a flat array it is the square of the height.
            height, rise = volume.height_wl(coordinates), np.vecdot(step, volume.up)
            straight = height + stretch * rise
            sideways = np.vecdot(step, step) - outward**2 / (squared + 1e-30)
            overshoot = np.where(is_far, stretch**2 * sideways, rise**2)
            bent = np.sqrt(np.maximum(straight**2 - overshoot, 0)) * (straight > 0)
            moved = moved + (bent - straight)[..., None] * volume.up
        # A step along a bound must end on it, though the one or the other is curved.
        through = np.abs(np.vecdot(volume.normals(coordinates), step[..., None, :]))
        is_along = through <= 1e-7 * np.sqrt(np.vecdot(step, step))[..., None]
        at_least, at_most = volume.touching(coordinates)
        bound = np.where(at_least, volume.lower, np.where(at_most, volume.upper, np.nan))
        return volume.confine(moved, np.where(is_along, bound, np.nan))

    def walls(self, coordinates: np.ndarray) -> np.ndarray | None:
        """Outward unit normals `(..., wall, 3)` of the bounds that a place touches.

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

    def sidestep(self, coordinates: np.ndarray, beams: float, turn_rad: float) -> np.ndarray:
        sideways = np.array([np.cos(turn_rad), np.sin(turn_rad)]) @ across(unit(coordinates))
        range_wl = np.sqrt(np.vecdot(coordinates, coordinates))[..., None]
        beam_wl = np.maximum(range_wl / self.aperture_wl, 0.5)
        return self.confine(coordinates + beams * beam_wl * sideways)

    def at_depth(self, coordinates: np.ndarray, share: float) -> np.ndarray:
        least_wl, most_wl = self.range_wl
        nearest = 1 / min(max(least_wl, self.aperture_wl / 4), most_wl)
        return self.confine(unit(coordinates) / (1 / most_wl + share * (nearest - 1 / most_wl)))

    @cached_property
    def _witnesses(self) -> np.ndarray:
        return tiling.witnesses(self.elements_wl)

    def beams_apart(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        ours, theirs = (tiling.signatures(each, self._witnesses) for each in (first, second))
        # Mirror images have the same paths, yet are different answers.
        size_wl = np.maximum(np.linalg.norm(first, axis=-1), self.aperture_wl)
        heights = self.volume.height_wl(first), self.volume.height_wl(second)
        through = (heights[0] * heights[1] < 0) * np.abs(heights[0] - heights[1]) / size_wl
        return np.linalg.norm(ours - theirs, axis=-1) + through * self.aperture_wl

    def mirrored(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates - 2 * self.volume.height_wl(coordinates)[..., None] * self.volume.up

    def aliases(self, coordinates: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The mirror image. The search finds grating lobes with the scan."""
        if self.volume.is_one_sided or np.ptp(self.volume.height_wl(self.elements_wl)) > _THIN_WL:
            return []
        images = self.mirrored(coordinates)
        rows = np.flatnonzero(self.volume.contains(images))
        return [(rows, images[rows])] if rows.size else []

    def place(self, coordinates: np.ndarray) -> Place:
        angle_deg = cone_angle_deg(coordinates, np.array(self.axis))
        return Place(angle_deg, np.linalg.norm(coordinates, axis=-1), coordinates)

    def _tamed(self, coordinates: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """With the height's error as half its interval: in a flat array's plane it has no slope."""
        if not self.is_flat:
            return covariance
        height, lift = np.abs(self.volume.height_wl(coordinates)), self._lift(coordinates)
        std = np.sqrt(_along(covariance, lift)) + 1e-300
        of_square = 2 * height * std
        width = np.sqrt(height**2 + of_square) - np.sqrt(np.maximum(height**2 - of_square, 0))
        shrink = np.where(of_square > height**2, np.minimum(width / 2 / std, 1), 1)
        lift = unit(lift)
        scale = np.eye(3) + (shrink - 1)[..., None, None] * lift[..., None] * lift[..., None, :]
        return scale @ covariance @ scale

    def _lift(self, coordinates: np.ndarray) -> np.ndarray:
        """How the height changes with a move across the line of sight."""
        ray = unit(coordinates)
        return self.volume.up - np.vecdot(ray, self.volume.up)[..., None] * ray

    def spread(self, coordinates: np.ndarray, covariance: np.ndarray) -> Spread:
        return self._first_order(coordinates, self._tamed(coordinates, covariance))

    def bound_spread(
        self, coordinates: np.ndarray, covariance: np.ndarray, is_unseen: np.ndarray
    ) -> Spread:
        spread, is_lost = self._first_order(coordinates, covariance), is_unseen.any(axis=-1)
        # In a flat array's own plane only the height is lost, and the rest does not depend on it.
        is_level = self.is_flat & (np.abs(self.volume.height_wl(coordinates)) < 1e-6)
        angle_deg, range_wl = np.where(
            is_lost & ~is_level, np.inf, [spread.angle_deg, spread.range_wl]
        )
        return Spread(angle_deg, range_wl, np.where(is_lost, np.inf, spread.position_wl))

    def coordinates_of(self, points_wl: np.ndarray, axis: np.ndarray) -> np.ndarray:
        return points_wl

    def _first_order(self, coordinates: np.ndarray, covariance: np.ndarray) -> Spread:
        ray, range_wl = unit(coordinates), np.linalg.norm(coordinates, axis=-1) + 1e-30
        off_axis = unit(np.vecdot(ray, self.axis)[..., None] * ray - self.axis)
        transverse = np.einsum("...ii->...", covariance) - _along(covariance, ray)
        sideways = np.where(off_axis.any(axis=-1), _along(covariance, off_axis), np.abs(transverse))
        return Spread(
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
            variance = _along(covariance, self._lift(coordinates))
            flags |= (volume.height_wl(coordinates) ** 2 < 4 * variance) * int(Flag.near_endfire)
        return flags

    def between(self, least_wl: float, most_wl: float) -> Self:
        least, most = list(self.volume.least), list(self.volume.most)
        least[RANGE], most[RANGE] = least_wl, most_wl
        return replace(self, volume=replace(self.volume, least=tuple(least), most=tuple(most)))

    def widened(self) -> Self:
        return self.between(0.0, self.range_wl[1] * FAR_BEYOND)

    def two_sided(self) -> Self:
        """Without an assumed side, for a manifold that can tell the sides apart."""
        if not self.is_side_assumed:
            return self
        volume = replace(self.volume, least=(*self.volume.least[:HEIGHT], -np.inf))
        return replace(self, volume=volume, is_side_assumed=False)

    def scaling(self, ratio: float) -> np.ndarray:
        return np.full(3, ratio)


def _along(covariance: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """The variance of `direction . point`."""
    return np.abs(np.vecdot(np.vecdot(covariance, direction[..., None, :]), direction))
