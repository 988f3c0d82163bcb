"""CST's Farfield Source files, .ffs. They state the origin, the axes and the powers."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from nfpipe.errors import file_error
from nfpipe.readers.numbers import bad_number, plain_numbers
from nfpipe.readers.patterns.far_field import (
    Block,
    FarField,
    NumberRows,
    complex_field,
    frame_of,
    rows_between,
)
from nfpipe.readers.patterns.sphere import Samples
from nfpipe.readers.text import line_of, read_text

_EXPORT_ADVICE = "Export it again as a Farfield Source."
# The line "n_phi n_theta" that opens each frequency's rows.
_COUNTS = re.compile(r"(?m)^[ \t]*(\d{1,6})[ \t]+(\d{1,6})[ \t]*$")
# The number of frequencies, Position, the z axis and the x axis. Four more follow for each.
_FIXED_NUMBERS = 10


def read_cst_source(path: Path) -> FarField:
    text = re.sub(r"//.*", "", read_text(path))
    start = re.match(r"\s*(\d[\d.,]*)\s+([A-Za-z]+)", text)
    if not start:
        raise file_error(path, f"does not start with a version and a data type. {_EXPORT_ADVICE}")
    if start[2].lower() != "farfield" or not start[1].startswith("3"):
        problem = f"holds '{start[2]}' of version {start[1]}, not 'Farfield' of version 3."
        raise file_error(path, f"{problem} {_EXPORT_ADVICE}", line_of(text, start.end()))
    counts = list(_COUNTS.finditer(text, start.end()))
    if not counts:
        raise file_error(
            path, f"has no rows of field values. It may be cut short. {_EXPORT_ADVICE}"
        )
    header = _header_numbers(path, text, start.end(), counts[0].start())
    if len(header) != _FIXED_NUMBERS + 4 * len(counts) or header[0] != len(counts):
        problem = f"has rows for {len(counts)} frequencies, which its header does not describe."
        raise file_error(path, f"{problem} It may be cut short. {_EXPORT_ADVICE}")
    # For each frequency: radiated, accepted and incident power, and then the frequency.
    stated = header[_FIXED_NUMBERS:].reshape(-1, 4)
    if (stated[:, 3] <= 0).any():
        raise file_error(path, f"names a frequency that is not positive. {_EXPORT_ADVICE}")
    stated = np.where(stated > 0, stated, np.nan)

    ends = [*(each.start() for each in counts[1:]), len(text)]
    spans = [(found.end(), end) for found, end in zip(counts, ends, strict=True)]
    blocks = [
        Block(partial(_samples, rows, found), hertz, rows.line, accepted_w, incident_w)
        for rows, found, (_, accepted_w, incident_w, hertz) in zip(
            rows_between(path, text, spans), counts, stated.tolist(), strict=True
        )
    ]
    frame = frame_of(path, z_axis=header[4:7], x_axis=header[7:10])
    return FarField(path, blocks, origin=header[1:4], frame=frame)


def _samples(rows: NumberRows, counts: re.Match[str]) -> Samples:
    table = rows.table(6, (int(counts[1]), int(counts[2])))
    return Samples(table[:, 1], table[:, 0], complex_field(table[:, 2:]))


def _header_numbers(path: Path, text: str, start: int, end: int) -> np.ndarray:
    lines = plain_numbers(text[start:end]).split("\n")
    for number, line in enumerate(lines, line_of(text, start)):
        if problem := bad_number(line.split()):
            raise file_error(path, problem, number)
    return np.array(" ".join(lines).split(), float)
