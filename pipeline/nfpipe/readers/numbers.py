"""The one place where rows of text become numbers."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from fastnumbers import RAISE, try_array, try_float

from nfpipe.errors import NfpipeError, file_error
from nfpipe.limits import MAX_POINTS
from nfpipe.readers.text import SPREADSHEET_ERROR

#: Anything larger is a diverged solver or a damaged exponent. A judgement, which leaves room to
#: square and sum values in double precision.
LARGEST_NUMBER = 1e100
HEADER_ONLY = "no numbers follow the title: it holds only a header. Export it again."
_SAMPLE_ROWS = 100


class ParsedRows(NamedTuple):
    """Numbers with the lines that they stood on."""

    numbers: np.ndarray  # (number,)
    widths: np.ndarray  # (line,) how many each line held, blank lines included


def plain_numbers(rows: str) -> str:
    """Rewrite rows with white space between their numbers, and with decimal points.

    A comma between digits is a decimal comma if something else separates the columns. If other
    numbers have points, a comma that could mark thousands is kept, so that its row is refused.
    """
    if '"' in rows or "'" in rows:
        rows = re.sub(r""",(?=\s*["'])|(?<=["']),""", ";", rows).replace('"', " ").replace("'", " ")
    if "," in rows:
        rows = re.sub(r",+(?![-+.\d])|(?<![\d.]),+", " ", rows)
        if not re.search(r"[\d.][ \t;|]+[-+.,]?\d", rows):
            rows = rows.replace(",", " ")
        elif "." not in rows:
            rows = rows.replace(",", ".")
        else:
            rows = re.sub(r"(?<![\d.,])(\d+),(?!\d{3}\b)(\d+)(?![\d.,])", r"\1.\2", rows)
    return rows.replace(";", " ").replace("|", " ")


def parse_rows(text: str, path: Path, first_line: int, allowed: str = "") -> ParsedRows:
    """Rows of any length. All numbers are finite, but for an `allowed` word such as "-inf"."""
    text = plain_numbers(text)
    data = (text if text.isascii() else re.sub(r"[^\S\n]", " ", text)).encode()
    numbers = try_array(data.split(), on_fail=np.inf)
    if not (np.abs(numbers) < LARGEST_NUMBER).all():
        for number, line in enumerate(data.split(b"\n"), first_line):
            cells = [cell.decode() for cell in line.split()]
            if problem := bad_number([cell for cell in cells if cell.lower() != allowed]):
                raise file_error(path, problem, number)
    return ParsedRows(numbers, _cells_per_line(data))


def _cells_per_line(data: bytes) -> np.ndarray:
    """Counted on the bytes, because splitting each line would double the time to read a file."""
    codes = np.frombuffer(data.removesuffix(b"\n") + b"\n", np.uint8)
    is_space = codes <= ord(" ")
    cell_ends = np.flatnonzero(is_space[1:] > is_space[:-1])
    line_ends = np.flatnonzero(codes == ord("\n"))
    return np.diff(np.searchsorted(cell_ends, line_ends), prepend=0).astype(np.int32)


def parse_table(
    text: str, path: Path, first_line: int, width: int | None = None, allowed: str = ""
) -> np.ndarray:
    """Numbers `(row, column)`. Blank rows are skipped. `width` is that of earlier rows, if any."""
    check_row_count(text.count("\n"), path)
    if "#" in text:
        text = re.sub(rf"(?!{SPREADSHEET_ERROR})#.*", "", text)
    try:
        return _rectangle(text, path, first_line, width, allowed)
    except NfpipeError as error:
        # An empty cell upsets the guess of the separator, so other faults are reported for it.
        raise _empty_cell_error(text, path, first_line) or error from None


def _empty_cell_error(text: str, path: Path, first_line: int) -> NfpipeError | None:
    """The first empty cell before a number, in a column that most rows fill."""
    separator = next((each for each in ";\t," if each in text), ",")
    found = re.search(rf"""(?m)(?:^|{separator})[ "]*(?={separator}.*\d)""", text)
    if not found:
        return None
    start = text.rfind("\n", 0, found.end()) + 1
    column = text.count(separator, start, found.end())
    rows = [row.split(separator) for row in text.split("\n", _SAMPLE_ROWS)[:_SAMPLE_ROWS] if row]
    filled = sum(len(cells) > column and bool(cells[column].strip(' "')) for cells in rows)
    if filled <= len(rows) / 2:
        return None
    problem = f"its cell in column {column + 1} is empty. Fill it in, or delete the row."
    return file_error(path, problem, first_line + text.count("\n", 0, start))


def _rectangle(
    text: str, path: Path, first_line: int, width: int | None, allowed: str
) -> np.ndarray:
    numbers, widths = parse_rows(text, path, first_line, allowed)
    if not (len(numbers) or width):
        raise file_error(path, HEADER_ONLY, first_line - 1)
    width = width or int(np.bincount(widths)[1:].argmax()) + 1
    if len(odd := np.flatnonzero((widths != width) & (widths > 0))):
        raise file_error(
            path,
            f"has {widths[odd[0]]} numbers where other rows have {width}. "
            "The file is cut short or damaged: export it again.",
            first_line + int(odd[0]),
        )
    return numbers.reshape(-1, width)


def check_row_count(count: int, path: Path) -> None:
    if count > MAX_POINTS:
        raise file_error(path, f"has over {MAX_POINTS:,} rows, the limit. Export fewer points.")


def bad_number(cells: list[str]) -> str | None:
    """What is wrong with the first cell that is no finite number."""
    for cell in cells:
        try:
            if not abs(try_float(cell.encode(), on_fail=RAISE)) < LARGEST_NUMBER:
                return f"holds '{cell}' where a finite number belongs. Check the solver's run."
        except ValueError:
            if "," in cell:
                return (
                    f"'{cell[:40]}' has a comma among numbers with points, so it could mark "
                    "decimals or thousands. Export with one decimal mark and no grouping."
                )
            return f"'{cell[:40]}' is not a number. Mend the line, or export the file again."
    return None
