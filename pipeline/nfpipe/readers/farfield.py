"""Reads a far-field file of any format. `patterns/` has a module for each."""

import re
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

from nfpipe.errors import file_error
from nfpipe.readers import registry
from nfpipe.readers.labels import port_name
from nfpipe.readers.patterns.cst_source import read_cst_source
from nfpipe.readers.patterns.cst_table import read_cst_table
from nfpipe.readers.patterns.far_field import FarField
from nfpipe.readers.patterns.feko import read_feko
from nfpipe.readers.patterns.hfss import read_hfss
from nfpipe.store.stamps import Stamp, stamp_of

#: In order of preference, where a folder holds several: the first states the most.
READERS: dict[registry.Format, Callable[[Path], FarField]] = {
    registry.CST_SOURCE: read_cst_source,
    registry.HFSS_FAR_FIELD: read_hfss,
    registry.FEKO_FAR_FIELD: read_feko,
    registry.CST_TABLE: read_cst_table,
}


def format_of(path: Path) -> registry.Format:
    """`identify`, remembered, since every run of a campaign asks about the same files."""
    return _format_of(path, stamp_of(path))


@lru_cache(maxsize=4096)
def _format_of(path: Path, stamp: Stamp | None) -> registry.Format:
    return registry.identify(path)


def port_of(path: Path) -> str | None:
    """The port in a file's name, as in `farfield (f=5) [2].ffs`."""
    tags = re.findall(r"\[([^\[\]]+)\]", path.stem)
    return port_name(tags[-1]) if tags else None


def read_farfield(path: Path) -> FarField:
    if (format := format_of(path)) not in READERS:
        problem = f"is no far field that can serve as a pattern ({format.description})."
        raise file_error(path, f"{problem} Export it as .ffs, .ffd, .ffe or a table of CST's.")
    return READERS[format](path)
