"""All that is known of a receiving array at one frequency."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from nfpipe.model.expansion import Expansion
from nfpipe.model.placement import Placement

if TYPE_CHECKING:
    from nfpipe.model.manifolds.learnt_array import LearntArray

#: A kind to fit, the unit vector of a linear polarization, or None to try both kinds.
Polarization = Literal["linear", "elliptical"] | tuple[float, float, float] | None


@dataclass(frozen=True, eq=False)
class Receiver:
    """Elements are in the placement's order."""

    placement: Placement
    wavelength_m: float
    #: The unit vector toward the side that the sources are on.
    facing: np.ndarray | None = None
    #: Q, the number of Toeplitz coefficients, counting the diagonal.
    band: int = 3
    #: `(element, element)`, or `(scene, element, element)` where each scene has its own.
    s_matrix: np.ndarray | None = None
    #: `(element, element)`.
    coupling_matrix: np.ndarray | None = None
    patterns: Expansion | None = None
    polarization: Polarization = None
    calibration: "LearntArray | None" = None
    #: Whether strongly coupled ports are missing from the elements.
    has_ports_left_out: bool = False
