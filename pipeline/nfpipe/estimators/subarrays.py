"""An array cut into subarrays, and the sum of their beam powers.

With a_g and y_g the parts of a steering vector and of a data vector on subarray g,

    power = sum over g and over the data vectors of |a_g^H y_g|^2 / |a_g|^2

Short subarrays have wide beams, so few points sample this power. With one subarray it is the power
of `scan.py`. Everything here is in single precision, which holds a phase to a degree or better.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nfpipe.model.geometry.tiling import BEAM_PATH_WL

# The shortest subarrays have at least this many elements, and fewer than twice as many. Shorter
# ones would lose weak sources in the noise, and longer ones need more points.
_LEAST_ELEMENTS = 16
# Beamwidths are measured on this many subarrays, with this many elements of each.
_MEASURED_SUBARRAYS, _MEASURED_ELEMENTS = 6, 16
# Keeps the wave finite when a point falls on an element.
_NEAREST_ELEMENT_WL = 0.05


@dataclass(frozen=True)
class Beams:
    """Conjugated steering vectors, as `(subarray, slot, vector * point)`."""

    real: np.ndarray
    imaginary: np.ndarray
    #: `(subarray, 1, point)`: 1 / |a_g|^2.
    weights: np.ndarray

    def power(self, data: np.ndarray) -> np.ndarray:
        """`(point,)` of `(vector, slot)`."""
        count, points = len(self.real), self.weights.shape[-1]
        by_subarray = data.reshape(len(data), *self.real.shape[:2]).swapaxes(0, 1)
        real, imaginary = by_subarray.real, by_subarray.imag
        # The real parts of the beams come above their imaginary parts.
        beams = np.concatenate([real, imaginary], axis=1) @ self.real
        beams += np.concatenate([-imaginary, real], axis=1) @ self.imaginary
        beams = beams.reshape(count, beams[0].size // points, points)
        return (np.einsum("gvp,gvp->gp", beams, beams) * self.weights[:, 0]).sum(axis=0)


@dataclass(frozen=True)
class Subarrays:
    """The elements in an order in which any 2^k equal parts are compact subarrays."""

    #: `(slot,)`: the element in each slot. One is repeated where a subarray is one element short.
    elements: np.ndarray
    is_repeat: np.ndarray  # (slot,)
    points_wl: np.ndarray  # (slot, 3)
    #: How many subarrays there are at first, at half that, and so on down to one.
    counts: tuple[int, ...]

    @classmethod
    def of(cls, elements_wl: np.ndarray) -> Self:
        """Halves every subarray across its longest side, as a k-d tree does."""
        groups, counts = [np.arange(len(elements_wl))], [1]
        while len(elements_wl) >= 2 * len(groups) * _LEAST_ELEMENTS:
            groups = [half for group in groups for half in _halves(group, elements_wl[group])]
            counts.insert(0, len(groups))
        slots = np.arange(max(map(len, groups)))
        elements = np.concatenate([group[np.minimum(slots, len(group) - 1)] for group in groups])
        is_repeat = np.concatenate([slots >= len(group) for group in groups])
        return cls(elements, is_repeat, elements_wl[elements], tuple(counts))

    def in_slots(self, vectors: np.ndarray) -> np.ndarray:
        """`(..., slot)` from `(..., element)`."""
        return (vectors[..., self.elements] * ~self.is_repeat).astype(np.complex64)

    def spherical_beams(self, points_wl: np.ndarray, count: int, ratio: float) -> Beams:
        """Toward `(point, 3)` with `count` subarrays, at `ratio` times the frequency."""
        # r_m - r_0 = (r_m^2 - r_0^2) / (r_m + r_0), which stays exact far away.
        squared = np.einsum("pi,pi->p", points_wl, points_wl).astype(np.float32)
        excess = (-2 * self.points_wl).astype(np.float32) @ points_wl.T.astype(np.float32)
        excess += np.vecdot(self.points_wl, self.points_wl).astype(np.float32)[:, None]
        distance_wl = excess + squared
        np.sqrt(np.maximum(distance_wl, _NEAREST_ELEMENT_WL**2, out=distance_wl), out=distance_wl)
        range_wl = np.sqrt(squared)
        phase_rad = np.divide(excess, distance_wl + range_wl, out=excess)
        phase_rad *= np.float32(2 * np.pi * ratio)
        size = np.divide(range_wl + 1, distance_wl, out=distance_wl)
        size[self.is_repeat] = 0
        real, imaginary = np.cos(phase_rad), np.sin(phase_rad, out=phase_rad)
        real *= size
        imaginary *= size
        shape = count, -1, len(points_wl)
        lengths = np.einsum("gsp,gsp->gp", size.reshape(shape), size.reshape(shape))
        return Beams(real.reshape(shape), imaginary.reshape(shape), 1 / lengths[:, None])

    def beams(self, vectors: np.ndarray, count: int) -> Beams:
        """From a manifold's own `(point, vector, element)`, with `count` subarrays."""
        vectors = vectors / (np.abs(vectors).max(axis=(1, 2), keepdims=True) + 1e-300)
        table = self.in_slots(vectors.conj()).T.reshape(count, -1, *vectors.shape[1::-1])
        lengths = (table.real**2 + table.imag**2).sum(axis=1).max(axis=1, keepdims=True)
        table = table.reshape(*table.shape[:2], -1)
        return Beams(table.real.copy(), table.imag.copy(), 1 / (lengths + 1e-20))

    def sample(self, count: int) -> np.ndarray:
        """`(subarray, element, 3)`: a few of `count` subarrays, enough to measure beamwidths."""
        points_wl = self.points_wl.reshape(count, -1, 3)
        chosen = np.linspace(0, count - 1, min(count, _MEASURED_SUBARRAYS)).round().astype(int)
        slots = points_wl.shape[1]
        kept = min(slots, _MEASURED_ELEMENTS * max(1, 4 // count))
        # One element from each of `kept` equal parts, at a place that differs from part to part.
        within = np.random.default_rng(0).uniform(size=kept)
        return points_wl[chosen][:, ((np.arange(kept) + within) * slots / kept).astype(int)]


def _halves(group: np.ndarray, points_wl: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # Rounding must not choose between the equal sides of a square.
    longest = np.ptp(points_wl, axis=0).round(3).argmax()
    ordered = group[np.argsort(points_wl[:, longest].round(3), kind="stable")]
    return ordered[: len(group) // 2], ordered[len(group) // 2 :]


def beamwidths_from_first(points_wl: np.ndarray, sample_wl: np.ndarray) -> np.ndarray:
    """`(cell, point - 1)`: how far each of `(cell, point, 3)` is from its cell's first point.

    That is the RMS change in the paths to the elements of `Subarrays.sample`, apart from the change
    that a whole subarray shares.
    """
    elements_wl, flat = sample_wl.reshape(-1, 3), points_wl.reshape(-1, 3)
    squared = np.vecdot(flat, flat)
    excess = np.vecdot(elements_wl, elements_wl)[:, None] - 2 * elements_wl @ flat.T
    excess, squared = excess.astype(np.float32), squared.astype(np.float32)
    paths = excess / (np.sqrt(np.abs(excess + squared)) + np.sqrt(squared) + 1e-9)
    paths = paths.reshape(*sample_wl.shape[:2], -1)
    paths -= paths.mean(axis=1, keepdims=True)
    paths = paths.reshape(len(elements_wl), *points_wl.shape[:2])
    change = paths[..., 1:] - paths[..., :1]
    return np.sqrt(np.einsum("ecp,ecp->cp", change, change) / len(elements_wl)) / BEAM_PATH_WL
