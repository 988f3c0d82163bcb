"""Where a far field seems to radiate from, and in which direction.

A source at p wavelengths has the phase 2 pi u . p in direction u. For neighbouring samples u and
u + du, with product = field(u)^H field(u + du), the phase centre p minimises

    sum of weight^2 (arg(product) / (2 pi) - du . p)^2,    weight^2 = |product| sin(theta) / |du|^2.

Far from the phase origin, arg(product) wraps. The fit then starts from the point of a coarse grid
with the greatest coherence, Re sum(product exp(-2 pi j du . p)) / sum(|product|).

The beam is the mean direction of the power:

    beam = sum(power u) / sum(power),    power = |field|^2 sin(theta).

Its length is 0 for a symmetric pattern, 0.5 for a uniform half space and 1 for a pencil beam.
"""

import numpy as np

# Patterns with a longer beam than this have a front and a back. A judgement.
_MIN_BEAM = 0.1
# A fit that leaves less coherence than this may have met wrapped phases. A judgement.
_MIN_COHERENCE = 0.9
# The coarse grid along each axis, in turns of phase from one sample to the next, and how many pairs
# of samples it is judged on.
_GRID_TURNS, _GRID_PAIRS = np.arange(-2, 2.01, 0.25), 4000


def _areas(field: np.ndarray) -> np.ndarray:
    return np.sin(np.linspace(0, np.pi, len(field)))[:, None]


def phase_centre_wl(field: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The least-squares phase centre of a far field `(theta, phi, 3)`, from its phase origin."""
    pairs = ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:]))
    product = np.concatenate(
        [
            (np.vecdot(field[here], field[there]) * _areas(field)[: len(field[here])]).ravel()
            for here, there in pairs
        ]
    )
    du = np.concatenate(
        [(directions[there] - directions[here]).reshape(-1, 3) for here, there in pairs]
    )
    weighted_du = du.T * (np.abs(product) / (np.sqrt(np.vecdot(du, du)) + 1e-6) ** 2)

    def about(point_wl: np.ndarray) -> np.ndarray:
        return product * np.exp(-2j * np.pi * (du @ point_wl))

    def fitted(start_wl: np.ndarray) -> np.ndarray:
        turns = np.angle(about(start_wl)) / (2 * np.pi)
        return start_wl + np.linalg.lstsq(weighted_du @ du, weighted_du @ turns)[0]

    def coherence(point_wl: np.ndarray) -> float:
        return float(about(point_wl).real.sum() / (np.abs(product).sum() + 1e-300))

    centre_wl = fitted(np.zeros(3))
    if coherence(centre_wl) >= _MIN_COHERENCE:
        return centre_wl
    return max(centre_wl, fitted(fitted(_most_coherent_wl(product, du))), key=coherence)


def _most_coherent_wl(product: np.ndarray, du: np.ndarray) -> np.ndarray:
    """The best point of the coarse grid, for `product (pair,)` and `du (pair, 3)`."""
    axis_wl = _GRID_TURNS / np.abs(du).max()
    few = np.s_[:: 1 + len(du) // _GRID_PAIRS]
    x, y, z = np.exp(-2j * np.pi * axis_wl[:, None] * du[few].T[:, None])
    sums = ((product[few] * x)[:, None] * y) @ z.T
    return axis_wl[list(np.unravel_index(sums.real.argmax(), sums.shape))]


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
