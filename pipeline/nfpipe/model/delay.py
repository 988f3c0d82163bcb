"""What a delay calibration knows: the response that cables, source and elements give every path."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class DelayReference:
    frequency_hz: np.ndarray  # (frequency,) ascending
    #: `(frequency,)`: the beam toward a source at zero range, with `delay_s` taken out.
    response: np.ndarray
    #: Roughly when that source's first arrival comes.
    delay_s: float
    #: The name of the manifold that formed the beam.
    beam_model: str
    #: How far the ranges of the known runs scatter about this reference.
    spread_m: float = 0.0

    def at(self, frequency_hz: np.ndarray) -> np.ndarray:
        """`response` between its samples. It is smooth, having been gated."""
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.frequency_hz, self.response)(frequency_hz)
