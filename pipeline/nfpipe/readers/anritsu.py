"""The CSV of Anritsu's analysers, where each trace has its own column of frequencies.

!PARAMETER:,S11,S21
PNT,FREQ1.GHZ,LOGMAG1,PHASE1,FREQ2.GHZ,LOGMAG2,PHASE2
"""

import re
from pathlib import Path

from nfpipe.errors import file_error
from nfpipe.readers.column_titles import heading_of
from nfpipe.readers.curve_blocks import CurveBlock, CurveColumn

TITLE = re.compile(r"""[\s"]*PNT["\s]*[,;\t][\s"]*FREQ\d""", re.IGNORECASE)
_AXIS = re.compile(r"FREQ(?P<trace>\d+)\W*(?P<unit>[kmg]?hz)?", re.IGNORECASE)
_PARAMETER_ROW = re.compile(r"\W*PARAMETER\s*:", re.IGNORECASE)


def trace_blocks(
    path: Path, header: list[tuple[int, str]], line: int, rows: str
) -> list[CurveBlock]:
    """One block for each trace, or none if the numbered lines of `header` are not Anritsu's."""
    if not (header and TITLE.match(header[-1][1])):
        return []
    titles = _cells(header[-1][1])
    axes = {index: axis for index, title in enumerate(titles) if (axis := _AXIS.fullmatch(title))}
    labels = next((_cells(words)[1:] for _, words in header if _PARAMETER_ROW.match(words)), [])
    if len(labels) != len(axes):
        problem = f"has {len(axes)} trace(s), but its !PARAMETER line names {len(labels)}. "
        raise file_error(path, problem + "Save it again, with its header.", header[-1][0])
    blocks = []
    for label, start, end in zip(labels, axes, [*list(axes)[1:], len(titles)], strict=True):
        views = (heading_of(re.sub(r"\d", "", title)).view for title in titles[start + 1 : end])
        columns = tuple(CurveColumn(label, view or "value", k) for k, view in enumerate(views, 1))
        unit, width = axes[start]["unit"], len(titles)
        blocks.append(
            CurveBlock(
                path, line, rows, "frequency", unit, columns, {}, width, leading_columns=start
            )
        )
    return blocks


def _cells(words: str) -> list[str]:
    return [cell for part in re.split(r"[,;\t]", words) if (cell := part.strip(' "'))]
