"""What a field solver finds, and the S-matrix and far fields that follow from it.

With Y the admittance matrix, R = REFERENCE_OHM, eta = FREE_SPACE_OHM and u a direction,

    s_matrix = (I + R Y)^-1 (I - R Y),
    volts    = sqrt(2 STIMULATED_W R) (I + s_matrix),
    E_theta  = (j eta / 2) sin(theta) sum over segments of exp(2j pi u . segments_wl) moments volts.

`volts` are the port voltages with one port driven and the others matched. E_theta omits the factor
exp(-jkr) / r. See D. M. Pozar, Microwave Engineering, and C. A. Balanis, Antenna Theory, both
chapter 4.
"""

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
    #: `(segment, 3)` centres of the short segments that carry current, in wavelengths.
    segments_wl: np.ndarray
    #: `(segment, driven port)`: each one's current times its length in wavelengths.
    moments: np.ndarray

    @cached_property
    def s_matrix(self) -> np.ndarray:
        return scattering(self.admittance)

    def far_field(self, directions: np.ndarray) -> np.ndarray:
        """E_theta over sin(theta), `(direction, driven port)`, of segments that all lie along z.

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
