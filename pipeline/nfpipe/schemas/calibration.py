"""A calibration: an array's response as runs at known positions showed it, and how good that is."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from nfpipe.schemas.arrays import Group, Variable

#: Simplest first.
ModelName = Literal["gains", "positions", "matrix", "smooth", "full"]
#: The candidate that stands for no calibration.
UNCALIBRATED = "none"
_OF_CHANNEL = ("frequency", "element")
_OF_TRIAL = ("candidate", "judged_frequency", "run")

# What every kind of calibration holds.
_Frequencies = Annotated[np.ndarray, Variable(("frequency",), "float", "Ascending", "Hz")]
_Elements = Annotated[np.ndarray, Variable(("element",), "text", "Port or channel")]
_ElementPositions = Annotated[
    np.ndarray, Variable(("element", "xyz"), "float", "As listed, in the export's axes", "m")
]
_Axis = Annotated[np.ndarray, Variable(("xyz",), "float", "That cone angles run from")]
_Runs = Annotated[np.ndarray, Variable(("run",), "text", "Those that it was learnt from")]
_RunDigests = Annotated[
    np.ndarray, Variable(("digest",), "text", "Of each run's first snapshots at each frequency")
]


def _error(description: str, units: str) -> Variable:
    return Variable(_OF_TRIAL, "float", description, units, gaps=True)


class StoredCalibration(Group):
    """The file that 'nfpipe calibrate' writes. Elements are in the cubes' order.

    The array's local frame starts at its centre. A line's has x along the line, and y toward the
    sources. Any other array's has the export's axes.
    """

    format: Literal["nfpipe-calibration"] = "nfpipe-calibration"
    format_version: Literal[3] = 3
    nfpipe_version: str
    model: ModelName
    is_line: bool
    is_gated: bool = False
    bad_runs: list[str]
    """Those left out because they disagree with the others."""
    notes: list[str]

    frequency: _Frequencies
    element: _Elements
    element_position_m: _ElementPositions
    axis: _Axis

    gain: Annotated[
        np.ndarray, Variable(_OF_CHANNEL, "complex", "Best alone; zero for a dead channel")
    ]
    shift_m: Annotated[
        np.ndarray | None,
        Variable((*_OF_CHANNEL, "xyz"), "float", "From the listed position; local frame", "m"),
    ] = None
    shifted_gain: Annotated[
        np.ndarray | None, Variable(_OF_CHANNEL, "complex", "Of the shifted elements")
    ] = None
    matrix: Annotated[
        np.ndarray | None,
        Variable((*_OF_CHANNEL, "from_element"), "complex", "Mixes the shifted elements' waves"),
    ] = None
    nominal_matrix: Annotated[
        np.ndarray | None,
        Variable((*_OF_CHANNEL, "from_element"), "complex", "Best alone, for the listed positions"),
    ] = None
    anchor_m: Annotated[
        np.ndarray | None,
        Variable(
            ("anchor", "xyz"), "float", "Of the smooth correction's RBF kernels; local frame", "m"
        ),
    ] = None
    bump_width: Annotated[
        np.ndarray | None,
        Variable(("frequency", "chart"), "float", "In the ray's x, y and z, and in inverse range"),
    ] = None
    bump_weight: Annotated[
        np.ndarray | None,
        Variable(("frequency", "anchor", "element"), "complex", "What each kernel adds to a gain"),
    ] = None

    response_error: Annotated[
        np.ndarray,
        Variable(("frequency", "sight"), "float", "Across the ray; along it near, and far"),
    ]
    poor_misfit: Annotated[
        np.ndarray, Variable(("frequency",), "float", "A fit that leaves more than this is poor")
    ]

    run: _Runs
    source_position_m: Annotated[
        np.ndarray, Variable(("run", "xyz"), "float", "The truth; local frame", "m")
    ]
    run_digest: _RunDigests
    candidate: Annotated[np.ndarray, Variable(("candidate",), "text", "The models held out")]
    judged_frequency: Annotated[
        np.ndarray, Variable(("judged_frequency",), "float", "Where runs were held out", "Hz")
    ]
    angle_error_deg: Annotated[np.ndarray, _error("Held-out estimate less truth", "degree")]
    range_error_m: Annotated[np.ndarray, _error("Held-out estimate less truth", "m")]
    position_error_m: Annotated[np.ndarray, _error("From held-out estimate to truth", "m")]

    @property
    def moves_elements(self) -> bool:
        """Otherwise any shifts are only what model "positions" found when it was tried."""
        return "shift_m" in _NEEDED[self.model]

    @property
    def is_cross_validated(self) -> bool:
        """False when all runs were at one place, so that none could be held out."""
        return self.model in self.candidate

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.frequency <= 0).any() or (np.diff(self.frequency) <= 0).any():
            raise ValueError("frequency must be positive and ascending")
        if self.axis.size != 3 or self.response_error.shape[1] != 3:
            raise ValueError("xyz and sight must have three entries each")
        if (self.response_error < 0).any():
            raise ValueError("response_error must not be negative")
        for matrix in (self.matrix, self.nominal_matrix):
            if matrix is not None and matrix.shape[1] != matrix.shape[2]:
                raise ValueError("a matrix must be square")
        if len({part is None for part in (self.anchor_m, self.bump_width, self.bump_weight)}) > 1:
            raise ValueError("anchor_m, bump_width and bump_weight must come together")
        if (width := self.bump_width) is not None and (width.shape[1] != 4 or width.min() <= 0):
            raise ValueError("bump_width must hold four positive widths")
        for name in _NEEDED[self.model]:
            if getattr(self, name) is None:
                raise ValueError(f"model '{self.model}' needs {name}")
        return self


class StoredDelayCalibration(Group):
    """The file that 'nfpipe calibrate --model delay' writes."""

    format: Literal["nfpipe-delay-calibration"] = "nfpipe-delay-calibration"
    format_version: Literal[3] = 3
    nfpipe_version: str
    model: Literal["delay"] = "delay"
    is_line: bool
    notes: list[str]
    delay_s: float
    """Roughly what cables and antennas add to every path, less whole periods of 1 / step."""
    beam_model: Literal["none", "I-S", "patterns"]
    """The array response that the beam was formed with."""

    frequency: _Frequencies
    element: _Elements
    element_position_m: _ElementPositions
    axis: _Axis
    reference: Annotated[
        np.ndarray,
        Variable(("frequency",), "complex", "Of a source at zero range, with delay_s taken out"),
    ]

    run: _Runs
    run_digest: _RunDigests
    true_range_m: Annotated[np.ndarray, Variable(("run",), "float", "From the centre", "m")]
    range_error_m: Annotated[
        np.ndarray,
        Variable(
            ("run",), "float", "Held-out estimate less truth; NaN for one run", "m", gaps=True
        ),
    ]

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.frequency.size < 2 or (np.diff(self.frequency, prepend=0) <= 0).any():
            raise ValueError("frequency must be a band, positive and ascending")
        if self.axis.size != 3 or not self.reference.any():
            raise ValueError("xyz must have three entries, and reference must not be zero")
        return self


class StoredSplitterCalibration(Group):
    """The file that 'nfpipe calibrate --model splitter' writes."""

    format: Literal["nfpipe-splitter-calibration"] = "nfpipe-splitter-calibration"
    format_version: Literal[3] = 3
    nfpipe_version: str
    model: Literal["splitter"] = "splitter"
    is_line: bool
    notes: list[str]

    frequency: _Frequencies
    element: _Elements
    element_position_m: _ElementPositions
    axis: _Axis
    gain: Annotated[
        np.ndarray, Variable(_OF_CHANNEL, "complex", "Of cable and receiver; zero if dead")
    ]
    run: _Runs
    run_digest: _RunDigests

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (np.diff(self.frequency, prepend=0) <= 0).any():
            raise ValueError("frequency must be positive and ascending")
        if self.axis.size != 3 or not self.gain.any(axis=1).all():
            raise ValueError("xyz must have three entries, and gain must not be all zero")
        return self


_NEEDED = {
    "gains": (),
    "positions": ("shift_m", "shifted_gain"),
    "matrix": ("shift_m", "matrix"),
    "smooth": ("bump_weight",),
    "full": ("shift_m", "matrix", "bump_weight"),
}
