"""Giving each run its row of runs.csv."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from nfpipe.errors import NfpipeError, listing
from nfpipe.exports.run_files import RunFiles
from nfpipe.readers.navigator import read_run_table, run_key


def with_rows(runs: list[RunFiles], path: Path, is_whole: bool) -> tuple[list[RunFiles], list[str]]:
    """The runs with their rows, and warnings. `is_whole` says that no run is left unseen."""
    try:
        table = read_run_table(path)
    except NfpipeError as error:
        # Only a run that needs one of its values has to fail.
        return [replace(run, row_problem=str(error)) for run in runs], [f"not used: {error}"]
    names = [_names_of(run, path.parent) for run in runs]
    owners = Counter(name for own in names for name in own)
    blank = dict.fromkeys(table.columns, "")
    listed_runs, omitted, used = [], [], set()
    for run, own in zip(runs, names, strict=True):
        key = next((name for name in own if name in table.rows and owners[name] == 1), None)
        used.add(key)
        if key is None:
            omitted.append(run.name)
        row = table.rows[key].values if key else blank
        # A table nearer to the run has been applied already, and it wins.
        row = row | {name: text for name, text in run.row.items() if text or name not in row}
        problem = _what_is_missing(row, path, table.rows[key].line if key else None)
        listed_runs.append(replace(run, row=row, row_problem=problem))
    notes = []
    if omitted and is_whole:
        notes.append(f"{path} has no row for {len(omitted)} run(s): {listing(omitted, 5)}")
    if is_whole and (spare := [row.run for key, row in table.rows.items() if key not in used]):
        notes.append(
            f"{len(spare)} row(s) of {path} match no single run: {listing(spare, 5)}. "
            f"Runs are named like {listing((run.name for run in runs), 2)}"
        )
    return listed_runs, notes


def _what_is_missing(row: dict[str, str], path: Path, line: int | None) -> str:
    if all(row.values()):
        return ""
    if line is None:
        return f"{path.name} has no row for this run"
    return f"{path.name}, line {line}, has no {listing(name for name in row if not row[name])}"


def _names_of(run: RunFiles, table_folder: Path) -> list[str]:
    """What a row may call a run, from the surest to the loosest."""
    names = [run.name]
    if run.place != table_folder and run.place.is_relative_to(table_folder):
        place = run.place.relative_to(table_folder)
        stem = place.with_suffix("") if any(f.path == run.place for f in run.files) else place
        names += [place.as_posix(), stem.as_posix(), "-".join(stem.parts), place.name, stem.name]
        names += [place.parent.as_posix(), "-".join(place.parent.parts), place.parent.name]
    names.append(run.run_id or "")
    return list(dict.fromkeys(run_key(name) for name in names if name not in ("", ".")))
