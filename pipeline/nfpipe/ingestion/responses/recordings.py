"""Snapshots that were measured, or made by another program: which are wanted, and reading them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error, listing
from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.responses import recording_checks
from nfpipe.ingestion.responses.recording_sources import frequencies_of, open_recording
from nfpipe.ingestion.responses.recording_spectrum import Tuning, tuning_of, working_frequency
from nfpipe.limits import MAX_VALUES
from nfpipe.readers.labels import port_name
from nfpipe.readers.matrices import decoding
from nfpipe.readers.streams import SampleSource
from nfpipe.schemas.recording import Recording

# Relative tolerance, which covers a frequency stored in single precision.
_SAME_FREQUENCY = 1e-6
# Samples that vary by less than this fraction are constant but for rounding.
_CONSTANT = 1e-12
# Sums of larger numbers would overflow.
_MAX_MAGNITUDE = 1e300
# Values read at once, which take 16 MB. The first block is read even if fewer snapshots are wanted,
# for a sound mean and median.
_BLOCK_VALUES = 1 << 20
# Enough for a spectrum, however few snapshots are wanted.
_MIN_CHECKED_SAMPLES = 256
# Files up to this size are checked against core:sha512 even if only a part of them is used.
_ALWAYS_CHECKED_BYTES = 100_000_000


@dataclass(frozen=True)
class Selection:
    """What is to be read of a recording."""

    path: Path
    recording: Recording
    source: SampleSource
    #: Indices of the working frequencies and of the elements in the source.
    rows: list[int]
    channels: list[int]
    #: The channel of each element, in the manifest's order.
    elements: list[str]
    #: How many of the source's snapshots.
    length: int
    #: None for a recording with several frequencies.
    tuning: Tuning | None


def select(context: BuildContext, paths: Sequence[Path]) -> Selection:
    """One file holds the whole array, or several hold its parts. No sample is read yet."""
    recording, path = context.manifest.snapshots or Recording(), paths[0]
    source = open_recording(context, recording, paths)
    for note in source.notes:
        context.note(note)
    recorded_hz = frequencies_of(context.manifest, source.frequency_hz, path)
    recorded_hz = recorded_hz or context.frequency_hz
    if source.shape[0] != len(recorded_hz):
        problem = f"holds {source.shape[0]} frequencies, not {len(recorded_hz)}."
        setting = "frequency with one for each, or snapshots.frequencies to their variable,"
        raise context.setting_error(problem, setting, path)
    tuning = tuning_of(context, recording, source, recorded_hz, path)
    if tuning and len(context.frequency_hz) == 1 and tuning.covers(context.frequency_hz[0]):
        rows = [0]
    else:
        rows = _working_rows(context, np.array(recorded_hz), path)
    channels, elements = _listed_channels(context, source, path)

    # A band keeps this share of the samples. Their ends are tapered, so it reads some to spare.
    share = tuning.kept_share if tuning else 1
    wanted = context.settings.snapshots or math.inf
    length = math.ceil(min(source.shape[2], wanted if share == 1 else (1.1 * wanted + 2) / share))
    if (count := round(len(rows) * len(channels) * length * share)) > MAX_VALUES:
        raise file_error(
            path,
            f"would give {count:,} values, over the limit of {MAX_VALUES:,}. Use a part of it: "
            'give --snapshots 10000, or set samples = "0..10000" under [snapshots].',
        )
    return Selection(path, recording, source, rows, channels, elements, length, tuning)


def read_selection(
    context: BuildContext, selection: Selection
) -> tuple[tuple[float, ...], np.ndarray]:
    """The working frequencies, and `(frequency, element, snapshot)` with time factor exp(+jwt)."""
    source, tuning, path = selection.source, selection.tuning, selection.path
    with decoding(path):
        _check_sha512(context, selection)
        blocks = _blocks(selection)
        start = next(blocks)
        rows = recording_checks.rows_with_signal(context, start, selection.rows, path)
        frequency_hz = tuple(
            hertz
            for row, hertz in zip(selection.rows, context.frequency_hz, strict=True)
            if row in rows
        )
        selection = replace(selection, rows=rows)
        kept = (each[rows] for each in chain([start], blocks))
        if tuning and tuning.band_hz:
            values = _in_band(selection, tuning, kept)
            unfiltered = start[rows]
        else:
            values = unfiltered = _joined(kept, max(selection.length, start.shape[-1]))
    if not values.any(axis=(1, 2)).all():
        raise file_error(path, "holds only zeros. Check the recording.")
    if dead := np.compress(~values.any(axis=(0, 2)), selection.elements).tolist():
        context.note(f"channel(s) {listing(dead)} hold only zeros; array.ports can leave them out")
    if selection.recording.remove_dc and unfiltered.any():
        _remove_dc(context, unfiltered, path)
    has_outliers = recording_checks.note_outliers(
        context, source, rows, unfiltered, selection.length
    )
    if tuning:
        series = unfiltered[0, :, : max(selection.length, _MIN_CHECKED_SAMPLES)]
        # Outliers would hide what these look for.
        series = series[:, :0] if has_outliers else recording_checks.strongest_stretch(series)
        recording_checks.note_lags(context, series, selection.elements)
        frequency_hz = (working_frequency(context, tuning, source, series, selection.length),)
    elif any(stream.annotations for stream in source.streams):
        context.note("the recording's annotations are not used; snapshots.samples picks a part")
    return frequency_hz, values[..., : context.settings.snapshots]


def _check_sha512(context: BuildContext, selection: Selection) -> None:
    streams = [stream for stream in selection.source.streams if stream.sha512]
    is_whole = selection.length == selection.source.shape[2] and not selection.recording.samples
    if is_whole or sum(stream.data.size for stream in streams) <= _ALWAYS_CHECKED_BYTES:
        for stream in streams:
            stream.check_sha512()
    else:
        context.note("core:sha512 is not checked, since only a part of a large recording is read")


def _blocks(selection: Selection) -> Iterator[np.ndarray]:
    """`(frequency, element, snapshot)` at every recorded frequency, in blocks of equal length."""
    source = selection.source
    longest = max(_BLOCK_VALUES // (source.shape[0] * source.shape[1]), 2)
    length = selection.length
    if not (selection.tuning and selection.tuning.band_hz):
        length = max(length, min(longest, source.shape[2]))
    count = math.ceil(length / longest)
    edges = [length * index // count for index in range(count + 1)]
    for block in source.read([range(*pair) for pair in pairwise(edges)]):
        values = block[:, selection.channels]
        if not all((np.abs(part) < _MAX_MAGNITUDE).all() for part in (values.real, values.imag)):
            fix = "Remove those samples, or choose others with snapshots.samples."
            if source.streams and source.streams[0].is_bare:
                fix = "Check dtype and header_bytes under [snapshots], or choose other samples."
            raise file_error(selection.path, f"holds NaN, infinity or vast numbers. {fix}")
        yield values.conj() if selection.recording.time_convention == "exp(-jwt)" else values


def _joined(blocks: Iterator[np.ndarray], length: int) -> np.ndarray:
    """Like `np.concatenate`, but it never holds all the blocks beside the result."""
    first = next(blocks)
    values, at = np.empty((*first.shape[:2], length), complex), 0
    for block in chain([first], blocks):
        values[..., at : at + block.shape[-1]] = block
        at += block.shape[-1]
    return values


def _in_band(selection: Selection, tuning: Tuning, blocks: Iterator[np.ndarray]) -> np.ndarray:
    if selection.recording.remove_dc:
        blocks = (block - block.mean(axis=-1, keepdims=True) for block in blocks)
    return np.concatenate([tuning.filtered(block, selection.path) for block in blocks], axis=-1)


def _remove_dc(context: BuildContext, values: np.ndarray, path: Path) -> None:
    largest = np.abs(values).max()
    values -= values.mean(axis=-1, keepdims=True)
    if np.abs(values).max() <= _CONSTANT * largest:
        problem = "its samples are constant, so nothing is left without their mean."
        raise context.setting_error(problem, "snapshots.remove_dc = false", path)


def _working_rows(context: BuildContext, recorded_hz: np.ndarray, path: Path) -> list[int]:
    if len(np.unique(recorded_hz)) < len(recorded_hz):
        problem = "one frequency is listed twice for its frequency axis."
        raise context.setting_error(problem, "frequency, or snapshots.frequencies,", path)
    rows = [int(np.abs(recorded_hz - hertz).argmin()) for hertz in context.frequency_hz]
    for hertz, nearest in zip(context.frequency_hz, recorded_hz[rows], strict=True):
        if abs(nearest / hertz - 1) > _SAME_FREQUENCY:
            raise file_error(
                path,
                f"was not recorded at {units.hertz_text(hertz)}; the nearest is "
                f"{units.hertz_text(nearest)}. Check --frequency, and frequency in the manifest.",
            )
    return rows


def _listed_channels(
    context: BuildContext, source: SampleSource, path: Path
) -> tuple[list[int], list[str]]:
    """Indices and names of the channels in `array.ports`, or of all. With a 0 it counts from 0."""
    array, (_, count, length) = context.manifest.array, source.shape
    or_layout = ", or snapshots.axes,"
    if source.streams:
        or_layout = ", or snapshots.channels," * source.streams[0].is_bare
    ports = [port_name(port) for port in array.ports or ()]
    first = 0 if "0" in ports else 1
    channels = [str(number) for number in range(first, first + count)]
    if unknown := [port for port in ports if port not in channels]:
        problem = (
            f"has no channel {listing(unknown)}. Its {count} channels are {channels[0]} to "
            f"{channels[-1]}: a list counts from 0 if it has 0 in it, and otherwise from 1."
        )
        raise context.setting_error(problem, f"array.ports{or_layout}", path)
    if ports:
        is_guessed = not (context.manifest.snapshots and context.manifest.snapshots.axes)
        if is_guessed and length == 1 and count > 2 * len(ports):
            context.note(
                f"took the recording's {count} values as one snapshot of as many channels. Set "
                "array.files if each file is one element, or snapshots.axes to confirm this"
            )
        return [channels.index(port) for port in ports], ports
    if array.count not in (None, count):
        problem = f"has {count} elements, not {array.count}."
        if length == 1 or count == 1:
            setting = f"array.files if each file is one element{or_layout or ','}"
            raise context.setting_error(problem, setting, path)
        raise context.setting_error(problem, f"the array's size{or_layout}", path)
    return list(range(count)), channels
