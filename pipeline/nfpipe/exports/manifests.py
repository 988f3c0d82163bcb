"""Finding, inheriting and resolving manifests."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nfpipe.exports.run_files import MANIFEST_NAME
from nfpipe.readers.toml import Document, read_toml, validate
from nfpipe.schemas.fields import PLACEHOLDER, Context, listed
from nfpipe.schemas.manifest import TRUTH_KEYS, Manifest
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# Notepad appends .txt to a name without asking.
MANIFEST_NAMES = (MANIFEST_NAME, MANIFEST_NAME + ".txt")
# Setting the first key in a sub-folder drops the parent's other way of saying the same.
_REPLACES = {
    "positions": ("spacing", "centre"),
    "spacing": ("positions",),
    "files": ("ports", "probes"),
    "ports": ("files",),
    "probes": ("files",),
}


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
                inherited = values.get(key, {})
                dropped = {old for new in value for old in _REPLACES.get(new, ())}
                if "spacing" in dropped & inherited.keys():
                    # The inherited axis described the line that is being replaced.
                    dropped.add("axis")
                value = {k: v for k, v in inherited.items() if k not in dropped} | value
            values[key] = value
    return values


def probe_names(values: dict[str, Any]) -> frozenset[str]:
    """`array.probes` of merged values that are not validated yet, in lower case."""
    return frozenset(
        str(name).strip().lower() for name in listed(values.get("array", {}).get("probes", []))
    )


def manifest_that_sets(documents: Sequence[Document], key: str) -> Document | None:
    """The innermost manifest that sets a key such as `array.spacing`."""
    table, _, name = key.rpartition(".")
    for document in reversed(documents):
        if name in (document.values.get(table, {}) if table else document.values):
            return document
    return None


def calibration_path(documents: Sequence[Document], name: str) -> Path:
    """The absolute path of a calibration, which is relative to the manifest that names it."""
    document = manifest_that_sets(documents, "calibration")
    assert document
    return Path(os.path.normpath(document.path.parent / name.strip().replace("\\", "/")))


def without_truth_from(values: dict[str, Any], blank: set[str]) -> dict[str, Any]:
    """Drop the truth of each source that refers to a parameter in `blank` (lower case)."""

    def usable(source: dict[str, Any]) -> dict[str, Any]:
        truth = [part for key in TRUTH_KEYS for part in listed(source.get(key, []))]
        needed = {name.strip().lower() for part in truth for name in PLACEHOLDER.findall(str(part))}
        return {k: v for k, v in source.items() if not (k in TRUTH_KEYS and needed & blank)}

    if not (blank and "sources" in values):
        return values
    return values | {"sources": [usable(source) for source in values["sources"]]}


def resolve(
    documents: Sequence[Document],
    values: dict[str, Any],
    context: Context,
    fallback_hz: float | None,
) -> Manifest:
    """The merged `values` in SI units. `fallback_hz` sets lambda if they have no frequency."""
    scales: dict[str, Any] = {
        key: values[key] for key in ("frequency", "length_unit") if key in values
    }
    first = validate(Manifest, scales, list(documents), context)
    centres_hz = [sum(band) / 2 for band in first.bands_hz]
    frequency_hz = next(iter(first.frequency or centres_hz), fallback_hz)
    context.wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz if frequency_hz else None
    context.length_unit = first.length_unit
    return validate(Manifest, values, list(documents), context)
