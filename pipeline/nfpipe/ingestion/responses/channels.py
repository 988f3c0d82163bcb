"""The response of a bank of receivers, from one recording or one for each channel."""

from pathlib import Path

import numpy as np

from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.layout import listed_placement
from nfpipe.ingestion.responses.interface import Response
from nfpipe.ingestion.responses.recordings import from_recording
from nfpipe.ingestion.responses.two_ports import check_numbering
from nfpipe.readers.labels import port_name


def from_recordings(context: BuildContext) -> Response:
    paths = context.files.recordings()
    if context.files.element_files:
        check_numbering(context, paths)
    elif len(paths) > 1:
        raise context.ask(
            "has no source port, and several recordings lie beside it.",
            "[snapshots] to make each a run",
        )
    if context.wanted.bands_hz:
        context.frequency_hz = _with_bands(context, paths[0])
    snapshots, _ = from_recording(context, paths[0])
    elements = context.manifest.array.ports or [str(k + 1) for k in range(snapshots.shape[1])]
    place = paths[0] if len(paths) == 1 else context.files.place
    return Response(
        paths[0],
        np.array(context.frequency_hz),
        snapshots,
        elements,
        None,
        listed_placement(context, len(elements), place, "elements"),
        ports=_ports_of(context, len(elements)),
    )


def _with_bands(context: BuildContext, path: Path) -> tuple[float, ...]:
    """The single working frequencies, and the recorded ones that lie in a band."""
    recorded_hz = np.sort(context.manifest.frequency)
    if not len(recorded_hz):
        raise context.ask(
            "does not say at which frequencies it was recorded, so a band cannot pick from them.",
            "frequency to the list of them, or snapshots.frequencies,",
            path,
        )
    in_bands_hz = recorded_hz[context.wanted.in_bands(recorded_hz, path)]
    return tuple(sorted({*context.wanted.single_hz, *in_bands_hz.tolist()}))


def _ports_of(context: BuildContext, count: int) -> list[str]:
    """The ports of a model of the array, which count from 1 even where the channels do not."""
    names = [port_name(name) for name in context.manifest.array.ports or []]
    if "0" in names and all(name.isdecimal() for name in names):
        return [str(int(name) + 1) for name in names]
    return names or [str(number) for number in range(1, count + 1)]
