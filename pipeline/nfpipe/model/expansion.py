"""An array's embedded patterns as outgoing waves, which give each port's exact near field."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfpipe.model import harmonics
from nfpipe.model.products import row_products

# Waves evaluated at once: enough to keep BLAS busy, and few enough to stay in the cache.
_BLOCK_VALUES = 150_000
# A structure of radius a puts all but this share of its power below degree ka.
_POWER_BEYOND_STRUCTURE = 0.01


@dataclass(frozen=True, eq=False)
class Expansion:
    """At one frequency. Points are in wavelengths from the array's centre, in the user's axes."""

    #: `(element, component, harmonic)`, with components and angles in `frame`.
    coefficients: np.ndarray
    #: Rows are the patterns' own x, y and z axes.
    frame: np.ndarray
    #: From the point that the waves spread from to the centre. Zero unless elements were dropped.
    centre_wl: np.ndarray

    @cached_property
    def inner_range_wl(self) -> float:
        """Nearer than this, a point is inside the sphere around the structure, or all but."""
        power = harmonics.degree_power(self.coefficients)
        structure = np.argmax(np.cumsum(power) > 1 - _POWER_BEYOND_STRUCTURE)
        # Close in, the highest degrees also magnify the rounding of the file.
        return float(
            max(1.15 * structure, 0.55 * len(power)) / (2 * np.pi) + np.linalg.norm(self.centre_wl)
        )

    @cached_property
    def _field_table(self) -> np.ndarray:
        """`(harmonic, component * element)`, with components in the user's axes."""
        turned = np.einsum("cx,ech->hxe", self.frame, self.coefficients)
        return np.ascontiguousarray(turned.reshape(len(turned), -1))

    @cached_property
    def _jet_table(self) -> np.ndarray:
        """The same for the field and its x, y and z derivatives, side by side."""
        field = self._field_table.T
        slopes = np.tensordot(self.frame.T, harmonics.gradient(field), axes=1)
        padded = np.pad(field, ((0, 0), (0, slopes.shape[-1] - field.shape[-1])))
        return np.ascontiguousarray(np.concatenate([padded, *slopes]).T)

    def field(self, points_wl: np.ndarray) -> np.ndarray:
        """Each port's field `(..., component, element)` at `(..., 3)`, times r exp(jkr)."""
        return self._sum(points_wl + self.centre_wl, self._field_table).reshape(
            *points_wl.shape, -1
        )

    def field_jet(self, points_wl: np.ndarray) -> np.ndarray:
        """`field` and then its x, y and z derivatives, `(..., 4, component, element)`."""
        points_wl = points_wl + self.centre_wl
        jet = self._sum(points_wl, self._jet_table).reshape(*points_wl.shape[:-1], 4, 3, -1)
        range_wl = np.sqrt(np.vecdot(points_wl, points_wl))[..., None]
        of_factor = (1 / range_wl + 2j * np.pi) * points_wl / range_wl
        jet[..., 1:, :, :] += of_factor[..., None, None] * jet[..., :1, :, :]
        return jet

    def _sum(self, points_wl: np.ndarray, table: np.ndarray) -> np.ndarray:
        points = row_products(points_wl.reshape(-1, 3), self.frame.T)
        degree, block = harmonics.degree_of(table.T), max(_BLOCK_VALUES // len(table), 32)
        sums = np.empty((len(points), table.shape[1]), complex)
        for first in range(0, len(points), block):
            waves = harmonics.outgoing_waves(points[first : first + block], degree)
            sums[first : first + block] = row_products(waves, table)
        return sums
