"""A stream: the I and Q samples of one or more channels, in the order that a radio wrote them."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nfpipe.errors import file_error
from nfpipe.readers.containers import Member
from nfpipe.readers.variables import from_iq

Point = tuple[float, float, float]

_HASHED_AT_ONCE_BYTES = 1 << 22
# Counts that the other signedness would shrink to this fraction are in doubt. A correctly read
# tone at full scale shrinks to 0.67, and misread noise of a third of full scale to 0.45.
_SIGNEDNESS_RATIO = 0.6
_PROBE_BYTES = 1 << 16
_MIN_SIGNEDNESS_VALUES = 64


class Capture(NamedTuple):
    """Consecutive samples that were taken with the same settings."""

    #: The number of its first sample, counted from the start of the file.
    start: int
    length: int
    offset_bytes: int
    #: The number of its first sample by the receiver's own count, which runs on through a gap.
    global_index: int
    frequency_hz: float | None = None
    phase_offset_deg: float = 0
    is_calibration: bool = False


class Annotation(NamedTuple):
    samples: range
    band_hz: tuple[float, float] | None


@dataclass(frozen=True)
class Stream:
    #: What a message should name: the file, or an archive and the file inside it.
    place: Path
    data: Member
    #: Of I and of Q.
    dtype: np.dtype
    channels: int
    captures: tuple[Capture, ...]
    #: Whether the file holds samples and nothing that describes them.
    is_bare: bool = False
    sample_rate_hz: float | None = None
    #: Whether the metadata state the receiver's count, by core:global_index or core:offset.
    has_global_index: bool = False
    start_time: str | None = None
    #: The element of its first channel, counted from 0, and the size of the whole array.
    channel_index: int | None = None
    element_count: int | None = None
    #: Whether `channel_index` is only its place in a collection's list.
    is_only_listed: bool = False
    #: Of its own channels, or of the whole array.
    points_m: tuple[Point | None, ...] = ()
    annotations: tuple[Annotation, ...] = ()
    sha512: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def sample_bytes(self) -> int:
        """Of one sample of every channel."""
        return 2 * self.channels * self.dtype.itemsize

    @property
    def length(self) -> int:
        return self.captures[-1].start + self.captures[-1].length

    def read(self, pieces: Sequence[tuple[Capture, range]]) -> Iterator[np.ndarray]:
        """`(channel, sample)` for each range, which counts from the start of its capture."""
        # A short piece alone may not show how many bits the converter has.
        is_unsigned = self.dtype.kind == "u"
        largest_count = (
            int(self._counts(pieces[0][0], pieces[0][1].start).max()) if is_unsigned else 0
        )
        spans = (
            (capture.offset_bytes + part.start * self.sample_bytes, len(part) * self.sample_bytes)
            for capture, part in pieces
        )
        for (capture, _), data in zip(pieces, self.data.read(spans), strict=True):
            parts = np.frombuffer(data, self.dtype).reshape(-1, self.channels, 2).T
            values = from_iq(parts[0], parts[1], largest_count)
            if capture.phase_offset_deg:
                values *= np.exp(-1j * np.radians(capture.phase_offset_deg))
            yield values

    def _counts(self, capture: Capture, first: int) -> np.ndarray:
        """Some of the numbers as they are stored, from a capture's sample `first` on."""
        size = min((capture.length - first) * self.sample_bytes, _PROBE_BYTES)
        (data,) = self.data.read([(capture.offset_bytes + first * self.sample_bytes, size)])
        return np.frombuffer(data, self.dtype)

    def check_sha512(self) -> None:
        if not self.sha512:
            return
        digest, size = hashlib.sha512(), self.data.size
        starts = range(0, size, _HASHED_AT_ONCE_BYTES)
        for data in self.data.read((at, min(_HASHED_AT_ONCE_BYTES, size - at)) for at in starts):
            digest.update(data)
        if digest.hexdigest() != self.sha512.lower():
            raise file_error(self.place, "its samples do not match core:sha512. Copy them again.")

    def likelier_type(self, capture: Capture, first: int) -> str | None:
        """The type of the other signedness, if the samples from `first` on look like that.

        The wrong signedness moves the counts near zero to both ends of the range.
        """
        if self.dtype.kind == "f":
            return None
        bits, is_unsigned = 8 * self.dtype.itemsize, self.dtype.kind == "u"
        counts = self._counts(capture, first) / 2 ** (bits - 1) - is_unsigned
        as_other = counts - np.where(counts < 0, -1, 1)
        if (
            len(counts) < _MIN_SIGNEDNESS_VALUES
            or as_other.std() >= _SIGNEDNESS_RATIO * counts.std()
        ):
            return None
        order = "" if bits == 8 else "_be" if self.dtype.str[0] == ">" else "_le"
        return f"c{'i' if is_unsigned else 'u'}{bits}{order}"


@dataclass(frozen=True)
class SampleSource:
    """The chosen samples of all channels of a recording, before any is read."""

    #: `(frequency, element, snapshot)`.
    shape: tuple[int, int, int]
    #: Yields `(frequency, element, snapshot)` for each range of snapshots in turn.
    read: Callable[[Sequence[range]], Iterator[np.ndarray]] = field(repr=False)
    #: From the index of a frequency and of a snapshot to the sample's number in its file.
    sample_number: Callable[[int, int], int] = field(repr=False)
    #: As the file states them. Empty if it does not.
    frequency_hz: tuple[float, ...] = ()
    #: In the order of the elements. Empty for a file of arrays.
    streams: tuple[Stream, ...] = ()
    notes: tuple[str, ...] = ()


def chosen_samples(wanted: tuple[int, int | None] | None, length: int, path: Path) -> range:
    """The range that `snapshots.samples` picks from a file of this `length`."""
    start, stop = wanted or (0, None)
    if wanted and (start >= length or (stop or 0) > length):
        raise file_error(
            path,
            f"has {length:,} samples, so snapshots.samples reaches past its end. "
            f'Choose a range within "0..{length}".',
        )
    return range(start, stop or length)
