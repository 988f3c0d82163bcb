"""A spherical wave a times a mutual coupling matrix C: the ports see C a.

| Name | C | Unknowns |
| --- | --- | --- |
| none | I | |
| known | The user's matrix | |
| toeplitz | Toeplitz(1, c2..cQ), banded and symmetric | c2..cQ, for each source |
| s-matrix | I + k S | k |
| dipole | inv(I + g Z) | g |

The Toeplitz model is that of Ebadi et al. (arXiv:2408.07202). The dipole model is that of Gupta and
Ksienski (IEEE Trans. Antennas Propag. 31(5), 1983). To add a model, subclass `CoupledWave`, and
list it in `MODELS` and in `vocabulary.COUPLINGS`.
"""

from abc import abstractmethod
from collections.abc import Hashable
from copy import copy
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from nfpipe.errors import InapplicableError
from nfpipe.limits import LARGE_ARRAY_ELEMENTS
from nfpipe.model.array import ArrayModel
from nfpipe.model.coupling import DIPOLE_SELF_IMPEDANCE_OHM, band_columns, mutual_impedance_ohm
from nfpipe.model.manifolds.base import Manifold
from nfpipe.options import Options

# A matrix with this share of its power in a multiple of the identity leaves the beams where they
# are, so the scan can ignore it. The value is a judgement.
_WEAK_COUPLING_SHARE = 0.8
# The dipole model's eigenvectors take seconds for the first number of elements, and a tenth of a
# second for the second. Coupling "auto" tries the model only up to the second, and in a band less.
_MAX_DIPOLES, _MAX_DIPOLES_UNASKED = 1024, 256


def as_nuisances(coefficients: np.ndarray) -> np.ndarray:
    """The real and then the imaginary parts of `(..., coefficient)`."""
    return np.concatenate([coefficients.real, coefficients.imag], axis=-1)


def _product(vectors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`vectors @ matrix` as one matrix product, which is quicker than NumPy's loop over a stack.

    The matrix may have leading axes, which the vectors then have too.
    """
    rows = vectors.reshape(*matrix.shape[:-2], -1, vectors.shape[-1])
    return (rows @ matrix).reshape(vectors.shape)


class CoupledWave(Manifold):
    """A linear map of the steering vector, holomorphic in its complex coefficients."""

    is_coupled_wave = True

    def __init__(self, array: ArrayModel, options: Options) -> None:
        """Raises `InapplicableError` when the array lacks what the model needs."""
        super().__init__(array.geometry)

    @abstractmethod
    def couple(
        self, vectors: np.ndarray, coefficients: np.ndarray, scenes: np.ndarray | None = None
    ) -> np.ndarray:
        """Couple `(..., vector, element)`, given coefficients `(..., coefficient)`."""

    def gradient(
        self, steering: np.ndarray, coefficients: np.ndarray, scenes: np.ndarray | None
    ) -> np.ndarray:
        """Derivatives `(..., coefficient, element)` of the coupled `steering (..., element)`."""
        return steering[..., None, :][..., :0, :]

    def coefficients(self, parameters: np.ndarray) -> np.ndarray:
        first, count = self.place_count, self.initial_nuisances.size // 2
        return parameters[..., first : first + count] + 1j * parameters[..., first + count :]

    def response(self, parameters: np.ndarray, scenes: np.ndarray | None = None) -> np.ndarray:
        steering = self.geometry.steering(parameters[..., : self.place_count])
        return self.couple(steering[..., None, :], self.coefficients(parameters), scenes)[..., 0, :]

    def response_and_jacobian(
        self, parameters: np.ndarray, scenes: np.ndarray | None = None
    ) -> np.ndarray:
        stacked = self.geometry.steering_and_jacobian(parameters[..., : self.place_count])
        return self.coupled_with_jacobian(stacked, parameters, scenes)

    def coupled_with_jacobian(
        self, stacked: np.ndarray, parameters: np.ndarray, scenes: np.ndarray | None
    ) -> np.ndarray:
        """`response_and_jacobian`, from the geometry's `steering_and_jacobian`."""
        coefficients = self.coefficients(parameters)
        jacobian = self.gradient(stacked[..., 0, :], coefficients, scenes)
        return np.concatenate(
            [self.couple(stacked, coefficients, scenes), jacobian, 1j * jacobian], -2
        )

    def across(self, band: list[Self]) -> Self:
        """One that couples `(frequency, scene, source, ...)` as each of `band` would its own."""
        return self

    @property
    def scan_key(self) -> Hashable:
        """Mutual coupling mostly scales a steering vector and alters only its ends."""
        return self.geometry

    def scan_vectors(self, places: np.ndarray) -> np.ndarray:
        return self.geometry.scan_steering(places)[:, None]


class NoCoupling(CoupledWave):
    name = "none"

    def couple(
        self, vectors: np.ndarray, coefficients: np.ndarray, scenes: np.ndarray | None = None
    ) -> np.ndarray:
        return vectors


class KnownCoupling(CoupledWave):
    """C a, with C from the user."""

    name = "known"

    def __init__(self, array: ArrayModel, options: Options) -> None:
        super().__init__(array, options)
        if array.coupling_matrix is None:
            raise InapplicableError(
                "coupling 'known' needs the matrix. Pass coupling_matrix= in Python, "
                "or --coupling-matrix FILE."
            )
        self.matrix = matrix = array.coupling_matrix
        along_identity = abs(np.trace(matrix)) ** 2 / len(matrix)
        self._is_weak = along_identity > _WEAK_COUPLING_SHARE * np.vdot(matrix, matrix).real

    def couple(
        self, vectors: np.ndarray, coefficients: np.ndarray, scenes: np.ndarray | None = None
    ) -> np.ndarray:
        return _product(vectors, self.matrix.T)

    def known_matrix(self, scenes: np.ndarray) -> np.ndarray:
        return self.matrix

    @property
    def scan_key(self) -> Hashable:
        return self.geometry if self._is_weak else (self.geometry, self.matrix.tobytes())

    def scan_vectors(self, places: np.ndarray) -> np.ndarray:
        steering = self.geometry.scan_steering(places)
        return (steering if self._is_weak else steering @ self.matrix.T)[:, None]


class ToeplitzCoupling(CoupledWave):
    """The paper's model: banded symmetric Toeplitz(1, c2..cQ), different for each source."""

    name = "toeplitz"
    shared, is_conjecture = False, True
    # Neighbouring dipoles half a wavelength apart couple at about this level.
    prior_std = 0.4

    def __init__(self, array: ArrayModel, options: Options) -> None:
        super().__init__(array, options)
        if not self.geometry.is_uniform_line:
            raise InapplicableError(
                "Toeplitz coupling needs a line of evenly spaced elements. "
                "Use method 'ml' with coupling 'auto'."
            )
        self.band = options.band
        self.max_sources = self.geometry.size - max(self.band, 2)
        self.initial_nuisances = np.zeros(2 * (self.band - 1))

    def couple(
        self, vectors: np.ndarray, coefficients: np.ndarray, scenes: np.ndarray | None = None
    ) -> np.ndarray:
        coupled = vectors.copy()
        for lag in range(1, self.band):
            neighbour = vectors * coefficients[..., lag - 1, None, None]
            coupled[..., lag:] += neighbour[..., :-lag]
            coupled[..., :-lag] += neighbour[..., lag:]
        return coupled

    def gradient(
        self, steering: np.ndarray, coefficients: np.ndarray, scenes: np.ndarray | None
    ) -> np.ndarray:
        return band_columns(steering, self.band)[..., 1:, :]


class SMatrixCoupling(CoupledWave):
    """(I + k S) a. Minimum scattering gives k = -1; a free k absorbs open-circuit scattering."""

    name = "s-matrix"
    initial_nuisances = np.array([-1.0, 0.0])

    def __init__(self, array: ArrayModel, options: Options) -> None:
        super().__init__(array, options)
        if array.s_matrix is None:
            raise InapplicableError(
                "coupling 's-matrix' needs the array's own S-matrix. Export it with every array "
                "port driven (in Python, pass s_matrix=), or use coupling 'auto'."
            )
        self.s_matrix = array.s_matrix

    def across(self, band: list[Self]) -> Self:
        joined, size = copy(self), self.geometry.size
        joined.s_matrix = np.array([each.s_matrix.reshape(-1, size, size) for each in band])
        return joined

    def _scattered(self, vectors: np.ndarray, scenes: np.ndarray | None) -> np.ndarray:
        if self.s_matrix.ndim == 4:
            # Across a band it is (frequency, scene, element, element), where scenes may share one.
            own = self.s_matrix[:, scenes] if self.s_matrix.shape[1] > 1 else self.s_matrix[:, 0]
            return _product(vectors, own.mT)
        if self.s_matrix.ndim == 2:
            return _product(vectors, self.s_matrix.T)
        by_scene = vectors.reshape(len(vectors), -1, vectors.shape[-1])
        return (by_scene @ self.s_matrix[0 if scenes is None else scenes].mT).reshape(vectors.shape)

    def couple(
        self, vectors: np.ndarray, coefficients: np.ndarray, scenes: np.ndarray | None = None
    ) -> np.ndarray:
        return vectors + coefficients[..., None] * self._scattered(vectors, scenes)

    def gradient(
        self, steering: np.ndarray, coefficients: np.ndarray, scenes: np.ndarray | None
    ) -> np.ndarray:
        return self._scattered(steering, scenes)[..., None, :]


class MinimumScattering(SMatrixCoupling):
    """(I - S) a, which the methods that take coupling as known assume."""

    name = "I-S"
    initial_nuisances = np.zeros(0)

    def couple(
        self, vectors: np.ndarray, coefficients: np.ndarray, scenes: np.ndarray | None = None
    ) -> np.ndarray:
        return vectors - self._scattered(vectors, scenes)

    gradient = CoupledWave.gradient

    def known_matrix(self, scenes: np.ndarray) -> np.ndarray:
        s_matrix = self.s_matrix if self.s_matrix.ndim == 2 else self.s_matrix[scenes]
        return np.eye(self.geometry.size) - s_matrix


@lru_cache(maxsize=32)
def _dipole_modes(points: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cached by the bytes of the elements' `(element, 3)`, so that any search region shares it."""
    points_wl = np.frombuffer(points).reshape(-1, 3)
    distances_wl = np.linalg.norm(points_wl[:, None] - points_wl, axis=-1)
    impedance = mutual_impedance_ohm(distances_wl) / DIPOLE_SELF_IMPEDANCE_OHM.real
    values, modes = np.linalg.eig(impedance)
    return values, modes.T.copy(), np.linalg.inv(modes).T.copy()


@lru_cache(maxsize=2)
def _modes_across(band: tuple[bytes, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    values, from_modes, to_modes = map(np.array, zip(*map(_dipole_modes, band), strict=True))
    return values[:, None, None], from_modes, to_modes


class DipoleCoupling(CoupledWave):
    """inv(I + g Z) a, applied in Z's eigenbasis.

    Z holds only the mutual impedances, over 73.13 ohm, so its diagonal is zero. For a load Z_load,
    g is nominally 73.13 ohm / (Z_self + Z_load).
    """

    name = "dipole"
    is_conjecture = True
    # A resonant dipole into 50 ohm.
    initial_nuisances = np.array([73.13 / (73.13 + 50), 0.0])

    def __init__(self, array: ArrayModel, options: Options) -> None:
        super().__init__(array, options)
        if not self.geometry.is_coplanar:
            raise InapplicableError(
                "coupling 'dipole' is for dipoles side by side, on a line or standing on a plane. "
                "Use coupling 'auto'."
            )
        unasked = LARGE_ARRAY_ELEMENTS if options.wideband else _MAX_DIPOLES_UNASKED
        most = _MAX_DIPOLES if options.coupling == self.name else unasked
        if self.geometry.size > most:
            raise InapplicableError(
                f"coupling 'dipole' takes at most {most:,} elements, not {self.geometry.size:,}, "
                "since its time grows as their cube. Use coupling 'auto'."
            )

    @cached_property
    def modes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Z's eigenvalues, and the matrices that take rows from and to its eigenbasis."""
        return _dipole_modes(self.geometry.element_points_wl.tobytes())

    def across(self, band: list[Self]) -> Self:
        joined = copy(self)
        joined.modes = _modes_across(tuple(m.geometry.element_points_wl.tobytes() for m in band))
        return joined

    def couple(
        self, vectors: np.ndarray, coefficients: np.ndarray, scenes: np.ndarray | None = None
    ) -> np.ndarray:
        values, from_modes, to_modes = self.modes
        gain = 1 / (1 + coefficients * values)
        return _product(_product(vectors, to_modes) * gain[..., None, :], from_modes)

    def gradient(
        self, steering: np.ndarray, coefficients: np.ndarray, scenes: np.ndarray | None
    ) -> np.ndarray:
        values, from_modes, to_modes = self.modes
        derivative = -values / (1 + coefficients * values) ** 2
        return _product(_product(steering, to_modes) * derivative, from_modes)[..., None, :]


MODELS: dict[str, type[CoupledWave]] = {
    model.name: model
    for model in (NoCoupling, KnownCoupling, SMatrixCoupling, DipoleCoupling, ToeplitzCoupling)
}
