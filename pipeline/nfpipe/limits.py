"""Limits on input, far above real use. They are checked before memory is spent."""

from pathlib import Path

from nfpipe.errors import file_error

MAX_FILE_BYTES = 1_000_000_000
MAX_PORTS = 1024
#: Points of one field monitor, and rows of one curve.
MAX_POINTS = 10_000_000
#: Complex values in one recording, one S-parameter sweep or one array of a cube.
MAX_VALUES = 100_000_000
#: Complex values that `simulate` computes for one run: frequencies times ports squared.
MAX_SIMULATED_VALUES = 20_000_000


def check_size(path: Path) -> None:
    if (size := path.stat().st_size) > MAX_FILE_BYTES:
        raise file_error(
            path,
            f"is {size / 1e9:.1f} GB, over the limit of {MAX_FILE_BYTES / 1e9:g} GB. "
            "Export fewer frequencies or points.",
        )
