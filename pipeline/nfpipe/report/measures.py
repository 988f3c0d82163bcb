"""The errors by which estimates are judged, and how finely a grid method can tell each."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from nfpipe import units
from nfpipe.report.rows import Row

Reading = Callable[[Row], float | None]


@dataclass(frozen=True)
class Measure:
    #: Safe as part of a file name.
    name: str
    title: str
    of: Reading
    #: The error that a grid leaves at worst, in the same unit. It is zero off the grid.
    half_step: Callable[[Row], float]


def scaled(key: str, scale: float = 1.0) -> Reading:
    return lambda row: None if (value := row.get(key)) is None else value * scale


def _range_error_percent(row: Row) -> float | None:
    error_m = row.get("range_error_m")
    return None if error_m is None else 100 * error_m / row["true_range_m"]


def _half_angle_step_deg(row: Row) -> float:
    return (row.get("angle_step_deg") or 0) / 2


def _half_range_step_percent(row: Row) -> float:
    step_m = row.get("range_step_m")
    return 50 * step_m / row["true_range_m"] if step_m and row.get("true_range_m") else 0.0


def _half_cell_mm(row: Row) -> float:
    across_m = math.radians(row.get("angle_step_deg") or 0) * (row.get("true_range_m") or 0)
    return 1e3 * math.hypot(across_m, row.get("range_step_m") or 0) / 2


ANGLE = Measure("angle", "Angle error (deg)", scaled("angle_error_deg"), _half_angle_step_deg)
DIRECTION = Measure(
    "direction", "Direction error (deg)", scaled("direction_error_deg"), _half_angle_step_deg
)
RANGE = Measure("range", "Range error (%)", _range_error_percent, _half_range_step_percent)
POSITION = Measure(
    "position", "Position error (mm)", scaled("position_error_m", 1e3), _half_cell_mm
)


def is_spatial(rows: Iterable[Row]) -> bool:
    """Whether the array tells x, y and z, as any but a line does."""
    return any(row.get("x_m") is not None for row in rows)


def measures_for(rows: Iterable[Row]) -> tuple[Measure, Measure, Measure]:
    """The weightiest first."""
    return (POSITION, DIRECTION, RANGE) if is_spatial(rows) else (ANGLE, RANGE, POSITION)


def found(rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if row["angle_deg"] is not None]


def scored(rows: Iterable[Row]) -> list[Row]:
    """The estimates that were matched to a truth."""
    return [row for row in rows if row.get("angle_error_deg") is not None]


def frequency_text(row: Row) -> str:
    """Such as "at 5 GHz", or for a wideband fit "over 4.8 GHz to 5.2 GHz"."""
    low_hz, high_hz = row.get("band_low_hz"), row.get("band_high_hz")
    if low_hz and high_hz and low_hz < high_hz:
        return f"over {units.hertz_text(low_hz)} to {units.hertz_text(high_hz)}"
    return f"at {units.hertz_text(row['frequency_hz'])}"
