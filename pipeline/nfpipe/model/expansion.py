"""An array's embedded patterns as outgoing waves, which give each port's exact near field.

`harmonics.py` has the equation. This module evaluates it for all ports at once.
"""

from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nfpipe.model import harmonics

# Waves evaluated at once: enough to keep BLAS busy, and few enough to stay in the cache.
_BLOCK_VALUES = 150_000
# A structure of radius a puts all but about this share of its power below degree ka.
_POWER_BEYOND_STRUCTURE = 0.01
# The field is trusted where kr exceeds the first multiple of that degree, and the second of the
# highest degree kept, whose Hankel function magnifies the file's rounding. Both are empirical.
_STRUCTURE_MARGIN, _HIGHEST_DEGREE_MARGIN = 1.15, 0.55
_CACHED_EXPANSIONS = 32


@dataclass(frozen=True, eq=False)
class Expansion:
    """At one frequency. Points are in wavelengths from the array's centre, in the user's axes."""

    #: `(element, component, harmonic)`, with components and angles in `frame`.
    coefficients: np.ndarray
    #: Rows are the patterns' own x, y and z axes.
    frame: np.ndarray
    #: From the point that the waves spread from to the centre. Zero unless elements were dropped.
    centre_wl: np.ndarray
    #: Equal for equal patterns. See `cached_expansion`.
    key: Hashable

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker process finds its own copy again, with the tables that it has built."""
        return cached_expansion, (self.coefficients, self.frame, self.centre_wl, self.key)

    @cached_property
    def inner_range_wl(self) -> float:
        """Nearer than this, a point is inside the sphere around the structure, or all but."""
        power = harmonics.degree_power(self.coefficients)
        structure = np.argmax(np.cumsum(power) > 1 - _POWER_BEYOND_STRUCTURE)
        least_kr = max(_STRUCTURE_MARGIN * structure, _HIGHEST_DEGREE_MARGIN * len(power))
        return float(least_kr / (2 * np.pi) + np.linalg.norm(self.centre_wl))

    @cached_property
    def _field_table(self) -> np.ndarray:
        """`(harmonic, component * element)`, with components in the user's axes."""
        rotated = np.einsum("cx,ech->hxe", self.frame, self.coefficients)
        return np.ascontiguousarray(rotated.reshape(len(rotated), -1))

    @cached_property
    def _jacobian_table(self) -> np.ndarray:
        """The same for the field and its x, y and z derivatives, side by side."""
        field = self._field_table.T
        jacobian = np.tensordot(self.frame.T, harmonics.gradient(field), axes=1)
        padded = np.pad(field, ((0, 0), (0, jacobian.shape[-1] - field.shape[-1])))
        return np.ascontiguousarray(np.concatenate([padded, *jacobian]).T)

    def field(self, points_wl: np.ndarray) -> np.ndarray:
        """Each port's field `(..., component, element)` at `(..., 3)`, times r exp(jkr)."""
        return self._sum(points_wl + self.centre_wl, self._field_table).reshape(
            *points_wl.shape, -1
        )

    def field_and_jacobian(self, points_wl: np.ndarray) -> np.ndarray:
        """`field` and then its x, y and z derivatives, `(..., 4, component, element)`."""
        points_wl = points_wl + self.centre_wl
        stacked = self._sum(points_wl, self._jacobian_table).reshape(
            *points_wl.shape[:-1], 4, 3, -1
        )
        range_wl = np.sqrt(np.vecdot(points_wl, points_wl))[..., None]
        of_factor = (1 / range_wl + 2j * np.pi) * points_wl / range_wl
        stacked[..., 1:, :, :] += of_factor[..., None, None] * stacked[..., :1, :, :]
        return stacked

    def _sum(self, points_wl: np.ndarray, table: np.ndarray) -> np.ndarray:
        points = points_wl.reshape(-1, 3) @ self.frame.T
        degree, block = harmonics.degree_of(table.T), max(_BLOCK_VALUES // len(table), 32)
        sums = np.empty((len(points), table.shape[1]), complex)
        for first in range(0, len(points), block):
            waves = harmonics.outgoing_waves(points[first : first + block], degree)
            sums[first : first + block] = waves @ table
        return sums


_cache: OrderedDict[Hashable, Expansion] = OrderedDict()


def cached_expansion(
    coefficients: np.ndarray, frame: np.ndarray, centre_wl: np.ndarray, key: Hashable
) -> Expansion:
    """The same object for the same `key`, since its tables and scans take long to build."""
    if key not in _cache:
        _cache[key] = Expansion(coefficients, frame, centre_wl, key)
        if len(_cache) > _CACHED_EXPANSIONS:
            _cache.popitem(last=False)
    return _cache[key]
