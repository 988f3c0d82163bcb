"""Reasons to doubt that an output folder's results are current, for commands that do not ingest."""

from contextlib import suppress
from pathlib import Path

from nfpipe.errors import NfpipeError, listing
from nfpipe.exports.discovery import discover
from nfpipe.ingestion.build import recipe
from nfpipe.schemas.settings import IngestSettings
from nfpipe.store.folder import LedgerEntry, OutputFolder, State
from nfpipe.store.stamps import file_sha256, stamp_of


def behind_the_export(folder: OutputFolder, state: State) -> list[str]:
    """A warning if the last ingest, repeated now, would change anything."""
    if not (request := state.request):
        return []
    try:
        manifest = Path(request.manifest) if request.manifest else None
        plans = {
            plan.name: plan for plan in discover(Path(request.path), manifest, folder.path).plans
        }
    except NfpipeError as error:
        return [f"these results may be stale, for their export cannot be read now. {error}"]
    settings = IngestSettings.model_validate_json(request.settings)
    changed = sorted(plans.keys() ^ state.runs.keys())
    for name, record in state.runs.items():
        if name in plans and (
            record.recipe not in (None, recipe(plans[name], settings)) or not _same_inputs(record)
        ):
            changed.append(name)
    if not changed:
        return []
    return [
        f"these results may be stale: {len(changed)} run(s) in {request.path} are new, gone or "
        f"changed ({listing(changed, 3)}). Run 'nfpipe run' or 'nfpipe ingest' again."
    ]


def _same_inputs(record: LedgerEntry) -> bool:
    with suppress(OSError, NfpipeError):
        return all(
            stamp_of(Path(path)) == stamp or file_sha256(Path(path)) == sha256
            for path, (stamp, sha256) in record.inputs.items()
        )
    return False


def mixed_settings(records: dict[str, LedgerEntry]) -> list[str]:
    """A warning if the runs were not all made alike, as after an interrupted command."""
    kinds = {record.made_with for record in records.values() if record.settings}
    if len(kinds) < 2:
        return []
    return [
        f"these runs were made with different settings ({' | '.join(sorted(kinds)[:3])}). "
        "If a command was interrupted, run it again."
    ]
