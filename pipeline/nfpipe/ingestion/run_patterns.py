"""A run's embedded patterns, for its cube. Unusable files give a warning, not an error."""

from typing import Any

import numpy as np

from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.exports.pattern_files import UnrelatedFarFieldsError, files_of
from nfpipe.ingestion.array_network import ArrayCoupling
from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.far_fields import ArrayFarFields
from nfpipe.ingestion.patterns import embedded_patterns
from nfpipe.ingestion.responses.interface import Response
from nfpipe.model.placement import shared_point_m, shared_position_error


def pattern_fields(
    context: BuildContext, response: Response, coupling: ArrayCoupling, frequency_hz: np.ndarray
) -> dict[str, Any]:
    """The cube's fields that hold the patterns, or say why there are none."""
    placement = response.placement
    try:
        given = _far_fields(context, response, coupling)
        patterns, notes = embedded_patterns(given, placement, frequency_hz, coupling.s_matrix)
    except NfpipeError as error:
        if (shared_m := shared_point_m(placement.points_m, context.wavelength_m)) is not None:
            problem = f"{shared_position_error(shared_m)} These cannot serve: {error}"
            raise file_error(context.files.manifests[-1].path, problem) from None
        context.note(f"the far-field files are not used: {error}")
        # Files that were never meant for this array are no reason to flag its estimates.
        is_unrelated = isinstance(error, UnrelatedFarFieldsError)
        return {} if is_unrelated else {"patterns_problem": str(error)}
    for note in notes:
        context.note(note)
    return {"patterns": patterns, "patterns_sha256": patterns.sha256}


def _far_fields(
    context: BuildContext, response: Response, coupling: ArrayCoupling
) -> ArrayFarFields:
    array = context.manifest.array
    if response.ports is None:
        raise UnrelatedFarFieldsError("patterns describe ports, and this array is of field points.")
    if not context.files.patterns:
        raise file_error(
            context.files.manifests[-1].path,
            f"no file matches array.patterns, '{listing(array.patterns or [], 3)}'. Correct the "
            "pattern, or the names.",
        )
    ports = [response.ports[index] for index in response.placement.order]
    # The Touchstone file may know a port by another name than a recording does.
    renamed = dict(zip(coupling.ports, ports, strict=False))
    aliases = context.network.aliases if context.network else {}
    aliases = renamed | {name: renamed.get(port, port) for name, port in aliases.items()}
    files = files_of(response.ports, context.files.patterns, aliases, array.patterns or ())
    origin = array.pattern_origin
    return ArrayFarFields.of_files(
        files, ports, np.array(origin) if isinstance(origin, tuple) else origin
    )
