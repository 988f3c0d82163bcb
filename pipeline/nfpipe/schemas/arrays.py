"""Labelled arrays as pydantic fields, and groups of them whose dimensions must agree."""

from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import core_schema

from nfpipe.options import STRICT_AND_FROZEN

_KINDS = {"float": ("fiu", float), "complex": ("c", complex), "text": ("UO", str)}


@dataclass(frozen=True)
class Variable:
    """Annotates an array field with its layout in the file."""

    dims: tuple[str, ...]
    dtype: Literal["float", "complex", "text"]
    description: str
    units: str | None = None
    #: Whether NaN may stand for an unknown value. Infinity never may.
    gaps: bool = False

    def check(self, value: Any) -> np.ndarray | None:
        if value is None:
            return None
        array = np.asarray(value)
        kinds, dtype = _KINDS[self.dtype]
        if array.ndim != len(self.dims) or array.size == 0:
            raise ValueError(f"has shape {array.shape}, but needs dimensions {self.dims}")
        if array.dtype.kind not in kinds:
            raise ValueError(f"holds {array.dtype} values, but needs {self.dtype}")
        if self.dtype != "text" and (np.isinf(array) if self.gaps else ~np.isfinite(array)).any():
            raise ValueError("holds values that are not finite")
        return array.astype(dtype, copy=False)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.check)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        layout = {"x-dimensions": list(self.dims), "x-dtype": self.dtype, "x-finite": not self.gaps}
        units = {"x-units": self.units} if self.units else {}
        return {"type": "array", "description": self.description} | layout | units


class Record(BaseModel):
    """Strict and immutable, like every nfpipe model."""

    model_config = STRICT_AND_FROZEN


class Group(Record):
    """One netCDF group. `Variable` fields are variables, groups nest, the rest are attributes."""

    model_config = ConfigDict(arbitrary_types_allowed=True)
    #: Variables that xarray should show as coordinates, besides those named for a dimension.
    coordinates: ClassVar[tuple[str, ...]] = ()

    @classmethod
    @cache
    def variables(cls) -> dict[str, Variable]:
        return {
            name: mark
            for name, field in cls.model_fields.items()
            for mark in field.metadata
            if isinstance(mark, Variable)
        }

    def is_same(self, other: "Group") -> bool:
        """Like ==, which arrays do not answer. NaN equals NaN."""
        return type(other) is type(self) and all(
            _is_same(getattr(self, name), getattr(other, name)) for name in type(self).model_fields
        )

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        sizes: dict[str, int] = {}
        fields = type(self).model_fields
        for name, variable in self.variables().items():
            array = getattr(self, name)
            if array is None:
                if fields[name].is_required():
                    raise ValueError(f"{name} is missing")
                continue
            for dim, size in zip(variable.dims, array.shape, strict=False):
                if sizes.setdefault(dim, size) != size:
                    raise ValueError(f"{name} has {size} along '{dim}', not {sizes[dim]}")
        return self


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, Group):
        return first.is_same(second)
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.array_equal(first, second, equal_nan=first.dtype.kind in "fc")
    return isinstance(first, np.ndarray) == isinstance(second, np.ndarray) and first == second


def first_problem(error: ValidationError) -> tuple[str, str]:
    """The dotted key and the message of a validation error's first complaint."""
    detail = error.errors()[0]
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in detail["loc"])
    return "".join(parts).lstrip("."), detail["msg"].removeprefix("Value error, ")
