"""From the contents of a file of an earlier format version to those of the current one."""

from typing import Any

import numpy as np

from nfpipe.schemas.estimates import SINCE_VERSION_2

Contents = dict[str, Any]


def migrate(contents: Contents) -> Contents:
    if contents["format_version"] == 1:
        contents = _FROM_VERSION_1[contents["format"]](contents) | {"format_version": 2}
    return contents


def _cube(contents: Contents) -> Contents:
    """Version 1 kept only offsets along the axis, so its array becomes a line along x."""
    x_axis = np.array([1.0, 0.0, 0.0])
    points_m = np.outer(contents["position_m"], x_axis) + 0.0
    return contents | {"element_position_m": points_m, "axis": x_axis}


def _estimates(contents: Contents) -> Contents:
    unknown = {name: np.full(np.shape(contents["angle_deg"]), np.nan) for name in SINCE_VERSION_2}
    return contents | unknown


_FROM_VERSION_1 = {"nfpipe-cube": _cube, "nfpipe-estimates": _estimates}
