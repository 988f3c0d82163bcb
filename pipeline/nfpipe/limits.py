"""Limits on input, far above real use. They are checked before memory is spent."""

import re
from pathlib import Path

from nfpipe.errors import file_error

MAX_FILE_BYTES = 1_000_000_000
MAX_LINE_BYTES = 50_000_000
#: A manifest, a study or SigMF metadata.
MAX_SETTINGS_BYTES = 10_000_000
MAX_ELEMENTS = 4096
#: The elements, and the ports of the sources beside them.
MAX_PORTS = MAX_ELEMENTS + 24
#: A monitor's plane or volume of more points is taken for a field plot, unless positions are given.
MAX_MONITOR_ELEMENTS = 1024
#: An array with more elements is large: its covariance is not formed, and it is scanned from coarse
#: to fine. Up to here a table of the whole region is quicker, and reaches in to one aperture.
LARGE_ARRAY_ELEMENTS = 128
#: Places times elements times frequencies, in one scan of a search region: under a minute's work.
MAX_SCANNED_VALUES = 4_000_000_000
#: Values in the covariances of one wideband fit: frequencies times elements squared.
MAX_BAND_VALUES = 50_000_000
#: Points of one field monitor, and rows of one curve.
MAX_POINTS = 10_000_000
#: Complex values in one recording, one S-parameter sweep or one array of a cube.
MAX_VALUES = 100_000_000
#: Complex values that `simulate` computes for one run: frequencies times ports squared.
MAX_SIMULATED_VALUES = 20_000_000
#: Variables of one recording's file, with each struct field and cell counted.
MAX_VARIABLES = 10_000
#: Rows of runs.csv, or of a result navigator.
MAX_RUNS = 500_000
#: Levels of structs and cells inside one another.
MAX_NESTING = 16

BINARY_IN_TEXT = (
    "holds binary data, such as the NULs of an unfinished copy. Export it again as text."
)
_TEXT_SUFFIX = re.compile(r"\.([syz]\d+p|ts|txt|csv|ff[sde]|fld)", re.IGNORECASE)
# Longer than any run of zero bytes in UTF-32.
_PADDING = bytes(16)
_PROBE_STEP_BYTES = 10_000_000


def check_size(path: Path) -> None:
    """Refuse a file that is too large, or a text export that is large only by its padding."""
    if (size := path.stat().st_size) > MAX_FILE_BYTES:
        raise file_error(
            path,
            f"is {size / 1e9:.1f} GB, over the limit of {MAX_FILE_BYTES / 1e9:g} GB. "
            "Export fewer frequencies or points.",
        )
    if size > _PROBE_STEP_BYTES and _TEXT_SUFFIX.fullmatch(path.suffix):
        with path.open("rb") as file:
            for offset in range(size - len(_PADDING), 0, -_PROBE_STEP_BYTES):
                file.seek(offset)
                if file.read(len(_PADDING)) == _PADDING:
                    raise file_error(path, BINARY_IN_TEXT)
