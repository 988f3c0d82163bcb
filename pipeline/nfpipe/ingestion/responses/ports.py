"""The response of an array of ports, from a Touchstone file or from S-parameter curves."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.exports.plan import natural_key
from nfpipe.ingestion.context import BuildContext, Response
from nfpipe.ingestion.line import Line, fit_line, layout_points
from nfpipe.ingestion.traces import Assembler, Piece
from nfpipe.readers.labels import port_name
from nfpipe.readers.touchstone import FILLER_MAGNITUDE, Network

_HIGHER_MODE = re.compile(r"\(\d+\)$")


def named_ports(names: list[str] | None, network: Network | None) -> list[str]:
    """Manifest names as the file's own. A port's label serves as well as its number."""
    ports = [port_name(name) for name in names or []]
    if network is None:
        return ports
    return [port if port in network.ports else network.aliases.get(port, port) for port in ports]


def holds_a_source(run: BuildContext, network: Network, elements: int) -> bool:
    """Whether a Touchstone file is of more than the array, whose size other data may suggest."""
    if len(network.ports) <= (run.manifest.array.count or elements):
        return False
    if sources := named_ports(run.source_ports, network):
        return any(port in network.ports for port in sources)
    return bool(run.manifest.array.count)


def first_modes(ports: Iterable[str]) -> list[str]:
    """Higher modes are elements or sources only when the manifest names them."""
    return sorted((port for port in set(ports) if not _HIGHER_MODE.search(port)), key=natural_key)


def _roles(
    run: BuildContext, receiving: list[str], driven: list[str], network: Network | None, path: Path
) -> tuple[list[str], list[str]]:
    """The array's ports in the manifest's order, and the sources."""
    array, sources = (
        named_ports(names, network) for names in (run.manifest.array.ports, run.source_ports)
    )
    if not (array or sources):
        sources = first_modes(set(driven) - set(receiving))
        if not sources:
            problem = f"has ports {listing(receiving)}, and nothing says which are the array."
            raise run.ask(problem, "array.ports, or port under [[sources]],", path)
    array = array or first_modes(set(receiving) - set(sources))
    sources = sources or first_modes(set(driven) - set(array))
    if shared := set(array) & set(sources):
        raise run.ask(
            f"port {min(shared)} is both an element and a source.", "array.ports without it", path
        )
    if len(array) < 3:
        raise file_error(
            path,
            f"has {len(array)} array port(s), where 3 or more are needed. "
            "Export the S-parameters of the whole array.",
        )
    if not sources:
        raise _no_source(run, path, "has no driven port besides the array's own, so no source.")
    run.check_source_count(sources, path)
    return array, sources


def _no_source(run: BuildContext, path: Path, problem: str) -> NfpipeError:
    passed = f" Files passed over: {run.plan.passed_over}." if run.plan.passed_over else ""
    return run.ask(
        f"{problem}{passed} The export must hold the source.",
        "port under [[sources]] to its port",
        path,
    )


def _line(run: BuildContext, array: list[str], path: Path) -> Line:
    layout = run.manifest.array
    if layout.count not in (None, len(array)):
        problem = (
            f"has {len(array)} array ports, {listing(array)}, but the manifest has "
            f"{layout.count} elements."
        )
        raise run.ask(problem, "array.ports", path)
    points_m = layout_points(layout, len(array))
    if points_m is None:
        raise run.ask(
            "does not say where its ports are.",
            'array.spacing, such as "0.5 lambda", or array.positions',
            path,
        )
    return fit_line(
        points_m,
        run.wavelength_m,
        run.plan.manifests[-1].path if run.plan.manifests else path,
        listed=True,
    )


def port_indices(
    run: BuildContext, network: Network, array: list[str], sources: Sequence[str] = ()
) -> list[int]:
    """Where the array's ports are in the matrix. Raises if one of them, or a source, is not."""
    if absent := [port for port in (*array, *sources) if port not in network.ports]:
        problem = f"has no port {listing(absent)}; its ports are {listing(network.ports, 16)}."
        if absent[0] in sources:
            raise _no_source(run, network.path, problem)
        raise run.ask(problem, "array.ports", network.path)
    return [network.ports.index(port) for port in array]


def from_network(run: BuildContext, network: Network) -> Response:
    path = network.path
    array, sources = _roles(run, list(network.ports), network.driven, network, path)
    rows = port_indices(run, network, array, sources)
    columns = []
    for source in sources:
        index = network.ports.index(source)
        column = network.s[:, rows, index]
        if np.isnan(column).any() and run.manifest.reciprocal:
            column = network.s[:, index, rows]
        if np.isnan(column).any():
            raise _not_driven(run, source, path, can_mirror=set(array) <= set(network.driven))
        columns.append(column)
    response = np.stack(columns, axis=-1)
    return Response(
        path, network.frequency_hz, response, array, sources, _line(run, array, path), array
    )


def _not_driven(run: BuildContext, source: str, path: Path, can_mirror: bool) -> NfpipeError:
    problem = f"source port {source} was not driven, so its column is filler and not data. "
    if can_mirror:
        problem += "Excite it in the solver, or use its row if the model is reciprocal."
        return run.ask(problem, "reciprocal = true", path)
    return file_error(path, problem + "Excite it in the solver and export again.")


def by_ports(pieces: list[Piece]) -> dict[tuple[str, str], list[Piece]]:
    """Keyed by receiving and driven port."""
    pairs: dict[tuple[str, str], list[Piece]] = defaultdict(list)
    for piece in pieces:
        label = piece[1].label
        if label.port and label.excitation:
            pairs[label.port, label.excitation].append(piece)
    return dict(pairs)


def from_curves(run: BuildContext, assembler: Assembler) -> Response:
    pairs = by_ports(assembler.pieces)
    path = next(iter(pairs.values()))[0][0].path
    if run.manifest.reciprocal:
        pairs = {(driven, port): pieces for (port, driven), pieces in pairs.items()} | pairs
    receiving, driven = (sorted(set(side), key=natural_key) for side in zip(*pairs, strict=True))
    array, sources = _roles(run, receiving, driven, None, path)
    if not run.manifest.array.ports:
        beside = first_modes(set(run.network_ports) - set(sources))
        array = beside if set(array) < set(beside) else _without_holes(array, sources)
    line = _line(run, array, path)
    wanted = [(port, source) for port in array for source in sources]
    if missing := [pair for pair in wanted if pair not in pairs]:
        problem = f"missing curves: {listing(f'S{port},{source}' for port, source in missing)}. "
        if all(pair[::-1] in pairs for pair in missing):
            raise run.ask(
                problem + "Export them, or use their mirror images if the model is reciprocal.",
                "reciprocal = true",
                path,
            )
        raise file_error(
            path,
            problem
            + "Export them too. CST exports only the curves on display, by default 25 at most.",
        )
    frequency_hz, response = assembler.matrix((pairs[pair] for pair in wanted), len(array))
    for source, silent in zip(
        sources, (np.abs(response) <= FILLER_MAGNITUDE).all(axis=(0, 1)), strict=True
    ):
        if silent and not any(piece[0].axis == "time" for piece in pairs[array[0], source]):
            raise _not_driven(run, source, path, can_mirror=False)
    return Response(path, frequency_hz, response, array, sources, line, array)


def _without_holes(array: list[str], sources: list[str]) -> list[str]:
    """Ports taken from labels are numbered through, so that a lost curve is noticed."""
    if not array or not all(port.isdecimal() and len(port) < 5 for port in array):
        return array
    return [
        port for port in map(str, range(int(array[0]), int(array[-1]) + 1)) if port not in sources
    ]
