"""A calibration of the delay that all paths share."""

from typing import Any

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.localization.calibrations.base import (
    CalibrationFile,
    array_difference,
    frequencies_text,
)
from nfpipe.model.array import ArrayModel
from nfpipe.model.delay import DelayReference
from nfpipe.schemas.calibration import (
    StoredDelayCalibration,
)

# Two bands are the same if their ends agree to this share of their width, which allows for
# another step.
_SAME_BAND = 0.03


class DelayCalibration(CalibrationFile[StoredDelayCalibration]):
    """What cables, source and elements add to every path alike, for the method `toa`.

    Attributes
    ----------
    model : str
        ``delay``.
    stored
        Every variable and attribute of the file, by name, such as ``stored.delay_s``.
    """

    def held_out(self) -> list[dict[str, str | bool | float | None]]:
        """The errors of each run's range by the other runs. One run has none."""
        errors_m = np.abs(self.stored.range_error_m)
        sizes = {
            f"{label}_range_error_m": float(np.quantile(errors_m, level))
            if errors_m.size > 1
            else None
            for label, level in (("median", 0.5), ("p90", 0.9))
        }
        return [{"model": self.model, "chosen": True, **sizes}]

    def fields_of(self, array: ArrayModel, band_hz: np.ndarray | None) -> dict[str, Any]:
        """Raises if it is of another array or band."""
        if band_hz is None:
            return {}
        stored, problem = self.stored, None
        if difference := array_difference(self.placement, array.placement, array.wavelength_m):
            problem = f"another array: {difference}"
        ends_hz = stored.frequency[[0, -1]]
        miss_hz = np.abs(ends_hz - [band_hz.min(), band_hz.max()]).max()
        # A cube of one frequency is refused later, with a message that says how to ingest a band.
        if len(band_hz) > 1 and miss_hz > _SAME_BAND * np.ptp(ends_hz):
            problem = f"another band: {frequencies_text(stored.frequency)}, not "
            problem += frequencies_text(band_hz)
        if problem:
            raise NfpipeError(
                f"{self._title} is of {problem}. Calibrate this array with the same sweep and the "
                "same --frequency."
            )
        spread_m = float(np.sqrt(np.mean(np.nan_to_num(stored.range_error_m) ** 2)))
        reference = DelayReference(
            stored.frequency, stored.reference, stored.delay_s, stored.beam_model, spread_m
        )
        return {"delay_reference": reference}
