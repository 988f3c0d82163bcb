"""Starting points for the `ml` fit, from a coarse scan in (cos(angle), 1 / range).

The scan ignores coupling, which mostly scales a steering vector and alters only its ends.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.estimators.subspace import Signal, outside_span
from nfpipe.estimators.types import Setup
from nfpipe.model.geometry import LineArray

_SAMPLES_PER_BEAM = 4
_MIN_COSINES = 97
_EDGE_PHASE_STEP_RAD = 0.9
_MAX_TABLE_SIZE = 40_000_000
_BLOCK_SIZE = 1_000_000


@dataclass(frozen=True)
class CoarseScan:
    cosines: np.ndarray
    inverse_ranges: np.ndarray
    table: np.ndarray  # (element, range * cosine): unit steering vectors, conjugated

    def power(self, vectors: np.ndarray) -> np.ndarray:
        """Power `(scene, range, cosine)` of `(scene, vector, element)` along each grid point."""
        scenes, count, elements = vectors.shape
        total = np.empty((scenes, self.table.shape[1]), np.float32)
        block = max(1, _BLOCK_SIZE // (count * self.table.shape[1]))
        for first in range(0, scenes, block):
            part = vectors[first : first + block].reshape(-1, elements).astype(np.complex64)
            beams = (part @ self.table).reshape(-1, count, self.table.shape[1])
            total[first : first + block] = (beams.real**2 + beams.imag**2).sum(axis=1)
        return total.reshape(scenes, len(self.inverse_ranges), -1)

    def peaks(self, power: np.ndarray, count: int) -> np.ndarray:
        """Positions `(scene, count, 2)` of the highest peaks along the angle."""
        ridge = power.max(axis=1)
        crest = np.ones(ridge.shape, bool)
        crest[:, 1:] = ridge[:, 1:] > ridge[:, :-1]
        crest[:, :-1] &= ridge[:, :-1] >= ridge[:, 1:]
        columns = np.argsort(np.where(crest, -ridge, 0), axis=1, kind="stable")[:, :count]
        rows = power[np.arange(len(power))[:, None], :, columns].argmax(axis=-1)
        return np.stack([self.cosines[columns], self.inverse_ranges[rows]], axis=-1)

    def additions(self, signal: Signal, placed: np.ndarray, count: int) -> np.ndarray:
        """The `count` best places for one more source beside `placed (scene, source, element)`."""
        placed = placed * signal.live[:, None]
        leftover = outside_span(signal.vectors, placed)
        leftover /= np.abs(leftover).max(axis=(1, 2), keepdims=True) + 1e-300
        covered = self.power(np.linalg.qr(placed.mT)[0].mT)
        return self.peaks(self.power(leftover) / np.maximum(1 - covered, 0.02), count)


def coarse_scan(setup: Setup) -> CoarseScan:
    return _coarse_scan(setup.array, *setup.inverse_range_limits)


@lru_cache(maxsize=4)
def _coarse_scan(array: LineArray, farthest: float, nearest: float) -> CoarseScan:
    cosine_count = max(_MIN_COSINES, int(2 * array.aperture_wl * _SAMPLES_PER_BEAM) | 1)
    range_count = 2 + int(array.edge_phase_rad(nearest - farthest) / _EDGE_PHASE_STEP_RAD)
    if cosine_count * range_count * array.size > _MAX_TABLE_SIZE:
        raise NfpipeError(
            f"an array {array.aperture_wl:.4g} wavelengths long, searched from {1 / nearest:.4g} "
            "wavelengths out, needs too large a scan. Check the units of positions and frequency, "
            "or raise the least range."
        )
    cosines = np.linspace(-1, 1, cosine_count)
    inverse_ranges = np.linspace(farthest, nearest, 2 * range_count + 1)[1::2]
    table = np.empty((array.size, range_count, cosine_count), np.complex64)
    for row, inverse_range in enumerate(inverse_ranges):
        steering = array.scan_steering(cosines, np.array(inverse_range))
        table[:, row] = (steering.conj() / np.linalg.norm(steering, axis=1, keepdims=True)).T
    return CoarseScan(cosines, inverse_ranges, table.reshape(array.size, -1))
