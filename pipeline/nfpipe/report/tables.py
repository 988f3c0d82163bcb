"""Tables as plain text cells, for each output to dress in its own way."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from nfpipe.errors import printable
from nfpipe.estimators.registry import in_column_order
from nfpipe.report.rows import Row

#: A mark and its meaning.
Footnote = tuple[str, str]
_LONGEST_WORD = 30


@dataclass(frozen=True)
class Cell:
    text: str
    best: bool = False
    #: The anchor of a section of the same page.
    link: str = ""
    #: What a paper prints in place of a name from the program.
    printed: str = ""

    @property
    def is_long(self) -> bool:
        """Whether it holds a hash or a path, which a page may have to break."""
        return any(len(word) > _LONGEST_WORD for word in self.text.split())


@dataclass
class Table:
    title: str
    header: list[str]
    #: Groups of rows, ruled apart. The first cell of a row is its label.
    groups: list[list[list[Cell]]]
    footnotes: list[Footnote] = field(default_factory=list)
    numeric: bool = True
    #: For a paper: what its text refers to the table by, and its caption, if not the title.
    label: str = "table"
    caption: str = ""
    #: In place of the footnotes. They hold no advice, options or manifest keys.
    printed_notes: list[Footnote] = field(default_factory=list)

    def widths(self) -> list[int]:
        """Of each column, in characters."""
        rows = [self.header, *([cell.text for cell in row] for own in self.groups for row in own)]
        return [max(len(printable(text)) for text in column) for column in zip(*rows, strict=True)]


def plain_table(
    title: str, header: list[str], rows: Iterable[Sequence[object]], numeric: bool = False
) -> Table:
    return Table(title, header, [[line(*row) for row in rows]], [], numeric)


def line(*values: object) -> list[Cell]:
    """One row, from cells and from anything that prints."""
    return [value if isinstance(value, Cell) else Cell(str(value)) for value in values]


def significant(value: float | None, digits: int = 3) -> str:
    """Fixed-point where that is short, since columns of exponents are hard to compare."""
    if value is None or not math.isfinite(value):
        return "-"
    if value == 0 or not 1e-4 <= abs(value) < 1e7:
        return f"{value:.1e}" if value else "0"
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return f"{value:.{max(digits - 1 - exponent, 0)}f}"


def fixed(value: float | None, decimals: int = 3, sign: str = "") -> str:
    return "-" if value is None else f"{round(value, decimals) + 0:{sign}.{decimals}f}"


def ranked(
    errors: Sequence[float | None], texts: Sequence[str], half_steps: Sequence[float]
) -> list[Cell]:
    """Cells with the least magnitude marked, if there is a contest. What prints alike ties.

    An error within half its grid's step could have been anything up to that, by where the truth
    happened to fall. So it beats only errors beyond the half step, and nothing beats it.
    """
    entries = [
        None if error is None else (abs(error), half_step * (1 + 1e-9), text.lstrip("+-"))
        for error, half_step, text in zip(errors, half_steps, texts, strict=True)
    ]
    known = [entry for entry in entries if entry]
    if len(known) < 2:
        return line(*texts)
    to_beat = min(max(size, half_step) for size, half_step, _ in known)
    best = {digits for size, _, digits in known if size <= to_beat}
    return [
        Cell(text, entry is not None and (entry[2] in best or entry[0] <= entry[1]))
        for entry, text in zip(entries, texts, strict=True)
    ]


def best_footnote(rows: Iterable[Row]) -> Footnote:
    ties = ". A grid method's error within half its step is luck, so it ties with anything better"
    return "*", "the least error" + ties * _is_on_grid(rows)


def printed_best_note(rows: Iterable[Row]) -> Footnote:
    ties = ". An error within half a grid step ties with any smaller one"
    return "*", "the least error" + ties * _is_on_grid(rows)


def _is_on_grid(rows: Iterable[Row]) -> bool:
    return any(row.get("angle_step_deg") or row.get("range_step_m") for row in rows)


def grouped(rows: Iterable[Row], *keys: str) -> dict[tuple, list[Row]]:
    groups: dict[tuple, list[Row]] = defaultdict(list)
    for row in rows:
        groups[tuple([row[key] for key in keys])].append(row)
    return groups


def by_method(rows: Iterable[Row]) -> dict[str, list[Row]]:
    """In the order of the report's columns."""
    groups = {method: own for (method,), own in grouped(rows, "method").items()}
    return {method: groups[method] for method in in_column_order(groups)}
