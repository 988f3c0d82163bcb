"""Numeric arrays in .mat, .npy and .npz files. Nothing is ever unpickled."""

import math
import struct
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from nfpipe.errors import NfpipeError, file_error, listing, suggestion
from nfpipe.limits import MAX_VALUES, check_size
from nfpipe.readers import mat5
from nfpipe.readers.hdf5 import local_datasets, open_hdf5

NPY_MARK, ZIP_MARK, MAT_MARK = b"\x93NUMPY", b"PK\x03\x04", b"MATLAB "
Shapes = dict[str, tuple[int, ...]]


def _flavour(path: Path) -> str:
    check_size(path)
    with path.open("rb") as file:
        start = file.read(16)
    marks = {NPY_MARK: "npy", ZIP_MARK: "npz", MAT_MARK + b"7.3": "mat73", MAT_MARK: "mat5"}
    for mark, flavour in marks.items():
        if start.startswith(mark):
            return flavour
    raise file_error(path, "is empty or is no .mat, .npy or .npz file. Save it again.")


@contextmanager
def _decoding(path: Path) -> Iterator[None]:
    """The decoders share no error type for a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except NfpipeError:
        raise
    except (
        OSError, ValueError, TypeError, LookupError, EOFError, RuntimeError, SyntaxError,
        ArithmeticError, struct.error, tokenize.TokenError, zipfile.BadZipFile,
        zlib.error,
    ) as error:  # fmt: skip
        raise file_error(path, f"is damaged or cut short ({error}). Save it again.") from None


def _npy_shape(name: str, file: IO[bytes]) -> Shapes:
    version = np.lib.format.read_magic(file)
    read = (
        np.lib.format.read_array_header_1_0
        if version == (1, 0)
        else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read(file)
    return {name: shape} if dtype.kind in "cfiu" else {}


def list_matrices(path: Path) -> Shapes:
    """The shape of each numeric variable, read from headers alone."""
    flavour = _flavour(path)
    with _decoding(path):
        if flavour == "mat5":
            return {matrix.name: matrix.shape for matrix in mat5.matrices(path)}
        if flavour == "mat73":
            with open_hdf5(path) as file:
                return {
                    name: dataset.shape[::-1]
                    for name, dataset in local_datasets(file).items()
                    if dataset.dtype.kind in "cfiu" or dataset.dtype.names == ("real", "imag")
                }
        if flavour == "npy":
            with path.open("rb") as stream:
                return _npy_shape(path.stem, stream)
        shapes: Shapes = {}
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                if member.endswith(".npy"):
                    with archive.open(member) as stream:
                        shapes |= _npy_shape(member.removesuffix(".npy"), stream)
        return shapes


def _load(path: Path, name: str, shape: tuple[int, ...]) -> np.ndarray:
    if math.prod(shape) > MAX_VALUES:
        raise file_error(path, f"'{name}' has over {MAX_VALUES:,} values, the limit. Save fewer.")
    flavour = _flavour(path)
    with _decoding(path):
        if flavour == "mat5":
            return {matrix.name: matrix for matrix in mat5.matrices(path)}[name].values()
        if flavour == "mat73":
            with open_hdf5(path) as file:
                # MATLAB stores columns first.
                values = local_datasets(file)[name][()].T
            return values["real"] + 1j * values["imag"] if values.dtype.names else values
        with path.open("rb") as stream:
            loaded = np.load(stream, allow_pickle=False)
            return np.asarray(loaded if flavour == "npy" else loaded[name])


def read_matrix(
    path: Path, variable: str | None = None, real_too: bool = False
) -> tuple[str, np.ndarray]:
    """The named variable, or else the only complex one, with its name. All values are finite."""
    shapes = list_matrices(path)
    if not shapes:
        raise file_error(
            path, "holds no plain numeric array. Save one: objects, cells and structs are not read."
        )
    if variable and _flavour(path) != "npy":
        if variable not in shapes:
            raise file_error(path, f"has no variable '{variable}'. {suggestion(variable, shapes)}")
        shapes = {variable: shapes[variable]}
    loaded = (
        (name, _load(path, name, shape)) for name, shape in shapes.items() if math.prod(shape) > 2
    )
    found = {name: values for name, values in loaded if real_too or np.iscomplexobj(values)}
    if not found:
        problem = f"holds no complex array, so no phase (it has {listing(shapes)}). "
        raise file_error(path, problem + "Save the samples as I + jQ.")
    if len(found) > 1:
        problem = f"holds several arrays: {listing(found)}. "
        raise file_error(
            path, problem + "Keep one, or set variable under [snapshots] in the manifest."
        )
    name, values = found.popitem()
    if not np.isfinite(values).all():
        raise file_error(path, f"'{name}' holds NaN or infinity. Remove those samples.")
    return name, values.astype(complex, copy=False)


def read_scalars(path: Path) -> dict[str, str]:
    """The real numbers stored beside the data, as text, by name."""
    found = {
        name: _load(path, name, shape).item()
        for name, shape in list_matrices(path).items()
        if math.prod(shape) == 1
    }
    return {name: repr(value) for name, value in found.items() if not isinstance(value, complex)}
