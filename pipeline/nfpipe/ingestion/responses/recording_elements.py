"""Which element each channel of a recording is, and where it is, by SigMF's spatial extension."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from nfpipe.errors import listing
from nfpipe.exports.file_order import in_numeric_order
from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.layout import layout_points, placed, placement_from_manifest
from nfpipe.ingestion.responses.two_ports import check_numbering
from nfpipe.model.placement import Placement
from nfpipe.readers.streams import Point, SampleSource, Stream

_GEOMETRY = "spatial:element_geometry"
# Two layouts are the same if no distance differs by this fraction of the aperture. A judgement.
_SAME_LAYOUT = 0.005


def in_element_order(
    context: BuildContext, streams: list[Stream], paths: Sequence[Path]
) -> list[Stream]:
    """By their channel indices, unless they lack them or the manifest lists each file by name.

    A collection's list gives the order only where the manifest has no `array.files`.
    """
    indices = [stream.channel_index for stream in streams]
    if len(streams) > 1 and (None in indices or len(set(indices)) < len(indices)):
        if set(indices) != {None}:
            context.note("spatial:channel_index is not used: some files lack it, or share a value")
        _check_unnumbered(context, streams, paths)
        return streams
    ordered = sorted(streams, key=lambda stream: stream.channel_index or 0)
    places = [stream.place for stream in ordered]
    names = listing(path.name for path in places)
    is_only_listed = streams[0].is_only_listed
    if places != [stream.place for stream in streams]:
        if is_only_listed or len(context.manifest.array.files or ()) == len(streams):
            context.note(f"used the order of array.files, but SigMF's metadata give this: {names}")
            return streams
        if len(paths) > 1:
            context.note(f"ordered the elements by SigMF's metadata, not by their names: {names}")
    elif is_only_listed and not streams[0].points_m and places != in_numeric_order(places):
        # A program may have listed the files as it found them.
        context.note(f"ordered the elements as the collection lists them, not by name: {names}")
    _check_complete(context, ordered)
    return ordered


def _check_unnumbered(context: BuildContext, streams: list[Stream], paths: Sequence[Path]) -> None:
    if len(paths) > 1:
        check_numbering(context, list(paths))
    # Each may as well be a run of its own.
    wide, total = max(streams, key=lambda each: each.channels), sum(s.channels for s in streams)
    if wide.channels > 1 and context.manifest.array.count != total:
        problem = f"has {wide.channels} channels, but array.files expects one in each file."
        setting = f"array.elements = {total} if the files together are one array,"
        raise context.setting_error(problem, setting, wide.place)


def _check_complete(context: BuildContext, streams: list[Stream]) -> None:
    """With only a spacing, a missing channel would shift the elements after it."""
    for before, after in pairwise(streams):
        expected = (before.channel_index or 0) + before.channels
        array = context.manifest.array
        if after.channel_index != expected and array.spacing and not array.count:
            raise context.setting_error(
                f"is channel {after.channel_index} by SigMF's metadata, where {expected} should "
                f"follow {before.place.name}. Add the missing file, or place the elements.",
                "array.positions",
                after.place,
            )
    count, stated = sum(stream.channels for stream in streams), streams[0].element_count
    if stated not in (None, count):
        context.note(f"spatial:num_elements is {stated}, but {count} channel(s) were found")


def recorded_placement(
    context: BuildContext, source: SampleSource, channels: list[int], path: Path
) -> tuple[Placement, str | None]:
    """The manifest's positions, or else the recording's. With those comes a text that says so."""
    layout, own_m = context.manifest.array, _stated_points(source.streams, channels)
    listed_m = layout_points(layout, len(channels))
    if own_m is not None and listed_m is None:
        may_share = bool(context.files.patterns)
        placement = placed(own_m, context.wavelength_m, path, True, layout.axis, may_share)
        return placement, f"{_GEOMETRY} in {source.streams[0].place.name}"
    placement = placement_from_manifest(context, len(channels), path, "elements")
    if own_m is not None and listed_m is not None:
        own, listed = (np.linalg.norm(each - each[:, None], axis=-1) for each in (own_m, listed_m))
        if (difference_m := np.abs(own - listed).max()) > _SAME_LAYOUT * listed.max():
            context.note(
                f"used the manifest's positions, but their distances differ from {_GEOMETRY} by up "
                f"to {1e3 * difference_m:.3g} mm; remove them to use the recording's"
            )
    elif any(stream.points_m for stream in source.streams):
        context.note(f"{_GEOMETRY} is not used, since it does not place every element")
    return placement, None


def _stated_points(streams: Sequence[Stream], channels: list[int]) -> np.ndarray | None:
    """`(element, 3)` in metres. A stream lists its own channels' points, or the whole array's."""
    indices = {stream.channel_index for stream in streams} - {None}
    points_m: list[Point | None] = []
    for stream in streams:
        first = (stream.channel_index or 0) if len(indices) == len(streams) else len(points_m)
        own = stream.points_m[0 if len(stream.points_m) == stream.channels else first :]
        points_m += [*own, *[None] * stream.channels][: stream.channels]
    chosen = [points_m[index] for index in channels] if streams else [None]
    return None if None in chosen else np.array(chosen)
