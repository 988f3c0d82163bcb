"""The response of an array of ports, from a Touchstone file or from S-parameter curves."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path

import numpy as np

from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.exports.run_files import natural_key
from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.layout import placement_from_manifest
from nfpipe.ingestion.responses.interface import Response
from nfpipe.ingestion.traces import CurveAssembler
from nfpipe.model.placement import Placement
from nfpipe.readers.curves import CurvePart
from nfpipe.readers.labels import port_name
from nfpipe.readers.touchstone import FILLER_MAGNITUDE, Network

_HIGHER_MODE = re.compile(r"\(\d+\)$")


def named_ports(names: list[str] | None, network: Network | None) -> list[str]:
    """Translate the manifest's port names to the file's. A label serves as well as a number."""
    ports = [port_name(name) for name in names or []]
    if network is None:
        return ports
    return [port if port in network.ports else network.aliases.get(port, port) for port in ports]


def includes_source_port(context: BuildContext, elements: int) -> bool:
    """Whether the Touchstone file has a source port besides the array's.

    `elements` is the array's size according to other data, used if the manifest gives none.
    """
    network = context.network
    if network is None or len(network.ports) <= (context.manifest.array.count or elements):
        return False
    if sources := named_ports(context.source_ports, network):
        return any(port in network.ports for port in sources)
    return bool(context.manifest.array.count)


def fundamental_modes(ports: Iterable[str]) -> list[str]:
    """Higher modes are elements or sources only when the manifest names them."""
    return sorted((port for port in set(ports) if not _HIGHER_MODE.search(port)), key=natural_key)


def _roles(
    context: BuildContext,
    receiving: list[str],
    driven: list[str],
    network: Network | None,
    path: Path,
) -> tuple[list[str], list[str]]:
    """The array's ports in the manifest's order, and the sources."""
    array, sources = (
        named_ports(names, network)
        for names in (context.manifest.array.ports, context.source_ports)
    )
    if network and len(network.ports) == 2:
        problem = "has 2 ports, where an array needs 3 or more. Export the whole array, or, if "
        problem += "each such file is one element's, match them all."
        raise context.setting_error(problem, 'array.files, such as "element*.s2p",', path)
    if not (array or sources):
        sources = fundamental_modes(set(driven) - set(receiving))
        if not sources:
            problem = f"has ports {listing(receiving)}, and nothing says which are the array."
            raise context.setting_error(problem, "array.ports, or port under [[sources]],", path)
    array = array or fundamental_modes(set(receiving) - set(sources))
    sources = sources or fundamental_modes(set(driven) - set(array))
    if shared := set(array) & set(sources):
        raise context.setting_error(
            f"port {min(shared)} is both an element and a source.", "array.ports without it", path
        )
    if len(array) < 3:
        raise file_error(
            path,
            f"has {len(array)} array port(s), where 3 or more are needed. "
            "Export the S-parameters of the whole array.",
        )
    if not sources:
        raise _no_source_error(
            context, path, "has no driven port besides the array's own, so no source."
        )
    context.check_source_count(sources, path)
    return array, sources


def _no_source_error(context: BuildContext, path: Path, problem: str) -> NfpipeError:
    passed = (
        f" Files passed over: {context.files.passed_over}." if context.files.passed_over else ""
    )
    return context.setting_error(
        f"{problem}{passed} The export must hold the source.",
        "port under [[sources]] to its port",
        path,
    )


def _placement(context: BuildContext, array: list[str], path: Path) -> Placement:
    layout = context.manifest.array
    if layout.count not in (None, len(array)):
        problem = (
            f"has {len(array)} array ports, {listing(array)}, but the manifest has "
            f"{layout.count} elements."
        )
        raise context.setting_error(problem, "array.ports", path)
    return placement_from_manifest(context, len(array), path, "ports")


def port_indices(
    context: BuildContext, network: Network, array: list[str], sources: Sequence[str] = ()
) -> list[int]:
    """Where the array's ports are in the matrix. Raises if one of them, or a source, is not."""
    if absent := [port for port in (*array, *sources) if port not in network.ports]:
        problem = f"has no port {listing(absent)}; its ports are {listing(network.ports, 16)}."
        if absent[0] in sources:
            raise _no_source_error(context, network.path, problem)
        raise context.setting_error(problem, "array.ports", network.path)
    return [network.ports.index(port) for port in array]


def from_network(context: BuildContext) -> Response:
    network = context.network
    assert network
    path = network.path
    array, sources = _roles(context, list(network.ports), network.driven, network, path)
    rows = port_indices(context, network, array, sources)
    columns = []
    for source in sources:
        index = network.ports.index(source)
        column = network.s[:, rows, index]
        if np.isnan(column).any() and context.manifest.reciprocal:
            column = network.s[:, index, rows]
        if np.isnan(column).any():
            raise _not_driven_error(
                context, source, path, can_use_reciprocity=set(array) <= set(network.driven)
            )
        columns.append(column)
    values, placement = np.stack(columns, axis=-1), _placement(context, array, path)
    return Response(path, network.frequency_hz, values, array, sources, placement, ports=array)


def _not_driven_error(
    context: BuildContext, source: str, path: Path, can_use_reciprocity: bool
) -> NfpipeError:
    problem = f"source port {source} was not driven, so its column is filler and not data. "
    if can_use_reciprocity:
        problem += "Excite it in the solver, or use its row if the model is reciprocal."
        return context.setting_error(problem, "reciprocal = true", path)
    return file_error(path, problem + "Excite it in the solver and export again.")


def by_ports(pieces: list[CurvePart]) -> dict[tuple[str, str], list[CurvePart]]:
    """Keyed by receiving and driven port."""
    pairs: dict[tuple[str, str], list[CurvePart]] = defaultdict(list)
    for piece in pieces:
        label = piece.column.label
        if label.port and label.excitation:
            pairs[label.port, label.excitation].append(piece)
    return dict(pairs)


def files_of_one_transfer(pieces: list[CurvePart]) -> list[Path]:
    """The curves' files, if there are enough for an array and each holds the same transfer."""
    pairs = {pair: own for pair, own in by_ports(pieces).items() if pair[0] != pair[1]}
    paths = {piece.block.path for own in pairs.values() for piece in own}
    return sorted(paths) if len(paths) >= 3 and len(set(map(frozenset, pairs))) == 1 else []


def from_curves(context: BuildContext) -> Response:
    assembler, pairs = CurveAssembler(context, context.pieces), by_ports(context.pieces)
    if not pairs:
        problem = "holds no S-parameter or field probe."
        raise context.setting_error(problem, "array.probes to the labels of the elements' curves")
    path = next(iter(pairs.values()))[0].block.path
    # A lack of phase goes first, since no setting can mend it.
    if all(piece.column.view in ("db", "linear", "magnitude") for piece in context.pieces):
        assembler.curve(next(iter(pairs.values())))
    if files := files_of_one_transfer(context.pieces):
        problem = (
            f"has {len(files)} tables of the same S-parameters, as if each were one element's."
        )
        raise context.setting_error(problem, f'array.files, such as "*{path.suffix}",')
    if context.manifest.reciprocal:
        pairs = {(driven, port): pieces for (port, driven), pieces in pairs.items()} | pairs
    receiving, driven = (sorted(set(side), key=natural_key) for side in zip(*pairs, strict=True))
    array, sources = _roles(context, receiving, driven, None, path)
    if not context.manifest.array.ports:
        touchstone_ports = fundamental_modes(set(context.network_ports) - set(sources))
        array = (
            touchstone_ports
            if set(array) < set(touchstone_ports)
            else _without_gaps(array, sources)
        )
    placement = _placement(context, array, path)
    wanted = [(port, source) for port in array for source in sources]
    if missing := [pair for pair in wanted if pair not in pairs]:
        problem = f"missing curves: {listing(f'S{port},{source}' for port, source in missing)}. "
        if all(pair[::-1] in pairs for pair in missing):
            raise context.setting_error(
                problem + "Export them, or use their mirror images if the model is reciprocal.",
                "reciprocal = true",
                path,
            )
        raise file_error(
            path,
            problem
            + "Export them too. CST exports only the curves on display, by default 25 at most.",
        )
    frequency_hz, values = assembler.matrix((pairs[pair] for pair in wanted), len(array))
    for source, is_zero in zip(
        sources, (np.abs(values) <= FILLER_MAGNITUDE).all(axis=(0, 1)), strict=True
    ):
        if is_zero and not any(piece.block.axis == "time" for piece in pairs[array[0], source]):
            raise _not_driven_error(context, source, path, can_use_reciprocity=False)
    network = None if context.network else _network_of_curves(context, assembler, array, sources)
    return Response(path, frequency_hz, values, array, sources, placement, array, network)


def _network_of_curves(
    context: BuildContext, assembler: CurveAssembler, array: list[str], sources: list[str]
) -> Network | None:
    """The array's S-matrix, if all its curves are there. Other ports are included if theirs are."""
    pairs = by_ports([piece for piece in context.pieces if piece.block.axis != "time"])
    others = fundamental_modes({port for port, _ in pairs} - {*array, *sources})
    has_others = all(pair in pairs for pair in product(array + others, array + others))
    ports = array + others if has_others else array
    wanted = list(product(ports, ports))
    found = sum(pair in pairs for pair in wanted)
    if found < len(wanted):
        if found > len(ports):
            context.note(
                f"only {found} of the array's {len(wanted)} S-parameter curves are there, so its "
                "S-matrix is not used"
            )
        return None
    try:
        frequency_hz, s = assembler.matrix((pairs[pair] for pair in wanted), len(ports))
    except NfpipeError as error:
        context.note(f"the array's S-matrix is not used: {error}")
        return None
    return Network(pairs[wanted[0]][0].block.path, frequency_hz, s, tuple(ports))


def _without_gaps(array: list[str], sources: list[str]) -> list[str]:
    """Fill the gaps in the port numbers, so that a missing curve is reported."""
    if not array or not all(port.isdecimal() and len(port) < 5 for port in array):
        return array
    return [
        port for port in map(str, range(int(array[0]), int(array[-1]) + 1)) if port not in sources
    ]
