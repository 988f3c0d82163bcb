"""Lists of runs: CST's result_navigator.csv, and runs.csv as a spreadsheet saves it."""

import csv
import re
import unicodedata
from dataclasses import dataclass
from io import StringIO
from itertools import islice
from pathlib import Path

from nfpipe.errors import file_error
from nfpipe.limits import MAX_RUNS
from nfpipe.readers.labels import port_name
from nfpipe.readers.text import SPREADSHEET_ERROR, decimal_point, line_of, read_text

RUN_TITLE = re.compile(
    r"""^(?:.{0,2000}?([,;\t]))??["' ]*(?:3D )?Run ID["' ]*([,;\t]|$)""",
    re.IGNORECASE | re.MULTILINE,
)
# The titles that the column of run names may have, in order of preference.
_RUN_COLUMNS = ("run", "file", "filename", "file name", "file_name", "folder", "name")
_TITLE_SEARCH_LENGTH = 1 << 17
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# East Asian keyboards type digits and signs in these forms.
_FULL_WIDTH = {code + 0xFEE0: code for code in b"0123456789+-."}
# How spreadsheets write a value that they lack, or that a formula failed to give.
_NO_VALUE = re.compile(rf"nan|n/?a|null|none|-+|{SPREADSHEET_ERROR}|err:\d+", re.IGNORECASE)


@dataclass(frozen=True)
class RunRow:
    #: As the table spells it.
    run: str
    line: int
    #: By column. A blank cell is empty text.
    values: dict[str, str]


@dataclass(frozen=True)
class RunTable:
    columns: list[str]
    #: By `run_key`.
    rows: dict[str, RunRow]


def read_navigator(path: Path) -> dict[str, dict[str, str]]:
    """The parameters of each run, by run ID."""
    text = _text_of_runs(path)
    title = RUN_TITLE.search(text)
    if not title:
        raise file_error(path, "has no '3D Run ID' column. Export the result navigator again.")
    lines = text[title.start() :].split("\n")
    try:
        rows = list(csv.reader(lines, delimiter=title[1] or title[2] or ",", skipinitialspace=True))
    except csv.Error as error:
        raise file_error(path, f"is not valid CSV ({error}). Export it again.") from None
    names = [name.strip() for name in rows[0]]
    column = next((k for k, name in enumerate(names) if "run id" in name.lower()), 0)
    runs: dict[str, dict[str, str]] = {}
    for number, row in enumerate(rows[1:], line_of(text, title.start()) + 1):
        cells = [decimal_point(cell) for cell in row]
        run = port_name(cells[column].removesuffix(".0")) if column < len(cells) else ""
        # Run 0 is CST's row for the model on screen, and is empty.
        if not run.isdecimal() or not run.strip("0"):
            continue
        if any(cells[len(names) :]) or any(names[len(cells) :]):
            problem = f"has {len(cells)} cells under {len(names)} titles. Export it again."
            raise file_error(path, problem, number)
        values = {name: cell for name, cell in zip(names, cells, strict=False) if name and cell}
        values.pop(names[column], None)
        if runs.setdefault(run, values) != values:
            raise file_error(path, f"lists run {run} twice, with other values. Keep one.", number)
    return runs


def run_key(name: str) -> str:
    """One spelling of a run's name. A spreadsheet makes 7 or 7.0 of 007."""
    key = unicodedata.normalize("NFKC", name).strip().casefold().replace("\\", "/")
    number = re.fullmatch(r"0*([0-9]+)(?:[.,]0+)?", key)
    return number[1] if number else key.removeprefix("./").rstrip("/")


def read_run_table(path: Path) -> RunTable:
    """A `run` column of run names, and a column for each parameter."""
    text = _text_of_runs(path)
    run_column, title = _title_row(text, path)
    delimiter, first_line = title[2] or title[1] or ",", line_of(text, title.start())
    (_, names), *records = _records(text[title.start() :], delimiter, path, first_line)
    names = [name.lstrip("# ") for name in names]
    titled = [name.lower() for name in names if name]
    if repeated := [name for name in titled if titled.count(name) > 1]:
        raise file_error(path, f"has two columns '{repeated[0]}'. Rename one.", first_line)
    run_title = next((name for name in names if name.lower() == run_column), "")
    columns = [name for name in names if name and name != run_title]
    rows: dict[str, RunRow] = {}
    for line, cells in records:
        cell_of = dict(zip(names, cells, strict=False))
        run = cell_of.get(run_title, "")
        if run == run_title or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if any(cells[len(names) :]):
            problem = f"has {len(cells)} cells under {len(names)} titles. "
            raise file_error(path, problem + "Write decimals with a point, or quote them.", line)
        if not run:
            continue
        values = {name: _value(cell_of.get(name, ""), delimiter) for name in columns}
        if rows.setdefault(run_key(run), RunRow(run, line, values)).values != values:
            raise file_error(path, f"lists run {run} twice, with other values. Keep one.", line)
    return RunTable(columns, rows)


def _text_of_runs(path: Path) -> str:
    """A spreadsheet may save a million empty rows, so only the filled ones count."""
    text = read_text(path)
    filled_rows = re.finditer(r"\w.*", text)
    if text.count("\n") > MAX_RUNS and next(islice(filled_rows, MAX_RUNS + 1, None), None):
        problem = f"has over {MAX_RUNS:,} rows, the limit. It should have one row for each run."
        raise file_error(path, f"{problem} Split the campaign, or give this file another name.")
    return text


def _title_row(text: str, path: Path) -> tuple[str, re.Match[str]]:
    """The title of the column of run names, and its match, with the delimiter on either side."""
    for name in _RUN_COLUMNS:
        cell = rf"""(?im)^(?:.{{0,4000}}?([,;\t|]))??[#"' ]*{name}["' ]*([,;\t|]|$)"""
        if title := re.search(cell, text[:_TITLE_SEARCH_LENGTH]):
            return name, title
    raise file_error(path, "has no column titled 'run'. Add one, with the name of each run.")


def _records(text: str, delimiter: str, path: Path, first_line: int) -> list[tuple[int, list[str]]]:
    """The line and the cells of each row that is not empty."""
    reader = csv.reader(StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        records = [(first_line + reader.line_num - 1, list(map(_unquoted, row))) for row in reader]
    except csv.Error as error:
        raise file_error(path, f"is not valid CSV ({error}). Save it again.") from None
    return [(line, cells) for line, cells in records if any(cells)]


def _unquoted(cell: str) -> str:
    """Without the marks by which a spreadsheet keeps a cell as text."""
    match = re.fullmatch(r"""="(.*)"|'(.*?)'?""", cell.strip())
    return (match[1] or match[2] or "").strip() if match else cell.strip()


def _value(cell: str, delimiter: str) -> str:
    if _NO_VALUE.fullmatch(cell := cell.translate(_FULL_WIDTH)):
        return ""
    # With semicolons between cells, a comma marks decimals. Otherwise 1,250 is ambiguous, so it
    # is left as it is, and refused if the manifest uses it.
    return cell if delimiter != ";" and _GROUPED.fullmatch(cell) else decimal_point(cell)
