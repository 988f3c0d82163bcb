"""Runs of one array whose sources stand at known places, each boiled down to a vector."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nfpipe.calibration.sightings import Sightings
from nfpipe.errors import NfpipeError
from nfpipe.estimators.subspace import decompose, squared_norm
from nfpipe.estimators.types import Setup
from nfpipe.localization.calibrations import digests_of
from nfpipe.localization.setups import Array, Options, setup_for
from nfpipe.model.manifolds.learnt import LearntResponse, beside_line, core_of, own_elements_m
from nfpipe.model.placement import unit
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# Sources nearer to each other than this, in wavelengths, stand at one place.
_SAME_PLACE_WL = 0.05
_LEAST_ELEMENTS = 3


@dataclass(frozen=True)
class KnownRun:
    name: str
    #: `(3,)` in the user's coordinates.
    point_m: np.ndarray
    #: False where only a cone angle and a range are known, and `point_m` is any point with those.
    is_placed: bool
    #: `(frequency, element)` and `(frequency,)`, as in `Sightings`.
    vectors: np.ndarray
    noise: np.ndarray
    digests: list[str]
    #: `(frequency, element, element)`, which the fit without a calibration may use.
    s_matrix: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        name: str,
        snapshots: np.ndarray,
        point_m: np.ndarray,
        is_placed: bool,
        condensed_from: int | None = None,
    ) -> Self:
        """From `(frequency, element, snapshot)` of one source. Raises if they hold no signal."""
        scenes = decompose(np.asarray(snapshots, complex), condensed_from=condensed_from)
        if not scenes.usable.all():
            raise NfpipeError("it holds NaN or infinity, or only zeros")
        vectors = unit(scenes.eigenvectors[:, 0] * scenes.live)
        if np.count_nonzero(vectors, axis=1).min() < _LEAST_ELEMENTS:
            raise NfpipeError(f"fewer than {_LEAST_ELEMENTS} of its elements recorded a signal")
        signal, rest = scenes.eigenvalues[:, :1], scenes.eigenvalues[:, 1:]
        # The large-sample variance of a principal eigenvector.
        noise = (signal * rest / np.maximum(signal - rest, 1e-9) ** 2).sum(1) / scenes.snapshots
        return cls(name, point_m, is_placed, vectors, np.minimum(noise, 1), digests_of(snapshots))


@dataclass(frozen=True)
class KnownRuns:
    array: Array
    #: `(frequency,)`, ascending.
    frequency_hz: np.ndarray
    elements: list[str]
    runs: list[KnownRun]

    def without(self, is_dropped: np.ndarray) -> Self:
        return replace(self, runs=[self.runs[index] for index in np.flatnonzero(~is_dropped)])

    def wavelength_m(self, index: int) -> float:
        return SPEED_OF_LIGHT_M_S / float(self.frequency_hz[index])

    def setup(self) -> Setup:
        """Without a calibration, at the highest frequency."""
        return setup_for(self.array, Options(), float(self.frequency_hz[-1]))

    @property
    def line_axis(self) -> np.ndarray | None:
        return self.array.placement.axis if self.array.placement.is_line else None

    @cached_property
    def rays_m(self) -> np.ndarray:
        """`(run, 3)` from the array's centre to each source, along the user's axes."""
        return np.array([run.point_m for run in self.runs]) - self.array.placement.centre_m

    @cached_property
    def own_points_m(self) -> np.ndarray:
        """`(run, 3)` in the array's own frame."""
        return self.rays_m if self.line_axis is None else beside_line(self.rays_m, self.line_axis)

    @cached_property
    def places(self) -> np.ndarray:
        """`(run,)`: a number from 0 up, which runs at one place share."""
        points_wl, places = self.own_points_m / self.wavelength_m(-1), np.full(len(self.runs), -1)
        for run, point_wl in enumerate(points_wl):
            if places[run] < 0:
                is_near = squared_norm(points_wl - point_wl) < _SAME_PLACE_WL**2
                places[is_near & (places < 0)] = places.max() + 1
        return places

    @property
    def place_count(self) -> int:
        return int(self.places.max()) + 1

    def sightings(self, index: int) -> Sightings:
        """At one frequency."""
        return Sightings(
            np.array([run.vectors[index] for run in self.runs]),
            self.own_points_m / self.wavelength_m(index),
            np.array([run.noise[index] for run in self.runs]),
            self.places,
        )

    def nominal(self, index: int) -> LearntResponse:
        """The array as listed, with equal gains."""
        elements_wl = own_elements_m(self.array.placement) / self.wavelength_m(index)
        return LearntResponse(elements_wl, np.ones(len(elements_wl), complex), core_of(elements_wl))
