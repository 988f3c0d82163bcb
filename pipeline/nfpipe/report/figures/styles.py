"""How curves and markers differ. No two differ by colour alone, so all read in grey."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from nfpipe.estimators.registry import BUILT_IN

#: As matplotlib takes it: a name, or an offset and the lengths of the dashes and gaps.
Dashes = str | tuple[int, tuple[float, ...]]
_MARKERS = "osD^v<>phXP*"
_DASHES = ("-", "-", ":", "--", "-.")


@dataclass(frozen=True)
class Style:
    """Sizes are multiples of the style sheet's, so that a user's sheet changes them all."""

    #: The place in the style sheet's cycle of colours. None is the colour of its text.
    cycle_index: int | None = None
    #: As matplotlib names them. Empty is none.
    marker: str = ""
    line: Dashes = ""
    marker_scale: float = 1.0
    line_scale: float = 1.0
    opacity: float = 1.0
    is_filled: bool = False
    #: Whether the points outline an area, which is then tinted.
    is_area: bool = False
    #: Whether it is drawn over the other layers, wherever it stands in the legend.
    is_on_top: bool = False

    def markers_only(self) -> "Style":
        return replace(self, line="")

    def line_only(self) -> "Style":
        return replace(self, marker="")


TRUTH = Style(marker="+", marker_scale=2.4)
ELEMENTS = Style(marker="s", marker_scale=0.5, opacity=0.6, is_filled=True)
GUIDE = Style(line=":", line_scale=0.7, opacity=0.6)


def nth_style(index: int) -> Style:
    """For curves that are no methods. The second colour is too pale for a thin line."""
    return _in_cycle(index + (index > 0))


def _in_cycle(index: int) -> Style:
    """Each index has a marker and dashes of its own, however many there are."""
    if index < len(_MARKERS):
        return Style(index, _MARKERS[index], _dashes(index))
    return Style(index, f"${index + 1}$", _dashes(index), marker_scale=1.5)


def _dashes(index: int) -> Dashes:
    """After the usual ones: a dash of one of three lengths, and then ever more dots."""
    if index < len(_DASHES):
        return _DASHES[index]
    dots, length = divmod(index - len(_DASHES) + 1, 3)
    return 0, ((2.5, 7, 12)[length], 1.5, *(1, 1.5) * dots)


def method_styles(names: Iterable[str]) -> dict[str, Style]:
    """For all the methods of a report. A built-in one looks the same in every report."""
    order = [*BUILT_IN, *sorted(set(names) - set(BUILT_IN))]
    styles = [_in_cycle(index) for index in range(len(order))]
    # The second and third often agree exactly. So a thin dark line runs inside a broad pale one,
    # and their hollow markers nest around the filled one of the first.
    styles[0] = replace(styles[0], marker_scale=0.85, is_filled=True, is_on_top=True)
    styles[1] = replace(styles[1], marker_scale=1.5, line_scale=2.0)
    styles[2] = replace(styles[2], marker_scale=0.85)
    return dict(zip(order, styles, strict=True))
