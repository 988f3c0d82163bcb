"""One kind of manifold at every frequency of a band, evaluated at all of them at once.

A spherical wave's size does not depend on frequency, and its phase is in proportion to it:

    a_m(ratio) = |a_m| exp(-j 2 pi ratio (r_m - r_0))

where `ratio` is the frequency over the middle one. So the geometry is worked out only once.
Patterns and calibrations have no such rule, and are evaluated frequency by frequency.
"""

from functools import cached_property

import numpy as np

from nfpipe.model.manifolds.base import Manifold
from nfpipe.model.manifolds.coupled import CoupledWave


class Band:
    """The methods of `Manifold`, with a leading axis of frequency on every array.

    Coordinates are in each frequency's own wavelengths.
    """

    def __init__(self, manifolds: list[Manifold]) -> None:
        self.manifolds, self.middle = manifolds, len(manifolds) // 2
        self.geometry = geometry = manifolds[self.middle].geometry
        self.ratios = np.array([each.geometry.aperture_wl for each in manifolds])
        self.ratios /= geometry.aperture_wl
        #: `(frequency, coordinate)`: what takes the middle frequency's coordinates to each one's.
        self.scalings = np.array([geometry.scaling(ratio) for ratio in self.ratios])

    def response(self, parameters: np.ndarray, scenes: np.ndarray) -> np.ndarray:
        pairs = zip(self.manifolds, parameters, strict=True)
        return np.array([manifold.response(own, scenes) for manifold, own in pairs])

    def jacobian_and_prior(
        self, parameters: np.ndarray, scenes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        pairs = zip(self.manifolds, parameters, strict=True)
        stacked, priors = zip(
            *(each.jacobian_and_prior(own, scenes) for each, own in pairs), strict=True
        )
        return np.array(stacked), None if priors[0] is None else np.array(priors)

    def start(self, places: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return np.array(list(map(type(self.manifolds[0]).start, self.manifolds, places, targets)))

    def moved_nuisances(self, parameters: np.ndarray, step: np.ndarray) -> np.ndarray:
        moved = map(type(self.manifolds[0]).move, self.manifolds, parameters, step)
        return np.array(list(moved))[..., self.geometry.coordinate_count :]


class CoupledBand(Band):
    """Of spherical waves with coupling."""

    @cached_property
    def _coupling(self) -> CoupledWave:
        return self.manifolds[self.middle].across(self.manifolds)  # type: ignore[attr-defined]

    def _steering(self, coordinates: np.ndarray, of_middle: np.ndarray) -> np.ndarray:
        path_wl = self.ratios[:, None, None, None] * self.geometry.path_wl(coordinates)
        return np.abs(of_middle) * np.exp(-2j * np.pi * path_wl)

    def response(self, parameters: np.ndarray, scenes: np.ndarray) -> np.ndarray:
        coordinates = parameters[self.middle, ..., : self.geometry.coordinate_count]
        steering = self._steering(coordinates, self.geometry.steering(coordinates))
        coefficients = self._coupling.coefficients(parameters)
        return self._coupling.couple(steering[..., None, :], coefficients, scenes)[..., 0, :]

    def jacobian_and_prior(
        self, parameters: np.ndarray, scenes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        coordinates = parameters[self.middle, ..., : self.geometry.coordinate_count]
        of_middle = self.geometry.steering_and_jacobian(coordinates)
        steering = self._steering(coordinates, of_middle[..., 0, :])[..., None, :]
        # The derivative of log(a): its real part is that of the size, and the rest of the phase.
        of_log = of_middle[..., 1:, :] / of_middle[..., :1, :]
        of_log = of_log.real + self.ratios[:, None, None, None, None] * (1j * of_log.imag)
        of_log *= 1 / self.scalings[:, None, None, :, None]
        stacked = np.concatenate([steering, steering * of_log], axis=-2)
        return self._coupling.coupled_with_jacobian(stacked, parameters, scenes), None

    def start(self, places: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return self.manifolds[self.middle].start(places)

    def moved_nuisances(self, parameters: np.ndarray, step: np.ndarray) -> np.ndarray:
        return (parameters + step)[..., self.geometry.coordinate_count :]


def band_of(manifolds: list[Manifold]) -> Band:
    return (CoupledBand if manifolds[0].is_coupled_wave else Band)(manifolds)
