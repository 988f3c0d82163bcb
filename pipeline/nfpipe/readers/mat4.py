"""Matrices in MATLAB's version 4 files, which some instruments still write."""

import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nfpipe.readers.variables import FileVariable, from_parts

_HEADER_BYTES = 20
_DTYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_NUMERIC, _TEXT, _SPARSE = range(3)


class _VariableHeader(NamedTuple):
    name: str
    shape: tuple[int, int]
    dtype: np.dtype
    form: int
    parts: int
    data_offset: int


def _header(data: bytes | memoryview) -> _VariableHeader | None:
    """The format has no signature, so each field must make sense."""
    if len(data) < _HEADER_BYTES:
        return None
    for machine, order in enumerate("<>"):
        code, rows, columns, imaginary, length = struct.unpack_from(f"{order}5I", data)
        # The decimal digits of the code are the byte order, 0, the precision and the form.
        precision, form = divmod(code - 1000 * machine, 10)
        if 0 <= precision < len(_DTYPES) and form <= _SPARSE and imaginary < 2 and 1 < length < 257:
            name = bytes(data[_HEADER_BYTES : _HEADER_BYTES + length])
            if name[:1].isalpha() and name.endswith(b"\0"):
                text, dtype = name.rstrip(b"\0").decode("latin-1"), order + _DTYPES[precision]
                offset = _HEADER_BYTES + length
                return _VariableHeader(
                    text, (rows, columns), np.dtype(dtype), form, 1 + imaginary, offset
                )
    return None


def is_mat4(start: bytes) -> bool:
    return _header(start) is not None


def variables(path: Path) -> Iterator[FileVariable]:
    """Raises ValueError for a damaged file."""
    rest = memoryview(path.read_bytes())
    while rest:
        if not (header := _header(rest)):
            raise ValueError("a matrix has no valid header")
        rows, columns = header.shape
        end = header.data_offset + header.parts * rows * columns * header.dtype.itemsize
        parts = np.frombuffer(rest[header.data_offset : end], header.dtype)
        parts = parts.reshape(header.parts, columns, rows).swapaxes(1, 2)
        if header.form == _NUMERIC and header.parts == 2:
            yield FileVariable(header.name, header.shape, "complex", partial(from_parts, *parts))
        elif header.form == _NUMERIC:
            yield FileVariable(header.name, header.shape, "real", parts[0].copy)
        rest = rest[end:]
