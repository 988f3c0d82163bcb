"""The stochastic Cramér-Rao bound, joint over positions, coupling, source powers and noise."""

import numpy as np

from nfpipe.model.coupling import CouplingModel
from nfpipe.model.geometry import LineArray
from nfpipe.model.response import pack, response_jet, tying

# Below this eigenvalue of the Fisher matrix, scaled to a unit diagonal, a direction is unseen.
_UNIDENTIFIABLE = 1e-13


def standard_errors(
    array: LineArray,
    model: CouplingModel,
    angle_deg: np.ndarray,
    range_wl: np.ndarray,
    coefficients: np.ndarray,
    snr: np.ndarray,
    snapshots: int,
    coupling_known: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bounds on angle in degrees and range `(source,)`, and on coupling `(source, coefficient)`."""
    cosine = np.cos(np.radians(angle_deg))
    parameters = pack(cosine, 1 / range_wl, coefficients)
    variance = parameter_variances(array, model, parameters, snr, 1.0, snapshots, coupling_known)
    real, imaginary = np.split(variance[:, 2:], 2, axis=1)
    with np.errstate(divide="ignore"):
        angle_std_rad = np.sqrt(variance[:, 0] / (1 - cosine**2))
    return (
        np.degrees(angle_std_rad),
        np.sqrt(variance[:, 1]) * range_wl**2,
        np.sqrt(real + imaginary),
    )


def parameter_variances(
    array: LineArray,
    model: CouplingModel,
    parameters: np.ndarray,
    powers: np.ndarray,
    noise_power: float,
    snapshots: int,
    coupling_known: bool = False,
) -> np.ndarray:
    """Least variance of each of `parameters (source, parameter)`, for uncorrelated sources.

    Infinite for a parameter that the data cannot determine.
    """
    sources, width = parameters.shape
    jet = response_jet(array, model, parameters)
    vectors = jet[:, 0]
    covariance = (vectors.T * powers) @ vectors.conj() + noise_power * np.eye(array.size)

    tie = tying(sources, width, model.shared)
    if coupling_known:
        tie = tie[:, : 2 * sources]
    half = np.einsum("n,npi,nj->npij", powers, jet[:, 1:], vectors.conj())
    half = np.tensordot(tie.T, half.reshape(-1, array.size, array.size), axes=1)
    slopes = np.concatenate(
        [
            half + half.conj().mT,
            vectors[:, :, None] * vectors.conj()[:, None, :],
            np.eye(array.size)[None],
        ]
    )
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    white = (whiten @ slopes @ whiten.conj().T).reshape(len(slopes), -1)
    variances = _inverse_diagonal(snapshots * (white.conj() @ white.T).real)
    return np.where(tie > 0, variances[: tie.shape[1]], 0).sum(axis=1).reshape(sources, width)


def _inverse_diagonal(fisher: np.ndarray) -> np.ndarray:
    scale = np.maximum(np.diag(fisher), np.finfo(float).tiny)
    values, directions = np.linalg.eigh(fisher / np.outer(np.sqrt(scale), np.sqrt(scale)))
    seen = values > _UNIDENTIFIABLE
    variances = (directions[:, seen] ** 2 / values[seen]).sum(axis=1) / scale
    return np.where((directions[:, ~seen] ** 2).sum(axis=1) > 1e-6, np.inf, variances)
