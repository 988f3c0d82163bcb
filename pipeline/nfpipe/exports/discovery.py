"""Finding the runs in an export: a file each, a sub-folder each, or many in one curve file."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.exports.folders import describe_skipped, entries_of
from nfpipe.exports.manifests import manifest_in, merged
from nfpipe.exports.run_files import MANIFEST_NAME, RunFiles, with_safe_names
from nfpipe.exports.walk import Walk
from nfpipe.readers.toml import Document, read_toml
from nfpipe.schemas.manifest import Manifest


@dataclass
class Export:
    #: The folder or file, and the manifest, as the user named them but absolute.
    path: Path
    manifest: Path | None
    root: Path
    runs: list[RunFiles] = field(default_factory=list)
    skipped: dict[Path, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def skipped_text(self, limit: int = 5) -> str:
        return describe_skipped(self.skipped, self.root, limit)


def discover(
    path: Path, manifest: Path | None = None, out: Path | None = None, use_manifests: bool = True
) -> Export:
    """Find the runs of an export folder or one file. Raises if it holds none."""
    if not path.exists():
        raise file_error(path, "no such file or folder. Check the path.")
    # Not resolved, so that a run keeps the name of the link that the user gave.
    path = Path(os.path.normpath(path.absolute()))
    export = Export(path, manifest and manifest.absolute(), path if path.is_dir() else path.parent)
    if out and out.resolve() == export.root.resolve() and path.is_dir():
        raise file_error(
            out, "is the export itself, which is never written to. Give --out another folder."
        )
    entries = entries_of(export.root)
    documents = _root_manifests(export, entries) if use_manifests else ()
    walk = Walk(export.root, out.resolve() if out else None)
    runs = walk.folder(entries, documents) if path.is_dir() else walk.file(path, documents)
    export.runs, export.skipped = with_safe_names(runs), walk.skipped
    if not export.runs:
        found = f"It has: {export.skipped_text()}." if export.skipped else "It is empty."
        raise file_error(
            path,
            f"holds nothing to ingest. {found} nfpipe reads S-parameters as Touchstone, "
            "field probes, field monitors, and recordings of I and Q.",
        )
    export.notes += walk.notes
    if export.skipped:
        export.notes.append(f"skipped {len(export.skipped)} file(s): {export.skipped_text()}")
    return export


def _root_manifests(export: Export, entries: list[Path]) -> tuple[Document, ...]:
    if export.manifest:
        return (read_toml(export.manifest, Manifest),)
    own = manifest_in(export.root, [entry.name for entry in entries])
    documents = (own,) if own else ()
    above = export.root.parent / MANIFEST_NAME
    if export.root == export.root.parent or not above.is_file():
        return documents
    if own and {"frequency", "array"} <= set(own.values):
        export.notes += _not_inherited(above, own)
        return documents
    # One run of a campaign, named on its own, still needs the campaign's manifest.
    export.notes.append(f"inheriting from the manifest in the folder above, {above}")
    return (read_toml(above, Manifest), *documents)


def _not_inherited(above: Path, own: Document) -> list[str]:
    """A warning if the manifest above would change this folder's settings in a campaign."""
    try:
        whole = merged([read_toml(above, Manifest), own])
    except NfpipeError:
        return []
    if lost := [key for key, value in whole.items() if value != own.values.get(key)]:
        return [
            f"this folder's manifest is complete, so it takes nothing from {above}, which also "
            f"sets {listing(lost)}"
        ]
    return []
