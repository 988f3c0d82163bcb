"""The best model of an array that needs no fit, for the steering vectors of a user's function."""

import numpy as np

from nfpipe.model.array import ArrayModel
from nfpipe.model.manifolds.choice import known_manifold, manifolds_for
from nfpipe.options import Options


def can_use_patterns(array: ArrayModel, options: Options) -> bool:
    """Patterns need no fit once the polarization is declared, unless the array is a line."""
    return (
        isinstance(array.polarization, tuple)
        and array.geometry.resolves_xyz
        and options.coupling in ("auto", "patterns")
        and not array.calibration
    )


class KnownResponse:
    """A calibration, else such patterns, else the user's matrix, else I - S, else no coupling."""

    def __init__(self, array: ArrayModel, options: Options, scenes: np.ndarray) -> None:
        """`scenes` are the indices in the batch of those that it is for."""
        self.geometry = array.geometry
        if array.patterns and can_use_patterns(array, options):
            self.manifold = manifolds_for(array, options)[0]
        else:
            self.manifold = known_manifold(array, options)
        #: `([scene,] element, element)`, or None if the response is no matrix times a wave.
        self.matrix = self.manifold.known_matrix(scenes)
        if self.matrix is not None and self.matrix.ndim == 3:
            is_shared = (self.matrix == self.matrix[0]).all()
            self.matrix = self.matrix[0] if is_shared else self.matrix

    def at(self, coordinates: np.ndarray, is_scan: bool = False) -> np.ndarray:
        """`(..., point, element)` at `(..., point, coordinate)`. A scan has seven digits.

        Where each scene has a matrix of its own, a scene axis is broadcast before the points.
        """
        if self.manifold.has_own_gain:
            flat = self.manifold.response(coordinates.reshape(1, -1, coordinates.shape[-1]))
            return flat.reshape(*coordinates.shape[:-1], -1)
        wave = (self.geometry.scan_steering if is_scan else self.geometry.steering)(coordinates)
        return wave if self.matrix is None else wave @ self.matrix.mT
