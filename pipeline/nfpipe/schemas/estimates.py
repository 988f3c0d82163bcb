"""The estimates: what each method made of one cube."""

from typing import Annotated, Literal

import numpy as np

from nfpipe.schemas.arrays import Group, Variable
from nfpipe.schemas.cube import Frequencies
from nfpipe.schemas.settings import LocalizeSettings

# Not "method", which xarray's `sel` keeps for itself.
_FIT = ("frequency", "estimator")
_SOURCE = (*_FIT, "source")
#: The variables over `source` that a file of version 1 lacks.
SINCE_VERSION_2 = (
    "x_m",
    "y_m",
    "z_m",
    "theta_deg",
    "phi_deg",
    "position_std_m",
    "angle_noise_std_deg",
    "range_noise_std_m",
    "position_noise_std_m",
    "angle_step_deg",
    "range_step_m",
)


def _of_source(description: str, units: str) -> Variable:
    return Variable(_SOURCE, "float", description, units, gaps=True)


class Estimates(Group):
    """The file estimates/RUN.h5. Sources are sorted by angle, and NaN is unknown."""

    format: Literal["nfpipe-estimates"] = "nfpipe-estimates"
    format_version: Literal[2] = 2
    run: str
    nfpipe_version: str
    observation_sha256: str
    """Of the cube's snapshots, geometry, S-matrix and source count."""
    settings: LocalizeSettings
    notes: list[str]
    calibration_sha256: str | None = None
    """Of the calibration file that was used."""
    used_to_calibrate: bool = False
    """Whether that calibration was learnt from this very run."""
    band_hz: list[float] | None = None
    """Of a wideband fit: all its frequencies. `frequency` then holds their centre."""

    frequency: Frequencies
    estimator: Annotated[np.ndarray, Variable(("estimator",), "text", "The method's name")]
    angle_deg: Annotated[np.ndarray, Variable(_SOURCE, "float", "From the axis", "degree", True)]
    range_m: Annotated[np.ndarray, Variable(_SOURCE, "float", "From the centre", "m", True)]
    angle_std_deg: Annotated[
        np.ndarray, Variable(_SOURCE, "float", "Standard error", "degree", True)
    ]
    range_std_m: Annotated[np.ndarray, Variable(_SOURCE, "float", "Standard error", "m", True)]
    x_m: Annotated[np.ndarray, _of_source("In the export's coordinates", "m")]
    y_m: Annotated[np.ndarray, _of_source("In the export's coordinates", "m")]
    z_m: Annotated[np.ndarray, _of_source("In the export's coordinates", "m")]
    theta_deg: Annotated[np.ndarray, _of_source("From +z, about the centre", "degree")]
    phi_deg: Annotated[np.ndarray, _of_source("From +x toward +y, about the centre", "degree")]
    position_std_m: Annotated[np.ndarray, _of_source("Root of the summed variances", "m")]
    angle_noise_std_deg: Annotated[np.ndarray, _of_source("Without model error", "degree")]
    range_noise_std_m: Annotated[np.ndarray, _of_source("Without model error", "m")]
    position_noise_std_m: Annotated[np.ndarray, _of_source("Without model error", "m")]
    angle_step_deg: Annotated[np.ndarray, _of_source("Of the grid, if on one", "degree")]
    range_step_m: Annotated[np.ndarray, _of_source("Of the grid, if on one", "m")]
    flags: Annotated[np.ndarray, Variable(_SOURCE, "text", "Comma-separated names")]
    coupling: Annotated[
        np.ndarray,
        Variable((*_SOURCE, "coefficient"), "complex", "c2..cQ, or k, or g", gaps=True),
    ]
    coupling_model: Annotated[np.ndarray, Variable(_FIT, "text", "The model used")]
    misfit: Annotated[
        np.ndarray, Variable(_FIT, "float", "Share of the signal amplitude unexplained", gaps=True)
    ]
