"""Tables on a terminal. A narrow one may wrap a line, but no digit is ever cut off."""

import shutil
import textwrap
from collections.abc import Iterator

import click

from nfpipe.errors import printable
from nfpipe.report.tables import Cell, Table

_MAX_PROSE_WIDTH = 100


def print_tables(tables: list[Table]) -> None:
    for table in tables:
        click.echo("\n".join(_lines(table)) + "\n")


def _lines(table: Table) -> Iterator[str]:
    header = [Cell(title) for title in table.header]
    widths = table.widths()

    def line(row: list[Cell]) -> str:
        cells = [printable(row[0].text).ljust(widths[0] + 1)]
        for cell, width in zip(row[1:], widths[1:], strict=True):
            text = printable(cell.text).rjust(width) + ("*" if cell.best else " ")
            cells.append(click.style(text, fg="green", bold=True) if cell.best else text)
        return " ".join(cells).rstrip()

    yield click.style(printable(table.title), bold=True)
    yield line(header)
    for group in table.groups:
        yield click.style("-" * (sum(widths) + 2 * len(widths) - 1), dim=True)
        yield from map(line, group)
    yield from [""] * bool(table.footnotes)
    width = min(shutil.get_terminal_size().columns, _MAX_PROSE_WIDTH)
    for mark, meaning in table.footnotes:
        text = printable(f"{mark} {meaning}")
        yield textwrap.fill(text, max(width, 40), subsequent_indent="  ", break_on_hyphens=False)
