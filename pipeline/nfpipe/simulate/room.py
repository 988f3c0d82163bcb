"""A rectangular room, by the image method: each wall mirrors the source.

Along one axis, with walls at `low` and `high`, image n of a source at x lies at

    x + n (high - low)               for even n
    2 high - x + (n - 1) (high - low)    for odd n

after |n| bounces. Each bounce is that of a conductor, weakened by the factor `reflection`: it turns
over the part of the current that lies along the wall.

J. B. Allen and D. A. Berkley, J. Acoust. Soc. Am. 65(4), 1979.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np


@dataclass(frozen=True)
class Room:
    #: The walls' x, y and z, from the array's centre, in design wavelengths.
    low_wl: tuple[float, float, float]
    high_wl: tuple[float, float, float]
    #: The share of the amplitude that a wall reflects.
    reflection: float
    bounces: int

    @cached_property
    def _orders(self) -> np.ndarray:
        """n along each axis, `(image, 3)`."""
        orders = np.array(list(product(range(-self.bounces, self.bounces + 1), repeat=3)))
        bounces = np.abs(orders).sum(axis=1)
        return orders[(bounces > 0) & (bounces <= self.bounces)]

    def images_wl(self, points_wl: np.ndarray) -> np.ndarray:
        """`(source, image, 3)` of `(source, 3)`."""
        points_wl, high_wl, orders = points_wl[:, None], np.array(self.high_wl), self._orders
        size_wl = high_wl - self.low_wl
        mirrored_wl = 2 * high_wl - points_wl + (orders - 1) * size_wl
        return np.where(orders % 2, mirrored_wl, points_wl + orders * size_wl)

    def amplitudes(self) -> np.ndarray:
        """`(image,)`, for a current that lies along every wall."""
        return (-self.reflection) ** np.abs(self._orders).sum(axis=1)

    def mirrored_axes(self, axis: np.ndarray) -> np.ndarray:
        """`(image, 3)`: the mirror images of a direction."""
        return np.where(self._orders % 2, -axis, axis)

    def contains(self, points_wl: np.ndarray, margin_wl: float) -> bool:
        """Whether all of `(..., 3)` are inside, and this far from the walls."""
        is_inside = (points_wl - margin_wl >= self.low_wl) & (points_wl + margin_wl <= self.high_wl)
        return bool(is_inside.all())
