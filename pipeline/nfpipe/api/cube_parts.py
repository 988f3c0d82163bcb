"""The array in a cube's dataset, which its user may have selected from, squeezed or transposed."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from nfpipe.errors import NfpipeError, warn
from nfpipe.localization import arguments
from nfpipe.model.placement import Placement
from nfpipe.schemas.cube import Observation
from nfpipe.schemas.patterns import Patterns
from nfpipe.schemas.region import Region

OF_THE_GATE = ("gated_response", "arrival_s", "gate_error")


def joined_complex(values: np.ndarray) -> np.ndarray:
    """The netCDF4 library gives complex numbers as pairs."""
    return values["r"] + 1j * values["i"] if values.dtype.names == ("r", "i") else values


def _values(cube: xr.Dataset, name: str) -> Any:
    """A variable with the dimensions of its schema, or None if the dataset lacks it."""
    if name not in cube.variables:
        return None
    dims, variable = (
        (Observation.variables() | Patterns.variables())[name].dims,
        cube[name].variable,
    )
    # `where` and `concat` repeat a variable along dimensions that it does not have.
    first = variable.isel({dim: 0 for dim in variable.dims if dim not in dims})
    if first.ndim < variable.ndim and not (variable == first).all():
        raise NfpipeError(f"this dataset's {name} is of several arrays. Localize each on its own.")
    return joined_complex(first.set_dims(dims).values)


def placement(cube: xr.Dataset, wavelength_m: float, axis: Any) -> Placement:
    """Worked out afresh, since elements may have been dropped or moved since the cube was made."""
    may_share = "patterns_sha256" in cube.attrs
    offsets_m, points_m, own_axis = (
        _values(cube, name) for name in ("position_m", "element_position_m", "axis")
    )
    if offsets_m is None:
        placed = arguments.placement(points_m, wavelength_m, axis, may_share)
        keeps_axis = placed.is_line or axis is not None or own_axis is None
        return placed if keeps_axis else replace(placed, axis=own_axis)
    line = arguments.placement(offsets_m, wavelength_m, axis, may_share)
    if points_m is None or own_axis is None:
        return line
    return replace(line, points_m=points_m[line.order], axis=own_axis * line.axis[0])


def description(cube: xr.Dataset, placement: Placement, is_moved: bool) -> dict[str, Any]:
    """What the cube says of its array, as arguments of `array_models`."""
    attrs = cube.attrs
    polarization = attrs.get("polarization")
    if polarization and polarization.startswith("["):
        polarization = json.loads(polarization)
    is_a_part = cube.sizes.get("driven_element", 0) > len(placement.order)
    return {
        "facing": _values(cube, "facing"),
        "region": Region.model_validate_json(attrs["search"]) if "search" in attrs else None,
        "polarization": arguments.polarization(polarization),
        "patterns": _patterns(cube, placement, is_moved),
        "patterns_problem": attrs.get("patterns_problem"),
        "has_ports_left_out": is_a_part or attrs.get("ports_left_out", "[]") != "[]",
    }


def s_matrix(cube: xr.Dataset) -> np.ndarray:
    """`(frequency, element, element)`. Its columns follow any selection of the elements."""
    matrix = cube.s_matrix
    if {"element", "driven_element"} <= set(matrix.coords):
        driven = matrix.driven_element.values.tolist()
        if set(elements := matrix.element.values.tolist()) <= set(driven):
            matrix = matrix.isel(driven_element=[driven.index(each) for each in elements])
    ordered = matrix.transpose(..., "element", "driven_element", missing_dims="ignore")
    return joined_complex(ordered.values)


def gate(cube: xr.Dataset, chosen: xr.Dataset, scene_dims: tuple[Any, ...]) -> list[np.ndarray]:
    """The variables `OF_THE_GATE`, each with one first axis for all the scenes.

    `chosen` has the snapshots and the response, at the frequencies that are wanted.
    """
    scenes, parts = {dim: chosen.sizes[dim] for dim in scene_dims}, []
    for name in OF_THE_GATE:
        variable = (chosen if name in chosen else cube)[name].variable
        dims = Observation.variables()[name].dims
        # `where` and `concat` repeat a variable along dimensions that it does not have.
        variable = variable.isel({d: 0 for d in variable.dims if d not in (*dims, *scenes)})
        own = {dim: variable.sizes.get(dim, 1) for dim in dims}
        parts.append(
            joined_complex(variable.set_dims(scenes | own).values).reshape(-1, *own.values())
        )
    return parts


def _patterns(cube: xr.Dataset, placement: Placement, is_moved: bool) -> Patterns | None:
    if "patterns_sha256" not in cube.attrs:
        return None
    if is_moved or not set(Patterns.variables()) <= set(cube.variables):
        why = "positions are given" if is_moved else "it lacks them. Open it with nfpipe.open_cube"
        warn(f"the cube's patterns are not used, because {why}")
        return None
    parts = {name: _values(cube, name) for name in Patterns.variables()}
    parts["pattern_coefficients"] = parts["pattern_coefficients"][:, placement.order]
    return Patterns.model_validate(parts)
