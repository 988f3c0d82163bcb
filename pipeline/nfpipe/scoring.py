"""The one scorer: estimates matched to the truth, and their errors.

Reports, studies and calibrations all measure errors here, so an error means the same in each.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

# Range is far less sure than angle, so in matching a factor of e in range counts as this angle.
_DEGREES_PER_LOG_RANGE = 2.0


@dataclass(frozen=True)
class Positions:
    """Of estimates or of true sources. NaN is a source that is absent, or what is not known."""

    angle_deg: np.ndarray  # (..., source)
    range_m: np.ndarray  # (..., source)
    xyz_m: np.ndarray  # (..., source, 3)

    @classmethod
    def of(cls, columns: dict[str, np.ndarray]) -> Self:
        """From result columns by name."""
        xyz_m = np.stack([columns["x_m"], columns["y_m"], columns["z_m"]], axis=-1)
        return cls(columns["angle_deg"], columns["range_m"], xyz_m)


@dataclass(frozen=True)
class Errors:
    """Estimate minus truth. Arrays are `(scene, true source)`, with NaN for a source missed."""

    #: Which estimate each true source got, or -1.
    estimate: np.ndarray
    angle_deg: np.ndarray
    range_m: np.ndarray
    #: `(scene, true source, 3)`. NaN unless both the estimate and the truth have x, y and z.
    xyz_m: np.ndarray
    #: The distance between the two. Without x, y and z, that in a plane through the array's axis.
    position_m: np.ndarray
    #: The angle between the two, seen from the array's centre.
    direction_deg: np.ndarray

    def matched(self, values: np.ndarray) -> np.ndarray:
        """The estimates' `(scene, source, ...)` in the order of the true sources."""
        return _matched(values, self.estimate)


def errors_of(found: Positions, truth: Positions) -> Errors:
    """`found` is `(scene, source)`. `truth` is the same, or `(source,)` for all scenes alike."""
    estimate = assign(found, truth)
    found_m = _matched(found.range_m, estimate)
    angle_deg = _matched(found.angle_deg, estimate) - truth.angle_deg
    range_m = found_m - truth.range_m
    xyz_m = _matched(found.xyz_m, estimate) - truth.xyz_m

    # By the law of cosines, distance^2 = range error^2 + (2 sqrt(r r') sin(direction / 2))^2.
    diameter_m = 2 * np.sqrt(found_m * truth.range_m)
    in_space_m = np.linalg.norm(xyz_m, axis=-1)
    in_plane_m = np.hypot(range_m, diameter_m * np.sin(np.radians(angle_deg) / 2))
    sine = np.sqrt(np.maximum(in_space_m**2 - range_m**2, 0)) / (diameter_m + 1e-300)
    has_xyz = np.isfinite(in_space_m)
    position_m = np.where(has_xyz, in_space_m, in_plane_m)
    direction_deg = np.where(
        has_xyz, np.degrees(2 * np.arcsin(np.minimum(sine, 1))), abs(angle_deg)
    )
    return Errors(estimate, angle_deg, range_m, xyz_m, position_m, direction_deg)


def assign(found: Positions, truth: Positions) -> np.ndarray:
    """The estimate `(scene, true source)` for each true source by optimal assignment, or -1.

    The cost is the squared distance where all of a scene's positions have x, y and z. Otherwise
    it is the squared angle error, plus the squared log of the ratio of the ranges.
    """
    # Each cost is `(scene, true source, estimate)`.
    is_found = np.isfinite(found.angle_deg)[:, None]
    ratio = found.range_m[:, None] / truth.range_m[..., None]
    # A source that is too far to range is matched by its angle alone.
    by_range = _DEGREES_PER_LOG_RANGE * np.log(np.where(np.isfinite(ratio) & (ratio > 0), ratio, 1))
    polar = (found.angle_deg[:, None] - truth.angle_deg[..., None]) ** 2 + by_range**2
    in_space = ((found.xyz_m[:, None] - truth.xyz_m[..., None, :]) ** 2).sum(axis=-1)
    has_xyz = (np.isfinite(in_space) | ~is_found).all(axis=(1, 2), keepdims=True)
    cost = np.where(is_found, np.where(has_xyz, in_space, polar), np.inf)
    if cost.size == 0:
        return np.full(cost.shape[:2], -1)

    estimate = np.where(is_found.any(axis=2), cost.argmin(axis=2), -1)
    ordered = np.sort(estimate, axis=1)
    is_contested = ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)).any(axis=1)
    for scene in np.flatnonzero(is_contested):
        # A slow import, so it waits until two sources want the same estimate.
        from scipy.optimize import linear_sum_assignment

        candidates = np.flatnonzero(is_found[scene, 0])
        sources, chosen = linear_sum_assignment(cost[scene][:, candidates])
        estimate[scene] = -1
        estimate[scene, sources] = candidates[chosen]
    return estimate


def _matched(values: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    # Index -1 then takes the NaN.
    missed = np.full((len(values), 1, *values.shape[2:]), np.nan)
    return np.concatenate([values, missed], axis=1)[np.arange(len(values))[:, None], estimate]
