"""Arrays in .npy and .npz files. Nothing is ever unpickled."""

import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from nfpipe.readers.variables import FileVariable, kind_of, records_to_complex, unread_object

NPY_MAGIC, ZIP_MAGIC = b"\x93NUMPY", b"PK\x03\x04"
_MAX_TEXT_BYTES = 4096


def npy_variables(path: Path) -> Iterator[FileVariable]:
    with path.open("rb") as stream:
        yield from _described(path, None, stream)


def npz_variables(path: Path) -> Iterator[FileVariable]:
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    yield from _described(path, member.removesuffix(".npy"), stream)


def _described(path: Path, member: str | None, stream: IO[bytes]) -> Iterator[FileVariable]:
    layout = np.lib.format
    is_first_version = layout.read_magic(stream) == (1, 0)
    read = layout.read_array_header_1_0 if is_first_version else layout.read_array_header_2_0
    shape, _, dtype = read(stream)
    if (kind := kind_of(dtype)) and dtype.itemsize <= _MAX_TEXT_BYTES:
        load_part = None if member else partial(_load_part, path)
        load = partial(_load, path, member)
        yield FileVariable(member or path.stem, shape, kind, load, load_part=load_part)
    elif dtype.hasobject:
        yield unread_object(member or path.stem)


def _load_part(path: Path, index: tuple[slice, ...]) -> np.ndarray:
    return records_to_complex(np.array(np.load(path, "r", allow_pickle=False)[index]))


def _load(path: Path, member: str | None) -> np.ndarray:
    with path.open("rb") as stream:
        loaded = np.load(stream, allow_pickle=False)
        return records_to_complex(np.asarray(loaded if member is None else loaded[member]))
