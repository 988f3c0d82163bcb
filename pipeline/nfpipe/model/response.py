"""The coupled response to a set of sources, as a function of one real parameter array.

`parameters` is `(..., source, parameter)`: cos(angle), 1 / range in wavelengths, then the real
and the imaginary parts of the coupling coefficients. Shared coefficients repeat in each row.
"""

from functools import cache

import numpy as np

from nfpipe.model.coupling import CouplingModel
from nfpipe.model.geometry import LineArray

COSINE, INVERSE_RANGE = 0, 1


def pack(cosine: np.ndarray, inverse_range: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Parameters from `(..., source)` positions and coefficients that broadcast against them."""
    count = coefficients.shape[-1]
    parameters = np.empty((*cosine.shape, 2 + 2 * count))
    parameters[..., COSINE] = cosine
    parameters[..., INVERSE_RANGE] = inverse_range
    parameters[..., 2 : 2 + count] = coefficients.real
    parameters[..., 2 + count :] = coefficients.imag
    return parameters


def coefficients_of(parameters: np.ndarray) -> np.ndarray:
    """Complex `(..., source, coefficient)`."""
    split = 1 + parameters.shape[-1] // 2
    return parameters[..., 2:split] + 1j * parameters[..., split:]


def response(array: LineArray, model: CouplingModel, parameters: np.ndarray) -> np.ndarray:
    """Coupled steering vectors `(..., source, element)`."""
    steering = array.steering(parameters[..., COSINE], parameters[..., INVERSE_RANGE])
    return model.apply(steering[..., None, :], coefficients_of(parameters))[..., 0, :]


def response_jet(array: LineArray, model: CouplingModel, parameters: np.ndarray) -> np.ndarray:
    """The response and then its derivatives, `(..., source, 1 + parameter, element)`."""
    coefficients = coefficients_of(parameters)
    jet = array.steering_jet(parameters[..., COSINE], parameters[..., INVERSE_RANGE])
    by_coefficient = model.gradient(jet[..., 0, :], coefficients)
    return np.concatenate(
        [model.apply(jet, coefficients), by_coefficient, 1j * by_coefficient], axis=-2
    )


@cache
def tying(sources: int, width: int, shared: bool) -> np.ndarray:
    """The `(source * width, free)` matrix that spreads the free parameters over the sources.

    The free parameters start with the position of each source.
    """
    slots = np.eye(sources * width).reshape(-1, sources, width)
    coupling = slots[..., 2:].sum(axis=1) if shared else slots[..., 2:].reshape(len(slots), -1)
    return np.hstack([slots[..., :2].reshape(len(slots), -1), coupling])
