"""Checks of HDF5's global heaps, where other programs keep text of variable length.

Heaps have no checksum, and the library trusts them: one damaged size makes it loop for ever or
take gigabytes. The layout is in section III.E of the HDF5 File Format Specification.
"""

import mmap
import struct
from typing import Any, BinaryIO

_SIGNATURE = b"GCOL\x01\0\0\0"
# A heap starts with its signature and size, and each object with its index and size.
_HEAP, _OBJECT = struct.Struct("<8xQ"), struct.Struct("<H6xQ")
# A string's length, then its heap's address and its index there.
_STRING = struct.Struct("<I12x")
_FREE_SPACE = 0


def check_heaps(stream: BinaryIO) -> None:
    """Raise ValueError unless the objects of each heap in the file fill it exactly."""
    with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        start = data.find(_SIGNATURE)
        while 0 <= start <= len(data) - _HEAP.size:
            at, end = start + _HEAP.size, start + _HEAP.unpack_from(data, start)[0]
            while at + _OBJECT.size <= end <= len(data):
                index, size = _OBJECT.unpack_from(data, at)
                # Free space counts its own header. Other objects are padded to eight bytes.
                step = size if index == _FREE_SPACE else _OBJECT.size + (size + 7) // 8 * 8
                if step < _OBJECT.size:
                    break
                at += step
            if not 0 <= end - at < _OBJECT.size:
                raise ValueError(f"its text at byte {start} is garbled")
            start = data.find(_SIGNATURE, end)


def check_string_lengths(stream: BinaryIO, dataset: Any) -> None:
    """Raise ValueError if a dataset's strings claim to be longer than the file."""
    if (offset := dataset.id.get_offset()) is None:
        return
    with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        raw = data[offset : offset + dataset.size * _STRING.size]
        if len(raw) % _STRING.size or any(n > len(data) for (n,) in _STRING.iter_unpack(raw)):
            raise ValueError(f"its text at byte {offset} is garbled")
