"""The estimates: what each method made of one cube."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import create_model

from nfpipe.columns import COLUMNS, ECHO_COLUMNS, Column
from nfpipe.options import Options
from nfpipe.schemas.arrays import Group, Record, Variable
from nfpipe.schemas.cube import Frequencies

# Not "method", which xarray's `sel` keeps for itself.
_FIT = ("frequency", "estimator")
_SOURCE = (*_FIT, "source")


class MethodRecord(Record):
    """What a report needs to know of a method, without its code."""

    title: str
    version: str = "1"
    origin: Literal["built-in", "function", "imported"]
    code_fingerprint: str = ""
    """Of a user's function. It changes when the function does."""
    file: str | None = None
    """The name of that function's file, or of the file that the estimates were imported from."""


class StoredSpectra(Group):
    """The spectra that users' functions returned, reduced to the size of a picture."""

    spectrum_estimator: Annotated[np.ndarray, Variable(("spectrum",), "text", "The method's name")]
    spectrum_frequency: Annotated[np.ndarray, Variable(("spectrum",), "float", "Frequency", "Hz")]
    spectrum_angle_deg: Annotated[
        np.ndarray, Variable(("spectrum", "angle"), "float", "From the axis", "degree", gaps=True)
    ]
    spectrum_range_m: Annotated[
        np.ndarray,
        Variable(("spectrum", "range"), "float", "NaN for a cut over angle", "m", gaps=True),
    ]
    power: Annotated[
        np.ndarray, Variable(("spectrum", "angle", "range"), "float", "Linear", gaps=True)
    ]


class _FixedFields(Group):
    """All of `Estimates` but the result columns, which come from their table."""

    format: Literal["nfpipe-estimates"] = "nfpipe-estimates"
    format_version: Literal[3] = 3
    run: str
    nfpipe_version: str
    observation_sha256: str
    """Of the cube's snapshots, geometry, S-matrix and source count."""
    settings: Options
    notes: list[str]
    methods: dict[str, MethodRecord] = {}
    """By the method's name. Files before format version 3 have none."""
    method_notes: dict[str, list[str]] = {}
    """By the method's name, those of the notes that are about its estimates."""
    spectra: StoredSpectra | None = None
    calibration_sha256: str | None = None
    """Of the calibration file that was used."""
    used_to_calibrate: bool = False
    """Whether that calibration was learnt from this very run."""
    band_hz: list[float] | None = None
    """Of a wideband fit: all its frequencies. `frequency` then holds their centre."""

    frequency: Frequencies
    estimator: Annotated[np.ndarray, Variable(("estimator",), "text", "The method's name")]
    flags: Annotated[np.ndarray, Variable(_SOURCE, "text", "Comma-separated names")]
    coupling: Annotated[
        np.ndarray,
        Variable((*_SOURCE, "coefficient"), "complex", "c2..cQ, or k, or g", gaps=True),
    ]
    coupling_model: Annotated[np.ndarray, Variable(_FIT, "text", "The model used")]


def _field(column: Column) -> Any:
    dims = _SOURCE if column.is_per_source else _FIT
    variable = Variable(dims, "float", column.description, column.units, gaps=True)
    return Annotated[np.ndarray, variable], ...


def _echo_field(column: Column) -> Any:
    variable = Variable((*_SOURCE, "echo"), "float", column.description, column.units, gaps=True)
    return Annotated[np.ndarray | None, variable], None


if TYPE_CHECKING:

    class Estimates(_FixedFields):
        def __init__(self, **fields: Any) -> None: ...
        def __getattr__(self, column: str) -> np.ndarray: ...

else:
    Estimates = create_model(
        "Estimates",
        __base__=_FixedFields,
        # It has no source, and the search for one would add 50 ms to every command.
        __cls_kwargs__={"use_attribute_docstrings": False},
        __doc__="The file estimates/RUN.h5. Sources are sorted by angle, and NaN is unknown.",
        **{column.name: _field(column) for column in COLUMNS},
        **{column.name: _echo_field(column) for column in ECHO_COLUMNS},
    )
