"""A calibration as a table for the terminal, as JSON, and as a page with plots."""

from dataclasses import replace
from typing import Any

import numpy as np

from nfpipe.calibration.gain_presentation import (
    channel_summary,
    channel_table,
    gain_and_phase,
    gain_plot,
)
from nfpipe.calibration.models import MODELS
from nfpipe.localization.calibrations.base import is_dead
from nfpipe.localization.calibrations.response import Calibration
from nfpipe.model.manifolds.calibrated import local_elements_m
from nfpipe.report.document import Page
from nfpipe.report.figures import styles
from nfpipe.report.figures.panel import Axis, Panel, Plot, Series
from nfpipe.report.tables import Cell, Table, line, significant
from nfpipe.schemas.calibration import UNCALIBRATED, StoredCalibration
from nfpipe.units import hertz_text

_MEASURES = {
    "angle_error_deg": "Angle (deg)",
    "range_error_m": "Range (m)",
    "position_error_m": "Position (m)",
}
# Small shifts are drawn larger, until the largest is about this share of the aperture.
_DRAWN_SHIFT = 0.08


def summary(calibration: Calibration) -> dict[str, Any]:
    """What --json prints."""
    stored = calibration.stored
    return channel_summary(stored) | {
        "bad_runs": stored.bad_runs,
        "held_out": calibration.held_out(),
        "notes": stored.notes,
    }


def error_table(calibration: Calibration) -> Table:
    stored, rows = calibration.stored, calibration.held_out()
    measures = [name for name in _MEASURES if rows[0][f"median_{name}"] is not None]
    header = ["Model", *(title for name in measures for title in (_MEASURES[name], "90%"))]
    cells = []
    for row in rows:
        sizes: list[Any] = [row[f"{of}_{name}"] for name in measures for of in ("median", "p90")]
        texts = (Cell(significant(size), best=bool(row["chosen"])) for size in sizes)
        cells.append(
            line("none (before)" if row["model"] == UNCALIBRATED else row["model"], *texts)
        )
    title = f"Held-out error of {stored.run.size} run(s): the median, and what 90% are within"
    chosen = f"'{stored.model}', {MODELS[stored.model].description}"
    footnote = ("*", f"the calibration: {chosen}")
    if not stored.is_cross_validated:
        title, footnote = "Error before calibration", ("Learnt:", f"{chosen}, untested")
    return Table(title, header, [group for group in (cells[:1], cells[1:]) if group], [footnote])


def page_of(calibration: Calibration, name: str) -> Page:
    stored = calibration.stored
    page = Page(f"Calibration {name}", calibration.description)
    page.add("Held-out error", error_table(calibration), _error_plot(stored))
    page.add("Warnings", stored.notes)
    page.add("Gains", gain_plot(stored.frequency, *_gain_and_phase(stored)))
    unmoved = f"Model '{stored.model}' leaves the elements at their listed positions."
    page.add("Elements", _shift_plot(calibration) or unmoved, _element_table(stored))
    page.add("Calibrated region", _place_plot(calibration))
    return page


def _middle(stored: StoredCalibration) -> int:
    return len(stored.frequency) // 2


def _error_plot(stored: StoredCalibration) -> Plot | None:
    if not stored.is_cross_validated:
        return None
    panels = []
    for measure, label in _MEASURES.items():
        curves = []
        for index, name in enumerate(stored.candidate.tolist()):
            errors = np.abs(getattr(stored, measure)[index])
            if (errors := np.sort(errors[errors > 0])).size:
                share = 100 * np.arange(1, errors.size + 1) / errors.size
                curves.append(
                    Series(_model_title(name, stored), errors, share, _style(name, index, stored))
                )
        if curves:
            x, y = Axis(label.replace(" (", " error ("), is_log=True), Axis("Runs within it (%)")
            panels.append(Panel(measure.partition("_")[0], "", x, y, curves))
    caption = "Each run was localized with a calibration that was learnt without its place."
    return Plot("errors", caption, panels)


def _model_title(name: str, stored: StoredCalibration) -> str:
    return "none (before)" if name == UNCALIBRATED else name + " (chosen)" * (name == stored.model)


def _style(name: str, index: int, stored: StoredCalibration) -> styles.Style:
    """The chosen model is bold and solid, and all the others are thin and broken."""
    if name == stored.model:
        return replace(styles.nth_style(0).line_only(), line_scale=2, is_on_top=True)
    return replace(styles.nth_style(index + 1).line_only(), line_scale=0.8)


def _gain_and_phase(stored: StoredCalibration) -> tuple[np.ndarray, np.ndarray]:
    gains = stored.shifted_gain if stored.moves_elements else stored.gain
    assert gains is not None
    return gain_and_phase(gains, is_dead(stored.gain))


def _frame(calibration: Calibration) -> tuple[np.ndarray, list[str], list[tuple[int, int]]]:
    """The origin of the array's local frame in a plot, its axes' labels, and the views to draw."""
    if calibration.stored.is_line:
        return np.zeros(3), ["Along the line (m)", "Toward the sources (m)"], [(0, 1)]
    return calibration.placement.centre_m, ["x (m)", "y (m)", "z (m)"], [(0, 1), (0, 2), (1, 2)]


def _maps(
    calibration: Calibration, drawn: list[tuple[str, np.ndarray, styles.Style]]
) -> list[Panel]:
    """Sets of `(point, 3)` in the array's local frame, seen from each side."""
    origin_m, labels, views = _frame(calibration)
    drawn = [(label, points_m + origin_m, style) for label, points_m, style in drawn]
    return [
        Panel(
            "xyz"[right] + "xyz"[up],
            f"Seen along {'xyz'[3 - right - up]}" if len(views) > 1 else "In the sources' plane",
            Axis(labels[right]),
            Axis(labels[up]),
            [
                Series(label, points_m[:, right], points_m[:, up], style, in_legend=bool(label))
                for label, points_m, style in drawn
            ],
            is_to_scale=True,
        )
        for right, up in views
    ]


def _shift_plot(calibration: Calibration) -> Plot | None:
    stored = calibration.stored
    if stored.shift_m is None:
        return None
    listed_m, shifts_m = local_elements_m(calibration.placement), stored.shift_m[_middle(stored)]
    largest_m = np.linalg.norm(shifts_m, axis=1).max()
    room = _DRAWN_SHIFT * np.ptp(listed_m, axis=0).max() / (largest_m + 1e-12)
    factor = max(each for each in (1, 2, 5, 10, 20, 50, 100) if each <= max(room, 1))
    moved_m = listed_m + factor * shifts_m
    paths_m = np.stack([listed_m, moved_m, np.nan * moved_m], axis=1).reshape(-1, 3)
    drawn = [
        ("", paths_m, styles.GUIDE),
        ("Listed", listed_m, styles.ELEMENTS),
        ("Learnt", moved_m, styles.nth_style(0).markers_only()),
    ]
    caption = (
        f"Where the elements seem to stand at {hertz_text(stored.frequency[_middle(stored)])}. "
        + f"Shifts are drawn {factor} times their size. " * (factor > 1)
        + f"The largest shift is {1e3 * largest_m:.3g} mm. Echoes and coupling also show as shifts."
        + f" Model '{stored.model}' does not use them." * (not stored.moves_elements)
    )
    return Plot("elements", caption, _maps(calibration, drawn))


def _element_table(stored: StoredCalibration) -> Table:
    middle, (level_db, phase_deg) = _middle(stored), _gain_and_phase(stored)
    columns = {"Gain (dB)": level_db[middle], "Phase (deg)": phase_deg[middle]}
    if stored.shift_m is not None:
        names = ["along", "across"] if stored.is_line else ["x", "y", "z"]
        shifts_mm = zip(names, 1e3 * stored.shift_m[middle].T, strict=False)
        columns |= {f"Shift {name} (mm)": values for name, values in shifts_mm}
    return channel_table(f"At {hertz_text(stored.frequency[middle])}", stored.element, columns)


def _place_plot(calibration: Calibration) -> Plot:
    drawn = [
        ("Elements", local_elements_m(calibration.placement), styles.ELEMENTS),
        ("Runs", calibration.stored.source_position_m, styles.nth_style(0).markers_only()),
    ]
    caption = "Where the sources stood."
    if calibration.stored.is_cross_validated:
        caption += " A source far from these in direction or range is flagged outside_calibration."
    return Plot("places", caption, _maps(calibration, drawn))
