"""What a figure shows: its numbers and labels, with no thought of where they go on the paper."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from nfpipe.report.figures.styles import Style
from nfpipe.report.formats import csv_text
from nfpipe.store.folder import safe_name


@dataclass(frozen=True)
class Axis:
    #: With its unit, as in "Range (m)".
    label: str
    is_log: bool = False
    #: By default the data's, with a margin.
    limits: tuple[float, float] | None = None
    #: For an axis of categories: the text of the values 0, 1, 2 and so on.
    names: Sequence[str] = ()
    is_integer: bool = False
    is_reversed: bool = False


@dataclass(frozen=True)
class Series:
    """Markers, a line or an area. `x` and `y` are `(point,)`, and NaN breaks a line."""

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Style
    in_legend: bool = True
    #: Follows the label in the legend, and refers to the panel's note.
    mark: str = ""


@dataclass(frozen=True)
class Rules:
    """Vertical lines at `(line,)` values of x."""

    label: str
    x: ArrayLike
    style: Style


@dataclass(frozen=True)
class Dots:
    """Squares coloured by their values. All three are `(point,)`."""

    label: str
    x: ArrayLike
    y: ArrayLike
    values: np.ndarray


@dataclass(frozen=True)
class Heatmap:
    """`values` is `(x, y)`, over two ascending axes. It fills the panel, and NaN is left blank."""

    label: str
    x: np.ndarray
    y: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Names:
    """Words beside `(point,)` places. They follow the layers that they name."""

    texts: Sequence[str]
    x: ArrayLike
    y: ArrayLike


Layer = Series | Rules | Dots | Heatmap | Names


@dataclass(frozen=True)
class Panel:
    """One pair of axes, one column of a paper wide."""

    #: Safe as part of a file name, and unique within its plot.
    name: str
    #: A page prints it above the figure. The figure itself has none.
    title: str
    x: Axis
    y: Axis
    #: From the bottom up.
    layers: Sequence[Layer]
    #: The scale of the values of dots and heatmaps.
    colour: Axis | None = None
    #: Whether a unit is as long on both axes, as on a map.
    is_to_scale: bool = False
    #: What a reader must know even without the caption. It heads the legend.
    note: str = ""
    #: One that adds little is left off the page, and is still written as a file.
    is_on_page: bool = True

    def csv(self) -> str:
        """A row for each point, under the labels of the axes."""
        header = ["Series", self.x.label, self.y.label]
        header += [self.colour.label] if self.colour else []
        rows = (row + [None] * (len(header) - len(row)) for row in self._points())
        return csv_text(header, rows)

    def _points(self) -> Iterator[list]:
        for layer in self.layers:
            if isinstance(layer, Names):
                continue
            if isinstance(layer, Heatmap):
                x, y = np.meshgrid(layer.x, layer.y, indexing="ij")
                columns = [x, y, layer.values]
            else:
                columns = [
                    getattr(layer, key) for key in ("x", "y", "values") if hasattr(layer, key)
                ]
            for point in zip(*(floats(column).tolist() for column in columns), strict=True):
                if not math.isnan(point[0]):
                    x, *rest = (
                        None if math.isnan(value) else float(f"{value:.9g}") for value in point
                    )
                    yield [layer.label, self.x.names[int(point[0])] if self.x.names else x, *rest]


@dataclass(frozen=True)
class Plot:
    """Panels that share a caption."""

    #: Safe as part of a file name, and unique within its page.
    name: str
    caption: str
    panels: Sequence[Panel]

    def named_panels(self) -> dict[str, Panel]:
        """The first goes by the plot's name, and the others add their own."""
        return {
            f"{self.name}-{safe_name(panel.name)}" if index else self.name: panel
            for index, panel in enumerate(self.panels)
        }

    def for_files_only(self) -> "Plot":
        return replace(self, panels=[replace(each, is_on_page=False) for each in self.panels])

    def shown_panels(self) -> dict[str, Panel]:
        return {name: panel for name, panel in self.named_panels().items() if panel.is_on_page}


def floats(values: ArrayLike) -> np.ndarray:
    """Flat, with NaN for None and infinity."""
    flat = np.asarray(values, float).ravel()
    return np.where(np.isfinite(flat), flat, np.nan)
