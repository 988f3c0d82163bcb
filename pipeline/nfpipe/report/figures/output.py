"""Panels as files, and as figures for Python. Importing this imports matplotlib."""

import io
from collections.abc import Mapping
from functools import partial
from os import PathLike
from typing import Any

from matplotlib.figure import Figure

from nfpipe.errors import NfpipeError
from nfpipe.report.figures.drawing import draw
from nfpipe.report.figures.panel import Axis, Panel, Series
from nfpipe.report.figures.style_sheets import StyleSheet, applied, read_style
from nfpipe.report.figures.styles import nth_style

# A page's text stays text, which is small and can be searched. The salt fixes the file's ids.
_FOR_A_PAGE: Any = {"svg.fonttype": "none", "svg.hashsalt": "nfpipe", "svg.image_inline": True}
# A page has no titles within its figures, so matplotlib need not find room for one.
_FOR_A_PAGE["axes.titley"] = 1
_PAGE_DPI = 150


def checked_style(style: str | PathLike[str]) -> StyleSheet:
    """It is tried on a small figure, so that a bad one stops a command before its work."""
    sheet = read_style(style)
    sample = Panel("", "", Axis("x"), Axis("y"), [Series("a", [0, 1], [0, 1], nth_style(0))])
    try:
        as_pdf(sample, sheet)
    except NfpipeError as error:
        raise NfpipeError(f"{style}: {error}") from None
    except (ValueError, RuntimeError, OSError, ArithmeticError, LookupError) as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".:")
        hint = " Its text.usetex needs a working LaTeX." * bool(sheet.get("text.usetex"))
        problem = f"matplotlib cannot draw in this style: {cause}.{hint} Change the style."
        raise NfpipeError(f"{style}: {problem}") from None
    return sheet


def as_pdf(panel: Panel, sheet: StyleSheet | None = None) -> bytes:
    with applied(sheet):
        return _saved(draw(panel), format="pdf", metadata={"CreationDate": None})


def as_svg(panel: Panel, sheet: StyleSheet | None = None) -> bytes:
    with applied({**(sheet or {}), **_FOR_A_PAGE}):
        figure = draw(panel, has_fixed_margins=not sheet)
        return _saved(figure, format="svg", dpi=_PAGE_DPI, metadata={"Date": None})


def as_figures(panels: Mapping[str, Panel], sheet: StyleSheet | None) -> dict[str, Figure]:
    with applied(sheet):
        figures = {name: draw(panel) for name, panel in panels.items()}
    for figure in figures.values():
        # Without this, a notebook shows a figure only once pyplot has chosen a backend.
        figure._repr_png_ = partial(_saved, figure, format="png")  # type: ignore[attr-defined]
    return figures


def _saved(figure: Figure, **options: Any) -> bytes:
    figure.savefig(file := io.BytesIO(), **options)
    return file.getvalue()
