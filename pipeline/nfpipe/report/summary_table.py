"""Many runs or frequencies in one table, with a column for each method."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from statistics import median

from nfpipe import units
from nfpipe.report import measures
from nfpipe.report.rows import XYZ_KEYS, Row
from nfpipe.report.tables import (
    Cell,
    Footnote,
    Table,
    best_footnote,
    by_method,
    flag_footnotes,
    line,
    ranked,
    significant,
)

Statistic = Callable[[Sequence[float]], float]
Group = list[list[Cell]]


def rms(values: Sequence[float]) -> float:
    return math.hypot(*values) / math.sqrt(len(values))


_OF_ERRORS: dict[str, Statistic] = {"RMSE": rms, "median": median, "worst": max}
_OF_ESTIMATES: dict[str, Statistic] = {"least": min, "median": median, "greatest": max}


def summary_table(rows: list[Row], footnotes: list[Footnote]) -> Table:
    """RMSE, median and worst case by method; without truth, the span of the estimates."""
    methods, flags = by_method(rows), flag_footnotes(rows)
    columns = list(methods.values())
    has_truth = any(row.get("angle_error_deg") is not None for row in rows)
    groups = (
        [_errors(measure, columns) for measure in measures.measures_for(rows)]
        if has_truth
        else list(_spans(columns, measures.is_spatial(rows)))
    )
    raised = [Counter(flag for row in own for flag in row["flags"]) for own in columns]
    groups.append([line("Estimates", *(len(measures.found(own)) for own in columns))])
    groups[-1] += [
        line(f"  {flag} ({mark})", *(counts[flag] for counts in raised))
        for flag, (mark, _) in flags.items()
    ]
    times_s = [[row["time_s"] for row in own if row.get("time_s") is not None] for own in columns]
    if any(times_s):
        medians = (significant(1e3 * median(own) if own else None, 2) for own in times_s)
        groups.append([line("Median time (ms)", *medians)])
    best = [best_footnote(rows)] if has_truth and len(methods) > 1 else []
    header = ["", *(own[0]["method_title"] for own in methods.values())]
    return Table(_title(rows), header, groups, [*best, *flags.values(), *footnotes])


def _title(rows: list[Row]) -> str:
    runs = {row["run"] for row in rows}
    title = f"Summary of {len(runs)} runs" if len(runs) > 1 else f"Summary of {rows[0]['run']}"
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


def _spans(columns: list[list[Row]], in_space: bool) -> Iterator[Group]:
    titles = (
        {key: f"{key[0]} (m)" for key in XYZ_KEYS} if in_space else {"angle_deg": "Angle (deg)"}
    )
    for key, title in (titles | {"range_m": "Range (m)"}).items():
        samples = [[row[key] for row in own if row.get(key) is not None] for own in columns]
        yield [line(title, *[""] * len(columns))] + [
            line(f"  {name}", *(significant(statistic(own) if own else None) for own in samples))
            for name, statistic in _OF_ESTIMATES.items()
        ]
