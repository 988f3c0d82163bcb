"""Embedded patterns with each kind of polarization that a source may have.

Each class gives the dipole moment q of `patterns.py` from its own parameters, and a prior on them.
The priors are empirical. They were chosen on full-wave exports of arrays of wires and patches.
"""

from collections.abc import Hashable
from typing import ClassVar

import numpy as np

from nfpipe.errors import InapplicableError
from nfpipe.model.array import ArrayModel, Polarization
from nfpipe.model.manifolds.coupled import as_nuisances
from nfpipe.model.manifolds.patterns import EmbeddedPatterns, log_power_and_gradient
from nfpipe.model.placement import across, unit


def _constant(moment: np.ndarray) -> np.ndarray:
    """`(..., 3)` with derivatives of zero, `(..., 4, 3)`."""
    return moment[..., None, :] * np.array([[1.0], [0.0], [0.0], [0.0]])


class KnownLinear(EmbeddedPatterns):
    """Linear, along the vector that the user gave."""

    polarization_count = 0

    def _moment(self, own: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _constant(self._moments(points)[..., 0, :]), np.zeros((*own.shape, 3))

    def _parameters(self, moment: np.ndarray) -> np.ndarray:
        return moment.real[..., :0]

    def _polarization_prior(
        self, own: np.ndarray, points: np.ndarray, stacked: np.ndarray, received: np.ndarray
    ) -> np.ndarray:
        return np.zeros(received.shape)

    def _moments(self, points: np.ndarray) -> np.ndarray:
        return np.broadcast_to(np.array(self.polarization), (*points.shape[:-1], 1, 3))

    @property
    def scan_key(self) -> Hashable:
        return super().scan_key, self.polarization


class Linear(EmbeddedPatterns):
    """A real unit vector, which may lean toward the array."""

    polarization_count, redundant_count = 3, 1

    def _moment(self, own: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _constant(own), np.broadcast_to(np.eye(3), (*own.shape, 3))

    def _parameters(self, moment: np.ndarray) -> np.ndarray:
        """The long axis of the polarization ellipse."""
        phase_rad = np.angle((moment * moment).sum(axis=-1, keepdims=True)) / 2
        return unit((moment * np.exp(-1j * phase_rad)).real)

    def _polarization_prior(
        self, own: np.ndarray, points: np.ndarray, stacked: np.ndarray, received: np.ndarray
    ) -> np.ndarray:
        """With the prior on the place, this leaves -gain_exponent log |a|^2 for the response a.

        So the prior grows with the power that is received in this very polarization. That keeps a
        fit from explaining noise with a polarization that the array hardly receives.
        """
        return self.gain_exponent * (received - log_power_and_gradient(stacked))

    def polarization_restarts(self, parameters: np.ndarray) -> list[np.ndarray]:
        """The best received, and slanted either way from it."""
        places = parameters[..., : self.place_count]
        cross, co = np.moveaxis(self._parameters(self._basis(places)[0]), -2, 0)
        return [np.concatenate([places, unit(co + slant * cross)], axis=-1) for slant in (0, 1, -1)]


class NearCircular(EmbeddedPatterns):
    """A complex unit vector across the line of sight, which is expected to be near circular.

    A part along the line of sight would mimic a change of range. An array of like elements can
    hardly tell the two hands apart, so each is a manifold of its own.
    """

    polarization_count, redundant_count = 6, 4
    #: Circular polarization is e1 + j hand e2, where e1 x e2 points from the array to the source.
    hand: ClassVar[int]
    # The negative log prior is 0 for circular polarization, and this for linear.
    _COST_OF_LINEAR: ClassVar[float] = 6.0
    prior_std = (2 * _COST_OF_LINEAR) ** -0.5
    # Most sources are linear, and where both kinds fit, the linear one ranges better.
    negative_log_prior = 3.0

    def _moment(self, own: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        free = (own[..., :3] + 1j * own[..., 3:])[..., None, :]
        range_wl = np.sqrt(np.vecdot(points, points))[..., None, None]
        ray = points[..., None, :] / range_wl
        transverse = np.eye(3) - ray.mT * ray
        moment = free @ transverse
        of_point = -(transverse * (free @ ray.mT) + moment.mT * ray) / range_wl
        return np.concatenate([moment, of_point], -2), np.concatenate(
            [transverse, 1j * transverse], -2
        )

    def _parameters(self, moment: np.ndarray) -> np.ndarray:
        return as_nuisances(unit(moment))

    def _polarization_prior(
        self, own: np.ndarray, points: np.ndarray, stacked: np.ndarray, received: np.ndarray
    ) -> np.ndarray:
        ray, real, imaginary = self.hand * unit(points), own[..., :3], own[..., 3:]
        gradient = 2 * np.concatenate([np.cross(imaginary, ray), np.cross(ray, real)], axis=-1)
        circularity = np.vecdot(gradient, own)[..., None] / 2
        parts = [1 - circularity, np.zeros(points.shape), 2 * circularity * own - gradient]
        return self._COST_OF_LINEAR * np.concatenate(parts, axis=-1)

    def start(self, places: np.ndarray, targets: np.ndarray | None = None) -> np.ndarray:
        first, second = np.moveaxis(across(unit(self.points_wl(places))), -2, 0)
        return np.concatenate([places, self._parameters(first + 1j * self.hand * second)], axis=-1)

    def azimuth_alternatives(self, parameters: np.ndarray, targets: np.ndarray) -> list[np.ndarray]:
        """The other hand already widens the errors by more than another azimuth would."""
        return []


class RightHandCircular(NearCircular):
    """In the IEEE sense, for the wave that travels from the source toward the array."""

    hand = 1


class LeftHandCircular(NearCircular):
    hand = -1


class GeneralElliptical(Linear):
    """Any complex vector: for crossed dipoles that face elsewhere, or sources of different kinds.

    It can mimic a change of range, or a source's own beam, so it must win by a wide margin.
    """

    polarization_count, redundant_count = 6, 2
    negative_log_prior, residual_amplitude_penalty = 5.0, 4.0

    def _moment(self, own: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        jacobian = np.broadcast_to(np.vstack([np.eye(3), 1j * np.eye(3)]), (*own.shape, 3))
        return _constant(own[..., :3] + 1j * own[..., 3:]), jacobian

    def _parameters(self, moment: np.ndarray) -> np.ndarray:
        return as_nuisances(unit(moment))

    def polarization_restarts(self, parameters: np.ndarray) -> list[np.ndarray]:
        return []


def pattern_manifolds(array: ArrayModel, sources: int = 0) -> list[EmbeddedPatterns]:
    """One for each polarization that a source may have, and that leaves room for `sources`."""
    kinds: dict[Polarization, list[type[EmbeddedPatterns]]] = {
        "linear": [Linear],
        "elliptical": [RightHandCircular, LeftHandCircular, GeneralElliptical],
        None: [Linear, RightHandCircular, LeftHandCircular, GeneralElliptical],
    }
    manifolds = [kind(array) for kind in kinds.get(array.polarization, [KnownLinear])]
    if (most := max(manifold.max_sources for manifold in manifolds)) >= sources:
        return [manifold for manifold in manifolds if manifold.max_sources >= sources]
    size = array.geometry.size
    if most:
        raise InapplicableError(
            f"too many sources: patterns find at most {most} with {size} elements, not {sources}."
        )
    raise InapplicableError(
        f"{size} elements are too few to find both a source's position and its polarization from "
        'patterns. Declare its direction, such as polarization = "z".'
    )
