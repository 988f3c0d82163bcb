"""Plain numeric arrays in MATLAB's version 5 files, which `save` writes by default.

SciPy reads these too, but one damaged byte can crash its reader and the process with it.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DTYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
# Enough for a variable's flags, shape and name.
_PREAMBLE_BYTES = 1024


def _element(data: memoryview, order: str) -> tuple[int, memoryview, memoryview]:
    """The type and content of the first element, and what follows it."""
    kind, size = struct.unpack_from(f"{order}II", data)
    if kind >> 16:
        # Up to four bytes share their tag's eight.
        return kind & 0xFFFF, data[4 : 4 + min(kind >> 16, 4)], data[8:]
    padding = 0 if kind == _COMPRESSED else -size % 8
    return kind, data[8 : 8 + size], data[8 + size + padding :]


@dataclass(frozen=True)
class Matrix:
    name: str
    shape: tuple[int, ...]
    is_complex: bool
    _stored: memoryview
    _is_compressed: bool
    _order: str

    def values(self) -> np.ndarray:
        rest = self._stored
        if self._is_compressed:
            inflater = zlib.decompressobj()
            most = 2 * _PREAMBLE_BYTES + 16 * math.prod(self.shape)
            rest = memoryview(inflater.decompress(rest, most))[8:]
            # Only a stream that was read to its end has had its checksum tested.
            if not inflater.eof:
                raise ValueError("the compressed data do not end")
        for _ in ("flags", "shape", "name"):
            rest = _element(rest, self._order)[2]
        parts = []
        for _ in range(1 + self.is_complex):
            kind, content, rest = _element(rest, self._order)
            parts.append(
                np.frombuffer(content, self._order + _DTYPES[kind]).reshape(self.shape, order="F")
            )
        return parts[0] + 1j * parts[1] if self.is_complex else parts[0]


def matrices(path: Path) -> Iterator[Matrix]:
    """Raises ValueError, KeyError, struct.error or zlib.error for a damaged file."""
    data = memoryview(path.read_bytes())
    order = {b"IM": "<", b"MI": ">"}[bytes(data[_HEADER_BYTES - 2 : _HEADER_BYTES])]
    rest = data[_HEADER_BYTES:]
    while rest:
        kind, stored, rest = _element(rest, order)
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"unknown element type {kind}")
        body = stored
        if kind == _COMPRESSED:
            body = memoryview(
                zlib.decompressobj().decompress(stored[:_PREAMBLE_BYTES], _PREAMBLE_BYTES)
            )[8:]
        _, flags, body = _element(body, order)
        (bits,) = struct.unpack_from(f"{order}I", flags)
        if bits & 0xFF in _NUMERIC_CLASSES and not bits & _LOGICAL_FLAG:
            _, sizes, body = _element(body, order)
            shape = tuple(np.frombuffer(sizes, f"{order}u4").tolist())
            # MATLAB keeps its own workspace data in a nameless array.
            if name := bytes(_element(body, order)[1]).decode(errors="replace"):
                yield Matrix(
                    name, shape, bool(bits & _COMPLEX_FLAG), stored, kind == _COMPRESSED, order
                )
