"""Snapshots from responses: seeded source waveforms, and noise."""

import numpy as np


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Circular Gaussian samples of unit power."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5)


def draw_snapshots(
    rng: np.random.Generator, responses: np.ndarray, length: int, noise_power: float = 0.0
) -> np.ndarray:
    """`(..., element, length)` from responses `(..., element, source)` to independent waveforms."""
    *batch, elements, sources = responses.shape
    snapshots = responses @ complex_normal(rng, (*batch, sources, length))
    if noise_power:
        snapshots += np.sqrt(noise_power) * complex_normal(rng, (*batch, elements, length))
    return snapshots


def noise_power_for(responses: np.ndarray, snr_db: float | None) -> float:
    """Noise power that lies `snr_db` below the mean power of one source at one element."""
    return 0.0 if snr_db is None else float(np.mean(np.abs(responses) ** 2)) * 10 ** (-snr_db / 10)
