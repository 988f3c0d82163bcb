"""A self-contained HTML page of tables and plots."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import jinja2
import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from nfpipe._version import __version__
from nfpipe.errors import printable
from nfpipe.report.tables import Table
from nfpipe.vocabulary import METHOD_TITLES

# Okabe and Ito's colours, which colour-blind readers can tell apart, and a marker for each.
_LOOKS = {
    "ml": ("#D55E00", "o"),
    "imop": ("#0072B2", "s"),
    "tsmnsl": ("#56B4E9", "D"),
    "music2d": ("#009E73", "^"),
    "tsrare": ("#CC79A7", "v"),
}
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "grid.color": "#e4e7eb",
    "lines.markersize": 4.5,
    "lines.linewidth": 1.3,
    # A dollar sign in a user's parameter name is only a dollar sign.
    "text.parse_math": False,
    "text.usetex": False,
    "svg.hashsalt": "nfpipe",
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def look(method: str) -> dict[str, Any]:
    """Keyword arguments that draw a method the same way everywhere."""
    colour, marker = _LOOKS[method]
    return {
        "color": colour,
        "marker": marker,
        "label": METHOD_TITLES[method],
        "zorder": 3 + (method == "ml"),
    }


def plain_log_ticks(axis: Axis, least: float, most: float) -> None:
    # The narrower the span, the more ticks in each decade.
    choices = ((300, [1]), (15, [1, 3]), (3, [1, 2, 5]))
    steps = next((steps for span, steps in choices if most > span * least), list(range(1, 10)))
    axis.set_major_locator(LogLocator(subs=steps, numticks=9))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


@dataclass(frozen=True)
class Plot:
    #: Safe as part of a file name.
    name: str
    caption: str
    figure: Figure

    def _saved(self, format: str, **metadata: None) -> bytes:
        image = io.BytesIO()
        with styled():
            self.figure.savefig(image, format=format, dpi=150, metadata=metadata)
        return image.getvalue()

    def data_url(self) -> str:
        svg = self._saved("svg", Date=None)
        return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()

    def pdf(self) -> bytes:
        return self._saved("pdf", CreationDate=None)


@dataclass
class Section:
    title: str
    #: Text is a paragraph, and a list is a list of warnings.
    parts: list[Table | Plot | str | list[str]]


@dataclass
class Page:
    title: str
    subtitle: str
    sections: list[Section] = field(default_factory=list)

    def add(self, title: str, *parts: Table | Plot | str | list[str] | None) -> None:
        """A section with nothing in it is left out."""
        if present := [part for part in parts if part]:
            self.sections.append(Section(title, present))

    def plots(self) -> list[Plot]:
        return [
            part for section in self.sections for part in section.parts if isinstance(part, Plot)
        ]

    def html(self) -> str:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("nfpipe.report"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            finalize=lambda value: printable(value) if type(value) is str else value,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.tests |= {
            "plot": lambda part: isinstance(part, Plot),
            "table": lambda part: isinstance(part, Table),
        }
        return environment.get_template("page.html").render(page=self, version=__version__)
