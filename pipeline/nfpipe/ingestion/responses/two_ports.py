"""The response of an array that a 2-port analyser measured, one element at a time."""

import re
from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error, listing
from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.layout import placement_from_manifest
from nfpipe.ingestion.responses.interface import Response
from nfpipe.ingestion.responses.ports import named_ports
from nfpipe.readers.touchstone import Network, read_touchstone

# Relative tolerance between two sweeps, which covers single precision.
_SAME_GRID = 1e-6


def from_two_ports(context: BuildContext) -> Response:
    paths = [file.path for file in context.files.element_files]
    check_numbering(context, paths)
    placement = placement_from_manifest(context, len(paths), context.files.place, "element files")
    if len(context.manifest.sources) > 1:
        problem = "holds one source, as any 2-port file does, but the manifest lists more."
        raise context.setting_error(problem, "one [[sources]]", paths[0])
    first = read_touchstone(paths[0])
    transfers = [_transfer(context, first, first)]
    transfers += [_transfer(context, read_touchstone(path), first) for path in paths[1:]]
    return Response(
        paths[0],
        first.frequency_hz,
        np.stack(transfers, axis=1)[..., None],
        element_names(context, paths),
        context.source_ports or ["1"],
        placement,
        ports=[str(number) for number in range(1, len(paths) + 1)],
    )


def element_names(context: BuildContext, paths: list[Path]) -> list[str]:
    return [path.relative_to(context.files.place).with_suffix("").as_posix() for path in paths]


def _transfer(context: BuildContext, network: Network, first: Network) -> np.ndarray:
    """`(frequency,)` from the source's port, which is port 1 unless the manifest names it."""
    if len(network.ports) != 2:
        problem = f"has {len(network.ports)} port(s), but an element's file needs two, for S21."
        raise context.setting_error(problem, "array.files to match only those", network.path)
    own_hz, first_hz = network.frequency_hz, first.frequency_hz
    if len(own_hz) != len(first_hz) or not np.allclose(own_hz, first_hz, _SAME_GRID, 0):
        raise file_error(
            network.path,
            f"has {_sweep_text(own_hz)}, but {first.path.name} has {_sweep_text(first_hz)}. "
            "The frequency grids must match: measure every element with one sweep.",
        )
    for note in network.notes:
        context.note(note)
    (source,) = named_ports(context.source_ports, network) or network.ports[:1]
    if source not in network.ports:
        problem = f"has no port {source}; its ports are {listing(network.ports)}."
        raise context.setting_error(problem, "port under [[sources]] to the source's", network.path)
    driven = network.ports.index(source)
    forward, backward = network.s[:, 1 - driven, driven], network.s[:, driven, 1 - driven]
    for transfer in (forward, backward)[: 1 + context.manifest.reciprocal]:
        if _is_measured(transfer):
            return transfer
    problem = f"holds no S{2 - driven}{1 + driven}: it is zero or filler. Measure it again"
    if _is_measured(backward):
        raise context.setting_error(
            f"{problem}, or use the other way.", "reciprocal = true", network.path
        )
    raise file_error(network.path, f"{problem}.")


def _is_measured(transfer: np.ndarray) -> bool:
    return bool(transfer.any() and not np.isnan(transfer).any())


def _sweep_text(sweep_hz: np.ndarray) -> str:
    return f"{len(sweep_hz)} samples from " + " to ".join(map(units.hertz_text, sweep_hz[[0, -1]]))


def check_numbering(context: BuildContext, paths: list[Path]) -> None:
    """Refuse a gap in the files' numbers: with only a spacing, it would shift later elements."""
    if context.manifest.array.count or len(context.manifest.array.files or []) > 1:
        return
    numbers = [re.findall(r"[0-9]{1,15}", name) for name in element_names(context, paths)]
    varying = [column for column in zip(*numbers, strict=False) if len(set(column)) > 1]
    if not varying:
        return
    steps = np.diff([int(number) for number in varying[0]])
    # A counter rises in multiples of its smallest step. Time stamps do not, and are let through.
    if steps.min() > 0 and not (steps % steps.min()).any() and steps.max() > steps.min():
        before = paths[steps.argmax()]
        raise context.setting_error(
            f"the numbers of its element files have a gap after {before.name}. Add the missing "
            "file, or confirm that there is none.",
            f"array.elements = {len(paths)}, or array.positions,",
        )
