"""From snapshots to the sample covariance, its eigenvectors, and the weighted signal subspace.

For snapshots X, of M elements by L samples, the sample covariance is R = X X^H / L. With K sources,
the eigenvectors U of its K largest eigenvalues span the signal subspace.

A large array's R is not formed. U then comes from the thin SVD of X, or for long records from
subspace iteration (Halko, Martinsson and Tropp, SIAM Review 53(2), 2011, algorithm 4.4).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nfpipe.estimators.independence import independent_samples
from nfpipe.estimators.rows import Rows
from nfpipe.limits import LARGE_ARRAY_ELEMENTS
from nfpipe.model.linear_algebra import squared_norm

# Eigenvalues below this share of the largest are rounding error.
_EIGENVALUE_FLOOR = 1e-12
# An element 100 dB below the mean power recorded nothing.
_DEAD_POWER = 1e-10
# One 4.6 dB below it may have recorded only noise. Coupling seldom weakens an element that much.
_FAINT_POWER = 0.35
# Noise alone passes the test of coherence with another element once in this many scenes.
_FALSE_ALARM_SCENES = 1000
# With so few snapshots that noise reaches this squared coherence, the test proves nothing.
_MAX_CHANCE_COHERENCE = 0.25
# The thin SVD of this many snapshots, and all eigenvectors of this many elements, each take about
# a fifth of a second. Beyond both, only the leading eigenvectors are found.
_MAX_THIN_SNAPSHOTS, _MAX_FULL_ELEMENTS = 256, 512
# Each round shrinks an eigenvector's error by the ratio of the noise's eigenvalues to its own.
_LEADING_VECTORS, _ITERATION_ROUNDS = 64, 5
# A direction counts by half in a scan at this multiple of the power that noise gives one, or at
# this share of the strongest, which model error could give. Both are judgements.
_CLEAR_OF_NOISE, _CLEAR_OF_STRONGEST = 4.0, 0.01


@dataclass
class Scenes(Rows):
    """Sample covariances, scaled to unit mean power, with eigenvalues descending."""

    #: `(scene, element, element)`, or `(scene, 0, 0)` where it was not formed.
    formed_covariance: np.ndarray
    eigenvalues: np.ndarray  # (scene, element)
    #: `(scene, vector, element)`. A large array may have only the leading ones. The other
    #: eigenvalues are then at their mean, as far as the number of snapshots reaches.
    eigenvectors: np.ndarray
    live: np.ndarray  # (scene, element), false for a dead element
    usable: np.ndarray  # (scene,), false for NaN, infinity or all zeros
    sample_count: np.ndarray  # (scene,) how many of the snapshots are independent
    scene: np.ndarray  # (scene,) its index in the batch

    @property
    def has_all_eigenvectors(self) -> bool:
        return self.eigenvectors.shape[1] == self.eigenvectors.shape[2]

    @property
    def covariance(self) -> np.ndarray:
        """`(scene, element, element)`. A large array's is built from its eigenvectors."""
        if self.has_all_eigenvectors:
            return self.formed_covariance
        vectors, kept = self.eigenvectors, self.eigenvectors.shape[1]
        rest = self.eigenvalues[:, kept:].mean(axis=1, keepdims=True)
        above_rest = self.eigenvalues[:, :kept] - rest
        covariance = (vectors.mT * above_rest[:, None]) @ vectors.conj()
        np.einsum("sii->si", covariance)[...] += rest
        return covariance


def decompose(
    snapshots: np.ndarray,
    first: int = 0,
    condensed_from: int | None = None,
    may_be_faint: bool = False,
) -> Scenes:
    """Eigendecompose the sample covariance of `(scene, element, snapshot)`.

    `first` is the first scene's index in the batch. With `condensed_from`, the snapshots stand
    for that many independent ones of the same covariance. If elements `may_be_faint`, as a
    cross-polarized port is, only silent ones count as dead.
    """
    count, elements, length = snapshots.shape
    is_thin = length < elements and length <= _MAX_THIN_SNAPSHOTS
    is_whole = elements <= (LARGE_ARRAY_ELEMENTS if is_thin else _MAX_FULL_ELEMENTS)
    length = condensed_from or length
    scenes = (_all_eigenvectors if is_whole else _leading_eigenvectors)(
        snapshots, length, may_be_faint
    )
    values = scenes.eigenvalues
    return replace(
        scenes,
        eigenvalues=np.maximum(values, _EIGENVALUE_FLOOR * values[:, :1]),
        sample_count=np.full(count, float(length)) if condensed_from else scenes.sample_count,
        scene=first + scenes.scene,
    )


def _all_eigenvectors(snapshots: np.ndarray, length: int, may_be_faint: bool) -> Scenes:
    count, elements, _ = snapshots.shape
    with np.errstate(all="ignore"):
        covariance = snapshots @ snapshots.conj().mT
        power = np.einsum("sii->s", covariance).real
        extreme = ~((power > 1e-200) & (power < 1e200))
        if extreme.any():
            scaled = snapshots[extreme] / np.abs(snapshots[extreme]).max(axis=(1, 2), keepdims=True)
            snapshots = snapshots.copy()
            snapshots[extreme] = np.nan_to_num(scaled)
            covariance[extreme] = scaled @ scaled.conj().mT
            power = np.einsum("sii->s", covariance).real
        usable = np.isfinite(power) & (power > 0)
        covariance *= (elements / power)[:, None, None]
    covariance[~usable] = np.eye(elements)
    powers = np.einsum("sii->si", covariance).real
    live = _live_elements(powers, lambda at: covariance[at], length, may_be_faint)
    if not live.all():
        covariance *= live[:, :, None] & live[:, None, :]
    values, vectors = np.linalg.eigh(covariance)
    eigenvectors = vectors.mT[:, ::-1]
    samples = independent_samples(snapshots, eigenvectors, live)
    return Scenes(
        covariance, values[:, ::-1], eigenvectors, live, usable, samples, np.arange(count)
    )


def _leading_eigenvectors(snapshots: np.ndarray, length: int, may_be_faint: bool) -> Scenes:
    count, elements, columns = snapshots.shape
    with np.errstate(all="ignore"):
        X = snapshots / np.abs(snapshots).max(axis=(1, 2), keepdims=True)
        X /= np.sqrt(squared_norm(X).mean(axis=1))[:, None, None]
    usable = np.isfinite(X).all(axis=(1, 2))
    X[~usable] = 1 / np.sqrt(columns)

    def covariance_rows(at: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        rows = [(X[s, at[1][at[0] == s]].conj() @ X[s].T).conj() for s in np.unique(at[0])]
        return np.concatenate(rows)

    live = _live_elements(squared_norm(X), covariance_rows, length, may_be_faint)
    X *= live[..., None]
    if columns <= _MAX_THIN_SNAPSHOTS:
        U, singular, _ = np.linalg.svd(X, full_matrices=False)
    else:
        basis = np.random.default_rng(0).normal(size=(elements, _LEADING_VECTORS))
        for _ in range(_ITERATION_ROUNDS):
            basis = np.linalg.qr(X @ (basis.conj().mT @ X).conj().mT)[0]
        within, singular, _ = np.linalg.svd(basis.conj().mT @ X, full_matrices=False)
        U = basis @ within
    values, kept = np.zeros((count, elements)), singular.shape[1]
    values[:, :kept] = singular**2
    if (rank := min(elements, columns)) > kept:
        rest = squared_norm(X).sum(axis=1) - values.sum(axis=1)
        values[:, kept:rank] = rest[:, None] / (rank - kept)
    samples = independent_samples(X, U.mT, live)
    return Scenes(np.zeros((count, 0, 0)), values, U.mT, live, usable, samples, np.arange(count))


def _live_elements(
    power: np.ndarray,
    covariance_rows: Callable[[tuple[np.ndarray, np.ndarray]], np.ndarray],
    length: int,
    may_be_faint: bool,
) -> np.ndarray:
    """False `(scene, element)` for silence, and for faint noise that no other element shares.

    `power` is the covariance's diagonal. `covariance_rows` takes indices of scenes and of elements.
    """
    live = power > _DEAD_POWER
    chance = np.log(_FALSE_ALARM_SCENES * power.shape[1]) / length
    if may_be_faint or chance >= _MAX_CHANCE_COHERENCE:
        return live
    scenes, elements = np.nonzero(live & (power < _FAINT_POWER))
    if scenes.size:
        shared = np.abs(covariance_rows((scenes, elements))) ** 2
        shared /= np.maximum(power[scenes], _DEAD_POWER)
        shared[np.arange(len(scenes)), elements] = 0
        is_faint = power[scenes, elements] < _FAINT_POWER * np.median(power, axis=1)[scenes]
        is_alone = shared.max(axis=1) < chance * power[scenes, elements]
        live[scenes, elements] = ~(is_faint & is_alone)
    return live


@dataclass
class Signal(Rows):
    """The weighted signal subspace Y = U W^(1/2), which stands in for the snapshots in a fit.

    The optimal weight of an eigenvector is W = (eigenvalue - s)^2 / eigenvalue, where s is the
    noise power (Viberg and Ottersten, IEEE Trans. Signal Processing 39(5), 1991). Then, at the true
    positions, the part of Y outside the span of the steering vectors is white, of variance s / L.
    """

    vectors: np.ndarray  # (scene, vector, element) the columns of Y
    noise_variance: np.ndarray  # (scene,) s / L, where L counts the independent snapshots
    live: np.ndarray  # (scene, element), false for a dead element
    scene: np.ndarray  # (scene,) its index in the batch

    @property
    def power(self) -> np.ndarray:
        return squared_norm(self.vectors).sum(axis=1)

    def scaled_vectors(self) -> np.ndarray:
        """Of unit power in each scene, which single precision can hold."""
        return self.vectors / np.sqrt(self.power + 1e-300)[:, None, None]


def weighted_signal(scenes: Scenes, sources: int) -> Signal:
    """A large array with fewer snapshots than sources gets one vector for each snapshot."""
    vectors, length = scenes.eigenvectors[:, :sources], scenes.sample_count
    values = scenes.eigenvalues[:, : vectors.shape[1]]
    noise_dimensions = np.maximum(scenes.live.sum(axis=1) - sources, 1)
    noise_power = scenes.eigenvalues[:, sources:].sum(axis=1) / noise_dimensions
    # Each source has used up one of the samples.
    noise_power *= length / np.maximum(length - sources, 1)
    # The floor keeps a scene of pure noise from vanishing altogether.
    signal_power = np.maximum(values - noise_power[:, None], 1e-3 * noise_power[:, None])
    sqrt_weight = signal_power / np.sqrt(values)
    noise_variance = noise_power / length
    if not scenes.has_all_eigenvectors:
        noise_variance *= _weak_source_factor(
            values / noise_power[:, None], noise_dimensions / length
        )
    return Signal(vectors * sqrt_weight[..., None], noise_variance, scenes.live, scenes.scene)


def _weak_source_factor(values: np.ndarray, aspect: np.ndarray) -> np.ndarray:
    """By how much `(scene,)` the noise in Y exceeds s / L. A large array can tell a few percent.

    `values (scene, vector)` are eigenvalues over s, and `aspect (scene,)` is c = M / L. A source of
    power p, over s and summed over the array, has the eigenvalue (1 + p) (1 + c / p). Its
    eigenvector's error is in Paul, Statistica Sinica 17(4), 2007.
    """
    c = aspect[:, None]
    half = (values - 1 - c) / 2
    p = np.maximum(half + np.sqrt(np.maximum(half**2 - c, 0)), np.sqrt(c))
    return ((1 + c / (p * (p + c))) ** 2).mean(axis=1)


def equalized(vectors: np.ndarray, noise_variance: np.ndarray, count: int) -> np.ndarray:
    """The `count` strongest directions of Y `(scene, frequency, vector, element)`, for a scan.

    Those that stand clear of the noise get unit length, as in MUSIC. No sum of sidelobes can then
    be higher than a source's own peak.
    """
    _, singular, directions = np.linalg.svd(vectors, full_matrices=False)
    power = singular[..., :count] ** 2
    unclear = _CLEAR_OF_NOISE * vectors.shape[-1] * noise_variance[:, None, None]
    unclear = unclear + _CLEAR_OF_STRONGEST * power.max(axis=(1, 2), keepdims=True)
    return directions[:, :, :count] * np.sqrt(power / (power + unclear))[..., None]
