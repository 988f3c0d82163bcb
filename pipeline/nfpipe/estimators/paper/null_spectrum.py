"""The null spectrum, which is the reciprocal of the paper's spectra.

A banded Toeplitz coupling with coefficients c = (1, c2..cQ) turns a steering vector a into X c,
where the columns of X are shifted copies of a. With Un the noise subspace,

    Omega = X^H Un Un^H X
    null spectrum = the least c^H Omega c over c2..cQ = 1 / inv(Omega)[0, 0]

See Ebadi et al. (arXiv:2408.07202), section III. A band of Q = 1 gives plain MUSIC. The code uses
Un Un^H = I - Us Us^H, since the signal subspace Us has fewer vectors.
"""

from dataclasses import dataclass

import numpy as np

from nfpipe.model.coupling import band_columns
from nfpipe.model.geometry.line import Line

# Noise-free data make Omega singular at the answer. This is far below any grid's own error.
_RIDGE = 1e-12

Entries = dict[tuple[int, int], np.ndarray]


def pivots(matrix: Entries, size: int) -> list[np.ndarray]:
    """Gaussian pivots of Hermitian matrices, last to first; the final one is 1 / inv(A)[0, 0].

    `matrix` holds the upper triangle, an array for each entry, and is overwritten. For small
    matrices in their thousands this is far quicker than LAPACK.
    """
    found = []
    for last in range(size - 1, -1, -1):
        pivot = np.maximum(matrix[last, last].real, _RIDGE)
        found.append(pivot)
        for column in range(last):
            factor = matrix[column, last].conj() / pivot
            for row in range(column + 1):
                matrix[row, column] = matrix[row, column] - matrix[row, last] * factor
    return found


@dataclass(frozen=True)
class Points:
    """Trial positions: coupled steering vectors and the Gram matrices X^H X."""

    steering: np.ndarray  # (..., point, element)
    gram: Entries  # each (..., point)


class NullSpectrum:
    """Evaluates the null spectrum of a batch of scenes at chosen positions."""

    def __init__(
        self, array: Line, signal: np.ndarray, band: int, known: np.ndarray | None = None
    ) -> None:
        """`signal` is orthonormal `(scene, vector, element)`; `known` is a coupling matrix.

        With `known (scene, element, element)` each scene has its own, and the band must be 1.
        """
        self.array, self.band, self.known, self.signal = array, band, known, signal
        self._own = known if known is not None and known.ndim == 3 else None
        if self._own is not None:
            # C^H acts on the few eigenvectors, so that the scenes can share their points.
            self.known, signal = None, signal @ self._own.conj()
        # Each lag matrix is symmetric, so it can act on the few eigenvectors, not on every point.
        self._shifted = np.ascontiguousarray(band_columns(signal, band).conj().swapaxes(1, 2))

    @property
    def coupling_matrix(self) -> np.ndarray | None:
        return self.known if self._own is None else self._own

    def steering(self, cosine: np.ndarray, inverse_range: np.ndarray) -> np.ndarray:
        steering = self.array.grid_steering(cosine, inverse_range)
        return steering if self.known is None else steering @ self.known.T

    def points(self, cosine: np.ndarray, inverse_range: np.ndarray) -> Points:
        steering = self.steering(cosine, inverse_range)
        columns = band_columns(steering, self.band)
        gram = {
            (row, column): np.vecdot(columns[..., row, :], columns[..., column, :])
            for column in range(self.band)
            for row in range(column + 1)
        }
        return Points(steering, gram)

    def at(self, rows: np.ndarray | slice, points: Points) -> np.ndarray:
        """Values `(row, point)`, at points shared by all rows or with a leading row axis."""
        shifted = self._shifted[rows]
        count, _, vectors, elements = shifted.shape
        if points.steering.ndim == 2:
            beams = shifted.reshape(-1, elements) @ points.steering.T
        else:
            beams = shifted.reshape(count, -1, elements) @ points.steering.mT
        beams = beams.reshape(count, self.band, vectors, -1)
        conjugate, grams = beams.conj(), points.gram
        if self._own is not None:
            coupled = points.steering @ self._own[rows].mT
            grams = {(0, 0): np.vecdot(coupled, coupled)}
        omega = {
            (row, column): gram - (conjugate[:, row] * beams[:, column]).sum(axis=1)
            for (row, column), gram in grams.items()
        }
        return pivots(omega, self.band)[-1]

    def solve(
        self, rows: np.ndarray, cosine: np.ndarray, inverse_range: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The best coupling at one position for each row.

        Returns c2..cQ `(row, band - 1)`, the coupled vectors `(row, element)`, and the share of
        their power in the noise subspace `(row,)`. That share ranks peaks: unlike the spectrum, it
        is not fooled by coupling that nulls the steering vector.
        """
        steering = self.steering(cosine[:, None], inverse_range[:, None])
        if self._own is not None:
            steering = steering @ self._own[rows].mT
        columns = band_columns(steering[:, 0], self.band)
        beams = columns @ self.signal[rows].conj().mT
        omega = columns.conj() @ columns.mT - beams.conj() @ beams.mT
        ridge = _RIDGE * self.array.size * np.eye(self.band - 1)
        coefficients = -np.linalg.solve(omega[:, 1:, 1:] + ridge, omega[:, 1:, :1])
        vectors = columns[:, 0] + (coefficients * columns[:, 1:]).sum(axis=1)
        inside = beams[:, 0] + (coefficients * beams[:, 1:]).sum(axis=1)
        share = 1 - np.vecdot(inside, inside).real / (np.vecdot(vectors, vectors).real + 1e-300)
        return coefficients[..., 0], vectors, share
