"""How many sources a scene holds."""

import numpy as np

from nfpipe.estimators.subspace import Scenes

# How far above the Marchenko-Pastur edge an eigenvalue must stand to count as a source.
_EDGE_MARGIN = 1.1


def count_sources(scenes: Scenes) -> np.ndarray:
    """Sources in each scene by minimum description length (Wax and Kailath, 1985).

    MDL overcounts when snapshots are few, so a source must also stand clear of the largest
    eigenvalue that noise alone would give.
    """
    live = scenes.live.sum(axis=1)
    # With fewer snapshots than elements the two swap roles: the rest of the spectrum is zero.
    rank = np.minimum(live, scenes.snapshots)[:, None]
    samples = np.maximum(live, scenes.snapshots)[:, None]
    order = np.arange(scenes.eigenvalues.shape[1])
    inside = order < rank
    remaining = np.maximum(rank - order, 1)

    def tail_mean(values: np.ndarray) -> np.ndarray:
        return np.cumsum((values * inside)[:, ::-1], axis=1)[:, ::-1] / remaining

    mean = np.where(inside, tail_mean(scenes.eigenvalues), 1)
    spread = np.log(mean) - tail_mean(np.log(scenes.eigenvalues))
    length = samples * remaining * spread + order * (2 * rank - order) * np.log(samples) / 2

    # Each source found so far uses up one sample as well as one dimension.
    edge = _EDGE_MARGIN * (1 + np.sqrt(remaining / np.maximum(samples - order, 1))) ** 2
    clear = (scenes.eigenvalues > edge * mean)[:, :-1]
    allowed = inside & np.pad(clear, ((0, 0), (1, 0)), constant_values=True)
    return np.where(allowed, length, np.inf).argmin(axis=1)
