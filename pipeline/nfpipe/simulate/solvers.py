"""S-matrices of a line of dipoles and its sources, `(port, port)` with the sources last.

Everything is in wavelengths at the frequency being solved.
"""

from dataclasses import dataclass

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.model.coupling import DIPOLE_SELF_IMPEDANCE_OHM, mutual_impedance_ohm, toeplitz_matrix
from nfpipe.model.geometry.line import Line
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

REFERENCE_OHM = 50.0
#: c2 and c3 for each source, of the size that Elbir (2017) uses.
REFERENCE_COUPLING = np.array([[0.20, 0.13], [0.32, 0.21], [0.25, 0.17]]) * np.exp(
    1j * np.radians([[45, 45], [40, 50], [50, 40]])
)
# At the design frequency.
_DIPOLE_LENGTH_WL, _WIRE_RADIUS_WL, _SEGMENTS = 0.47, 0.005, 21


@dataclass(frozen=True)
class Layout:
    offsets_wl: np.ndarray  # (element,)
    angle_deg: np.ndarray  # (source,)
    range_wl: np.ndarray  # (source,)
    #: The frequency being solved, over the design frequency.
    detuning: float

    def points_wl(self) -> np.ndarray:
        """x + jy of every port."""
        return np.concatenate(
            [self.offsets_wl, self.range_wl * np.exp(1j * np.radians(self.angle_deg))]
        )


def synthetic(layout: Layout, coupling: str) -> np.ndarray:
    """The estimators' own signal model. Only `dipole` implies an S-matrix for the array."""
    size, sources = len(layout.offsets_wl), len(layout.angle_deg)
    array = Line(tuple(layout.offsets_wl), (1.0, 2.0))
    path = np.exp(-2j * np.pi * layout.range_wl) / (4 * np.pi * layout.range_wl)
    received = (
        array.steering(np.column_stack([np.cos(np.radians(layout.angle_deg)), 1 / layout.range_wl]))
        * path[:, None]
    )
    s = np.zeros((size + sources, size + sources), complex)
    if coupling == "dipole":
        identity = np.eye(size)
        impedance = mutual_impedance_ohm(
            np.abs(np.subtract.outer(layout.offsets_wl, layout.offsets_wl))
        )
        s[:size, :size] = _scattering(
            np.linalg.inv(impedance + DIPOLE_SELF_IMPEDANCE_OHM.real * identity)
        )
        received = received @ (identity - s[:size, :size])
        s[size:, :size] = received
    elif coupling == "toeplitz":
        coefficients = REFERENCE_COUPLING[np.arange(sources) % len(REFERENCE_COUPLING)]
        received = (toeplitz_matrix(coefficients, size) @ received[..., None])[..., 0]
    s[:size, size:] = received.T
    return s


def _scattering(admittance: np.ndarray) -> np.ndarray:
    identity = np.eye(len(admittance))
    return np.linalg.solve(
        identity + REFERENCE_OHM * admittance, identity - REFERENCE_OHM * admittance
    )


def require_nec() -> None:
    try:
        import PyNEC  # noqa: F401
    except ImportError:
        raise NfpipeError(
            "--solver nec needs PyNEC. Install nfpipe with its 'nec' extra."
        ) from None


def nec(layout: Layout) -> np.ndarray:
    """Parallel centre-fed wire dipoles by the method of moments, each driven in turn."""
    from PyNEC import nec_context

    context, points = nec_context(), layout.points_wl()
    half, radius = layout.detuning * _DIPOLE_LENGTH_WL / 2, layout.detuning * _WIRE_RADIUS_WL
    for tag, point in enumerate(points, 1):
        x, y = point.real, point.imag
        context.get_geometry().wire(tag, _SEGMENTS, x, y, -half, x, y, half, radius, 1.0, 1.0)
    context.geometry_complete(0)
    # At this frequency a wavelength is one metre.
    context.fr_card(0, 1, SPEED_OF_LIGHT_M_S / 1e6, 0)
    feed = _SEGMENTS // 2
    admittance = np.empty((len(points), len(points)), complex)
    for port in range(len(points)):
        context.ex_card(0, port + 1, feed + 1, 0, 1.0, 0, 0, 0, 0, 0)
        context.xq_card(0)
        admittance[:, port] = context.get_structure_currents(port).get_current()[feed::_SEGMENTS]
    return _scattering(admittance)
