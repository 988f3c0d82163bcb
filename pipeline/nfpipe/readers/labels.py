"""What CST's curve labels and default file names say."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from nfpipe.readers.text import assignments
from nfpipe.units import FREQUENCY_HZ, scale

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_GAP = r"(?:\s*[;,]?\s+|[;,])"
_POINT = rf"(?P<x>{_NUMBER}){_GAP}(?P<y>{_NUMBER}){_GAP}(?P<z>{_NUMBER})"
_PART = r"(?P<part>x|y|z|abs|theta|phi|r|radial)"
_FIELD = r"(?<![a-z])(?P<field>[eh])[-_ ]?field[^()]*(?P<kind>(?:\([a-z ]+\)\s*)*)"
_PROBES = [
    re.compile(rf"{_FIELD}\(\s*{_POINT}\s*\)\s*\({_PART}\)$", re.IGNORECASE),
    re.compile(rf"{_FIELD}\(\s*{_PART}\s*;\s*{_POINT}\s*\)$", re.IGNORECASE),
]
_PORT = r"(?:\d+|[xyz]m(?:in|ax))(?:\(\d+\))?"
_START = r"(?:^|[\\/_ ])"
_TRANSFERS = [
    re.compile(rf'{_START}[So]\s?({_PORT})(?:"?\s*[,;]\s*"?|\t)({_PORT})$', re.IGNORECASE),
    re.compile(rf"{_START}S\(({_PORT})\s*,\s*({_PORT})\)$", re.IGNORECASE),
    re.compile(r"^St?\(([^,()]+),([^,()]+)\)$", re.IGNORECASE),
    re.compile(rf"{_START}S(\d+)_(\d+)$", re.IGNORECASE),
    re.compile(r"^S(\d)(\d)$", re.IGNORECASE),
]
_RUN_SUFFIX = re.compile(r"[ _]\((\d+|[^()]*=[^()]*)\)$")
_EXCITATION = re.compile(r"[ _]*\[((?:[^\[\]]|\[[^\[\]]*\])*)\]$")


@dataclass(frozen=True)
class Label:
    """A label taken apart. What it does not say is None."""

    #: Without the excitation and the run suffix.
    name: str
    excitation: str | None = None
    #: The receiving port of an S-parameter or a port signal.
    port: str | None = None
    #: Of a probe, such as "Ez" or "Eabs".
    component: str | None = None
    #: Of a probe, in project units; or theta, phi and r if `spherical`.
    point: tuple[float, float, float] | None = None
    spherical: bool = False
    run_id: str | None = None
    swept: dict[str, str] = field(default_factory=dict)


@lru_cache(maxsize=4096)
def port_name(text: str) -> str:
    """One spelling for each port. Mode 1 is the port itself, and HFSS's `3:2` is CST's `3(2)`."""
    name = re.sub(r":(\d+)$", r"(\1)", text.strip()).removesuffix("(1)").strip().lower()
    return name.lstrip("0") or name if name.isdecimal() else name


@lru_cache(maxsize=4096)
def parse_label(text: str, custom_names: frozenset[str] = frozenset()) -> Label:
    """Split a label. `custom_names` (lower case) are kept whole even if they end like a suffix."""
    name, run_id = text.strip(), None
    swept: dict[str, str] = {}
    while name.lower() not in custom_names and (suffix := _RUN_SUFFIX.search(name)):
        if suffix[1].isdecimal():
            run_id = port_name(suffix[1])
        swept |= assignments(suffix[1])
        name = name[: suffix.start()].rstrip()
    excitation = None
    if tag := _EXCITATION.search(name):
        excitation, name = port_name(tag[1]), name[: tag.start()]

    for pattern in _TRANSFERS:
        if match := pattern.search(name):
            return Label(name, port_name(match[2]), port_name(match[1]), run_id=run_id, swept=swept)
    if excitation and (match := re.fullmatch(rf"o({_PORT})", name)):
        return Label(name, excitation, port_name(match[1]), run_id=run_id, swept=swept)
    for pattern in _PROBES:
        if match := pattern.search(name):
            x, y, z = (float(match[axis].replace(",", ".")) for axis in "xyz")
            component = match["field"].upper() + match["part"].lower()
            spherical = "spherical" in match["kind"].lower()
            return Label(name, excitation, None, component, (x, y, z), spherical, run_id, swept)
    return Label(name, excitation, run_id=run_id, swept=swept)


def monitor_name(stem: str) -> tuple[float | None, str | None]:
    """The frequency and excitation in `e-field (f=5) [1]`. A unit converts it to hertz."""
    frequency = re.search(rf"\(f\s*=\s*({_NUMBER})\s*([kmgt]?hz)?\s*[;)]", stem, re.IGNORECASE)
    tag = re.search(r"\[((?:[^\[\]]|\[[^\[\]]*\])+)\]", stem)
    return (
        float(frequency[1].replace(",", ".")) * (scale(frequency[2] or "", FREQUENCY_HZ) or 1)
        if frequency
        else None,
        port_name(tag[1]) if tag else None,
    )
