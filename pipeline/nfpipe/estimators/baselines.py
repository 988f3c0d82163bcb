"""The usual baselines, for an array of any shape.

They use only what a user's own estimator is given, so they also serve as its examples. Below, a is
a coupled steering vector of length one, X holds the snapshots, and R is their sample covariance.
"""

import numpy as np

from nfpipe.estimators.functions.decorator import estimator
from nfpipe.estimators.functions.scene import Scene

Result = dict[str, np.ndarray]

# Diagonal loading, as a share of the mean power. It lets a singular R be inverted: one from data
# without noise, or from fewer snapshots than elements. Below 50 dB of SNR it has no other effect.
_LOADING = 1e-6
# Rounds in which OMP refines each source again. Sources a beamwidth apart need about this many.
_ROUNDS = 3


@estimator(title="Bartlett", batch=True, grid=True)
def bartlett(scene: Scene) -> Result:
    """The conventional beamformer, or matched field: the peaks of a^H R a."""
    X = _compressed(scene.snapshots)
    return scene.peaks(lambda a: _power(a.conj() @ X), refine=scene.refine)


@estimator(title="Capon", batch=True, grid=True)
def capon(scene: Scene) -> Result:
    """The peaks of 1 / (a^H inv(R) a). See Capon, Proc. IEEE 57(8), 1969."""
    values, vectors = np.linalg.eigh(scene.covariance)
    loaded = np.maximum(values, 0) + _LOADING * values.mean(axis=-1, keepdims=True)
    whitening = vectors / np.sqrt(loaded)[:, None]
    return scene.peaks(lambda a: 1 / _power(a.conj() @ whitening), refine=scene.refine)


@estimator(title="OMP", batch=True)
def omp(scene: Scene) -> Result:
    """Simultaneous orthogonal matching pursuit, with each atom refined off the grid.

    Each new source maximises |a^H P X|^2, where P projects out the sources found so far. The
    dictionary is the scan of `Scene.peaks`: on a line, even in cos(angle) and in 1 / range. Then
    each source in turn is refined against the others, by maximising |a^H P X|^2 / |P a|^2.
    See Cui and Dai, IEEE Trans. Commun. 70(4), 2022.
    """
    X = _compressed(scene.snapshots)

    def find(others: list[Result], near: Result | None = None) -> Result:
        atoms = [scene.steering(**each, coupled=True).mT for each in others]
        basis = np.linalg.qr(np.concatenate(atoms, axis=-1))[0] if atoms else X[..., :0]
        PX = X - basis @ (basis.conj().mT @ X)

        def power(a: np.ndarray) -> np.ndarray:
            new_share = np.maximum(1 - _power(a.conj() @ basis), 1e-6) if near else 1
            return _power(a.conj() @ PX) / new_share

        return scene.peaks(power, 1, near=near)

    found: list[Result] = []
    for _ in range(scene.sources):
        found.append(find(found))
        for k in list(range(len(found))) * _ROUNDS if len(found) > 1 else []:
            found[k] = find(found[:k] + found[k + 1 :], near=found[k])
    return {key: np.concatenate([each[key] for each in found], axis=1) for key in found[0]}


def _power(beams: np.ndarray) -> np.ndarray:
    """Summed over the last axis."""
    return np.vecdot(beams, beams).real


def _compressed(snapshots: np.ndarray) -> np.ndarray:
    """`(scene, element, snapshot)` with the same X X^H, and no more snapshots than elements."""
    return np.asarray(np.linalg.qr(snapshots.mT, mode="r")).mT
