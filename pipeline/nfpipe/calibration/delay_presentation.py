"""A delay calibration as a table for the terminal, as JSON, and as a page with plots."""

from typing import Any

import numpy as np

from nfpipe.localization.calibrations.delay import DelayCalibration
from nfpipe.report.document import Page
from nfpipe.report.figures.panel import Axis, Panel, Plot, Series
from nfpipe.report.figures.styles import nth_style
from nfpipe.report.tables import Table, line, significant
from nfpipe.schemas.calibration import StoredDelayCalibration
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S


def _phase_rad(stored: StoredDelayCalibration) -> np.ndarray:
    return np.unwrap(np.angle(stored.reference))


def _phase_line(stored: StoredDelayCalibration) -> np.polynomial.Polynomial:
    """The reference's phase as a straight line over frequency."""
    weights = np.abs(stored.reference)
    return np.polynomial.Polynomial.fit(stored.frequency, _phase_rad(stored), 1, w=weights)


def _group_delay_s(stored: StoredDelayCalibration) -> float:
    """The stored delay is rough, and the slope of the reference's phase holds the rest."""
    return stored.delay_s - float(_phase_line(stored).deriv()(0)) / (2 * np.pi)


def summary(calibration: DelayCalibration) -> dict[str, Any]:
    """What --json prints."""
    stored, delay_s = calibration.stored, _group_delay_s(calibration.stored)
    return {
        "model": stored.model,
        "frequency_hz": stored.frequency.tolist(),
        "elements": stored.element.tolist(),
        "runs": stored.run.tolist(),
        "delay_s": delay_s,
        "delay_m": delay_s * SPEED_OF_LIGHT_M_S,
        "held_out": calibration.held_out(),
        "notes": stored.notes,
    }


def error_table(calibration: DelayCalibration) -> Table:
    stored, delay_s = calibration.stored, _group_delay_s(calibration.stored)
    title = (
        f"Delay of cables and antennas: {1e9 * delay_s:z.4f} ns, or "
        f"{delay_s * SPEED_OF_LIGHT_M_S:z.4f} m of path"
    )
    runs = zip(stored.run, stored.true_range_m, stored.range_error_m, strict=True)
    lines = [
        line(run, f"{true_m:.4f}", significant(1e3 * error_m)) for run, true_m, error_m in runs
    ]
    footnote = "Held out:", "the error of a run's range when only the other runs calibrate"
    if stored.run.size == 1:
        footnote = "Untested:", "with a second run, each would be ranged by the other"
    return Table(title, ["Run", "True range (m)", "Held-out error (mm)"], [lines], [footnote])


def page_of(calibration: DelayCalibration, name: str) -> Page:
    stored = calibration.stored
    page = Page(f"Delay calibration {name}", calibration.description)
    page.add("Delay", error_table(calibration))
    page.add("Warnings", stored.notes)
    page.add("Response", _response_plot(stored))
    return page


def _response_plot(stored: StoredDelayCalibration) -> Plot:
    size = np.abs(stored.reference)
    curves = {
        "gain": ("Gain (dB)", 20 * np.log10(size / size.max() + 1e-15)),
        "phase": (
            "Phase (deg)",
            np.degrees(_phase_rad(stored) - _phase_line(stored)(stored.frequency)),
        ),
    }
    panels = [
        Panel(
            name,
            "",
            Axis("Frequency (GHz)"),
            Axis(label),
            [Series("Reference", stored.frequency / 1e9, values, nth_style(0), in_legend=False)],
        )
        for name, (label, values) in curves.items()
    ]
    caption = (
        "What cables, source and elements do to every path alike, without the delay itself. A "
        "strong ripple suggests an echo inside the gate, or a mismatch in a cable."
    )
    return Plot("response", caption, panels)
