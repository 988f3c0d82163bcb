"""Warnings for manifest entries that change nothing in a run."""

import re

from nfpipe import units
from nfpipe.errors import listing
from nfpipe.exports.manifests import manifest_that_sets
from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.responses import precedence
from nfpipe.model.placement import Placement
from nfpipe.readers.fields import FIELD_TITLE
from nfpipe.readers.text import read_head

# The keys that only some kinds of response use, and what each is for.
_PURPOSES = {
    "reciprocal": "S-parameters",
    "magnitude": "curves",
    "snapshots": "recordings",
    "array.component": "field probes and monitors",
    "array.probes": "curve files",
    "array.ports": "ports and channels",
}


def note_unused_keys(
    context: BuildContext, kind: precedence.ResponseKind, placement: Placement, has_patterns: bool
) -> None:
    manifest, network = context.manifest, context.network
    used = {*kind.keys, *["array.ports"] * (network is not None)}
    unused = {
        key: f"it is for {purpose}, and the response comes from {kind.name}"
        for key, purpose in _PURPOSES.items()
        if key not in used and manifest_that_sets(context.files.manifests, key)
    }
    if not manifest.reciprocal:
        unused.pop("reciprocal", None)
    if manifest.magnitude and not any(
        piece.column.view in ("magnitude", "linear") for piece in context.pieces
    ):
        unused.setdefault("magnitude", "no curve is titled [Magnitude]")
    lists_frequencies = manifest.snapshots and manifest.snapshots.frequencies
    if manifest.frequency_unit and not (lists_frequencies or "frequency_unit" in context.used_keys):
        unused["frequency_unit"] = "the files give their own"
    if kind is precedence.MONITORS and (other := _other_length_unit(context)):
        unused["length_unit"] = f"the monitor gives its coordinates in {other}"
    if manifest.wave_definition and "wave_definition" not in context.used_keys:
        unused["wave_definition"] = "no ports had to be renormalized to one impedance"
    if kind is precedence.RECORDING and context.source_ports and not network:
        unused["sources.port"] = f"a recording has no port {listing(context.source_ports)}"
    if not has_patterns and any(source.polarization for source in manifest.sources):
        unused["sources.polarization"] = "it needs the array's patterns"
    if manifest.array.pattern_origin and not (context.files.patterns or manifest.array.patterns):
        unused["array.pattern_origin"] = "there are no far-field files"
    has_box = manifest.search.x or manifest.search.y or manifest.search.z
    if manifest.array.facing and placement.is_line and not (has_patterns or has_box):
        unused["array.facing"] = "a line without patterns hears all sides alike"
    for key, reason in unused.items():
        context.note(f"{key} in the manifest has no effect: {reason}")


def _other_length_unit(context: BuildContext) -> str | None:
    """The unit in a monitor's title, where `length_unit` seems meant to override it."""
    if not (stated := context.manifest.length_unit) or context.scope.has_bare_lengths:
        return None
    title = FIELD_TITLE.search(read_head(context.files.paths("field")[0])[1] or "")
    own = re.search(r"[\[(](\w+)[\])]", title[0]) if title else None
    if own and units.scale(own[1], units.LENGTH_M) != units.scale(stated, units.LENGTH_M):
        return own[1]
    return None
