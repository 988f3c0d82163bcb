"""One command at a time in a folder, where its file system has locks."""

import errno
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from nfpipe.store.atomic import PARTIAL_SUFFIX, writing

LOCK_NAME = ".nfpipe-lock"


@contextmanager
def lock(folder: Path, notify: Callable[[str], None]) -> Iterator[bool]:
    """Yields whether the lock is held. The system frees it if its holder is killed."""
    held = FileLock(folder / LOCK_NAME)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if refusal := _why_no_locks(folder):
            notify(
                f"{folder} is on a file system without locks ({refusal}). Going on without one, "
                "so run only one nfpipe command on this folder at a time."
            )
        else:
            try:
                held.acquire(timeout=0)
            except Timeout:
                notify(f"another nfpipe command is using {folder}; waiting for it to finish")
                held.acquire()
    try:
        yield not refusal
    finally:
        held.release()


def _why_no_locks(folder: Path) -> str | None:
    """Locks a file that nobody else can hold, since filelock may take a refusal for a rival."""
    with tempfile.TemporaryFile(dir=folder, prefix=".", suffix=PARTIAL_SUFFIX) as probe:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(probe.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return os.strerror(error.errno or errno.ENOLCK)
    return None
