"""The lists that HFSS writes beside its .ffd files: each port's file, position and powers.

They come as a text table (before 2024 R1), as XML (since then), and as PyAEDT's JSON.
"""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error
from nfpipe.limits import MAX_SETTINGS_BYTES
from nfpipe.readers.labels import port_name
from nfpipe.readers.numbers import LARGEST_NUMBER, parse_rows
from nfpipe.readers.text import line_of, read_text

_TITLE = re.compile(r"(?im)^\W*source name\W+file name\W+x\W+y\W+z\b.*")
HEAD = re.compile(rf'{_TITLE.pattern}|<ElementPatterns\b|"element_pattern"\s*:')
# A comma that parts columns. Those within the brackets of a name such as A[1,1] do not.
_COMMA = re.compile(r",(?![^\[\]]*\])")


@dataclass(frozen=True)
class ListedPort:
    port: str
    #: In lower case, without folders or `.ffd`.
    file_stem: str
    #: What the phase of its file refers to.
    position_m: np.ndarray
    #: Incident and accepted power in watts, by frequency in hertz. NaN where it is not given.
    powers_w: dict[float, tuple[float, float]] = field(default_factory=dict)


def read_side_file(path: Path) -> list[ListedPort]:
    if path.stat().st_size > MAX_SETTINGS_BYTES:
        problem = f"is over {MAX_SETTINGS_BYTES / 1e6:g} MB, the limit for a list of patterns."
        raise file_error(path, f"{problem} Export fewer frequencies.")
    text = read_text(path)
    if title := _TITLE.search(text):
        listed = _from_table(path, text[title.end() :], line_of(text, title.end()))
    else:
        try:
            listed = _from_xml(text) if text.lstrip().startswith("<") else _from_json(text)
        except (ValueError, TypeError, AttributeError, SyntaxError, RecursionError) as error:
            raise file_error(path, f"is damaged ({error}). Export it again.") from None
    if not listed:
        raise file_error(path, "lists no port. Export it again.")
    # A port without its power would be scaled unlike the others.
    known_hz = [{hz for hz, (watts, _) in each.powers_w.items() if watts > 0} for each in listed]
    if any(own != known_hz[0] for own in known_hz):
        raise file_error(path, "gives the incident power of only some ports. Export it again.")
    for what, names in (
        ("port", [each.port for each in listed]),
        ("file", [each.file_stem for each in listed]),
    ):
        if len(set(names)) < len(names):
            repeated = max(names, key=names.count)
            raise file_error(path, f"lists the {what} {repeated} twice. Export it again.")
    return listed


def _listed(
    port: str, file_name: str, position_m: Any, powers_w: dict[float, tuple[float, float]]
) -> ListedPort:
    point_m = np.array(position_m, float)
    if point_m.shape != (3,) or not (np.abs(point_m) < LARGEST_NUMBER).all():
        raise ValueError(f"the location of {port} is not three numbers")
    if not (port.strip() and file_name.strip()):
        raise ValueError("an entry lacks its port or its file")
    stem = re.split(r"[\\/]", file_name.strip().lower())[-1].removesuffix(".ffd")
    return ListedPort(port_name(port), stem, point_m, powers_w)


def _from_table(path: Path, text: str, first_line: int) -> list[ListedPort]:
    listed = []
    for line, row in enumerate(text.split("\n"), first_line):
        if not re.search(r"\w", row) or row.lstrip().startswith("#"):
            continue
        cells = re.sub(r'[;|"]', " ", row).split()
        if len(_COMMA.findall(row)) >= 4:
            cells = [cell.strip(' \t"') for cell in _COMMA.split(row.rstrip(", \t"))]
        numbers = parse_rows(" ".join(cells[-3:]), path, line).numbers if len(cells) > 4 else ()
        if len(numbers) != 3:
            problem = "does not hold a port, a file and three coordinates. Export it again."
            raise file_error(path, problem, line)
        listed.append(_listed(" ".join(cells[:-4]) or "?", cells[-4] or "?", numbers, {}))
    return listed


def _watts(value: Any) -> float:
    watts = np.nan if value is None else float(value)
    return watts if 0 < watts < LARGEST_NUMBER else np.nan


def _from_xml(text: str) -> list[ListedPort]:
    if "<!DOCTYPE" in text:
        raise ValueError("it has a DOCTYPE, which HFSS does not write")
    return [
        _listed(
            source.get("name", ""),
            source.findtext("Filename", ""),
            source.findtext("ReferenceLocation", "").split(","),
            {
                units.frequency_hz(power.get("Freq")): (
                    _watts(power.findtext("IncidentPower")),
                    _watts(power.findtext("AcceptedPower")),
                )
                for power in source.iter("Power")
            },
        )
        for source in ElementTree.fromstring(text.strip()).iter("Source")
    ]


def _from_json(text: str) -> list[ListedPort]:
    listed = []
    for port, entry in json.loads(text).get("element_pattern", {}).items():
        incident, accepted = (entry.get(key) or {} for key in ("incident_power", "accepted_power"))
        powers_w = {
            units.quantity(key, units.FREQUENCY_HZ, "Hz"): (
                _watts(watts),
                _watts(accepted.get(key)),
            )
            for key, watts in incident.items()
        }
        listed.append(_listed(port, entry.get("file_name", ""), entry.get("location"), powers_w))
    return listed
