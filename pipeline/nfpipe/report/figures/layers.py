"""The data of a panel as shapes, once its frame and scales are settled."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nfpipe.report.figures.panel import Dots, Heatmap, Layer, Rules, floats
from nfpipe.report.figures.scales import Scale
from nfpipe.report.figures.shapes import Box, Raster, Shape, Stamps, Stroke, segments
from nfpipe.report.figures.styles import WHITE, Style, ramp

_BREAK = (np.nan, np.nan)
_TURN = np.linspace(0, 2 * np.pi, 25)
_MARKERS = {
    "circle": np.column_stack([np.cos(_TURN), np.sin(_TURN)]),
    "square": 0.9 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]),
    "diamond": 1.15 * np.array([(0, -1), (1, 0), (0, 1), (-1, 0), (0, -1)]),
    "up": np.array([(0, -1.15), (1, 0.6), (-1, 0.6), (0, -1.15)]),
    "down": np.array([(0, 1.15), (1, -0.6), (-1, -0.6), (0, 1.15)]),
    "plus": np.array([(-1, 0), (1, 0), _BREAK, (0, -1), (0, 1)]),
    "cross": 0.8 * np.array([(-1, -1), (1, 1), _BREAK, (-1, 1), (1, -1)]),
    "dash": np.array([(-1.5, 0), (1.5, 0)]),
}
_DASHES = {
    "solid": (),
    "dashed": (4, 2),
    "dotted": (1.3, 2),
    "dash-dot": (5, 1.7, 1.2, 1.7),
    "long-dash": (9, 2.5),
}
_LEVELS, _DOT_LEVELS = 255, 48
#: The ramp, and then white for what is blank.
PALETTE = np.vstack([ramp(_LEVELS), np.full((1, 3), 255, np.uint8)])
_LEAST_PIXELS = 300
# Beyond these counts, points that the eye could not tell apart are left out of the picture.
_MAX_MARKERS, _MAX_VERTICES = 400, 1200
_AREA_TINT = 0.25


@dataclass(frozen=True)
class Canvas:
    frame: Box
    x: Scale
    y: Scale
    colour: Scale | None

    def across(self, x: np.ndarray) -> np.ndarray:
        return self.frame.left + _near(self.x.share(x)) * (self.frame.right - self.frame.left)

    def down(self, y: np.ndarray) -> np.ndarray:
        return self.frame.bottom - _near(self.y.share(y)) * (self.frame.bottom - self.frame.top)

    def levels(self, values: np.ndarray, count: int) -> np.ndarray:
        """Indices into a ramp of `count` colours. What has no colour gets `count`."""
        assert self.colour, "dots and heatmaps need the panel's colour axis"
        share = self.colour.share(values)
        return np.where(np.isnan(share), count, np.clip(share, 0, 1) * (count - 1) + 0.5).astype(
            np.uint8
        )


def _near(share: np.ndarray) -> np.ndarray:
    """Renderers fail on coordinates that are absurdly far off the paper."""
    return np.clip(share, -100, 100)


def layer_shapes(layer: Layer, canvas: Canvas, on_colour: bool) -> Iterator[Shape]:
    """`on_colour` says that a heatmap lies beneath, so markers need a white edge."""
    if isinstance(layer, Heatmap):
        yield _raster(layer, canvas)
        return
    across = canvas.across(floats(layer.x))
    if isinstance(layer, Rules):
        top, bottom = canvas.frame.top, canvas.frame.bottom
        yield from styled(segments(*((x, top, x, bottom) for x in across)), layer.style)
        return
    points = np.column_stack([across, canvas.down(floats(layer.y))])
    if isinstance(layer, Dots):
        yield from _dots(points, canvas.levels(floats(layer.values), _DOT_LEVELS))
        return
    for shape in styled(points, layer.style):
        if on_colour and isinstance(shape, Stamps):
            yield replace(shape, stroke=replace(shape.stroke, colour=WHITE, width=2.2))
        yield shape


def styled(points: np.ndarray, style: Style) -> Iterator[Shape]:
    """`(point, 2)` as the area, line and markers that `style` asks for."""
    if style.is_area:
        yield Stroke(points, style.colour, 0.3, fill=_AREA_TINT)
    if style.line:
        yield Stroke(_envelope(points), style.colour, style.line_width_pt, _DASHES[style.line])
    if style.marker:
        points = points[np.isfinite(points).all(axis=1)]
        if len(points) > _MAX_MARKERS:
            points = points[np.unique(points // style.radius_pt @ [1, 1j], return_index=True)[1]]
        outline = _MARKERS[style.marker] * style.radius_pt
        yield Stamps(Stroke(outline, style.colour, 0.9, fill=float(style.is_filled)), points)


def _envelope(points: np.ndarray) -> np.ndarray:
    """A long curve by the extremes of each short stretch, so that a thin peak keeps its height."""
    size = 2 * len(points) // _MAX_VERTICES
    if size < 3 or not np.isfinite(points).all():
        return points
    whole = len(points) // size * size
    stretches, starts = points[:whole, 1].reshape(-1, size), np.arange(0, whole, size)
    kept = [starts + stretches.argmin(1), starts + stretches.argmax(1), [0]]
    return points[sorted({*np.concatenate(kept), *range(whole - 1, len(points))})]


def _dots(points: np.ndarray, levels: np.ndarray) -> Iterator[Stamps]:
    square = _MARKERS["square"] * np.clip(45 / np.sqrt(len(points) + 1), 2.4, 4.5)
    for level, colour in enumerate(ramp(_DOT_LEVELS)):
        if len(own := points[(levels == level) & np.isfinite(points).all(axis=1)]):
            yield Stamps(Stroke(square, "#" + colour.tobytes().hex(), 0.2, fill=1.0), own)


def cell_edges(centres: np.ndarray) -> np.ndarray:
    """`(cell + 1,)` from `(cell,)`."""
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _raster(heatmap: Heatmap, canvas: Canvas) -> Raster:
    """Cells may be uneven, so each pixel of the frame looks up its own."""

    def cells(shares: np.ndarray) -> np.ndarray:
        pixels = len(shares) * -(-_LEAST_PIXELS // len(shares))
        order = np.argsort(shares)
        inner_edges = cell_edges(shares[order])[1:-1]
        return order[np.searchsorted(inner_edges, (np.arange(pixels) + 0.5) / pixels)]

    columns, rows = cells(canvas.x.share(heatmap.x)), cells(1 - canvas.y.share(heatmap.y))
    levels = canvas.levels(heatmap.values, _LEVELS)
    return Raster(canvas.frame, np.ascontiguousarray(levels.T[rows][:, columns]), PALETTE)
