"""Centre-fed wire dipoles by NEC-2's method of moments. A reflector is a row of rods.

NEC-2 solves the thin-wire electric field integral equation as Z currents = V, here for one volt on
each port's middle segment in turn. Then admittance[m, n] is the current at port m with n driven.

G. J. Burke and A. J. Poggio, Numerical Electromagnetics Code (NEC): Method of Moments, 1981.
"""

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.simulate.antenna import DIPOLE_LENGTH_WL
from nfpipe.simulate.scene import Z_AXIS, SimulatedScene
from nfpipe.simulate.solvers.solution import Solution
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# The number of segments is odd, so that one lies at the feed.
_DIPOLE_RADIUS_WL, _DIPOLE_SEGMENTS = 0.005, 21
# The distance between rods, and the length of their segments.
_ROD_PITCH_WL = (0.15, 0.1)
_ROD_RADIUS_WL = 0.015


def require() -> None:
    try:
        import PyNEC  # noqa: F401
    except ImportError:
        raise NfpipeError(
            "--solver nec needs PyNEC. Install nfpipe with its 'nec' extra."
        ) from None


def unknowns(scene: SimulatedScene) -> int:
    rods, segments = scene.antenna.reflector_counts(_ROD_PITCH_WL)
    return scene.ports * _DIPOLE_SEGMENTS + rods * segments


def solve(scene: SimulatedScene, frequency_ratio: float) -> Solution:
    from PyNEC import nec_context

    context, segments_wl, lengths_wl = nec_context(), [], []
    for tag, (centre_wl, span_wl, segments, radius_wl) in enumerate(_wires(scene), 1):
        centre_wl, span_wl = frequency_ratio * centre_wl, frequency_ratio * span_wl
        ends_wl = *(centre_wl - span_wl / 2), *(centre_wl + span_wl / 2)
        context.get_geometry().wire(tag, segments, *ends_wl, frequency_ratio * radius_wl, 1.0, 1.0)
        fractions = (np.arange(segments) + 0.5) / segments - 0.5
        segments_wl.append(centre_wl + fractions[:, None] * span_wl)
        lengths_wl += [np.linalg.norm(span_wl) / segments] * segments
    context.geometry_complete(0)
    # At this frequency a wavelength is one metre.
    context.fr_card(0, 1, SPEED_OF_LIGHT_M_S / 1e6, 0)
    feed = _DIPOLE_SEGMENTS // 2
    currents = np.empty((len(lengths_wl), scene.ports), complex)
    for port in range(scene.ports):
        context.ex_card(0, port + 1, feed + 1, 0, 1.0, 0, 0, 0, 0, 0)
        context.xq_card(0)
        currents[:, port] = context.get_structure_currents(port).get_current()
    admittance = currents[feed::_DIPOLE_SEGMENTS][: scene.ports]
    return Solution(
        admittance, np.concatenate(segments_wl), currents * np.array(lengths_wl)[:, None]
    )


def _wires(scene: SimulatedScene) -> list[tuple[np.ndarray, np.ndarray, int, float]]:
    """Each one's centre, its span from end to end, its segments and its radius. Ports are first."""
    wires = [
        (centre_wl, DIPOLE_LENGTH_WL * axis, _DIPOLE_SEGMENTS, _DIPOLE_RADIUS_WL)
        for centre_wl, axis in zip(*scene.dipoles(), strict=True)
    ]
    for rod_wl in scene.antenna.reflector_cells_wl(_ROD_PITCH_WL).swapaxes(0, 1):
        span_wl = len(rod_wl) * _ROD_PITCH_WL[1] * Z_AXIS
        wires.append((rod_wl.mean(axis=0), span_wl, len(rod_wl), _ROD_RADIUS_WL))
    return wires
