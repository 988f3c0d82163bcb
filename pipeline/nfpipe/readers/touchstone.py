"""Touchstone 1 and 2. scikit-rf reads the numbers; this module reads what CST means by them.

Only `skrf.io.Touchstone` is used, because `skrf.Network(path)` tries to unpickle the file. It gets
a header rewritten in one strict form, since it reads the option line by position and the port
count from the file's extension.
"""

import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nfpipe.errors import NfpipeError, file_error
from nfpipe.limits import MAX_PORTS
from nfpipe.readers.labels import port_name
from nfpipe.readers.text import (
    LARGEST_NUMBER,
    bad_number,
    parse_parameters,
    plain_numbers,
    read_text,
)
from nfpipe.readers.touchstone_header import Header, read_header

# CST writes -200 dB for zero.
FILLER_MAGNITUDE = 1.001e-10
_NOISE_COLUMNS = 5


@dataclass(frozen=True)
class Network:
    path: Path
    frequency_hz: np.ndarray  # (frequency,) ascending
    s: np.ndarray  # (frequency, port, driven port), NaN where a port was not driven
    #: CST's own names, which need not be the Touchstone indices.
    ports: tuple[str, ...]
    impedance_ohm: np.ndarray | None = None  # (frequency, port), None when unknown
    wave_definition: str = "power"
    #: Ports by the labels that the user gave them.
    aliases: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, str] = field(default_factory=dict)

    @property
    def driven(self) -> list[str]:
        known = ~np.isnan(self.s[0]).all(axis=0)
        return [port for port, is_known in zip(self.ports, known, strict=True) if is_known]


def read_touchstone(path: Path) -> Network:
    text = read_text(path)
    header = read_header(text, path)
    body = _body(text[header.data_offset :])
    del text
    count = _port_count(header, body, path)
    parsed = _parse(header, body, count, path)

    frequency_hz, s = parsed.f * header.hertz_per_unit, parsed.s
    impedance = np.broadcast_to(np.asarray(parsed.z0, complex), s.shape[:2])
    if header.frequencies not in (None, len(s)):
        raise file_error(
            path,
            f"announces {header.frequencies} frequencies but holds {len(s)}. "
            "It is cut short or damaged: export it again.",
        )
    if (np.diff(frequency_hz) <= 0).any():
        keep = ascending(frequency_hz, s, path)
        frequency_hz, s, impedance = frequency_hz[keep], s[keep], impedance[keep]
    s[:, :, (np.abs(s) <= FILLER_MAGNITUDE).all(axis=(0, 1))] = np.nan
    ports, aliases = _port_names(header, count, path)
    is_known = np.isfinite(impedance).all() and (impedance.real > 0).all()
    return Network(
        path,
        frequency_hz,
        s,
        ports,
        impedance if is_known else None,
        parsed.s_def or "power",
        aliases,
        _parameters(header.comments),
    )


def ascending(
    axis: np.ndarray, values: np.ndarray, path: Path, line: int | None = None
) -> np.ndarray:
    """Indices that sort `axis` and drop exact repeats of `values (axis, ...)`."""
    _, first, inverse = np.unique(axis, return_index=True, return_inverse=True)
    differs = (values != values[first][inverse]).reshape(len(axis), -1).any(axis=1)
    if differs.any():
        raise file_error(
            path,
            f"gives conflicting values at {axis[differs][0]:.10g}, which occurs twice. "
            "Export each run on its own.",
            line,
        )
    return first


def _body(text: str) -> str:
    """The network data in plain form, line for line."""
    if "[" in text and (end := re.search(r"^\s*\[(noise data|end)\]", text, re.I | re.M)):
        text = text[: end.start()]
    if any(mark in text for mark in ",;\"'"):
        rows = plain_numbers(re.sub(r"!.*", "", text)).split("\n")
        comments = (line.partition("!")[1:] for line in text.split("\n"))
        text = "\n".join(row + "".join(rest) for row, rest in zip(rows, comments, strict=True))
    return text


def _rows(body: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(re.finditer(r"(?m)^.*$", body), first_line):
        cells = line[0].partition("!")[0].split()
        if cells and not cells[0].startswith("#"):
            yield number, cells


def _port_count(header: Header, body: str, path: Path) -> int:
    """By the keyword, else by the first record's length, else by the extension."""
    named = re.fullmatch(r"\.[sz](\d{1,9})p", path.suffix.lower())
    count = header.ports or (int(named[1]) if named else 0)
    if not header.ports:
        numbers, complete = 0, False
        # A record opens with a frequency and then pairs, so only its first line is odd in length.
        for _, cells in _rows(body, header.data_line):
            if complete := bool(numbers and len(cells) % 2):
                break
            numbers += len(cells)
            if numbers > 2 * MAX_PORTS**2 + 1:
                count = max(count, MAX_PORTS + 1)
                break
        side = round((max(numbers - 1, 0) / 2) ** 0.5)
        fits = numbers == 1 + 2 * side**2
        # Rows that wrap inside a pair are odd too, but then the next "record" starts too soon.
        if fits and (not count or (complete and side > 2)):
            count = side
    if not count:
        raise file_error(
            path, "its first record is no square matrix. Export it again.", header.data_line
        )
    if count > MAX_PORTS:
        raise file_error(path, f"has over {MAX_PORTS} ports, the limit. Export fewer ports.")
    return count


def _parse(header: Header, body: str, count: int, path: Path) -> Any:
    from skrf.io import Touchstone

    stream = io.StringIO(header.strict_form(count, path) + body)
    stream.name = f"data.s{count}p"
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            parsed = Touchstone(stream)
            np.broadcast_to(parsed.z0, parsed.s.shape[:2])
    except (ValueError, IndexError, TypeError, AttributeError):
        raise _first_fault(header, body, count, path) from None
    lost_rows = parsed.noise is not None and parsed.noise.shape[1] != _NOISE_COLUMNS
    finite = all((np.abs(values) < LARGEST_NUMBER).all() for values in (parsed.s, parsed.f))
    if lost_rows or not finite or len(parsed.f) == 0 or (parsed.f < 0).any():
        raise _first_fault(header, body, count, path)
    return parsed


def _first_fault(header: Header, body: str, count: int, path: Path) -> NfpipeError:
    """Find the line behind a failure, which scikit-rf does not report."""
    size = 1 + (2 * count**2 if header.matrix_format == "full" else count * (count + 1))
    filled, start, previous = 0, header.data_line, -np.inf
    for number, cells in _rows(body, header.data_line):
        if problem := bad_number([cell for cell in cells if cell.lower() != "-inf"]):
            return file_error(path, problem, number)
        if filled == 0:
            if float(cells[0]) < (previous if count == 2 else 0):
                return file_error(path, "the frequency falls here. Sort the rows.", number)
            start, previous = number, float(cells[0])
        elif filled + len(cells) > size or (len(cells) % 2 and filled % 2):
            break
        filled = (filled + len(cells)) % size
    if filled:
        return file_error(
            path,
            f"this record does not hold the {size} numbers of {count} ports. "
            "The file is truncated or damaged: export it again.",
            start,
        )
    return file_error(
        path, "its data or port impedances are not valid Touchstone. Export it again."
    )


def _port_names(header: Header, count: int, path: Path) -> tuple[tuple[str, ...], dict[str, str]]:
    names = [str(index) for index in range(1, count + 1)]
    aliases: dict[str, str] = {}
    for comment in header.comments:
        match = re.match(
            r'\s*Touchstone port\s*(\d{1,9})\s*=\s*CST [a-z ]*?port\s*(.+?)\s*(?:\("(.*)"\))?'
            r"(?:\s*mode\s*(\d+).*)?\s*$",
            comment,
            re.IGNORECASE,
        )
        if match and 1 <= int(match[1]) <= count:
            name = names[int(match[1]) - 1] = port_name(f"{match[2]}({match[4] or 1})")
            if match[3]:
                aliases.setdefault(port_name(match[3]), name)
    if len(set(names)) < count:
        raise file_error(path, "its port assignment names a port twice. Export it again.")
    return tuple(names), aliases


def _parameters(comments: list[str]) -> dict[str, str]:
    """From CST's Parameters line, or from the list of variables that HFSS writes."""
    found: dict[str, str] = {}
    in_variables = False
    for comment in comments:
        variable = re.fullmatch(r"\s+(\$?\w+) = (\S+)\s*", comment) if in_variables else None
        found |= {variable[1]: variable[2]} if variable else parse_parameters(comment)
        in_variables = bool(variable) or comment.strip() == "Variables:"
    return found
