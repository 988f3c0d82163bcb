"""The stochastic Cramér-Rao bound, joint over positions, nuisances, source powers and noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nfpipe.model.geometry.base import Spread, projector
from nfpipe.model.manifolds.base import Manifold, free_indices

# Below this eigenvalue of the Fisher matrix, scaled to a unit diagonal, a direction is unseen.
_UNIDENTIFIABLE = 1e-13


@dataclass(frozen=True)
class Sources:
    """Uncorrelated Gaussian sources as one frequency sees them, in noise of unit power."""

    manifold: Manifold
    parameters: np.ndarray  # (source, parameter)
    powers: np.ndarray  # (source,)


def standard_errors(
    band: Sequence[Sources], snapshots: int, nuisances_known: bool = False
) -> tuple[Spread, np.ndarray]:
    """Bounds on each source's place, and the variances `(source, nuisance)` of its nuisances.

    Several frequencies share only the places. Both answers are of the middle frequency, and are
    infinite where the data cannot tell.
    """
    middle = band[len(band) // 2]
    geometry, sources = middle.manifold.geometry, len(middle.powers)
    count = geometry.coordinate_count
    positions, coordinates = sources * count, middle.parameters[:, :count]
    fisher = snapshots * _fisher(middle, nuisances_known) + _prior(middle, nuisances_known)
    for other in band:
        if other is not middle:
            ratio = other.manifold.geometry.aperture_wl / geometry.aperture_wl
            stretch = np.tile(geometry.scaling(ratio), sources)
            own = snapshots * _fisher(other, nuisances_known) + _prior(other, nuisances_known)
            fisher[:positions, :positions] += _marginal(own, positions) * np.outer(stretch, stretch)

    free = np.eye(len(fisher))
    if (fixed := geometry.fixed(coordinates)) is not None:
        for first, block in zip(range(0, positions, count), projector(fixed), strict=True):
            free[first : first + count, first : first + count] = block
    held = (np.eye(len(free)) - free) * np.abs(fisher[:positions, :positions]).max()
    inverse, is_unseen = _inverse(free @ fisher @ free + held)
    inverse = free @ inverse @ free

    own = np.einsum("nanb->nab", inverse[:positions, :positions].reshape((sources, count) * 2))
    spread = geometry.bound_spread(coordinates, own, is_unseen[:positions].reshape(sources, count))
    variances = np.where(is_unseen, np.inf, np.diag(inverse))
    nuisances = _indices(middle).reshape(sources, -1)[:, count:]
    return spread, np.zeros(nuisances.shape) if nuisances_known else variances[nuisances]


def _indices(seen: Sources) -> np.ndarray:
    manifold = seen.manifold
    count = manifold.geometry.coordinate_count
    return free_indices(len(seen.powers), count, manifold.typical.size, manifold.shared)


def _free_count(seen: Sources, nuisances_known: bool) -> int:
    positions = len(seen.powers) * seen.manifold.geometry.coordinate_count
    return positions if nuisances_known else _indices(seen).max() + 1


def _fisher(seen: Sources, nuisances_known: bool) -> np.ndarray:
    """Of one snapshot, over the free parameters, the powers and the noise."""
    jet = seen.manifold.jet(seen.parameters[None])[0]
    elements = jet.shape[-1]
    # Every slope lies in the span of the jet, so the work is done there, however large the array.
    basis = np.linalg.qr(jet.reshape(-1, elements).T)[0]
    jet = jet @ basis.conj()
    vectors, size = jet[:, 0], basis.shape[1]
    covariance = (vectors.T * seen.powers) @ vectors.conj() + np.eye(size)

    indices = _indices(seen)
    spread = np.eye(indices.max() + 1)[indices, : _free_count(seen, nuisances_known)]
    half = np.einsum("n,npi,nj->npij", seen.powers, jet[:, 1:], vectors.conj())
    half = np.tensordot(spread.T, half.reshape(-1, size, size), axes=1)
    of_powers = vectors[:, :, None] * vectors.conj()[:, None, :]
    slopes = np.concatenate([half + half.conj().mT, of_powers, np.eye(size)[None]])
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    white = (whiten @ slopes @ whiten.conj().T).reshape(len(slopes), -1)
    fisher = (white.conj() @ white.T).real
    fisher[-1, -1] += elements - size
    return fisher


def _prior(seen: Sources, nuisances_known: bool) -> np.ndarray:
    """A turn or a polarization can be wrong by only so much, however little the data say of it."""
    manifold, free = seen.manifold, _free_count(seen, nuisances_known)
    precision = np.zeros(free + len(seen.powers) + 1)
    if manifold.gain_exponent:
        precision[_free_count(seen, True) : free] = 2 / manifold.prior_std**2
    return np.diag(precision)


def _marginal(fisher: np.ndarray, count: int) -> np.ndarray:
    """The information on the first `count` parameters, when the others are unknown."""
    others = _inverse(fisher[count:, count:])[0]
    return fisher[:count, :count] - fisher[:count, count:] @ others @ fisher[count:, :count]


def _inverse(fisher: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pseudo-inverse, and which parameters have a part in the directions that it leaves out."""
    scale = np.sqrt(np.maximum(np.diag(fisher), 1e-150))
    values, directions = np.linalg.eigh(fisher / np.outer(scale, scale))
    seen = values > _UNIDENTIFIABLE
    scaled = directions[:, seen] / scale[:, None]
    return scaled / values[seen] @ scaled.T, (directions[:, ~seen] ** 2).sum(axis=1) > 1e-6
