"""A stored calibration, as localization uses it."""

from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from nfpipe.errors import file_error
from nfpipe.model.manifolds.calibrated import ArrayCalibration
from nfpipe.model.placement import Placement


@runtime_checkable
class Calibration(Protocol):
    def at(self, placement: Placement, frequency_hz: float) -> ArrayCalibration:
        """In the placement's order. Raises if it is of another array or frequency."""

    def was_learnt_from(self, snapshots: np.ndarray) -> bool:
        """Whether a run's `(frequency, element, snapshot)` were among those it was learnt from."""


def open_calibration(path: Path) -> Calibration:
    raise file_error(path, "is no calibration. Make one with 'nfpipe calibrate'.")
