"""Reasons to doubt that an output folder's results are current, for commands that do not ingest."""

from contextlib import suppress
from pathlib import Path

from nfpipe.campaign.work_order import has_other_calibration
from nfpipe.errors import NfpipeError, listing
from nfpipe.exports.discovery import discover
from nfpipe.ingestion.build import recipe
from nfpipe.options import IngestOptions
from nfpipe.store.folder import OutputFolder
from nfpipe.store.ledger import Ledger, LedgerEntry
from nfpipe.store.stamps import file_sha256, stamp_of


def export_changed(folder: OutputFolder, ledger: Ledger) -> list[str]:
    """A warning if the last ingest, repeated now, would change anything."""
    if not (request := ledger.request):
        return []
    try:
        manifest = Path(request.manifest) if request.manifest else None
        export = discover(Path(request.path), manifest, folder.path)
    except NfpipeError as error:
        return [f"these results may be stale, for their export cannot be read now. {error}"]
    files_of = {each.name: each for each in export.runs}
    settings = IngestOptions.model_validate_json(request.settings)
    changed = sorted(files_of.keys() ^ ledger.runs.keys())
    for name, entry in ledger.runs.items():
        if name in files_of and (
            entry.recipe not in (None, recipe(files_of[name], settings)) or not _same_inputs(entry)
        ):
            changed.append(name)
    if not changed:
        return []
    return [
        f"these results may be stale: {len(changed)} run(s) in {request.path} are new, gone or "
        f"changed ({listing(changed, 3)}). Run 'nfpipe run' or 'nfpipe ingest' again."
    ]


def _same_inputs(entry: LedgerEntry) -> bool:
    with suppress(OSError, NfpipeError):
        return all(
            stamp_of(Path(path)) == stamp or file_sha256(Path(path)) == sha256
            for path, (stamp, sha256) in entry.inputs.items()
        )
    return False


def calibration_changed(entries: dict[str, LedgerEntry]) -> list[str]:
    """A warning for each calibration that is no longer the one that estimates were made with."""
    paths = {
        entry.calibration[0]
        for entry in entries.values()
        if entry.calibration and has_other_calibration(entry)
    }
    return [
        f"these results may be stale: their calibration, {path}, has changed or is gone. "
        "Run 'nfpipe run' or 'nfpipe localize' again."
        for path in sorted(paths)
    ]


def mixed_settings(entries: dict[str, LedgerEntry]) -> list[str]:
    """A warning if the runs were not all made alike, as after an interrupted command."""
    kinds = {entry.made_with for entry in entries.values() if entry.settings}
    if len(kinds) < 2:
        return []
    return [
        f"these runs were made with different settings ({' | '.join(sorted(kinds)[:3])}). "
        "If a command was interrupted, run it again."
    ]
