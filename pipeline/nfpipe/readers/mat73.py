"""Arrays in MATLAB's version 7.3 files, which are HDF5 behind a header of 512 bytes."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nfpipe.limits import MAX_NESTING, MAX_VARIABLES
from nfpipe.readers.hdf5 import is_local, local_members, open_hdf5, text_attribute
from nfpipe.readers.variables import (
    MATLAB_LABELS,
    FileVariable,
    kind_of,
    records_to_complex,
    unread_object,
)

HEADER_BYTES = 512
# Text, flags and objects are stored as integers too, so only the class tells. Some omit it.
_NUMERIC_CLASSES = {"", "double", "single"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def variables(path: Path) -> Iterator[FileVariable]:
    with open_hdf5(path) as file:
        for name, item in local_members(file).items():
            yield from _walk(path, name, item, 0)


def _walk(path: Path, name: str, item: Any, depth: int) -> Iterator[FileVariable]:
    if "MATLAB_sparse" in item.attrs or "MATLAB_empty" in item.attrs:
        return
    if "MATLAB_object_decode" in item.attrs or depth > MAX_NESTING:
        if text_attribute(item, "MATLAB_class") not in MATLAB_LABELS:
            yield unread_object(name)
    elif isinstance(item, h5py.Group) or _holds_references(item):
        for suffix, member in _members(item):
            yield from _walk(path, name + suffix, member, depth + 1)
    elif is_local(item):
        array_class, shape = text_attribute(item, "MATLAB_class"), item.shape[::-1]
        if array_class == "char" and shape[:1] == (1,):
            yield FileVariable(name, shape, "text", partial(_text, path, item.name))
        elif array_class in _NUMERIC_CLASSES and (kind := kind_of(item.dtype)):
            yield FileVariable(name, shape, kind, partial(_numbers, path, item.name))


def _holds_references(item: Any) -> bool:
    return is_local(item) and h5py.check_dtype(ref=item.dtype) is h5py.Reference


def _members(item: Any) -> Iterator[tuple[str, Any]]:
    """Each cell or field, with what it adds to the name."""
    if not isinstance(item, h5py.Group):
        yield from ((f"{{{index}}}", cell) for index, cell in _targets(item))
        return
    for field, member in local_members(item).items():
        # A struct array keeps each field as references with no class. A cell has one.
        if _holds_references(member) and not text_attribute(member, "MATLAB_class"):
            yield from ((f"({index}).{field}", value) for index, value in _targets(member))
        else:
            yield f".{field}", member


def _targets(references: Any) -> Iterator[tuple[int, Any]]:
    if references.size > MAX_VARIABLES:
        raise ValueError(f"a cell array has over {MAX_VARIABLES:,} cells, the limit")
    for index, reference in enumerate(np.ravel(references[()]), 1):
        if reference:
            yield index, references.file[reference]


def _numbers(path: Path, name: str) -> np.ndarray:
    with open_hdf5(path) as file:
        # MATLAB stores columns first.
        return records_to_complex(np.asarray(file[name][()]).T)


def _text(path: Path, name: str) -> np.ndarray:
    codes = _numbers(path, name).astype("<u2")
    return np.array(codes.tobytes().decode("utf-16-le", errors="replace"))
