"""One run, from its files to its cube."""

from typing import Any

import numpy as np

from nfpipe._version import __version__
from nfpipe.errors import NfpipeError, listing
from nfpipe.exports import manifests
from nfpipe.exports.run_files import RunFiles
from nfpipe.ingestion import array_network, geometry, sources, synthesis
from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.responses.channels import check_recording, has_large_recording
from nfpipe.ingestion.responses.interface import Response
from nfpipe.ingestion.responses.precedence import kind_of
from nfpipe.ingestion.run_setup import open_run
from nfpipe.ingestion.unused_keys import note_unused_keys
from nfpipe.options import IngestOptions
from nfpipe.schemas.cube import Cube, Provenance, Sweep
from nfpipe.store.stamps import file_sha256, fingerprint


def recipe(files: RunFiles, settings: IngestOptions) -> str:
    """A fingerprint of all that decides a cube, apart from the content of its data files."""
    data = [(files.relative(file.path), file.columns) for file in files.files]
    others = [*(file.path for file in files.element_files), *files.patterns]
    # The cube holds the calibration's absolute path, which moves with its manifest.
    calibrated = manifests.manifest_that_sets(files.manifests, "calibration")
    return fingerprint(
        __version__,
        files.name,
        data,
        [files.relative(path) for path in others],
        [document.text for document in files.manifests],
        calibrated and calibrated.path.parent,
        (files.parameters, files.row, files.row_problem),
        settings.model_dump(),
    )


def provenance_of(files: RunFiles, settings: IngestOptions) -> Provenance:
    """Hash the inputs without parsing them. `build_cube` adds the notes."""
    if files.problem:
        raise NfpipeError(files.problem)
    if has_large_recording(files):
        # Hashing it takes seconds, and its size alone may rule it out.
        check_recording(open_run(files, settings))
    inputs = {files.relative(path): file_sha256(path) for path in files.input_paths()}
    return Provenance(
        nfpipe_version=__version__,
        inputs=inputs,
        settings=settings,
        fingerprint=fingerprint(recipe(files, settings), inputs),
        notes=[],
    )


def build_cube(files: RunFiles, provenance: Provenance) -> Cube:
    context = open_run(files, provenance.settings)
    context.network = context.network and array_network.renormalized(context, context.network)
    kind = kind_of(context)
    response = kind.read(context)
    manifest, placement = context.manifest, response.placement

    snapshots = synthesis.snapshots_of(context, response, provenance.settings)
    elements = np.array(response.elements)[placement.order]
    coupling = array_network.coupling_of(context, response, elements, snapshots.frequency_hz)
    geometry.check(context, placement, coupling)
    patterns = _patterns(context, response, coupling, snapshots.frequency_hz)
    # Embedded patterns already include the scattering by ports that were left out.
    if coupling.left_out and "patterns" not in patterns:
        context.note(
            f"left out port(s) {listing(coupling.left_out)}, whose strong coupling to the array "
            "can bias the range; list every element in array.ports"
        )
    calibration = manifest.calibration and manifests.calibration_path(
        files.manifests, manifest.calibration
    )
    fields = {
        "geometry_origin": geometry.origin(context, response),
        "polarization": sources.common_polarization(context),
        "truth": sources.truth_of(context, placement, response.sources),
    }
    note_unused_keys(context, kind, placement, has_patterns="patterns" in patterns)
    return Cube(
        run=files.name,
        frequency=snapshots.frequency_hz,
        snapshots=snapshots.values,
        snapshot_origin=snapshots.origin,
        condensed_from=snapshots.condensed_from,
        source_count=len(response.sources or manifest.sources) or None,
        sweep=_sweep(response, elements),
        element=elements,
        element_position_m=placement.points_m,
        position_m=placement.offsets_m,
        axis=placement.axis,
        facing=None if manifest.array.facing is None else np.array(manifest.array.facing),
        search=manifest.search.region(),
        calibration=str(calibration) if calibration else None,
        network=coupling.network,
        s_matrix=coupling.s_matrix,
        ports_left_out=coupling.left_out or None,
        parameters=context.scope.parameters,
        parameter_units=context.scope.parameter_units,
        provenance=provenance.model_copy(update={"notes": context.notes}),
        **fields,
        **patterns,
    )


def _sweep(response: Response, elements: np.ndarray) -> Sweep | None:
    if response.sources is None:
        return None
    return Sweep(
        sweep_frequency=response.frequency_hz,
        element=elements,
        source=np.array(response.sources),
        response=response.in_order(),
    )


def _patterns(
    context: BuildContext,
    response: Response,
    coupling: array_network.ArrayCoupling,
    frequency_hz: np.ndarray,
) -> dict[str, Any]:
    """The cube's fields for the far-field files. Unusable files give a warning, not an error."""
    if not (context.files.patterns or context.manifest.array.patterns):
        return {}
    # Imported here, so that runs without patterns do not wait for it.
    from nfpipe.ingestion.run_patterns import pattern_fields

    return pattern_fields(context, response, coupling, frequency_hz)
