"""The estimators' own signal model: a spherical wave, times a coupling matrix C.

    received = C exp(-2j pi distance_wl) / (4 pi distance_wl).

In a room, the waves of the source's images add to its own before the coupling.

For "none", C = I. For "toeplitz", C is the symmetric Toeplitz matrix of 1, c2 and c3. For "dipole",
C = I - S, with S the S-matrix of half-wave dipoles from their induced-EMF mutual impedances
(C. A. Balanis, Antenna Theory, chapter 8).
"""

import numpy as np

from nfpipe.model.coupling import DIPOLE_SELF_IMPEDANCE_OHM, mutual_impedance_ohm, toeplitz_matrix
from nfpipe.simulate.scene import SimulatedScene
from nfpipe.simulate.solvers.solution import scattering

#: c2 and c3 for each source, of the size that Elbir (2017) uses.
REFERENCE_COUPLING = np.array([[0.20, 0.13], [0.32, 0.21], [0.25, 0.17]]) * np.exp(
    1j * np.radians([[45, 45], [40, 50], [50, 40]])
)


def s_matrix(scene: SimulatedScene, frequency_ratio: float) -> np.ndarray:
    """`(port, port)`. Only `dipole` implies an S-matrix for the array."""
    size, points_wl = scene.antenna.size, frequency_ratio * scene.dipoles()[0]
    distance_wl = np.linalg.norm(points_wl[:, None] - points_wl[:size], axis=-1)
    received = _spherical_wave(distance_wl[size:])
    if room := scene.room:
        images_wl = frequency_ratio * room.images_wl(scene.source_points_wl())
        to_images_wl = np.linalg.norm(images_wl[..., None, :] - points_wl[:size], axis=-1)
        received = received + room.amplitudes() @ _spherical_wave(to_images_wl)
    s = np.zeros((scene.ports, scene.ports), complex)
    if scene.model == "dipole":
        self_ohm = DIPOLE_SELF_IMPEDANCE_OHM.real * np.eye(size)
        impedance = mutual_impedance_ohm(distance_wl[:size]) + self_ohm
        s[:size, :size] = scattering(np.linalg.inv(impedance))
        received = received @ (np.eye(size) - s[:size, :size])
        s[size:, :size] = received
    elif scene.model == "toeplitz":
        coefficients = REFERENCE_COUPLING[np.arange(len(received)) % len(REFERENCE_COUPLING)]
        received = (toeplitz_matrix(coefficients, size) @ received[..., None])[..., 0]
    s[:size, size:] = received.T
    return s


def _spherical_wave(distance_wl: np.ndarray) -> np.ndarray:
    return np.exp(-2j * np.pi * distance_wl) / (4 * np.pi * distance_wl)
