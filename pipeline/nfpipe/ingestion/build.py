"""One run, from its plan to its cube."""

from typing import Any

import numpy as np

from nfpipe._version import __version__
from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.exports import manifests
from nfpipe.exports.curve_runs import parameters_of, selected
from nfpipe.exports.plan import RunFiles, natural_key
from nfpipe.ingestion import array_network, synthesis
from nfpipe.ingestion.context import BuildContext, Response, ask
from nfpipe.ingestion.line import Line
from nfpipe.ingestion.responses import monitors, ports, probes
from nfpipe.ingestion.responses.recordings import from_recording
from nfpipe.ingestion.traces import Assembler, Piece
from nfpipe.readers.touchstone import Network, read_touchstone
from nfpipe.schemas.cube import Cube, Provenance, Sweep, Truth
from nfpipe.schemas.manifest import Manifest
from nfpipe.schemas.settings import IngestSettings
from nfpipe.store.stamps import file_sha256, fingerprint
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

PAPER_FREQUENCY_HZ = 5e9
_PAPER_PORTS = 12
# Mean spacings, in wavelengths, outside which a unit is probably wrong.
_USUAL_SPACING_WL = (0.05, 3.0)


def recipe(plan: RunFiles, settings: IngestSettings) -> str:
    """A fingerprint of all that decides a cube, apart from the content of its data files."""
    files = [(plan.relative(file.path), file.columns) for file in plan.files]
    texts = [document.text for document in plan.manifests]
    return fingerprint(__version__, plan.name, files, texts, plan.parameters, settings.model_dump())


def provenance_of(plan: RunFiles, settings: IngestSettings) -> Provenance:
    """Hashes the inputs without parsing them. The notes come later."""
    if plan.problem:
        raise NfpipeError(plan.problem)
    inputs = {plan.relative(path): file_sha256(path) for path in plan.input_paths()}
    return Provenance(
        nfpipe_version=__version__,
        inputs=inputs,
        settings=settings,
        fingerprint=fingerprint(recipe(plan, settings), inputs),
        notes=[],
    )


def build_cube(plan: RunFiles, provenance: Provenance) -> Cube:
    if len(paths := plan.paths("touchstone")) > 1:
        problem = (
            f"has several Touchstone files, {listing(path.name for path in paths)}, and one array."
        )
        raise ask(plan, problem, "ignore = [...] to leave out all but the array's")
    network = read_touchstone(paths[0]) if paths else None
    pieces = list(selected(plan))
    parameters = _parameters(plan, network, pieces)
    run = _start(plan, parameters, network, provenance.settings)
    network = network and array_network.with_one_impedance(run, network)
    assembler = Assembler(run, pieces)

    reception = _receive(run, network, assembler)
    if reception:
        line, contents = reception.line, _solved(run, reception, provenance.settings)
    else:
        line, contents = _recorded(run, provenance.settings)
    in_order = [reception.ports[k] for k in line.order] if reception and reception.ports else None
    network = network or (
        array_network.network_of_curves(run, assembler, in_order) if in_order else None
    )
    if network:
        in_order = array_network.ports_beside(run, network, line, in_order)
        contents["network"] = part = array_network.array_part(
            run, network, in_order, contents["element"]
        )
        contents["s_matrix"] = part and array_network.working_matrices(
            run, part, network, in_order, contents["frequency"]
        )
        array_network.note_left_out(run, network, in_order, reception.sources if reception else [])

    spacing_wl = np.diff(line.offsets_m).mean() / run.wavelength_m
    if not _USUAL_SPACING_WL[0] <= spacing_wl <= _USUAL_SPACING_WL[1]:
        run.note(
            f"the elements are {spacing_wl:.3g} wavelengths apart; check the units of length "
            "and frequency"
        )
    return Cube(
        run=plan.name,
        position_m=line.offsets_m,
        element_position_m=line.at(line.offsets_m),
        axis=line.axis,
        parameters=parameters,
        truth=_truth(run, line, reception),
        provenance=provenance.model_copy(update={"notes": run.notes}),
        **contents,
    )


def _parameters(plan: RunFiles, network: Network | None, pieces: list[Piece]) -> dict[str, str]:
    """Where files disagree, the one that belongs to this run alone is right."""
    parameters = dict(plan.parameters)
    if network:
        parameters = network.parameters | parameters if pieces else parameters | network.parameters
    for piece in pieces:
        parameters |= parameters_of(*piece)
    return parameters


def _start(
    plan: RunFiles, parameters: dict[str, str], network: Network | None, settings: IngestSettings
) -> BuildContext:
    notes = []
    given_hz = settings.frequency
    if not given_hz and network and len(network.frequency_hz) == 1 and network.frequency_hz[0] > 0:
        fallback_hz: tuple[float, ...] = (float(network.frequency_hz[0]),)
    else:
        fallback_hz = given_hz
    if not plan.manifests and network and _is_paper_setup(network):
        manifest = _paper_manifest(network)
        notes.append(
            "there is no manifest, so the paper's set-up is assumed: frequency 5 GHz; the first 11 "
            "ports are the array, in order; spacing 0.5 lambda; the last port is the "
            "source; its true "
            "position is unknown. 'nfpipe init' writes a manifest to correct."
        )
    else:
        manifest = manifests.resolve(plan.manifests, parameters, next(iter(fallback_hz), None))
    frequency_hz = given_hz or manifest.frequency or fallback_hz
    if not frequency_hz:
        raise ask(plan, "the working frequency is unknown.", 'frequency, such as "5 GHz",')
    return BuildContext(
        plan, manifest, tuple(sorted(set(frequency_hz))), notes, network.ports if network else ()
    )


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


def _receive(run: BuildContext, network: Network | None, assembler: Assembler) -> Response | None:
    """The response, from the kind of data that the manifest points to. None means a recording."""
    array, plan = run.manifest.array, run.plan
    labels = [column.label for _, column in assembler.pieces]
    points = {label.point for label in labels if label.point}
    receiving = {
        label.port
        for label in labels
        if label.port and label.port != label.excitation and label.port not in run.source_ports
    }
    has_probes, has_monitors = bool(points), bool(plan.paths("field"))
    has_fields = has_probes or has_monitors
    has_source = network is not None and ports.holds_a_source(
        run, network, len(points or receiving)
    )
    if plan.paths("snapshots") and (run.manifest.snapshots or not (has_source or run.source_ports)):
        if not run.manifest.snapshots and network:
            run.note("used the recording, with the Touchstone file as its array's S-matrix")
        return None
    if array.probes and labels:
        return probes.from_named_curves(run, assembler)
    if not (array.component and has_fields):
        is_placed = array.spacing or array.positions
        if network and has_source and (is_placed or not has_fields):
            if labels or has_monitors or plan.paths("snapshots"):
                run.note(
                    "used the Touchstone file, not the other data beside it; array.component "
                    "picks fields, [snapshots] a recording"
                )
            return ports.from_network(run, network)
        if receiving and (is_placed or not has_fields):
            return ports.from_curves(run, assembler)
    if has_probes:
        if has_monitors:
            run.note("used the probes, not the monitors beside them; ignore = [...] changes that")
        return probes.from_probes(run, assembler)
    if has_monitors:
        return monitors.from_monitors(run)
    return ports.from_network(run, network) if network else ports.from_curves(run, assembler)


def _solved(run: BuildContext, reception: Response, settings: IngestSettings) -> dict[str, Any]:
    indices, order = synthesis.nearest_samples(run, reception), reception.line.order
    snapshots, origin = synthesis.synthesize(run, reception, indices, settings)
    elements = np.array(reception.elements)[order]
    return {
        "frequency": reception.frequency_hz[indices],
        "element": elements,
        "snapshots": snapshots,
        "snapshot_origin": origin,
        "source_count": len(reception.sources),
        "sweep": Sweep(
            sweep_frequency=reception.frequency_hz,
            element=elements,
            source=np.array(reception.sources),
            response=reception.response[:, order],
        ),
    }


def _recorded(run: BuildContext, settings: IngestSettings) -> tuple[Line, dict[str, Any]]:
    if len(paths := run.plan.paths("snapshots")) > 1:
        raise run.ask(
            "has no source port, and several recordings lie beside it.",
            "[snapshots] to make each a run",
        )
    recorded, line = from_recording(run, paths[0])
    snapshots, origin = synthesis.from_recorded(run, recorded[:, line.order], settings)
    return line, {
        "frequency": np.array(run.frequency_hz),
        "element": np.array(run.manifest.array.ports or np.arange(1, len(line.order) + 1), str)[
            line.order
        ],
        "snapshots": snapshots,
        "snapshot_origin": origin,
        "source_count": len(run.manifest.sources) or None,
    }


def _truth(run: BuildContext, line: Line, reception: Response | None) -> Truth | None:
    places = {}
    for index, source in enumerate(run.manifest.sources):
        name = reception.sources[index] if reception else str(index + 1)
        if source.position:
            places[name] = line.polar(np.array(source.position))
        elif source.angle is not None and source.range is not None:
            places[name] = source.angle, source.range
    if not places:
        return None
    angle_deg, range_m = np.array(list(places.values())).T
    if not range_m.all():
        raise file_error(
            run.plan.manifests[-1].path,
            "sources: a position is the array's own centre. Correct it.",
        )
    return Truth(source=np.array(list(places)), angle_deg=angle_deg, range_m=range_m)
