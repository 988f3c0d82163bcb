"""Arrays in MATLAB's version 5 files, which `save` writes by default, inside structs and cells too.

SciPy reads these too, but one damaged byte can crash its reader and the process with it.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nfpipe.limits import MAX_FILE_BYTES, MAX_NESTING
from nfpipe.readers.variables import MATLAB_LABELS, FileVariable, from_parts, unread_object

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
# How numbers are stored, which may be narrower than their class.
_STORED_AS = {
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
_NUMERIC_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))
_CELL, _STRUCT, _OBJECT, _CHAR, _OPAQUE = 1, 2, 3, 4, 17
_TEXT_WIDTHS = {1: 8, 2: 8, 16: 8, 4: 16, 17: 16, 18: 32}
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
# Enough for a variable's flags, shape and name.
_PREAMBLE_BYTES = 1024


class _Element(NamedTuple):
    kind: int
    content: memoryview
    #: What follows it.
    rest: memoryview


class _Preamble(NamedTuple):
    array_class: int
    is_complex: bool
    shape: tuple[int, ...]
    name: str
    rest: memoryview


def variables(path: Path) -> Iterator[FileVariable]:
    """Raises ValueError, KeyError, struct.error or zlib.error for a damaged file."""
    data = memoryview(path.read_bytes())
    reader = _Mat5Parser({b"IM": "<", b"MI": ">"}[bytes(data[_HEADER_BYTES - 2 : _HEADER_BYTES])])
    rest = data[_HEADER_BYTES:]
    while rest:
        kind, stored, rest = reader.element(rest)
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(stored[:_PREAMBLE_BYTES], _PREAMBLE_BYTES)
            preamble = reader.preamble(memoryview(start)[8:])
            read_bytes: Callable[[], memoryview] = partial(reader.inflated, stored, start)
        elif kind == _MATRIX:
            preamble, read_bytes = reader.preamble(stored), stored.toreadonly
        else:
            raise ValueError(f"unknown element type {kind}")
        # MATLAB keeps its own workspace data in a nameless array.
        if preamble and preamble.name:
            yield from reader.walk(preamble.name, preamble, read_bytes)


class _Mat5Parser:
    def __init__(self, order: str) -> None:
        self.order = order

    def element(self, data: memoryview) -> _Element:
        kind, size = struct.unpack_from(f"{self.order}II", data)
        if kind >> 16:
            # The small element format: up to four bytes of data are packed into the tag.
            return _Element(kind & 0xFFFF, data[4 : 4 + min(kind >> 16, 4)], data[8:])
        padding = 0 if kind == _COMPRESSED else -size % 8
        return _Element(kind, data[8 : 8 + size], data[8 + size + padding :])

    def inflated(self, stored: memoryview, start: bytes) -> memoryview:
        (size,) = struct.unpack_from(f"{self.order}I", start, 4)
        if size > 2 * MAX_FILE_BYTES:
            raise ValueError(f"a variable unpacks to {size / 1e9:.1f} GB, over the limit")
        inflater = zlib.decompressobj()
        body = inflater.decompress(stored, size + _PREAMBLE_BYTES)
        # Only a stream that was read to its end has had its checksum tested.
        if not inflater.eof:
            raise ValueError("the compressed data do not end")
        return memoryview(body)[8:]

    def preamble(self, body: memoryview) -> _Preamble | None:
        """None for what is no use: labels, sparse and logical arrays, and empty fields."""
        if not body:
            return None
        _, flags, body = self.element(body)
        (bits,) = struct.unpack_from(f"{self.order}I", flags)
        if bits & 0xFF == _OPAQUE:
            # It has no shape: its name, its type system and its class follow at once.
            _, name, body = self.element(body)
            if (
                bytes(self.element(self.element(body).rest).content).decode("latin-1")
                in MATLAB_LABELS
            ):
                return None
            return _Preamble(_OBJECT, False, (), bytes(name).decode(errors="replace"), body)
        if bits & _LOGICAL_FLAG or bits & 0xFF not in (*range(_CELL, _CHAR + 1), *_NUMERIC_CLASSES):
            return None
        _, sizes, body = self.element(body)
        _, name, body = self.element(body)
        shape = tuple(np.frombuffer(sizes, f"{self.order}u4").tolist())
        text = bytes(name).decode(errors="replace")
        return _Preamble(bits & 0xFF, bool(bits & _COMPLEX_FLAG), shape, text, body)

    def walk(
        self, name: str, preamble: _Preamble, read_bytes: Callable[[], memoryview], depth: int = 0
    ) -> Iterator[FileVariable]:
        """`read_bytes` gives the array's bytes, which a compressed file unpacks only on demand."""

        def content() -> memoryview:
            return (self.preamble(read_bytes()) or preamble).rest

        if preamble.array_class in _NUMERIC_CLASSES:
            yield FileVariable(
                name,
                preamble.shape,
                "complex" if preamble.is_complex else "real",
                lambda: self._numbers(preamble, content()),
            )
        elif preamble.array_class == _CHAR:
            if preamble.shape[0] == 1:
                yield FileVariable(name, preamble.shape, "text", lambda: self._text(content()))
        elif preamble.array_class == _OBJECT or depth >= MAX_NESTING:
            yield unread_object(name)
        else:
            for suffix, body in self._members(preamble, content()):
                if inner := self.preamble(body):
                    yield from self.walk(name + suffix, inner, body.toreadonly, depth + 1)

    def _members(self, preamble: _Preamble, rest: memoryview) -> Iterator[tuple[str, memoryview]]:
        """Each cell or field, with what it adds to the name."""
        count = math.prod(preamble.shape)
        if preamble.array_class == _CELL:
            suffixes = (f"{{{index}}}" for index in range(1, count + 1))
        else:
            _, width, rest = self.element(rest)
            _, names, rest = self.element(rest)
            (size,) = struct.unpack_from(f"{self.order}I", width)
            fields = [
                bytes(names[at : at + size]).partition(b"\0")[0].decode(errors="replace")
                for at in range(0, len(names), max(size, 1))
            ]
            suffixes = (
                f"({index})" * (count > 1) + f".{field}"
                for index in range(1, count * bool(fields) + 1)
                for field in fields
            )
        for suffix in suffixes:
            _, body, rest = self.element(rest)
            yield suffix, body

    def _numbers(self, preamble: _Preamble, rest: memoryview) -> np.ndarray:
        parts = []
        for _ in range(1 + preamble.is_complex):
            kind, content, rest = self.element(rest)
            values = np.frombuffer(content, self.order + _STORED_AS[kind])
            parts.append(values.reshape(preamble.shape, order="F"))
        if preamble.is_complex:
            return from_parts(*parts)
        return parts[0].astype(_NUMERIC_CLASSES[preamble.array_class], copy=False)

    def _text(self, rest: memoryview) -> np.ndarray:
        kind, content, _ = self.element(rest)
        width = _TEXT_WIDTHS.get(kind, 8)
        ending = {"<": "-le", ">": "-be"}[self.order] * (width > 8)
        return np.array(bytes(content).decode(f"utf-{width}{ending}", errors="replace"))
