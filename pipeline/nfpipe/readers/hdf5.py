"""Careful access to HDF5 files that other programs wrote."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nfpipe.errors import HDF5_DAMAGE, NfpipeError, file_error
from nfpipe.limits import check_size
from nfpipe.store.heaps import check_heaps
from nfpipe.store.stamps import Stamp, stamp_of

SIGNATURE = b"\x89HDF\r\n\x1a\n"


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    check_size(path)
    try:
        _check_heaps_once(path, stamp_of(path))
        # Through a stream, HDF5 does not compare our locks with those of a reader such as xarray.
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            yield file
    except NfpipeError:
        raise
    except (*HDF5_DAMAGE, OverflowError) as error:
        raise file_error(path, f"is a damaged HDF5 file ({error}). Export it again.") from None


@lru_cache(maxsize=8)
def _check_heaps_once(path: Path, stamp: Stamp | None) -> None:
    with path.open("rb") as stream:
        check_heaps(stream)


def local_members(group: Any) -> dict[str, Any]:
    """A group's members, except links (which may lead to other files) and MATLAB's # groups."""
    return {
        str(name): group[name]
        for name in group
        if isinstance(group.get(name, getlink=True), h5py.HardLink) and str(name)[0] != "#"
    }


def is_local(item: Any) -> bool:
    """Whether it is a dataset whose data lie in this file."""
    is_dataset = isinstance(item, h5py.Dataset) and item.shape is not None
    return is_dataset and not (item.is_virtual or item.external)


def local_datasets(group: Any, prefix: str = "", depth: int = 1) -> dict[str, Any]:
    """Datasets by dotted name, leaving out those whose data lie in other files."""
    found = {}
    for name, item in local_members(group).items():
        if is_local(item):
            found[prefix + name] = item
        elif isinstance(item, h5py.Group) and depth:
            found |= local_datasets(item, f"{prefix}{name}.", depth - 1)
    return found


def text_attribute(item: Any, name: str) -> str:
    """Empty if it is absent."""
    value = np.ravel(item.attrs.get(name, ""))[0]
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip("\0 ")
