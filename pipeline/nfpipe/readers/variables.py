"""An array in a file, known by its header until its values are asked for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np

Kind = Literal["complex", "real", "text", "object"]
#: MATLAB's objects that cannot hold samples.
MATLAB_LABELS = ("string", "datetime", "duration", "categorical")
# The fields of a record that holds one complex number, in lower case.
_PART_NAMES = [("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")]


@dataclass(frozen=True)
class FileVariable:
    #: As MATLAB would write it: `X`, `meas.X`, `runs(2).X` or `data{3}`.
    name: str
    shape: tuple[int, ...]
    kind: Kind
    #: A text comes as an array that holds one string.
    load: Callable[[], np.ndarray] = field(repr=False)
    #: Where the format itself gives them.
    frequency_hz: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()
    #: Loads a slice of each axis, where the format can do that without reading the rest.
    load_part: Callable[[tuple[slice, ...]], np.ndarray] | None = field(default=None, repr=False)

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("complex", "real")


def unread_object(name: str) -> FileVariable:
    """A pickle, table or class instance. It is listed only so that a warning can name it."""
    return FileVariable(name, (0,), "object", partial(np.empty, 0))


def kind_of(dtype: np.dtype) -> Kind | None:
    """None for what is no use: objects, flags and other records."""
    if dtype.kind == "c" or _parts(dtype):
        return "complex"
    if dtype.kind == "U":
        return "text"
    return "real" if dtype.kind in "fiu" else None


def _parts(dtype: np.dtype) -> list[str]:
    own = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "fiu"}
    return next(([own[name] for name in pair] for pair in _PART_NAMES if set(pair) == set(own)), [])


def records_to_complex(values: np.ndarray) -> np.ndarray:
    """Records of two parts as complex numbers, and anything else as it is."""
    parts = _parts(values.dtype)
    return from_parts(*(values[name] for name in parts)) if parts else values


def from_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    values = np.empty(real.shape, complex)
    values.real, values.imag = real, imaginary
    return values


def from_iq(in_phase: np.ndarray, quadrature: np.ndarray, largest_count: int = 0) -> np.ndarray:
    """I + jQ. A converter's unsigned counts have their zero in the middle of their range.

    `largest_count` is that of other samples from the same converter.
    """
    values = from_parts(in_phase, quadrature)
    if in_phase.dtype.kind == quadrature.dtype.kind == "u" and values.size:
        # The range is that of the bits in use, which may be 12 of 16.
        bits = max(int(in_phase.max()), int(quadrature.max()), largest_count).bit_length()
        values -= (2**bits - 1) / 2 * (1 + 1j)
    return values
