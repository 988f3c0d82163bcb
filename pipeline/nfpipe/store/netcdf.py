"""`Group` models to and from netCDF-4 files.

This uses h5py directly: a campaign's workers would spend longer in xarray than in the estimators.
"""

import io
import json
from pathlib import Path
from typing import Any, TypeVar, get_args

import h5py
import numpy as np
from pydantic import BaseModel, ValidationError

from nfpipe.errors import NewerFormatError, NfpipeError, file_error
from nfpipe.limits import MAX_VALUES
from nfpipe.schemas.arrays import Group, Variable, first_problem
from nfpipe.store.atomic import write_atomic

Stored = TypeVar("Stored", bound=Group)

# How netCDF marks a dimension that has no coordinate variable.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.{:10d}"
_REMEDY = {"nfpipe-cube": "nfpipe ingest", "nfpipe-estimates": "nfpipe localize"}


def save(path: Path, model: Group) -> None:
    # Arrays can change after a model is built, so the check is repeated here.
    checked = type(model)(**dict(model))
    image = io.BytesIO()
    # From version 1.8 of the format, HDF5 checksums its own structure.
    with h5py.File(image, "w", libver="v108", track_order=True) as file:
        _write_group(file, checked)
    write_atomic(path, image.getvalue())


def _write_group(node: Any, model: Group) -> None:
    variables = {k: v for k, v in model.variables().items() if getattr(model, k) is not None}
    for name, variable in variables.items():
        _write_variable(node, name, variable, getattr(model, name))
    scales = {name: node[name] for name, variable in variables.items() if variable.dims == (name,)}
    for name, scale in scales.items():
        scale.make_scale(name)
    for name in [name for name in variables if name not in scales]:
        dataset = node[name]
        for axis, dim in enumerate(variables[name].dims):
            if dim not in scales:
                scales[dim] = node.create_dataset(dim, (dataset.shape[axis],), "f4")
                scales[dim].make_scale(_BARE_DIMENSION.format(dataset.shape[axis]))
            dataset.dims[axis].attach_scale(scales[dim])
        if model.coordinates and name not in model.coordinates:
            dataset.attrs["coordinates"] = " ".join(model.coordinates)
    node.attrs.update(attributes(model))
    for name, value in model:
        if isinstance(value, Group):
            _write_group(node.create_group(name, track_order=True), value)


def attributes(model: Group) -> dict[str, Any]:
    """The fields that are neither arrays nor groups. Nested ones become JSON text."""
    found = {}
    for name, value in model:
        if value is not None and not isinstance(value, Group | np.ndarray):
            value = value.model_dump() if isinstance(value, BaseModel) else value
            found[name] = json.dumps(value) if isinstance(value, dict | list) else value
    return found


def variable_attributes(variable: Variable) -> dict[str, str]:
    return {"long_name": variable.description} | (
        {"units": variable.units} if variable.units else {}
    )


def _write_variable(node: Any, name: str, variable: Variable, values: np.ndarray) -> None:
    if variable.dtype == "text":
        dataset = node.create_dataset(name, data=values.astype(object), dtype=h5py.string_dtype())
    else:
        # netCDF accepts a compound type only if the file names it.
        if variable.dtype == "complex" and "complex128" not in node.file:
            node.file["complex128"] = values.dtype
        dataset = node.create_dataset(name, data=values, chunks=values.shape, fletcher32=True)
    dataset.attrs.update(variable_attributes(variable))


def load(path: Path, kind: type[Stored]) -> Stored:
    """Read and validate a whole file."""
    name, version = (kind.model_fields[key].default for key in ("format", "format_version"))
    if not path.is_file():
        raise file_error(path, f"no such file. Make it with '{_REMEDY[name]}'.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs.get("format") != name:
                raise ValueError(f"its format attribute is not '{name}'")
            if (found := int(file.attrs["format_version"])) > version:
                raise NewerFormatError(
                    f"{path}: has format version {found}, but this nfpipe reads up to "
                    f"{version}. It comes from a newer release: upgrade nfpipe."
                )
            return kind.model_validate(_read_group(file, kind))
    except NfpipeError:
        raise
    except ValidationError as error:
        cause = " ".join(first_problem(error)).strip()
    # h5py reports a damaged file through all of these.
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError) as error:
        cause = str(error)
    raise file_error(path, f"is damaged ({cause}). Make it again with '{_REMEDY[name]}'.")


def _read_group(node: Any, kind: type[Group]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, field in kind.model_fields.items():
        types = (field.annotation, *get_args(field.annotation))
        group = next((each for each in types if each in Group.__subclasses__()), None)
        if name in kind.variables():
            if name in node:
                values[name] = _read_variable(node[name], name, kind.variables()[name])
        elif group:
            if name in node:
                values[name] = _read_group(node[name], group)
        elif name in node.attrs:
            value = node.attrs[name]
            if isinstance(value, np.generic | np.ndarray):
                value = value.item()
            elif field.annotation is not str and name != "format":
                value = json.loads(value)
            values[name] = value
    return values


def _read_variable(dataset: Any, name: str, variable: Variable) -> np.ndarray:
    if dataset.size > MAX_VALUES:
        raise ValueError(f"{name} has over {MAX_VALUES:,} values")
    if variable.units and dataset.attrs.get("units") != variable.units:
        raise ValueError(f"{name} is in '{dataset.attrs.get('units')}', not '{variable.units}'")
    if len(variable.dims) > 1:
        dims = tuple(axis[0].name.rpartition("/")[2] for axis in dataset.dims)
        if dims != variable.dims:
            raise ValueError(f"{name} has dimensions {dims}, not {variable.dims}")
    return np.asarray(dataset.asstr()[()] if variable.dtype == "text" else dataset[()])
