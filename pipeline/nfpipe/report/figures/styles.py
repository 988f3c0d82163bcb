"""Colours, markers and dashes. No two things differ by colour alone, so all read in grey."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from nfpipe.estimators.registry import BUILT_IN

Marker = Literal["", "circle", "square", "diamond", "up", "down", "plus", "cross", "dash"]
Line = Literal["", "solid", "dashed", "dotted", "dash-dot", "long-dash"]
INK, GREY, GRID, WHITE = "#000000", "#55616e", "#dfe3e8", "#ffffff"


@dataclass(frozen=True)
class Style:
    colour: str = INK
    marker: Marker = ""
    line: Line = ""
    #: Half the marker's width.
    radius_pt: float = 2.6
    is_filled: bool = False
    line_width_pt: float = 1.0
    #: Whether the points outline an area, which is then tinted.
    is_area: bool = False
    #: Whether it is drawn over the other layers, wherever it stands in the legend.
    is_on_top: bool = False

    def markers_only(self) -> "Style":
        return replace(self, line="")

    def line_only(self) -> "Style":
        return replace(self, marker="")


# Colour-blind readers can tell these apart. Methods often agree exactly, IMOP and TSMNSL above all,
# so markers are hollow and nest, and a thin dark line runs inside a broad pale one.
_OF_METHODS = (
    Style("#D55E00", "circle", "solid", 2.1, is_filled=True, line_width_pt=1.2, is_on_top=True),
    Style("#56B4E9", "square", "solid", 3.6, line_width_pt=2.2),
    Style("#003B73", "diamond", "dotted", 2.3),
    Style("#009E73", "up", "dashed", 3.0),
    Style("#C0608F", "down", "dash-dot", 3.0),
)
TRUTH = Style(INK, "plus", radius_pt=5.5)
ELEMENTS = Style(GREY, "square", radius_pt=1.1, is_filled=True)
GUIDE = Style(GREY, line="dotted", line_width_pt=0.7)
_CYCLE = (
    Style("#0072B2", "circle", "solid", 2.0),
    Style("#D55E00", "square", "dashed", 2.0),
    Style("#009E73", "up", "dash-dot", 2.4),
    Style("#C0608F", "diamond", "long-dash", 2.4),
    Style(INK, "down", "dotted", 2.4),
    Style("#E69F00", "cross", "solid", 2.4, line_width_pt=2.0),
)
# Viridis at nine even steps. Its brightness only rises, so it keeps its order in grey.
_RAMP = ("440154", "472d7b", "3b528b", "2c728e", "21918c", "28ae80", "5ec962", "addc30", "fde725")


def method_style(name: str) -> Style:
    """By the method's place in the registry, so that it is the same in every figure."""
    place = (
        list(BUILT_IN).index(name) if name in BUILT_IN else len(BUILT_IN) + sum(name.encode()) % 30
    )
    return _OF_METHODS[place] if place < len(_OF_METHODS) else nth_style(place)


def nth_style(index: int) -> Style:
    """For curves that are no methods. Dashes and colours pair up anew after six."""
    turn, place = divmod(index, len(_CYCLE))
    return replace(_CYCLE[place], line=_CYCLE[(place + turn) % len(_CYCLE)].line)


def ramp(levels: int) -> np.ndarray:
    """`(level, 3)` bytes of red, green and blue, from dark to bright."""
    anchors = np.array([list(bytes.fromhex(colour)) for colour in _RAMP])
    at = np.linspace(0, len(anchors) - 1, levels)
    channels = [np.interp(at, np.arange(len(anchors)), channel) for channel in anchors.T]
    return np.stack(channels, axis=-1).round().astype(np.uint8)
