"""Checks of what a Python caller passes, with errors in the caller's terms."""

from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from numbers import Integral
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from nfpipe import units
from nfpipe.errors import NfpipeError, suggestion
from nfpipe.model.array import Polarization
from nfpipe.model.placement import X_AXIS, Placement, direction, place
from nfpipe.schemas import fields
from nfpipe.schemas.arrays import first_problem
from nfpipe.schemas.region import Region

_REGION_KEYS = ("range", "x", "y", "z")


def numbers(name: str, value: Any, dtype: type) -> np.ndarray:
    try:
        if dtype is float and np.iscomplexobj(value):
            raise TypeError
        return np.asarray(value, dtype)
    except (TypeError, ValueError):
        kind = "real numbers" if dtype is float else "numbers"
        raise NfpipeError(f"{name} must be {kind}, in SI units.") from None


def positive(name: str, value: Any) -> float:
    number = numbers(name, value, float)
    if number.size != 1 or not 0 < number.item() < np.inf:
        raise NfpipeError(f"{name} must be one positive, finite number, not {value}.")
    return float(number.item())


def whole(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise NfpipeError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def square(name: str, value: Any, order: np.ndarray, frequencies: int | None = None) -> Any:
    """A matrix with its elements put in `order`; or with `frequencies`, one for each of them."""
    if value is None:
        return None
    matrix, size = numbers(name, value, complex), len(order)
    if matrix.shape not in ((size, size), (frequencies, size, size)):
        raise NfpipeError(
            f"{name} has shape {matrix.shape}, but the array has {size} elements. "
            "Give the array's own square matrix, without the sources."
        )
    if not np.isfinite(matrix).all():
        raise NfpipeError(f"{name} holds NaN or infinity. Give every entry, or leave it out.")
    matrix = np.ascontiguousarray(matrix[..., order[:, None], order])
    return matrix if frequencies is None else np.broadcast_to(matrix, (frequencies, size, size))


def hertz(value: Any) -> float:
    return units.frequency_hz(value) if isinstance(value, str) else positive("frequency", value)


def band_hz(value: Any) -> np.ndarray:
    """`(frequency,)` from one frequency or several."""
    several = [hertz(each) for each in np.atleast_1d(np.asarray(value, object)).ravel()]
    if not several or len(set(several)) < len(several):
        raise NfpipeError("frequency must list each frequency of the band once, in hertz.")
    return np.array(several)


def unit_vector(name: str, value: Any) -> np.ndarray | None:
    try:
        return None if value is None else np.array(direction(value))
    except NfpipeError as error:
        raise NfpipeError(f"{name} {error}") from None


def polarization(value: Any) -> Polarization:
    """By the same rule as in a manifest."""
    if value is None:
        return None
    try:
        return _polarization_rule().validate_python(value)
    except ValidationError as error:
        raise NfpipeError(f"polarization {first_problem(error)[1]}") from None


@cache
def _polarization_rule() -> TypeAdapter:
    return TypeAdapter(fields.Polarization)


def several(value: Any) -> list[Any]:
    """None, one item, or a list of them, as a list."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [] if value is None else [value]


def placement(
    positions: Any, wavelength_m: float, axis: Any = None, may_share: bool = False
) -> Placement:
    """From `(element,)` along x, or `(element, 3)`."""
    points_m = numbers("positions", positions, float)
    if points_m.shape[1:] not in ((), (3,)) or points_m.ndim == 0:
        fix = "Transpose it." if points_m.shape[:1] == (3,) else "Give x, y and z."
        raise NfpipeError(
            f"positions has shape {points_m.shape}, not (element,) or (element, 3). {fix}"
        )
    if len(points_m) < 3 or not np.isfinite(points_m).all():
        raise NfpipeError("positions must list at least three finite places, one per element.")
    if points_m.ndim == 1:
        placed = _along_x(points_m.tobytes(), may_share)
    else:
        placed = place(points_m, wavelength_m, axis=unit_vector("axis", axis), may_share=may_share)
    if placed.is_line and axis is not None:
        raise NfpipeError("a line's axis runs from its first element to its last. Leave axis out.")
    return placed


@lru_cache(maxsize=16)
def _along_x(positions: bytes, may_share: bool) -> Placement:
    """A shuffled list has no first and last element, so its axis points toward greater x."""
    x_m = np.frombuffer(positions)
    sign = -1.0 if (x_m[1:] <= x_m[:-1]).all() else 1.0
    order = np.argsort(sign * x_m, kind="stable")
    along_m = sign * x_m[order]
    if not may_share and (along_m[1:] == along_m[:-1]).any():
        raise NfpipeError("two elements share one position. Give each element its own.")
    offsets_m = along_m - (along_m[0] + along_m[-1]) / 2
    return Placement(order, np.outer(x_m[order], X_AXIS), sign * X_AXIS + 0.0, offsets_m)


def region(value: Any) -> Region | None:
    """From a mapping such as {"x": (0, 8), "z": 0.745}, in metres."""
    if value is None:
        return None
    if not isinstance(value, Mapping):
        raise NfpipeError('region must be a mapping such as {"x": (0, 8), "z": 0.745}, in metres.')
    bounds = {}
    for key, ends in value.items():
        name = str(key).removesuffix("_m")
        if name not in _REGION_KEYS:
            raise NfpipeError(f"region has no key '{key}'. {suggestion(name, _REGION_KEYS)}")
        ends_m = numbers(f"region['{key}']", ends, float).ravel()
        if ends_m.size not in (1, 2) or not np.isfinite(ends_m).all():
            raise NfpipeError(
                f"region['{key}'] must be one finite value, or a least and a greatest."
            )
        bounds[f"{name}_m"] = ends_m[0], ends_m[-1]
    try:
        return Region.model_validate(bounds)
    except ValidationError as error:
        raise NfpipeError(f"region: {first_problem(error)[1]}") from None
