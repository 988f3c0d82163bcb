"""A monitor's field at given points: its own sample where it has one, else interpolated.

Interpolation goes along one axis at a time, over samples at `offsets` x_i from the target. It is
Lagrange interpolation, after the travelling wave's phase has been removed:

    value = sum over i of weights[i] block[i] exp(-j k_local x_i),
    weights[i] = product over n != i of x_n / (x_n - x_i).

The local wavenumber k_local is the median phase slope between neighbouring samples. For the
weights see Abramowitz and Stegun, Handbook of Mathematical Functions, section 25.2.
"""

import numpy as np

from nfpipe.errors import file_error
from nfpipe.ingestion.context import BuildContext
from nfpipe.model.placement import point_text, principal_axis, tolerance_m
from nfpipe.readers.fields import Field

# Samples used along each axis, for a polynomial of degree five. A judgement.
_STENCIL = 6
# A quarter wavelength, which is half the Nyquist step, plus a margin for rounded steps.
_MAX_STEP_WL = 0.26
# A sample this near, beyond rounding, is used as it is. The phase error is under 0.1 deg.
_EXACT_WL = 1e-4
# A monitor may have millions of points, too many to copy.
_CHUNK_POINTS = 10_000
# Relative difference allowed between two samples at one point. A judgement.
_DUPLICATE_TOLERANCE = 1e-3
# A coordinate within this fraction of a step from a grid line is on it. A judgement.
_ON_SAMPLE = 1e-4
# Points that fill under half of their grid are scattered, and not interpolated. A judgement.
_MAX_CELLS_PER_POINT = 2


def sample_field(
    context: BuildContext, field: Field, component: str, targets_m: np.ndarray
) -> np.ndarray:
    """Values `(target,)` at `(target, 3)`; NaN where the field is missing."""
    points_m, values = field.points_m, field.components[component]
    position_tolerance_m = tolerance_m(targets_m, context.wavelength_m)
    exact_m = _EXACT_WL * context.wavelength_m + tolerance_m(targets_m, 0)
    found = np.empty(len(targets_m), complex)
    grid = None
    for index, target in enumerate(targets_m):
        x_m = points_m[:, 0]
        slab = np.flatnonzero(
            (x_m >= target[0] - position_tolerance_m) & (x_m <= target[0] + position_tolerance_m)
        )
        distance_m = np.abs(points_m[slab] - target).max(axis=1)
        if not (distance_m <= exact_m).any():
            grid = grid or _Grid.of(field, values, position_tolerance_m)
            if grid and (
                grid.is_fine(target, context.wavelength_m)
                or not slab[distance_m <= position_tolerance_m].size
            ):
                found[index] = grid.at(context, target, position_tolerance_m)
                continue
        near = values[
            slab[
                distance_m
                <= min(distance_m.min(initial=np.inf) + exact_m / 10, position_tolerance_m)
            ]
        ]
        if near.size == 0:
            problem = (
                f"has no point at {point_text(target)}, and is no full grid to interpolate on. "
            )
            raise file_error(
                field.path, problem + "Export the field at the elements, or on a regular grid."
            )
        if (np.abs(near - near[0]) > _DUPLICATE_TOLERANCE * np.abs(near[0])).any():
            raise file_error(
                field.path,
                f"gives conflicting duplicates at {point_text(target)}. Export it again.",
            )
        found[index] = near[0]
    return found


def line_axis(points_m: np.ndarray, position_tolerance_m: float) -> np.ndarray | None:
    """The direction of `(point, 3)` if they form a line. A subset is tried first, for speed."""
    for subset_m in (points_m[:: len(points_m) // _CHUNK_POINTS + 1], points_m):
        axis, distances_m = principal_axis(subset_m)
        if distances_m.max() > position_tolerance_m:
            return None
    return axis


class _Grid:
    """Values on the product of three axes, in a frame that may be rotated to follow a line."""

    def __init__(
        self,
        field: Field,
        axes: list[np.ndarray],
        values: np.ndarray,
        origin: np.ndarray,
        frame: np.ndarray,
    ) -> None:
        self.path, self.axes, self.values = field.path, axes, values
        self.origin, self.frame = origin, frame

    @classmethod
    def of(cls, field: Field, values: np.ndarray, position_tolerance_m: float) -> "_Grid | None":
        points_m, origin, frame = field.points_m, np.zeros(3), np.eye(3)
        if (axis := line_axis(points_m, position_tolerance_m)) is not None:
            origin, frame = points_m.mean(axis=0), np.linalg.svd(axis[None])[2]
            points_m = (points_m - origin) @ frame.T * [1, 0, 0]
        axes = [np.unique(part) for part in points_m.T]
        shape = tuple(len(each) for each in axes)
        if np.prod(shape, dtype=float) > _MAX_CELLS_PER_POINT * len(values):
            return None
        gridded = np.full(shape, np.nan, values.dtype)
        for start in range(0, len(values), _CHUNK_POINTS):
            chunk = slice(start, start + _CHUNK_POINTS)
            gridded[tuple(map(np.searchsorted, axes, points_m[chunk].T))] = values[chunk]
        return cls(field, axes, gridded, origin, frame)

    def _steps_m(self, target_m: np.ndarray) -> list[float]:
        """The grid's step around the target, on each axis where it falls between samples."""
        steps = []
        for axis, coordinate in zip(self.axes, self.frame @ (target_m - self.origin), strict=True):
            if len(axis) > 1 and not _is_on_sample(axis, coordinate):
                after = np.clip(np.searchsorted(axis, coordinate), 1, len(axis) - 1)
                steps.append(axis[after] - axis[after - 1])
        return steps

    def is_fine(self, target_m: np.ndarray, wavelength_m: float) -> bool:
        return max(self._steps_m(target_m), default=0) <= _MAX_STEP_WL * wavelength_m

    def at(
        self, context: BuildContext, target_m: np.ndarray, position_tolerance_m: float
    ) -> complex:
        coordinates = self.frame @ (target_m - self.origin)
        if any(
            not axis[0] - position_tolerance_m <= coordinate <= axis[-1] + position_tolerance_m
            for axis, coordinate in zip(self.axes, coordinates, strict=True)
        ):
            problem = f"does not reach the element at {point_text(target_m)}."
            raise context.setting_error(
                problem, "array.positions, or array.centre and axis, inside the monitor", self.path
            )
        if not self.is_fine(target_m, context.wavelength_m):
            raise file_error(
                self.path,
                f"its grid is too coarse to interpolate at {point_text(target_m)}. "
                "Export with a step of a quarter wavelength or less.",
            )
        context.note("interpolated the monitor's grid at the element positions")
        windows = [
            _window(axis, coordinate)
            for axis, coordinate in zip(self.axes, coordinates, strict=True)
        ]
        block = self.values[np.ix_(*windows)].astype(complex)
        for axis, window, coordinate in zip(self.axes, windows, coordinates, strict=True):
            block = _interpolate(axis[window] - coordinate, block)
        return complex(block)


def _is_on_sample(axis: np.ndarray, coordinate: float) -> bool:
    return bool(np.abs(axis - coordinate).min() <= _ON_SAMPLE * np.ptp(axis) / len(axis))


def _window(axis: np.ndarray, coordinate: float) -> np.ndarray:
    width = 1 if _is_on_sample(axis, coordinate) else _STENCIL
    return np.sort(np.argsort(np.abs(axis - coordinate))[:width])


def _interpolate(offsets: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Interpolate to offset zero along the first axis, by the module's equation."""
    if len(offsets) == 1:
        return np.asarray(block[0])
    steps = (block[1:] * block[:-1].conj()).reshape(len(offsets) - 1, -1).sum(axis=1)
    k_local = np.median(np.angle(steps) / np.diff(offsets))
    weights = [
        np.prod(rest / (rest - offset))
        for k, offset in enumerate(offsets)
        for rest in [np.delete(offsets, k)]
    ]
    return np.tensordot(weights * np.exp(-1j * k_local * offsets), block, axes=1)
