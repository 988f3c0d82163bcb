"""A calibration of the whole response, from runs at known positions."""

from pathlib import Path
from typing import Any

import numpy as np

from nfpipe.localization.calibrations.base import CalibrationFile, is_dead
from nfpipe.model.array import ArrayModel
from nfpipe.model.calibration import (
    ArrayCalibration,
    CalibratedRegion,
    ResponseError,
    range_ends_wl,
)
from nfpipe.model.manifolds.calibrated import (
    CalibratedResponse,
    RbfCorrection,
    local_elements_m,
    softening_radius_wl,
)
from nfpipe.model.placement import Placement
from nfpipe.schemas.calibration import (
    StoredCalibration,
)
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# Model error is smooth, so about as much of it moves an estimate as shows in the misfit.
_UNSEEN_SHARE = 0.7


class Calibration(CalibrationFile[StoredCalibration]):
    """An array's response, learnt from runs at known positions.

    `nfpipe.calibrate` and `nfpipe.open_calibration` make one, and `nfpipe.localize` takes it.

    Attributes
    ----------
    model : str
        ``gains``, ``positions``, ``matrix``, ``smooth`` or ``full``.
    stored
        Every variable and attribute of the file, by name, such as ``stored.gain``.
    """

    def __init__(self, stored: StoredCalibration, path: Path | None = None) -> None:
        super().__init__(stored, path)
        self._arrays: dict[int, ArrayCalibration] = {}

    def fields_of(self, array: ArrayModel, band_hz: np.ndarray | None) -> dict[str, Any]:
        self._refuse_delays(band_hz)
        return {"calibration": self.at(array.placement, array.frequency_hz)}

    def held_out(self) -> list[dict[str, str | bool | float | None]]:
        """For no calibration, and for each model tried, the errors of the runs held out."""
        rows = []
        for index, name in enumerate(self.stored.candidate.tolist()):
            row = {"model": name, "chosen": name == self.model}
            for measure in ("angle_error_deg", "range_error_m", "position_error_m"):
                errors = np.abs(getattr(self.stored, measure)[index])
                known = errors[np.isfinite(errors)]
                for label, level in (("median", 0.5), ("p90", 0.9)):
                    size = float(np.quantile(known, level)) if known.size else None
                    row[f"{label}_{measure}"] = size
            rows.append(row)
        return rows

    def at(self, placement: Placement, frequency_hz: float) -> ArrayCalibration:
        """In the placement's order. Raises if it is of another array or frequency."""
        index = self._frequency_index(placement, frequency_hz)
        if index not in self._arrays:
            self._arrays[index] = self._array(index)
        array = self._arrays[index]
        return array.along(placement.axis) if placement.is_line else array

    def _array(self, index: int) -> ArrayCalibration:
        stored = self.stored
        wavelength_m = SPEED_OF_LIGHT_M_S / stored.frequency[index]
        elements_wl, gains = local_elements_m(self.placement) / wavelength_m, stored.gain[index]
        softening_wl, mixing, correction = softening_radius_wl(elements_wl), gains, None
        if stored.moves_elements:
            mixings = stored.shifted_gain if stored.matrix is None else stored.matrix
            assert stored.shift_m is not None and mixings is not None
            mixing = mixings[index]
            elements_wl = elements_wl + stored.shift_m[index] / wavelength_m
        if not (stored.anchor_m is None or stored.bump_width is None or stored.bump_weight is None):
            centres_wl = stored.anchor_m / wavelength_m
            correction = RbfCorrection(
                centres_wl, stored.bump_width[index], stored.bump_weight[index]
            )
        coverage = CalibratedRegion(stored.source_position_m / wavelength_m, softening_wl)
        across, near, far = stored.response_error[index]
        return ArrayCalibration(
            CalibratedResponse(elements_wl, mixing, softening_wl, correction),
            line_axis=None,
            matrix=np.diag(gains)
            if stored.nominal_matrix is None
            else stored.nominal_matrix[index],
            gains=np.where(is_dead(gains), 1, gains),
            dead_elements=tuple(np.flatnonzero(is_dead(gains)).tolist()),
            poor_misfit=float(stored.poor_misfit[index]),
            response_error=ResponseError(across, near, far, range_ends_wl(coverage.points_wl)),
            misfit_share=0 if stored.is_cross_validated else _UNSEEN_SHARE,
            is_gated=stored.is_gated,
            coverage=coverage if stored.is_cross_validated else None,
        )
