"""What can be learned from an export without a manifest."""

from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.exports.curve_runs import selected
from nfpipe.exports.run_files import RunFiles, natural_key
from nfpipe.ingestion.array_network import coupling_strength
from nfpipe.ingestion.far_fields import SAME_FREQUENCY
from nfpipe.ingestion.responses.channels import CHANNEL_NAME
from nfpipe.ingestion.responses.ports import files_of_one_transfer, fundamental_modes
from nfpipe.ingestion.run_setup import run_parameters
from nfpipe.limits import MAX_MONITOR_ELEMENTS, MAX_PORTS
from nfpipe.model.placement import principal_axis
from nfpipe.preparation.pattern_findings import PatternFindings, listed_ports, pattern_findings
from nfpipe.readers.curves import CurvePart
from nfpipe.readers.labels import monitor_name
from nfpipe.readers.matrices import list_matrices
from nfpipe.readers.registry import read_field
from nfpipe.readers.samples import find_samples
from nfpipe.readers.sigmf import places_its_elements
from nfpipe.readers.touchstone import Network, read_touchstone
from nfpipe.schemas.manifest import COMPONENTS

# A port is guessed to be a source if its strongest coupling is below this fraction of the median
# over all ports. A judgement.
_SOURCE_COUPLING_RATIO = 0.3
# Points are drafted as a line if they deviate by less than this fraction of their extent. A
# judgement. `placement.place` cannot decide here: the length unit and frequency may be unknown.
_LINE_TOLERANCE = 1e-3
# A frequency with no unit is guessed to be in GHz below the first, in MHz below the second, and
# else in Hz. A judgement.
_MAX_GHZ, _MAX_MHZ = 200, 1e6


@dataclass(frozen=True)
class RecordingFindings:
    #: None where nfpipe finds the samples by itself under another name, as with I and Q apart.
    variable: str | None
    shape: tuple[int, ...]
    #: Whether another variable could be the samples.
    is_guess: bool
    #: Whether its metadata say where the elements are.
    has_positions: bool


@dataclass
class Findings:
    parameters: dict[str, str]
    frequency_hz: float | None = None
    #: The ends of the ports' sweep.
    sweep_hz: tuple[float, float] = (0, 0)
    ports: list[str] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    #: Of `ports` at the frequency, if they were all driven.
    s_matrix: np.ndarray | None = None
    #: Set if every port has a far field at the frequency.
    patterns: PatternFindings | None = None
    #: A pattern for `array.files`.
    element_files: str | None = None
    #: By how much of the field each carries, where that is known.
    components: dict[str, float] = field(default_factory=dict)
    has_probes: bool = False
    #: `(point, 3)` in any unit, of probes or a monitor that can be the array as they are.
    field_points: np.ndarray | None = None
    recording: RecordingFindings | None = None

    @property
    def field_points_are_a_line(self) -> bool:
        return self.field_points is not None and _is_line(self.field_points)


def findings_of(runs: list[RunFiles]) -> Findings:
    """From the first run. Later kinds of file override earlier ones, as they do in an ingest."""
    run = runs[0]
    network = next(map(read_touchstone, run.paths("touchstone")), None)
    pieces = list(selected(run))
    found = Findings(dict.fromkeys(run.row, "") | run_parameters(run, network, pieces, []))
    if network:
        _from_network(found, network)
    if pieces:
        _from_curves(found, pieces)
    if tables := files_of_one_transfer(pieces):
        _from_element_files(found, tables)
    if run.paths("field") and not found.has_probes:
        _from_monitors(found, run.paths("field"))
    if found.components and network:
        outside = [port for port in found.sources if port not in network.ports]
        found.sources = outside or found.sources[-1:]
    if run.recordings():
        _from_recording(found, run.recordings()[0], network)
    _from_siblings(found, runs, network)
    if run.patterns and not found.components:
        _from_patterns(found, run, network, len(runs))
    if network and found.frequency_hz and found.ports and set(found.ports) <= set(network.driven):
        rows = [network.ports.index(port) for port in found.ports]
        sample = np.abs(network.frequency_hz - found.frequency_hz).argmin()
        found.s_matrix = network.s[sample][np.ix_(rows, rows)]
    return found


def _from_sweep(found: Findings, sweep_hz: np.ndarray) -> None:
    found.sweep_hz = sweep_hz.min(), sweep_hz.max()
    found.frequency_hz = float(sweep_hz[np.abs(sweep_hz - sum(found.sweep_hz) / 2).argmin()])


def _is_line(points: np.ndarray) -> bool:
    return bool(principal_axis(points)[1].max() <= _LINE_TOLERANCE * np.ptp(points))


def _from_network(found: Findings, network: Network) -> None:
    _from_sweep(found, network.frequency_hz)
    nearest = coupling_strength(network).max(axis=0)
    weakly_coupled = np.compress(
        nearest < _SOURCE_COUPLING_RATIO * np.median(nearest), network.ports
    ).tolist()
    few_driven = network.driven if len(network.driven) < len(network.ports) / 2 else []
    found.sources = (
        fundamental_modes(few_driven or weakly_coupled) or fundamental_modes(network.ports)[-1:]
    )
    found.ports = fundamental_modes(set(network.ports) - set(found.sources))


def _from_curves(found: Findings, pieces: list[CurvePart]) -> None:
    block = pieces[0].block
    if block.axis == "frequency" and (scale := block.si_per_unit()):
        _from_sweep(found, block.table()[:, 0] * scale)
    probes = [piece for piece in pieces if piece.column.label.point]
    labels = [piece.column.label for piece in probes or pieces]
    driven = fundamental_modes(label.excitation for label in labels if label.excitation)
    receiving = fundamental_modes(label.port for label in labels if label.port)
    found.sources = [port for port in driven if port not in receiving] or driven[-1:]
    found.ports = [port for port in receiving if port not in found.sources]
    if probes:
        found.has_probes, found.field_points = True, np.array([label.point for label in labels])
    for block, column in probes:
        name = str(column.label.component)
        if name in COMPONENTS and column.view not in ("deg", "rad"):
            values = block.table()[:, column.index]
            is_db = column.view == "db"
            size = 10 ** (min(values.max(), 300) / 20) if is_db else np.abs(values).max()
            found.components[name] = max(found.components.get(name, 0), float(size))


def _from_monitors(found: Findings, paths: list[Path]) -> None:
    monitor = read_field(paths[0])
    if monitor.frequency and not found.frequency_hz:
        # The name has no unit, so take the one that antenna projects use for such a number.
        unit_hz = (
            1e9 if monitor.frequency < _MAX_GHZ else 1e6 if monitor.frequency < _MAX_MHZ else 1
        )
        found.frequency_hz = monitor.frequency * unit_hz
    found.sources = fundamental_modes(tag for path in paths if (tag := monitor_name(path.stem)[1]))
    found.ports = []
    found.components = {
        name: float(np.nansum(np.abs(values))) for name, values in monitor.components.items()
    }
    if len(monitor.points_m) <= MAX_MONITOR_ELEMENTS or _is_line(monitor.points_m):
        found.field_points = monitor.points_m


def _from_recording(found: Findings, path: Path, network: Network | None) -> None:
    shapes = list_matrices(path)
    try:
        samples = find_samples(path, None)
        name, shape, is_guess = samples.name, samples.shape, bool(samples.notes)
        found.frequency_hz = next(iter(samples.frequency_hz), found.frequency_hz)
    except NfpipeError:
        name = max(shapes, key=lambda name: (len(shapes[name]), np.prod(shapes[name])), default="")
        shape, is_guess = shapes.get(name, ()), True
    if shape and (network is None or len(network.ports) in shape):
        # A lone array may be named for its file, and so differ from run to run.
        is_named = shapes.get(name) == shape and len(shapes) > 1
        found.recording = RecordingFindings(
            name if is_named else None, shape, is_guess, places_its_elements(path)
        )
        found.ports, found.sources = [], []


def _from_siblings(found: Findings, runs: list[RunFiles], network: Network | None) -> None:
    """Detect files that look like separate runs but are the elements of a single run."""
    paths = [run.place for run in runs if run.place.parent == runs[0].place.parent]
    if len(paths) < 3 or len({path.suffix for path in paths}) > 1:
        return
    if found.recording:
        is_one_channel = max(found.recording.shape) == np.prod(found.recording.shape)
        are_elements = is_one_channel and all(CHANNEL_NAME.search(path.stem) for path in paths)
    else:
        are_elements = network is not None and len(network.ports) == 2
    if are_elements:
        _from_element_files(found, [run.place for run in runs])


def _from_element_files(found: Findings, paths: list[Path]) -> None:
    letters = zip(*(path.name for path in paths), strict=False)
    shared = takewhile(lambda column: len(set(column)) == 1, letters)
    start = "".join(column[0] for column in shared).rstrip("0123456789.")
    found.element_files = f"{start}*{paths[0].suffix}"
    found.ports, found.sources = [], []


def _from_patterns(found: Findings, run: RunFiles, network: Network | None, runs: int) -> None:
    """Work at a frequency that has patterns: the nearest to the middle of the sweep."""
    aliases = network.aliases if network else {}
    listed = listed_ports(run.patterns, aliases)
    others = fundamental_modes({*found.ports, *found.sources} - set(listed))
    # A side file that leaves out the sources names the array, with any second modes.
    if network and found.ports and set(found.ports) <= set(listed) < set(network.ports) and others:
        found.ports, found.sources = sorted(listed, key=natural_key), others
    channels = runs if found.element_files else min(found.recording.shape) if found.recording else 0
    if channels == 1 and found.recording:
        channels = max(found.recording.shape)
    ports = found.ports or [str(number) for number in range(1, min(channels, MAX_PORTS) + 1)]
    if len(ports) < 3:
        return
    patterns = pattern_findings(run.patterns, ports, aliases, found.frequency_hz, run.root)
    if not (patterns and patterns.frequency_hz):
        return
    low_hz, high_hz = found.sweep_hz if found.ports else (found.frequency_hz or 0,) * 2
    if not high_hz or low_hz * (1 - SAME_FREQUENCY) < patterns.frequency_hz < high_hz * (
        1 + SAME_FREQUENCY
    ):
        found.frequency_hz, found.patterns = patterns.frequency_hz, patterns
