"""A drawing as SVG, for a page."""

import base64
import io
import math
from html import escape

import numpy as np

from nfpipe.report.figures.shapes import (
    FONT_PT,
    WIDTH_PT,
    Box,
    Drawing,
    Raster,
    Shape,
    Stamps,
    Stroke,
    Text,
)


def as_svg(drawing: Drawing) -> str:
    shapes = [*drawing.inside, *drawing.outside]
    elements = [_element(shape, f"s{number}") for number, shape in enumerate(shapes)]
    clipped = len(drawing.inside)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH_PT:g} {drawing.height:g}" '
        f'width="{WIDTH_PT:g}pt" height="{drawing.height:g}pt" font-size="{FONT_PT:g}" '
        'font-family="DejaVu Sans,Verdana,sans-serif" stroke-linejoin="round">'
        f'<clipPath id="frame"><rect {_place(drawing.frame)}/></clipPath>'
        f'<g clip-path="url(#frame)">{"".join(elements[:clipped])}</g>'
        f"{''.join(elements[clipped:])}</svg>"
    )


def data_url(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _element(shape: Shape, name: str) -> str:
    match shape:
        case Stroke():
            return f"<path {_stroke(shape)}/>"
        case Stamps():
            uses = (
                f'<use href="#{name}" x="{x:.1f}" y="{y:.1f}"/>' for x, y in shape.points.tolist()
            )
            return f'<defs><path id="{name}" {_stroke(shape.stroke)}/></defs>{"".join(uses)}'
        case Text():
            place = f"translate({shape.x:.1f} {shape.y:.1f}) rotate({-shape.turn_deg:g})"
            weight = ' font-weight="bold"' * shape.is_bold
            return (
                f'<text transform="{place}" text-anchor="{shape.anchor}"{weight}>'
                f"{escape(shape.text)}</text>"
            )
        case Raster():
            url = data_url(_png(shape), "image/png")
            return f'<image {_place(shape.box)} preserveAspectRatio="none" href="{url}"/>'


def _place(box: Box) -> str:
    width, height = box.right - box.left, box.bottom - box.top
    return f'x="{box.left:.1f}" y="{box.top:.1f}" width="{width:.1f}" height="{height:.1f}"'


def _stroke(stroke: Stroke) -> str:
    fill = (
        f'fill="{stroke.colour}" fill-opacity="{stroke.fill:g}"' if stroke.fill else 'fill="none"'
    )
    dashes = f' stroke-dasharray="{" ".join(map(str, stroke.dashes))}"' * bool(stroke.dashes)
    return (
        f'd="{_path(stroke.points)}" stroke="{stroke.colour}" stroke-width="{stroke.width:g}" '
        f"{fill}{dashes}"
    )


def _path(points: np.ndarray) -> str:
    steps, command = [], "M"
    for x, y in points.tolist():
        if math.isnan(x + y):
            command = "M"
        else:
            steps.append(f"{command}{x:.2f} {y:.2f}")
            command = "L"
    return "".join(steps)


def _png(raster: Raster) -> bytes:
    from PIL import Image

    image, file = Image.fromarray(raster.pixels), io.BytesIO()
    image.putpalette(raster.palette.tobytes())
    image.save(file, "png", compress_level=4)
    return file.getvalue()
