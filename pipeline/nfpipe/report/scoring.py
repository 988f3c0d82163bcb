"""Estimates as rows, matched to the truth where there is one."""

import math
from typing import Any

import numpy as np

from nfpipe.schemas.cube import Truth
from nfpipe.schemas.estimates import SINCE_VERSION_2, Estimates
from nfpipe.vocabulary import MISSED, SPEED_OF_LIGHT_M_S

Row = dict[str, Any]
XYZ_KEYS = ("x_m", "y_m", "z_m")
TRUE_XYZ_KEYS = ("true_x_m", "true_y_m", "true_z_m")
_FIRST_KEYS = (
    *("run", "frequency_hz", "method", "source", "coupling_model"),
    *("angle_deg", "range_m", "range_wavelengths", "angle_std_deg", "range_std_m"),
    *("misfit", "flags"),
)
TRUTH_KEYS = (
    "true_angle_deg",
    "true_range_m",
    "angle_error_deg",
    "range_error_m",
    "position_error_m",
    *TRUE_XYZ_KEYS,
)
# Range is far less sure than angle, so in matching a factor of e in range counts as this angle.
_DEGREES_PER_LOG_RANGE = 2.0


def assign(
    angle_deg: np.ndarray, ranges: np.ndarray, true_angle_deg: np.ndarray, true_ranges: np.ndarray
) -> dict[int, int]:
    """The estimate for each true source, by optimal assignment. All arrays are `(source,)`."""
    # A source that is too far to range is matched by its angle alone.
    ratio = np.where(np.isfinite(ranges), ranges / true_ranges[:, None], 1.0)
    by_angle = (true_angle_deg[:, None] - angle_deg) ** 2
    return _cheapest(by_angle + (_DEGREES_PER_LOG_RANGE * np.log(ratio)) ** 2)


def assign_in_space(points: np.ndarray, true_points: np.ndarray) -> dict[int, int]:
    """As `assign`, by the distance between `(source, 3)` points."""
    return _cheapest(((true_points[:, None] - points) ** 2).sum(axis=-1))


def _cheapest(cost: np.ndarray) -> dict[int, int]:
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
    points_m = np.stack([getattr(estimates, key) for key in XYZ_KEYS], axis=-1)
    true_points_m = _true_points(truth, in_space=bool(np.isfinite(points_m).any()))
    true_xyz = _nullable(true_points_m)
    keys, numbers = _numbers(estimates)
    counts = np.isfinite(estimates.angle_deg).sum(axis=-1).tolist()
    misfits, flags = _nullable(estimates.misfit), estimates.flags.tolist()
    frequencies_hz, methods = estimates.frequency.tolist(), estimates.estimator.tolist()
    models, band_hz = estimates.coupling_model.tolist(), estimates.band_hz
    template: Row = dict.fromkeys((*_FIRST_KEYS, *TRUTH_KEYS * bool(truth), *SINCE_VERSION_2))
    template |= {
        "run": run,
        "used_to_calibrate": estimates.used_to_calibrate,
        "band_low_hz": min(band_hz) if band_hz else None,
        "band_high_hz": max(band_hz) if band_hz else None,
    }
    known = len(true_xyz)

    rows = []
    for at, by in np.ndindex(estimates.misfit.shape):
        count = counts[at][by]
        found = (at, by, slice(count))
        matched: dict[int, int]
        if truth is None or known == count == 1:
            matched = {0: 0}
        elif np.isfinite(true_points_m).all() and np.isfinite(points_m[found]).all():
            matched = assign_in_space(points_m[found], true_points_m)
        else:
            polar = estimates.angle_deg[found], estimates.range_m[found]
            matched = assign(*polar, truth.angle_deg, truth.range_m)
        slots = [matched.get(index) for index in range(known)]
        slots += [slot for slot in range(count) if slot not in slots]
        for index, slot in enumerate(slots):
            row = template | {
                "frequency_hz": frequencies_hz[at],
                "method": methods[by],
                "source": index + 1,
                "coupling_model": models[at][by] or None,
            }
            if slot is not None:
                row.update(zip(keys, numbers[at][by][slot], strict=True))
            row["misfit"] = misfits[at][by]
            row["flags"] = (
                [MISSED] if slot is None else flags[at][by][slot].replace(",", " ").split()
            )
            if truth and index < known:
                row |= _errors(row, truth, index, true_xyz[index])
            rows.append(row)
    return rows


def _true_points(truth: Truth | None, in_space: bool) -> np.ndarray:
    """`(source, 3)`, and NaN where the manifest does not say or the array could not tell."""
    if truth and in_space and truth.source_position_m is not None:
        return truth.source_position_m
    return np.full((len(truth.source) if truth else 0, 3), np.nan)


def _numbers(estimates: Estimates) -> tuple[list[str], list]:
    """The keys of a source's numbers, and their values by frequency, method, source and key."""
    wavelengths_per_m = estimates.frequency[:, None, None] / SPEED_OF_LIGHT_M_S
    columns = {
        "angle_deg": estimates.angle_deg,
        "range_m": estimates.range_m,
        "range_wavelengths": estimates.range_m * wavelengths_per_m,
    }
    for key in ("angle_std_deg", "range_std_m", *SINCE_VERSION_2):
        columns[key] = getattr(estimates, key)
    return list(columns), _nullable(np.stack(list(columns.values()), axis=-1))


def _nullable(values: np.ndarray) -> list:
    """Nested lists, with None for what JSON cannot hold."""
    plain = values.astype(object)
    plain[~np.isfinite(values)] = None
    return plain.tolist()


def _errors(row: Row, truth: Truth, index: int, true_xyz: list) -> Row:
    angle_deg, range_m = float(truth.angle_deg[index]), float(truth.range_m[index])
    angle_error = range_error = distance_m = None
    if row["angle_deg"] is not None:
        angle_error = row["angle_deg"] - angle_deg
    if angle_error is not None and row["range_m"] is not None:
        range_error, xyz = row["range_m"] - range_m, [row[key] for key in XYZ_KEYS]
        across_m = 2 * math.sqrt(range_m * row["range_m"]) * math.sin(math.radians(angle_error) / 2)
        in_space = None not in xyz and None not in true_xyz
        distance_m = math.dist(xyz, true_xyz) if in_space else math.hypot(range_error, across_m)
    values = (angle_deg, range_m, angle_error, range_error, distance_m, *true_xyz)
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
