"""Careful access to HDF5 files that other programs wrote."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from nfpipe.errors import HDF5_DAMAGE, NfpipeError, file_error
from nfpipe.limits import check_size

SIGNATURE = b"\x89HDF\r\n\x1a\n"


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    check_size(path)
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except NfpipeError:
        raise
    except HDF5_DAMAGE as error:
        raise file_error(path, f"is a damaged HDF5 file ({error}). Export it again.") from None


def local_datasets(group: Any, prefix: str = "", depth: int = 1) -> dict[str, Any]:
    """Datasets by dotted name, leaving out those whose data lie in other files."""
    found = {}
    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink) or str(name)[0] == "#":
            continue
        item = group[name]
        if isinstance(item, h5py.Dataset):
            if item.shape is not None and not (item.is_virtual or item.external):
                found[prefix + str(name)] = item
        elif isinstance(item, h5py.Group) and depth:
            found |= local_datasets(item, f"{prefix}{name}.", depth - 1)
    return found
