"""Embedded patterns with each kind of polarization that a source may have."""

from collections.abc import Hashable
from typing import ClassVar

import numpy as np

from nfpipe.model.geometry.base import Geometry
from nfpipe.model.manifolds.coupled import as_nuisances
from nfpipe.model.manifolds.patterns import EmbeddedPatterns, log_power_jet
from nfpipe.model.placement import across, unit
from nfpipe.model.receiver import Polarization, Receiver


def _constant(moment: np.ndarray) -> np.ndarray:
    """`(..., 3)` with derivatives of zero, `(..., 4, 3)`."""
    return moment[..., None, :] * np.array([[1.0], [0.0], [0.0], [0.0]])


class Declared(EmbeddedPatterns):
    """Linear, along the vector that the user gave."""

    polarization_count = 0

    def _moment(self, own: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _constant(self._moments(points)[..., 0, :]), np.zeros((*own.shape, 3))

    def _parameters(self, moment: np.ndarray) -> np.ndarray:
        return moment.real[..., :0]

    def _polarization_prior(
        self, own: np.ndarray, points: np.ndarray, jet: np.ndarray, received: np.ndarray
    ) -> np.ndarray:
        return np.zeros(received.shape)

    def _moments(self, points: np.ndarray) -> np.ndarray:
        return np.broadcast_to(np.array(self.receiver.polarization), (*points.shape[:-1], 1, 3))

    @property
    def scan_key(self) -> Hashable:
        return super().scan_key, self.receiver.polarization


class Linear(EmbeddedPatterns):
    """A real unit vector, which may lean toward the array."""

    polarization_count, idle_count = 3, 1

    def _moment(self, own: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _constant(own), np.broadcast_to(np.eye(3), (*own.shape, 3))

    def _parameters(self, moment: np.ndarray) -> np.ndarray:
        """The long axis of the polarization ellipse."""
        phase_rad = np.angle((moment * moment).sum(axis=-1, keepdims=True)) / 2
        return unit((moment * np.exp(-1j * phase_rad)).real)

    def _polarization_prior(
        self, own: np.ndarray, points: np.ndarray, jet: np.ndarray, received: np.ndarray
    ) -> np.ndarray:
        """Even over the sphere of directions, as a density of the cross- to co-polar ratios.

        It keeps a fit from explaining noise with a polarization that the array hardly receives.
        """
        return 1.5 * (received - log_power_jet(jet))

    def variants(self, parameters: np.ndarray) -> list[np.ndarray]:
        """The best received, and slanted either way from it."""
        places = parameters[..., : self.place_count]
        cross, co = np.moveaxis(self._parameters(self._basis(places)[0]), -2, 0)
        return [np.concatenate([places, unit(co + slant * cross)], axis=-1) for slant in (0, 1, -1)]


class Elliptical(EmbeddedPatterns):
    """A complex unit vector across the line of sight, since a free one would trade against range.

    A like-polarized array can hardly tell its two hands apart, so each is a manifold of its own.
    """

    polarization_count, idle_count = 6, 4
    hand: ClassVar[int]
    # The prior peaks at circular, and has fallen by this much at linear.
    _FALL: ClassVar[float] = 6.0
    prior_std = (2 * _FALL) ** -0.5
    # Most sources are linear, and where both kinds fit, the linear one ranges better.
    surprise = 3.0

    def _moment(self, own: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        free = (own[..., :3] + 1j * own[..., 3:])[..., None, :]
        range_wl = np.sqrt(np.vecdot(points, points))[..., None, None]
        ray = points[..., None, :] / range_wl
        flatten = np.eye(3) - ray.mT * ray
        moment = free @ flatten
        of_point = -(flatten * (free @ ray.mT) + moment.mT * ray) / range_wl
        return np.concatenate([moment, of_point], -2), np.concatenate([flatten, 1j * flatten], -2)

    def _parameters(self, moment: np.ndarray) -> np.ndarray:
        return as_nuisances(unit(moment))

    def _polarization_prior(
        self, own: np.ndarray, points: np.ndarray, jet: np.ndarray, received: np.ndarray
    ) -> np.ndarray:
        ray, real, imaginary = self.hand * unit(points), own[..., :3], own[..., 3:]
        slope = 2 * np.concatenate([np.cross(imaginary, ray), np.cross(ray, real)], axis=-1)
        roundness = np.vecdot(slope, own)[..., None] / 2
        parts = [1 - roundness, np.zeros(points.shape), 2 * roundness * own - slope]
        return self._FALL * np.concatenate(parts, axis=-1)

    def start(self, places: np.ndarray, targets: np.ndarray | None = None) -> np.ndarray:
        first, second = np.moveaxis(across(unit(self.points_wl(places))), -2, 0)
        return np.concatenate([places, self._parameters(first + 1j * self.hand * second)], axis=-1)

    def lookalikes(self, parameters: np.ndarray, targets: np.ndarray) -> list[np.ndarray]:
        """The other hand already widens the errors by more than a turn would."""
        return []


class OneHand(Elliptical):
    hand = 1


class OtherHand(Elliptical):
    hand = -1


class Mixed(Linear):
    """Any complex vector: for crossed dipoles that face elsewhere, or sources of different kinds.

    It trades against range, and can soak up a source's own beam, so it must win by a wide margin.
    """

    polarization_count, idle_count = 6, 2
    surprise, handicap = 5.0, 4.0

    def _moment(self, own: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slopes = np.broadcast_to(np.vstack([np.eye(3), 1j * np.eye(3)]), (*own.shape, 3))
        return _constant(own[..., :3] + 1j * own[..., 3:]), slopes

    def _parameters(self, moment: np.ndarray) -> np.ndarray:
        return as_nuisances(unit(moment))

    def variants(self, parameters: np.ndarray) -> list[np.ndarray]:
        return []


def pattern_manifolds(geometry: Geometry, receiver: Receiver) -> list[EmbeddedPatterns]:
    """One for each polarization that the source may have."""
    kinds: dict[Polarization, list[type[EmbeddedPatterns]]] = {
        "linear": [Linear],
        "elliptical": [OneHand, OtherHand, Mixed],
        None: [Linear, OneHand, OtherHand, Mixed],
    }
    return [kind(geometry, receiver) for kind in kinds.get(receiver.polarization, [Declared])]
