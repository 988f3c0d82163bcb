"""The few things that a laid-out panel consists of. Units are points, from the top left."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from nfpipe.errors import printable
from nfpipe.report.figures.styles import INK

#: One column of an IEEE paper: 3.5 inches.
WIDTH_PT = 252.0
#: LaTeX's column is a hair under that, and the text must still be 8 pt when scaled to it.
FONT_PT = 8.1


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float


@dataclass(frozen=True)
class Stroke:
    """A line through `(point, 2)`, which NaN breaks."""

    points: np.ndarray
    colour: str = INK
    width: float = 0.6
    #: Lengths of dash and gap in turn.
    dashes: tuple[float, ...] = ()
    #: How opaque the inside is.
    fill: float = 0.0


@dataclass(frozen=True)
class Stamps:
    """One small stroke about the origin, repeated at `(point, 2)`."""

    stroke: Stroke
    points: np.ndarray


@dataclass(frozen=True)
class Text:
    text: str
    x: float
    #: Of the baseline.
    y: float
    anchor: Literal["start", "middle", "end"] = "middle"
    #: Anticlockwise.
    turn_deg: float = 0.0
    is_bold: bool = False


@dataclass(frozen=True)
class Raster:
    box: Box
    #: `(row, column)` indices into the palette, from the top left.
    pixels: np.ndarray
    #: `(colour, 3)` bytes.
    palette: np.ndarray


Shape = Stroke | Stamps | Text | Raster


@dataclass
class Drawing:
    height: float
    frame: Box
    #: The data, which the frame clips.
    inside: list[Shape] = field(default_factory=list)
    #: Axes, labels and legend, drawn over them.
    outside: list[Shape] = field(default_factory=list)


def segments(*pairs: tuple[float, float, float, float]) -> np.ndarray:
    """The points of separate straight lines, each given as x and y of one end, then the other."""
    return np.array([(*pair, np.nan, np.nan) for pair in pairs], float).reshape(-1, 2)


# In ems, rounded up from DejaVu Sans. It is the PDF's font, and wider than a browser's usual ones.
_WIDTHS = {
    **dict.fromkeys("abcdeghknopqsuvxyzFJLPTY0123456789_?*$", 0.64),
    **dict.fromkeys("ABCDEGHKNOQRSUVXZ", 0.79),
    **dict.fromkeys("w+=<>&#^~\N{MINUS SIGN}", 0.84),
    **dict.fromkeys('frt()[]-/\\!"', 0.46),
    **dict.fromkeys("ijlI .,:;|'", 0.34),
}


def text_width(text: str) -> float:
    return FONT_PT * sum(_WIDTHS.get(character, 1.0) for character in text)


def fitted(text: str, room: float) -> str:
    """A user's text, made safe to draw and cut to fit. XML forbids the last two code points."""
    text = printable(text[:200]).replace("\ufffe", "?").replace("\uffff", "?")
    if text_width(text) <= room:
        return text
    while text and text_width(text) + FONT_PT > room:
        text = text[:-1]
    return text + "\N{HORIZONTAL ELLIPSIS}"
