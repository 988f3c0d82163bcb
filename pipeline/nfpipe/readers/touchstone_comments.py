"""What CST, HFSS and analysers say in a Touchstone file's comments."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error, listing
from nfpipe.readers.labels import port_name
from nfpipe.readers.numbers import plain_numbers
from nfpipe.readers.text import NON_NUMERIC, decimal_point, parse_parameters

_CST_PORT = re.compile(
    r'\s*Touchstone port\s*(\d{1,9})\s*=\s*CST [a-z ]*?port\s*(.+?)\s*(?:\("(.*)"\))?'
    r"(?:\s*mode\s*(\d+).*)?\s*$",
    re.IGNORECASE,
)
_HFSS_PORT = re.compile(r"\s*Port\s*\[\s*(\d{1,9})\s*\]\s*=\s*(\S.*)", re.IGNORECASE)
_IMPEDANCE = re.compile(r"\s*Port Impedance(.*)", re.IGNORECASE)


class PortNames(NamedTuple):
    ports: tuple[str, ...]
    #: Other names that find a port.
    aliases: dict[str, str]
    notes: list[str]


def port_names(comments: list[str], count: int, path: Path) -> PortNames:
    """The name of each Touchstone index."""
    named = _hfss_ports(comments, count)
    names, aliases = list(named.ports), named.aliases
    for comment in comments:
        if (match := _CST_PORT.match(comment)) and 1 <= int(match[1]) <= count:
            name = names[int(match[1]) - 1] = port_name(f"{match[2]}({match[4] or 1})")
            if match[3]:
                aliases.setdefault(port_name(match[3]), name)
    if len(set(names)) < count:
        raise file_error(path, "its port assignment names a port twice. Export it again.")
    return PortNames(tuple(names), aliases, named.notes)


def _hfss_ports(comments: list[str], count: int) -> PortNames:
    """Ports keep their indices, unless the numbers in their names contradict those."""
    given = {int(match[1]): match[2] for match in map(_HFSS_PORT.match, comments) if match}
    indices = [str(index) for index in range(1, count + 1)]
    names = [port_name(given.get(int(index), index)) for index in indices]
    if len(set(names)) < count:
        return PortNames(tuple(indices), {}, ["its port names repeat, so ports go by index"])
    pairs = list(zip(indices, names, strict=True))
    is_renumbered = any(name.isdecimal() and name != index for index, name in pairs)
    if not (is_renumbered or _is_shuffled(names)):
        return PortNames(tuple(indices), {name: index for index, name in pairs}, [])
    moved = (
        f"Port[{index}] = {given[int(index)].strip()}" for index, name in pairs if name != index
    )
    note = f"its port names differ from the Touchstone indices ({listing(moved, 3)}); "
    if is_renumbered:
        return PortNames(tuple(names), {}, [note + "ports go by name"])
    return PortNames(tuple(names), dict(pairs), [note + "a bare number means an index"])


def _is_shuffled(names: list[str]) -> bool:
    """Whether numbered names are out of numerical order, as P1, P10, P2 are when sorted as text."""
    latest: dict[str, int] = {}
    for name in names:
        if number := re.search(r"\d{1,9}", name):
            template = name[: number.start()] + "#" + name[number.end() :]
            if int(number[0]) < latest.get(template, 0):
                return True
            latest[template] = int(number[0])
    return False


def port_impedances(
    above: list[str], among: list[str], shape: tuple[int, int], path: Path
) -> np.ndarray | None:
    """`(frequency, port)` from HFSS's comments, which stand `above` and `among` the records."""
    # Above the data, the same words may open a remark.
    blocks = [
        block
        for block in _impedance_blocks(above)
        if not NON_NUMERIC.search(block) and len(block.split()) >= 2 * shape[1]
    ] + _impedance_blocks(among)
    if not blocks:
        return None
    ports = shape[1]
    try:
        numbers = np.array([plain_numbers(block).split() for block in blocks], float)
        values = numbers.view(complex)
        # A terminal solution lists a whole matrix, whose diagonal is wanted.
        return np.broadcast_to(
            values[:, :: ports + 1] if values.shape[1] == ports**2 else values, shape
        )
    except ValueError:
        raise file_error(
            path,
            f"its Port Impedance comments do not give {ports} port impedances at each frequency. "
            "It is cut short or damaged: export it again.",
        ) from None


def _impedance_blocks(comments: list[str]) -> list[str]:
    """The numbers of each comment, which may wrap onto further ones."""
    blocks: list[list[str]] = []
    is_open = False
    for comment in comments:
        if start := _IMPEDANCE.match(comment):
            blocks.append([start[1].replace("!", " ")])
            is_open = True
        elif is_open := is_open and not NON_NUMERIC.search(comment):
            blocks[-1].append(comment)
    return [" ".join(block) for block in blocks]


def wave_definition(comments: list[str]) -> str | None:
    """As scikit-rf states it."""
    found = re.search(r"(power|pseudo|traveling) (?:definition|convention)", "\n".join(comments))
    return found[1] if found else None


def continuous_wave_hz(comments: list[str]) -> float | None:
    """The one frequency of an analyser's time or power sweep."""
    pattern = r"CW\s*Freq\w*\s*[:=]?\s*(\d+[.,]?\d*(?:e[-+]?\d{1,2})?)\s*([kmgt]?hz)"
    found = re.search(pattern, "\n".join(comments), re.IGNORECASE)
    return found and float(decimal_point(found[1]).rstrip(",")) * (
        units.scale(found[2], units.FREQUENCY_HZ) or 1
    )


def parameters(comments: list[str]) -> dict[str, str]:
    """From CST's Parameters line, or from the list of variables that HFSS writes."""
    found: dict[str, str] = {}
    in_variables = False
    for comment in comments:
        variable = re.fullmatch(r"\s+(\$?\w+) = (\S+)\s*", comment) if in_variables else None
        found |= {variable[1]: variable[2]} if variable else parse_parameters(comment)
        in_variables = bool(variable) or comment.strip() == "Variables:"
    return found
