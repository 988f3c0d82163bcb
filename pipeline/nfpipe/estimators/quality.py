"""The measure of fit and the flags that all methods share."""

import numpy as np

from nfpipe.estimators.subspace import Scenes, Signal
from nfpipe.estimators.types import Located, Setup
from nfpipe.vocabulary import Flag

# A misfit of 2% in amplitude can bend a wavefront enough to move range by several percent.
POOR_MISFIT = 0.02
ENDFIRE_DEG = 10.0
UNCERTAIN_RANGE_SHARE = 0.25


def noise_allowance(signal: Signal, freedom: np.ndarray, sigmas: float) -> np.ndarray:
    """The residual that noise alone exceeds as rarely as a normal variable exceeds `sigmas`.

    The residual is gamma distributed; this is the Wilson-Hilferty quantile.
    """
    return signal.noise * freedom * (1 - 1 / (9 * freedom) + sigmas / np.sqrt(9 * freedom)) ** 3


def judge_fit(found: Located, signal: Signal, residual: np.ndarray, freedom: np.ndarray) -> None:
    """Record the misfit, and flag it where it is both beyond noise and large enough to matter."""
    power = signal.power
    found.misfit = np.sqrt(residual / power)
    beyond_noise = residual > noise_allowance(signal, freedom, sigmas=4)
    matters = residual - signal.noise * freedom > POOR_MISFIT**2 * power
    found.flags[beyond_noise & matters] |= Flag.poor_fit


def flag_circumstances(found: Located, scenes: Scenes, setup: Setup) -> None:
    """Flag what follows from the position and the data, whichever method was used."""
    least_wl, most_wl = setup.range_wl
    off_axis_deg = 90 - np.abs(found.angle_deg - 90)
    checks = {
        Flag.range_at_limit: (found.range_wl < least_wl * (1 + 1e-6))
        | (found.range_wl > most_wl * (1 - 1e-6)),
        Flag.near_endfire: off_axis_deg < np.fmax(ENDFIRE_DEG, 2 * found.angle_std_deg),
        Flag.range_uncertain: found.range_std_wl > UNCERTAIN_RANGE_SHARE * found.range_wl,
        Flag.few_snapshots: (scenes.snapshots < setup.array.size)[:, None],
        Flag.dead_element: ~scenes.live.all(axis=1, keepdims=True),
    }
    for flag, raised in checks.items():
        found.flags |= raised * int(flag)
