"""One command at a time in a folder, where its file system has locks."""

import errno
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from nfpipe.errors import OutputError
from nfpipe.store.atomic import partial_path, writing

LOCK_NAME = ".nfpipe-lock"
# The lock file is empty and stays, and each user of a shared folder must be able to take it.
_ANYONE_MAY_WRITE = 0o666


@contextmanager
def lock(folder: Path, notify: Callable[[str], None]) -> Iterator[bool]:
    """Yields whether the lock is held. The system frees it if its holder is killed."""
    held = FileLock(folder / LOCK_NAME, mode=_ANYONE_MAY_WRITE)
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
            except PermissionError:
                raise OutputError(
                    f"{held.lock_file}: you may not write to this lock file, so it probably "
                    "belongs to another user. Delete it while no nfpipe command is running."
                ) from None
    try:
        yield not refusal
    finally:
        held.release()


def _why_no_locks(folder: Path) -> str | None:
    """Locks a file that nobody else can hold, since filelock may take a refusal for a rival."""
    # Not `tempfile`, which on Windows tries new names for ever where writing is denied.
    path = partial_path(folder)
    probe = path.open("xb")
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(probe.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return os.strerror(error.errno or errno.ENOLCK)
    finally:
        probe.close()
        # The holder of the lock clears away partial files, and may have taken this one.
        with suppress(OSError):
            path.unlink()
    return None
