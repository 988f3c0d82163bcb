"""The one place where bytes become text, and rows of text become numbers."""

import codecs
import re
from collections import Counter
from pathlib import Path

import numpy as np

from nfpipe.errors import NfpipeError, file_error
from nfpipe.limits import MAX_POINTS, check_size

# Anything larger is a diverged solver or a damaged exponent, and would overflow later.
LARGEST_NUMBER = 1e100
_HEAD_BYTES = 1 << 17
# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {
    "\ufeff": "",
    "\u200b": "",
    "\xa0": " ",
    "\u202f": " ",
    "\N{MINUS SIGN}": "-",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Such as #DIV/0!, which is a lost value and no comment.
SPREADSHEET_ERROR = r"#(?:[A-Z/0]+[!?]|N/A|###+[;,\t])"
# Marks a line as something other than a row of numbers.
WORDS = re.compile(r"""[^0-9eE+\-.,;\s"'|]|---""")


def decode(data: bytes) -> str:
    """Text with plain line ends. Numbers are ASCII in every code page, so guessing one is safe."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if encoding is None and max(even, odd) > 0.4 * len(data[:400]) and min(even, odd) < 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode(encoding or "cp1252", errors="replace")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        for odd_one, plain in _LOOKALIKES.items():
            text = text.replace(odd_one, plain)
    return text.rstrip("\x1a")


def read_text(path: Path) -> str:
    check_size(path)
    text = decode(path.read_bytes())
    if not text or text.isspace():
        raise file_error(path, "is empty. Export it again.")
    if (at := text.find("\0")) >= 0:
        raise file_error(path, "holds binary data. Export it again as text.", line_of(text, at))
    return text


def read_head(path: Path) -> tuple[bytes, str | None]:
    """The start of a file, as bytes and as text. The text is None for a binary file."""
    with path.open("rb") as file:
        data = file.read(_HEAD_BYTES)
    text = decode(data)
    return data, None if len(_CONTROL.findall(text, 0, 512)) > 2 else text


def line_of(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def parse_parameters(line: str) -> dict[str, str]:
    """From CST's `Parameters = {a=1; b=2}`; empty for any other line."""
    match = re.search(r"parameters\s*=\s*\{(.*)\}", line, re.IGNORECASE)
    return assignments(match[1]) if match else {}


def assignments(text: str) -> dict[str, str]:
    """From `a=1; b=2`, or `a=1, b=2`."""
    parts = re.split(r";|,(?=\s*[A-Za-z_][\w ]*=)", text)
    pairs = (part.rpartition("=") for part in parts)
    return {name.strip(): decimal_point(value) for name, _, value in pairs if name.strip()}


def decimal_point(value: str) -> str:
    """A value that a solver wrote, with any decimal comma made a point."""
    return re.sub(r"^([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)$", r"\1.\2", value.strip())


def plain_numbers(rows: str) -> str:
    """Rows with white space between their numbers, and decimal points.

    A comma between digits is a decimal comma when something else parts the columns. Among numbers
    with points, one that could also mark thousands stays, so that its row is refused.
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


def parse_table(rows: str, path: Path, first_line: int) -> np.ndarray:
    """Finite numbers `(row, column)`. Blank rows are skipped."""
    if rows.count("\n") > MAX_POINTS:
        raise file_error(path, f"has over {MAX_POINTS:,} rows, the limit. Export fewer points.")
    if "#" in rows:
        rows = re.sub(rf"(?!{SPREADSHEET_ERROR})#.*", "", rows)
    lines = plain_numbers(rows).split("\n")
    if not any(line.strip() for line in lines):
        raise file_error(path, "no numbers follow the title. Export it again.", first_line - 1)
    try:
        table = np.loadtxt(lines, comments=None, ndmin=2)
    except ValueError:
        table = None
    if table is None or not (np.abs(table) < LARGEST_NUMBER).all():
        raise _first_bad_row(lines, path, first_line)
    return table


def bad_number(cells: list[str]) -> str | None:
    """What is wrong with the first cell that is no finite number."""
    for cell in cells:
        try:
            if not abs(float(cell)) < LARGEST_NUMBER:
                return f"holds '{cell}' where a finite number belongs. Check the solver's run."
        except ValueError:
            if "," in cell:
                return (
                    f"'{cell[:40]}' has a comma among numbers with points, so it could mark "
                    "decimals or thousands. Export with one decimal mark and no grouping."
                )
            return f"'{cell[:40]}' is not a number. Mend the line, or export the file again."
    return None


def _first_bad_row(lines: list[str], path: Path, first_line: int) -> NfpipeError:
    rows = [line.split() for line in lines]
    widths = Counter(len(cells) for cells in rows if cells).most_common(1)
    for number, cells in enumerate(rows, first_line):
        if problem := bad_number(cells):
            return file_error(path, problem, number)
        if cells and len(cells) != widths[0][0]:
            problem = f"has {len(cells)} numbers where other rows have {widths[0][0]}. "
            return file_error(
                path, problem + "The file is cut short or damaged: export it again.", number
            )
    return file_error(path, "holds rows that are not numbers. Export it again.", first_line)
