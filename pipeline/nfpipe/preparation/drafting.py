"""A first manifest, drafted from what an export holds. Every guess in it is marked."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import NfpipeError, file_error, listing, printable
from nfpipe.exports.curve_runs import parameters_of, selected
from nfpipe.exports.discovery import discover
from nfpipe.exports.run_files import MANIFEST_NAME, RunFiles
from nfpipe.ingestion.array_network import coupling_strength
from nfpipe.ingestion.responses.ports import first_modes
from nfpipe.model.placement import principal_axis
from nfpipe.readers.curves import Piece
from nfpipe.readers.labels import monitor_name
from nfpipe.readers.matrices import list_matrices
from nfpipe.readers.registry import read_field
from nfpipe.readers.touchstone import Network, read_touchstone
from nfpipe.schemas.manifest import COMPONENTS
from nfpipe.store.atomic import write_atomic

_APART = 0.3


@dataclass
class Findings:
    frequency_hz: float | None = None
    parameters: dict[str, str] = field(default_factory=dict)
    ports: list[str] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    #: By how much of the field each carries, where that is known.
    components: dict[str, float] = field(default_factory=dict)
    has_probes: bool = False
    needs_positions: bool = True
    recording: tuple[str, tuple[int, ...]] | None = None


def write_draft(path: Path, force: bool) -> Path:
    target = (path.parent if path.is_file() else path) / MANIFEST_NAME
    if target.exists() and not force:
        raise file_error(target, "is already there. Edit it, or replace it with --force.")
    plans = discover(path, use_manifests=False).plans
    if plans[0].problem:
        raise NfpipeError(plans[0].problem)
    write_atomic(target, "\n".join(_lines(_survey(plans[0]), len(plans))) + "\n")
    return target


def _middle(sweep_hz: np.ndarray) -> float:
    return float(sweep_hz[np.abs(sweep_hz - (sweep_hz.min() + sweep_hz.max()) / 2).argmin()])


def _survey(plan: RunFiles) -> Findings:
    """Later kinds of file override earlier ones, as fields override ports in an ingest."""
    found = Findings(parameters=dict(plan.parameters))
    networks = [read_touchstone(path) for path in plan.paths("touchstone")[:1]]
    for network in networks:
        _survey_network(found, network)
    if pieces := list(selected(plan)):
        _survey_curves(found, pieces)
    if plan.paths("field") and not found.has_probes:
        _survey_monitors(found, plan.paths("field"))
    if found.components and networks:
        outside = [port for port in found.sources if port not in networks[0].ports]
        found.sources = outside or found.sources[-1:]
    for path in plan.paths("snapshots")[:1]:
        shapes = list_matrices(path)
        name = max(
            shapes, key=lambda name: (len(shapes[name]), math.prod(shapes[name])), default=""
        )
        if name and (not networks or len(networks[0].ports) in shapes[name]):
            found.recording, found.ports, found.sources = (name, shapes[name]), [], []
    return found


def _survey_network(found: Findings, network: Network) -> None:
    found.frequency_hz = _middle(network.frequency_hz)
    found.parameters |= network.parameters
    nearest = coupling_strength(network).max(axis=0)
    # A source stands apart, so it couples far less than an element does to its neighbour.
    apart = [
        port
        for port, value in zip(network.ports, nearest, strict=True)
        if value < _APART * np.median(nearest)
    ]
    few_driven = network.driven if len(network.driven) < len(network.ports) / 2 else []
    found.sources = first_modes(few_driven or apart) or first_modes(network.ports)[-1:]
    found.ports = first_modes(set(network.ports) - set(found.sources))


def _survey_curves(found: Findings, pieces: list[Piece]) -> None:
    block = pieces[0][0]
    found.parameters |= parameters_of(*pieces[0])
    if block.axis == "frequency" and (scale := block.si_per_unit()):
        found.frequency_hz = _middle(block.table()[:, 0] * scale)
    probes = [(block, column) for block, column in pieces if column.label.point]
    labels = [column.label for _, column in probes or pieces]
    driven = first_modes(label.excitation for label in labels if label.excitation)
    receiving = first_modes(label.port for label in labels if label.port)
    found.sources = [port for port in driven if port not in receiving] or driven[-1:]
    found.ports = [port for port in receiving if port not in found.sources]
    found.has_probes, found.needs_positions = bool(probes), not probes
    for block, column in probes:
        if (name := str(column.label.component)) in COMPONENTS and column.view not in (
            "deg",
            "rad",
        ):
            values = block.table()[:, column.index]
            size = (
                10 ** (min(values.max(), 300) / 20) if column.view == "db" else np.abs(values).max()
            )
            found.components[name] = max(found.components.get(name, 0), float(size))


def _survey_monitors(found: Findings, paths: list[Path]) -> None:
    monitor = read_field(paths[0])
    if monitor.frequency and not found.frequency_hz:
        # The name has no unit, so take the one that antenna projects use for such a number.
        unit_hz = 1e9 if monitor.frequency < 200 else 1e6 if monitor.frequency < 1e6 else 1
        found.frequency_hz = monitor.frequency * unit_hz
    found.sources = first_modes(tag for path in paths if (tag := monitor_name(path.stem)[1]))
    found.ports = []
    found.components = {
        name: float(np.nansum(np.abs(values))) for name, values in monitor.components.items()
    }
    off_line_m = principal_axis(monitor.points_m)[1].max()
    found.needs_positions = off_line_m > 1e-3 * np.ptp(monitor.points_m)


def _toml(name: str) -> str:
    return (
        name
        if re.fullmatch(r"[1-9][0-9]{0,8}", name)
        else json.dumps(printable(name), ensure_ascii=False)
    )


def _setting(text: str, comment: str) -> str:
    return f"{text:<32}  # {comment}"


def _lines(found: Findings, runs: int) -> Iterator[str]:
    yield f"# What the export leaves out, for its {runs} run(s). Lines marked CHECK are guesses."
    yield "# Quantities carry units: Hz to THz; m, cm, mm, um, in, mil, lambda; deg, rad."
    if found.parameters:
        yield printable(f"# {{name}} takes a parameter of the run: {listing(found.parameters, 40)}")
    yield ""
    if found.frequency_hz:
        yield _setting(
            f'frequency = "{units.hertz_text(found.frequency_hz)}"', "CHECK: the working frequency"
        )
    else:
        yield _setting('# frequency = "5 GHz"', "CHECK: required, and not in the files")
    if found.has_probes:
        yield _setting('length_unit = "mm"', "CHECK: of the coordinates in probe labels")
    yield from ("", "[array]", *_array_lines(found))
    if found.recording:
        name, shape = found.recording
        axes = ["snapshot", "element"] if shape[0] > shape[-1] else ["element", "snapshot"]
        yield from (
            "",
            "[snapshots]",
            f"variable = {json.dumps(printable(name), ensure_ascii=False)}",
        )
        yield _setting(
            "# " * (len(shape) != 2) + f"axes = {json.dumps(axes)}", f"CHECK: its shape is {shape}"
        )
        yield _setting(
            'time_convention = "exp(+jwt)"', 'CHECK: the other, "exp(-jwt)", conjugates it'
        )
    for source in found.sources or [""]:
        yield from (
            "",
            "[[sources]]"
            if source
            else _setting("# [[sources]]", "one for each source, if their number is known"),
        )
        if source:
            yield _setting(f"port = {_toml(source)}", "CHECK: the excitation")
        yield _setting(
            '# angle = "35 deg"', "the truth, optional: from the axis, so broadside is 90 deg"
        )
        yield _setting(
            '# range = "13.3 lambda"', "from the array's centre; or position = [x, y, z] for both"
        )


def _array_lines(found: Findings) -> Iterator[str]:
    if found.ports:
        yield _setting(
            f"ports = [{', '.join(map(_toml, found.ports))}]", "CHECK: in order along the axis"
        )
    if found.components:
        likeliest = max(found.components, key=found.components.__getitem__)
        yield _setting(
            f'component = "{likeliest}"', f"CHECK: the files have {listing(found.components)}"
        )
    if found.needs_positions:
        yield _setting(
            'spacing = "0.5 lambda"', "CHECK: or positions = [...], one for each element"
        )
    if found.needs_positions and found.components:
        yield _setting("# elements = 11", "CHECK: required, to sample the monitor")
        yield '# centre = ["0 mm", "0 mm", "0 mm"]'
        yield '# axis = "x"'
