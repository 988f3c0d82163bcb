"""Where the elements stand, in metres, and the centre and axis that answers are told from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfpipe.errors import NfpipeError

# CST prints six significant digits, so a coordinate is within this share of its size.
_ROUNDING, _MOST_ROUNDING_WL = 5e-6, 0.02
# In wavelengths: about a degree of phase.
_SAME_PLACE_WL = 3e-3
# No two real elements stand as close as this, so they are two ports of one element.
_TOUCHING_WL = 1e-4
# Up to this many points, a table of all their distances is quicker than importing a k-d tree.
_FEW_POINTS = 512
X_AXIS = np.array([1.0, 0.0, 0.0])


@dataclass(frozen=True)
class Placement:
    """An array in the user's coordinates. A line's elements are sorted along its axis."""

    #: Indices that take the user's list of elements to this order.
    order: np.ndarray
    points_m: np.ndarray  # (element, 3)
    #: The unit vector that cone angles run from.
    axis: np.ndarray
    #: Of a line only: `(element,)` ascending, from the centre.
    offsets_m: np.ndarray | None

    @property
    def is_line(self) -> bool:
        return self.offsets_m is not None

    @cached_property
    def centre_m(self) -> np.ndarray:
        return box_centre(self.points_m)

    def point_at(
        self, angle_deg: np.ndarray, range_m: np.ndarray, facing: np.ndarray | None = None
    ) -> np.ndarray:
        """Points `(..., 3)` at these cone angles, on the side of `facing`, or else toward +y."""
        for toward in ([] if facing is None else [facing]) + [np.array([0.0, 1.0, 0.0]), X_AXIS]:
            if np.linalg.norm(side := toward - (toward @ self.axis) * self.axis) > 0.1:
                break
        angle_rad = np.radians(angle_deg)[..., None]
        ray = np.cos(angle_rad) * self.axis + np.sin(angle_rad) * unit(side)
        return self.centre_m + np.asarray(range_m)[..., None] * ray

    def polar(self, point_m: np.ndarray) -> tuple[float, float]:
        """Cone angle in degrees, and range in metres."""
        ray = point_m - self.centre_m
        return float(cone_angle_deg(ray, self.axis)), float(np.linalg.norm(ray))


def place(
    points_m: np.ndarray,
    wavelength_m: float,
    listed: bool = True,
    axis: np.ndarray | None = None,
    may_share: bool = False,
) -> Placement:
    """Take `(element, 3)` as a line if it is one. `axis` is for any other shape; x by default.

    A `listed` line points from its first element to its last. A shuffled list has no such
    direction, so its axis points toward increasing values of its dominant coordinate. Ports
    `may_share` a position where patterns tell them apart, as those of a dual-polarized element.
    """
    if len(points_m) < 3 or not np.isfinite(points_m).all():
        raise NfpipeError("positions must list at least three finite places, one per element.")
    if np.abs(points_m).max() > 1e9 * wavelength_m:
        raise NfpipeError("an element is absurdly far away. Check the length unit.")
    if not may_share and (twin_m := shared_point_m(points_m, wavelength_m)) is not None:
        raise shared_position_error(twin_m)
    along, miss_m = principal_axis(points_m)
    if miss_m.max() <= tolerance_m(points_m, wavelength_m):
        return _line(points_m, along, wavelength_m, listed)
    axis = X_AXIS if axis is None else unit(np.asarray(axis, float))
    return Placement(np.arange(len(points_m)), points_m, axis, None)


def _line(points_m: np.ndarray, axis: np.ndarray, wavelength_m: float, listed: bool) -> Placement:
    along_m = (points_m - points_m.mean(axis=0)) @ axis
    if listed and (np.diff(along_m) <= 0).all():
        axis, along_m = -axis, -along_m
    order = np.argsort(along_m, kind="stable")
    offsets_m = along_m[order] - along_m[order[[0, -1]]].mean()
    even_m = np.linspace(offsets_m[0], offsets_m[-1], len(order))
    if np.abs(offsets_m - even_m).max() < _rounding_m(points_m, wavelength_m):
        offsets_m = even_m
    return Placement(order, points_m[order], axis + 0.0, offsets_m)


def nearest_gaps_m(points_m: np.ndarray) -> np.ndarray:
    """From each of `(element, 3)` to its nearest neighbour."""
    if len(points_m) > _FEW_POINTS:
        from scipy.spatial import KDTree

        return KDTree(points_m).query(points_m, k=[2])[0][:, 0]
    gaps_m = np.linalg.norm(points_m[:, None] - points_m, axis=-1)
    np.fill_diagonal(gaps_m, np.inf)
    return gaps_m.min(axis=1)


def diameter(points: np.ndarray) -> float:
    """The greatest distance between two of `(point, 3)`."""
    radii = np.linalg.norm(points - box_centre(points), axis=1)
    at_least = np.linalg.norm(points - points[radii.argmax()], axis=1).max()
    # Two points are no farther apart than the sum of their radii, so the inner ones cannot count.
    outer = points[radii + radii.max() >= at_least * (1 - 1e-9)]
    blocks = np.array_split(outer, 1 + len(outer) // _FEW_POINTS)
    return max(float(np.linalg.norm(each[:, None] - outer, axis=-1).max()) for each in blocks)


def shared_point_m(points_m: np.ndarray, wavelength_m: float) -> np.ndarray | None:
    """A place where two of `(element, 3)` stand, if there is one."""
    gaps_m = nearest_gaps_m(points_m)
    is_shared = gaps_m.min() < _TOUCHING_WL * wavelength_m
    return points_m[gaps_m.argmin()] if is_shared else None


def shared_position_error(point_m: np.ndarray) -> NfpipeError:
    return NfpipeError(
        f"two elements share the position {point_text(point_m)}. Check them and the unit. "
        "The ports of a dual-polarized element need their patterns."
    )


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scaled to length one along the last axis. Zero stays zero."""
    return vectors / (np.sqrt(np.vecdot(vectors, vectors).real)[..., None] + 1e-300)


def across(rays: np.ndarray) -> np.ndarray:
    """Two unit vectors `(..., 2, 3)` at right angles to each unit ray and to each other."""
    first = unit(np.cross(np.eye(3)[2 - np.abs(rays[..., ::-1]).argmin(axis=-1)], rays))
    return np.stack([first, np.cross(rays, first)], axis=-2)


def box_centre(points: np.ndarray) -> np.ndarray:
    """The middle of the bounding box of `(point, 3)`."""
    return (points.min(axis=0) + points.max(axis=0)) / 2


def cone_angle_deg(rays: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Between `(..., 3)` and a unit axis."""
    return np.degrees(
        np.arctan2(np.linalg.norm(np.cross(rays, axis), axis=-1), np.vecdot(rays, axis))
    )


def principal_axis(points_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unit axis, toward increasing values of its dominant coordinate, and each point's miss."""
    spread = points_m - points_m.mean(axis=0)
    axis = forward(np.linalg.eigh(spread.T @ spread)[1][:, -1])
    return axis, np.linalg.norm(np.cross(spread, axis), axis=1)


def principal_plane(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unit normal of the plane that fits `(point, 3)` best, and each point's miss."""
    spread = points - points.mean(axis=0)
    normal = forward(np.linalg.eigh(spread.T @ spread)[1][:, 0])
    return normal, np.abs(spread @ normal)


def is_flat(points_m: np.ndarray, wavelength_m: float) -> bool:
    """Whether all of `(point, 3)` lie in one plane, as far as this wavelength can tell."""
    thickness_m = np.ptp(points_m @ principal_plane(points_m)[0])
    return bool(thickness_m <= 2 * tolerance_m(points_m, wavelength_m))


def forward(direction: np.ndarray) -> np.ndarray:
    """Of a direction and its opposite, the one whose dominant coordinate is positive."""
    # Rounding must not decide a tie, as on a diagonal: x wins, then y.
    dominant = np.argmax(np.abs(direction) > np.abs(direction).max() - 1e-3)
    return direction * np.sign(direction[dominant])


def tolerance_m(points_m: np.ndarray, wavelength_m: float) -> float:
    """How far apart two statements of one point may be."""
    return _SAME_PLACE_WL * wavelength_m + 2 * _rounding_m(points_m, wavelength_m)


def _rounding_m(points_m: np.ndarray, wavelength_m: float) -> float:
    # Coordinates far from their origin, such as a map's, come with more digits.
    rounding_m = 2 * _ROUNDING * float(np.abs(points_m).max())
    return min(rounding_m, _MOST_ROUNDING_WL * wavelength_m) if wavelength_m else rounding_m


def point_text(point_m: np.ndarray) -> str:
    return "(" + " ".join(f"{round(1e3 * part, 3) + 0:g}" for part in point_m) + ") mm"


def direction(value: object) -> tuple[float, float, float]:
    """The unit vector that "+y", "z", "-x" or three numbers stand for."""
    if isinstance(value, str):
        name = value.strip().lower().replace("\N{MINUS SIGN}", "-")
        if name.lstrip("+-") in ("x", "y", "z") and len(name) <= 2:
            value = [(name[-1] == each) * (-1.0 if name[0] == "-" else 1.0) for each in "xyz"]
    try:
        vector = np.zeros(0) if np.iscomplexobj(value) else np.array(value, float)  # type: ignore
    except (TypeError, ValueError):
        vector = np.zeros(0)
    if vector.shape != (3,) or not 1e-100 < np.abs(vector).max() < 1e100:
        raise NfpipeError('must be "x", "y", "z", "-x" and so on, or a vector such as [1, 1, 0].')
    x, y, z = (unit(vector) + 0.0).tolist()
    return x, y, z
