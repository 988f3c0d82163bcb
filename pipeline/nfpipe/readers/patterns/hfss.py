"""HFSS's far-field files, .ffd.

Two lines give the first value, the last value and the count of theta and of phi. Each frequency's
rows hold no angles, and phi runs fastest. The phase refers to the port's own element.
"""

import re
from functools import partial
from pathlib import Path

import numpy as np

from nfpipe.errors import file_error
from nfpipe.readers.numbers import parse_rows
from nfpipe.readers.patterns.far_field import (
    Block,
    FarField,
    NumberRows,
    complex_field,
    rows_between,
)
from nfpipe.readers.patterns.sphere import Samples
from nfpipe.readers.text import line_of, read_text

HEAD = re.compile(r"\A\s*(?:[-+\d][-+\d.eE \t,;]*\n\s*){2}frequencies\W+\d", re.IGNORECASE)
_AXIS = re.compile(r"""(?m)^[ \t"']*[-+.\d].*""")
_KEYWORD = re.compile(r"""(?i)\n[ \t"']*frequenc(y|ies)[ \t"',;|]*(.*)""")

_Axis = tuple[float, float, int]


def read_hfss(path: Path) -> FarField:
    text = read_text(path)
    theta, end = _axis(path, text, 0, "theta")
    phi, end = _axis(path, text, end, "phi")
    keywords = list(_KEYWORD.finditer(text, end))
    announced = keywords.pop(0) if keywords and keywords[0][1].lower() == "ies" else None
    if announced and (count := _number(path, text, announced)) != len(keywords):
        problem = f"announces {count:g} frequencies, but has rows for {len(keywords)}."
        raise file_error(path, f"{problem} It may be cut short. Export it again.")
    starts = [each.end() for each in keywords] or [end]
    ends = [*(each.start() for each in keywords[1:]), len(text)]
    frequency_hz = [_number(path, text, each) for each in keywords] or [np.nan]
    all_rows = rows_between(path, text, list(zip(starts, ends, strict=True)))
    blocks = [
        Block(partial(_samples, rows, theta, phi), hertz, rows.line)
        for rows, hertz in zip(all_rows, frequency_hz, strict=True)
    ]
    return FarField(path, blocks, origin="element")


def _axis(path: Path, text: str, start: int, name: str) -> tuple[_Axis, int]:
    """The first line of numbers from `start` on, and where it ends."""
    found = _AXIS.search(text, start)
    line = line_of(text, found.start()) if found else None
    if found and line:
        numbers = parse_rows(found[0], path, line).numbers.tolist()
        if len(numbers) == 3 and numbers[2] >= 1 and numbers[2].is_integer():
            return (numbers[0], numbers[1], int(numbers[2])), found.end()
    problem = f"does not give the start, stop and count of {name}, as in '0 180 37'."
    raise file_error(path, f"{problem} Export it again.", line)


def _number(path: Path, text: str, keyword: re.Match[str]) -> float:
    # Only one number belongs here, so a comma in it is a decimal comma.
    value = re.sub(r"(?<=\d),(?=\d)", ".", keyword[2])
    line = line_of(text, keyword.end())
    numbers = parse_rows(value, path, line).numbers
    if len(numbers) != 1 or numbers[0] <= 0:
        problem = f"'{keyword[0].strip()[:60]}' does not end in one positive number."
        raise file_error(path, f"{problem} Export it again.", line)
    return float(numbers[0])


def _samples(rows: NumberRows, theta: _Axis, phi: _Axis) -> Samples:
    table = rows.table(4, (theta[2], phi[2]))
    return Samples.of_grid(np.linspace(*theta), np.linspace(*phi), complex_field(table))
