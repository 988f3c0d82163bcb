"""`Group` models to and from netCDF-4 files.

This uses h5py directly: a campaign's workers would spend longer in xarray than in the estimators.

Reading never touches HDF5's global heap, the one part with no checksum, where a damaged byte can
hang or crash the library. So text has a fixed length, and dimensions are read from netCDF's IDs.
"""

import io
import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

import h5py
import numpy as np
from pydantic import BaseModel, ValidationError

from nfpipe.errors import HDF5_DAMAGE, NewerFormatError, NfpipeError, file_error
from nfpipe.limits import MAX_VALUES
from nfpipe.schemas.arrays import Group, Variable, first_problem
from nfpipe.store.atomic import write_atomic
from nfpipe.store.migrations import migrate

Stored = TypeVar("Stored", bound=Group)

# How netCDF marks a dimension that has no coordinate variable.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.{:10d}"
_ID, _IDS = "_Netcdf4Dimid", "_Netcdf4Coordinates"
_REMEDY = {
    "nfpipe-cube": "nfpipe ingest",
    "nfpipe-estimates": "nfpipe localize",
    "nfpipe-patterns": "nfpipe ingest",
    "nfpipe-calibration": "nfpipe calibrate",
}


def save(path: Path, model: Group) -> None:
    # Arrays can change after a model is built, so the check is repeated here.
    checked = type(model)(**dict(model))
    image = io.BytesIO()
    # From version 1.10 of the format, HDF5 checksums all of its own structure that we read.
    with h5py.File(image, "w", libver=("v110", "v110"), track_order=True) as file:
        _write_group(file, checked, itertools.count())
    write_atomic(path, image.getvalue())


def _write_group(node: Any, model: Group, dimension_ids: Iterator[int]) -> None:
    variables = {k: v for k, v in model.variables().items() if getattr(model, k) is not None}
    for name, variable in variables.items():
        _write_variable(node, name, variable, getattr(model, name))
    scales, ids = {}, {}
    for name, variable in variables.items():
        dataset = node[name]
        for axis, (dim, size) in enumerate(zip(variable.dims, dataset.shape, strict=True)):
            if dim not in scales:
                is_bare = dim not in variables
                scales[dim] = node.create_dataset(dim, (size,), "f4") if is_bare else node[dim]
                scales[dim].make_scale(_BARE_DIMENSION.format(size) if is_bare else dim)
                scales[dim].attrs[_ID] = ids[dim] = np.int32(next(dimension_ids))
            if dim != name:
                dataset.dims[axis].attach_scale(scales[dim])
        dataset.attrs[_IDS] = [ids[dim] for dim in variable.dims]
        coordinates = [each for each in model.coordinates if each in variables]
        if coordinates and name not in (*coordinates, *variable.dims):
            _set_attributes(dataset, {"coordinates": " ".join(coordinates)})
    _set_attributes(node, attributes(model))
    for name, value in model:
        if isinstance(value, Group):
            _write_group(node.create_group(name, track_order=True), value, dimension_ids)


def _fixed_text(text: str | np.ndarray) -> np.ndarray:
    encoded = np.char.encode(text, "utf-8")
    return encoded.astype(h5py.string_dtype("utf-8", max(encoded.itemsize, 1)))


def _set_attributes(node: Any, values: dict[str, Any]) -> None:
    for name, value in values.items():
        node.attrs[name] = _fixed_text(value) if isinstance(value, str) else value


def attributes(model: Group) -> dict[str, Any]:
    """The fields that are neither arrays nor groups. Nested ones become JSON text."""
    found = {}
    for name, value in model:
        if value is not None and not isinstance(value, Group | np.ndarray):
            value = value.model_dump() if isinstance(value, BaseModel) else value
            found[name] = (
                json.dumps(value) if isinstance(value, dict | list | tuple | bool) else value
            )
    return found


def variable_attributes(variable: Variable) -> dict[str, str]:
    return {"long_name": variable.description} | (
        {"units": variable.units} if variable.units else {}
    )


def _write_variable(node: Any, name: str, variable: Variable, values: np.ndarray) -> None:
    # netCDF accepts a compound type only if the file names it.
    if variable.dtype == "complex" and "complex128" not in node.file:
        node.file["complex128"] = values.dtype
    is_text = variable.dtype == "text"
    data = _fixed_text(values) if is_text else values
    dataset = node.create_dataset(name, data=data, chunks=values.shape, fletcher32=True)
    _set_attributes(
        dataset, variable_attributes(variable) | ({"_Encoding": "utf-8"} if is_text else {})
    )


def load(path: Path, kind: type[Stored]) -> Stored:
    """Read and validate a whole file."""
    name, version = (kind.model_fields[key].default for key in ("format", "format_version"))
    if not path.is_file():
        raise file_error(path, f"no such file. Make it with '{_REMEDY[name]}'.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            if _attribute(file, "format") != name:
                raise ValueError(f"its format attribute is not '{name}'")
            if (found := int(file.attrs["format_version"])) > version:
                raise NewerFormatError(
                    f"{path}: has format version {found}, but this nfpipe reads up to "
                    f"{version}. It comes from a newer release: upgrade nfpipe."
                )
            return kind.model_validate(migrate(_read_group(file, kind)))
    except NfpipeError:
        raise
    except ValidationError as error:
        cause = " ".join(first_problem(error)).strip()
    except HDF5_DAMAGE as error:
        cause = str(error)
    raise file_error(path, f"is damaged ({cause}). Make it again with '{_REMEDY[name]}'.")


def _attribute(node: Any, name: str) -> Any:
    value = node.attrs.get(name)
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    return value.decode() if isinstance(value, bytes) else value


def _read_group(node: Any, kind: type[Group]) -> dict[str, Any]:
    # Listing fails on a damaged index, where a lookup would only find nothing.
    members, attribute_names = list(node), list(node.attrs)
    values: dict[str, Any] = {}
    for name, field in kind.model_fields.items():
        types = (field.annotation, *get_args(field.annotation))
        group = next((each for each in types if each in Group.__subclasses__()), None)
        if name in members and name in kind.variables():
            values[name] = _read_variable(node, name, kind.variables()[name])
        elif name in members and group:
            values[name] = _read_group(node[name], group)
        elif name in attribute_names:
            value = _attribute(node, name)
            is_json = isinstance(value, str) and not _is_plain_text(field.annotation, value)
            values[name] = json.loads(value) if is_json else value
    return values


def _is_plain_text(annotation: Any, value: str) -> bool:
    """Whether a field of this type holds `value` as it stands, and not as JSON."""
    parts = () if get_origin(annotation) in (dict, list, tuple) else get_args(annotation)
    return annotation in (str, value) or any(_is_plain_text(part, value) for part in parts)


def _read_variable(node: Any, name: str, variable: Variable) -> np.ndarray:
    dataset = node[name]
    if dataset.size > MAX_VALUES:
        raise ValueError(f"{name} has over {MAX_VALUES:,} values")
    if variable.units and (units := _attribute(dataset, "units")) != variable.units:
        raise ValueError(f"{name} is in '{units}', not '{variable.units}'")
    if len(variable.dims) > 1 and list(dataset.attrs[_IDS]) != [
        _attribute(node[dim], _ID) for dim in variable.dims
    ]:
        raise ValueError(f"{name} does not have the dimensions {variable.dims}")
    return np.asarray(dataset.asstr()[()] if variable.dtype == "text" else dataset[()])
