"""Opening a run's recordings, whatever their format, as one source of samples."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error, listing, suggestion
from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.responses.recording_axes import array_source
from nfpipe.ingestion.responses.recording_elements import in_element_order
from nfpipe.ingestion.responses.two_ports import check_numbering
from nfpipe.limits import MAX_PORTS
from nfpipe.readers import sigmf
from nfpipe.readers.matrices import decoding, holds_arrays, load_finite, named, numeric_variables
from nfpipe.readers.samples import find_samples
from nfpipe.readers.stream_joining import join_streams
from nfpipe.readers.streams import SampleSource, Stream
from nfpipe.schemas.manifest import Manifest
from nfpipe.schemas.recording import Recording

# Smaller numbers are taken to be in another unit than hertz. A judgement.
_MIN_HZ = 1e5
_BARE_KEYS = ("dtype", "channels", "header_bytes")
_ARRAY_KEYS = ("variable", "axes", "iq")


def open_recording(
    context: BuildContext, recording: Recording, paths: Sequence[Path]
) -> SampleSource:
    are_arrays = [holds_arrays(path) or not _is_stream(path, recording) for path in paths]
    if len(set(are_arrays)) > 1:
        odd = paths[are_arrays.index(not are_arrays[0])]
        problem = f"is another kind of recording than {paths[0].name}."
        raise context.setting_error(problem, "array.files to match files of one kind", odd)
    if are_arrays[0]:
        _note_unused(context, recording, _BARE_KEYS, "it is for bare samples")
        if len(paths) > 1:
            check_numbering(context, list(paths))
        return _joined_arrays(
            [_array(context, recording, path, len(paths)) for path in paths], paths
        )
    with decoding(paths[0]):
        streams = in_element_order(context, _streams(recording, paths), paths)
        source = join_streams(streams, recording.samples)
    if source.shape[1] > MAX_PORTS:
        problem = f"has {source.shape[1]} channels in all, but {MAX_PORTS} is the limit. Use fewer."
        raise file_error(paths[0], problem)
    if not streams[0].is_bare:
        _note_unused(context, recording, _BARE_KEYS, "SigMF's metadata describe the samples")
    is_archive = paths[0].name.lower().endswith(sigmf.ARCHIVES)
    _note_unused(context, recording, _ARRAY_KEYS[is_archive:], "it is for files of arrays")
    return source


def recorded_frequencies(manifest: Manifest, path: Path) -> tuple[float, ...]:
    """Hertz along the recording's frequency axis, in its order. Empty if nothing says."""
    recording, stated_hz = manifest.snapshots or Recording(), ()
    if not sigmf.is_sigmf(path):
        return frequencies_of(manifest, stated_hz, path)
    with decoding(path):
        source = join_streams(_streams(recording, [path]), recording.samples)
    return frequencies_of(manifest, source.frequency_hz, path)


def frequencies_of(
    manifest: Manifest, stated_hz: tuple[float, ...], path: Path
) -> tuple[float, ...]:
    """`recorded_frequencies`, given those that the format itself states."""
    if manifest.snapshots and (name := manifest.snapshots.frequencies):
        if not holds_arrays(path):
            problem = f"has no variable '{name}'. Remove snapshots.frequencies, and set frequency."
            raise file_error(path, problem)
        values = load_finite(named(numeric_variables(path), name, path), path).ravel()
        unit_hz = units.scale(manifest.frequency_unit or "Hz", units.FREQUENCY_HZ)
        hertz = values.real.astype(float) * (unit_hz or 1)
        if values.imag.any() or hertz.min(initial=np.inf) < _MIN_HZ:
            problem = f"'{name}' is no list of radio frequencies in hertz. If it is in another "
            raise file_error(path, problem + "unit, set frequency_unit in the manifest.")
        return tuple(hertz.tolist())
    return stated_hz if len(stated_hz) > 1 else tuple(manifest.frequency or stated_hz)


def _is_stream(path: Path, recording: Recording) -> bool:
    is_bare = bool(recording.dtype) or path.suffix.lower() in sigmf.RAW_TYPES
    return sigmf.is_sigmf(path) or (is_bare and path.suffix.lower() not in (".npy", ".npz"))


def _note_unused(
    context: BuildContext, recording: Recording, keys: Sequence[str], reason: str
) -> None:
    for key in keys:
        if getattr(recording, key) is not None:
            context.note(f"snapshots.{key} in the manifest has no effect: {reason}")


def _streams(recording: Recording, paths: Sequence[Path]) -> list[Stream]:
    if len(paths) > 1 and all(path.suffix.lower() == sigmf.META for path in paths):
        return sigmf.element_streams(paths)
    return [stream for path in paths for stream in _streams_in(path, recording)]


def _streams_in(path: Path, recording: Recording) -> list[Stream]:
    if not sigmf.is_sigmf(path):
        return [sigmf.bare_stream(path, recording)]
    found, name = sigmf.recordings_in(path), recording.variable
    if name and path.name.lower().endswith(sigmf.ARCHIVES) and name != path.stem:
        if not isinstance(name, str) or name not in found:
            raise file_error(path, f"has no recording '{name}'. {suggestion(str(name), found)}")
        return found[name]
    if len(found) > 1:
        raise file_error(
            path,
            f"holds several recordings, {listing(found)}, and no collection that makes them one "
            "array. Name one as variable under [snapshots], or unpack them and set array.files.",
        )
    return next(iter(found.values()))


def _array(context: BuildContext, recording: Recording, path: Path, files: int) -> SampleSource:
    allow_real = bool(recording.iq) or "iq" in (recording.axes or ())
    samples = find_samples(path, recording.variable, allow_real)
    source = array_source(context, recording, samples, path, is_one_channel=files > 1)
    if (count := source.shape[1]) > (1 if files > 1 else MAX_PORTS):
        most = "array.files needs one in each file" if files > 1 else f"{MAX_PORTS} is the limit"
        problem = f"'{samples.name}' has shape {samples.shape}, which is {count} channels, but "
        raise context.setting_error(f"{problem}{most}.", "snapshots.axes", path)
    return source


def _joined_arrays(files: list[SampleSource], paths: Sequence[Path]) -> SampleSource:
    """Join the channels. Their lengths must agree: a radio that drops samples loses its phase."""
    first = files[0]
    for own, path in zip(files, paths, strict=True):
        if own.shape != first.shape:
            axis, what = (0, "frequencies") if own.shape[0] != first.shape[0] else (2, "snapshots")
            raise file_error(
                path,
                f"has {own.shape[axis]} {what}, but {paths[0].name} has {first.shape[axis]}. "
                "Channels must be sampled together: cut them to one start and length.",
            )
    if len(files) == 1:
        return first

    def read(blocks: Sequence[range]) -> Iterator[np.ndarray]:
        for parts in zip(*(own.read(blocks) for own in files), strict=True):
            yield np.concatenate(parts, axis=1)

    shape = (first.shape[0], len(files), first.shape[2])
    notes = tuple(note for own in files for note in own.notes)
    return SampleSource(shape, read, first.sample_number, notes=notes)
