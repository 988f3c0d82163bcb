"""From a user's array in metres and hertz to a checked `Setup` in wavelengths."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from nfpipe.errors import NfpipeError, suggestion
from nfpipe.estimators.types import Setup
from nfpipe.model.coupling import MODELS, Hardware
from nfpipe.model.geometry import LineArray, axis_order
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# Outside these apertures, in wavelengths, a unit is surely wrong.
_APERTURE_LIMITS_WL = (0.1, 1e5)


@dataclass(frozen=True)
class Receiver:
    """An array at one frequency. `order` sorts the user's elements along the axis."""

    hardware: Hardware
    order: np.ndarray
    wavelength_m: float

    @classmethod
    def build(
        cls,
        positions_m: Any,
        frequency_hz: Any,
        band: int = 3,
        s_matrix: Any = None,
        coupling_matrix: Any = None,
    ) -> "Receiver":
        wavelength_m = SPEED_OF_LIGHT_M_S / positive("frequency", frequency_hz)
        order, offsets_m = axis_order(numbers("positions", positions_m, float))
        array = LineArray(tuple((offsets_m / wavelength_m).tolist()))
        if not _APERTURE_LIMITS_WL[0] <= array.aperture_wl <= _APERTURE_LIMITS_WL[1]:
            raise NfpipeError(
                f"the array would be {array.aperture_wl:.3g} wavelengths long. "
                "Check the units: positions are in metres and frequency is in hertz."
            )
        hardware = Hardware(
            array,
            whole("band", band),
            _square("s_matrix", s_matrix, order),
            _square("coupling_matrix", coupling_matrix, order),
        )
        return cls(hardware, order, wavelength_m)

    def setup(
        self,
        coupling: str = "auto",
        range_m: Any = None,
        angle_step_deg: float | None = None,
        range_step_m: float | None = None,
        exhaustive: bool = False,
    ) -> Setup:
        choices = ["auto", *MODELS]
        if coupling not in choices:
            raise NfpipeError(
                f"unknown coupling '{coupling}'. {suggestion(str(coupling), choices)}"
            )
        range_wl = self.hardware.array.fresnel_region_wl
        if range_m is not None:
            ends = numbers("the range interval", range_m, float) / self.wavelength_m
            if ends.shape != (2,) or not 0 < ends[0] < ends[1] < np.inf:
                raise NfpipeError(
                    "the range interval must be two finite lengths with 0 < least < greatest."
                )
            range_wl = (float(ends[0]), float(ends[1]))
        if angle_step_deg is not None:
            angle_step_deg = positive("the angle step", angle_step_deg)
        range_step_wl = None
        if range_step_m is not None:
            range_step_wl = positive("the range step", range_step_m) / self.wavelength_m
        return Setup(self.hardware, range_wl, coupling, angle_step_deg, range_step_wl, exhaustive)

    def along_axis(self, snapshots: np.ndarray) -> np.ndarray:
        """`(..., element, snapshot)` with elements in the axis's order; a copy only if needed."""
        if (np.diff(self.order) == 1).all():
            return snapshots
        return snapshots[..., self.order, :]


def numbers(name: str, value: Any, dtype: type) -> np.ndarray:
    try:
        if dtype is float and np.iscomplexobj(value):
            raise TypeError
        return np.asarray(value, dtype)
    except (TypeError, ValueError):
        kind = "real numbers" if dtype is float else "numbers"
        raise NfpipeError(f"{name} must be {kind}, in SI units.") from None


def positive(name: str, value: Any) -> float:
    number = numbers(name, value, float)
    if number.size != 1 or not 0 < number.item() < np.inf:
        raise NfpipeError(f"{name} must be one positive, finite number, not {value}.")
    return float(number.item())


def whole(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise NfpipeError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def _square(name: str, value: Any, order: np.ndarray) -> np.ndarray | None:
    if value is None:
        return None
    matrix = numbers(name, value, complex)
    if matrix.shape != (len(order), len(order)):
        raise NfpipeError(
            f"{name} has shape {matrix.shape}, but the array has {len(order)} elements. "
            "Give the array's own square matrix, without the sources."
        )
    if not np.isfinite(matrix).all():
        raise NfpipeError(f"{name} holds NaN or infinity. Give every entry, or leave it out.")
    return matrix[np.ix_(order, order)]
