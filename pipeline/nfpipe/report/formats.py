"""JSON, CSV and LaTeX. In each of them a user's text stays text."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import chain, count
from typing import Any

from nfpipe.errors import printable
from nfpipe.report.tables import Cell, Table, line

_LATEX = str.maketrans(
    {mark: "\\" + mark for mark in "&%$#_{}"}
    | {mark: f"{{{mark}}}" for mark in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
# A two-column page at its narrowest: the points across one column, and the lines down it.
_COLUMN_PT, _PAGE_LINES = 222, 44
_LONG_WORD = re.compile(r"\S{25,}")


def as_json(rows: list[dict[str, Any]]) -> str:
    """A strict JSON list, one row on each line."""
    encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode
    return "[" + ",".join(f"\n{encode(row)}" for row in rows) + "\n]\n"


def as_csv(rows: list[dict[str, Any]]) -> str:
    columns = list(dict.fromkeys(chain.from_iterable(rows))) or ["run"]
    return csv_text(columns, (map(row.get, columns) for row in rows))


def csv_text(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows(
        [_inert(value) if isinstance(value, str) else value for value in row] for row in rows
    )
    return text.getvalue()


@lru_cache(maxsize=1024)
def _inert(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    return "'" * text.lstrip().startswith(tuple("=+-@")) + printable(text)


def latex_text(text: str) -> str:
    # pdfLaTeX stops at most characters beyond Latin-1, so they are given by code point.
    plain = re.sub("[^\x00-\xff]", lambda match: f"<U+{ord(match[0]):04X}>", printable(text))
    return " ".join(plain.split()).translate(_LATEX)


def _latex_cell(cell: Cell) -> str:
    text = re.sub(r"^([-+])(?=\d)", r"$\1$", latex_text(cell.printed or cell.text))
    indent = r"\quad " * cell.text.startswith("  ")
    return indent + (rf"\textbf{{{text}}}" if cell.best else text)


def _latex_prose(text: str) -> str:
    """As `latex_text`, with TeX's quotes, and a long name or path may break at any letter."""
    text = re.sub(r'"([^"]*)"', r"``\1''", text)
    return " ".join(
        r"\allowbreak{}".join(map(latex_text, word))
        if _LONG_WORD.fullmatch(word)
        else latex_text(word)
        for word in text.split()
    )


def as_latex(tables: Iterable[Table], stem: str = "report") -> str:
    """Floats for \\input. They need no package, and a wide one spans both columns of a paper.

    Each is labelled tab:STEM-LABEL, with a number if that is taken.
    """
    lines: list[str] = []
    labels: set[str] = set()
    for part in (part for table in tables for part in _page_sized(table)):
        plain = re.sub("[^A-Za-z0-9]+", "-", f"{stem}-{part.label}").strip("-")
        numbered = chain([plain], (f"{plain}-{number}" for number in count(2)))
        labels.add(label := next(each for each in numbered if each not in labels))
        lines += _latex_float(part, label)
    return "\n".join(lines)


def _page_sized(table: Table) -> Iterator[Table]:
    """A float cannot run over a page, so a long table becomes several."""
    pieces = (
        group[first : first + _PAGE_LINES]
        for group in table.groups
        for first in range(0, len(group), _PAGE_LINES)
    )
    pages: list[list[list[list[Cell]]]] = [[]]
    for piece in pieces:
        if sum(map(len, pages[-1])) + len(piece) > _PAGE_LINES:
            pages.append([])
        pages[-1].append(piece)
    for number, groups in enumerate(pages, 1):
        yield replace(
            table,
            caption=(table.caption or table.title) + ", continued" * (number > 1),
            groups=groups,
            printed_notes=table.printed_notes if number == len(pages) else [],
        )


def _width_pt(table: Table) -> float:
    """About that of Computer Modern at 8 pt, which is wider than Times."""

    def of_letter(letter: str) -> float:
        if not letter.isascii():
            return 4.5 if letter <= "\xff" else 42
        return (
            2.8 if letter in " .,()ijlt" else 6.8 if letter.isupper() or letter in "+-<%mw" else 4.5
        )

    rows = [line(*table.header), *(row for group in table.groups for row in group)]
    return sum(
        6 + max(sum(map(of_letter, cell.text)) * (1.15 if cell.best else 1) for cell in column)
        for column in zip(*rows, strict=True)
    )


def _latex_float(table: Table, label: str) -> Iterator[str]:
    is_wide = _width_pt(table) > _COLUMN_PT
    kind = "table*" if is_wide else "table"
    yield rf"\begin{{{kind}}}[{'tp' if is_wide else 'htbp'}]"
    yield r"\centering\footnotesize\setlength{\tabcolsep}{3pt}"
    yield rf"\caption{{{_latex_prose(table.caption)}}}\label{{tab:{label}}}\smallskip"
    yield from (rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}", r"\hline")
    for group in [[list(map(Cell, table.header))], *table.groups]:
        yield from (" & ".join(map(_latex_cell, row)) + r" \\" for row in group)
        yield r"\hline"
    yield r"\end{tabular}"
    if table.printed_notes:
        marks = {"*": "Bold: ", "Note:": "", "Geometry:": "Array: "}
        prose = _latex_prose(
            " ".join(
                f"{marks.get(mark, f'{mark}: ')}{text.rstrip('.')}."
                for mark, text in table.printed_notes
            )
        )
        yield rf"\par\smallskip\parbox{{{'0.7' * is_wide}\linewidth}}{{\raggedright {prose}}}"
    yield from (rf"\end{{{kind}}}", "")
