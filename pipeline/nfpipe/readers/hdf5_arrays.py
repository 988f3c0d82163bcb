"""Arrays in any program's HDF5 file. Attributes count as variables too."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nfpipe.limits import MAX_NESTING
from nfpipe.readers.hdf5 import is_local, local_members, open_hdf5
from nfpipe.readers.variables import FileVariable, kind_of, records_to_complex


def variables(path: Path) -> Iterator[FileVariable]:
    with open_hdf5(path) as file:
        yield from _walk(path, "", file, ())


def _walk(path: Path, prefix: str, group: Any, above: tuple[Any, ...]) -> Iterator[FileVariable]:
    yield from _attributes(prefix, group)
    for name, item in local_members(group).items():
        if isinstance(item, h5py.Group):
            # A group may be linked into itself.
            if len(above) < MAX_NESTING and item not in (*above, group):
                yield from _walk(path, f"{prefix}{name}.", item, (*above, group))
        elif is_local(item) and (kind := kind_of(item.dtype)):
            load_part = partial(_numbers, path, item.name)
            load = partial(load_part, ())
            yield FileVariable(prefix + name, item.shape, kind, load, load_part=load_part)
            yield from _attributes(f"{prefix}{name}.", item)


def _attributes(prefix: str, item: Any) -> Iterator[FileVariable]:
    """Real numbers and texts, such as a sample rate or a list of frequencies."""
    for name in item.attrs:
        try:
            value = item.attrs[name]
        except (OSError, TypeError):
            # It is of a type that NumPy lacks.
            continue
        values = np.asarray(value.decode(errors="replace") if isinstance(value, bytes) else value)
        if (kind := kind_of(values.dtype)) and kind != "complex":
            yield FileVariable(f"{prefix}{name}", values.shape, kind, values.copy)


def _numbers(path: Path, name: str, index: tuple[slice, ...]) -> np.ndarray:
    with open_hdf5(path) as file:
        return records_to_complex(np.asarray(file[name][index]))
