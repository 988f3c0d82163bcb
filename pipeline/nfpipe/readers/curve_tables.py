"""Curves in a table: under a row of column titles, or under none."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from nfpipe.errors import file_error
from nfpipe.readers.column_titles import Title, unknown_axis
from nfpipe.readers.curve_blocks import CurveBlock, CurveColumn
from nfpipe.readers.numbers import parse_table

REVERSED = "its columns are reversed: the frequency stands after the values. Put it first."
TITLE_ADVICE = "Name its columns in a first line, such as '# GHz, dB, deg' or '# GHz, re, im'."
_POLAR_WORDS = re.compile(r"\b(db|deg|degrees?|rad|phase|mag|magnitude)\b", re.IGNORECASE)
_ROW_COUNTER = re.compile("points?|pnt|index", re.IGNORECASE)
_SAMPLE_CHARACTERS = 4000
# Relative tolerances on the steps of the last and the first column. Both are judgements, chosen so
# that a table is called reversed only in a clear case.
_EVEN_STEPS, _ROUGHLY_EVEN_STEPS = 1e-3, 0.5


def table_blocks(
    path: Path, title: Title, line: int, rows: str, parameters: dict[str, str]
) -> list[CurveBlock]:
    """One block, or one for each setting of the variables that stand before the frequency."""
    columns, notes = _live_columns(path, title)
    width = len(title.after) + 1
    axis = "cw" if title.is_cw else "frequency"
    block = CurveBlock(path, line, rows, axis, title.unit, columns, parameters, width, notes)
    swept = len(title.before)
    if all(_ROW_COUNTER.fullmatch(heading.label) for heading in title.before):
        return [replace(block, width=swept + width, leading_columns=swept)]

    table = replace(block, width=swept + width).table()
    settings: dict[tuple[float, ...], list[str]] = defaultdict(list)
    for row in table.tolist():
        settings[tuple(row[:swept])].append(" ".join(map(repr, row[swept:])))
    names = [heading.label.rstrip("]").partition("[") for heading in title.before]
    return [
        replace(
            block,
            # Blocks are told apart by their lines.
            line=line + index,
            rows="\n".join(own_rows),
            parameters=parameters
            | {
                name.strip(): f"{value:.12g}{unit}"
                for (name, _, unit), value in zip(names, setting, strict=True)
            },
        )
        for index, (setting, own_rows) in enumerate(settings.items())
    ]


def _live_columns(path: Path, title: Title) -> tuple[tuple[CurveColumn, ...], tuple[str, ...]]:
    """The columns, less any memory trace that stands beside its live trace, and notes on those."""
    live = {heading.label for heading in title.after if heading.view and not heading.is_memory}
    columns, notes, label, is_memory = [], [], _file_label(path), False
    for index, heading in enumerate(title.after, 1):
        if not heading.view:
            columns.append(CurveColumn(heading.label, "value", index))
            continue
        # A column that names only a view belongs to the curve before it.
        label = heading.label or label
        is_memory = heading.is_memory or (is_memory and not heading.label)
        if is_memory and label in live:
            notes.append("used the live trace, and not the memory trace beside it")
            continue
        if is_memory:
            notes.append(f"{label} is a memory trace, which may be from an earlier measurement")
        columns.append(CurveColumn(label, heading.view, index))
    return tuple(columns), tuple(dict.fromkeys(notes))


def headerless_block(path: Path, comments: list[str], line: int, rows: str) -> CurveBlock:
    """A block with no title, labelled by its file's name. `comments` are the lines above it."""
    label = _file_label(path)
    is_signal = re.search(r"(probe|port)[ _]signals", f"{path.parent.name} {label}", re.I)
    axis = "time" if is_signal else "frequency"
    sample, notes = _first_rows(path, line, rows), []
    if _is_reversed(sample):
        raise file_error(path, REVERSED, line)
    if comments and (first_title := unknown_axis(comments[-1])):
        notes.append(f"took the first column, titled '{first_title[:40]}', as the {axis}")
    if sample.shape[1] >= 3 and _POLAR_WORDS.search(" ".join(comments)):
        notes.append(f"read untitled columns as real and imaginary parts. {TITLE_ADVICE}")
    # CST may add the reference impedance, which is positive.
    if sample.shape[1] > 5 or (sample[:, 3:4] <= 0).any():
        notes.append("curve files with no title have columns after the third, which were not read")
    columns = untitled_columns(label, path, line, rows, axis)
    return CurveBlock(
        path, line, rows, axis, None, columns, {}, notes=tuple(notes), is_untitled=True
    )


def untitled_columns(
    label: str, path: Path, line: int, rows: str, axis: str
) -> tuple[CurveColumn, ...]:
    """Rows hold x, then real and imaginary parts, then perhaps a reference impedance."""
    if _first_rows(path, line, rows).shape[1] >= 3:
        return CurveColumn(label, "re", 1), CurveColumn(label, "im", 2)
    return (CurveColumn(label, "re" if axis == "time" else "value", 1),)


def _file_label(path: Path) -> str:
    return re.sub(r"\.[A-Za-z]\w*$", "", path.name)


def _first_rows(path: Path, line: int, rows: str) -> np.ndarray:
    sample = rows[: rows.rfind("\n", 0, _SAMPLE_CHARACTERS) + 1] or rows
    return parse_table(sample if sample.strip() else rows, path, line)


def _is_reversed(table: np.ndarray) -> bool:
    """The last column could be a sweep, and the first could not."""
    first, last = table[:, 0], table[:, -1]
    if len(table) < 3 or last[0] <= 0 or (np.diff(last) <= 0).any():
        return False
    is_even = np.allclose(np.diff(last), last[1] - last[0], rtol=_EVEN_STEPS, atol=0)
    return is_even and not (
        first[0] >= 0 and np.allclose(np.diff(first), first[1] - first[0], _ROUGHLY_EVEN_STEPS, 0)
    )
