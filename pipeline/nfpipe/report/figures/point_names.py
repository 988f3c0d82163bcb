"""Names beside points, each on the side where it covers least."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from nfpipe.report.figures.lettering import POINTS_PER_INCH, as_text, shortened
from nfpipe.report.figures.panel import Names, floats

_MAX_CHARACTERS = 36
_GAP_PT = 3
# Right or left, and above or below, in order of preference.
_SIDES = ((1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (0, -1), (1, 0), (-1, 0))


def add_names(axes: Axes, names: Names) -> list[Annotation]:
    """Call `spread_names` once the figure is complete."""
    labels = []
    for text, x, y in zip(names.texts, floats(names.x), floats(names.y), strict=True):
        if np.isfinite([x, y]).all():
            label = axes.annotate("", (x, y), (0, 0), textcoords="offset points", size="small")
            label.set_in_layout(False)
            as_text(label, shortened(text, _MAX_CHARACTERS))
            labels.append(label)
    return labels


def spread_names(figure: Figure, axes: Axes, labels: list[Annotation]) -> None:
    """Keep each inside the axes, and off the points and the names before it, where that can be."""
    figure.draw_without_rendering()
    radius = 0.8 * _GAP_PT * figure.dpi / POINTS_PER_INCH
    points = axes.transData.transform([label.xy for label in labels])
    taken = [Bbox([point - radius, point + radius]) for point in points]
    for label in labels:
        boxes = [_put(label, *side) for side in _SIDES]
        outside = [_area(box) - _shared_area(box, axes.bbox) for box in boxes]
        covered = [sum(_shared_area(box, other) for other in taken) for box in boxes]
        # Whole pixels, so that rounding does not outweigh the order of preference.
        taken.append(_put(label, *_SIDES[np.add(outside, covered).round().argmin()]))


def _put(label: Annotation, right: int, up: int) -> Bbox:
    label.set(
        position=(_GAP_PT * right, _GAP_PT * up),
        ha=("right", "center", "left")[right + 1],
        va=("top", "center", "bottom")[up + 1],
    )
    return label.get_window_extent()


def _area(box: Bbox | None) -> float:
    return 0.0 if box is None else float(box.width * box.height)


def _shared_area(first: Bbox, second: Bbox) -> float:
    return _area(Bbox.intersection(first, second))
