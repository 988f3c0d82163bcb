"""CST's list of runs, result_navigator.csv."""

import csv
import re
from pathlib import Path

from nfpipe.errors import file_error
from nfpipe.readers.labels import port_name
from nfpipe.readers.text import decimal_point, line_of, read_text

RUN_TITLE = re.compile(
    r"""^(?:.{0,2000}?([,;\t]))??["' ]*(?:3D )?Run ID["' ]*([,;\t]|$)""",
    re.IGNORECASE | re.MULTILINE,
)


def read_navigator(path: Path) -> dict[str, dict[str, str]]:
    """The parameters of each run, by run ID."""
    text = read_text(path)
    title = RUN_TITLE.search(text)
    if not title:
        raise file_error(path, "has no '3D Run ID' column. Export the result navigator again.")
    lines = text[title.start() :].split("\n")
    try:
        rows = list(csv.reader(lines, delimiter=title[1] or title[2] or ",", skipinitialspace=True))
    except csv.Error as error:
        raise file_error(path, f"is not valid CSV ({error}). Export it again.") from None
    names = [name.strip() for name in rows[0]]
    column = next((k for k, name in enumerate(names) if "run id" in name.lower()), 0)
    runs: dict[str, dict[str, str]] = {}
    for number, row in enumerate(rows[1:], line_of(text, title.start()) + 1):
        cells = [decimal_point(cell) for cell in row]
        run = port_name(cells[column].removesuffix(".0")) if column < len(cells) else ""
        # Run 0 is CST's row for the model on screen, and is empty.
        if not run.isdecimal() or not run.strip("0"):
            continue
        if any(cells[len(names) :]) or any(names[len(cells) :]):
            problem = f"has {len(cells)} cells under {len(names)} titles. Export it again."
            raise file_error(path, problem, number)
        values = {name: cell for name, cell in zip(names, cells, strict=False) if name and cell}
        values.pop(names[column], None)
        if runs.setdefault(run, values) != values:
            raise file_error(path, f"lists run {run} twice, with other values. Keep one.", number)
    return runs
