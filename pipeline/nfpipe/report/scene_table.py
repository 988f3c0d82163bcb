"""The paper's Table III for one run and frequency: the truth and each method, side by side."""

import math
from collections.abc import Callable, Iterator
from functools import partial

from nfpipe.estimators.registry import PRIMARY
from nfpipe.report import measures
from nfpipe.report.flags import flag_footnotes, flag_marks, marks_of, printed_flag_notes
from nfpipe.report.measures import Reading, scaled
from nfpipe.report.offsets import disagreement_notes
from nfpipe.report.rows import TRUE_XYZ_KEYS, XYZ_KEYS, Row
from nfpipe.report.tables import (
    Cell,
    Footnote,
    Table,
    best_footnote,
    by_method,
    fixed,
    grouped,
    line,
    printed_best_note,
    ranked,
    significant,
)
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

Show = Callable[[float | None], str]
_STANDARD_ERROR = ("s.e.", "standard error, from noise and from the error of the model")
# Estimates of format version 1 have one standard error, and no part under the name of noise.
_OF_VERSION_1 = ("s.e.", "standard error from noise and misfit; a model's own bias is not in it")
_OF_OTHER_METHODS = ("s.e.", "standard error, as the method gives it")
_CALIBRATED = ("Note:", "The calibration was learnt from this run, so its errors are optimistic.")
_SHOWN: dict[str, Show] = {
    "angle": partial(fixed, sign="+"),
    "direction": fixed,
    "range": partial(fixed, decimals=2, sign="+"),
    "position": significant,
}


def scene_table(rows: list[Row]) -> Table:
    """`rows` are those of one run and frequency."""
    methods, marks = by_method(rows), flag_marks(rows)
    has_truth, in_space = "true_angle_deg" in rows[0], measures.is_spatial(rows)
    sources = grouped(rows, "source")
    groups = []
    for (source,), own in sorted(sources.items()):
        columns = [next((row for row in own if row["method"] == method), {}) for method in methods]
        lines = [line(f"Source {source}", *[""] * (len(methods) + 1))] * (len(sources) > 1)
        lines += (_place_in_space if in_space else _place_by_a_line)(columns, own[0])
        if own[0].get("true_angle_deg") is not None:
            lines += _errors(columns, measures.measures_for(rows))
        lines += _standard_errors(columns, in_space)
        if any(row["flags"] for row in own):
            lines.append(line("Flags", "", *(marks_of(row, marks) for row in columns)))
        groups.append(lines)
    fits = [own[0] for own in methods.values()]
    groups.append(
        [
            line("Coupling model", "", *(row["coupling_model"] or "-" for row in fits)),
            line("Misfit (%)", "", *(significant(scaled("misfit", 100)(row), 2) for row in fits)),
        ]
    )
    if any(row.get("time_s") is not None for row in fits):
        times = (significant(scaled("time_s", 1e3)(row), 2) for row in fits)
        groups[-1].append(line("Time (ms)", "", *times))
    header = ["", "Truth", *(own[0]["method_title"] for own in methods.values())]
    if not has_truth:
        del header[1]
        groups = [[[cells[0], *cells[2:]] for cells in group] for group in groups]

    calibrated = bool(rows[0].get("used_to_calibrate"))
    is_contest = has_truth and len(methods) > 1
    common = [*standard_error_notes(rows), *[_CALIBRATED] * calibrated]
    scene = f"{rows[0]['run']} {measures.frequency_text(rows[0])}"
    return Table(
        scene + ", used to calibrate" * calibrated,
        header,
        groups,
        [
            *[best_footnote(rows)] * is_contest,
            *common,
            *flag_footnotes(rows, marks),
            *disagreement_notes(rows),
        ],
        label=rows[0]["run"],
        caption=f"{'True and estimated' if has_truth else 'Estimated'} source "
        f"position{'s' * (len(sources) > 1)} for {scene}",
        printed_notes=[
            *[printed_best_note(rows)] * is_contest,
            *common,
            *printed_flag_notes(marks),
        ],
    )


def standard_error_notes(rows: list[Row]) -> list[Footnote]:
    given = [row for row in rows if row["angle_std_deg"] or row.get("position_std_m")]
    if any(row.get("angle_noise_std_deg") is not None for row in given):
        return [_STANDARD_ERROR]
    is_primary = any(row["method"] == PRIMARY for row in given)
    return [_OF_VERSION_1 if is_primary else _OF_OTHER_METHODS] * bool(given)


def position_decimals(row: Row) -> int:
    """Of metres. A tenth of a millimetre suits microwaves, and shorter waves need more."""
    return max(4, math.ceil(math.log10(100 * row["frequency_hz"] / SPEED_OF_LIGHT_M_S)))


def _beside(
    label: str, key: str, columns: list[Row], truth: Row, show: Show, scale: float = 1.0
) -> list[Cell]:
    """The true value of `key`, then each method's."""
    values = [scaled(f"true_{key}", scale)(truth), *map(scaled(key, scale), columns)]
    return line(label, *map(show, values))


def _ranges(columns: list[Row], truth: Row) -> Iterator[list[Cell]]:
    per_m = truth["frequency_hz"] / SPEED_OF_LIGHT_M_S
    yield _beside(
        "Range (wavelengths)", "range_m", columns, truth, partial(significant, digits=5), per_m
    )
    yield _beside("Range (m)", "range_m", columns, truth, partial(significant, digits=4))


def _place_by_a_line(columns: list[Row], truth: Row) -> Iterator[list[Cell]]:
    yield _beside("Angle (deg)", "angle_deg", columns, truth, fixed)
    yield from _ranges(columns, truth)


def _place_in_space(columns: list[Row], truth: Row) -> Iterator[list[Cell]]:
    decimals = position_decimals(truth)
    for key in XYZ_KEYS:
        yield _beside(f"{key[0]} (m)", key, columns, truth, partial(fixed, decimals=decimals))
    truth = truth | _true_direction(columns)
    yield _beside("Theta (deg)", "theta_deg", columns, truth, fixed)
    yield _beside("Phi (deg)", "phi_deg", columns, truth, fixed)
    if truth.get("true_angle_deg") is not None and truth.get("true_x_m") is None:
        yield _beside("Angle from axis (deg)", "angle_deg", columns, truth, fixed)
    yield from _ranges(columns, truth)


def _true_direction(columns: list[Row]) -> Row:
    """Rows do not hold the array's centre, but any estimate leads back to it."""
    needed = (*XYZ_KEYS, *TRUE_XYZ_KEYS, "theta_deg", "phi_deg", "range_m")
    row = next((row for row in columns if all(row.get(key) is not None for key in needed)), None)
    if row is None:
        return {}
    theta, phi = math.radians(row["theta_deg"]), math.radians(row["phi_deg"])
    ray = (math.sin(theta) * math.cos(phi), math.sin(theta) * math.sin(phi), math.cos(theta))
    x, y, z = (
        row[f"true_{key}"] - row[key] + row["range_m"] * part
        for key, part in zip(XYZ_KEYS, ray, strict=True)
    )
    # In the same turn as the estimate, so that 359.9 stands beside 360 and not beside 0.
    phi_off_deg = math.degrees(math.remainder(math.atan2(y, x) - phi, math.tau))
    return {
        "true_theta_deg": math.degrees(math.atan2(math.hypot(x, y), z)),
        "true_phi_deg": row["phi_deg"] + phi_off_deg,
    }


def _errors(columns: list[Row], judged_by: tuple[measures.Measure, ...]) -> Iterator[list[Cell]]:
    for measure in judged_by:
        errors = [measure.of(row) for row in columns]
        texts = [_SHOWN[measure.name](error) for error in errors]
        yield line(measure.title, "", *ranked(errors, texts, list(map(measure.half_step, columns))))


def _standard_errors(columns: list[Row], in_space: bool) -> Iterator[list[Cell]]:
    readings: dict[str, Reading] = {
        "Position s.e. (mm)": scaled("position_std_m", 1e3) if in_space else lambda row: None,
        "Angle s.e. (deg)": scaled("angle_std_deg"),
        "Range s.e. (mm)": scaled("range_std_m", 1e3),
    }
    for label, reading in readings.items():
        if any(reading(row) is not None for row in columns):
            yield line(label, "", *(significant(reading(row), 2) for row in columns))
