"""The comments, option line and keywords that open a Touchstone file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from nfpipe import units
from nfpipe.errors import file_error
from nfpipe.readers.text import NON_NUMERIC, Chunk, decimal_point

_PADDING = ' \t";,'
_REAL = r"(?:\d+[.,]?\d*|\.\d+)(?:e[-+]?\d+)?"
_OPTION_WORD = re.compile(rf"[a-z]+|[-+]?{_REAL}(?:[-+]{_REAL}[ij])?")
# An analyser at one frequency sweeps time or power, and gives that unit instead.
_OTHER_SWEEPS = {"sec", "ms", "us", "ns", "dbm"}
_OPTIONS = {
    *("s", "y", "z", "g", "h", "ma", "db", "ri", "r"),
    *map(str.lower, units.FREQUENCY_HZ),
    *_OTHER_SWEEPS,
}
_IGNORED_KEYWORDS = ("reference", "network data", "number of noise frequencies", "end information")


def option_words(line: str) -> list[str] | None:
    """The words of an option line, or None for any other line."""
    line = line.partition("!")[0].strip(_PADDING).lower()
    if not line.startswith("#"):
        return None
    words = _OPTION_WORD.findall(line)
    is_known = all(word in _OPTIONS for word in words if word.isalpha())
    return words if is_known and (line == "#" or _OPTIONS & set(words)) else None


@dataclass
class Header:
    """Defaults are those of the Touchstone standard."""

    comments: list[str] = field(default_factory=list)
    #: The words of the option line.
    options: list[str] | None = None
    #: None when the first column is time or power.
    hertz_per_unit: float | None = 1e9
    parameter: str = "s"
    number_format: str = "ma"
    #: Empty when the file gives none.
    reference_ohm: list[complex] = field(default_factory=list)
    is_version_2: bool = False
    ports: int | None = None
    frequencies: int | None = None
    matrix_format: str = "full"
    two_port_order: str = "21_12"
    notes: list[str] = field(default_factory=list)


def read_header(chunks: Iterator[Chunk], path: Path) -> tuple[Header, Chunk]:
    """The header, and the rest of the chunk in which the data start."""
    reader = _HeaderReader()
    for chunk in chunks:
        lines = re.finditer(r"(?m)^.*$", chunk.text)
        for number, match in enumerate(lines, chunk.line):
            try:
                if reader.starts_data(match[0]):
                    return reader.finished(), chunk.after(match.start())
            except ValueError as error:
                raise file_error(path, f"{error}. Export the S-parameters again.", number) from None
    if reader.keyword == "begin information":
        raise file_error(path, "[Begin Information] has no [End Information]. Export it again.")
    if reader.header.options is not None:
        raise file_error(path, "has a header but no data. It is truncated: export it again.")
    raise file_error(
        path,
        "has no valid option line, such as '# GHz S MA R 50', so its units and format are "
        "unknown. Export it again as Touchstone.",
    )


class _HeaderReader:
    def __init__(self) -> None:
        self.header, self.keyword = Header(), ""
        self.references: list[complex] = []
        self.has_early_data = False

    def finished(self) -> Header:
        self.header.reference_ohm = self.references or self.header.reference_ohm
        return self.header

    def starts_data(self, whole_line: str) -> bool:
        """Take in one line, unless it is the first of the data."""
        header = self.header
        line, mark, comment = whole_line.strip(_PADDING).partition("!")
        line = line.strip(_PADDING)
        if not line:
            header.comments += [comment] if mark else []
            return False
        if self.keyword == "begin information" and not re.match(r"(?i)\[\s*end\s+inf", line):
            return False
        if is_keyword := line.startswith("["):
            name, _, value = line[1:].lower().partition("]")
            self.keyword, line = " ".join(name.split()), value.strip(_PADDING)
            _read_keyword(header, self.keyword, line)
        if (words := option_words(line)) is not None:
            self._take_options(words)
        elif self.keyword == "reference" and len(self.references) < (header.ports or 1):
            self.references += [_impedance(cell) for cell in re.split(r"[\s;]+", line) if cell]
        elif header.options is None:
            self.has_early_data |= not NON_NUMERIC.search(line) and len(line.split()) > 2
        else:
            # Column titles may stand between the option line and the data.
            return not (is_keyword or re.match(r"#|freq", line, re.IGNORECASE))
        return False

    def _take_options(self, words: list[str]) -> None:
        if self.has_early_data:
            raise ValueError("rows of numbers stand above this option line")
        if self.header.options is None:
            _read_options(self.header, words)
        elif words and words != self.header.options:
            self.header.notes.append(
                "it has two option lines that differ; the first counts, as the standard says"
            )


def _impedance(word: str) -> complex:
    try:
        return complex(decimal_point(word).replace(",", ".").replace("i", "j"))
    except ValueError:
        raise ValueError(f"'{word[:40]}' is no reference impedance") from None


def _read_options(header: Header, words: list[str]) -> None:
    header.options = words
    parameters = [word for word in words if word in ("s", "y", "z", "g", "h")]
    for word in words:
        if hertz := units.scale(word, units.FREQUENCY_HZ):
            header.hertz_per_unit = hertz
        elif word in ("ma", "db", "ri"):
            header.number_format = word
    # In `# s S RI`, the first s is seconds.
    if len(parameters) > 1 or _OTHER_SWEEPS & set(words):
        header.hertz_per_unit = None
    header.parameter = parameters[-1] if parameters else "s"
    if header.parameter in "gh":
        raise ValueError(f"holds {header.parameter.upper()}-parameters, which are not supported")
    header.reference_ohm = [_impedance(word) for word in words if not word.isalpha()]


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
        if value not in ("12_21", "21_12"):
            raise ValueError("[Two-Port Data Order] must be 12_21 or 21_12")
        header.two_port_order = value
    elif keyword == "mixed-mode order":
        raise ValueError("holds mixed-mode parameters, where single-ended ones are needed")
    elif keyword not in (*_IGNORED_KEYWORDS, "begin information"):
        header.notes.append(f"its keyword [{keyword[:40]}] is unknown, and was passed over")
