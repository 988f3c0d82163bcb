"""Two ways to tell that a file is unchanged: a quick stamp, and a hash of its content."""

import hashlib
import json
from functools import lru_cache
from pathlib import Path

from nfpipe.limits import check_size

#: Size, then modification and change times in nanoseconds.
Stamp = tuple[int, int, int]


def stamp_of(path: Path) -> Stamp | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def file_sha256(path: Path) -> str:
    check_size(path)
    return _file_sha256(path, stamp_of(path))


# Room for a file for each S-parameter, which every run of a multi-run export would hash again.
@lru_cache(maxsize=16_384)
def _file_sha256(path: Path, stamp: Stamp | None) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()
