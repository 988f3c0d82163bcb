"""Elements in space as a line array: their order, offsets, centre and axis."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfpipe.errors import file_error, listing
from nfpipe.limits import MAX_PORTS
from nfpipe.schemas.manifest import Layout

# CST prints six significant digits, so a coordinate is within this share of its size.
_ROUNDING = 5e-6
# In wavelengths: about a degree of phase.
_SAME_PLACE_WL = 3e-3


@dataclass(frozen=True)
class Line:
    #: Indices that sort the elements along the axis.
    order: np.ndarray
    #: `(element,)` ascending, from the centre.
    offsets_m: np.ndarray
    centre_m: np.ndarray
    axis: np.ndarray

    def polar(self, point_m: np.ndarray) -> tuple[float, float]:
        """Cone angle in degrees, and range in metres."""
        ray = point_m - self.centre_m
        across = np.linalg.norm(np.cross(ray, self.axis))
        return float(np.degrees(np.arctan2(across, ray @ self.axis))), float(np.linalg.norm(ray))

    def gaps(self) -> np.ndarray:
        """Points `(gap, 3)` that an otherwise evenly spaced array lacks."""
        steps = np.diff(self.offsets_m)
        slots = (self.offsets_m - self.offsets_m[0]) / steps.min()
        spacing = steps.sum() / round(slots[-1])
        if np.abs(slots - slots.round()).max() > 0.02 or slots[-1] > 2 * len(slots):
            return np.zeros((0, 3))
        empty = np.setdiff1d(np.arange(round(slots[-1])), slots.round())
        return self.at(self.offsets_m[0] + empty * spacing)

    def at(self, offsets_m: np.ndarray) -> np.ndarray:
        return self.centre_m + offsets_m[:, None] * self.axis


def tolerance_m(points_m: np.ndarray, wavelength_m: float) -> float:
    """How far apart two statements of one point may be."""
    return float(_SAME_PLACE_WL * wavelength_m + 4 * _ROUNDING * np.abs(points_m).max())


def point_text(point_m: np.ndarray) -> str:
    return "(" + " ".join(f"{round(1e3 * part, 3) + 0:g}" for part in point_m) + ") mm"


def points_text(points_m: np.ndarray) -> str:
    return listing(map(point_text, points_m), 6)


def layout_points(layout: Layout, count: int | None = None) -> np.ndarray | None:
    """Element positions `(element, 3)` as the manifest gives them, if it does."""
    count = layout.count or count
    if layout.positions:
        return np.array(layout.positions)
    if not (layout.spacing and count):
        return None
    axis = np.array(layout.axis or (1, 0, 0), float)
    offsets_m = (np.arange(count) - (count - 1) / 2) * layout.spacing
    return np.array(layout.centre or (0, 0, 0)) + offsets_m[:, None] * axis / np.linalg.norm(axis)


def principal_axis(points_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unit axis, toward increasing values of its dominant coordinate, and each point's miss."""
    spread = points_m - points_m.mean(axis=0)
    axis = np.linalg.eigh(spread.T @ spread)[1][:, -1]
    # Rounding must not decide a tie, as on a diagonal: x wins, then y.
    axis *= np.sign(axis[np.argmax(np.abs(axis) > np.abs(axis).max() - 1e-3)])
    return axis, np.linalg.norm(np.cross(spread, axis), axis=1)


def fit_line(points_m: np.ndarray, wavelength_m: float, path: Path, listed: bool) -> Line:
    """The line through `(element, 3)`. A `listed` array points from its first to its last."""
    if not 3 <= len(points_m) <= MAX_PORTS:
        raise file_error(
            path,
            f"has {len(points_m)} element(s), where 3 to {MAX_PORTS} are needed. "
            "Export every element, or pick some with array.positions.",
        )
    if np.abs(points_m).max() > 1e9 * wavelength_m:
        raise file_error(path, "puts an element absurdly far away. Check the length unit.")
    axis, miss_m = principal_axis(points_m)
    if miss_m.max() > tolerance_m(points_m, wavelength_m):
        raise file_error(
            path,
            f"the elements are not on one line: {point_text(points_m[miss_m.argmax()])} is "
            f"{1e3 * miss_m.max():.3g} mm off it. nfpipe handles line arrays only: "
            "export one line, or pick one with array.positions.",
        )
    middle = points_m.mean(axis=0)
    along_m = (points_m - middle) @ axis
    if listed and (np.diff(along_m) < 0).all():
        axis, along_m = -axis, -along_m
    order = np.argsort(along_m)
    ends = along_m[order[[0, -1]]]
    offsets_m = along_m[order] - ends.mean()
    if (steps := np.diff(offsets_m)).min() < 1e-4 * wavelength_m:
        place = point_text(points_m[order[steps.argmin()]])
        raise file_error(path, f"two elements share the position {place}. Check them and the unit.")
    even = np.linspace(offsets_m[0], offsets_m[-1], len(order))
    if np.abs(offsets_m - even).max() < 2 * _ROUNDING * np.abs(points_m).max():
        offsets_m = even
    return Line(order, offsets_m, middle + ends.mean() * axis, axis)
