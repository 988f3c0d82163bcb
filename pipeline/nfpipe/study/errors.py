"""A method's errors over the trials of a study."""

from dataclasses import dataclass

import numpy as np

from nfpipe.estimators.located import Located
from nfpipe.scoring import Positions, errors_of
from nfpipe.study.scenario import Scenario


@dataclass(frozen=True)
class TrialErrors:
    """Each is `(trial, source)`, in the study's wavelengths. NaN is what does not apply."""

    angle_deg: np.ndarray
    range_wl: np.ndarray
    #: `(trial, source, 3)`.
    position_wl: np.ndarray
    direction_deg: np.ndarray
    coupling: np.ndarray
    is_flagged: np.ndarray
    #: Of the grid that the estimate lies on.
    angle_step_deg: np.ndarray
    range_step_wl: np.ndarray
    #: `(trial,)`: how long a function took.
    time_s: np.ndarray

    def mean_time_s(self) -> float | None:
        known = self.time_s[np.isfinite(self.time_s)]
        return float(known.mean()) if known.size else None

    @classmethod
    def joined(cls, parts: list["TrialErrors"]) -> "TrialErrors":
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, fields))


def trial_errors(found: Located, scenario: Scenario) -> TrialErrors:
    columns, wavelength_m = found.table(scenario.array), scenario.wavelength_m
    errors = errors_of(Positions.of(columns), scenario.truth)
    coupling = np.full(errors.angle_deg.shape, np.nan)
    if scenario.toeplitz is not None and (found.coupling_model == "toeplitz").all():
        fitted = errors.matched(found.coupling)[..., : scenario.toeplitz.shape[1]]
        coupling = coupling_rms(np.abs(fitted - scenario.toeplitz))
    return TrialErrors(
        errors.angle_deg,
        errors.range_m / wavelength_m,
        errors.xyz_m / wavelength_m,
        errors.direction_deg,
        coupling,
        errors.matched(found.flags) != 0,
        errors.matched(columns["angle_step_deg"]),
        errors.matched(columns["range_step_m"]) / wavelength_m,
        columns["time_s"],
    )


def coupling_rms(errors: np.ndarray) -> np.ndarray:
    """Over the last axis. The paper counts the diagonal, which has no error, among the Q."""
    return np.sqrt((errors**2).sum(axis=-1) / (errors.shape[-1] + 1))
