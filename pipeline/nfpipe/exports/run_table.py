"""Giving each run its row of runs.csv."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from nfpipe.errors import NfpipeError, listing
from nfpipe.exports.run_files import RunFiles
from nfpipe.readers.navigator import RunTable, read_run_table, run_key

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949")


def with_rows(
    runs: list[RunFiles], path: Path, has_all_runs: bool
) -> tuple[list[RunFiles], list[str]]:
    """The runs with their rows, and warnings. Mismatches are reported only if `has_all_runs`."""
    try:
        table = read_run_table(path)
    except NfpipeError as error:
        # Only a run that needs one of its values has to fail.
        return [replace(run, row_problem=str(error)) for run in runs], [f"not used: {error}"]
    keys = _row_keys(runs, table, path.parent)
    blank = dict.fromkeys(table.columns, "")
    listed_runs, omitted, used = [], [], set(keys)
    for run, key in zip(runs, keys, strict=True):
        if key is None:
            omitted.append(run.name)
        row = table.rows[key].values if key else blank
        # A table nearer to the run has been applied already, and it wins.
        row = row | {name: text for name, text in run.row.items() if text or name not in row}
        problem = _what_is_missing(row, path, table.rows[key].line if key else None)
        place = run.row_place or (f"{path}, line {table.rows[key].line}" if key else "")
        listed_runs.append(replace(run, row=row, row_place=place, row_problem=problem))
    notes = []
    if omitted and has_all_runs:
        notes.append(f"{path} has no row for {len(omitted)} run(s): {listing(omitted, 5)}")
    if has_all_runs and (
        unmatched := [row.run for key, row in table.rows.items() if key not in used]
    ):
        notes.append(
            f"{len(unmatched)} row(s) of {path} match no single run: {listing(unmatched, 5)}. "
            f"Runs are named like {listing((run.name for run in runs), 2)}"
        )
    return listed_runs, notes


def _row_keys(runs: list[RunFiles], table: RunTable, folder: Path) -> list[str | None]:
    """Each run's row: the one with its exact name, or else with an alias that no other run has."""
    exact = Counter(run_key(run.name) for run in runs)
    names = [_names_of(run, folder) for run in runs]
    loose = Counter(name for own in names for name in own)
    return [
        own[0]
        if own[0] in table.rows and exact[own[0]] == 1
        else next((name for name in own if name in table.rows and loose[name] == 1), None)
        for own in names
    ]


def _what_is_missing(row: dict[str, str], path: Path, line: int | None) -> str:
    if all(row.values()):
        return ""
    if line is None:
        return f"{path.name} has no row for this run"
    return f"{path.name}, line {line}, has no {listing(name for name in row if not row[name])}"


def _names_of(run: RunFiles, table_folder: Path) -> list[str]:
    """The names that a row may use for a run, from the most specific to the least."""
    names = [run.name]
    if run.place != table_folder and run.place.is_relative_to(table_folder):
        place = run.place.relative_to(table_folder)
        stem = place.with_suffix("") if any(f.path == run.place for f in run.files) else place
        names += [place.as_posix(), stem.as_posix(), "-".join(stem.parts), place.name, stem.name]
        names += [place.parent.as_posix(), "-".join(place.parent.parts), place.parent.name]
    names += [run.run_id] if run.run_id else []
    names += [misread for name in names if not name.isascii() for misread in _wrong_decodings(name)]
    return list(dict.fromkeys(run_key(name) for name in names if name != "."))


def _wrong_decodings(name: str) -> list[str]:
    """How a name may look if Excel saved it in one code page and it was read in another."""
    return [
        saved.decode(read_as, errors="replace")
        for code_page in _CODE_PAGES
        if b"?" not in (saved := name.encode(code_page, errors="replace"))
        for read_as in _CODE_PAGES
    ]
