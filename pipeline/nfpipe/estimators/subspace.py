"""From snapshots to the sample covariance, its eigenvectors, and the weighted signal subspace.

For snapshots X, of M elements by L samples, the sample covariance is R = X X^H / L. With K sources,
the eigenvectors U of its K largest eigenvalues span the signal subspace.
"""

from dataclasses import dataclass

import numpy as np

from nfpipe.estimators.independence import independent_samples
from nfpipe.estimators.rows import Rows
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


@dataclass
class Scenes(Rows):
    """Sample covariances, scaled to unit mean power, with eigenvalues descending."""

    covariance: np.ndarray  # (scene, element, element)
    eigenvalues: np.ndarray  # (scene, element)
    eigenvectors: np.ndarray  # (scene, vector, element)
    live: np.ndarray  # (scene, element), false for a dead element
    usable: np.ndarray  # (scene,), false for NaN, infinity or all zeros
    sample_count: np.ndarray  # (scene,) how many of the snapshots are independent
    scene: np.ndarray  # (scene,) its index in the batch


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
    length = condensed_from or length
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
    live = _live_elements(covariance, length, may_be_faint)
    if not live.all():
        covariance *= live[:, :, None] & live[:, None, :]
    values, vectors = np.linalg.eigh(covariance)
    eigenvalues, eigenvectors = values[:, ::-1], vectors.mT[:, ::-1]
    return Scenes(
        covariance=covariance,
        eigenvalues=np.maximum(eigenvalues, _EIGENVALUE_FLOOR * values[:, -1:]),
        eigenvectors=eigenvectors,
        live=live,
        usable=usable,
        sample_count=np.full(count, float(length))
        if condensed_from
        else independent_samples(snapshots, eigenvectors, live),
        scene=first + np.arange(count),
    )


def _live_elements(covariance: np.ndarray, length: int, may_be_faint: bool) -> np.ndarray:
    """False `(scene, element)` for silence, and for faint noise that no other element shares."""
    power = np.einsum("sii->si", covariance).real
    live = power > _DEAD_POWER
    scenes, elements = np.nonzero(live & (power < _FAINT_POWER))
    if scenes.size and not may_be_faint:
        shared = np.abs(covariance[scenes, elements]) ** 2 / np.maximum(power[scenes], _DEAD_POWER)
        shared[np.arange(len(scenes)), elements] = 0
        chance = np.log(_FALSE_ALARM_SCENES * power.shape[1]) / length
        is_faint = power[scenes, elements] < _FAINT_POWER * np.median(power[scenes], axis=1)
        is_alone = shared.max(axis=1) < chance * power[scenes, elements]
        live[scenes, elements] = ~(is_faint & is_alone & (chance < _MAX_CHANCE_COHERENCE))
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
    values, length = scenes.eigenvalues[:, :sources], scenes.sample_count
    noise_dimensions = np.maximum(scenes.live.sum(axis=1) - sources, 1)
    noise_power = scenes.eigenvalues[:, sources:].sum(axis=1) / noise_dimensions
    # Each source has used up one of the samples.
    noise_power *= length / np.maximum(length - sources, 1)
    # The floor keeps a scene of pure noise from vanishing altogether.
    signal_power = np.maximum(values - noise_power[:, None], 1e-3 * noise_power[:, None])
    sqrt_weight = signal_power / np.sqrt(values)
    return Signal(
        scenes.eigenvectors[:, :sources] * sqrt_weight[..., None],
        noise_power / length,
        scenes.live,
        scenes.scene,
    )
