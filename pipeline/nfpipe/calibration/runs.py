"""Runs of one array whose sources stand at known places, each reduced to a steering vector."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from nfpipe.calibration.measurements import MeasuredSteering
from nfpipe.errors import NfpipeError
from nfpipe.estimators.subspace import decompose
from nfpipe.localization.calibrations.base import digests_of
from nfpipe.model.array import ArrayModel
from nfpipe.model.linear_algebra import squared_norm
from nfpipe.model.manifolds.calibrated import (
    CalibratedResponse,
    local_elements_m,
    softening_radius_wl,
    to_line_frame,
)
from nfpipe.model.placement import unit

# Sources nearer to each other than this, in wavelengths, stand at one place.
_SAME_PLACE_WL = 0.05
_LEAST_ELEMENTS = 3


def principal_vectors(
    snapshots: np.ndarray, condensed_from: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """From `(frequency, element, snapshot)`: unit vectors, and the share of noise in each."""
    scenes = decompose(np.asarray(snapshots, complex), condensed_from=condensed_from)
    if not scenes.usable.all():
        raise NfpipeError("it holds NaN or infinity, or only zeros")
    vectors = unit(scenes.eigenvectors[:, 0] * scenes.live)
    if np.count_nonzero(vectors, axis=1).min() < _LEAST_ELEMENTS:
        raise NfpipeError(f"fewer than {_LEAST_ELEMENTS} of its elements recorded a signal")
    signal, rest = scenes.eigenvalues[:, :1], scenes.eigenvalues[:, 1:]
    # The large-sample variance of a principal eigenvector.
    noise = (signal * rest / np.maximum(signal - rest, 1e-9) ** 2).sum(1) / scenes.sample_count
    return vectors, np.minimum(noise, 1)


@dataclass(frozen=True)
class KnownRun:
    name: str
    #: `(3,)` in the user's coordinates.
    point_m: np.ndarray
    #: False where only a cone angle and a range are known, and `point_m` is any point with those.
    is_placed: bool
    #: `(frequency, element)` and `(frequency,)`, as in `MeasuredSteering`.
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
        vectors, noise = principal_vectors(snapshots, condensed_from)
        return cls(name, point_m, is_placed, vectors, noise, digests_of(snapshots))


@dataclass(frozen=True)
class KnownRuns:
    #: Without a calibration, by ascending frequency.
    arrays: list[ArrayModel]
    elements: list[str]
    runs: list[KnownRun]
    is_gated: bool = False

    def without(self, is_dropped: np.ndarray) -> Self:
        return replace(self, runs=[self.runs[index] for index in np.flatnonzero(~is_dropped)])

    def with_array(self, **changes: Any) -> Self:
        return replace(self, arrays=[replace(each, **changes) for each in self.arrays])

    @property
    def array(self) -> ArrayModel:
        """At the highest frequency."""
        return self.arrays[-1]

    @cached_property
    def frequency_hz(self) -> np.ndarray:
        return np.array([each.frequency_hz for each in self.arrays])

    def wavelength_m(self, index: int) -> float:
        return self.arrays[index].wavelength_m

    @property
    def line_axis(self) -> np.ndarray | None:
        return self.array.placement.axis if self.array.placement.is_line else None

    @cached_property
    def rays_m(self) -> np.ndarray:
        """`(run, 3)` from the array's centre to each source, along the user's axes."""
        return np.array([run.point_m for run in self.runs]) - self.array.placement.centre_m

    @cached_property
    def local_points_m(self) -> np.ndarray:
        """`(run, 3)` in the array's local frame."""
        return self.rays_m if self.line_axis is None else to_line_frame(self.rays_m, self.line_axis)

    @cached_property
    def places(self) -> np.ndarray:
        """`(run,)`: a number from 0 up, which runs at one place share."""
        points_wl, places = self.local_points_m / self.wavelength_m(-1), np.full(len(self.runs), -1)
        for run, point_wl in enumerate(points_wl):
            if places[run] < 0:
                is_near = squared_norm(points_wl - point_wl) < _SAME_PLACE_WL**2
                places[is_near & (places < 0)] = places.max() + 1
        return places

    @property
    def place_count(self) -> int:
        return int(self.places.max()) + 1

    def measured_steering(self, index: int) -> MeasuredSteering:
        """At one frequency."""
        return MeasuredSteering(
            np.array([run.vectors[index] for run in self.runs]),
            self.local_points_m / self.wavelength_m(index),
            np.array([run.noise[index] for run in self.runs]),
            self.places,
        )

    def nominal(self, index: int) -> CalibratedResponse:
        """The array as listed, with equal gains."""
        elements_wl = local_elements_m(self.array.placement) / self.wavelength_m(index)
        return CalibratedResponse(
            elements_wl, np.ones(len(elements_wl), complex), softening_radius_wl(elements_wl)
        )
