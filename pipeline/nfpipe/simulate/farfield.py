"""The array's embedded patterns, in the layout of CST's Farfield Source files.

The header's powers, for each driven port n, are

    radiated_w = integral of |e_theta|^2 / (2 FREE_SPACE_OHM) over the sphere,
    accepted_w = STIMULATED_W (1 - sum over m of |s_matrix[m, n]|^2).
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nfpipe.ingestion.pattern_checks import needed_degree
from nfpipe.simulate import solvers
from nfpipe.simulate.scene import SimulatedScene
from nfpipe.simulate.solvers.solution import FREE_SPACE_OHM, STIMULATED_W

_STEPS_DEG = (10, 6, 5, 4, 3, 2, 1, 0.5, 0.25)
# Degrees beyond those that the structure needs, so that the expansion on reading is seen to
# converge. A judgement.
_EXTRA_DEGREES = 6
_HEADER = """\
// Computed with {solver}, laid out as a CST Farfield Source File

// Version:
3.0

// Data Type
Farfield

// #Frequencies
1

// Position
0 0 0

// zAxis
0 0 1

// xAxis
1 0 0

// Radiated/Accepted/Stimulated Power , Frequency
{radiated_w:.6e}
{accepted_w:.6e}
{stimulated_w:.6e}
{hertz:.11e}

// >> Total #phi samples, total #theta samples
{phi_count} {theta_count}

// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):
"""


def sample_counts(scene: SimulatedScene, frequency_ratio: float) -> tuple[int, int]:
    """Of phi and of theta, with both ends, at a step that is fine enough for the structure."""
    degree = needed_degree(frequency_ratio * scene.antenna.radius_wl()) + _EXTRA_DEGREES
    steps = next((round(180 / step) for step in _STEPS_DEG if 180 / step > degree), degree + 1)
    return 2 * steps + 1, steps + 1


def pattern_files(scene: SimulatedScene, frequency_ratio: float) -> Iterator[tuple[str, str]]:
    """The name and the text of each array port's file. The sources are taken away first."""
    solution = solvers.solve(replace(scene, sources=()), frequency_ratio)
    phi_count, theta_count = sample_counts(scene, frequency_ratio)
    phi_deg, theta_deg = np.linspace(0, 360, phi_count), np.linspace(0, 180, theta_count)
    sine, cosine = np.sin(np.radians(theta_deg)), np.cos(np.radians(theta_deg))
    cuts = (
        np.column_stack([sine * np.cos(phi_rad), sine * np.sin(phi_rad), cosine])
        for phi_rad in np.radians(phi_deg)
    )
    e_theta = np.array([solution.far_field(cut) * sine[:, None] for cut in cuts])
    solid_angle = sine[:, None] * (np.pi / (theta_count - 1)) ** 2
    radiated_w = (np.abs(e_theta[:-1]) ** 2 * solid_angle).sum(axis=(0, 1)) / (2 * FREE_SPACE_OHM)
    accepted_w = STIMULATED_W * (1 - (np.abs(solution.s_matrix) ** 2).sum(axis=0))

    hertz = frequency_ratio * scene.antenna.frequency_hz
    # Currents along z radiate no E_phi.
    rows = "".join(
        f"{phi:8.3f} {theta:8.3f} %15.8e %15.8e 0 0\n" for phi in phi_deg for theta in theta_deg
    )
    for port in range(scene.antenna.size):
        header = _HEADER.format(
            solver=solvers.title(scene),
            radiated_w=radiated_w[port],
            accepted_w=accepted_w[port],
            stimulated_w=STIMULATED_W,
            hertz=hertz,
            phi_count=phi_count,
            theta_count=theta_count,
        )
        numbers = e_theta[..., port].flatten().view(float).tolist()
        yield f"farfield (f={hertz / 1e9:.12g}) [{port + 1}].ffs", header + rows % tuple(numbers)
