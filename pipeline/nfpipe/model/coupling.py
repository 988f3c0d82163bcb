"""Mutual-coupling models. Each maps the free-space steering vector to what the ports see.

To add a model, subclass `CouplingModel` and list it in `MODELS`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import ClassVar

import numpy as np

from nfpipe.errors import InapplicableError, NfpipeError, suggestion
from nfpipe.model.geometry import LineArray

DIPOLE_SELF_IMPEDANCE_OHM = 73.13 + 42.54j


@dataclass(frozen=True)
class Hardware:
    """What is known of the receiver. Matrices are `(element, element)`."""

    array: LineArray
    band: int = 3
    s_matrix: np.ndarray | None = None
    coupling_matrix: np.ndarray | None = None


class CouplingModel(ABC):
    """A linear map of the steering vector, holomorphic in its complex coefficients."""

    name: ClassVar[str]
    #: Whether the coefficients belong to the array, so that all sources share them.
    shared: ClassVar[bool] = True
    #: Spread of the weak Gaussian prior about `typical`.
    prior_std: ClassVar[float] = 1.0
    #: `(coefficient,)` values that a fit starts from.
    typical: np.ndarray = np.zeros(0, complex)

    def __init__(self, hardware: Hardware) -> None:
        """Raises `InapplicableError` when the hardware lacks what the model needs."""
        self.max_sources = hardware.array.size - 2

    @abstractmethod
    def apply(self, vectors: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Couple `(..., vector, element)`, given coefficients `(..., coefficient)`."""

    def gradient(self, steering: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Derivatives `(..., coefficient, element)` of the coupled `steering (..., element)`."""
        return steering[..., None, :][..., :0, :]


def _times(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """`matrix @ v` for each `v` on the last axis, as one product rather than many small ones."""
    return (vectors.reshape(-1, vectors.shape[-1]) @ matrix.T).reshape(*vectors.shape[:-1], -1)


class NoCoupling(CouplingModel):
    name = "none"

    def apply(self, vectors: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return vectors


class KnownCoupling(CouplingModel):
    """C a, with C from the user."""

    name = "known"

    def __init__(self, hardware: Hardware) -> None:
        super().__init__(hardware)
        if hardware.coupling_matrix is None:
            raise InapplicableError(
                "coupling 'known' needs the matrix. Pass coupling_matrix= in Python, "
                "or --coupling-matrix FILE."
            )
        self.matrix = hardware.coupling_matrix

    def apply(self, vectors: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return _times(self.matrix, vectors)


def band_columns(vectors: np.ndarray, band: int) -> np.ndarray:
    """The paper's transformation matrix X, `(..., band, element)`, with Toeplitz(c) v = X c."""
    columns = np.zeros((*vectors.shape[:-1], band, vectors.shape[-1]), vectors.dtype)
    columns[..., 0, :] = vectors
    for lag in range(1, band):
        columns[..., lag, lag:] = vectors[..., :-lag]
        columns[..., lag, :-lag] += vectors[..., lag:]
    return columns


@cache
def _lags(size: int) -> np.ndarray:
    return np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


def toeplitz_matrix(coefficients: np.ndarray, size: int) -> np.ndarray:
    """Symmetric Toeplitz(1, c2..cQ, 0..) `(..., size, size)` from `(..., Q - 1)`."""
    row = np.zeros((*coefficients.shape[:-1], size), complex)
    row[..., 0] = 1
    row[..., 1 : 1 + coefficients.shape[-1]] = coefficients
    return row[..., _lags(size)]


class ToeplitzCoupling(CouplingModel):
    """The paper's model: banded symmetric Toeplitz(1, c2..cQ), different for each source."""

    name = "toeplitz"
    shared = False
    prior_std = 0.4

    def __init__(self, hardware: Hardware) -> None:
        if not hardware.array.is_uniform:
            raise InapplicableError(
                "Toeplitz coupling needs evenly spaced elements. "
                "Use method 'ml' with coupling 'auto'."
            )
        self.band = hardware.band
        self.max_sources = hardware.array.size - max(self.band, 2)
        self.typical = np.zeros(self.band - 1, complex)

    def apply(self, vectors: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        coupled = vectors.copy()
        for lag in range(1, self.band):
            leak = vectors * coefficients[..., lag - 1, None, None]
            coupled[..., lag:] += leak[..., :-lag]
            coupled[..., :-lag] += leak[..., lag:]
        return coupled

    def gradient(self, steering: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return band_columns(steering, self.band)[..., 1:, :]


class SMatrixCoupling(CouplingModel):
    """(I + k S) a. Minimum scattering gives k = -1; a free k absorbs open-circuit scattering."""

    name = "s-matrix"
    typical = np.array([-1 + 0j])

    def __init__(self, hardware: Hardware) -> None:
        super().__init__(hardware)
        if hardware.s_matrix is None:
            raise InapplicableError(
                "coupling 's-matrix' needs the array's own S-matrix. Export it with every array "
                "port driven (in Python, pass s_matrix=), or use coupling 'auto'."
            )
        self.s_matrix = hardware.s_matrix

    def apply(self, vectors: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return vectors + coefficients[..., None] * _times(self.s_matrix, vectors)

    def gradient(self, steering: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return _times(self.s_matrix, steering)[..., None, :]


def mutual_impedance_ohm(distance_wl: np.ndarray) -> np.ndarray:
    """Induced-EMF mutual impedance of side-by-side half-wave dipoles; zero at zero distance."""
    from scipy.special import sici

    apart = distance_wl > 0
    gap_wl = np.where(apart, distance_wl, 1.0)
    diagonal_wl = np.hypot(gap_wl, 0.5)
    sine, cosine = sici(2 * np.pi * np.stack([gap_wl, diagonal_wl + 0.5, diagonal_wl - 0.5]))
    integral = cosine - 1j * sine
    return apart * 30 * (2 * integral[0] - integral[1] - integral[2])


@lru_cache(maxsize=16)
def _dipole_modes(array: LineArray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    distance_wl = np.abs(np.subtract.outer(array.offsets_wl, array.offsets_wl))
    values, modes = np.linalg.eig(
        mutual_impedance_ohm(distance_wl) / DIPOLE_SELF_IMPEDANCE_OHM.real
    )
    return values, modes, np.linalg.inv(modes)


class DipoleCoupling(CouplingModel):
    """inv(I + g Z) a, with Z in units of 73.13 ohm. Applied in Z's eigenbasis, with no solve."""

    name = "dipole"
    # A resonant dipole into 50 ohm.
    typical = np.array([73.13 / (73.13 + 50) + 0j])

    def __init__(self, hardware: Hardware) -> None:
        super().__init__(hardware)
        self.values, self.modes, self.to_modes = _dipole_modes(hardware.array)

    def apply(self, vectors: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        gain = 1 / (1 + coefficients * self.values)
        return _times(self.modes, _times(self.to_modes, vectors) * gain[..., None, :])

    def gradient(self, steering: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        slope = -self.values / (1 + coefficients * self.values) ** 2
        return _times(self.modes, _times(self.to_modes, steering) * slope)[..., None, :]


MODELS: dict[str, type[CouplingModel]] = {
    model.name: model
    for model in (NoCoupling, KnownCoupling, SMatrixCoupling, DipoleCoupling, ToeplitzCoupling)
}


def coupling_model(name: str, hardware: Hardware) -> CouplingModel:
    if name not in MODELS:
        raise NfpipeError(f"unknown coupling '{name}'. {suggestion(name, MODELS)}")
    return MODELS[name](hardware)
