"""A calibrated response, together with what held-out runs said of it: its errors and its region."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from nfpipe.model.geometry.base import Geometry, projector
from nfpipe.model.manifolds.calibrated import (
    CalibratedManifold,
    CalibratedResponse,
    local_points,
    soft_range_wl,
)
from nfpipe.model.placement import unit

# A direction is covered this far from a calibrated one: a multiple of the runs' usual spacing,
# within limits. A range is covered up to this factor beyond the nearest and the farthest. These
# decide the flag outside_calibration, and are judgements.
_REACH_SPACINGS, _REACH_LIMITS_DEG, _RANGE_MARGIN = 1.5, (10.0, 30.0), 1.5
_SAME_DIRECTION_DEG, _LEAST_RANGE_WL = 1.0, 0.5


@dataclass(frozen=True)
class CalibratedRegion:
    """The directions and ranges near those of a calibration's places."""

    points_wl: np.ndarray  # (place, 3) in the array's local frame
    softening_wl: float

    @cached_property
    def reach_deg(self) -> float:
        rays = unit(self.points_wl)
        apart_deg = np.degrees(np.arccos(np.clip(rays @ rays.T, -1, 1)))
        nearest_deg = np.where(apart_deg > _SAME_DIRECTION_DEG, apart_deg, np.inf).min(axis=1)
        spacing_deg = np.quantile(np.nan_to_num(nearest_deg, posinf=0), 0.9)
        return float(np.clip(_REACH_SPACINGS * spacing_deg, *_REACH_LIMITS_DEG))

    def contains(self, points_wl: np.ndarray) -> np.ndarray:
        """`(...)` of `(..., 3)`."""
        cosine = (unit(points_wl) @ unit(self.points_wl).T).max(axis=-1)
        range_wl = soft_range_wl(points_wl, self.softening_wl)[..., 0]
        known_wl = soft_range_wl(self.points_wl, self.softening_wl)
        return (
            (cosine >= np.cos(np.radians(self.reach_deg)))
            & (range_wl >= known_wl.min() / _RANGE_MARGIN)
            & (range_wl <= known_wl.max() * _RANGE_MARGIN)
        )


@dataclass(frozen=True)
class ResponseError:
    """The share by which the response would have to be off, to explain the held-out errors."""

    #: As it acts across the line of sight.
    across: float = 0.0
    #: As it acts along it, at the nearest and at the farthest calibrated range.
    near: float = 0.0
    far: float = 0.0
    ends_wl: tuple[float, float] = (1.0, 1.0)

    def at(self, range_wl: np.ndarray) -> np.ndarray:
        """`(..., 2)`: across and along. Between the ends, that along is a power of the range."""
        share = np.interp(np.log(range_wl + 1e-9), np.log(self.ends_wl), [0, 1])
        along = self.near ** (1 - share) * self.far**share
        return np.stack([np.full(along.shape, self.across), along], axis=-1)


def range_ends_wl(points_wl: np.ndarray) -> tuple[float, float]:
    """The least and the greatest range of `(point, 3)`."""
    range_wl = np.maximum(np.linalg.norm(points_wl, axis=-1), _LEAST_RANGE_WL)
    return float(range_wl.min()), float(range_wl.max())


@dataclass(eq=False)
class ArrayCalibration:
    """A calibration at one frequency, with elements in the placement's order.

    The defaults add no error and flag nothing.
    """

    calibrated: CalibratedResponse
    #: Of a line, in the user's coordinates.
    line_axis: np.ndarray | None
    #: `(element, element)`: the map of the nominal steering vector that comes nearest to the
    #: calibration. 2D-MUSIC and TSRARE take it as their known coupling.
    matrix: np.ndarray
    #: `(element,)`: IMOP and TSMNSL divide the data by these.
    gains: np.ndarray
    #: Indices of the channels that the calibration knows nothing of. Their data are left out.
    dead_elements: tuple[int, ...] = ()
    #: A fit that leaves more of the signal's amplitude than this, beyond noise, is poor.
    poor_misfit: float = 1.0
    response_error: ResponseError = field(default_factory=ResponseError)
    #: Where no run could be held out, this multiple of a fit's own misfit is such an error too.
    misfit_share: float = 0.0
    coverage: CalibratedRegion | None = None
    #: Whether it was learnt from gated runs. Otherwise it may have learnt their echoes too.
    is_gated: bool = False

    def along(self, line_axis: np.ndarray) -> Self:
        return replace(self, line_axis=line_axis)

    def manifold(self, geometry: Geometry) -> CalibratedManifold:
        return CalibratedManifold(geometry, self.calibrated, self.line_axis)

    def error_covariance(
        self, geometry: Geometry, coordinates: np.ndarray, misfit: np.ndarray
    ) -> np.ndarray:
        """What the held-out error adds to the covariance of `(scene, source, coordinate)`.

        `misfit (scene,)` is what the fit leaves beyond noise.
        """
        errors = self.response_error.at(geometry.place(coordinates).range_wl)
        unseen = self.misfit_share * misfit[:, None, None]
        return covariance_from(geometry, coordinates, np.hypot(errors, unseen))

    def covers(self, geometry: Geometry, coordinates: np.ndarray) -> np.ndarray:
        """Whether each of `(..., coordinate)` lies in the region that was calibrated."""
        if self.coverage is None:
            return np.ones(coordinates.shape[:-1], bool)
        return self.coverage.contains(local_points(geometry, coordinates, self.line_axis)[0])


def covariance_from(geometry: Geometry, coordinates: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Of `(..., coordinate)`, when the response is off by a share of itself in each direction.

    `errors (..., 2)` are that share as it acts across the line of sight, and along it. So an
    error measured at some places carries over to others as the array's resolution does.
    """
    stacked = geometry.steering_and_jacobian(coordinates)
    size = np.linalg.norm(stacked[..., :1, :], axis=-1, keepdims=True)
    wave, jacobian = stacked[..., :1, :] / size, stacked[..., 1:, :] / size
    jacobian = jacobian - (jacobian @ wave.conj().mT) * wave
    information, identity = (jacobian.conj() @ jacobian.mT).real, np.eye(coordinates.shape[-1])
    fixed = geometry.fixed(coordinates)
    free = identity if fixed is None else projector(fixed)
    total = np.einsum("...ii->...", information)[..., None, None]
    inverse = np.linalg.inv(free @ information @ free + total * (identity - (1 - 1e-13) * free))

    ray = geometry.radial_direction(coordinates)
    along = ray[..., :, None] * ray[..., None, :]
    stretch = errors[..., :1, None] * (identity - along) + errors[..., 1:, None] * along
    stretch = free @ stretch @ free
    return stretch @ inverse @ stretch
