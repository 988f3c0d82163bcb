"""The response of a bank of receivers, from one recording or one for each channel."""

import re
from pathlib import Path

import numpy as np

from nfpipe.exports.run_files import RunFiles
from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.responses.interface import Response
from nfpipe.ingestion.responses.recording_elements import recorded_placement
from nfpipe.ingestion.responses.recording_sources import recorded_frequencies
from nfpipe.ingestion.responses.recordings import Selection, read_selection, select
from nfpipe.readers.sigmf import companions

#: How the file of a single channel tends to be named.
CHANNEL_NAME = re.compile(r"(?<![a-z])(ch(an(nel)?)?|el(em(ent)?)?|ant(enna)?|rx)[ _-]?\d", re.I)
# A recording of this size takes about a tenth of a second to hash.
_LARGE_BYTES = 100_000_000


def from_recordings(context: BuildContext) -> Response:
    selection, paths = _select(context), context.files.recordings()
    elements = selection.elements
    is_vector = selection.source.shape[2] == 1 and not selection.source.streams
    if is_vector and len(paths) == 1 and not context.manifest.array.count:
        _check_single_snapshot(context, paths[0], len(elements))
    place = paths[0] if len(paths) == 1 else context.files.place
    placement, origin = recorded_placement(context, selection.source, selection.channels, place)
    context.frequency_hz, snapshots = read_selection(context, selection)
    return Response(
        paths[0],
        np.array(context.frequency_hz),
        snapshots,
        elements,
        None,
        placement,
        ports=_ports_of(elements),
        geometry_origin=origin,
    )


def has_large_recording(files: RunFiles) -> bool:
    """Whether the run is made of recordings, and not merely beside some, and they are large."""
    paths = files.recordings()
    if not (files.element_files or files.place in paths):
        return False
    paths += [other for path in paths for other in companions(path)]
    return sum(path.stat().st_size for path in paths) > _LARGE_BYTES


def check_recording(context: BuildContext) -> None:
    """Raise what can be known from the headers and sizes of the files alone."""
    _select(context)


def _select(context: BuildContext) -> Selection:
    paths = context.files.recordings()
    if len(paths) > 1 and not context.files.element_files:
        raise context.setting_error(
            "has no source port, and several recordings lie beside it.",
            "[snapshots] to make each a run",
        )
    if context.wanted.bands_hz:
        context.frequency_hz = _with_bands(context, paths[0])
    return select(context, paths)


def _check_single_snapshot(context: BuildContext, path: Path, count: int) -> None:
    """Warn or refuse: a vector could be one snapshot of the array, or one element's samples."""
    if CHANNEL_NAME.search(path.stem):
        raise context.setting_error(
            f"holds one row of {count} values, and is named as one channel's samples would be.",
            f'array.files, such as "ch*{path.suffix}", or else array.elements = {count},',
            path,
        )
    context.note(
        "took the recording as one snapshot of the whole array; if each file is one element's "
        "samples instead, set array.files"
    )


def _with_bands(context: BuildContext, path: Path) -> tuple[float, ...]:
    """The single working frequencies, and the recorded ones that lie in a band."""
    recorded_hz = np.sort(recorded_frequencies(context.manifest, path))
    if not len(recorded_hz):
        raise context.setting_error(
            "does not say at which frequencies it was recorded, so a band cannot pick from them.",
            "frequency to the list of them, or snapshots.frequencies,",
            path,
        )
    in_bands_hz = recorded_hz[context.wanted.in_bands(recorded_hz, path)]
    return tuple(sorted({*context.wanted.single_hz, *in_bands_hz.tolist()}))


def _ports_of(channels: list[str]) -> list[str]:
    """The ports of a model of the array, which count from 1 even where the channels do not."""
    return [str(int(channel) + ("0" in channels)) for channel in channels]
