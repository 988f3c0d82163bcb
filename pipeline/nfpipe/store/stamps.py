"""Two ways to tell that a file is unchanged: a quick stamp, and a hash of its content.

A program can put back a file's size and modification time, but not the time of its last change.
Windows gives the time of creation in its place, so there a stamp holds a hash instead.
"""

import hashlib
import json
import os
import tempfile
import time
from functools import cache, lru_cache
from pathlib import Path

from nfpipe.limits import MAX_FILE_BYTES, check_size

#: Size, modification time in nanoseconds, and the change time or else a hash.
Stamp = tuple[int, int, int]
# File times move in ticks of up to 10 ms.
_PROBES, _PROBE_PAUSE_S = 30, 0.001


def forget_file_hashes() -> None:
    """Start a command: until the next one, files of equal size and times are hashed only once."""
    _has_change_times.cache_clear()
    _sha256.cache_clear()


def stamp_of(path: Path) -> Stamp | None:
    try:
        size, modified_ns, changed_ns = times = _times(path)
        if (_has_change_times() and changed_ns >= modified_ns) or size > MAX_FILE_BYTES:
            return times
        return size, modified_ns, int(_sha256(path, times)[:15], 16) if path.is_file() else 0
    except OSError:
        return None


def file_sha256(path: Path) -> str:
    """A file over the size limit is only read in part, so its size and times stand for it."""
    if (times := _times(path))[0] > MAX_FILE_BYTES:
        return f"stamp:{fingerprint(times)}"
    return _checked_sha256(path, stamp_of(path))


def content_hash(content: bytes | memoryview) -> str:
    """Short, since it only has to tell a file from an edited one."""
    return hashlib.sha256(content).hexdigest()[:16]


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def _times(path: Path) -> Stamp:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


# Room for a file for each S-parameter, which every run of a multi-run export would hash again.
@lru_cache(maxsize=16_384)
def _checked_sha256(path: Path, stamp: Stamp | None) -> str:
    check_size(path)
    return _sha256(path, _times(path))


@lru_cache(maxsize=65_536)
def _sha256(path: Path, times: Stamp) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def _has_change_times() -> bool:
    """Whether changing a file moves its `st_ctime`, found by trying."""
    if os.name == "nt":
        return False
    try:
        with tempfile.NamedTemporaryFile() as file:
            probe = Path(file.name)
            created_ns = probe.stat().st_ctime_ns
            for _ in range(_PROBES):
                os.utime(probe, (0, 0))
                if probe.stat().st_ctime_ns > created_ns:
                    return True
                time.sleep(_PROBE_PAUSE_S)
    except OSError:
        pass
    return False
