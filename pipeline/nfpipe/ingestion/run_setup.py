"""The first step of a build: a run's parameters, its manifest and its working frequencies."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from nfpipe.errors import NfpipeError, listing
from nfpipe.exports import manifests
from nfpipe.exports.curve_runs import parameters_of, selected
from nfpipe.exports.run_files import RunFiles, natural_key
from nfpipe.ingestion.context import BuildContext, setting_error
from nfpipe.ingestion.frequencies import FrequencyRequest
from nfpipe.ingestion.responses.recording_sources import recorded_frequencies
from nfpipe.options import IngestOptions
from nfpipe.readers.curves import CurvePart
from nfpipe.readers.matrices import read_scalars
from nfpipe.readers.touchstone import Network, read_touchstone
from nfpipe.schemas.fields import PLACEHOLDER, Context
from nfpipe.schemas.manifest import Manifest
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

PAPER_FREQUENCY_HZ = 5e9
_PAPER_PORTS = 12
_PAPER_NOTE = (
    "there is no manifest, so the paper's set-up is assumed: frequency 5 GHz; the first 11 ports "
    "are the array, in order; spacing 0.5 lambda; the last port is the source; its true position "
    "is unknown. 'nfpipe init' writes a manifest to correct."
)
# Relative difference below which two values of a parameter differ only by rounding. A judgement.
_SAME_PARAMETER = 1e-4


def open_run(files: RunFiles, settings: IngestOptions) -> BuildContext:
    """Read what every kind of response may need, and resolve the manifest."""
    if len(paths := files.paths("touchstone")) > 1:
        names = listing(path.name for path in paths)
        problem = f"has several Touchstone files, {names}, and one array."
        raise setting_error(files, problem, "ignore = [...] to leave out all but the array's")
    network = read_touchstone(paths[0]) if paths else None
    pieces = list(selected(files))
    notes = list(network.notes) if network else []
    scope = Context(run_parameters(files, network, pieces, notes))

    given = FrequencyRequest(settings.frequency, settings.frequency_bands)
    fallback = given or _recorded_frequencies(files, scope) or _only_frequency(network)
    if not files.manifests and network and _is_paper_setup(network):
        manifest = _paper_manifest(network)
        notes.append(_PAPER_NOTE)
    else:
        manifest = _resolved(files, scope, fallback, notes)
    wanted = given or FrequencyRequest(tuple(manifest.frequency), manifest.bands_hz) or fallback
    if not wanted:
        raise setting_error(
            files, "the working frequency is unknown.", 'frequency, such as "5 GHz",'
        )
    frequency_hz = tuple(sorted({*wanted.nominal_hz, *_transform_grid(wanted, pieces)}))
    return BuildContext(
        files, manifest, frequency_hz, wanted, scope, network, pieces, notes, settings
    )


def run_parameters(
    files: RunFiles, network: Network | None, pieces: list[CurvePart], notes: list[str]
) -> dict[str, str]:
    """Merge the parameters: runs.csv overrides a run's own file, which overrides shared files."""
    parameters = dict(files.parameters)
    if network:
        is_shared = pieces or network.path != files.place
        from_file = network.parameters
        parameters = from_file | parameters if is_shared else parameters | from_file
    if files.element_files and files.element_files[0].kind == "touchstone":
        parameters |= read_touchstone(files.element_files[0].path).parameters
    for piece in pieces:
        parameters |= parameters_of(*piece)
    if recordings := _primary_recordings(files):
        parameters |= read_scalars(recordings[0])
    spelling = {name.lower(): name for name in parameters}
    for name, text in files.row.items():
        if not text:
            continue
        stored = parameters.pop(spelling.get(name.lower(), name), text)
        if not _is_same_value(stored, text):
            notes.append(f"runs.csv gives {name} = {text}, and overrides the export's {stored}")
        parameters[name] = text
    return parameters


def _is_same_value(first: str, second: str) -> bool:
    try:
        return math.isclose(float(first), float(second), rel_tol=_SAME_PARAMETER)
    except ValueError:
        return first == second


def _resolved(
    files: RunFiles, scope: Context, fallback: FrequencyRequest, notes: list[str]
) -> Manifest:
    """The validated manifest. A truth with blank cells in runs.csv is dropped, not refused."""
    values = manifests.merged(files.manifests)
    blank = {name.lower() for name in files.row} - {name.lower() for name in scope.parameters}
    usable = manifests.without_truth_from(values, blank)
    if usable != values:
        notes.append(f"{files.row_problem}, so its truth is left out")
    if files.row_problem:
        scope.advice = f"Note that {files.row_problem.rstrip('.')}."
    fallback_hz = next(iter(fallback.nominal_hz), None)
    try:
        return manifests.resolve(files.manifests, usable, scope, fallback_hz)
    except NfpipeError as error:
        raise _blaming_the_cell(error, files, usable) from None


def _blaming_the_cell(error: NfpipeError, files: RunFiles, values: dict[str, Any]) -> NfpipeError:
    """Name the cell of runs.csv, if the manifest was refused for a value that it took from it."""
    used = {name.strip().lower() for name in PLACEHOLDER.findall(repr(values))}
    for name, text in files.row.items():
        if text and name.lower() in used and re.search(f"'{re.escape(text)}[ ']", str(error)):
            return NfpipeError(
                f"{files.row_place}: the cell '{text}' under {name} cannot be used. Correct it, "
                f"or empty it. It goes into {error}"
            )
    return error


def _recorded_frequencies(files: RunFiles, scope: Context) -> FrequencyRequest:
    """The frequencies that a recording states, if the manifest has none."""
    values = manifests.merged(files.manifests)
    if "frequency" in values or not (paths := _primary_recordings(files)):
        return FrequencyRequest()
    needed = {key: value for key, value in values.items() if key in ("snapshots", "frequency_unit")}
    manifest = manifests.resolve(files.manifests, needed, scope, None)
    return FrequencyRequest(recorded_frequencies(manifest, paths[0]))


def _primary_recordings(files: RunFiles) -> list[Path]:
    """The recordings that define the run, unlike those that only lie beside a Touchstone file."""
    paths = files.recordings()
    return paths if files.element_files or files.place in paths else []


def _only_frequency(network: Network | None) -> FrequencyRequest:
    if network and len(network.frequency_hz) == 1 and network.frequency_hz[0] > 0:
        return FrequencyRequest((float(network.frequency_hz[0]),))
    return FrequencyRequest()


def _transform_grid(wanted: FrequencyRequest, pieces: list[CurvePart]) -> list[float]:
    """Frequencies across each band at which to transform time signals, 1 / duration apart."""
    signal = next((piece.block for piece in pieces if piece.block.axis == "time"), None)
    if not (wanted.bands_hz and signal):
        return []
    time_s = signal.table()[:, 0] * (signal.si_per_unit() or 0)
    grid_hz = []
    for low, high in wanted.bands_hz:
        steps = min(math.ceil((high - low) * np.ptp(time_s) / 2), len(time_s)) or 1
        # The grid must include the band's exact centre, which is its nominal frequency.
        grid_hz += (
            (low + high) / 2 + (high - low) / 2 / steps * np.arange(-steps, steps + 1)
        ).tolist()
    return grid_hz


def _is_paper_setup(network: Network) -> bool:
    spans = network.frequency_hz[0] <= PAPER_FREQUENCY_HZ <= network.frequency_hz[-1]
    return len(network.ports) == _PAPER_PORTS and bool(spans)


def _paper_manifest(network: Network) -> Manifest:
    spacing = f"{SPEED_OF_LIGHT_M_S / PAPER_FREQUENCY_HZ / 2} m"
    source = sorted(network.ports, key=natural_key)[-1]
    return Manifest.model_validate(
        {
            "frequency": PAPER_FREQUENCY_HZ,
            "array": {"spacing": spacing},
            "sources": [{"port": source}],
        }
    )
