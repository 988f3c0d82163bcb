"""Writes that leave either the old file or the new one, whatever interrupts them."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nfpipe.errors import OutputError, file_error

PARTIAL_SUFFIX = ".nfpipe-partial"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into our own error."""
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"{path}: cannot write: {error.strerror or error}. Free some space or choose another "
            "folder, then run the same command again. Finished files are whole."
        ) from None


def write_atomic(path: Path, content: bytes | str) -> None:
    partial = path.with_name(f".{secrets.token_hex(8)}{PARTIAL_SUFFIX}")
    with writing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.write(
                    content.encode(errors="replace") if isinstance(content, str) else content
                )
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            with suppress(OSError):
                partial.unlink()


def write_new(path: Path, content: bytes) -> None:
    """Write a file without replacing a different one."""
    if path.exists() and (not path.is_file() or path.read_bytes() != content):
        raise file_error(path, "is already there, with other content. Choose an empty folder.")
    write_atomic(path, content)
