"""What every kind of response gives back."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfpipe.model.placement import Placement
from nfpipe.readers.touchstone import Network


@dataclass(frozen=True)
class Response:
    """What the elements received. They are in any order; `placement.order` sorts them."""

    #: The file that a message about it should name.
    path: Path
    frequency_hz: np.ndarray  # (frequency,) ascending
    #: `(frequency, element, source)`; of a recording, `(frequency, element, snapshot)`.
    values: np.ndarray
    elements: list[str]
    #: None for a recording, where the sources are mixed.
    sources: list[str] | None
    placement: Placement
    #: The port of each element. None where the elements are points of a field.
    ports: list[str] | None = None
    #: The array's S-matrix, where it came with the response and not in a Touchstone file.
    network: Network | None = None
    #: Where the positions came from, as text, if the data and not the manifest gave them.
    geometry_origin: str | None = None
    #: The fraction by which a working frequency may lie beyond the ends of `frequency_hz`. The
    #: default allows for an axis printed to six digits.
    frequency_tolerance: float = 1e-5

    def in_order(self, samples: np.ndarray | slice = slice(None)) -> np.ndarray:
        """`values` at some samples, with the elements sorted. Copies only what it must."""
        values, order = self.values[samples], self.placement.order
        return values if (np.diff(order) == 1).all() else values[:, order]
