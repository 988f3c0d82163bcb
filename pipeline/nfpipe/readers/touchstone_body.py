"""The numbers of a Touchstone file, cut into one record for each frequency."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nfpipe.errors import file_error
from nfpipe.limits import MAX_PORTS, MAX_VALUES
from nfpipe.readers.numbers import HEADER_ONLY, parse_rows
from nfpipe.readers.text import Chunk, line_of
from nfpipe.readers.touchstone_header import Header, option_words

_NOISE_COLUMNS = 5
_COMMENT = re.compile(r"!(.*)")
_DATA_END = re.compile(r"""^[ \t"]*\[(noise data|end)\]""", re.IGNORECASE | re.MULTILINE)
_OPTION_LINE = re.compile(r'^[ \t"]*#(?![A-Z/0]+[!?]|N/A).*', re.MULTILINE)


class _Lines(NamedTuple):
    """The lines that hold numbers. Blank ones are dropped, so that padding costs no memory."""

    numbers: np.ndarray  # (number,)
    widths: np.ndarray  # (line,) how many each holds
    line_numbers: np.ndarray  # (line,) in the file, from 1


@dataclass
class Body:
    #: `(frequency, 1 + 2 * entry)`, as written.
    records: np.ndarray
    ports: int
    #: Those among the data, where HFSS keeps its port impedances.
    comments: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_body(header: Header, first: Chunk, others: Iterator[Chunk], path: Path) -> Body:
    comments: list[str] = []
    notes: list[str] = []
    parts: list[_Lines] = []
    chunk: Chunk | None = first
    count = 0
    while chunk:
        text = chunk.text
        if "!" in text:
            comments += _COMMENT.findall(text)
            text = _COMMENT.sub("", text)
        end = _DATA_END.search(text) if "[" in text else None
        if end:
            notes += _after_the_end(text[end.start() :] + "".join(each.text for each in others))
            text = text[: end.start()]
        if "#" in text:
            text = _without_option_lines(header, Chunk(text, chunk.line), path)
        # Zero is minus infinity in dB.
        numbers, widths = parse_rows(
            text, path, chunk.line, "-inf" * (header.number_format == "db")
        )
        parts.append(_Lines(numbers, widths[widths > 0], chunk.line + np.flatnonzero(widths)))
        if (count := count + len(numbers)) > 2 * MAX_VALUES:
            raise file_error(path, f"has over {MAX_VALUES:,} values, the limit. Export fewer.")
        chunk = next(others, None)
    rows = _Lines(*map(np.concatenate, zip(*parts, strict=True)))
    del parts
    if not count:
        raise file_error(path, HEADER_ONLY, first.line)
    ports = _port_count(header, rows.widths, path, first.line)
    if ports == 2 and not header.is_version_2:
        rows = _without_noise_data(rows)
    entries = ports**2 if header.matrix_format == "full" else ports * (ports + 1) // 2
    return Body(_records(rows, 1 + 2 * entries, ports, path), ports, comments, notes)


def _after_the_end(text: str) -> list[str]:
    rest = _COMMENT.sub("", text).lower().partition("[end]")[2]
    return ["what follows its [End] was not read"] if re.search(r"\w", rest) else []


def _without_option_lines(header: Header, chunk: Chunk, path: Path) -> str:
    """Files that were joined repeat their option line, and must agree on it."""
    for match in _OPTION_LINE.finditer(chunk.text):
        if (words := option_words(match[0])) and words != header.options:
            raise file_error(
                path,
                "a second option line changes the units or the format. Keep each export in a "
                "file of its own.",
                chunk.line + line_of(chunk.text, match.start()) - 1,
            )
    return _OPTION_LINE.sub("", chunk.text)


def _port_count(header: Header, widths: np.ndarray, path: Path, first_line: int) -> int:
    """By the keyword, else by the first record's length, else by the extension."""
    named = re.fullmatch(r"\.[syz](\d{1,9})p", path.suffix.lower())
    count = header.ports or (int(named[1]) if named else 0)
    if not header.ports:
        # A record opens with a frequency and then pairs, so only its first line is odd in length.
        odd = np.flatnonzero(widths[1:] % 2) + 1
        numbers = int(widths[: odd[0] if len(odd) else None].sum())
        side = round((max(numbers - 1, 0) / 2) ** 0.5)
        # Lines that wrap inside a pair are odd too, but then the next "record" starts too soon.
        if numbers == 1 + 2 * side**2 and (not count or (len(odd) and side > 2)):
            count = side
    if not count:
        raise file_error(path, "its first record is no square matrix. Export it again.", first_line)
    if count > MAX_PORTS:
        raise file_error(path, f"has over {MAX_PORTS} ports, the limit. Export fewer ports.")
    return count


def _without_noise_data(rows: _Lines) -> _Lines:
    """A 2-port may end in rows of five numbers, whose first frequency is not past the last."""
    others = np.flatnonzero(rows.widths != _NOISE_COLUMNS)
    widths = rows.widths[: others[-1] + 1] if len(others) else rows.widths
    end, size = int(widths.sum()), 9
    is_noise = (
        size <= end < len(rows.numbers)
        and end % size == 0
        and rows.numbers[end] <= rows.numbers[:end:size].max()
    )
    return _Lines(rows.numbers[:end], widths, rows.line_numbers) if is_noise else rows


def _records(rows: _Lines, size: int, ports: int, path: Path) -> np.ndarray:
    """Every record must start a line, which shows where a number was lost or added."""
    line_ends = rows.widths.cumsum()
    starts = np.arange(0, len(rows.numbers), size)
    lines = rows.line_numbers[np.searchsorted(line_ends, starts, side="right")]
    ending = np.searchsorted(line_ends, starts + size).clip(max=len(line_ends) - 1)
    if (is_broken := line_ends[ending] != starts + size).any():
        raise file_error(
            path,
            f"this record does not hold the {size} numbers of {ports} ports. "
            "The file is truncated or damaged: export it again.",
            int(lines[is_broken.argmax()]),
        )
    records = rows.numbers.reshape(-1, size)
    if (is_bad := np.isinf(records[:, ::2]).any(axis=1)).any():
        problem = "this record holds '-inf' where a finite number belongs. Check the solver's run."
        raise file_error(path, problem, int(lines[is_bad.argmax()]))
    return records
