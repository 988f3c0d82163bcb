"""The response of an array that a 2-port analyser measured, one element at a time."""

from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error, listing
from nfpipe.exports.file_order import numbers_in, order_note
from nfpipe.exports.run_files import natural_key
from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.layout import placement_from_manifest
from nfpipe.ingestion.responses.interface import Response
from nfpipe.ingestion.responses.ports import by_ports, named_ports
from nfpipe.ingestion.traces import CurveAssembler
from nfpipe.readers.curves import CurvePart, read_curves
from nfpipe.readers.touchstone import Network, read_touchstone

# Relative tolerance between two sweeps, which covers single precision.
_SAME_GRID = 1e-6


def from_two_ports(context: BuildContext) -> Response:
    """From a Touchstone file for each element, or a table of curves for each."""
    paths = [file.path for file in context.files.element_files]
    check_numbering(context, paths)
    placement = placement_from_manifest(context, len(paths), context.files.place, "element files")
    if len(context.manifest.sources) > 1:
        problem = "holds one source, as any 2-port file does, but the manifest lists more."
        raise context.setting_error(problem, "one [[sources]]", paths[0])
    are_tables = context.files.element_files[0].kind == "curves"
    frequency_hz, values = (_from_tables if are_tables else _from_networks)(context, paths)
    return Response(
        paths[0],
        frequency_hz,
        values,
        element_names(context, paths),
        context.source_ports or ["1"],
        placement,
        ports=[str(number) for number in range(1, len(paths) + 1)],
    )


def _from_networks(context: BuildContext, paths: list[Path]) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies `(frequency,)` and transfers `(frequency, element, 1)`."""
    first = read_touchstone(paths[0])
    transfers = [_transfer(context, first, first)]
    transfers += [_transfer(context, read_touchstone(path), first) for path in paths[1:]]
    return first.frequency_hz, np.stack(transfers, axis=1)[..., None]


def _from_tables(context: BuildContext, paths: list[Path]) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies `(frequency,)` and transfers `(frequency, element, 1)`."""
    curves = [_transfer_columns(context, path) for path in paths]
    context.pieces = [piece for curve in curves for piece in curve]
    return CurveAssembler(context, context.pieces).matrix(curves, len(paths))


def _transfer_columns(context: BuildContext, path: Path) -> list[CurvePart]:
    """The columns of the transfer from the source, which is at the lower port unless named."""
    pieces = [CurvePart(block, column) for block in read_curves(path) for column in block.columns]
    pairs = by_ports(pieces)
    if not pairs and len({piece.column.text for piece in pieces}) == 1:
        # Its titles name no S-parameter, so its one curve is the transfer.
        return [CurvePart(block, replace(column, text="S2,1")) for block, column in pieces]
    transfers = [(port, driven) for port, driven in pairs if port != driven]
    if not transfers:
        held = listing(dict.fromkeys(piece.column.text for piece in pieces))
        raise file_error(path, f"holds {held}, and no transfer such as S21. Save that trace too.")
    lowest = min((driven for _, driven in transfers), key=natural_key)
    (source,) = context.source_ports or [lowest]
    chosen = [pair for pair in transfers if pair[1] == source]
    if not chosen and context.manifest.reciprocal:
        chosen = [pair for pair in transfers if pair[0] == source]
    if len(chosen) != 1:
        raise context.setting_error(
            f"holds {listing(f'S{port},{driven}' for port, driven in transfers)}, but an element's "
            f"file must hold exactly one transfer from the source's port, {source}.",
            "port under [[sources]], or reciprocal = true for the other direction,",
            path,
        )
    return pairs[chosen[0]]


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
    """Warn of an order that is in doubt, and refuse a gap in the files' numbers.

    With only a spacing, a gap would shift all later elements.
    """
    if len(context.manifest.array.files or []) > 1:
        return
    names = [path.relative_to(context.files.place) for path in paths]
    if note := order_note(paths):
        context.note(note)
    varying = [each for each in zip(*numbers_in(names) or (), strict=True) if len(set(each)) > 1]
    if context.manifest.array.count or not varying:
        return
    steps = [after - before for before, after in pairwise(varying[0])]
    least, most = min(steps), max(steps)
    # A counter rises in multiples of its smallest step. Time stamps do not, and are let through.
    if 0 < least < most and not any(Fraction(step) % Fraction(least) for step in steps):
        raise context.setting_error(
            f"the numbers of its element files have a gap after {paths[steps.index(most)].name}. "
            "Add the missing file, or confirm that there is none.",
            f"array.elements = {len(paths)}, or array.positions,",
        )
