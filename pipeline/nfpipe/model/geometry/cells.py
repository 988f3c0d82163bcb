"""A search region as cells that can be split, for a scan that is too large to keep as a table.

A `Chart` maps a box of two or three axes onto the region. Its axes are chosen so that the paths to
the elements change nearly linearly along them. A cell is a smaller box on those axes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Cells:
    middles: np.ndarray  # (cell, axis)
    #: `(cell, axis)`: from the middle to a face.
    halves: np.ndarray

    @classmethod
    def filling(cls, lower: np.ndarray, upper: np.ndarray, counts: np.ndarray) -> Self:
        """A box cut into `counts (axis,)` cells. An axis of no length is not cut."""
        whole = cls(((lower + upper) / 2)[None], ((upper - lower) / 2)[None])
        return whole.split(np.where(upper > lower, counts, 1)[None])

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(
            np.concatenate([each.middles for each in parts]),
            np.concatenate([each.halves for each in parts]),
        )

    def __len__(self) -> int:
        return len(self.middles)

    def take(self, rows: np.ndarray | slice) -> Self:
        return type(self)(self.middles[rows], self.halves[rows])

    def split(self, counts: np.ndarray) -> Self:
        """Each cell cut evenly into `counts (cell, axis)` parts."""
        totals = counts.prod(axis=1)
        rank = np.arange(totals.sum()) - np.repeat(totals.cumsum() - totals, totals)
        halves = np.repeat(self.halves / counts, totals, axis=0)
        middles = np.repeat(self.middles - self.halves, totals, axis=0)
        for axis, count in enumerate(counts.T):
            rank, index = np.divmod(rank, np.repeat(count, totals))
            middles[:, axis] += (2 * index + 1) * halves[:, axis]
        return type(self)(middles, halves)

    def middles_and_faces(self) -> np.ndarray:
        """`(cell, 1 + 2 * axis, axis)`: the middle, the upper faces, and the lower faces."""
        identity = np.eye(self.middles.shape[1])
        directions = np.concatenate([0 * identity[:1], identity, -identity])
        return self.middles[:, None] + self.halves[:, None] * directions


@dataclass(frozen=True)
class Chart:
    #: From `(..., axis)` to the geometry's `(..., coordinate)`.
    to_coordinates: Callable[[np.ndarray], np.ndarray]
    #: They cover the region, and may reach beyond it.
    cells: Cells
