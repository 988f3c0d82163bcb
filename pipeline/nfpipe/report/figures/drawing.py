"""Lays a panel out, one column wide: its title, legend, frame, axes and colour bar."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nfpipe.report.figures.layers import PALETTE, Canvas, cell_edges, layer_shapes, styled
from nfpipe.report.figures.panel import Axis, Dots, Heatmap, Panel, Rules, Series, floats
from nfpipe.report.figures.scales import Scale, Ticks
from nfpipe.report.figures.shapes import (
    FONT_PT,
    WIDTH_PT,
    Box,
    Drawing,
    Raster,
    Shape,
    Stroke,
    Text,
    fitted,
    segments,
    text_width,
)
from nfpipe.report.figures.styles import GRID, Style

# All in points.
_FRAME_HEIGHT, _BELOW_FRAME, _ROW = 132.0, 27.0, 11.0
_LEAST_LEFT, _EDGE, _TICK = 38.0, 2.0, 2.5
_BAR_GAP, _BAR_WIDTH = 6.0, 7.0
# From the middle of a digit down to its baseline.
_HALF_DIGIT = 0.36 * FONT_PT
_BOLD_IS_WIDER = 1.13
_SLANT_DEG = 45.0


def draw(panel: Panel) -> Drawing:
    heading, top = _heading(panel)
    canvas = _canvas(panel, top)
    frame = canvas.frame
    x_ticks = canvas.x.ticks(frame.right - frame.left, is_across=True)
    y_ticks = canvas.y.ticks(_FRAME_HEIGHT, is_across=False)
    across = dict(zip(canvas.across(floats(list(x_ticks))), x_ticks.values(), strict=True))
    down = dict(zip(canvas.down(floats(list(y_ticks))), y_ticks.values(), strict=True))

    slant = 0.0
    if canvas.x.is_slanted(frame.right - frame.left):
        slant = max(map(text_width, across.values())) * np.sin(np.radians(_SLANT_DEG))
    drawing = Drawing(frame.bottom + slant + _BELOW_FRAME, frame)
    on_colour = any(isinstance(layer, Heatmap) for layer in panel.layers)
    if not on_colour:
        lines = [(x, frame.top, x, frame.bottom) for x in across]
        lines += [(frame.left, y, frame.right, y) for y in down]
        drawing.inside.append(Stroke(segments(*lines), GRID, 0.5))
    for layer in sorted(
        panel.layers, key=lambda each: isinstance(each, Series) and each.style.is_on_top
    ):
        drawing.inside += layer_shapes(layer, canvas, on_colour)
    drawing.outside += [*heading, *_axes(panel, frame, across, down, slant)]
    if canvas.colour:
        drawing.outside += _colour_bar(canvas.colour, frame)
    return drawing


def _heading(panel: Panel) -> tuple[list[Shape], float]:
    """The title and the legend, and the height that they take."""
    shapes: list[Shape] = []
    top = _EDGE
    if panel.title:
        title = fitted(panel.title, (WIDTH_PT - 2 * _EDGE) / _BOLD_IS_WIDER)
        shapes.append(Text(title, WIDTH_PT / 2, top + FONT_PT, is_bold=True))
        top += _ROW + 1
    for row in _legend_rows(panel):
        x = (WIDTH_PT - sum(_entry_width(*entry) for entry in row) + _BAR_GAP) / 2
        for label, style in row:
            shapes += _key(style, x, top + _ROW / 2)
            shapes.append(
                Text(label, x + _key_width(style) + 3, top + _ROW / 2 + _HALF_DIGIT, "start")
            )
            x += _entry_width(label, style)
        top += _ROW
    return shapes, top + 4


def _legend_rows(panel: Panel) -> list[list[tuple[str, Style]]]:
    entries = {
        fitted(layer.label, WIDTH_PT / 1.3): layer.style
        for layer in panel.layers
        if (isinstance(layer, Rules) or (isinstance(layer, Series) and layer.in_legend))
        and np.size(layer.x)
    }
    listed = list(entries.items())
    # The fewest rows that fit, and then as even as may be.
    for count in range(1, len(listed) + 1):
        size = -(-len(listed) // count)
        rows = [listed[first : first + size] for first in range(0, len(listed), size)]
        if all(sum(_entry_width(*entry) for entry in row) <= WIDTH_PT for row in rows):
            return rows
    return []


def _key_width(style: Style) -> float:
    return 18.0 if style.line else 9.0


def _entry_width(label: str, style: Style) -> float:
    return _key_width(style) + 3 + text_width(label) + _BAR_GAP


def _key(style: Style, x: float, y: float) -> Iterator[Shape]:
    end = x + _key_width(style)
    if style.is_area:
        yield from styled(np.array([(x, y - 3), (end, y - 3), (end, y + 3), (x, y + 3)]), style)
        return
    yield from styled(np.array([(x, y), (end, y)]), style.line_only())
    small = replace(style.markers_only(), radius_pt=min(style.radius_pt, 4.0))
    yield from styled(np.array([((x + end) / 2, y)]), small)


def _canvas(panel: Panel, top: float) -> Canvas:
    x, y = _scale(panel, "x"), _scale(panel, "y")
    colour, right = None, WIDTH_PT - 10
    if panel.colour:
        coloured = [each.values for each in panel.layers if isinstance(each, Dots | Heatmap)]
        colour = Scale.around(panel.colour, np.concatenate([[], *map(floats, coloured)]), margin=0)
        right = WIDTH_PT - _BAR_GAP - _BAR_WIDTH - _side_width(colour)
    left = _LEAST_LEFT
    while True:
        # On a map the frame's width sets the scales, whose labels in turn may narrow the frame.
        frame = Box(left, top, right, top + _FRAME_HEIGHT)
        scales = _to_scale(x, y, right - left) if panel.is_to_scale else (x, y)
        if (needed := _side_width(scales[1])) <= left:
            return Canvas(frame, *scales, colour)
        left = needed


def _scale(panel: Panel, key: str) -> Scale:
    axis: Axis = getattr(panel, key)
    for layer in panel.layers:
        if isinstance(layer, Heatmap):
            centres = getattr(layer, key)
            return Scale.around(axis, cell_edges(centres) if axis.is_integer else centres, margin=0)
    values = [floats(getattr(each, key)) for each in panel.layers if not isinstance(each, Rules)]
    return Scale.around(axis, np.concatenate([[], *values]))


def _to_scale(x: Scale, y: Scale, width: float) -> tuple[Scale, Scale]:
    per_point = max((x.high - x.low) / width, (y.high - y.low) / _FRAME_HEIGHT)
    return x.widened(per_point * width), y.widened(per_point * _FRAME_HEIGHT)


def _side_width(scale: Scale) -> float:
    """Of an upright axis: its ticks, their labels and its own."""
    labels = scale.ticks(_FRAME_HEIGHT, is_across=False).values()
    return _TICK + 2 + max(map(text_width, labels), default=0) + 3 + FONT_PT + _EDGE


def _axes(panel: Panel, frame: Box, across: Ticks, down: Ticks, slant: float) -> Iterator[Shape]:
    """`slant` is the further height that slanted names take."""
    left, top, right, bottom = frame
    lines = [(left, top, left, bottom), (left, bottom, right, bottom)]
    lines += [(x, bottom, x, bottom + _TICK) for x in across]
    lines += [(left - _TICK, y, left, y) for y in down]
    yield Stroke(segments(*lines))
    for x, label in across.items():
        if slant:
            yield Text(label, x + _HALF_DIGIT, bottom + _TICK + FONT_PT - 2, "end", _SLANT_DEG)
        elif x + text_width(label) / 2 <= WIDTH_PT:
            yield Text(label, x, bottom + _TICK + FONT_PT + 1)
    for y, label in down.items():
        yield Text(label, left - _TICK - 2, y + _HALF_DIGIT, "end")
    middle = (left + right) / 2
    room = 2 * min(middle, WIDTH_PT - middle)
    yield Text(fitted(panel.x.label, room), middle, bottom + slant + _BELOW_FRAME - 4)
    yield _upright(panel.y.label, FONT_PT + 0.5, frame)


def _upright(label: str, x: float, frame: Box) -> Text:
    return Text(fitted(label, _FRAME_HEIGHT + 12), x, (frame.top + frame.bottom) / 2, turn_deg=90)


def _colour_bar(scale: Scale, frame: Box) -> Iterator[Shape]:
    left = frame.right + _BAR_GAP
    bar = Box(left, frame.top, left + _BAR_WIDTH, frame.bottom)
    # Values always rise up the bar. Reversing its axis turns the colours round.
    levels = np.arange(len(PALETTE) - 1, dtype=np.uint8)[:: 1 if scale.axis.is_reversed else -1]
    yield Raster(bar, np.repeat(levels[:, None], 4, axis=1), PALETTE)
    rising = replace(scale, axis=replace(scale.axis, is_reversed=False))
    ticks = rising.ticks(_FRAME_HEIGHT, is_across=False)
    heights = frame.bottom - rising.share(floats(list(ticks))) * _FRAME_HEIGHT
    yield Stroke(segments(*((bar.right, y, bar.right + _TICK, y) for y in heights)))
    for y, label in zip(heights, ticks.values(), strict=True):
        yield Text(label, bar.right + _TICK + 2, y + _HALF_DIGIT, "start")
    yield _upright(scale.axis.label, WIDTH_PT - _EDGE - 1, frame)
