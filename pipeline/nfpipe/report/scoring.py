"""Estimates as rows, matched to the truth where there is one."""

import math
from typing import Any

import numpy as np

from nfpipe.schemas.cube import Truth
from nfpipe.schemas.estimates import Estimates
from nfpipe.vocabulary import MISSED, SPEED_OF_LIGHT_M_S

Row = dict[str, Any]
TRUTH_KEYS = (
    "true_angle_deg",
    "true_range_m",
    "angle_error_deg",
    "range_error_m",
    "position_error_m",
)
# Range is far less sure than angle, so in matching a factor of e in range counts as this angle.
_DEGREES_PER_LOG_RANGE = 2.0


def assign(
    angle_deg: np.ndarray, ranges: np.ndarray, true_angle_deg: np.ndarray, true_ranges: np.ndarray
) -> dict[int, int]:
    """The estimate for each true source, by optimal assignment. All arrays are `(source,)`."""
    cost = (true_angle_deg[:, None] - angle_deg) ** 2
    cost = cost + (_DEGREES_PER_LOG_RANGE * np.log(true_ranges[:, None] / ranges)) ** 2
    if cost.size == 0:
        return {}
    nearest = cost.argmin(axis=1).tolist()
    if len(set(nearest)) == len(nearest):
        return dict(enumerate(nearest))
    # A slow import, so it waits until two sources want the same estimate.
    from scipy.optimize import linear_sum_assignment

    return dict(zip(*(part.tolist() for part in linear_sum_assignment(cost)), strict=True))


def score(run: str, estimates: Estimates, truth: Truth | None) -> list[Row]:
    """A row for each frequency, method and source. True sources come first, in their own order."""
    rows = []
    for fit in np.ndindex(estimates.misfit.shape):
        count = int(np.isfinite(estimates.angle_deg[fit]).sum())
        matched: dict[int, int] = {}
        if truth:
            matched = assign(
                estimates.angle_deg[fit][:count],
                estimates.range_m[fit][:count],
                truth.angle_deg,
                truth.range_m,
            )
        known = len(truth.source) if truth else 0
        slots = [matched.get(index) for index in range(known)]
        slots += [slot for slot in range(count) if slot not in slots]
        for index, slot in enumerate(slots):
            row = _estimate(run, estimates, fit, index + 1, slot)
            if truth:
                row |= _errors(row, truth, index) if index < known else dict.fromkeys(TRUTH_KEYS)
            rows.append(row)
    return rows


def _estimate(
    run: str, estimates: Estimates, fit: tuple[int, ...], source: int, slot: int | None
) -> Row:
    def value(values: np.ndarray, scale: float = 1.0) -> float | None:
        return None if slot is None else _known(values[fit][slot] * scale)

    frequency_hz = float(estimates.frequency[fit[0]])
    return {
        "run": run,
        "frequency_hz": frequency_hz,
        "method": str(estimates.estimator[fit[1]]),
        "source": source,
        "coupling_model": str(estimates.coupling_model[fit]) or None,
        "angle_deg": value(estimates.angle_deg),
        "range_m": value(estimates.range_m),
        "range_wavelengths": value(estimates.range_m, frequency_hz / SPEED_OF_LIGHT_M_S),
        "angle_std_deg": value(estimates.angle_std_deg),
        "range_std_m": value(estimates.range_std_m),
        "misfit": _known(estimates.misfit[fit]),
        "flags": [MISSED]
        if slot is None
        else str(estimates.flags[fit][slot]).replace(",", " ").split(),
    }


def _known(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def _errors(row: Row, truth: Truth, index: int) -> Row:
    angle_deg, range_m = float(truth.angle_deg[index]), float(truth.range_m[index])
    values: list[float | None] = [angle_deg, range_m, None, None, None]
    if row["angle_deg"] is not None:
        angle_error, range_error = row["angle_deg"] - angle_deg, row["range_m"] - range_m
        across_m = 2 * math.sqrt(range_m * row["range_m"]) * math.sin(math.radians(angle_error) / 2)
        values[2:] = angle_error, range_error, math.hypot(range_error, across_m)
    return dict(zip(TRUTH_KEYS, values, strict=True))


def without_truth(rows: list[Row]) -> list[Row]:
    """The estimates alone, numbered by angle as the estimators give them."""
    fits: dict[tuple[str, float, str], list[Row]] = {}
    for row in rows:
        if row["angle_deg"] is not None:
            fits.setdefault((row["run"], row["frequency_hz"], row["method"]), []).append(row)
    return [
        {key: value for key, value in row.items() if key not in TRUTH_KEYS} | {"source": source}
        for found in fits.values()
        for source, row in enumerate(sorted(found, key=lambda row: row["angle_deg"]), 1)
    ]


def range_error_percent(row: Row) -> float | None:
    error_m = row.get("range_error_m")
    return None if error_m is None else 100 * error_m / row["true_range_m"]
