"""Reads a CSV file of estimates that another program made. Any fault refuses the whole file."""

import csv
import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from io import StringIO
from pathlib import Path

from nfpipe import units
from nfpipe.errors import NfpipeError, file_error, listing, suggestion
from nfpipe.localization.driver import check_method_name
from nfpipe.readers.navigator import run_key
from nfpipe.readers.text import decimal_point, read_text

POLAR, XYZ = ("angle_deg", "range_m"), ("x_m", "y_m", "z_m")
#: Further numbers that a file may give.
EXTRAS = ("angle_std_deg", "range_std_m", "position_std_m", "time_s")
_NUMBERS = (*POLAR, *XYZ, *EXTRAS, "frequency_hz")
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan)", re.IGNORECASE | re.ASCII)
_DELIMITERS = ",;\t"


@dataclass(frozen=True)
class EstimateRow:
    line: int
    run: str
    method: str
    #: By column. NaN says that the method failed. Blank cells are left out.
    numbers: dict[str, float]


def read_estimates(path: Path, runs: Collection[str]) -> tuple[list[EstimateRow], list[str]]:
    """The rows, each of one of these `runs`, and notes on what was left out."""
    if not path.is_file():
        raise file_error(path, "no such file. Give a CSV file of estimates.")
    (title_line, titles), *records = _records(path)
    titles = [title.lstrip("#% ").lower() for title in titles]
    _check_titles(titles, path, title_line)
    if not records:
        raise file_error(
            path, "has no rows under its titles. Add a row for each source.", title_line
        )
    # A spreadsheet may have changed a name's letter case, or dropped its leading zeros.
    names = {run_key(run): run for run in runs} | {run: run for run in runs}
    rows = []
    for line, cells in records:
        try:
            if any(cells[len(titles) :]) or len(cells) < len([each for each in titles if each]):
                raise NfpipeError(
                    f"has {len(cells)} cells under {len(titles)} titles. Give every row the same "
                    "columns, and write decimals with a point."
                )
            rows.append(_row(line, dict(zip(titles, cells, strict=False)), names, path.stem))
        except NfpipeError as error:
            raise file_error(path, str(error), line) from None
    unknown = [
        title for title in titles if title and title not in (*_NUMBERS, "run", "method", "source")
    ]
    return rows, [f"{path}: these columns were not used: {listing(unknown)}"] * bool(unknown)


def _records(path: Path) -> list[tuple[int, list[str]]]:
    """The line and the cells of each row that is not empty."""
    text = read_text(path)
    first_line = text.lstrip().partition("\n")[0]
    reader = csv.reader(
        StringIO(text), delimiter=max(_DELIMITERS, key=first_line.count), skipinitialspace=True
    )
    try:
        records = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise file_error(
            path, f"is not valid CSV ({error}). Save it again.", reader.line_num
        ) from None
    return [(line, cells) for line, cells in records if any(cells)] or [(1, [])]


def _check_titles(titles: list[str], path: Path, line: int) -> None:
    if repeated := [title for title in titles if title and titles.count(title) > 1]:
        raise file_error(path, f"has two columns '{repeated[0]}'. Keep one.", line)
    if "run" not in titles or not (set(POLAR) <= set(titles) or set(XYZ) <= set(titles)):
        raise file_error(
            path,
            f"has the columns {listing(filter(None, titles))}. It needs run, and either angle_deg "
            "and range_m, or x_m, y_m and z_m.",
            line,
        )


def _row(line: int, cells: dict[str, str], names: dict[str, str], stem: str) -> EstimateRow:
    run = names.get(cells["run"]) or names.get(run_key(cells["run"]))
    if run is None:
        raise NfpipeError(
            f"there is no run '{cells['run']}'. {suggestion(cells['run'], names.values())}"
        )
    check_method_name(method := cells.get("method") or stem)
    numbers = {key: _number(key, cells[key]) for key in _NUMBERS if cells.get(key)}
    if not (set(POLAR) <= numbers.keys() or set(XYZ) <= numbers.keys()):
        raise NfpipeError(
            "has an empty cell. Give angle_deg and range_m, or x_m, y_m and z_m. Write NaN where "
            "the method failed."
        )
    if abs(numbers.get("angle_deg", 90) - 90) > 90:
        raise NfpipeError(
            f"angle_deg is {cells['angle_deg']}. It runs from the array's axis, 0 to 180, so "
            "broadside is 90."
        )
    if numbers.get("range_m", 1) <= 0:
        raise NfpipeError(f"range_m is {cells['range_m']}. It must be more than zero.")
    for key in EXTRAS:
        if numbers.get(key, 0) < 0:
            raise NfpipeError(f"{key} is {cells[key]}. It must not be negative.")
    return EstimateRow(line, run, method, numbers)


def _number(key: str, cell: str) -> float:
    text = decimal_point(cell.replace("\N{MINUS SIGN}", "-"))
    if not _NUMBER.fullmatch(text) or math.isinf(number := float(text)):
        raise NfpipeError(f"{key} is '{cell}', which is no finite number. Write it as in 12.5.")
    return number


def frequency_index(row: EstimateRow, frequency_hz: list[float], path: Path) -> int:
    """Which of its run's frequencies a row is at."""
    listed = listing(map(units.hertz_text, frequency_hz), 5)
    if (hertz := row.numbers.get("frequency_hz")) is None:
        if len(frequency_hz) == 1:
            return 0
        problem = f"run {row.run} has several frequencies ({listed}). Add a column frequency_hz."
        raise file_error(path, problem, row.line)
    misses = [abs(hertz / each - 1) for each in frequency_hz]
    # MATLAB prints five digits unless it is told otherwise.
    if not min(misses) < 1e-4:
        problem = f"run {row.run} has no scene at {hertz:g} Hz. It has {listed}."
        raise file_error(path, problem, row.line)
    return misses.index(min(misses))
