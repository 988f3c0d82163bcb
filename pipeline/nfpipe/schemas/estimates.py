"""The estimates: what each method made of one cube."""

from typing import Annotated, Literal

import numpy as np

from nfpipe.schemas.arrays import Group, Variable
from nfpipe.schemas.cube import Frequencies
from nfpipe.schemas.settings import LocalizeSettings

# Not "method", which xarray's `sel` keeps for itself.
_FIT = ("frequency", "estimator")
_SOURCE = (*_FIT, "source")


class Estimates(Group):
    """The file estimates/RUN.h5. Sources are sorted by angle, and NaN is unknown."""

    format: Literal["nfpipe-estimates"] = "nfpipe-estimates"
    format_version: Literal[1] = 1
    run: str
    nfpipe_version: str
    observation_sha256: str
    """Of the cube's snapshots, geometry, S-matrix and source count."""
    settings: LocalizeSettings
    notes: list[str]

    frequency: Frequencies
    estimator: Annotated[np.ndarray, Variable(("estimator",), "text", "The method's name")]
    angle_deg: Annotated[np.ndarray, Variable(_SOURCE, "float", "From the axis", "degree", True)]
    range_m: Annotated[np.ndarray, Variable(_SOURCE, "float", "From the centre", "m", True)]
    angle_std_deg: Annotated[
        np.ndarray, Variable(_SOURCE, "float", "Standard error", "degree", True)
    ]
    range_std_m: Annotated[np.ndarray, Variable(_SOURCE, "float", "Standard error", "m", True)]
    flags: Annotated[np.ndarray, Variable(_SOURCE, "text", "Comma-separated names")]
    coupling: Annotated[
        np.ndarray,
        Variable((*_SOURCE, "coefficient"), "complex", "c2..cQ, or k, or g", gaps=True),
    ]
    coupling_model: Annotated[np.ndarray, Variable(_FIT, "text", "The model used")]
    misfit: Annotated[
        np.ndarray, Variable(_FIT, "float", "Share of the signal amplitude unexplained", gaps=True)
    ]
