"""What a field solver finds, and the S-matrix and far fields that follow from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfpipe.simulate.scene import REFERENCE_OHM

FREE_SPACE_OHM = 376.730313
#: The power of the wave that drives a port, which is CST's too.
STIMULATED_W = 0.5


@dataclass(frozen=True)
class Solution:
    """With one volt across each port in turn, and the others shorted."""

    #: `(port, driven port)`.
    admittance: np.ndarray
    #: `(piece, 3)` centres of the short pieces that carry current, in wavelengths.
    segments_wl: np.ndarray
    #: `(piece, driven port)`: each one's current times its length in wavelengths.
    moments: np.ndarray

    @cached_property
    def s_matrix(self) -> np.ndarray:
        return scattering(self.admittance)

    def far_field(self, directions: np.ndarray) -> np.ndarray:
        """E_theta over sin(theta), `(direction, driven port)`, of pieces that all lie along z.

        It is in peak volts about the origin, with the other ports matched.
        """
        identity = np.eye(len(self.s_matrix))
        volts = np.sqrt(2 * STIMULATED_W * REFERENCE_OHM) * (identity + self.s_matrix)
        waves = np.exp(2j * np.pi * directions @ self.segments_wl.T)
        return 0.5j * FREE_SPACE_OHM * waves @ self.moments @ volts


def scattering(admittance: np.ndarray) -> np.ndarray:
    identity = np.eye(len(admittance))
    return np.linalg.solve(
        identity + REFERENCE_OHM * admittance, identity - REFERENCE_OHM * admittance
    )
