"""From a scene to its S-matrix, with the sources' ports last, and to the currents that radiate."""

import numpy as np

from nfpipe.simulate.scene import SimulatedScene
from nfpipe.simulate.solvers import hertzian, nec, signal_model
from nfpipe.simulate.solvers.solution import Solution, scattering
from nfpipe.simulate.solvers.walls import echo_admittance

#: The models that solve for currents, and so can have a reflector and patterns.
FIELD_SOLVERS = {"nec": nec, "hertzian": hertzian}
_TITLES = {"nec": "NEC-2", "hertzian": "nfpipe's synthetic model of Hertzian dipoles"}


def title(scene: SimulatedScene) -> str:
    return _TITLES.get(scene.model, "nfpipe's synthetic model")


def solve(scene: SimulatedScene, frequency_ratio: float) -> Solution:
    """At `frequency_ratio` times the design frequency."""
    return FIELD_SOLVERS[scene.model].solve(scene, frequency_ratio)


def s_matrix(scene: SimulatedScene, frequency_ratio: float) -> np.ndarray:
    """`(port, port)`."""
    if scene.model in FIELD_SOLVERS:
        solution = solve(scene, frequency_ratio)
        if scene.room is None:
            return solution.s_matrix
        added = echo_admittance(scene, scene.room, solution, frequency_ratio)
        return scattering(solution.admittance + added)
    return signal_model.s_matrix(scene, frequency_ratio)


def unknowns(scene: SimulatedScene) -> int:
    """The size of the system of equations at one frequency."""
    solver = FIELD_SOLVERS.get(scene.model)
    return solver.unknowns(scene) if solver else scene.ports
