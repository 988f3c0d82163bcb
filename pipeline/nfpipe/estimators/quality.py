"""The measure of fit, and the flags that all methods share.

The misfit is sqrt(residual / power). Both are of the weighted signal subspace Y of `subspace.py`:
the residual is the power of Y outside the span of the estimates' steering vectors.
"""

import numpy as np

from nfpipe.estimators.located import Located
from nfpipe.estimators.subspace import Scenes, Signal, weighted_signal
from nfpipe.model.array import ArrayModel
from nfpipe.model.geometry.base import Geometry
from nfpipe.model.linear_algebra import project_out, squared_norm
from nfpipe.vocabulary import Flag

#: A misfit of 2% in amplitude can bend a wavefront enough to move range by several percent.
POOR_MISFIT = 0.02
# With a standard error of this share of the range, the 95% interval spans a factor of three.
_UNCERTAIN_RANGE_SHARE = 0.25
# Beyond this many standard deviations of noise, the rest of a residual counts as model error.
# Noise alone gets there in one scene of 700.
_MODEL_SIGMAS = 3.0
# The same for the flag poor_fit, on a whole scene: one in 30,000. `ml` also judges each source.
_SCENE_POOR_FIT_SIGMAS = 4.0
# A weighted eigenvector of pure noise has a power near M times the noise's variance, for M
# elements. One with less than this multiple of that is no clear source. The value is empirical.
_WEAK_EIGENVECTOR_RATIO = 4


def noise_quantile(signal: Signal, freedom: np.ndarray, sigmas: float) -> np.ndarray:
    """The residual that noise alone exceeds as rarely as a normal variable exceeds `sigmas`.

    With `freedom` complex degrees of freedom, the residual has a gamma distribution. This is the
    Wilson-Hilferty approximation of its quantile.
    """
    return (
        signal.noise_variance
        * freedom
        * (1 - 1 / (9 * freedom) + sigmas / np.sqrt(9 * freedom)) ** 3
    )


def record_misfit(
    found: Located, signal: Signal, residual: np.ndarray, freedom: np.ndarray, array: ArrayModel
) -> None:
    """Set the misfit, and flag it where it is both beyond noise and large enough to matter."""
    power = signal.power
    found.misfit = np.sqrt(residual / power)
    excess = np.maximum(residual - noise_quantile(signal, freedom, _MODEL_SIGMAS), 0)
    found.model_misfit = np.sqrt(excess / power)
    if excess.any():
        beyond_noise = residual > noise_quantile(signal, freedom, _SCENE_POOR_FIT_SIGMAS)
        poor_misfit = array.calibration.poor_misfit if array.calibration else POOR_MISFIT
        matters = residual - signal.noise_variance * freedom > poor_misfit**2 * power
        found.flags[beyond_noise & matters] |= Flag.poor_fit


def assess_steering(
    found: Located, scenes: Scenes, array: ArrayModel, coordinates: np.ndarray, vectors: np.ndarray
) -> None:
    """The misfit and flags of a method that has no cost of its own to judge by.

    `vectors (scene, source, element)` are the coupled steering vectors at its estimates.
    """
    count, sources, elements = vectors.shape
    signal = weighted_signal(scenes, sources)
    residual = squared_norm(project_out(signal.vectors, vectors)).sum(axis=1)
    # A source with no eigenvalue clear of the noise is coherent with another, or is not there.
    is_weak = (
        squared_norm(signal.vectors[:, -1])
        < _WEAK_EIGENVECTOR_RATIO * elements * signal.noise_variance
    )
    found.flags[is_weak] |= Flag.weak_source
    record_misfit(found, signal, residual, np.full(count, sources * (elements - sources)), array)
    if calibration := array.calibration:
        found.flags[~calibration.covers(array.geometry, coordinates)] |= Flag.outside_calibration


def flag_mirror_images(found: Located, geometry: Geometry, can_tell_sides: np.ndarray) -> None:
    """A flat array that faces no side cannot tell a source from its image in the array's plane.

    `can_tell_sides (scene,)` is true where the manifold can, as patterns and calibrations may.
    """
    if geometry.has_mirror_ambiguity:
        is_told = can_tell_sides[:, None] & (found.flags & Flag.ambiguous == 0)
        is_told &= geometry.assumed_side is None
        has_image = geometry.two_sided().has_mirror_image(found.position_wl)
        found.flags[has_image & ~is_told] |= Flag.mirror_image | Flag.ambiguous


def flag_circumstances(found: Located, scenes: Scenes, array: ArrayModel) -> None:
    """Flag what follows from the data and the array, whichever method was used."""
    found.flags[~scenes.live.all(axis=1)] |= Flag.dead_element
    # The covariance then has too low a rank to hold every source. With more snapshots, even if
    # fewer than elements, no method here suffers beyond what the noise explains.
    found.flags[scenes.sample_count < found.flags.shape[1]] |= Flag.few_snapshots
    # A calibration's held-out runs say how sure its answers are, whichever ports it has.
    if array.has_ports_left_out and not array.calibration:
        found.flags[found.coupling_model != "patterns"] |= Flag.ports_left_out


def flag_uncertain_ranges(found: Located, range_std_wl: np.ndarray) -> None:
    """`range_std_wl` is `(scene, source)`."""
    found.flags[range_std_wl > _UNCERTAIN_RANGE_SHARE * found.range_wl] |= Flag.range_uncertain
