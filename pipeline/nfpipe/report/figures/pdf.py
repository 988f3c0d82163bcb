"""A drawing as PDF with embedded fonts, for a paper."""

import io
import warnings
from collections.abc import Iterator

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path

from nfpipe.report.figures.shapes import (
    FONT_PT,
    WIDTH_PT,
    Drawing,
    Raster,
    Shape,
    Stamps,
    Stroke,
    Text,
)

_POINTS_PER_INCH = 72
_STYLE = {
    "font.size": FONT_PT,
    # A dollar sign in a user's parameter name is only a dollar sign.
    "text.parse_math": False,
    # Publishers refuse the default, Type 3.
    "pdf.fonttype": 42,
    "lines.scale_dashes": False,
}
_ALIGNMENTS = {"start": "left", "middle": "center", "end": "right"}


def as_pdf(drawing: Drawing) -> bytes:
    # The defaults come first, so that a user's matplotlibrc changes no size and no font.
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((WIDTH_PT / _POINTS_PER_INCH, drawing.height / _POINTS_PER_INCH))
        paper = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH_PT), ylim=(drawing.height, 0))
        paper.set_axis_off()
        left, top, right, bottom = drawing.frame
        frame = Rectangle((left, top), right - left, bottom - top, transform=paper.transData)
        for order, shape in enumerate([*drawing.inside, *drawing.outside]):
            for artist in _add(paper, shape):
                artist.set_zorder(order)
                if order < len(drawing.inside):
                    artist.set_clip_path(frame)
        file = io.BytesIO()
        figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    return file.getvalue()


def _add(paper: Axes, shape: Shape) -> Iterator[Artist]:
    match shape:
        case Stroke() if len(shape.points):
            yield paper.add_artist(_patch(shape, shape.points))
        case Stamps() if len(shape.points):
            outline = np.vstack([shape.stroke.points, [np.nan, np.nan]])
            points = (shape.points[:, None] + outline).reshape(-1, 2)
            yield paper.add_artist(_patch(shape.stroke, points))
        case Text():
            yield paper.text(
                shape.x,
                shape.y,
                shape.text,
                horizontalalignment=_ALIGNMENTS[shape.anchor],
                rotation=shape.turn_deg,
                rotation_mode="anchor",
                fontweight="bold" if shape.is_bold else "normal",
            )
        case Raster():
            left, top, right, bottom = shape.box
            yield paper.imshow(
                shape.palette[shape.pixels],
                extent=(left, right, bottom, top),
                aspect="auto",
                interpolation="none",
            )


def _patch(stroke: Stroke, points: np.ndarray) -> PathPatch:
    is_drawn = np.isfinite(points).all(axis=1)
    follows = np.concatenate([[False], is_drawn[:-1]])
    codes = np.where(follows, Path.LINETO, Path.MOVETO)
    return PathPatch(
        Path(points[is_drawn], codes[is_drawn]),
        edgecolor=stroke.colour,
        facecolor=to_rgba(stroke.colour, stroke.fill) if stroke.fill else "none",
        linewidth=stroke.width,
        linestyle=(0, stroke.dashes) if stroke.dashes else "solid",
        joinstyle="round",
    )
