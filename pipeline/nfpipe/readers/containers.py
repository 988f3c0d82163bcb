"""Files in a folder or in an archive, read a piece at a time. Nothing is ever unpacked to disk."""

import gzip
import lzma
import tarfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

from nfpipe.limits import MAX_SETTINGS_BYTES, MAX_VARIABLES
from nfpipe.store.stamps import Stamp, stamp_of

_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"\xfd7": lzma.open}
_ZIP_MAGIC = b"PK"

#: The offset and the size of a piece of a file, in bytes.
ByteSpan = tuple[int, int]


@dataclass(frozen=True)
class Member:
    """A file on disk, or inside an archive."""

    size: int
    #: Yields the bytes of each span in turn. A compressed file stays open between them.
    read: Callable[[Iterable[ByteSpan]], Iterator[bytes]]

    def start(self, size: int) -> bytes:
        (data,) = self.read([(0, min(size, self.size))])
        return data


def file_member(path: Path) -> Member:
    return Member(path.stat().st_size, partial(_from_plain, path, 0))


def archive_members(path: Path, text_suffixes: tuple[str, ...]) -> dict[PurePosixPath, Member]:
    """The files in a tar or zip archive. Raises the decoder's own error for a damaged one.

    Those with `text_suffixes` are kept in memory, so that a compressed tar is not unpacked again.
    """
    return _archive_members(path, stamp_of(path), text_suffixes)


@lru_cache(maxsize=2)
def _archive_members(
    path: Path, stamp: Stamp | None, text_suffixes: tuple[str, ...]
) -> dict[PurePosixPath, Member]:
    magic = file_member(path).start(2)
    found = _in_zip(path) if magic == _ZIP_MAGIC else _in_tar(path, magic, text_suffixes)
    members = dict(islice(found, MAX_VARIABLES + 1))
    if len(members) > MAX_VARIABLES:
        raise ValueError(f"it holds over {MAX_VARIABLES:,} files, the limit")
    # The archiver of macOS adds a "._" file for each real one.
    return {name: each for name, each in members.items() if not name.name.startswith("._")}


def _in_zip(path: Path) -> Iterator[tuple[PurePosixPath, Member]]:
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            read = partial(_from_zip, path, entry.filename)
            yield PurePosixPath(entry.filename), Member(entry.file_size, read)


def _in_tar(
    path: Path, magic: bytes, text_suffixes: tuple[str, ...]
) -> Iterator[tuple[PurePosixPath, Member]]:
    decompressor, room = _DECOMPRESSORS.get(magic), MAX_SETTINGS_BYTES
    with (decompressor or open)(path, "rb") as file, tarfile.open(None, "r:", file) as archive:
        for entry in archive:
            if not entry.isfile() or entry.issparse():
                continue
            if entry.name.endswith(text_suffixes) and entry.size <= room:
                room -= entry.size
                read = partial(_from_memory, _exactly(file, entry.offset_data, entry.size))
            elif decompressor:
                read = partial(_from_compressed, decompressor, path, entry.offset_data)
            else:
                read = partial(_from_plain, path, entry.offset_data)
            yield PurePosixPath(entry.name), Member(entry.size, read)


def _exactly(file: Any, offset: int, size: int) -> bytes:
    file.seek(offset)
    if len(data := file.read(size)) < size:
        raise EOFError("its data end early")
    return data


def _from_memory(data: bytes, spans: Iterable[ByteSpan]) -> Iterator[bytes]:
    return (data[offset : offset + size] for offset, size in spans)


def _from_plain(path: Path, base: int, spans: Iterable[ByteSpan]) -> Iterator[bytes]:
    # Opened for each span, since an array may have more files than a process can keep open.
    for offset, size in spans:
        with path.open("rb") as file:
            data = _exactly(file, base + offset, size)
        yield data


def _from_compressed(
    decompressor: Callable[..., Any], path: Path, base: int, spans: Iterable[ByteSpan]
) -> Iterator[bytes]:
    with decompressor(path, "rb") as file:
        yield from (_exactly(file, base + offset, size) for offset, size in spans)


def _from_zip(path: Path, name: str, spans: Iterable[ByteSpan]) -> Iterator[bytes]:
    with zipfile.ZipFile(path) as archive, archive.open(name) as file:
        yield from (_exactly(file, offset, size) for offset, size in spans)
