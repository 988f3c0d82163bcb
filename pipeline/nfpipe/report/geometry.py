"""An array's geometry in one sentence, so that every report says what it assumed."""

import numpy as np

from nfpipe.model.placement import (
    box_centre,
    is_flat,
    nearest_gaps_m,
    point_text,
    principal_plane,
)
from nfpipe.schemas.cube import Cube
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

_ORIGIN = " Positions: "


def describe_geometry(cube: Cube) -> str:
    """The shape and size of the array, and where its positions came from."""
    points_m = cube.element_position_m
    wavelength_m = 2 * SPEED_OF_LIGHT_M_S / (cube.frequency.min() + cube.frequency.max())
    # The ports of a dual-polarized element stand at one place.
    places_m, first = np.unique(points_m, axis=0, return_index=True)
    shape = (
        _cloud(places_m, wavelength_m)
        if cube.position_m is None
        else _line(np.sort(cube.position_m[first]), cube.axis, wavelength_m)
    )
    if len(places_m) < len(points_m):
        shape = f"at {len(places_m)} places {shape}"
    if cube.facing is not None:
        shape += f", facing {_direction_text(cube.facing)}"
    origin = (cube.geometry_origin or "not recorded in this cube").rstrip(".")
    centre = point_text(box_centre(points_m))
    return f"{len(points_m)} elements {shape}, centred at {centre}.{_ORIGIN}{origin}."


def without_origin(description: str) -> str:
    """For a paper, whose reader has neither the manifest nor the files."""
    return description.partition(_ORIGIN)[0]


def _line(offsets_m: np.ndarray, axis: np.ndarray, wavelength_m: float) -> str:
    steps_m = np.diff(offsets_m)
    return f"on a line along {_direction_text(axis)}, {_spacing(steps_m, wavelength_m)} apart"


def _cloud(points_m: np.ndarray, wavelength_m: float) -> str:
    kind = "in space"
    if is_flat(points_m, wavelength_m):
        kind = f"in a plane normal to {_direction_text(principal_plane(points_m)[0]).lstrip('+')}"
    size = " by ".join(f"{round(1e3 * side, 3):.4g}" for side in np.ptp(points_m, axis=0))
    nearest = _spacing(nearest_gaps_m(points_m), wavelength_m)
    return f"{kind}, spanning {size} mm in x, y and z, with neighbours {nearest} apart"


def _spacing(steps_m: np.ndarray, wavelength_m: float) -> str:
    def span(scale: float, digits: int) -> str:
        ends = (float(f"{end * scale:.{digits}g}") for end in (steps_m.min(), steps_m.max()))
        return " to ".join(dict.fromkeys(f"{end:g}" for end in ends))

    return f"{span(1e3, 4)} mm ({span(1 / wavelength_m, 3)} wavelengths)"


def _direction_text(vector: np.ndarray) -> str:
    """Such as "+y", or three numbers for a direction off the axes."""
    largest = int(np.abs(vector).argmax())
    if abs(vector[largest]) > 1 - 1e-6:
        return "+-"[int(vector[largest] < 0)] + "xyz"[largest]
    return "(" + " ".join(f"{round(part, 3) + 0:g}" for part in vector) + ")"
