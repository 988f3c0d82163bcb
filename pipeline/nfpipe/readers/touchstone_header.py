"""The comments, option line and keywords that open a Touchstone file."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from nfpipe import units
from nfpipe.errors import file_error
from nfpipe.readers.text import decimal_point

_PADDING = ' \t";,'
_OPTION_WORD = re.compile(r"[a-z]+|[-+]?(?:\d+[.,]?\d*|\.\d+)(?:e[-+]?\d+)?")
_OPTIONS = {"s", "y", "z", "g", "h", "ma", "db", "ri", "r", *map(str.lower, units.FREQUENCY_HZ)}


def option_words(line: str) -> list[str] | None:
    """The words of an option line, or None for any other line."""
    line = line.partition("!")[0].strip(_PADDING).lower()
    words = _OPTION_WORD.findall(line)
    is_known = all(word in _OPTIONS for word in words if word.isalpha())
    return (
        words
        if line.startswith("#") and is_known and (line == "#" or _OPTIONS & set(words))
        else None
    )


@dataclass
class Header:
    """Defaults are those of the Touchstone standard."""

    comments: list[str] = field(default_factory=list)
    hertz_per_unit: float = 1e9
    parameter: str = "s"
    number_format: str = "ma"
    reference_ohm: list[float] = field(default_factory=lambda: [50.0])
    is_version_2: bool = False
    ports: int | None = None
    frequencies: int | None = None
    matrix_format: str = "full"
    two_port_order: str = "21_12"
    data_offset: int = 0
    data_line: int = 0

    def strict_form(self, ports: int, path: Path) -> str:
        """This header as scikit-rf wants it. Frequencies stay in the file's own unit."""
        if len(self.reference_ohm) not in (1, ports):
            raise file_error(
                path,
                f"gives {len(self.reference_ohm)} reference impedances for {ports} ports. "
                "Give one, or one for each port.",
            )
        lines = [f"!{comment}" for comment in self.comments if "S-parameter uses the" in comment]
        references = " ".join(map(str, self.reference_ohm))
        options = f"# Hz {self.parameter} {self.number_format} R"
        if not self.is_version_2:
            return "\n".join([*lines, f"{options} {references}", ""])
        lines += ["[Version] 2.0", f"{options} 50", f"[Number of Ports] {ports}"]
        lines.append("[Reference]" + f" {references}" * (ports // len(self.reference_ohm)))
        lines.append(f"[Two-Port Data Order] {self.two_port_order}")
        return "\n".join([*lines, f"[Matrix Format] {self.matrix_format}", "[Network Data]", ""])


def read_header(text: str, path: Path) -> Header:
    header = Header()
    has_options, keyword = False, ""
    references: list[float] = []
    for number, match in enumerate(re.finditer(r"(?m)^.*$", text), 1):
        line, mark, comment = match[0].strip(_PADDING).partition("!")
        line = line.strip(_PADDING)
        if not line:
            header.comments += [comment] if mark else []
            continue
        try:
            if line.startswith("["):
                name, _, value = line[1:].lower().partition("]")
                keyword, line = " ".join(name.split()), value.strip(_PADDING)
                _read_keyword(header, keyword, line)
            if not has_options and (words := option_words(line)) is not None:
                _read_options(header, words)
                has_options = True
            elif keyword == "reference" and len(references) < (header.ports or 1):
                references += [float(decimal_point(cell)) for cell in line.split()]
            elif has_options and keyword != "begin information" and _is_data(match[0]):
                header.reference_ohm = references or header.reference_ohm
                header.data_offset, header.data_line = match.start(), number
                return header
        except ValueError as error:
            raise file_error(path, f"{error}. Export the S-parameters again.", number) from None
    if has_options:
        raise file_error(path, "has a header but no data. It is truncated: export it again.")
    raise file_error(
        path,
        "has no valid option line, such as '# GHz S MA R 50', so its units and format are "
        "unknown. Export it again as Touchstone.",
    )


def _is_data(line: str) -> bool:
    """Column titles may stand between the option line and the data."""
    return not re.match(r'[\s"]*(?:[#\[]|freq)', line, re.IGNORECASE)


def _read_options(header: Header, words: list[str]) -> None:
    for word in words:
        if hertz := units.scale(word, units.FREQUENCY_HZ):
            header.hertz_per_unit = hertz
        elif word in ("ma", "db", "ri"):
            header.number_format = word
        elif word in ("s", "z"):
            header.parameter = word
        elif word in ("y", "g", "h"):
            raise ValueError(f"holds {word.upper()}-parameters, which are not supported")
    values = [float(word.replace(",", ".")) for word in words if not word.isalpha()]
    header.reference_ohm = values or header.reference_ohm


def _read_keyword(header: Header, keyword: str, value: str) -> None:
    if keyword == "version":
        header.is_version_2 = not value.startswith("1")
    elif keyword in ("number of ports", "number of frequencies"):
        if not value.isdecimal() or int(value) == 0:
            raise ValueError(f"[{keyword}] must be a positive whole number")
        setattr(header, keyword.split()[-1], int(value))
    elif keyword == "matrix format":
        if value not in ("full", "upper", "lower"):
            raise ValueError("[Matrix Format] must be Full, Upper or Lower")
        header.matrix_format = value
    elif keyword == "two-port data order":
        header.two_port_order = "12_21" if value == "12_21" else "21_12"
    elif keyword == "mixed-mode order":
        raise ValueError("holds mixed-mode parameters, where single-ended ones are needed")
