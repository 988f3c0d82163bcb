"""Each run's position and standard error: the answer of a campaign that has no truth."""

from collections.abc import Callable
from functools import partial

from nfpipe.estimators.registry import PRIMARY
from nfpipe.report import measures
from nfpipe.report.flags import flag_footnotes, flag_marks, marks_of, printed_flag_notes
from nfpipe.report.measures import Reading, scaled
from nfpipe.report.rows import XYZ_KEYS, Row
from nfpipe.report.scene_table import position_decimals, standard_error_notes
from nfpipe.report.tables import Table, by_method, fixed, grouped, line, significant

#: A column's title, its number, and how that is shown.
_Column = tuple[str, Reading, Callable[[float | None], str]]
#: All methods are listed while that takes no more rows than this. Otherwise only the first is.
MAX_ROWS_OF_ALL_METHODS = 40
_two_digits = partial(significant, digits=2)


def position_table(rows: list[Row], most: int) -> Table:
    """Of no more than `most` estimates. A run of many frequencies is shown at its middle one."""
    middles = [row for own in grouped(rows, "run").values() for row in _at_middle_frequency(own)]
    methods = by_method(middles)
    if len(middles) > MAX_ROWS_OF_ALL_METHODS:
        first = next(iter(by_method(measures.found(middles) or middles)))
        methods = {first: methods[first][:most]}
    shown = [row for own in methods.values() for row in own]
    columns, marks = _columns(shown), flag_marks(shown)
    header = ["Run", *(title for title, _, _ in columns), *["Flags"] * bool(marks)]
    groups = [
        [line(own[0]["method_title"], *[""] * (len(header) - 1))] * (len(methods) > 1)
        + [
            line(
                "  " * (len(methods) > 1) + row["run"],
                *(show(reading(row)) for _, reading, show in columns),
                *[marks_of(row, marks)] * bool(marks),
            )
            for row in own
        ]
        for own in methods.values()
    ]
    title = "Estimated positions" + f" by {shown[0]['method_title']}" * (len(methods) == 1)
    if len({row["frequency_hz"] for row in shown}) == 1:
        title += f" {measures.frequency_text(shown[0])}"
    errors = standard_error_notes(shown)
    explained = [row for row in middles if row["method"] in (*methods, PRIMARY)]
    footnotes = [*errors, *flag_footnotes(explained, marks)]
    if len(shown) < len(rows):
        rest = f"These are {len(shown):,} of {len(rows):,} estimates. "
        footnotes.append(("Note:", rest + "The CSV and JSON reports have them all."))
    printed = [*errors, *printed_flag_notes(marks)]
    return Table(title, header, groups, footnotes, label="positions", printed_notes=printed)


def _at_middle_frequency(rows: list[Row]) -> list[Row]:
    at_each = sorted(grouped(rows, "frequency_hz").items())
    return at_each[len(at_each) // 2][1]


def _columns(rows: list[Row]) -> list[_Column]:
    columns: list[_Column] = []
    if len({row["frequency_hz"] for row in rows}) > 1:
        columns.append(("Frequency (GHz)", scaled("frequency_hz", 1e-9), "{:.6g}".format))
    if any(row["source"] > 1 for row in rows):
        columns.append(("Source", scaled("source"), "{:.0f}".format))
    if measures.is_spatial(rows):
        show = partial(fixed, decimals=position_decimals(rows[0]))
        columns += [(f"{key[0]} (m)", scaled(key), show) for key in XYZ_KEYS]
        columns.append(("s.e. (mm)", scaled("position_std_m", 1e3), _two_digits))
    if any(row.get("x_m") is None for row in measures.found(rows)):
        columns += [
            ("Angle (deg)", scaled("angle_deg"), fixed),
            ("s.e. (deg)", scaled("angle_std_deg"), _two_digits),
            ("Range (m)", scaled("range_m"), partial(significant, digits=4)),
            ("s.e. (mm)", scaled("range_std_m", 1e3), _two_digits),
        ]
    return [each for each in columns if any(each[1](row) is not None for row in rows)]
