"""Where a far field seems to radiate from, and in which direction.

A source at p wavelengths has the phase 2 pi u . p in direction u. For neighbouring samples u and
u + du, with product = field(u)^H field(u + du), the phase centre p minimises

    sum of weight^2 (arg(product) / (2 pi) - du . p)^2,    weight^2 = |product| sin(theta) / |du|^2.

The beam is the mean direction of the power:

    beam = sum(power u) / sum(power),    power = |field|^2 sin(theta).

Its length is 0 for a symmetric pattern, 0.5 for a uniform half space and 1 for a pencil beam.
"""

import numpy as np

# Patterns with a longer beam than this have a front and a back. A judgement.
_MIN_BEAM = 0.1


def _areas(field: np.ndarray) -> np.ndarray:
    return np.sin(np.linspace(0, np.pi, len(field)))[:, None]


def phase_centre_wl(field: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The least-squares phase centre of a far field `(theta, phi, 3)`, from its phase origin."""
    normal_matrix, right_side = np.zeros((3, 3)), np.zeros(3)
    for here, there in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
        product, du = np.vecdot(field[here], field[there]), directions[there] - directions[here]
        weight = np.sqrt(np.abs(product) * _areas(field)[: len(du)])
        weight /= np.linalg.norm(du, axis=-1) + 1e-6
        direction_steps = (du * weight[..., None]).reshape(-1, 3)
        normal_matrix += direction_steps.T @ direction_steps
        right_side += (np.angle(product) * weight).ravel() / (2 * np.pi) @ direction_steps
    return np.linalg.lstsq(normal_matrix, right_side)[0]


def power_and_beam(field: np.ndarray, directions: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean of |field|^2 over the sphere, and the beam `(3,)`."""
    power = np.vecdot(field, field).real * _areas(field)
    beam = np.tensordot(power, directions, 2) / (power.sum() + 1e-300)
    return float(power.mean() / _areas(field).mean()), beam


def across_beam(offset: np.ndarray, beam: np.ndarray) -> np.ndarray:
    """The part of a phase centre's offset that a ground plane or a horn does not explain."""
    if np.linalg.norm(beam) < _MIN_BEAM:
        return offset
    return offset - (offset @ beam) / (beam @ beam) * beam
