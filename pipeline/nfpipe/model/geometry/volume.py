"""The part of space where a source may be: a box, a spherical shell and a half-space together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfpipe.model.placement import unit

Vector = tuple[float, float, float]
#: A place is measured by x, y, z, its range, and its height toward the side that the array faces.
RANGE, HEIGHT = 3, 4
#: In a flat array's own plane the derivative by height vanishes, so a fit stays just above it.
LEAST_HEIGHT_WL = 1e-4


@dataclass(frozen=True)
class Volume:
    """Points are `(..., 3)`, in wavelengths from the array's centre."""

    #: The bounds of each of the five measures. They may be infinite, or equal.
    least: tuple[float, ...]
    most: tuple[float, ...]
    #: Height is `point . up - base_wl`.
    up: Vector = (0.0, 0.0, 1.0)
    base_wl: float = 0.0

    @cached_property
    def lower(self) -> np.ndarray:
        return np.array(self.least)

    @cached_property
    def upper(self) -> np.ndarray:
        return np.array(self.most)

    @cached_property
    def is_fixed(self) -> np.ndarray:
        """`(measure,)`."""
        return self.lower == self.upper

    @property
    def is_one_sided(self) -> bool:
        return self.least[HEIGHT] > -np.inf

    @property
    def is_boxed(self) -> bool:
        return bool(np.isfinite([self.least[:3], self.most[:3]]).all())

    def height_wl(self, points: np.ndarray) -> np.ndarray:
        return np.vecdot(points, self.up) - self.base_wl

    def measures(self, points: np.ndarray) -> np.ndarray:
        """`(..., measure)`."""
        others = np.stack([np.sqrt(np.vecdot(points, points)), self.height_wl(points)], axis=-1)
        return np.concatenate([points, others], axis=-1)

    def normals(self, points: np.ndarray) -> np.ndarray:
        """The direction `(..., measure, 3)` in which each measure grows."""
        normals = np.empty((*points.shape[:-1], 5, 3))
        normals[..., :3, :], normals[..., HEIGHT, :] = np.eye(3), self.up
        normals[..., RANGE, :] = unit(points)
        return normals

    def touching(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether each measure is at its least, and at its greatest, `(..., measure)`."""
        measures = self.measures(points)
        slack = 1e-9 * (1 + measures[..., RANGE, None])
        return measures <= self.lower + slack, measures >= self.upper - slack

    def contains(self, points: np.ndarray) -> np.ndarray:
        measures = self.measures(points)
        slack = 1e-6 * (1 + measures[..., RANGE, None])
        return ((measures >= self.lower - slack) & (measures <= self.upper + slack)).all(axis=-1)

    def clip(self, points: np.ndarray, held: np.ndarray | None = None) -> np.ndarray:
        """Bring points inside. `held (..., measure)` are values to keep, where they are not NaN."""
        lower, upper = self.lower, self.upper
        if held is not None:
            lower, upper = np.fmax(lower, held), np.fmin(upper, held)

        def clipped(values: np.ndarray, measure: int | slice) -> np.ndarray:
            return np.minimum(np.maximum(values, lower[..., measure]), upper[..., measure])

        # Meeting one bound can break another, but by less each time.
        for _ in range(3):
            if self.is_one_sided:
                height = self.height_wl(points)
                free_up = np.array(self.up) * ~self.is_fixed[:3]
                rise = (clipped(height, HEIGHT) - height) / (free_up @ free_up)
                points = points + rise[..., None] * free_up
            inside = clipped(points, slice(3))
            free = (inside == points) & ~self.is_fixed[:3]
            squared, free_squared = np.vecdot(inside, inside), np.vecdot(inside * free, inside)
            wanted = clipped(np.sqrt(squared), RANGE) ** 2
            stretch = np.sqrt(np.maximum(1 + (wanted - squared) / (free_squared + 1e-30), 0))
            points = np.where(free, inside * stretch[..., None], inside)
        return clipped(points, slice(3))
