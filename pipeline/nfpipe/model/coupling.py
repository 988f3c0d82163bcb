"""The mathematics of mutual coupling: banded Toeplitz matrices, and the impedance of dipoles.

The mutual impedance of two half-wave dipoles, side by side and d wavelengths apart, is

    Z = 30 (2 E(d) - E(s + 1/2) - E(s - 1/2)) ohm,    s = sqrt(d^2 + 1/4)

with E(x) = Ci(2 pi x) - j Si(2 pi x). This is the induced-EMF result in Balanis, Antenna Theory.
"""

from functools import cache

import numpy as np

DIPOLE_SELF_IMPEDANCE_OHM = 73.13 + 42.54j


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


def mutual_impedance_ohm(distance_wl: np.ndarray) -> np.ndarray:
    """Induced-EMF mutual impedance of side-by-side half-wave dipoles; zero at zero distance."""
    from scipy.special import sici

    apart = distance_wl > 0
    gap_wl = np.where(apart, distance_wl, 1.0)
    diagonal_wl = np.hypot(gap_wl, 0.5)
    sine, cosine = sici(2 * np.pi * np.stack([gap_wl, diagonal_wl + 0.5, diagonal_wl - 0.5]))
    integral = cosine - 1j * sine
    return apart * 30 * (2 * integral[0] - integral[1] - integral[2])
