"""From the contents of a file of an earlier format version to those of the current one."""

from typing import Any

import numpy as np

from nfpipe import units
from nfpipe.columns import COLUMNS
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

Contents = dict[str, Any]
_DEFAULT_ANGLE_STEP_DEG, _DEFAULT_RANGE_STEP = 0.1, "0.1 lambda"


def migrate(contents: Contents) -> Contents:
    if contents["format"] == "nfpipe-estimates":
        contents = _unknown_columns(contents) | contents
    if contents["format_version"] == 1:
        contents = _FROM_VERSION_1[contents["format"]](contents)
    # Version 3 only adds fields, which have defaults.
    return contents | {"format_version": 3} if contents["format_version"] in (1, 2) else contents


def _unknown_columns(contents: Contents) -> Contents:
    """NaN for each result column that is newer than the file."""
    return {
        each.name: np.full(np.shape(contents["angle_deg"])[: 2 + each.is_per_source], np.nan)
        for each in COLUMNS
        if each.since > contents["format_version"]
    }


def _cube(contents: Contents) -> Contents:
    """Version 1 kept only offsets along the axis, so its array becomes a line along x."""
    x_axis = np.array([1.0, 0.0, 0.0])
    points_m = np.outer(contents["position_m"], x_axis) + 0.0
    return contents | {"element_position_m": points_m, "axis": x_axis}


def _estimates(contents: Contents) -> Contents:
    """The grid's steps follow from the settings, except on arrays over 20 wavelengths long."""
    settings = contents["settings"]
    is_on_grid = (contents["estimator"] != "ml")[:, None] & np.isfinite(contents["angle_deg"])
    wavelength_m = SPEED_OF_LIGHT_M_S / contents["frequency"][:, None, None]
    range_step = settings.get("range_step") or _DEFAULT_RANGE_STEP
    range_step_m = np.vectorize(units.length_m)(range_step, wavelength_m)
    return contents | {
        "angle_step_deg": np.where(
            is_on_grid, settings.get("angle_step_deg") or _DEFAULT_ANGLE_STEP_DEG, np.nan
        ),
        "range_step_m": np.where(is_on_grid, range_step_m, np.nan),
    }


_FROM_VERSION_1 = {"nfpipe-cube": _cube, "nfpipe-estimates": _estimates}
