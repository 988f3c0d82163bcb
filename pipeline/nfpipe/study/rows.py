"""A setting's trials and bounds, summed up as the rows of study.json and study.csv."""

from typing import Any

import numpy as np

from nfpipe.study.errors import TrialErrors, coupling_rms
from nfpipe.study.scenario import Scenario
from nfpipe.study.trials import Setting

Row = dict[str, Any]
#: An estimate this far from its source's direction is a gross error, and not noise.
GROSS_DEG = 2.0
_KEYS = (
    *("sweep", "value", "method", "angle_rmse_deg", "range_rmse_wavelengths", "coupling_rmse"),
    *("trials", "gross_share", "flagged_share", "position_rmse_wavelengths"),
    *("angle_step_deg", "range_step_wavelengths", "failed_share", "time_s"),
)


def study_rows(settings: list[Setting], errors: list[dict[str, TrialErrors]]) -> list[Row]:
    return [row for pair in zip(settings, errors, strict=True) for row in summarize(*pair)]


def summarize(setting: Setting, errors: dict[str, TrialErrors]) -> list[Row]:
    """A row for each method, and for each bound. Every trial with an estimate counts."""
    scenario, known = setting.scenario, setting.scenario.with_known_coupling
    by_name = {method: _of_method(own) for method, own in errors.items()}
    by_name["bound"] = _of_bound(setting, scenario)
    if known:
        # The bound of other data says nothing of what knowing the coupling is worth on these.
        if not np.allclose(known.responses, scenario.responses):
            by_name["bound_if_known"] = _of_bound(setting, scenario, is_coupling_known=True)
        by_name["bound_known"] = _of_bound(setting, known)
    blank = dict.fromkeys(_KEYS) | {"sweep": setting.sweep, "value": setting.value}
    return [blank | {"method": name} | values for name, values in by_name.items()]


def _of_method(errors: TrialErrors) -> Row:
    steps = {
        "angle_step_deg": errors.angle_step_deg,
        "range_step_wavelengths": errors.range_step_wl,
    }
    return {
        "angle_rmse_deg": _rms(errors.angle_deg),
        "range_rmse_wavelengths": _rms(errors.range_wl),
        "position_rmse_wavelengths": _rms(np.linalg.norm(errors.position_wl, axis=-1)),
        "coupling_rmse": _rms(errors.coupling),
        "trials": len(errors.angle_deg),
        "gross_share": float(np.mean(~(errors.direction_deg <= GROSS_DEG))),
        "failed_share": float(np.isnan(errors.angle_deg).mean()),
        "time_s": errors.mean_time_s(),
        "flagged_share": float(errors.is_flagged.mean()),
    } | {key: (step := _rms(own)) and round(step, 10) for key, own in steps.items()}


def _of_bound(setting: Setting, scenario: Scenario, is_coupling_known: bool = False) -> Row:
    errors, variances = scenario.bound(setting.snr_db, setting.snapshots, is_coupling_known)
    row = {
        "angle_rmse_deg": _rms(errors.angle_deg),
        "range_rmse_wavelengths": _rms(errors.range_wl),
        "position_rmse_wavelengths": _rms(errors.position_wl),
    }
    if scenario.toeplitz is not None and not is_coupling_known:
        of_real, of_imaginary = np.split(variances, 2, axis=1)
        row["coupling_rmse"] = _rms(coupling_rms(np.sqrt(of_real + of_imaginary)))
    return row


def _rms(values: np.ndarray) -> float | None:
    known = values[~np.isnan(values)]
    rms = float(np.sqrt(np.mean(known**2))) if known.size else np.nan
    return rms if np.isfinite(rms) else None
