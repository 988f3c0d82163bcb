"""FEKO's far-field files, .ffe.

Each block has `#Key: value` lines, a row of quoted titles, and rows of numbers. The fields are in
volts, for the sources as they were set. The phase refers to `#Origin`, or else to the global one.
"""

import re
from functools import partial
from pathlib import Path

import numpy as np

from nfpipe.errors import file_error, listing
from nfpipe.readers.numbers import parse_rows
from nfpipe.readers.patterns.far_field import (
    Block,
    FarField,
    NumberRows,
    complex_field,
    frame_of,
    rows_between,
)
from nfpipe.readers.patterns.sphere import Samples
from nfpipe.readers.text import read_text

HEAD = re.compile(r"(?i)##\s*File Type:\W*Far field|#[^\w\n]*theta\W+phi\W+re\(etheta\)")
_TITLES = re.compile(r"(?i)\n[^\w\n]*#[^\w\n]*(\w+[^\w\n]+\w+[^\w\n]+re\(.*)")
_SETTING = re.compile(r"""(?m)^[ \t"']*#[ \t]*([a-zA-Z][^:\n]*):(.*)""")
# Comments, such as those at the top, may also stand between blocks.
_END_OF_ROWS = re.compile(r"""\n[ \t"']*(?:#[ \t#]*[a-zA-Z][^:\n]*:|\*\*)""")
_COLUMNS = ("theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")
_FRAME_KEYS = {"origin": (0, 0, 0), "u-vector": (1, 0, 0), "v-vector": (0, 1, 0)}
_IMPEDANCE_OHM = 376.730313
# No gain is this far from 0 dB, and larger values would overflow.
_MAX_DB = 1000


def read_feko(path: Path) -> FarField:
    text = read_text(path)
    titles = list(_TITLES.finditer(text))
    if not titles:
        problem = 'has no row of titles such as "Theta" "Phi" "Re(Etheta)".'
        raise file_error(path, f"{problem} It may be cut short. Export it again.")
    ends = [_END_OF_ROWS.search(text, title.end()) for title in titles]
    spans = [
        (title.end(), end.start() if end else len(text))
        for title, end in zip(titles, ends, strict=True)
    ]
    blocks, frames, header_start = [], [], 0
    for title, rows in zip(titles, rows_between(path, text, spans), strict=True):
        found = _SETTING.findall(text, header_start, title.start())
        settings = {" ".join(key.lower().split()): value for key, value in found}
        names = re.findall(r"(?:realised |realized )?\w+\(\w+\)|\w+", title[1].lower())
        blocks.append(_block(rows, settings, names))
        frames.append([_numbers(rows, settings, *each) for each in _FRAME_KEYS.items()])
        header_start = rows.end
    if not np.allclose(frames, frames[0]):
        problem = "holds far fields with different origins or axes."
        raise file_error(path, f"{problem} Export one request to a file.")
    origin_m, x_axis, y_axis = frames[0]
    return FarField(path, blocks, origin_m, frame_of(path, np.cross(x_axis, y_axis), x_axis))


def _block(rows: NumberRows, settings: dict[str, str], names: list[str]) -> Block:
    if not set(_COLUMNS) <= set(names):
        problem = (
            f"has the columns {listing(names, 6)}, and not E_theta and E_phi by theta and phi."
        )
        raise file_error(rows.path, f"{problem} Request a spherical far field.", rows.line)
    if "rcs" in settings.get("result type", "").lower():
        problem = "holds the field that a plane wave scatters, and not that of a port."
        raise file_error(rows.path, f"{problem} Excite one port, and export it again.", rows.line)
    (hertz,) = _numbers(rows, settings, "frequency")
    (theta_count,) = _numbers(rows, settings, "no. of theta samples")
    (phi_count,) = _numbers(rows, settings, "no. of phi samples")
    counts = int(theta_count), int(phi_count)
    return Block(partial(_samples, rows, names, counts), float(hertz), rows.line)


def _numbers(
    rows: NumberRows, settings: dict[str, str], key: str, default: tuple[int, ...] = ()
) -> np.ndarray:
    """A vector if there is a default, and otherwise one positive number."""
    if default and key not in settings:
        return np.array(default, float)
    value = settings.get(key, "")
    value = re.sub(r"[()]", " ", value) if default else re.sub(r"(?<=\d),(?=\d)", ".", value)
    numbers = parse_rows(value, rows.path, rows.line).numbers
    if len(numbers) != (len(default) or 1) or not (default or numbers[0] > 0):
        problem = f"has no valid '#{key.title()}:' line above these titles. Export it again."
        raise file_error(rows.path, problem, rows.line)
    return numbers


def _samples(rows: NumberRows, names: list[str], counts: tuple[int, int]) -> Samples:
    table = rows.table(len(names), counts)
    columns = table[:, [names.index(name) for name in _COLUMNS]]
    field, power_w = complex_field(columns[:, 2:]), None
    if names[-1].endswith("(total)"):
        # At the peak, gain = 4 pi |F|^2 / (2 eta P).
        peak = table[:, -1].argmax()
        gain = 10 ** (np.clip(table[peak, -1], -_MAX_DB, _MAX_DB) / 10)
        power_w = float(2 * np.pi * np.vdot(field[peak], field[peak]).real / _IMPEDANCE_OHM / gain)
    return Samples(columns[:, 0], columns[:, 1], field, power_w)
