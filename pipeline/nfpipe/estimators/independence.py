"""How many of a recording's L samples are independent. Filtering and oversampling make it fewer.

The effective number is L / sum over all lags of |rho(lag)|^2, where rho is the autocorrelation of
the noise (Bartlett, J. Royal Statistical Society Suppl. 8(1), 1946). The noise is what the weakest
eigenvectors receive.
"""

import numpy as np

# White noise passes this, as a squared correlation times the length, in one scene of 80,000.
_CORRELATED = 14.0
# Fewer samples than this are too few to estimate a spectrum from.
_LEAST_LENGTH = 32
# The most noise eigenvectors whose spectra are averaged.
_PROBES = 6


def independent_samples(
    snapshots: np.ndarray, eigenvectors: np.ndarray, live: np.ndarray
) -> np.ndarray:
    """`(scene,)` for `(scene, element, snapshot)` and its descending `(scene, vector, element)`.

    It is judged on the noise alone: a steady carrier in white noise still averages down in full.
    """
    scenes, elements, length = snapshots.shape
    counts = np.full(scenes, float(length))
    if length < max(_LEAST_LENGTH, 2 * elements):
        return counts
    # Dead elements own the last eigenvectors.
    last = np.minimum(live.sum(axis=1), eigenvectors.shape[1]) - 1
    weakest = (eigenvectors[np.arange(scenes), last, None].conj() @ snapshots)[:, 0]
    with np.errstate(all="ignore"):
        shared = sum(np.abs(np.vecdot(weakest[:, lag:], weakest[:, :-lag])) ** 2 for lag in (1, 2))
        rows = np.flatnonzero(
            length * shared > _CORRELATED * np.abs(np.vecdot(weakest, weakest)) ** 2
        )
    if rows.size:
        probes = min(_PROBES, max(elements // 2, 2))
        chosen = np.maximum(last[rows, None] - np.arange(probes), 0)
        noise = eigenvectors[rows[:, None], chosen].conj() @ snapshots[rows]
        counts[rows] = np.clip(length / _correlation_length(noise), 2, length)
    return counts


def _correlation_length(noise: np.ndarray) -> np.ndarray:
    """The sum over lags of the squared autocorrelation of `(scene, probe, snapshot)`.

    That is the mean square of the normalised spectrum. Multiplying the periodograms of different
    probes estimates it without bias.
    """
    noise = noise / (np.abs(noise).max(axis=-1, keepdims=True) + 1e-300)
    spectra = np.abs(np.fft.fft(noise)) ** 2
    spectra /= spectra.mean(axis=-1, keepdims=True) + 1e-300
    probes = spectra.shape[1]
    products = spectra.sum(axis=1) ** 2 - (spectra**2).sum(axis=1)
    return np.maximum(products.mean(axis=-1) / (probes * (probes - 1)), 1)
