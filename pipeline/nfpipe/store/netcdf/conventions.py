"""How netCDF-4 spells dimensions and text in HDF5, and how a model's fields become attributes."""

import json
from typing import Any

import numpy as np
from pydantic import BaseModel

from nfpipe.schemas.arrays import Group, Variable

#: Starts the name of a dimension that has no coordinate variable.
BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."
#: The attributes that hold a dimension's number, and the numbers of a variable's dimensions.
DIMENSION_ID, DIMENSION_IDS = "_Netcdf4Dimid", "_Netcdf4Coordinates"


def fields_of(model: Group) -> dict[str, Any]:
    """Unlike `dict(model)`, this leaves out cached properties."""
    return {name: getattr(model, name) for name in type(model).model_fields}


def attributes(model: Group) -> dict[str, Any]:
    """The fields that are neither arrays nor groups. Nested ones become JSON text."""
    found = {}
    for name, value in fields_of(model).items():
        if value is not None and not isinstance(value, Group | np.ndarray):
            is_nested = isinstance(value, BaseModel | dict | list | tuple | bool)
            found[name] = json.dumps(value, default=BaseModel.model_dump) if is_nested else value
    return found


def variable_attributes(variable: Variable) -> dict[str, str]:
    return {"long_name": variable.description} | (
        {"units": variable.units} if variable.units else {}
    )


def encoded(text: str) -> bytes:
    """UTF-8, which also keeps the bytes of a file name that is not valid Unicode."""
    return text.encode(errors="surrogateescape")


def decoded(text: bytes | str) -> str:
    return text.decode(errors="surrogateescape") if isinstance(text, bytes) else text


def as_characters(texts: np.ndarray) -> np.ndarray:
    """Text `(...)` as netCDF's array of single bytes, `(..., longest)`."""
    padded = np.array([encoded(text) for text in texts.ravel().tolist()], "S")
    return padded.view("S1").reshape(*texts.shape, -1)


def as_texts(stored: np.ndarray, ndim: int) -> np.ndarray:
    """Text with `ndim` dimensions, from characters or from strings of any kind."""
    if stored.dtype == "S1" and stored.ndim == ndim + 1:
        stored = np.ascontiguousarray(stored).view(f"S{stored.shape[-1]}")[..., 0]
    return np.array([decoded(text) for text in stored.ravel().tolist()]).reshape(stored.shape)
