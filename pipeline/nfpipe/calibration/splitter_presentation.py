"""A splitter calibration as a table for the terminal, as JSON, and as a page with plots."""

from typing import Any

from nfpipe.calibration.gain_presentation import (
    channel_summary,
    channel_table,
    gain_and_phase,
    gain_plot,
)
from nfpipe.localization.calibrations.base import frequencies_text, is_dead
from nfpipe.localization.calibrations.splitter import SplitterCalibration
from nfpipe.report.document import Page
from nfpipe.report.tables import Table
from nfpipe.units import hertz_text


def summary(calibration: SplitterCalibration) -> dict[str, Any]:
    """What --json prints."""
    return channel_summary(calibration.stored) | {"notes": calibration.stored.notes}


def error_table(calibration: SplitterCalibration) -> Table:
    """The channels' errors of gain and phase, at the middle frequency."""
    stored, middle = calibration.stored, len(calibration.stored.frequency) // 2
    level_db, phase_deg = gain_and_phase(stored.gain, is_dead(stored.gain))
    columns = {"Gain (dB)": level_db[middle], "Phase (deg)": phase_deg[middle]}
    title = f"Channel gains at {hertz_text(stored.frequency[middle])}"
    return channel_table(title, stored.element, columns)


def page_of(calibration: SplitterCalibration, name: str) -> Page:
    stored = calibration.stored
    subtitle = f"{stored.element.size} channels at {frequencies_text(stored.frequency)}"
    page = Page(f"Splitter calibration {name}", subtitle)
    plot = gain_plot(stored.frequency, *gain_and_phase(stored.gain, is_dead(stored.gain)))
    page.add("Gains", error_table(calibration), plot)
    page.add("Warnings", stored.notes)
    return page
