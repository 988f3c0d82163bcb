"""A self-contained HTML document of text, tables and plots. What it says is its maker's affair."""

import base64
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import jinja2

from nfpipe._version import __version__
from nfpipe.errors import printable
from nfpipe.report.figures.panel import Panel, Plot
from nfpipe.report.tables import Table

if TYPE_CHECKING:
    from nfpipe.report.figures.style_sheets import StyleSheet

#: Text is a paragraph, and a list is a list of warnings.
Part = Table | Plot | str | list[str]
# In characters: what a phone shows of a whole table, and of its values without their labels.
_PHONE_TABLE, _PHONE_VALUES = 42, 60


@dataclass
class Section:
    title: str
    parts: list[Part]
    #: The name that a table's cell links to. Such a section shows only once its link is followed.
    anchor: str = ""


@dataclass
class Page:
    title: str
    subtitle: str
    sections: list[Section] = field(default_factory=list)

    def add(self, title: str, *parts: Part | None, anchor: str = "") -> None:
        """A section with nothing in it is left out."""
        if present := [part for part in parts if part]:
            self.sections.append(Section(title, present, anchor))

    def shown_sections(self) -> list[Section]:
        """Without those that hold only panels for files."""
        return [
            section
            for section in self.sections
            if any(not isinstance(part, Plot) or part.shown_panels() for part in section.parts)
        ]

    def panels(self) -> dict[str, Panel]:
        """By the name that each has in its files."""
        parts = (part for section in self.sections for part in section.parts)
        plots = (part for part in parts if isinstance(part, Plot))
        return {name: panel for plot in plots for name, panel in plot.named_panels().items()}

    def figure_files(
        self, stem: str, style: "StyleSheet | None" = None
    ) -> Iterator[tuple[str, bytes | str]]:
        """Each panel alone as figures/STEM.NAME.pdf, and its numbers as figures/STEM.NAME.csv."""
        from nfpipe.report.figures.output import as_pdf

        for name, panel in self.panels().items():
            yield f"figures/{stem}.{name}.pdf", as_pdf(panel, style)
            yield f"figures/{stem}.{name}.csv", panel.csv()

    def html(self, style: "StyleSheet | None" = None) -> str:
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
        environment.filters |= {
            "image_url": partial(_image_url, style=style),
            "phone_layout": _phone_layout,
            "phone_widths": _phone_widths,
        }
        return environment.get_template("page.html").render(page=self, version=__version__)


def _image_url(panel: Panel, style: "StyleSheet | None") -> str:
    from nfpipe.report.figures.output import as_svg

    return "data:image/svg+xml;base64," + base64.b64encode(as_svg(panel, style)).decode()


def _phone_widths(table: Table) -> list[int]:
    """Of each column in characters, with a gap. Its title may wrap between words."""
    values = replace(table, header=[""] * len(table.header)).widths()
    words = (max(map(len, title.split()), default=0) for title in table.header)
    # Bold digits and signs are wider than most letters, so values need the larger gap.
    return [max(value + 2, word + 1) for value, word in zip(values, words, strict=True)]


def _phone_layout(table: Table) -> str:
    """How a narrow screen shows the table. The template's style explains each way."""
    widths = _phone_widths(table)
    if sum(widths) <= _PHONE_TABLE:
        return "whole"
    return "columns" if table.numeric and sum(widths[1:]) <= _PHONE_VALUES else "cards"
