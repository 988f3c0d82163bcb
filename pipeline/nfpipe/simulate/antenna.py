"""The arrays that can be simulated: dipoles along z, in a line, a plane or a ring."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.model.placement import box_centre
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

Shape = Literal["line", "planar", "ring"]
#: About the resonant length of a thin dipole. All wavelengths here are at the design frequency.
DIPOLE_LENGTH_WL = 0.47
#: Wires closer than this are refused. A judgement: it is ten radii of NEC's dipoles.
CLEARANCE_WL = 0.05
#: Beyond this a unit is surely wrong. It is the limit of `placement.place`.
MAX_DISTANCE_WL = 1e9
# How far the reflector reaches past the outermost dipoles' centres, along x and z.
_MARGINS_WL = np.array([0.5, 0.75])


@dataclass(frozen=True)
class Antenna:
    """A line lies along x, a plane in x-z and a ring in x-y, each about the origin."""

    frequency_hz: float
    shape: Shape
    #: In one row.
    elements: int
    spacing_m: float
    rows: int = 1
    row_spacing_m: float = 0.0
    #: How far behind the dipoles, toward -y, a reflector stands.
    reflector_gap_m: float | None = None

    @property
    def size(self) -> int:
        return self.elements * self.rows

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.frequency_hz

    @property
    def is_line_without_reflector(self) -> bool:
        return self.shape == "line" and self.reflector_gap_m is None

    @property
    def normal(self) -> int:
        """The coordinate that points out of the array's plane."""
        return 2 if self.shape == "ring" else 1

    def points_wl(self) -> np.ndarray:
        """`(element, 3)` in the order of the ports. Their bounding box is centred on the origin."""
        if self.shape == "ring":
            azimuth_rad = 2 * np.pi * np.arange(self.elements) / self.elements
            radius_m = self.spacing_m / (2 * np.sin(np.pi / self.elements))
            points_m = radius_m * np.column_stack(
                [np.cos(azimuth_rad), np.sin(azimuth_rad), 0 * azimuth_rad]
            )
            points_m -= box_centre(points_m)
        else:
            x_m, z_m = _centred(self.elements), _centred(self.rows)
            points_m = _grid(x_m * self.spacing_m, 0.0, z_m * self.row_spacing_m).reshape(-1, 3)
        return points_m / self.wavelength_m

    def reflector_size_wl(self) -> np.ndarray:
        """Its width and height."""
        return np.ptp(self.points_wl(), axis=0)[::2] + 2 * _MARGINS_WL

    def reflector_counts(self, pitch_wl: tuple[float, float]) -> tuple[int, int]:
        """How many cells of this width and height cover the reflector."""
        if self.reflector_gap_m is None:
            return 0, 0
        across, up = np.ceil(self.reflector_size_wl() / pitch_wl - 1e-9).tolist()
        return int(across), int(up)

    def reflector_cells_wl(self, pitch_wl: tuple[float, float]) -> np.ndarray:
        """The centres `(up, across, 3)` of those cells."""
        across, up = self.reflector_counts(pitch_wl)
        y_wl = -(self.reflector_gap_m or 0) / self.wavelength_m
        return _grid(_centred(across) * pitch_wl[0], y_wl, _centred(up) * pitch_wl[1])

    def radius_wl(self) -> float:
        """Of a sphere about the origin that holds the whole structure."""
        if self.reflector_gap_m is None:
            return float(np.linalg.norm(self.points_wl(), axis=1).max() + DIPOLE_LENGTH_WL / 2)
        corner_wl = [*self.reflector_size_wl() / 2, self.reflector_gap_m / self.wavelength_m]
        return float(np.linalg.norm(corner_wl))

    def check(self) -> None:
        if self.spacing_m <= 0:
            raise NfpipeError("the spacing must be more than zero.")
        minimums = [("--spacing", self.spacing_m, CLEARANCE_WL)]
        if self.rows > 1:
            minimums.append(
                ("--row-spacing", self.row_spacing_m, DIPOLE_LENGTH_WL + CLEARANCE_WL / 2)
            )
        if self.reflector_gap_m is not None:
            minimums.append(("--reflector-gap", self.reflector_gap_m, CLEARANCE_WL))
        for flag, length_m, min_wl in minimums:
            if length_m / self.wavelength_m < min_wl * (1 - 1e-9):
                raise NfpipeError(
                    f"the wires would touch, or all but. Move them apart: {flag} must be at least "
                    f"{min_wl:g} wavelengths."
                )
            if length_m > MAX_DISTANCE_WL * self.wavelength_m:
                raise NfpipeError(f"{flag} is absurdly large. Check its unit.")


def _centred(count: int) -> np.ndarray:
    return np.arange(count) - (count - 1) / 2


def _grid(x: np.ndarray, y: float, z: np.ndarray) -> np.ndarray:
    """`(z, x, 3)`."""
    return np.stack(np.broadcast_arrays(x, y, z[:, None]), axis=-1)
