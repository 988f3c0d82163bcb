"""Estimates that were imported from another program, as rows of the report."""

from nfpipe.errors import NfpipeError
from nfpipe.report.rows import Row, rows_of
from nfpipe.schemas.cube import Cube
from nfpipe.schemas.estimates import Estimates
from nfpipe.store import netcdf
from nfpipe.store.folder import OutputFolder
from nfpipe.vocabulary import STALE_IMPORT


def imported_rows(
    folder: OutputFolder, cube: Cube, run: str, computed: Estimates | None
) -> tuple[list[Row], list[str]]:
    """The report's rows for a run's imported estimates, and notes on them."""
    rows, notes = [], []
    taken = computed.estimator.tolist() if computed else []
    for path in folder.all_imported(run):
        try:
            estimates = netcdf.load(path, Estimates)
        except NfpipeError as error:
            notes.append(f"left out imported estimates, which must be added again. {error}")
            continue
        is_stale = estimates.observation_sha256 != cube.sha256()
        for row in rows_of(run, estimates, cube.truth):
            if row["method"] in taken:
                row["method"] = row["method_title"] = f"{row['method']} (imported)"
            row["flags"] += [STALE_IMPORT] * is_stale
            row["used_to_calibrate"] = bool(computed and computed.used_to_calibrate)
            rows.append(row)
        notes += estimates.notes
        if is_stale:
            notes.append(
                f"the imported estimates of '{estimates.estimator[0]}' are stale: the cube has "
                "changed since. Save the scenes again, and add the new estimates"
            )
    return rows, notes
