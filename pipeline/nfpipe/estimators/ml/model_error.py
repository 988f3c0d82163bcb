import numpy as np

from nfpipe.estimators.types import Located
from nfpipe.model.geometry.base import Geometry


def model_error_covariance(
    found: "Located",
    geometry: "Geometry",
    coordinates: np.ndarray,
    covariance: np.ndarray,
    frequencies: int,
) -> np.ndarray:
    shift = np.minimum(0.1, 12 * found.model_misfit)[:, None, None, None]
    return shift**2 * geometry.displacement_covariance(coordinates)
