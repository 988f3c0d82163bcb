"""Finding, inheriting and resolving manifests."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nfpipe.exports.plan import MANIFEST_NAME
from nfpipe.readers.toml import Document, read_toml, validate
from nfpipe.schemas.fields import Context, listed
from nfpipe.schemas.manifest import Manifest
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# Notepad appends .txt to a name without asking.
MANIFEST_NAMES = (MANIFEST_NAME, MANIFEST_NAME + ".txt")
# Setting the first key in a sub-folder drops the parent's other way of saying the same.
_REPLACES = {"positions": ("spacing", "centre", "axis"), "spacing": ("positions",)}


def manifest_in(folder: Path, names: Sequence[str]) -> Document | None:
    """The manifest among a folder's file `names`, if it has one."""
    found = sorted(name for name in names if name.lower() in MANIFEST_NAMES)
    return read_toml(folder / found[0], Manifest) if found else None


def merged(documents: Sequence[Document]) -> dict[str, Any]:
    """Later documents override earlier ones key by key. Lists are replaced whole."""
    values: dict[str, Any] = {}
    for document in documents:
        for key, value in document.values.items():
            if isinstance(value, dict):
                dropped = {old for new in value for old in _REPLACES.get(new, ())}
                value = {k: v for k, v in values.get(key, {}).items() if k not in dropped} | value
            values[key] = value
    return values


def probe_names(values: dict[str, Any]) -> frozenset[str]:
    """`array.probes` of merged values that are not validated yet, in lower case."""
    return frozenset(
        str(name).strip().lower() for name in listed(values.get("array", {}).get("probes", []))
    )


def resolve(
    documents: Sequence[Document], parameters: dict[str, str], fallback_hz: float | None
) -> Manifest:
    """The manifest of one run, in SI units. `fallback_hz` sets lambda if it has no frequency."""
    values, context = merged(documents), Context(parameters)
    scales: dict[str, Any] = {
        key: values[key] for key in ("frequency", "length_unit") if key in values
    }
    first = validate(Manifest, scales, list(documents), context)
    frequency_hz = first.frequency[0] if first.frequency else fallback_hz
    context.wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz if frequency_hz else None
    context.length_unit = first.length_unit
    return validate(Manifest, values, list(documents), context)
