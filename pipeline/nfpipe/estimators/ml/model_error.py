"""What a model's own error adds to the covariance of a source's coordinates.

The fit's covariance treats the residual as independent from element to element. Model error is
smooth along the array instead, so it averages down far less. And its smoothest part moves the
estimate without leaving any residual. One term allows for each:

    added = (repeats - 1) (model_misfit / misfit)^2 fit_covariance + shift^2 displacement_covariance

Both vanish where noise explains the misfit. Their sizes are empirical, from full-wave exports of
wire arrays. docs/accuracy-and-speed.md says how well they cover the truth.
"""

import numpy as np

from nfpipe.estimators.located import Located
from nfpipe.model.geometry.base import Geometry

# `repeats` is how many elements share one error: this share of them, counting up to this many,
# at each frequency.
_SHARE_OF_ELEMENTS, _MAX_ELEMENTS = 0.8, 20
# `shift`, in wavelengths, grows with the misfit up to a cap. A phase centre that is not at the feed
# shifts the whole array, which no fit can see. It is likelier where a coupling model fits badly.
_MAX_SHIFT_WL, _SHIFT_PER_MISFIT_WL, _SHIFT_PER_ROOT_MISFIT_WL = 0.1, 12.0, 0.25
# Patterns hold the elements' phase centres, so only the source's is left.
_SOURCE_SHIFT_PER_ROOT_MISFIT_WL = 0.05
# What a gate leaves of echoes and noise is no sign of a shift. But this share of the shift's
# variance always stays, since a gate's error can hide the array's. It is empirical, from rooms.
_LEAST_SHIFT_SHARE = 0.06


def model_error_covariance(
    found: Located,
    geometry: Geometry,
    coordinates: np.ndarray,
    fit_covariance: np.ndarray,
    frequencies: int,
    gate_error: np.ndarray | float = 0.0,
) -> np.ndarray:
    """`(scene, source, coordinate, coordinate)`, as `fit_covariance` is."""
    model_misfit = found.model_misfit
    # Model error does not average down over frequencies either.
    repeats = frequencies * _SHARE_OF_ELEMENTS * min(geometry.size, _MAX_ELEMENTS)
    correlated = (repeats - 1) * (model_misfit / (found.misfit + 1e-300)) ** 2
    shift_variance = shift_variance_wl2(found, gate_error)
    per_scene, displacement = (
        np.s_[:, None, None, None],
        geometry.displacement_covariance(coordinates),
    )
    return correlated[per_scene] * fit_covariance + shift_variance[per_scene] * displacement


def shift_variance_wl2(found: Located, gate_error: np.ndarray | float) -> np.ndarray:
    """`(scene,)` shift^2. `gate_error` is the misfit that a gate may have left."""
    model_misfit = found.model_misfit
    shift_wl = np.where(
        found.coupling_model == "patterns",
        _SOURCE_SHIFT_PER_ROOT_MISFIT_WL * np.sqrt(model_misfit),
        _SHIFT_PER_MISFIT_WL * model_misfit + _SHIFT_PER_ROOT_MISFIT_WL * np.sqrt(model_misfit),
    )
    share = np.maximum(1 - (gate_error / (model_misfit + 1e-100)) ** 2, _LEAST_SHIFT_SHARE)
    return share * np.minimum(shift_wl, _MAX_SHIFT_WL) ** 2
