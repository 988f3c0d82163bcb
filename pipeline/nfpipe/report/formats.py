"""JSON, CSV and LaTeX. In each of them a user's text stays text."""

import csv
import io
import json
import re
from collections.abc import Iterable
from typing import Any

from nfpipe.errors import printable
from nfpipe.report.tables import Cell, Table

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


def as_json(rows: list[dict[str, Any]]) -> str:
    """A strict JSON list, one row on each line."""
    return "[" + ",".join(f"\n{json.dumps(row, allow_nan=False)}" for row in rows) + "\n]\n"


def as_csv(rows: list[dict[str, Any]]) -> str:
    columns = list(dict.fromkeys(key for row in rows for key in row)) or ["run"]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    writer.writerows([_inert(row.get(key)) for key in columns] for row in rows)
    return text.getvalue()


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip().startswith(tuple("=+-@")) + printable(value)


def latex_text(text: str) -> str:
    # pdfLaTeX stops at most characters beyond Latin-1, so they are given by code point.
    plain = re.sub("[^\x00-\xff]", lambda match: f"<U+{ord(match[0]):04X}>", printable(text))
    return " ".join(plain.split()).translate(_LATEX)


def _latex_cell(cell: Cell) -> str:
    text = re.sub(r"^([-+])(?=\d)", r"$\1$", latex_text(cell.text))
    indent = r"\quad " * cell.text.startswith("  ")
    return indent + (rf"\textbf{{{text}}}" if cell.best else text)


def as_latex(tables: Iterable[Table]) -> str:
    """Floats for \\input. They need no package."""
    lines = []
    for table in tables:
        notes = (
            f"{'Bold' if mark == '*' else mark.rstrip(':')}: {text.rstrip('.')}."
            for mark, text in table.footnotes
        )
        lines += [
            r"\begin{table}[htbp]",
            r"\centering\small\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{latex_text(table.title)}}}\smallskip",
        ]
        lines += [rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}", r"\hline"]
        for group in [[list(map(Cell, table.header))], *table.groups]:
            lines += [" & ".join(map(_latex_cell, row)) + r" \\" for row in group] + [r"\hline"]
        lines.append(r"\end{tabular}")
        if table.footnotes:
            legend = latex_text(" ".join(notes))
            lines.append(rf"\par\smallskip\parbox{{0.9\linewidth}}{{\footnotesize {legend}}}")
        lines += [r"\end{table}", ""]
    return "\n".join(lines)
