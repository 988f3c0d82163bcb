"""The variables of any file of arrays: MATLAB, NumPy, HDF5 or SigMF. Nothing is unpickled."""

import lzma
import math
import struct
import tarfile
import tokenize
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import numpy as np

from nfpipe.errors import NfpipeError, file_error, listing, suggestion
from nfpipe.limits import MAX_VALUES, MAX_VARIABLES, check_size
from nfpipe.readers import hdf5, hdf5_arrays, mat4, mat5, mat73, numpy_files, sigmf
from nfpipe.readers.variables import FileVariable

_START_BYTES = 1024
_MAX_TEXT_LENGTH = 80


def reader_for(path: Path, start: bytes) -> Callable[[Path], Iterator[FileVariable]] | None:
    """By the file's first bytes, or by its name where the format has no signature."""
    suffix = path.suffix.lower()
    if sigmf.is_sigmf(path):
        return sigmf.variables
    if start.startswith(numpy_files.NPY_MAGIC):
        return numpy_files.npy_variables
    if start.startswith(numpy_files.ZIP_MAGIC) and b".npy" in start[:300]:
        return numpy_files.npz_variables
    # Early releases headed their HDF5 files "MATLAB 7.0".
    if start.startswith(b"MATLAB ") and start.startswith(hdf5.SIGNATURE, mat73.HEADER_BYTES):
        return mat73.variables
    if start.startswith((b"MATLAB 5.0", b"MATLAB 7.")):
        return mat73.variables if start.startswith(b"MATLAB 7.3") else mat5.variables
    if suffix == ".mat" and mat4.is_mat4(start):
        return mat4.variables
    if start.startswith(hdf5.SIGNATURE):
        return hdf5_arrays.variables
    return sigmf.raw_variables if suffix in sigmf.RAW_TYPES else None


def _reader_of(path: Path) -> Callable[[Path], Iterator[FileVariable]] | None:
    with path.open("rb") as file:
        return reader_for(path, file.read(_START_BYTES))


def holds_arrays(path: Path) -> bool:
    """Whether it is a file of named arrays, and not a radio's stream of samples."""
    return _reader_of(path) not in (None, sigmf.variables, sigmf.raw_variables)


@contextmanager
def decoding(path: Path) -> Iterator[None]:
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
        zlib.error, tarfile.TarError, lzma.LZMAError,
    ) as error:  # fmt: skip
        raise file_error(path, f"is damaged or cut short ({error}). Save it again.") from None


def read_variables(path: Path) -> dict[str, FileVariable]:
    """Every variable, struct field and cell, by name."""
    if (reader := _reader_of(path)) is None:
        problem = "is empty or is no .mat, .npy, .npz, HDF5 or SigMF file. Save it again."
        raise file_error(path, problem)
    # These are read in parts, so they may have any size.
    if reader not in (numpy_files.npy_variables, sigmf.variables, sigmf.raw_variables):
        check_size(path)
    with decoding(path):
        found = list(islice(reader(path), MAX_VARIABLES + 1))
    if len(found) > MAX_VARIABLES:
        problem = f"has over {MAX_VARIABLES:,} variables, fields and cells, the limit. "
        raise file_error(path, problem + "Save the samples as one array.")
    return {variable.name: variable for variable in found}


def numeric_variables(
    path: Path, variables: dict[str, FileVariable] | None = None
) -> dict[str, FileVariable]:
    """Of the file's `variables`, which are read if they are not given."""
    found = {
        name: each for name, each in (variables or read_variables(path)).items() if each.is_numeric
    }
    if not found:
        raise file_error(
            path, "holds no numeric array. Save one: objects, tables and pickles are not read."
        )
    return found


def load(variable: FileVariable, path: Path) -> np.ndarray:
    if math.prod(variable.shape) > MAX_VALUES:
        problem = f"'{variable.name}' has over {MAX_VALUES:,} values, the limit. Save fewer."
        raise file_error(path, problem)
    with decoding(path):
        return variable.load()


def load_finite(variable: FileVariable, path: Path) -> np.ndarray:
    values = load(variable, path)
    if not np.isfinite(values).all():
        raise file_error(path, f"'{variable.name}' holds NaN or infinity. Remove those samples.")
    return values


def named(variables: dict[str, FileVariable], name: str, path: Path) -> FileVariable:
    if name not in variables:
        raise file_error(path, f"has no variable '{name}'. {suggestion(name, variables)}")
    return variables[name]


def list_matrices(path: Path) -> dict[str, tuple[int, ...]]:
    """The shape of each numeric variable."""
    return {name: each.shape for name, each in read_variables(path).items() if each.is_numeric}


def read_matrix(
    path: Path, variable: str | None = None, allow_real: bool = False
) -> tuple[str, np.ndarray]:
    """The named variable, or else the only complex one, with its name. All values are finite."""
    variables = numeric_variables(path)
    found = [
        each
        for each in ([named(variables, variable, path)] if variable else variables.values())
        if math.prod(each.shape) > 2 and (allow_real or each.kind == "complex")
    ]
    if len(found) != 1:
        held = listing(each.name for each in found or variables.values())
        problem = "several arrays" if found else "no matrix" if allow_real else "no complex array"
        raise file_error(path, f"holds {problem}: {held}. Save the matrix alone.")
    return found[0].name, load_finite(found[0], path).astype(complex, copy=False)


def read_scalars(path: Path) -> dict[str, str]:
    """The real numbers and short texts stored beside the data, by name.

    A struct's field is there as `meas.angle`, and as `angle` too if nothing else has that name.
    """
    found = {}
    for name, variable in read_variables(path).items() if holds_arrays(path) else ():
        longest = {"real": 1, "text": _MAX_TEXT_LENGTH}.get(variable.kind, 0)
        if 0 < math.prod(variable.shape) <= longest:
            values = load(variable, path).ravel()
            text = str(values[0]).strip() if len(values) == 1 else ""
            if 0 < len(text) <= _MAX_TEXT_LENGTH and text.isprintable():
                found[name] = text.removesuffix(".0") if variable.kind == "real" else text
    fields = {name: name.rpartition(".")[2] for name in found}
    uses = Counter(fields.values())
    return found | {field: found[name] for name, field in fields.items() if uses[field] == 1}
