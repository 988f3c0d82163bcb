"""The title row of a table from HFSS, a network analyser or a spreadsheet.

"Freq [GHz]","dB(S(1,2)) []","ang_deg(S(1,2)) [deg]"
Freq(Hz),S12(DB),S12(DEG)
freq[Hz];re:Trc1_S12;im:Trc1_S12
trigger;re:Trc1_S12;im:Trc1_S12
f (GHz), |S[1][2]| (dB), arg(S[1][2]) (deg.)
# GHz,dB,deg
"""

import re
from typing import NamedTuple

_MAX_TITLE_LENGTH = 1_000_000
_SEPARATORS = ("\t", ";", "  ", ",", " ")
_AXIS = re.compile(
    r"(?P<name>freq(?:uency|uenz)?|f|stimulus)?[\W_]*(?:in\s)?(?P<unit>[kmgt]?hz)?\W*",
    re.IGNORECASE,
)
#: What an analyser sweeps, or counts, when it stays at one frequency.
CW_AXES = "trigger|points?|pnt|index|power|time"
_CW_AXIS = re.compile(rf"(?:cw[ _])?(?:{CW_AXES})\s*(?:[\[(]\w*[\])])?\W*", re.IGNORECASE)
_TRANSFER = re.compile(
    r"(?<![a-z])(?:St?\([^()]{1,200}\)|S\d+[_,]\d+|S\d\d(?!\d)|S\[\d+\]\[\d+\])", re.IGNORECASE
)
_MEMORY_TRACE = re.compile(r"(?<![a-z/])mem(?:ory)?(?![a-z])", re.IGNORECASE)
_VARIABLE = re.compile(r"[$\w]+\s*(\[[^\]]*\])?")
# A cell with more words is prose and not a title. A judgement.
_MAX_WORDS = 8
_VARIATION = re.compile(r"""([$\w]+)='([^']*)'""")
_VIEWS = {
    "re": "re real",
    "im": "im imag imaginary",
    "rad": "rad radian radians",
    "deg": "deg degree degrees \N{DEGREE SIGN} ang cang angle arg pha phase",
    "db": "db db20 log logmag logm",
    "linear": "lin linear linmag mag abs",
    "magnitude": "magnitude amplitude",
}
_VIEW_OF_WORD = {word: view for view, words in _VIEWS.items() for word in words.split()}


class Heading(NamedTuple):
    """The title of one column."""

    #: Such as "S(1,2) (d=5mm)". Empty where the title names only a view, such as dB or Re.
    label: str
    #: As in `curves.CurveColumn`; None if the column is no part of an S-parameter.
    view: str | None
    #: An analyser's stored copy of an earlier sweep.
    is_memory: bool = False


class Title(NamedTuple):
    #: HFSS puts the variables that were swept before the frequency.
    before: list[Heading]
    unit: str | None
    after: list[Heading]
    #: A CW sweep, whose axis is a time, a power or a count of points, and not the frequency.
    is_cw: bool = False

    @property
    def is_reversed(self) -> bool:
        return any(heading.view for heading in self.before)


def parse_title(line: str) -> Title | None:
    """None unless one cell is the sweep's axis and another is a part of a complex curve."""
    if len(line) > _MAX_TITLE_LENGTH:
        return None
    for separator in _SEPARATORS:
        cells = _cells(line.lstrip("#!% \t"), separator) if separator in line else []
        for index, cell in enumerate(cells):
            axis = _AXIS.fullmatch(cell) if len(cell) < 40 else None
            if axis and (axis["name"] or axis["unit"]):
                before, after = (
                    list(map(heading_of, part)) for part in (cells[:index], cells[index + 1 :])
                )
                if _is_plausible(before, after, separator):
                    return Title(before, axis["unit"], after)
                break
    return _cw_title(line)


def _cw_title(line: str) -> Title | None:
    """It must name an S-parameter, since a signal over time has the same first column."""
    for separator in _SEPARATORS:
        if split := _split_title(line, separator):
            axis, after = split
            if _CW_AXIS.fullmatch(axis) and any(each.view and each.label for each in after):
                return Title([], None, after, is_cw=True)
    return None


def unknown_axis(line: str) -> str | None:
    """The first title of a row whose other titles are all parts of curves."""
    splits = filter(None, (_split_title(line, separator) for separator in _SEPARATORS))
    return next((axis for axis, after in splits if all(each.view for each in after)), None)


def _split_title(line: str, separator: str) -> tuple[str, list[Heading]] | None:
    """The first cell and the other columns' headings. None if there is only one cell."""
    cells = _cells(line.lstrip("#!% \t"), separator) if separator in line else []
    return (cells[0], list(map(heading_of, cells[1:]))) if len(cells) > 1 else None


def _is_plausible(before: list[Heading], after: list[Heading], separator: str) -> bool:
    """Tell a title row from a comment that happens to mention a frequency and a phase."""
    views = [heading.view for heading in before + after]
    has_variables = all(heading.view or _VARIABLE.fullmatch(heading.label) for heading in before)
    return all(views) and bool(views) if separator == " " else any(views) and has_variables


def _cells(line: str, separator: str) -> list[str]:
    """Split at separators that stand outside quotes and brackets."""
    cell = rf'(?:"[^"]*"|\s?\([^()]*\)|\s?\[[^\[\]]*\]|(?!{separator}).)+'
    cells = (found.strip(' \t"') for found in re.findall(cell, line))
    return [cell for cell in cells if cell.strip(",;")]


def heading_of(cell: str) -> Heading:
    variation = "; ".join(f"{name}={value}" for name, value in _VARIATION.findall(cell))
    text = _VARIATION.sub("", cell)
    transfer = _TRANSFER.search(text)
    rest = _TRANSFER.sub(" ", text).lower()
    words = [word for word in re.findall(r"[a-z\d]+|\N{DEGREE SIGN}", rest) if word != "in"]
    views = [_VIEW_OF_WORD[word] for word in words if word in _VIEW_OF_WORD]
    # Beside an S-parameter, other words name its trace. Arithmetic makes it something else.
    is_plain = not re.search(r"[*+^]|\)\s*[-/]\s*\w+\(", text) and "db10" not in words
    if (
        not views
        or len(words) > _MAX_WORDS
        or not (is_plain if transfer else len(views) == len(words))
    ):
        return Heading(cell, None)
    # In `ang_rad(S) [deg]` the last word is the unit, and in `Log Mag` the scale comes first.
    angles = [view for view in views if view in ("rad", "deg")]
    is_radians = "rad" in angles and not re.search(r"\[deg", rest)
    view = "rad" if is_radians else "deg" if angles else min(views, key=list(_VIEWS).index)
    label = re.sub(r"\[(\d+)\]\[(\d+)\]", r"(\1,\2)", transfer[0]) if transfer else ""
    label = f"{label} ({variation})" if label and variation else label
    return Heading(label, view, bool(_MEMORY_TRACE.search(text)))
