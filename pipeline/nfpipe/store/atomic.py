"""Writes that leave either the old file or the new one, whatever interrupts them."""

import errno
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from nfpipe.errors import FileInUseError, OutputError, file_error

PARTIAL_SUFFIX = ".nfpipe-partial"

# A virus scanner or an indexer lets go of a file within these, where a spreadsheet never does.
_PAUSES_S = (0.01, 0.03, 0.1, 0.2, 0.4, 0.8)
_ADVICE = {
    "Free some space or choose another folder": (errno.ENOSPC, errno.EDQUOT),
    "Choose a folder that you may write to": (errno.EACCES, errno.EPERM, errno.EROFS),
    "Choose a folder with a shorter path": (errno.ENAMETOOLONG,),
}


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into our own error."""
    try:
        yield
    except OSError as error:
        advice = next(
            (text for text, codes in _ADVICE.items() if error.errno in codes),
            "Check the path or choose another folder",
        )
        raise OutputError(
            f"{path}: cannot write: {error.strerror or error}. {advice}, then run the same "
            "command again. Finished files are whole."
        ) from None


def as_bytes(content: bytes | memoryview | str) -> bytes | memoryview:
    return content.encode(errors="replace") if isinstance(content, str) else content


def partial_path(folder: Path) -> Path:
    """A new name for a file that is not finished."""
    return folder / f".{os.urandom(8).hex()}{PARTIAL_SUFFIX}"


def write_atomic(path: Path, content: bytes | memoryview | str) -> None:
    partial = partial_path(path.parent)
    with writing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.write(as_bytes(content))
                file.flush()
                os.fsync(file.fileno())
            _when_free(path, "replaced", lambda: partial.replace(path))
        except BaseException:
            with suppress(OSError):
                partial.unlink()
            raise


def check_writable(path: Path) -> None:
    """Raise the error that writing `path` would, without making it or its folders."""
    with writing(path):
        nearest = next(each for each in (path, *path.absolute().parents) if each.exists())
        probe = partial_path(nearest.parent if nearest == path else nearest)
        probe.touch(exist_ok=False)
        probe.unlink()


def write_new(path: Path, content: bytes) -> None:
    """Write a file without replacing a different one."""
    if path.exists() and (not path.is_file() or path.read_bytes() != content):
        raise file_error(path, "is already there, with other content. Choose an empty folder.")
    write_atomic(path, content)


def keep_copy(path: Path) -> Path:
    """Copy a file to the first free name of NAME~1.ext, NAME~2.ext and so on."""
    names = (path.with_stem(f"{path.stem}~{number}") for number in count(1))
    kept = next(name for name in names if not name.exists())
    write_atomic(kept, path.read_bytes())
    return kept


def move(path: Path, target: Path) -> None:
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        _when_free(path, "moved", lambda: path.replace(target))


def remove(path: Path) -> None:
    with writing(path):
        _when_free(path, "removed", lambda: path.unlink(missing_ok=True))


def _when_free(path: Path, verb: str, change: Callable[[], object]) -> None:
    """Windows, and its network shares, refuse to change a file that any program has open."""
    for pause_s in (*_PAUSES_S, None):
        try:
            change()
            return
        except OSError as error:
            if not (isinstance(error, PermissionError) or error.errno == errno.EBUSY):
                raise
            if pause_s is None:
                raise FileInUseError(
                    f"{path}: cannot be {verb} ({error.strerror or error}): it is open in another "
                    "program, or read-only. Close it, then run the same command again."
                ) from None
        time.sleep(pause_s)
