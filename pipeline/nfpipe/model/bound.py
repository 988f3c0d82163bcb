"""The stochastic Cramér-Rao bound, joint over positions, nuisances, source powers and noise.

Snapshots are Gaussian with covariance R = A diag(powers) A^H + I. For L of them, the Fisher
information on parameters i and j is the Slepian-Bangs formula

    F_ij = L trace(inv(R) dR/di inv(R) dR/dj)

and the bound is the diagonal of inv(F). See Stoica and Nehorai, IEEE Trans. ASSP 38(10), 1990.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nfpipe.model.geometry.base import StandardErrors, projector
from nfpipe.model.manifolds.base import Manifold, free_parameter_indices

# Below this eigenvalue of the Fisher matrix, scaled to a unit diagonal, a direction is rounding
# error, so the data cannot identify it.
_UNIDENTIFIABLE = 1e-13


@dataclass(frozen=True)
class Sources:
    """Uncorrelated Gaussian sources as one frequency sees them, in noise of unit power."""

    manifold: Manifold
    parameters: np.ndarray  # (source, parameter)
    powers: np.ndarray  # (source,)


def standard_errors(
    band: Sequence[Sources], snapshots: int, nuisances_known: bool = False
) -> tuple[StandardErrors, np.ndarray]:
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
    inverse, is_unidentifiable = _inverse(free @ fisher @ free + held)
    inverse = free @ inverse @ free

    own = np.einsum("nanb->nab", inverse[:positions, :positions].reshape((sources, count) * 2))
    errors = geometry.first_order_errors(
        coordinates, own, is_unidentifiable[:positions].reshape(sources, count)
    )
    variances = np.where(is_unidentifiable, np.inf, np.diag(inverse))
    nuisances = _indices(middle).reshape(sources, -1)[:, count:]
    return errors, np.zeros(nuisances.shape) if nuisances_known else variances[nuisances]


def _indices(sources: Sources) -> np.ndarray:
    manifold = sources.manifold
    count = manifold.geometry.coordinate_count
    return free_parameter_indices(
        len(sources.powers), count, manifold.initial_nuisances.size, manifold.shared
    )


def _free_count(sources: Sources, nuisances_known: bool) -> int:
    positions = len(sources.powers) * sources.manifold.geometry.coordinate_count
    return positions if nuisances_known else _indices(sources).max() + 1


def _fisher(sources: Sources, nuisances_known: bool) -> np.ndarray:
    """Of one snapshot, over the free parameters, the powers and the noise."""
    stacked = sources.manifold.response_and_jacobian(sources.parameters[None])[0]
    elements = stacked.shape[-1]
    # Every derivative of R lies in the span of these rows, so the work is done in that small space.
    basis = np.linalg.qr(stacked.reshape(-1, elements).T)[0]
    stacked = stacked @ basis.conj()
    vectors, size = stacked[:, 0], basis.shape[1]
    covariance = (vectors.T * sources.powers) @ vectors.conj() + np.eye(size)

    indices = _indices(sources)
    from_free = np.eye(indices.max() + 1)[indices, : _free_count(sources, nuisances_known)]
    half = np.einsum("n,npi,nj->npij", sources.powers, stacked[:, 1:], vectors.conj())
    half = np.tensordot(from_free.T, half.reshape(-1, size, size), axes=1)
    of_powers = vectors[:, :, None] * vectors.conj()[:, None, :]
    jacobian = np.concatenate([half + half.conj().mT, of_powers, np.eye(size)[None]])
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    white = (whiten @ jacobian @ whiten.conj().T).reshape(len(jacobian), -1)
    fisher = (white.conj() @ white.T).real
    fisher[-1, -1] += elements - size
    return fisher


def _prior(sources: Sources, nuisances_known: bool) -> np.ndarray:
    """An azimuth or a polarization is bounded, however little the data say of it."""
    manifold, free = sources.manifold, _free_count(sources, nuisances_known)
    precision = np.zeros(free + len(sources.powers) + 1)
    if manifold.has_angular_nuisances:
        precision[_free_count(sources, True) : free] = 2 / manifold.prior_std**2
    return np.diag(precision)


def _marginal(fisher: np.ndarray, count: int) -> np.ndarray:
    """The information on the first `count` parameters, when the others are unknown."""
    others = _inverse(fisher[count:, count:])[0]
    return fisher[:count, :count] - fisher[:count, count:] @ others @ fisher[count:, :count]


def _inverse(fisher: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pseudo-inverse, and which parameters have a part in the directions that it leaves out."""
    scale = np.sqrt(np.maximum(np.diag(fisher), 1e-150))
    values, directions = np.linalg.eigh(fisher / np.outer(scale, scale))
    is_identified = values > _UNIDENTIFIABLE
    scaled = directions[:, is_identified] / scale[:, None]
    return scaled / values[is_identified] @ scaled.T, (directions[:, ~is_identified] ** 2).sum(
        axis=1
    ) > 1e-6
