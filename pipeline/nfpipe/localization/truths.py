"""Sources at known places as a manifold sees them: for bounds and made-up scenes alone."""

from dataclasses import replace

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.model.array import ArrayModel
from nfpipe.model.bound import Sources
from nfpipe.model.manifolds.base import Manifold
from nfpipe.model.manifolds.choice import manifolds_for
from nfpipe.model.manifolds.coupled import as_nuisances
from nfpipe.options import Options


def sources_at(
    array: ArrayModel,
    options: Options,
    points_m: np.ndarray,
    snr: np.ndarray,
    coefficients: np.ndarray | None = None,
) -> Sources:
    """At `(source, 3)` in the user's coordinates, under the manifold of `options.coupling`.

    `snr (source,)` is linear. It is the power at the array's centre before coupling, or with
    patterns or a calibration the mean power at the ports. `coefficients` are the coupling's true
    ones, `([source,] coefficient)`. An undeclared polarization is the linear one that the array
    receives best.
    """
    manifold = manifolds_for(array, options, is_for_fit=False)[0]
    points_wl = (points_m - array.placement.centre_m) / array.wavelength_m
    if np.linalg.norm(points_wl, axis=-1).min() < manifold.least_range_wl:
        inner_m = manifold.least_range_wl * array.wavelength_m
        raise NfpipeError(f"patterns give no field within {inner_m:.3g} m of the array's centre.")
    places = manifold.place_of(points_wl, array.placement.axis)
    parameters = manifold.start(places[None])[0]
    if coefficients is not None:
        _check_coefficients(manifold, parameters, coefficients)
        parameters[:, manifold.place_count :] = as_nuisances(coefficients)
    sources = Sources(manifold, parameters, snr)
    if manifold.has_own_gain:
        power = (np.abs(manifold.response(parameters[None])[0]) ** 2).mean(axis=-1)
        if not power.all():
            raise NfpipeError("the array receives nothing from there in that polarization.")
        return replace(sources, powers=snr / power)
    return sources


def responses(sources: Sources) -> np.ndarray:
    """`(element, source)`, to be driven by waveforms of unit power in noise of unit power."""
    return sources.manifold.response(sources.parameters[None])[0].T * np.sqrt(sources.powers)


def _check_coefficients(manifold: Manifold, parameters: np.ndarray, values: np.ndarray) -> None:
    sources, count = manifold.coefficients(parameters).shape
    shapes = [(count,)] if manifold.shared else [(count,), (sources, count)]
    if values.shape not in shapes or not np.isfinite(values).all():
        raise NfpipeError(
            f"coupling '{manifold.name}' takes finite coefficients of shape {shapes[-1]}, "
            f"not {values.shape}."
        )
