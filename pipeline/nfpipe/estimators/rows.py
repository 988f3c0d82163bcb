"""Arrays that are indexed together."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass
class Rows:
    """A dataclass whose fields are all arrays with one row for each scene."""

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*[values[rows] for values in vars(self).values()])

    def put(self, rows: np.ndarray, other: Self) -> None:
        for values, new in zip(vars(self).values(), vars(other).values(), strict=True):
            values[rows] = new
