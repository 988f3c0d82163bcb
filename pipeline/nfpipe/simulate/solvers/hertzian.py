"""Hertzian dipoles coupled by their exact fields: lossless, reciprocal, and quick.

Two dipoles with unit axes a and b, a distance r apart along the unit vector u, have the mutual
impedance

    Z = 1.5j R exp(-j kr) / kr (transverse (1 - near) + 2 radial near),
    radial = (a . u) (b . u),    transverse = a . b - radial,    near = j / kr + 1 / kr^2.

Each is resonant, with the radiation resistance R = 73 ohm of a half-wave dipole. A reflector is a
sheet of shorted dipoles. The currents solve Z currents = V, for one volt at each port in turn.

The fields are the infinitesimal dipole's in C. A. Balanis, Antenna Theory, chapter 4.
"""

import numpy as np

from nfpipe.model.coupling import DIPOLE_SELF_IMPEDANCE_OHM
from nfpipe.simulate.scene import Z_AXIS, SimulatedScene
from nfpipe.simulate.solvers.solution import FREE_SPACE_OHM, Solution

_RESISTANCE_OHM = DIPOLE_SELF_IMPEDANCE_OHM.real
#: The length of a uniform current with that resistance, from R = (2 pi / 3) eta length^2.
LENGTH_WL = np.sqrt(3 * _RESISTANCE_OHM / (2 * np.pi * FREE_SPACE_OHM))
_SHEET_PITCH_WL = (0.25, 0.25)
# Chosen to cancel the reactance that its neighbours induce in each dipole of the sheet, which then
# lets 1% through.
_SHEET_REACTANCE_OHM = 35.0


def unknowns(scene: SimulatedScene) -> int:
    across, up = scene.antenna.reflector_counts(_SHEET_PITCH_WL)
    return scene.ports + across * up


def solve(scene: SimulatedScene, frequency_ratio: float) -> Solution:
    centres_wl, axes = scene.dipoles()
    sheet_wl = scene.antenna.reflector_cells_wl(_SHEET_PITCH_WL).reshape(-1, 3)
    points_wl = frequency_ratio * np.concatenate([centres_wl, sheet_wl])
    axes = np.concatenate([axes, np.broadcast_to(Z_AXIS, sheet_wl.shape)])
    impedance = _mutual_impedance_ohm(points_wl, axes)
    is_sheet = np.arange(len(axes)) >= scene.ports
    np.fill_diagonal(impedance, _RESISTANCE_OHM + 1j * _SHEET_REACTANCE_OHM * is_sheet)
    currents = np.linalg.solve(impedance, np.eye(len(axes), scene.ports))
    return Solution(currents[: scene.ports], points_wl, currents * LENGTH_WL)


def _mutual_impedance_ohm(points_wl: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """`(dipole, dipole)` from `(dipole, 3)`. The diagonal means nothing."""
    offsets_wl = points_wl[:, None] - points_wl + np.eye(len(axes))[..., None]
    return mutual_impedance_between(offsets_wl, axes[:, None], axes)


def mutual_impedance_between(offsets_wl: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """In ohms `(...)`, of dipoles `offsets_wl` apart with the axes a and b, each `(..., 3)`."""
    distance_wl = np.linalg.norm(offsets_wl, axis=-1)
    radial = np.vecdot(offsets_wl, b) * np.vecdot(offsets_wl, a) / distance_wl**2
    transverse = np.vecdot(a, b) - radial
    kr = 2 * np.pi * distance_wl
    near = 1j / kr + 1 / kr**2
    wave = 1.5j * _RESISTANCE_OHM * np.exp(-1j * kr) / kr
    return wave * (transverse * (1 - near) + 2 * radial * near)
