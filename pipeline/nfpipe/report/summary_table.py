"""Many runs or frequencies in one table, with a column for each method."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from statistics import median

from nfpipe import units
from nfpipe.report import measures
from nfpipe.report.flags import flag_footnotes, flag_marks, printed_flag_notes
from nfpipe.report.rows import XYZ_KEYS, Row
from nfpipe.report.tables import (
    Cell,
    Table,
    best_footnote,
    by_method,
    line,
    printed_best_note,
    ranked,
    significant,
)

Statistic = Callable[[Sequence[float]], float]
Group = list[list[Cell]]


def rms(values: Sequence[float]) -> float:
    return math.hypot(*values) / math.sqrt(len(values))


_OF_ERRORS: dict[str, Statistic] = {"RMSE": rms, "median": median, "worst": max}
_OF_ESTIMATES: dict[str, Statistic] = {"least": min, "median": median, "greatest": max}


def summary_table(rows: list[Row]) -> Table:
    """RMSE, median and worst case by method. Without truth, the span of one run's estimates."""
    methods, marks = by_method(rows), flag_marks(rows)
    columns = list(methods.values())
    has_truth = any(row.get("angle_error_deg") is not None for row in rows)
    groups: list[Group] = []
    if has_truth:
        groups += [_errors(measure, columns) for measure in measures.measures_for(rows)]
    elif len({row["run"] for row in rows}) == 1:
        groups += _spans(columns, rows)
    raised = [Counter(flag for row in own for flag in row["flags"]) for own in columns]
    groups.append([line("Estimates", *(len(measures.found(own)) for own in columns))])
    groups[-1] += [
        line(
            Cell(f"  {flag} ({mark})", printed=f"flagged ({mark})"),
            *(counts[flag] for counts in raised),
        )
        for flag, mark in marks.items()
    ]
    times_s = [[row["time_s"] for row in own if row.get("time_s") is not None] for own in columns]
    if any(times_s):
        medians = (significant(1e3 * median(own) if own else None, 2) for own in times_s)
        groups.append([line("Median time (ms)", *medians)])
    is_contest, title = has_truth and len(methods) > 1, _title(rows)
    return Table(
        f"Summary of {title}",
        ["", *(own[0]["method_title"] for own in methods.values())],
        groups,
        [*[best_footnote(rows)] * is_contest, *flag_footnotes(rows, marks)],
        label="summary",
        caption=f"{'Localization errors' if has_truth else 'Estimates'} of {title}",
        printed_notes=[*[printed_best_note(rows)] * is_contest, *printed_flag_notes(marks)],
    )


def _title(rows: list[Row]) -> str:
    runs = {row["run"] for row in rows}
    title = f"{len(runs)} runs" if len(runs) > 1 else rows[0]["run"]
    bands = {(row["frequency_hz"], row.get("band_low_hz")) for row in rows}
    if len(bands) == 1:
        return f"{title} {measures.frequency_text(rows[0])}"
    hertz = sorted({centre for centre, _ in bands})
    ends = f"{units.hertz_text(hertz[0])} to {units.hertz_text(hertz[-1])}"
    kind = "bands, centred" if any(low for _, low in bands) else "frequencies,"
    return f"{title} at {len(bands):,} {kind} from {ends}"


def _errors(measure: measures.Measure, columns: list[list[Row]]) -> Group:
    errors: list[list[float]] = [[] for _ in columns]
    half_steps: list[list[float]] = [[] for _ in columns]
    for own, sizes, steps in zip(columns, errors, half_steps, strict=True):
        for row in own:
            if (error := measure.of(row)) is not None:
                sizes.append(abs(error))
                steps.append(measure.half_step(row))
    group = [line(measure.title, *[""] * len(columns))]
    for name, statistic in _OF_ERRORS.items():
        values = [statistic(sizes) if sizes else None for sizes in errors]
        floors = [statistic(steps) if steps else 0.0 for steps in half_steps]
        group.append(line(f"  {name}", *ranked(values, list(map(significant, values)), floors)))
    return group


def _spans(columns: list[list[Row]], rows: list[Row]) -> Iterator[Group]:
    """Over the frequencies of one run, for each of its sources."""
    titles = {"angle_deg": "Angle (deg)"}
    if measures.is_spatial(rows):
        titles = {key: f"{key[0]} (m)" for key in XYZ_KEYS}
    sources = sorted({row["source"] for row in rows})
    for source, (key, title) in product(sources, (titles | {"range_m": "Range (m)"}).items()):
        samples = [
            [row[key] for row in own if row["source"] == source and row.get(key) is not None]
            for own in columns
        ]
        yield [line(f"Source {source}: " * (len(sources) > 1) + title, *[""] * len(columns))] + [
            line(f"  {name}", *(significant(statistic(own) if own else None, 4) for own in samples))
            for name, statistic in _OF_ESTIMATES.items()
        ]
