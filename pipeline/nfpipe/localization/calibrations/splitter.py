"""A calibration of the receiver alone."""

from typing import Any

import numpy as np

from nfpipe.localization.calibrations.base import CalibrationFile, is_dead
from nfpipe.model.array import ArrayModel
from nfpipe.schemas.calibration import (
    StoredSplitterCalibration,
)


class SplitterCalibration(CalibrationFile[StoredSplitterCalibration]):
    """The gain of each channel's cable and receiver. The antennas are no part of it.

    Attributes
    ----------
    model : str
        ``splitter``.
    stored
        Every variable and attribute of the file, by name, such as ``stored.gain``.
    """

    def fields_of(self, array: ArrayModel, band_hz: np.ndarray | None) -> dict[str, Any]:
        self._refuse_delays(band_hz)
        gains = self.stored.gain[self._frequency_index(array.placement, array.frequency_hz)]
        correction = np.divide(1, gains, out=np.zeros_like(gains), where=~is_dead(gains))
        return {"channel_correction": correction}
