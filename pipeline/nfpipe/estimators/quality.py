"""The measure of fit and the flags that all methods share."""

import numpy as np

from nfpipe.estimators.subspace import Scenes, Signal
from nfpipe.estimators.types import Located, Setup
from nfpipe.model.geometry.base import Geometry
from nfpipe.model.geometry.space import Space
from nfpipe.vocabulary import Flag

# A misfit of 2% in amplitude can bend a wavefront enough to move range by several percent.
POOR_MISFIT = 0.02
# Beyond this many standard deviations of noise, a misfit starts to count as the model's.
_MODEL_SIGMAS = 3.0
# Of the range. Nearer than this to a flat array's plane, a source is its own mirror image.
IN_THE_PLANE = 2e-3


def noise_allowance(signal: Signal, freedom: np.ndarray, sigmas: float) -> np.ndarray:
    """The residual that noise alone exceeds as rarely as a normal variable exceeds `sigmas`.

    The residual is gamma distributed; this is the Wilson-Hilferty quantile.
    """
    return signal.noise * freedom * (1 - 1 / (9 * freedom) + sigmas / np.sqrt(9 * freedom)) ** 3


def judge_fit(
    found: Located, signal: Signal, residual: np.ndarray, freedom: np.ndarray, setup: Setup
) -> None:
    """Record the misfit, and flag it where it is both beyond noise and large enough to matter."""
    power = signal.power
    found.misfit = np.sqrt(residual / power)
    excess = np.maximum(residual - noise_allowance(signal, freedom, _MODEL_SIGMAS), 0)
    found.model_misfit = np.sqrt(excess / power)
    if excess.any():
        beyond_noise = residual > noise_allowance(signal, freedom, sigmas=4)
        calibration = setup.receiver.calibration
        poor_misfit = calibration.poor_misfit if calibration else POOR_MISFIT
        matters = residual - signal.noise * freedom > poor_misfit**2 * power
        found.flags[beyond_noise & matters] |= Flag.poor_fit


def flag_mirror_images(found: Located, geometry: Geometry) -> None:
    """A flat array that faces no side cannot tell a source from its image, unless patterns can."""
    if isinstance(geometry, Space) and geometry.is_flat and not geometry.is_side_known:
        points, volume = found.position_wl, geometry.two_sided().volume
        has_image = volume.contains(geometry.mirrored(points))
        has_image &= np.abs(volume.height_wl(points)) > IN_THE_PLANE * found.range_wl
        can_tell = np.isin(found.coupling_model, ("patterns", "calibration"))[:, None]
        has_image &= ~can_tell | (found.flags & Flag.ambiguous > 0) | geometry.is_side_assumed
        found.flags[has_image] |= Flag.mirror_image | Flag.ambiguous


def flag_circumstances(found: Located, scenes: Scenes, setup: Setup) -> None:
    """Flag what follows from the data and the receiver, whichever method was used."""
    found.flags[~scenes.live.all(axis=1)] |= Flag.dead_element
    # A calibration's held-out runs say how sure its answers are, whatever the noise and the ports.
    if setup.receiver.calibration:
        return
    found.flags[scenes.snapshots < setup.geometry.size] |= Flag.few_snapshots
    if setup.receiver.has_ports_left_out:
        found.flags[found.coupling_model != "patterns"] |= Flag.ports_left_out
