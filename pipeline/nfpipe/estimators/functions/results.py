"""Checks what a user's function returns, and adds what nfpipe knows: the misfit and the flags."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nfpipe.columns import COLUMNS
from nfpipe.errors import NfpipeError, suggestion
from nfpipe.estimators.contract import Problem
from nfpipe.estimators.functions.response import KnownResponse
from nfpipe.estimators.located import Located, Spectrum
from nfpipe.estimators.quality import assess_steering, flag_mirror_images
from nfpipe.model.placement import cone_angle_deg
from nfpipe.vocabulary import Flag

_PLACE_KEYS = ("angle_deg", "range_m", "position_m")
#: The result columns that a function may give too: standard errors, and the steps of its grid.
OPTIONAL_KEYS = tuple(
    each.name for each in COLUMNS if "_std_" in each.name or "_step_" in each.name
)
_KEYS = (*_PLACE_KEYS, *OPTIONAL_KEYS, "spectrum")
# Two estimates this close, in beamwidths and as a share of their range, are on one peak.
_SAME_PLACE = 0.02


def checked_arrays(result: Any, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """The result's numbers. `shape` is `(source,)`, or `(scene, source)` for a batch."""
    if not isinstance(result, Mapping):
        raise NfpipeError(
            f"it returned {type(result).__name__}, not a dict with angle_deg and range_m, or with "
            "position_m"
        )
    if "position_m" not in result and not ("angle_deg" in result and "range_m" in result):
        raise NfpipeError(
            f"it returned the keys {list(result)}. Give angle_deg and range_m, or position_m"
        )
    arrays = {}
    for key, value in result.items():
        if key not in _KEYS:
            raise NfpipeError(f"it returned the unknown key {key!r}. {suggestion(str(key), _KEYS)}")
        if key != "spectrum":
            arrays[key] = _checked_array(key, value, (*shape, 3) if key == "position_m" else shape)
    return arrays


def _checked_array(key: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiu":
        raise NfpipeError(f"its {key} must be real numbers, not {array.dtype}")
    # With one source, its axis may be left out.
    source_axis = len(shape) - 1 - (key == "position_m")
    is_squeezed = shape[source_axis] == 1 and array.shape == (
        shape[:source_axis] + shape[source_axis + 1 :]
    )
    if array.shape != shape and not is_squeezed:
        raise NfpipeError(
            f"its {key} has the shape {array.shape}, but {shape[source_axis]} source(s) "
            f"need {shape}"
        )
    return array.reshape(shape)


def checked_spectrum(given: Any, wavelength_m: float) -> Spectrum:
    """From a dict of `angle_deg`, `power` over it, and `range_m` if `power` is over that too."""
    try:
        axes = [np.array(given[key], float) for key in ("angle_deg", "range_m") if key in given]
        power = np.array(given["power"], float)
        is_sound = "angle_deg" in given and power.shape == tuple(each.size for each in axes)
        is_sound &= all(each.ndim == 1 and each.size > 1 for each in axes)
        is_sound = is_sound and all(np.isfinite(each).all() for each in (*axes, power))
        is_sound = is_sound and all((np.diff(each) > 0).all() for each in axes)
    except (TypeError, ValueError, KeyError, IndexError):
        is_sound = False
    if not is_sound or power.min() < 0 or power.max() == 0:
        raise NfpipeError(
            "its spectrum must be a dict of ascending angle_deg, ascending range_m if it has one, "
            "and linear power over (angle_deg, range_m)"
        )
    return Spectrum.over(axes[0], axes[1] / wavelength_m if axes[1:] else np.zeros(0), power)


def located(
    problem: Problem, arrays: dict[str, np.ndarray], failure: np.ndarray, whose: str
) -> Located:
    """From `checked_arrays` for all the scenes, with NaN where `failure (scene,)` says why.

    `whose` starts the text of any further failure.
    """
    array, count = problem.array, len(failure)
    found = Located.blank(count, problem.sources)
    points_m = arrays.get("position_m", found.position_wl)
    points_wl = (points_m - array.placement.centre_m) / array.wavelength_m
    has_xyz = np.isfinite(points_wl).all(axis=(1, 2))
    with np.errstate(all="ignore"):
        angle_deg = cone_angle_deg(points_wl, array.placement.axis)
        range_wl = np.linalg.norm(points_wl, axis=-1)
    if "angle_deg" in arrays and "range_m" in arrays:
        angle_deg = np.where(has_xyz[:, None], angle_deg, arrays["angle_deg"])
        range_wl = np.where(has_xyz[:, None], range_wl, arrays["range_m"] / array.wavelength_m)

    found.failure = failure.copy()
    for is_wrong, what in (
        (~(np.isfinite(angle_deg) & np.isfinite(range_wl)), "NaN or infinity"),
        (np.abs(angle_deg - 90) > 90, "an angle outside 0 to 180 deg (broadside is 90)"),
        (~((range_wl > 1e-9) & (range_wl < 1e30)), "a range that is not a positive length"),
    ):
        found.failure[is_wrong.any(axis=1) & (found.failure == "")] = f"{whose}it returned {what}"
    found.flags[:] = Flag.failed
    rows = np.flatnonzero(found.failure == "")
    found.flags[rows] = 0
    found.angle_deg[rows], found.range_wl[rows] = angle_deg[rows], range_wl[rows]
    for key in arrays.keys() & set(OPTIONAL_KEYS):
        is_known = np.isfinite(found.angle_deg) & np.isfinite(arrays[key])
        found.columns[key] = np.where(is_known, np.abs(arrays[key]), np.nan)

    if array.geometry.resolves_xyz:
        # An angle and a range alone are no point in space, so they have no misfit.
        rows = rows[has_xyz[rows]]
        coordinates = found.position_wl[rows] = points_wl[rows]
    else:
        coordinates = np.stack([np.cos(np.radians(angle_deg[rows])), 1 / range_wl[rows]], axis=-1)
    if rows.size == 0:
        return found
    return found.with_rows(rows, _assessed(problem, found.take(rows), rows, coordinates))


def _assessed(
    problem: Problem, found: Located, rows: np.ndarray, coordinates: np.ndarray
) -> Located:
    array, scenes, geometry = problem.array, problem.scenes.take(rows), problem.array.geometry
    response = KnownResponse(array, problem.options, scenes.scene)
    found.coupling_model[:] = response.manifold.name
    found.flags |= geometry.flags(
        coordinates, np.zeros((*coordinates.shape, coordinates.shape[-1]))
    )
    is_same = geometry.beamwidths_apart(coordinates[:, :, None], coordinates[:, None]) < _SAME_PLACE
    is_same &= np.abs(np.log(found.range_wl[..., None] / found.range_wl[:, None])) < _SAME_PLACE
    found.flags[is_same.sum(axis=-1) > 1] |= Flag.unresolved
    assess_steering(found, scenes, array, coordinates, response.at(coordinates))
    flag_mirror_images(found, geometry, np.full(len(rows), response.manifold.has_own_gain))
    return found
