"""What the estimators ask of a calibration. The `calibration` package learns and stores them."""

from abc import ABC, abstractmethod

import numpy as np

from nfpipe.model.geometry.base import Geometry
from nfpipe.model.manifolds.base import Manifold


class ArrayCalibration(ABC):
    """At one frequency, with elements in the receiver's order."""

    #: `(element, element)`: the map of the nominal steering vector that comes nearest to the
    #: calibration. 2D-MUSIC and TSRARE take it as their known coupling.
    matrix: np.ndarray
    #: `(element,)`: IMOP and TSMNSL divide the data by these.
    gains: np.ndarray
    #: Indices of the channels that the calibration knows nothing of. Their data are left out.
    dead_elements: tuple[int, ...]
    #: A fit that leaves more of the signal's amplitude than this, beyond noise, is poor.
    poor_misfit: float

    @abstractmethod
    def manifold(self, geometry: Geometry) -> Manifold:
        """The calibrated response over the nominal array's coordinates. Its name is reported."""

    @abstractmethod
    def error_covariance(
        self,
        geometry: Geometry,
        coordinates: np.ndarray,
        covariance: np.ndarray,
        misfit: np.ndarray,
    ) -> np.ndarray:
        """What the held-out error adds to the fit's own `covariance`.

        `coordinates` are `(scene, source, coordinate)`, both covariances have that last axis twice,
        and `misfit (scene,)` is what the fit leaves beyond noise.
        """

    @abstractmethod
    def covers(self, geometry: Geometry, coordinates: np.ndarray) -> np.ndarray:
        """Whether each of `(..., coordinate)` lies in the region that was calibrated."""
