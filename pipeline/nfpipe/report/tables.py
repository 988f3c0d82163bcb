"""The report's tables as plain text cells, for each output to dress in its own way."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from statistics import median
from string import ascii_lowercase

from nfpipe import units
from nfpipe.report.scoring import Row, range_error_percent
from nfpipe.vocabulary import FLAG_MEANINGS, METHOD_TITLES, SPEED_OF_LIGHT_M_S

Measure = Callable[[Row], float | None]


@dataclass(frozen=True)
class Cell:
    text: str
    best: bool = False


@dataclass
class Table:
    title: str
    header: list[str]
    #: Groups of rows, ruled apart. The first cell of a row is its label.
    groups: list[list[list[Cell]]]
    #: A mark and its meaning.
    footnotes: list[tuple[str, str]] = field(default_factory=list)
    numeric: bool = True


def plain_table(
    title: str, header: list[str], rows: Iterable[Sequence[object]], numeric: bool = False
) -> Table:
    return Table(
        title, header, [[[Cell(str(value)) for value in row] for row in rows]], [], numeric
    )


def significant(value: float | None, digits: int = 3) -> str:
    """Fixed-point where that is short, since columns of exponents are hard to compare."""
    if value is None or not math.isfinite(value):
        return "-"
    if value == 0 or not 1e-4 <= abs(value) < 1e7:
        return f"{value:.1e}" if value else "0"
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return f"{value:.{max(digits - 1 - exponent, 0)}f}"


def _scaled(key: str, scale: float = 1.0) -> Measure:
    return lambda row: None if row.get(key) is None else row[key] * scale


ERRORS: dict[str, Measure] = {
    "Angle error (deg)": _scaled("angle_error_deg"),
    "Range error (%)": range_error_percent,
    "Position error (mm)": _scaled("position_error_m", 1e3),
}
BEST = ("*", "the least error")
_STANDARD_ERROR = ("s.e.", "standard error from noise and misfit; a model's own bias is not in it")


def ranked(values: Sequence[float | None], texts: Sequence[str]) -> list[Cell]:
    """Cells with the least magnitude marked, if there is a contest. What prints alike ties."""
    sizes = [
        (abs(value), text) for value, text in zip(values, texts, strict=True) if value is not None
    ]
    least = min(sizes)[1].lstrip("+-") if len(sizes) > 1 else None
    return [Cell(text, text.lstrip("+-") == least) for text in texts]


def grouped(rows: Iterable[Row], *keys: str) -> dict[tuple, list[Row]]:
    groups: dict[tuple, list[Row]] = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return groups


def by_method(rows: Iterable[Row]) -> dict[str, list[Row]]:
    groups = grouped(rows, "method")
    return {method: groups[(method,)] for method in METHOD_TITLES if (method,) in groups}


def _flag_notes(rows: list[Row]) -> dict[str, tuple[str, str]]:
    raised = {flag for row in rows for flag in row["flags"]}
    flags = [flag for flag in FLAG_MEANINGS if flag in raised]
    return {
        flag: (mark, f"{flag}: {FLAG_MEANINGS[flag]}")
        for flag, mark in zip(flags, ascii_lowercase, strict=False)
    }


def scene_tables(rows: list[Row]) -> list[Table]:
    """The paper's Table III for each run and frequency: truth and methods side by side."""
    return [
        _scene_table(run, hertz, own)
        for (run, hertz), own in grouped(rows, "run", "frequency_hz").items()
    ]


def _scene_table(run: str, frequency_hz: float, rows: list[Row]) -> Table:
    methods, notes = by_method(rows), _flag_notes(rows)
    has_truth = "true_angle_deg" in rows[0]
    sources = grouped(rows, "source")
    groups = []
    for (source,), own in sorted(sources.items()):
        columns = [next((row for row in own if row["method"] == method), {}) for method in methods]
        lines = _source_lines(columns, own[0], frequency_hz / SPEED_OF_LIGHT_M_S)
        if any(row["flags"] for row in own):
            marks = (
                " ".join(notes[flag][0] for flag in row.get("flags", []) if flag in notes)
                for row in columns
            )
            lines.append([Cell("Flags"), Cell(""), *map(Cell, marks)])
        heading = [[Cell(f"Source {source}"), *[Cell("")] * (len(methods) + 1)]]
        groups.append(heading + lines if len(sources) > 1 else lines)
    fits = [own[0] for own in methods.values()]
    groups.append(
        [
            [
                Cell("Coupling model"),
                Cell(""),
                *(Cell(row["coupling_model"] or "-") for row in fits),
            ],
            [
                Cell("Misfit (%)"),
                Cell(""),
                *(Cell(significant(_scaled("misfit", 100)(row), 2)) for row in fits),
            ],
        ]
    )
    header = ["", "Truth", *(METHOD_TITLES[method] for method in methods)]
    if not has_truth:
        del header[1]
        groups = [[[line[0], *line[2:]] for line in group] for group in groups]
    footnotes = [BEST] * (has_truth and len(methods) > 1)
    footnotes += [_STANDARD_ERROR] * any(row["angle_std_deg"] is not None for row in rows)
    footnotes += notes.values()
    return Table(f"{run} at {units.hertz_text(frequency_hz)}", header, groups, footnotes)


def _source_lines(columns: list[Row], truth: Row, wavelengths_per_m: float) -> list[list[Cell]]:
    def fixed(value: float | None, sign: str = "") -> str:
        return "-" if value is None else f"{round(value, 3) + 0:{sign}.3f}"

    lines = [
        [Cell(label), Cell(show(_scaled(f"true_{key}", scale)(truth)))]
        + [Cell(show(_scaled(key, scale)(row))) for row in columns]
        for label, key, scale, show in (
            ("Angle (deg)", "angle_deg", 1.0, fixed),
            (
                "Range (wavelengths)",
                "range_m",
                wavelengths_per_m,
                lambda value: significant(value, 5),
            ),
            ("Range (m)", "range_m", 1.0, lambda value: significant(value, 4)),
        )
    ]
    if truth.get("true_angle_deg") is not None:
        shows = (
            lambda value: fixed(value, "+"),
            lambda value: "-" if value is None else f"{round(value, 2) + 0:+.2f}",
            significant,
        )
        for (label, measure), show in zip(ERRORS.items(), shows, strict=True):
            values = [measure(row) for row in columns]
            lines.append(
                [Cell(label), Cell(""), *ranked(values, [show(value) for value in values])]
            )
    for label, measure in (
        ("Angle s.e. (deg)", _scaled("angle_std_deg")),
        ("Range s.e. (mm)", _scaled("range_std_m", 1e3)),
    ):
        if any(measure(row) is not None for row in columns):
            lines.append(
                [Cell(label), Cell(""), *(Cell(significant(measure(row), 2)) for row in columns)]
            )
    return lines


def rms(values: Sequence[float]) -> float:
    return math.sqrt(math.fsum(value**2 for value in values) / len(values))


def summary_table(rows: list[Row]) -> Table:
    """RMSE, median and worst case by method; without truth, the span of the estimates."""
    methods = by_method(rows)
    has_truth = any(row.get("angle_error_deg") is not None for row in rows)
    measures = (
        ERRORS
        if has_truth
        else {"Angle (deg)": _scaled("angle_deg"), "Range (m)": _scaled("range_m")}
    )
    statistics: dict[str, Callable[[list[float]], float]] = (
        {"RMSE": rms, "median": median, "worst": max}
        if has_truth
        else {"least": min, "median": median, "greatest": max}
    )
    groups = []
    for title, measure in measures.items():
        samples = [
            [abs(value) for value in map(measure, own) if value is not None]
            for own in methods.values()
        ]
        group = [[Cell(title), *[Cell("")] * len(methods)]]
        for name, statistic in statistics.items():
            values = [statistic(sample) if sample else None for sample in samples]
            texts = [significant(value) for value in values]
            group.append(
                [Cell(f"  {name}"), *(ranked(values, texts) if has_truth else map(Cell, texts))]
            )
        groups.append(group)

    notes = _flag_notes(rows)
    groups.append(
        [
            [
                Cell("Estimates"),
                *(
                    Cell(str(sum(row["angle_deg"] is not None for row in own)))
                    for own in methods.values()
                ),
            ]
        ]
    )
    for flag, (mark, _) in notes.items():
        groups[-1].append(
            [
                Cell(f"  {flag} ({mark})"),
                *(Cell(str(sum(flag in row["flags"] for row in own))) for own in methods.values()),
            ]
        )
    title = f"Summary of {len({row['run'] for row in rows})} runs"
    footnotes = [BEST] * (has_truth and len(methods) > 1) + list(notes.values())
    return Table(title, ["", *(METHOD_TITLES[method] for method in methods)], groups, footnotes)
