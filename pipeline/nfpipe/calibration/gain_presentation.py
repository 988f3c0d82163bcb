"""The channels' gains, as every calibration that has them shows them."""

from typing import Any

import numpy as np

from nfpipe.localization.calibrations.base import is_dead
from nfpipe.report.figures import styles
from nfpipe.report.figures.panel import Axis, Heatmap, Panel, Plot, Series
from nfpipe.report.tables import Table, plain_table
from nfpipe.schemas.calibration import StoredCalibration, StoredSplitterCalibration
from nfpipe.units import hertz_text


def channel_summary(stored: StoredCalibration | StoredSplitterCalibration) -> dict[str, Any]:
    """The keys of --json that describe the channels and the runs."""
    return {
        "model": stored.model,
        "frequency_hz": stored.frequency.tolist(),
        "elements": stored.element.tolist(),
        "dead_elements": stored.element[is_dead(stored.gain).any(axis=0)].tolist(),
        "runs": stored.run.tolist(),
    }


def gain_and_phase(gains: np.ndarray, dead: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`(frequency, element)` in dB about the median and in degrees from the first live channel."""
    first = np.take_along_axis(gains, dead.argmin(axis=1)[:, None], axis=1)
    level_db = np.where(dead, np.nan, 20 * np.log10(np.abs(gains) + 1e-300))
    phase_deg = np.where(dead, np.nan, np.angle(gains * first.conj(), deg=True))
    return level_db - np.nanmedian(level_db, axis=1, keepdims=True), phase_deg


def gain_plot(frequency_hz: np.ndarray, level_db: np.ndarray, phase_deg: np.ndarray) -> Plot:
    number, across = np.arange(level_db.shape[1]) + 1, Axis("Element", is_integer=True)
    axes = {"gain": Axis("Gain (dB)"), "phase": Axis("Phase (deg)", limits=(-190, 190))}
    panels = []
    for (name, axis), values in zip(axes.items(), (level_db, phase_deg), strict=True):
        if len(frequency_hz) <= 3:
            series = [
                Series(hertz_text(hertz), number, values[k], styles.nth_style(k).markers_only())
                for k, hertz in enumerate(frequency_hz.tolist())
            ]
            panels.append(Panel(name, "", across, axis, series))
        else:
            band = Heatmap(name, number, frequency_hz / 1e9, values.T)
            panels.append(Panel(name, "", across, Axis("Frequency (GHz)"), [band], axis))
    caption = "Gains are about the median channel's, and phases are from the first channel's."
    return Plot("gains", caption, panels)


def channel_table(title: str, elements: np.ndarray, columns: dict[str, np.ndarray]) -> Table:
    """Each column is `(element,)`, with NaN for a dead channel."""
    rows = (
        [name, *("dead" if np.isnan(value) else f"{round(value, 2) + 0:.2f}" for value in values)]
        for name, *values in zip(elements.tolist(), *columns.values(), strict=True)
    )
    return plain_table(title, ["Element", *columns], rows, numeric=True)
