"""A method's estimates, matched to the true sources and measured against them."""

from dataclasses import dataclass

import numpy as np

from nfpipe.estimators.types import Located
from nfpipe.model.placement import cone_angle_deg, unit
from nfpipe.report.scoring import assign, assign_in_space
from nfpipe.study.scenes import Scene


@dataclass(frozen=True)
class Errors:
    """Each is `(trial, source)`, in the study's wavelengths. NaN is what does not apply."""

    angle_deg: np.ndarray
    range_wl: np.ndarray
    #: `(trial, source, 3)`.
    position_wl: np.ndarray
    #: Between the found direction and the true one. For a line, between the two cones.
    direction_deg: np.ndarray
    coupling: np.ndarray
    is_flagged: np.ndarray
    #: Of the grid that the estimate lies on.
    angle_step_deg: np.ndarray
    range_step_wl: np.ndarray

    @classmethod
    def joined(cls, parts: list["Errors"]) -> "Errors":
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, fields))


def errors_of(found: Located, scene: Scene) -> Errors:
    truth, receiver = scene.truth, scene.setup.receiver
    scale = receiver.wavelength_m / scene.wavelength_m
    range_wl, position_wl = found.range_wl * scale, found.position_wl * scale
    true_wl = (truth.points_m - receiver.placement.centre_m) / scene.wavelength_m
    in_space = scene.tells_position
    matches = [
        assign_in_space(points_wl, true_wl)
        if in_space and np.isfinite(points_wl).all()
        else assign(angles_deg, ranges_wl, truth.angle_deg, scene.range_wl)
        for angles_deg, ranges_wl, points_wl in zip(
            found.angle_deg, range_wl, position_wl, strict=True
        )
    ]
    slots = np.array([[match[source] for source in sorted(match)] for match in matches])
    order = np.arange(len(slots))[:, None], slots

    angle_deg = found.angle_deg[order] - truth.angle_deg
    coupling = np.full(slots.shape, np.nan)
    if truth.toeplitz is not None and (found.coupling_model == "toeplitz").all():
        fitted = found.coupling[order][..., : truth.toeplitz.shape[1]]
        coupling = coupling_rms(np.abs(fitted - truth.toeplitz))
    return Errors(
        angle_deg,
        range_wl[order] - scene.range_wl,
        position_wl[order] - true_wl,
        cone_angle_deg(position_wl[order], unit(true_wl)) if in_space else np.abs(angle_deg),
        coupling,
        found.flags[order] > 0,
        found.angle_step_deg[order],
        found.range_step_wl[order] * scale,
    )


def coupling_rms(errors: np.ndarray) -> np.ndarray:
    """Over the last axis. The paper counts the diagonal, which has no error, among the Q."""
    return np.sqrt((errors**2).sum(axis=-1) / (errors.shape[-1] + 1))
