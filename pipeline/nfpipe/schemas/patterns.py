"""An array's embedded patterns, expanded in spherical harmonics. A campaign stores them once."""

import hashlib
from functools import cached_property
from typing import Annotated, Literal

import numpy as np

from nfpipe.schemas.arrays import Group, Variable

_FREQUENCY = "pattern_frequency"


class Patterns(Group):
    """The file patterns/ID.h5. Elements are in the cube's order."""

    format: Literal["nfpipe-patterns"] = "nfpipe-patterns"
    format_version: Literal[3] = 3

    pattern_frequency: Annotated[np.ndarray, Variable((_FREQUENCY,), "float", "Frequency", "Hz")]
    pattern_coefficients: Annotated[
        np.ndarray,
        Variable(
            (_FREQUENCY, "element", "component", "harmonic"),
            "complex",
            "Of the far field about the array's centre; harmonic l (l + 1) + m",
        ),
    ]
    pattern_frame: Annotated[
        np.ndarray,
        Variable(("component", "xyz"), "float", "The patterns' own x, y and z axes"),
    ]
    pattern_centre_m: Annotated[
        np.ndarray, Variable(("xyz",), "float", "The point that the phase refers to", "m")
    ]

    @cached_property
    def sha256(self) -> str:
        digest = hashlib.sha256(repr(self.pattern_coefficients.shape).encode())
        for name in self.variables():
            digest.update(np.ascontiguousarray(getattr(self, name)).data)
        return digest.hexdigest()
