"""SigMF recordings, collections and archives, and the bare I/Q files of a radio.

The format's own library reads a compressed archive whole into memory, and leaves the checks against
a hand-edited or cut-off file to us all the same. So it serves only as the tests' reference.
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PureWindowsPath

import numpy as np

from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.readers.containers import Member, archive_members, file_member
from nfpipe.readers.sigmf_metadata import CollectionFile, Metadata, parse
from nfpipe.readers.sigmf_streams import described_stream
from nfpipe.readers.stream_joining import join_streams
from nfpipe.readers.streams import Capture, SampleSource, Stream
from nfpipe.readers.variables import FileVariable
from nfpipe.schemas.recording import Recording, part_dtype

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
#: Extensions that name the type of a file's bare samples.
RAW_TYPES = (
    ".cf32", ".fc32", ".cfile", ".cs16", ".sc16", ".ci16", ".cs8", ".sc8", ".ci8", ".cu8",
)  # fmt: skip


def is_sigmf(path: Path) -> bool:
    return path.name.lower().endswith((META, COLLECTION, *ARCHIVES))


def stem_of(path: Path) -> str:
    """The name without its extension, of which a compressed archive has two."""
    return Path(path.stem).stem if path.name.lower().endswith(ARCHIVES[1:]) else path.stem


def bare_stream(path: Path, recording: Recording) -> Stream:
    dtype = part_dtype(recording.dtype or path.suffix[1:])
    assert dtype is not None
    data, channels, header = file_member(path), recording.channels or 1, recording.header_bytes or 0
    sample_bytes = 2 * channels * dtype.itemsize
    length, extra = divmod(data.size - header, sample_bytes)
    if length <= 0:
        fix = "Check snapshots.header_bytes and channels." if data.size else "Record it again."
        raise file_error(path, f"has {data.size:,} bytes, too few to hold a sample. {fix}")
    if extra:
        raise file_error(
            path,
            f"ends in the middle of a sample: {data.size - header:,} bytes are no multiple of "
            f"{sample_bytes}. Check dtype, channels and header_bytes under [snapshots]. If they "
            "are right, the file is cut short: copy it again.",
        )
    return Stream(path, data, dtype, channels, (Capture(0, length, header, 0),), is_bare=True)


@dataclass(frozen=True)
class _Tree:
    """The files on disk, or those in an archive, which have paths below the archive's own."""

    find: Callable[[Path], Member | None]

    def metadata(self, path: Path) -> Metadata:
        if not (member := self.find(path)):
            raise file_error(path, "is missing. Copy it there, or remove it from its collection.")
        return parse(Metadata, member, path)

    def data_path(self, path: Path, metadata: Metadata) -> Path:
        """The samples always lie in the same folder."""
        usual = path.with_suffix(DATA)
        named = path.parent / PureWindowsPath(metadata.global_info.dataset or usual.name).name
        # Some programs rename the samples in an archive, and leave core:dataset as it was.
        return usual if self is not _DISK and not self.find(named) else named

    def stream(self, path: Path) -> Stream:
        metadata = self.metadata(path)
        if not (data := self.find(data_path := self.data_path(path, metadata))):
            problem = f"its samples, {data_path.name}, are missing. Copy them beside it."
            raise file_error(path, problem)
        return described_stream(metadata, data, path)

    def listed(self, path: Path) -> dict[Path, str | None]:
        """The metadata files of a collection in its order, with their hashes."""
        found = {}
        for entry in self._collection(path).collection.recordings:
            name = PureWindowsPath(entry.name).name.removesuffix(META)
            # An archive has a folder for each recording.
            beside, below = path.parent / (name + META), path.parent / name / (name + META)
            found[below if self.find(below) and not self.find(beside) else beside] = entry.hash
        return found

    def is_array(self, path: Path) -> bool:
        """Whether a collection's recordings are parts of one array, and not each a whole one."""
        fields = [self.metadata(each).global_info for each in self.listed(path)]
        is_numbered = len({each.channel_index for each in fields} - {None}) == len(fields)
        return len(fields) == 1 or is_numbered or all(each.channels == 1 for each in fields)

    def collected_streams(self, path: Path) -> list[Stream]:
        collection, streams, edited = self._collection(path).collection, [], []
        points_m = tuple(each.point for each in collection.geometry)
        for meta_path, sha512 in self.listed(path).items():
            streams.append(self.stream(meta_path))
            member = self.find(meta_path)
            assert member
            if sha512 and hashlib.sha512(member.start(member.size)).hexdigest() != sha512.lower():
                edited.append(meta_path.name)
        notes = []
        if edited:
            notes.append(f"{listing(edited, 3)} changed after {path.name} was written")
        if unused := collection.unused_keys():
            notes.append(f"these keys of {path.name} are not used: {listing(unused)}")
        is_numbered = any(stream.channel_index is not None for stream in streams)
        return [
            replace(
                stream,
                channel_index=stream.channel_index if is_numbered else index,
                is_only_listed=not is_numbered,
                points_m=stream.points_m or points_m,
                notes=(*stream.notes, *notes),
            )
            for index, stream in enumerate(streams)
        ]

    def _collection(self, path: Path) -> CollectionFile:
        return parse(CollectionFile, self.find(path) or file_member(path), path)


_DISK = _Tree(lambda path: file_member(path) if path.is_file() else None)


def recordings_in(path: Path) -> dict[str, list[Stream]]:
    """The streams of each recording in a SigMF file, by name. Only an archive may have several."""
    if path.suffix.lower() == META:
        return {path.stem: [_DISK.stream(path)]}
    if path.suffix.lower() == COLLECTION:
        return {path.stem: _DISK.collected_streams(path)}
    members = {
        path / name.relative_to(name.anchor): member
        for name, member in archive_members(path, (META, COLLECTION)).items()
    }
    tree = _Tree(members.get)
    arrays = [each for each in members if each.suffix == COLLECTION and tree.is_array(each)]
    listed = {meta_path for each in arrays for meta_path in tree.listed(each)}
    alone = [each for each in members if each.suffix == META and each not in listed]
    if not (arrays or alone):
        raise file_error(path, f"holds no {META} file. Save it again.")
    found = {each.stem: [tree.stream(each)] for each in alone}
    return found | {each.stem: tree.collected_streams(each) for each in arrays}


def element_streams(paths: Sequence[Path]) -> list[Stream]:
    """One for each metadata file, with what a collection of them adds."""
    if not (collection := collection_of(paths)):
        return list(map(_DISK.stream, paths))
    by_path = {stream.place: stream for stream in _DISK.collected_streams(collection)}
    return [by_path[path] for path in paths]


def collection_of(paths: Sequence[Path]) -> Path | None:
    """The collection beside these metadata files that lists them all."""
    if paths and paths[0].suffix.lower() == META:
        for path in sorted(paths[0].parent.glob(f"*{COLLECTION}")):
            with suppress(NfpipeError, OSError):
                if set(paths) <= set(_DISK.listed(path)) and _DISK.is_array(path):
                    return path
    return None


def is_array_collection(path: Path) -> bool:
    """True for a damaged one too, so that its fault is reported."""
    try:
        return _DISK.is_array(path)
    except (NfpipeError, OSError):
        return True


def places_its_elements(path: Path) -> bool:
    """Whether it is a SigMF file whose metadata give the position of every element."""
    found = recordings_in(path).values() if is_sigmf(path) else ()
    points_m = [stream.points_m for streams in found for stream in streams]
    return bool(points_m) and all(own and None not in own for own in points_m)


def single_channels(paths: Sequence[Path]) -> list[Path]:
    """The metadata files among them that describe one channel, and so no array."""
    found = []
    for path in paths:
        with suppress(NfpipeError, OSError):
            if path.suffix.lower() == META and _DISK.metadata(path).global_info.channels == 1:
                found.append(path)
    return found


def companions(path: Path) -> list[Path]:
    """The other files that are read with this one: samples, and a collection's recordings."""
    found = []
    with suppress(NfpipeError, OSError):
        if path.suffix.lower() == COLLECTION:
            found = [each for meta in _DISK.listed(path) for each in (meta, *companions(meta))]
        elif path.suffix.lower() == META:
            found = [path.with_suffix(DATA)]
            found = [_DISK.data_path(path, _DISK.metadata(path))]
    return [each for each in found if each.is_file()]


def variables(path: Path) -> Iterator[FileVariable]:
    """Each recording as `(frequency, snapshot, element)`, for listing what a file holds."""
    for name, streams in recordings_in(path).items():
        source = join_streams(streams)
        shape = (source.shape[0], source.shape[2], source.shape[1])
        yield FileVariable(name, shape, "complex", partial(_whole, source), source.frequency_hz)


def raw_variables(path: Path) -> Iterator[FileVariable]:
    source = join_streams([bare_stream(path, Recording())])
    yield FileVariable(path.stem, source.shape[2:], "complex", lambda: _whole(source).ravel())


def _whole(source: SampleSource) -> np.ndarray:
    return next(source.read([range(source.shape[2])])).swapaxes(1, 2)
