"""Joining streams into one recording: the samples that all channels took at the same instants."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, chain, pairwise
from typing import NamedTuple

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error
from nfpipe.readers.streams import Capture, SampleSource, Stream, chosen_samples

# Relative tolerance, which covers a number stored in single precision.
_SAME_SETTING = 1e-6


class _Overlap(NamedTuple):
    """Global indices that lie within one capture of each stream."""

    start: int
    stop: int
    captures: tuple[Capture, ...]

    def within(self, stream: int) -> tuple[Capture, range]:
        first = self.captures[stream].global_index
        return self.captures[stream], range(self.start - first, self.stop - first)


def join_streams(
    streams: Sequence[Stream], wanted: tuple[int, int | None] | None = None
) -> SampleSource:
    """`wanted` counts the first stream's samples. Captures at one frequency are joined."""
    notes = [note for stream in streams for note in stream.notes]
    streams = _on_one_clock(streams, wanted, notes)
    overlaps = _overlaps(streams, chosen_samples(wanted, streams[0].length, streams[0].place))
    if not overlaps:
        problem = "by core:global_index, the other channels have none of its samples in "
        raise file_error(streams[0].place, problem + "snapshots.samples. Choose other samples.")
    overlaps = _without_calibration(overlaps, notes)
    by_frequency = defaultdict(list)
    for overlap in overlaps:
        hertz = [capture.frequency_hz for capture in overlap.captures]
        by_frequency[_common(streams, hertz, "core:frequency")].append(overlap)
    _common(streams, [stream.sample_rate_hz for stream in streams], "core:sample_rate")
    rows = [_Row(own) for own in by_frequency.values()]
    length = min(row.ends[-1] for row in rows)
    if any(row.ends[-1] > length for row in rows):
        notes.append(
            f"used the first {length} samples at each frequency, as the shortest has no more"
        )
    notes += _doubts_about_signedness(streams, overlaps[0])
    return SampleSource(
        (len(rows), sum(stream.channels for stream in streams), length),
        partial(_read, streams, rows),
        lambda row, snapshot: rows[row].sample_number(snapshot),
        tuple(filter(None, by_frequency)),
        tuple(streams),
        tuple(dict.fromkeys(notes)),
    )


def _on_one_clock(
    streams: Sequence[Stream], wanted: tuple[int, int | None] | None, notes: list[str]
) -> Sequence[Stream]:
    """Streams whose global indices can be compared: their own, or else their places in the file."""
    first = streams[0]
    counts = {tuple((each.global_index, each.length) for each in own.captures) for own in streams}
    if len(counts) > 1 and any(stream.has_global_index for stream in streams):
        if all(map(_counts_upward, streams)) and _overlaps(streams, range(first.length)):
            notes.append("used the samples that all channels share, by core:global_index or offset")
            return streams
        notes.append(
            "the channels' global indices do not fit together, so the files are taken to start at "
            "the same instant; check core:global_index and core:offset"
        )
    elif len({stream.start_time for stream in streams} - {None}) > 1 and not first.has_global_index:
        notes.append(
            "the channels differ in core:datetime, but are taken to start at the same instant; "
            "core:global_index can line them up"
        )
    elif lost := sum(max(_gap(*pair), 0) for pair in pairwise(first.captures)):
        notes.append(f"core:global_index shows {lost:,} lost samples; the captures are joined")
    for stream in streams:
        if wanted and wanted[1]:
            chosen_samples(wanted, stream.length, stream.place)
        elif stream.length != first.length:
            raise file_error(
                stream.place,
                f"has {stream.length} snapshots, but {first.place.name} has {first.length}. "
                "Channels must be sampled together. If they started together and lost nothing, "
                f'set samples = "0..{min(each.length for each in streams)}" under [snapshots].',
            )
    return [
        replace(own, captures=tuple(c._replace(global_index=c.start) for c in own.captures))
        for own in streams
    ]


def _gap(before: Capture, after: Capture) -> int:
    return after.global_index - before.global_index - before.length


def _counts_upward(stream: Stream) -> bool:
    return all(_gap(*pair) >= 0 for pair in pairwise(stream.captures))


def _overlaps(streams: Sequence[Stream], samples: range) -> list[_Overlap]:
    found = []
    for capture in streams[0].captures:
        shift = capture.global_index - capture.start
        start = max(capture.start, samples.start)
        if start < (stop := min(capture.start + capture.length, samples.stop)):
            found.append(_Overlap(start + shift, stop + shift, (capture,)))
    for stream in streams[1:]:
        found = [part for overlap in found for part in _narrowed(overlap, stream.captures)]
    return found


def _narrowed(overlap: _Overlap, captures: Sequence[Capture]) -> Iterator[_Overlap]:
    first = bisect_right(captures, overlap.start, key=lambda each: each.global_index + each.length)
    last = bisect_right(captures, overlap.stop - 1, key=lambda each: each.global_index)
    for capture in captures[first:last]:
        start = max(overlap.start, capture.global_index)
        stop = min(overlap.stop, capture.global_index + capture.length)
        yield _Overlap(start, stop, (*overlap.captures, capture))


def _without_calibration(overlaps: list[_Overlap], notes: list[str]) -> list[_Overlap]:
    """Calibration captures are used only if nothing else was chosen."""
    marked = [any(capture.is_calibration for capture in each.captures) for each in overlaps]
    if all(marked):
        notes.append("all the samples used are marked as spatial:calibration")
        return overlaps
    if any(marked):
        capture, part = overlaps[marked.index(True)].within(0)
        notes.append(
            "left out the samples that are marked as spatial:calibration, which begin with "
            f'"{capture.start + part.start}..{capture.start + part.stop}"; they do not correct '
            "the channels' phases"
        )
    return [each for each, is_marked in zip(overlaps, marked, strict=True) if not is_marked]


def _common(streams: Sequence[Stream], hertz: list[float | None], key: str) -> float | None:
    """The value of a setting that all streams must share, if any states it."""
    stated = [(stream, value) for stream, value in zip(streams, hertz, strict=True) if value]
    for stream, value in stated:
        if abs(value / stated[0][1] - 1) > _SAME_SETTING:
            raise file_error(
                stream.place,
                f"its {key} is {units.hertz_text(value)}, but that of {stated[0][0].place.name} is "
                f"{units.hertz_text(stated[0][1])}. An array's channels must agree: correct it.",
            )
    return stated[0][1] if stated else None


def _doubts_about_signedness(streams: Sequence[Stream], overlap: _Overlap) -> list[str]:
    for index, stream in enumerate(streams):
        capture, part = overlap.within(index)
        if other := stream.likelier_type(capture, part.start):
            read_as, like = ("unsigned", "signed")[:: 1 if stream.dtype.kind == "u" else -1]
            fix = (
                f'Set dtype = "{other}" under [snapshots]'
                if stream.is_bare
                else f"Set its core:datatype to {other}"
            )
            return [
                f"{stream.place.name} is read as {read_as} integers, but most of them lie near the "
                f"ends of their range, as {like} ones would. {fix}. If the type is right, the "
                "receiver was saturated"
            ]
    return []


class _Row:
    """The overlaps at one frequency, joined end to end."""

    def __init__(self, overlaps: list[_Overlap]) -> None:
        self.overlaps = overlaps
        self.ends = list(accumulate(each.stop - each.start for each in overlaps))

    def cut(self, snapshots: range) -> list[_Overlap]:
        first, last = (bisect_right(self.ends, snapshots[at]) for at in (0, -1))
        return [
            each._replace(
                start=max(each.start, each.stop - end + snapshots.start),
                stop=min(each.stop, each.stop - end + snapshots.stop),
            )
            for each, end in zip(
                self.overlaps[first : last + 1], self.ends[first : last + 1], strict=True
            )
        ]

    def sample_number(self, snapshot: int) -> int:
        capture, part = self.cut(range(snapshot, snapshot + 1))[0].within(0)
        return capture.start + part.start


def _read(
    streams: Sequence[Stream], rows: list[_Row], blocks: Sequence[range]
) -> Iterator[np.ndarray]:
    cuts = [[row.cut(block) for row in rows] for block in blocks]
    in_turn = list(chain.from_iterable(chain.from_iterable(cuts)))
    readers = [
        stream.read([overlap.within(index) for overlap in in_turn])
        for index, stream in enumerate(streams)
    ]
    for block in cuts:
        yield np.array(
            [np.hstack([np.vstack([next(each) for each in readers]) for _ in row]) for row in block]
        )
