"""What a model's own error adds to the standard errors.

The fit's covariance treats the misfit as independent from element to element. Model error is
smooth along the array instead, so it averages down far less, and its smoothest part moves the
estimate without showing at all. Two terms allow for that. Both vanish where noise explains the
misfit. Their sizes are empirical: docs/accuracy-and-speed.md says how well they cover.
"""

import numpy as np

from nfpipe.estimators.types import Located
from nfpipe.model.geometry.base import Geometry

# The misfit counts as little more than one independent error, up to this many elements' worth.
_SHARE_OF_ELEMENTS, _MAX_ELEMENTS = 0.8, 20
# A phase centre that is not at the feed shifts the whole array, and no fit can see that. Elements
# that a coupling model suits badly are likelier to have one. In wavelengths.
_MAX_SHIFT_WL, _SHIFT_PER_MISFIT_WL, _SHIFT_PER_ROOT_MISFIT_WL = 0.1, 12.0, 0.25
# Patterns hold the elements' phase centres, so only the source's is left.
_SOURCE_SHIFT_PER_ROOT_MISFIT_WL = 0.05


def model_error_covariance(
    found: Located,
    geometry: Geometry,
    coordinates: np.ndarray,
    fit_covariance: np.ndarray,
    frequencies: int,
) -> np.ndarray:
    """`(scene, source, coordinate, coordinate)`, as `fit_covariance` is."""
    misfit = found.model_misfit
    # Nor does it average down over a band.
    repeats = frequencies * _SHARE_OF_ELEMENTS * min(geometry.size, _MAX_ELEMENTS)
    correlated = (repeats - 1) * (misfit / (found.misfit + 1e-300)) ** 2
    shift_wl = np.where(
        found.coupling_model == "patterns",
        _SOURCE_SHIFT_PER_ROOT_MISFIT_WL * np.sqrt(misfit),
        _SHIFT_PER_MISFIT_WL * misfit + _SHIFT_PER_ROOT_MISFIT_WL * np.sqrt(misfit),
    )
    shift_variance = np.minimum(shift_wl, _MAX_SHIFT_WL) ** 2
    each = np.s_[:, None, None, None]
    return correlated[each] * fit_covariance + shift_variance[
        each
    ] * geometry.displacement_covariance(coordinates)
