"""The cube: one run's snapshots, with what they were made from and where the sources truly are."""

import hashlib
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from nfpipe.model.placement import Placement
from nfpipe.options import IngestOptions
from nfpipe.schemas.arrays import Group, Variable
from nfpipe.schemas.patterns import Patterns
from nfpipe.schemas.region import Region

Frequencies = Annotated[np.ndarray, Variable(("frequency",), "float", "Frequency", "Hz")]
Elements = Annotated[np.ndarray, Variable(("element",), "text", "Port or probe of each element")]
Sources = Annotated[np.ndarray, Variable(("source",), "text", "Excitation of each source")]
# A name of its own lets xarray open the whole file as one tree.
_SWEPT = "sweep_frequency"
SweepFrequencies = Annotated[np.ndarray, Variable((_SWEPT,), "float", "Frequency", "Hz")]
# A recording has one of these, although it may list no source.
_GATED = "gated_source"
_MATRIX = ("element", "driven_element")
_ALSO_HASHED = (
    "condensed_from",
    "search",
    "polarization",
    "calibration",
    "ports_left_out",
    "patterns_sha256",
    "patterns_problem",
    "delay_period_s",
)


class Sweep(Group):
    """The solver's transfer functions from each source to each element."""

    sweep_frequency: SweepFrequencies
    element: Elements
    source: Sources
    response: Annotated[
        np.ndarray,
        Variable((_SWEPT, "element", "source"), "complex", "In the export's own units"),
    ]


class ArrayNetwork(Group):
    """The array's own S-matrix, over the sweep that it was exported with."""

    sweep_frequency: SweepFrequencies
    element: Elements
    s_matrix: Annotated[
        np.ndarray,
        Variable((_SWEPT, *_MATRIX), "complex", "NaN where a port was not driven", gaps=True),
    ]
    reference_impedance: Annotated[
        np.ndarray | None,
        Variable((_SWEPT, "element"), "complex", "Absent when unknown", "ohm"),
    ] = None


class Truth(Group):
    """Where the sources are. Only reports read this."""

    source: Sources
    angle_deg: Annotated[np.ndarray, Variable(("source",), "float", "From the axis", "degree")]
    range_m: Annotated[np.ndarray, Variable(("source",), "float", "From the centre", "m")]
    source_position_m: Annotated[
        np.ndarray | None,
        Variable(("source", "xyz"), "float", "In the export's coordinates", "m", gaps=True),
    ] = None
    """NaN for a source that was given by angle and range alone."""

    @model_validator(mode="after")
    def _is_a_position(self) -> Self:
        if (np.abs(self.angle_deg - 90) > 90).any() or (self.range_m <= 0).any():
            raise ValueError("angles must be 0 to 180 deg, and ranges positive")
        return self


class GateRecord(Group):
    """The time gate of each source, and the delay profile that it was placed on."""

    gate_start_s: Annotated[
        np.ndarray, Variable((_GATED,), "float", "From the first arrival; negative", "s")
    ]
    gate_stop_s: Annotated[np.ndarray, Variable((_GATED,), "float", "From the first arrival", "s")]
    delay: Annotated[np.ndarray, Variable(("delay",), "float", "From the first arrival", "s")]
    profile_db: Annotated[
        np.ndarray,
        Variable(("delay", _GATED), "float", "Mean power before gating, over its peak", "dB"),
    ]


class Provenance(Group):
    nfpipe_version: str
    inputs: dict[str, str]
    """SHA-256 of each input file, by its name within the export. A file over 1 GB has a stamp."""
    settings: IngestOptions
    fingerprint: str
    """SHA-256 of the inputs, manifest, settings and version together."""
    notes: list[str]
    """The assumptions made and the warnings given."""


class Observation(Group):
    """What an estimator may see."""

    coordinates: ClassVar[tuple[str, ...]] = ("position_m",)

    frequency: Frequencies
    element: Elements
    element_position_m: Annotated[
        np.ndarray, Variable(("element", "xyz"), "float", "In the export's coordinates", "m")
    ]
    position_m: Annotated[
        np.ndarray | None, Variable(("element",), "float", "Along the axis, from the centre", "m")
    ] = None
    """Of a line only."""
    axis: Annotated[np.ndarray, Variable(("xyz",), "float", "That cone angles run from")]
    facing: Annotated[
        np.ndarray | None, Variable(("xyz",), "float", "The side that the sources are on")
    ] = None
    snapshots: Annotated[
        np.ndarray,
        Variable(("frequency", "element", "snapshot"), "complex", "Time factor exp(+jwt)"),
    ]
    s_matrix: Annotated[
        np.ndarray | None,
        Variable(("frequency", *_MATRIX), "complex", "The array's own, if complete"),
    ] = None
    source_count: int | None = Field(None, ge=1)
    """Absent when neither the export nor the manifest gives it."""
    condensed_from: int | None = Field(None, ge=1)
    """Present when the few snapshots stored have the same sample covariance as this many."""
    search: Region | None = None
    polarization: Literal["linear", "elliptical"] | tuple[float, float, float] | None = None
    """As declared for the sources: a kind, or the unit vector of a linear one."""
    calibration: str | None = None
    """The absolute path of the calibration that the manifest names."""
    ports_left_out: list[str] | None = None
    """Ports that couple strongly to the array but are not among its elements."""
    patterns: Patterns | None = None
    """In memory only. On disk they are a file of their own, found by `patterns_sha256`."""
    patterns_sha256: str | None = None
    patterns_problem: str | None = None
    """Why the far-field files of the export cannot serve as the array's patterns."""
    can_be_gated: bool | None = None
    """True if the sweep is wide and fine enough for a gate, and was not gated."""
    gated_response: Annotated[
        np.ndarray | None,
        Variable(("frequency", "element", _GATED), "complex", "Each source's first arrival"),
    ] = None
    """Of a gated sweep. Unlike synthesized snapshots, it keeps its phase across frequency."""
    arrival_s: Annotated[
        np.ndarray | None,
        Variable((_GATED,), "float", "Of the first arrival, roughly, cables included", "s"),
    ] = None
    gate_error: Annotated[
        np.ndarray | None,
        Variable((_GATED,), "float", "Share of the amplitude that the gate may have got wrong"),
    ] = None
    delay_period_s: float | None = Field(None, gt=0)
    """Of a gated sweep: one over its step. Delays that differ by this look the same."""

    @model_validator(mode="after")
    def _is_an_array(self) -> Self:
        of_gate = (self.gated_response, self.arrival_s, self.gate_error, self.delay_period_s)
        if len({part is None for part in of_gate}) > 1:
            raise ValueError("gated_response needs arrival_s, gate_error and delay_period_s")
        if self.element_position_m.shape[0] < 3 or self.element_position_m.shape[1] != 3:
            raise ValueError("element_position_m must hold x, y and z of three or more elements")
        if self.position_m is not None and (np.diff(self.position_m) < 0).any():
            raise ValueError("position_m must hold three or more ascending positions")
        if (self.frequency <= 0).any():
            raise ValueError("frequency must be positive")
        if self.s_matrix is not None and self.s_matrix.shape[1] != self.s_matrix.shape[2]:
            raise ValueError("s_matrix must be square")
        return self

    def placement(self) -> Placement:
        order = np.arange(len(self.element))
        return Placement(order, self.element_position_m, self.axis, self.position_m)

    def sha256(self) -> str:
        """Ties estimates to what they came from. A cube of version 1 keeps its hash."""
        digest = hashlib.sha256(repr((self.snapshots.shape, self.source_count)).encode())
        is_placed = self.position_m is None or self.search or self.patterns_sha256
        place = (self.element_position_m, self.axis) if is_placed else ()
        for array in (self.frequency, self.position_m, self.snapshots, self.s_matrix):
            digest.update(b"" if array is None else array.tobytes())
        for array in (*place, self.facing, self.gated_response, self.arrival_s):
            digest.update(b"" if array is None else array.tobytes())
        for name in _ALSO_HASHED:
            if (value := getattr(self, name)) is not None:
                digest.update(f"{name} {value}".encode(errors="backslashreplace"))
        return digest.hexdigest()


class Cube(Observation):
    """The file cubes/RUN.h5."""

    format: Literal["nfpipe-cube"] = "nfpipe-cube"
    format_version: Literal[3] = 3
    run: str
    snapshot_origin: str
    """Says whether the snapshots were recorded or synthesized, and what noise was added."""
    geometry_origin: str | None = None
    """Says where the elements' positions came from."""
    parameter_units: dict[str, str] = {}
    """The units that the manifest gives to parameters, as in "{d} mm"."""
    parameters: dict[str, str]
    """The run's solver parameters, as the export spells them."""
    driven_element: Annotated[
        np.ndarray | None, Variable(("driven_element",), "text", "Port of each column of s_matrix")
    ] = None
    provenance: Provenance
    sweep: Sweep | None = None
    network: ArrayNetwork | None = None
    gate: GateRecord | None = None
    truth: Truth | None = None

    @model_validator(mode="before")
    @classmethod
    def _columns_are_labelled(cls, fields: Any) -> Any:
        """So that the S-matrix can follow a selection of elements made in xarray."""
        has_matrix = fields.get("s_matrix") is not None
        return fields | {"driven_element": fields.get("element") if has_matrix else None}

    def source_responses(self) -> np.ndarray:
        """Of a solver's cube: `(frequency, element, source)`, after the gate if there is one."""
        assert self.sweep is not None
        if self.gated_response is not None:
            return self.gated_response
        samples = np.abs(self.sweep.sweep_frequency - self.frequency[:, None]).argmin(axis=1)
        return self.sweep.response[samples]

    def observation(self) -> Observation:
        """The cube without its truth or its parameters, which can hold the truth too."""
        return Observation(**{name: getattr(self, name) for name in Observation.model_fields})
