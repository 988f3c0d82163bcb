"""Estimates as the rows of a report, beside the truth where there is one."""

from typing import Any

import numpy as np

from nfpipe.columns import COLUMNS
from nfpipe.localization.estimates import stored_record
from nfpipe.schemas.cube import Truth
from nfpipe.schemas.estimates import Estimates
from nfpipe.scoring import Positions, errors_of
from nfpipe.vocabulary import MISSED, SPEED_OF_LIGHT_M_S

Row = dict[str, Any]
XYZ_KEYS = ("x_m", "y_m", "z_m")
TRUE_XYZ_KEYS = ("true_x_m", "true_y_m", "true_z_m")
# The keys that a row starts with. The other result columns follow those of the truth.
_FIRST_KEYS = (
    *("run", "frequency_hz", "method", "source", "coupling_model"),
    *("angle_deg", "range_m", "range_wavelengths", "angle_std_deg", "range_std_m"),
    *("misfit", "flags"),
)
_ERROR_KEYS = ("angle_error_deg", "range_error_m", "position_error_m")
TRUTH_KEYS = ("true_angle_deg", "true_range_m", *_ERROR_KEYS, *TRUE_XYZ_KEYS)
# It comes last, so that the columns of a CSV file keep their places.
_DIRECTION_KEY = "direction_error_deg"


def rows_of(run: str, estimates: Estimates, truth: Truth | None) -> list[Row]:
    """A row for each frequency, method and source. True sources come first, in their own order."""
    fits, band_hz = estimates.misfit.size, estimates.band_hz
    # A fit is one method at one frequency.
    of_source, of_fit = (
        {
            each.name: getattr(estimates, each.name).reshape(fits, -1)
            for each in COLUMNS
            if each.is_per_source == is_per_source
        }
        for is_per_source in (True, False)
    )
    hertz = np.repeat(estimates.frequency, len(estimates.estimator))
    of_source["range_wavelengths"] = of_source["range_m"] * (hertz / SPEED_OF_LIGHT_M_S)[:, None]
    matches, scores = _scores(Positions.of(of_source), truth)
    source_numbers, fit_numbers = _as_rows(of_source), _as_rows(of_fit)
    template: Row = dict.fromkeys((*_FIRST_KEYS, *TRUTH_KEYS * bool(truth), *of_source, *of_fit))
    template |= {
        "run": run,
        "used_to_calibrate": estimates.used_to_calibrate,
        "band_low_hz": min(band_hz) if band_hz else None,
        "band_high_hz": max(band_hz) if band_hz else None,
    }
    methods = estimates.estimator.tolist() * len(estimates.frequency)
    titles = {name: stored_record(estimates, name).title for name in estimates.estimator.tolist()}
    models = estimates.coupling_model.ravel().tolist()
    flags = estimates.flags.reshape(fits, -1).tolist()
    counts = np.isfinite(of_source["angle_deg"]).sum(axis=1).tolist()

    rows = []
    for fit, matched in enumerate(matches):
        common = template | fit_numbers[fit][0]
        common |= {
            "frequency_hz": float(hertz[fit]),
            "method": methods[fit],
            "coupling_model": models[fit] or None,
            "method_title": titles[methods[fit]],
        } | ({_DIRECTION_KEY: None} if truth else {})
        unmatched = [each for each in range(counts[fit]) if each not in matched]
        # A method that failed keeps its place in the table, even with no truth to miss.
        has_failed = "failed" in flags[fit][0].split(",")
        for index, estimate in enumerate(matched + unmatched or [-1] * has_failed):
            row = common | {"source": index + 1, "flags": ["failed" if has_failed else MISSED]}
            if estimate >= 0:
                row |= source_numbers[fit][estimate]
                row["flags"] = flags[fit][estimate].replace(",", " ").split()
            rows.append(row | scores[fit][index] if index < len(matched) else row)
    return rows


def _scores(found: Positions, truth: Truth | None) -> tuple[list[list[int]], list[list[Row]]]:
    """By fit and true source: the index of its estimate or -1, and the truth with the errors."""
    if truth is None:
        return [[] for _ in found.angle_deg], []
    xyz_m = truth.source_position_m
    if xyz_m is None or not np.isfinite(found.xyz_m).any():
        xyz_m = np.full((len(truth.source), 3), np.nan)
    errors = errors_of(found, Positions(truth.angle_deg, truth.range_m, xyz_m))
    values = np.broadcast_arrays(
        *(truth.angle_deg, truth.range_m, errors.angle_deg, errors.range_m, errors.position_m),
        *(*xyz_m.T, errors.direction_deg),
    )
    columns = dict(zip((*TRUTH_KEYS, _DIRECTION_KEY), values, strict=True))
    return errors.estimate.tolist(), _as_rows(columns)


def _as_rows(columns: dict[str, np.ndarray]) -> list[list[Row]]:
    """From columns of one 2-D shape, with None for what JSON cannot hold."""
    values = np.stack(list(columns.values()), axis=-1)
    plain = values.astype(object)
    plain[~np.isfinite(values)] = None
    return [[dict(zip(columns, each, strict=True)) for each in fit] for fit in plain.tolist()]


def without_truth(rows: list[Row]) -> list[Row]:
    """The estimates alone, numbered by angle as the estimators give them."""
    fits: dict[tuple[str, float, str], list[Row]] = {}
    for row in rows:
        if row["angle_deg"] is not None or ("failed" in row["flags"] and row["source"] == 1):
            fits.setdefault((row["run"], row["frequency_hz"], row["method"]), []).append(row)
    return [
        {key: value for key, value in row.items() if key not in (*TRUTH_KEYS, _DIRECTION_KEY)}
        | {"source": source}
        for found in fits.values()
        for source, row in enumerate(sorted(found, key=lambda row: row["angle_deg"] or 0), 1)
    ]
