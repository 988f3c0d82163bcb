"""Labels and legends. A user's words stay words, and never become mathematics or TeX."""

import math
from collections.abc import Sequence

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from nfpipe.errors import printable
from nfpipe.report.formats import latex_text

_MAX_LABEL_CHARACTERS = 44
# The share of a figure's width that a legend may take, above the axes.
_LEGEND_WIDTH = 0.84
# A legend of more rows than this makes its figure taller.
_USUAL_ROWS = 6
POINTS_PER_INCH = 72


def as_text(label: Text, words: str) -> str:
    """Give `label` these words, letter for letter. Returns them as matplotlib takes them."""
    if label.get_usetex():
        words = r"\dag{}".join(map(latex_text, words.split("\N{DAGGER}")))
    elif "$" in words:
        label.set_parse_math(False)
    label.set_text(printable(words))
    return label.get_text()


def shortened(words: str, most: int) -> str:
    """The ends are kept, since that is where long names differ."""
    return words if len(words) <= most else f"{words[: most // 2]}...{words[3 - most // 2 :]}"


def add_legend(axes: Axes, entries: Sequence[tuple[Line2D, str]], note: str) -> float:
    """Above the axes, where it hides no data, in the fewest rows. Returns its height in points."""
    if not entries:
        return 0.0
    lines = [line for line, _ in entries]
    labels = [shortened(label, _MAX_LABEL_CHARACTERS) for _, label in entries]
    settings, figure = matplotlib.rcParams, axes.figure
    assert isinstance(figure, Figure)
    font = FontProperties(size=settings["legend.fontsize"])
    em_pt = font.get_size_in_points()
    has_lines = any(line.get_linestyle() != "None" for line in lines)
    handle_em = settings["legend.handlelength"] if has_lines else 1.6
    gaps_em = handle_em + settings["legend.handletextpad"] + settings["legend.columnspacing"]
    widths_pt = [
        text_to_path.get_text_width_height_descent(printable(label), font, False)[0]
        + gaps_em * em_pt
        for label in labels
    ]
    columns = _most_columns(widths_pt, _LEGEND_WIDTH * figure.get_figwidth() * POINTS_PER_INCH)
    # The words follow later, since matplotlib would drop a label that starts with an underscore.
    legend = axes.legend(
        lines,
        ["label"] * len(lines),
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=columns,
        handlelength=handle_em,
        title=note or None,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        as_text(text, label)
    as_text(legend.get_title(), note)
    rows = math.ceil(len(labels) / columns)
    extra_rows = max(rows - _USUAL_ROWS, 0)
    row_pt = (1 + settings["legend.labelspacing"]) * em_pt
    figure.set_figheight(figure.get_figheight() + extra_rows * row_pt / POINTS_PER_INCH)
    return (rows + bool(note)) * row_pt


def _most_columns(widths_pt: list[float], room_pt: float) -> int:
    """Matplotlib fills a column at a time, and the first columns take any odd entries."""
    for rows in range(1, len(widths_pt)):
        columns = math.ceil(len(widths_pt) / rows)
        size, odd = divmod(len(widths_pt), columns)
        starts = [k * size + min(k, odd) for k in range(columns + 1)]
        if sum(max(widths_pt[starts[k] : starts[k + 1]]) for k in range(columns)) <= room_pt:
            return columns
    return 1
