"""What a calibration learns from: measured steering vectors of sources at known places."""

from dataclasses import dataclass

import numpy as np

from nfpipe.estimators.rows import Rows
from nfpipe.model.linear_algebra import squared_norm

# Misfits below this are rounding error.
LEAST_MISFIT = 1e-7


@dataclass
class MeasuredSteering(Rows):
    """At one frequency."""

    #: `(run, element)` of unit length, with zero where an element is missing.
    vectors: np.ndarray
    #: `(run, 3)` in the array's local frame.
    points_wl: np.ndarray
    #: `(run,)`: the share of each vector's power that its own noise accounts for, if that is known.
    noise: np.ndarray
    #: `(run,)`: a number that runs at one place share.
    place: np.ndarray

    def __len__(self) -> int:
        return len(self.vectors)

    @property
    def live(self) -> np.ndarray:
        return self.vectors != 0

    def amplitudes(self, responses: np.ndarray) -> np.ndarray:
        """`(run, 1)`: the multiple of each of `(run, element)` that comes nearest to its run."""
        measured = responses * self.live
        return (np.vecdot(measured, self.vectors) / (squared_norm(measured) + 1e-300))[:, None]

    def residual(self, responses: np.ndarray) -> np.ndarray:
        return self.vectors - self.amplitudes(responses) * responses * self.live

    def misfits(self, responses: np.ndarray) -> np.ndarray:
        """`(run,)`: the share of its amplitude that `(run, element)` leave unexplained."""
        return np.maximum(np.sqrt(squared_norm(self.residual(responses))), LEAST_MISFIT)

    def weights(self, responses: np.ndarray) -> np.ndarray:
        """`(run,)`, about 1 for a usual run and small for one that fits far worse than most."""
        ratios = misfit_ratio(self.misfits(responses))
        return 2 / (1 + ratios / np.median(ratios))


def misfit_ratio(misfits: np.ndarray) -> np.ndarray:
    """Unexplained over explained power. It has no ceiling, so nonsense stands out."""
    return misfits**2 / np.maximum(1 - misfits**2, 1e-6)
