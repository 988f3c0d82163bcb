"""What a room's echoes add to a field solver's answer.

Each image of a source is a small dipole, with the source's own moment. By reciprocity it adds

    -(sum over the array's segments of  moments Z source_moment)

to the admittance between a port and that source, where Z is the mutual impedance between a segment
and the image, for unit moments. Echoes from one array port to another are left out, so the array's
own S-matrix stays that of free space.
"""

import numpy as np

from nfpipe.simulate.antenna import DIPOLE_LENGTH_WL
from nfpipe.simulate.room import Room
from nfpipe.simulate.scene import Z_AXIS, SimulatedScene
from nfpipe.simulate.solvers.hertzian import LENGTH_WL, mutual_impedance_between
from nfpipe.simulate.solvers.solution import Solution


def echo_admittance(
    scene: SimulatedScene, room: Room, solution: Solution, frequency_ratio: float
) -> np.ndarray:
    """`(port, port)`."""
    size, sources_wl, axis = (
        scene.antenna.size,
        scene.source_points_wl(),
        np.array(scene.polarization),
    )
    offsets_wl = solution.segments_wl[:, None] / frequency_ratio - sources_wl
    is_on_source = np.linalg.norm(np.cross(offsets_wl, axis), axis=-1) < 1e-6
    is_on_source &= np.linalg.norm(offsets_wl, axis=-1) < DIPOLE_LENGTH_WL / 2
    source_moments = (solution.moments[:, size:] * is_on_source).sum(axis=0)
    is_array = ~is_on_source.any(axis=1)
    images_wl = frequency_ratio * room.images_wl(sources_wl)
    impedance = mutual_impedance_between(
        solution.segments_wl[is_array, None, None] - images_wl, Z_AXIS, room.mirrored_axes(axis)
    )
    by_source = impedance @ room.amplitudes() * source_moments / LENGTH_WL**2
    added = np.zeros_like(solution.admittance)
    added[:size, size:] = -solution.moments[is_array, :size].T @ by_source
    return added + added.T
