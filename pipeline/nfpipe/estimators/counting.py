"""How many sources a scene holds, by minimum description length (MDL).

For M elements and L snapshots, the count k minimises

    L (M - k) log(arithmetic mean / geometric mean) + k (2 M - k) log(L) / 2

where the means are of the M - k smallest eigenvalues of the sample covariance (Wax and Kailath,
IEEE Trans. ASSP 33(2), 1985). MDL assumes white noise, and takes unequal or correlated noise for
sources. So if the eigenvalue gap is small, the count is repeated with a model of coloured noise.

The margins and ratios below are empirical, from simulated scenes in white and in coloured noise.
"""

import numpy as np

from nfpipe.estimators.subspace import Scenes

# A source's eigenvalue must stand this far above the largest that white noise gives, which is the
# Marchenko-Pastur edge. The margin covers that eigenvalue's own scatter.
_EDGE_MARGIN = 1.1
# The same in noise that was whitened by a model which is only nearly right.
_WHITENED_MARGIN = 1.4
# The eigenvalue gap is the last counted eigenvalue over the next. Below the first ratio the count
# is repeated in coloured noise. Below the second it is flagged count_uncertain.
_CLEAR_GAP, _NO_GAP = 5.0, 1.35
# An eigenvalue this many times the median is a source, unless it is one channel's own noise.
_SURE_SOURCE = 12.0
# A channel is noisy if this share of it lies in counted eigenvectors that are within 30 dB of the
# noise floor. A source spreads over all channels instead.
_ONE_CHANNEL_SHARE, _NOISIEST_CHANNEL = 0.8, 1e3
# The correlation of neighbouring channels' noise is capped, or it could explain away a source.
_MAX_CORRELATION = 0.8
_NOISE_ITERATIONS, _COUNTS_TRIED = 10, 4


def count_sources(scenes: Scenes) -> np.ndarray:
    """`(scene,)`."""
    values, elements = scenes.eigenvalues, scenes.live.shape[1]
    lengths = _description_lengths(values, scenes.live.sum(axis=1), scenes.sample_count)
    counts = lengths.argmin(axis=1)
    is_counted = (np.arange(elements) < counts[:, None]) & (
        values < _NOISIEST_CHANNEL * values[:, -1:]
    )
    vectors = scenes.eigenvectors
    leverage = (np.abs(vectors) ** 2 * is_counted[:, : vectors.shape[1], None]).sum(axis=1)
    noisy_channels = (leverage > _ONE_CHANNEL_SHARE).sum(axis=1)
    is_doubted = (_gap(values, counts) < _CLEAR_GAP) | (noisy_channels > 0)
    rows = np.flatnonzero(
        is_doubted & scenes.live.all(axis=1) & (scenes.sample_count > 2 * elements)
    )
    if rows.size == 0 or not scenes.has_all_eigenvectors:
        return counts

    is_sure = values > _SURE_SOURCE * np.median(values, axis=1, keepdims=True)
    tried = np.maximum(is_sure.sum(axis=1) - noisy_channels, 0)
    for _ in range(_COUNTS_TRIED):
        if (rows := rows[tried[rows] < counts[rows]]).size:
            length, is_white = _in_coloured_noise(scenes.take(rows), tried[rows])
            # Three or more spurious sources prove that the noise is not white. Fewer must also
            # lose on description length.
            is_better = (length < lengths[rows].min(axis=1)) | (counts[rows] - tried[rows] > 2)
            counts[rows] = np.where(is_white & is_better, tried[rows], counts[rows])
            tried += 1
    return counts


def is_count_unclear(scenes: Scenes, counts: np.ndarray) -> np.ndarray:
    """Whether the last source counted runs into the noise's eigenvalues, `(scene,)`."""
    return _gap(scenes.eigenvalues, counts) < _NO_GAP


def _gap(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    every = np.arange(len(values))
    return np.where(counts > 0, values[every, counts - 1] / values[every, counts], np.inf)


def _description_lengths(
    values: np.ndarray, live: np.ndarray, snapshots: np.ndarray, clear_only: bool = True
) -> np.ndarray:
    """`(scene, count)` in white noise, from descending eigenvalues `(scene, element)`.

    MDL overcounts when snapshots are few, so with `clear_only` a source must also stand clear of
    the largest eigenvalue that noise alone would give.
    """
    # With fewer snapshots than elements the two swap roles: the rest of the spectrum is zero.
    rank = np.minimum(live, np.floor(snapshots))[:, None]
    samples = np.maximum(live, snapshots)[:, None]
    order = np.arange(values.shape[1])
    inside = order < rank
    remaining = np.maximum(rank - order, 1)

    def tail_mean(values: np.ndarray) -> np.ndarray:
        return np.cumsum((values * inside)[:, ::-1], axis=1)[:, ::-1] / remaining

    mean = np.where(inside, tail_mean(values), 1)
    spread = np.log(mean) - tail_mean(np.log(values))
    length = samples * remaining * spread + order * (2 * rank - order) * np.log(samples) / 2
    clear = (values > _EDGE_MARGIN * _edge(remaining, samples - order) * mean)[:, :-1]
    allowed = np.hstack([np.ones((len(values), 1), bool), clear | (not clear_only)])
    return np.where(inside & allowed, length, np.inf)


def _edge(dimensions: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """The largest eigenvalue of white noise, over the mean. Each source has used up a sample."""
    return (1 + np.sqrt(dimensions / np.maximum(samples, 1))) ** 2


def _in_coloured_noise(scenes: Scenes, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The description length of `counts` sources, and whether the rest is then white enough.

    Each channel has its own noise power, and the correlation between channels falls geometrically
    with their distance in the list.
    The sources and the noise are estimated in turn.
    """
    covariance, elements = scenes.covariance, scenes.live.shape[1]
    is_source = np.arange(elements) < counts[:, None]
    lag = np.subtract.outer(np.arange(elements), np.arange(elements))
    # To start with, a channel's noise is what the other channels cannot predict of it.
    unpredictable = 1 / (np.abs(scenes.eigenvectors) ** 2 / scenes.eigenvalues[..., None]).sum(
        axis=1
    )
    values, vectors = _whitened(covariance, np.sqrt(unpredictable)[..., None] * np.eye(elements))
    for _ in range(_NOISE_ITERATIONS):
        level = (values * ~is_source).sum(axis=1) / (elements - counts)
        powers = np.maximum(values - level[:, None], 0) * is_source
        noise = covariance - (vectors * powers[:, None]) @ vectors.conj().mT
        size = np.sqrt(
            np.maximum(np.einsum("sii->si", noise).real, 1e-3 * scenes.eigenvalues[:, -1:])
        )
        correlation = (np.diagonal(noise, -1, 1, 2) / (size[:, 1:] * size[:, :-1])).mean(axis=1)
        correlation = correlation[:, None, None]
        falling = np.minimum(np.abs(correlation), _MAX_CORRELATION) ** np.abs(lag)
        colour = size[..., None] * np.linalg.cholesky(
            falling * np.exp(1j * np.angle(correlation) * lag)
        )
        values, vectors = _whitened(covariance, colour)

    every, samples = np.arange(len(counts)), scenes.sample_count
    length = _description_lengths(values, np.full(len(counts), elements), samples, clear_only=False)
    level = (values * ~is_source).sum(axis=1) / (elements - counts)
    is_white = (
        values[every, counts]
        < _WHITENED_MARGIN * _edge(elements - counts, samples - counts) * level
    )
    return length[every, counts] + (elements + 1) * np.log(samples) / 2, is_white


def _whitened(covariance: np.ndarray, colour: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Descending eigenvalues and their vectors, in noise of covariance `colour colour^H`."""
    whiten = np.linalg.inv(colour)
    values, vectors = np.linalg.eigh(whiten @ covariance @ whiten.conj().mT)
    return np.maximum(values[:, ::-1], 1e-12 * values[:, -1:]), colour @ vectors[..., ::-1]
