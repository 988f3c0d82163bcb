"""Checks that far fields are sampled finely enough, and that their powers suit the S-matrix.

Sampling. Sources within a radius a need spherical harmonics up to the degree

    ka + 3 cbrt(ka) + 1,    ka = 2 pi radius_wl.

The form is that of F. Jensen and A. Frandsen, "On the number of modes in spherical wave
expansions", Proc. AMTA, 2004. The constants are this package's choice.

Power balance. With the other ports matched, port n accepts 1 - sum over m of |s_matrix[m, n]|^2
of its incident power. Its far-field file must state the same, or radiate in proportion to it.
"""

from pathlib import Path

import numpy as np

from nfpipe.errors import NfpipeError, file_error
from nfpipe.ingestion.far_fields import ArrayFarFields

# Allowed error in the power balance, as a fraction of the incident power. A judgement, meant to
# catch other terminations or another antenna.
_ACCEPTED_TOLERANCE = 0.15
# A port's radiated power, over what it accepts, may differ from the others' by this factor. A
# judgement, which leaves room for unequal losses and catches a source of twice the voltage.
_MAX_EFFICIENCY_RATIO = 1.8
# A port that accepts less than this is too badly matched for that ratio to mean much. A judgement.
_MIN_ACCEPTED = 0.05
# The angular steps that an error message may recommend.
_STEPS_DEG = (15, 10, 6, 5, 4, 3, 2, 1, 0.5, 0.25, 0.1)


def needed_degree(radius_wl: float) -> int:
    """The degree above which sources within `radius_wl` have at most 1e-5 of their power."""
    ka = 2 * np.pi * radius_wl
    return int(np.ceil(ka + 3 * np.cbrt(ka) + 1))


def too_coarse(path: Path | str, shape: tuple[int, ...], degree: float) -> NfpipeError:
    step_deg = max(180 / (shape[0] - 1), 360 / shape[1])
    wanted_deg = next((step for step in _STEPS_DEG if 180 / step > degree), _STEPS_DEG[-1])
    return file_error(
        path,
        f"its step of {step_deg:g} deg is too coarse for a structure of this size. Export it with "
        f"a step of {wanted_deg:g} deg or less.",
    )


def check_powers(
    given: ArrayFarFields, accepted: np.ndarray, radiated: np.ndarray, s_matrix: np.ndarray
) -> list[str]:
    """Check the power balance, and return any warnings.

    `accepted` is the stated fraction, or NaN, and `radiated` is in any unit. Both are
    `(frequency, element)`.
    """
    expected = 1 - (np.abs(s_matrix) ** 2).sum(axis=1)
    if np.isnan(accepted).all():
        return _unequal_levels(given, radiated, expected)
    difference = np.nan_to_num(np.abs(accepted - expected))
    if difference.max() <= _ACCEPTED_TOLERANCE:
        return []
    worst = np.unravel_index(difference.argmax(), difference.shape)
    accepts = f"port {given.ports[worst[1]]} accepts {accepted[worst]:.0%} of its power"
    if given.side_file:
        # HFSS states the power for a wave port's own impedance, whatever its Touchstone file uses.
        return [
            f"{accepts} in {given.side_file.name} and {expected[worst]:.0%} in the S-matrix, as "
            "happens when wave ports are renormalized. The patterns are used, and they hold for "
            "ports that are matched to their own impedance"
        ]
    raise file_error(
        given.place,
        f"the far fields do not belong to this S-matrix: {accepts} in one and "
        f"{expected[worst]:.0%} in the other. Export both from one model, without renormalizing "
        "to another impedance.",
    )


def _unequal_levels(given: ArrayFarFields, radiated: np.ndarray, expected: np.ndarray) -> list[str]:
    if expected.min() < _MIN_ACCEPTED:
        return []
    efficiency = radiated / expected
    log_ratio = np.log(efficiency / np.median(efficiency, axis=1, keepdims=True))
    worst = np.unravel_index(np.abs(log_ratio).argmax(), log_ratio.shape)
    if abs(log_ratio[worst]) < np.log(_MAX_EFFICIENCY_RATIO):
        return []
    return [
        f"the far field of port {given.ports[worst[1]]} carries {np.exp(log_ratio[worst]):.2g} "
        "times the power that the S-matrix and the other ports suggest. Check that every port "
        "was driven alike, with the others loaded"
    ]
