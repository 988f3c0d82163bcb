"""1D results in CST's dashed, hash and pasted styles, and the tables of other programs.

All are titles followed by rows of numbers. CST's title is read by the views in it, such as `[Re]`
or `/abs,dB`, so the separator between its cells does not matter. Rows are parsed only when asked
for, so that one bad run does not spoil the others in its file.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from nfpipe.errors import file_error
from nfpipe.readers import anritsu
from nfpipe.readers.column_titles import parse_title
from nfpipe.readers.curve_blocks import CurveBlock, CurveColumn
from nfpipe.readers.curve_tables import REVERSED, headerless_block, table_blocks, untitled_columns
from nfpipe.readers.numbers import HEADER_ONLY
from nfpipe.readers.text import (
    NON_NUMERIC,
    SPREADSHEET_ERROR,
    assignments,
    parse_parameters,
    read_text,
)
from nfpipe.readers.touchstone_comments import continuous_wave_hz

__all__ = ["AXIS_TITLE", "PASTED_MARK", "CurveBlock", "CurveColumn", "CurvePart", "read_curves"]

PASTED_MARK = "cst xy data exchange format"
AXIS_TITLE = re.compile(
    r"""^[#\s"',;]*(?P<axis>freq(?:uency|uenz|\.)?|time)\s*"""
    r"""(?:(?:/|in\b|[\[(])\s*(?P<unit>[^\s"',;\])]*)[\])]?|(?=["',;\t])|(?<=\s\s))""",
    re.IGNORECASE,
)
_VIEW = re.compile(
    r"/\s*(?P<slash>(?:abs|arg)[\s,;\"]+\w+|real|imaginary)(?![\w ]*\])"
    r"|\[\s*(?P<bracket>(?:re|im|real|imag|imaginary|mag|magnitude|abs|db|pha|phase|arg)\b"
    r"(?!/imag)[^\[\]]*)\]",
    re.IGNORECASE,
)
_BROKEN_ROW = re.compile(
    rf"""[\s"']*(?:[-+]?(?:[.,]?\d[\d.,e+-]*|nan|inf)(?:["'\s;,#]|$)|{SPREADSHEET_ERROR})""", re.I
)
_NUMBERS_AFTER_A_WORD = re.compile(r"""\s*[^#!%=:\s][^#!%=:]{0,15}?([\s,;][-+\d.eE\s,;"']+)""")
_PADDING = " \t\"',;#|"


class CurvePart(NamedTuple):
    """One real column of a curve file, with the block that it stands in."""

    block: CurveBlock
    column: CurveColumn


def read_curves(path: Path) -> list[CurveBlock]:
    text = read_text(path)
    blocks: list[CurveBlock] = []
    for header, line, rows in _sections(text):
        if table := _table(path, header, line, rows):
            blocks += table
        elif block := _titled(path, header, line, rows) or _pasted(path, header, line, rows):
            blocks.append(block)
        elif not rows.strip(_PADDING + "\n"):
            continue
        elif not blocks:
            blocks.append(headerless_block(path, [words for _, words in header], line, rows))
        elif all(words.lstrip().startswith("#") and "[" not in words for _, words in header):
            blocks[-1] = replace(blocks[-1], rows=blocks[-1].rows + "\n" * len(header) + rows)
        else:
            problem = f"'{header[-1][1].strip()[:60]}' is neither a row nor a curve's title. "
            raise file_error(path, problem + "Remove it, or export the file again.", header[-1][0])
    if not blocks:
        raise file_error(path, "holds no curve. Export it again.")
    if not any(re.search(r"\w", block.rows) for block in blocks):
        raise file_error(path, HEADER_ONLY, header[0][0] if header else None)
    return blocks


def _sections(text: str) -> Iterator[tuple[list[tuple[int, str]], int, str]]:
    """Yield each section: its numbered header lines, its first row's line number, and its rows."""
    header: list[tuple[int, str]] = []
    offset, cursor, line, in_data = 0, 0, 1, False
    while found := NON_NUMERIC.search(text, cursor):
        start = max(text.rfind("\n", cursor, found.start()) + 1, cursor)
        cursor = text.find("\n", found.start()) + 1 or len(text)
        words = text[start:cursor].rstrip("\n")
        # A broken row stays with the other rows, to be reported if that curve is needed.
        if _is_broken_row(words, in_data or start > offset):
            continue
        rows = text[offset:start]
        if re.search(r"\w", rows):
            yield header, line, rows
            header = []
        line += rows.count("\n")
        header.append((line, words))
        in_data = (
            in_data
            or bool(AXIS_TITLE.match(words) or parse_title(words) or anritsu.TITLE.match(words))
            or PASTED_MARK in words.lower()
        )
        offset, line = cursor, line + 1
    yield header, line, text[offset:]


def _is_broken_row(words: str, is_among_rows: bool) -> bool:
    """Whether a line with text in it is a damaged row. As a comment it would be lost unnoticed."""
    if is_among_rows and _BROKEN_ROW.match(words):
        return True
    tail = _NUMBERS_AFTER_A_WORD.fullmatch(words)
    decimals = len(re.findall(r"\.\d", tail[1])) if tail else 0
    return decimals >= (1 if is_among_rows else 2) and not AXIS_TITLE.match(words)


def _table(path: Path, header: list[tuple[int, str]], line: int, rows: str) -> list[CurveBlock]:
    """The blocks under a title row that is not in CST's style. Empty if there is no such title."""
    if traces := anritsu.trace_blocks(path, header, line, rows):
        return traces
    for number, words in reversed(header):
        # A file of many runs has thousands of titles that are plainly CST's.
        if words.startswith('#"Frequency / ') and words.count("\t") == len(_VIEW.findall(words)):
            return []
        if not (title := parse_title(words)):
            continue
        if title.is_reversed:
            raise file_error(path, REVERSED, number)
        known = sum(heading.view is not None for heading in title.after)
        is_cst = AXIS_TITLE.match(words) and len(_VIEW.findall(words)) >= known
        parameters = {k: v for _, each in header for k, v in parse_parameters(each).items()}
        blocks = [] if is_cst else table_blocks(path, title, line, rows, parameters)
        cw_hz = continuous_wave_hz([each for _, each in header]) if title.is_cw else None
        return [replace(block, cw_hz=cw_hz) for block in blocks]
    return []


def _titled(path: Path, header: list[tuple[int, str]], line: int, rows: str) -> CurveBlock | None:
    titles = [
        (k, match) for k, (_, words) in enumerate(header) if (match := AXIS_TITLE.match(words))
    ]
    if not titles:
        return None
    with_views = [k for k, match in titles if _VIEW.search(match.string)]
    if len(with_views) > 1 and header[with_views[0]][1] != header[with_views[1]][1]:
        raise file_error(
            path, "no rows follow this title. Export it again.", header[with_views[0]][0]
        )
    axis = titles[-1][1]
    rest, columns, start = axis.string[axis.end() :], [], 0
    views = list(_VIEW.finditer(rest))
    for index, view in enumerate(views, 1):
        text = re.sub(r"\[real/imaginary part\]", "", rest[start : view.start()], flags=re.I)
        text, start = text.strip(_PADDING), view.end()
        if not text.lower().startswith("ref.imp"):
            columns.append(CurveColumn(text, _view_name(view["slash"] or view["bracket"]), index))
    parameters = {k: v for _, words in header for k, v in parse_parameters(words).items()}
    if not columns:
        columns = [CurveColumn(re.sub(r"\s*\[[VA]/m\]$", "", rest.strip(_PADDING)), "value", 1)]
    width = len(views) + 1 if views and not rest[start:].strip(_PADDING) else None
    kind = "time" if axis["axis"].lower() == "time" else "frequency"
    return CurveBlock(
        path, line, rows, kind, axis["unit"] or None, tuple(columns), parameters, width
    )


def _view_name(text: str) -> str:
    word, *rest = re.findall(r'[^\s,;/.()"]+', text.lower())
    if word in ("re", "real"):
        return "re"
    if word in ("im", "imag", "imaginary"):
        return "im"
    if word in ("pha", "phase", "arg"):
        return "rad" if any(part.startswith("rad") for part in rest) else "deg"
    if any(part.startswith("db") for part in (word, *rest)):
        return "db"
    return "linear" if rest or word == "mag" else "magnitude"


def _pasted(path: Path, header: list[tuple[int, str]], line: int, rows: str) -> CurveBlock | None:
    pairs = (words.strip(_PADDING).partition("=") for _, words in header)
    keys = {key.strip().lower(): value.strip() for key, _, value in pairs}
    if "curvelabel" not in keys:
        return None
    axis = AXIS_TITLE.match(keys.get("xlabel", "") + "\t")
    kind = "time" if axis and axis["axis"].lower() == "time" else "frequency"
    return CurveBlock(
        path,
        line,
        rows,
        kind,
        (axis["unit"] or None) if axis else None,
        untitled_columns(keys["curvelabel"], path, line, rows, kind),
        assignments(keys.get("parameters", "").strip("{}")),
    )
