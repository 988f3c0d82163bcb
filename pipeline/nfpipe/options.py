"""The options of the two stages that write files, each described once.

A field here is all that an option needs. The command's flag and its help, the Python argument and
its docstring, the validation, the stored settings and the cache key all follow from it.
"""

import math
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from nfpipe import units
from nfpipe.errors import NfpipeError, suggestion
from nfpipe.vocabulary import COUPLINGS

DEFAULT_SNAPSHOTS = 200


#: How pydantic treats the options, and every model of a file.
STRICT_AND_FROZEN = ConfigDict(
    defer_build=True,
    extra="forbid",
    frozen=True,
    allow_inf_nan=False,
    use_attribute_docstrings=True,
)


@dataclass(frozen=True)
class Spelling:
    """How users write an option. Without this, `my_option` is the flag --my-option."""

    #: What the help calls each value that the flag takes.
    values: str = "VALUE"
    #: In place of the flag that the name gives. None leaves the option without a flag.
    flag: str | None = ""
    is_repeatable: bool = False
    #: A second name in Python, under which lengths are bare numbers in metres.
    in_metres: str | None = None


def _whole_number(value: Any) -> Any:
    if isinstance(value, bool) or (isinstance(value, float) and not value.is_integer()):
        raise ValueError(f"must be a whole number, not {value}.")
    return value


def _one_number(value: Any) -> Any:
    """A NumPy array of one value counts as that value."""
    return value.item() if getattr(value, "size", None) == 1 else value


Count = Annotated[int, Field(ge=1), BeforeValidator(_whole_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_one_number)]


def checked_gate(gate: bool | str) -> bool | str:
    """Whether to gate, or the gate's length as a time or a length of path."""
    if isinstance(gate, str) and units.delay_s(gate, wavelength_m=1.0) <= 0:
        raise ValueError(f"'{gate}' must be more than zero.")
    return gate


class StageOptions(BaseModel):
    """Immutable. Each field's docstring is its help text."""

    model_config = STRICT_AND_FROZEN

    @classmethod
    def spelling(cls, name: str) -> Spelling:
        marks = (each for each in cls.model_fields[name].metadata if isinstance(each, Spelling))
        return next(marks, Spelling())

    @classmethod
    def python_names(cls) -> dict[str, str]:
        """The field that each name of a Python argument stands for."""
        in_metres = {cls.spelling(name).in_metres: name for name in cls.model_fields}
        return {name: name for name in cls.model_fields} | {
            key: name for key, name in in_metres.items() if key
        }

    @classmethod
    def checked(cls, **given: Any) -> Self:
        """From a user's options, where None means the default."""
        given = {key: value for key, value in given.items() if value is not None}
        for key in given.keys() - cls.model_fields.keys():
            if (name := cls.python_names().get(key)) is None:
                raise NfpipeError(f"unknown option '{key}'. {suggestion(key, cls.python_names())}")
            if name in given:
                raise NfpipeError(f"{key} and {name} are the same option. Give one of them.")
            given[name] = _with_unit(given.pop(key))
        try:
            return cls(**given)
        except ValidationError as error:
            problem = error.errors()[0]
            message = problem["msg"].removeprefix("Value error, ")
            raise NfpipeError(f"option '{next(iter(problem['loc']), '')}': {message}") from None

    def changed(self, **values: Any) -> Self:
        """A copy with other values, which are not validated."""
        return self.model_copy(update=values)

    def changes(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        values = {name: getattr(self, name) for name in self.model_fields_set}
        return {
            name: values[name]
            for name, field in type(self).model_fields.items()
            if values.get(name) is not None
            and (field.default is None or values[name] != field.default)
        }

    def changes_in_words(self) -> list[str]:
        return [f"{name} = {self._in_words(name, value)}" for name, value in self.changes().items()]

    def _in_words(self, name: str, value: Any) -> str:
        return " ".join(map(str, value)) if isinstance(value, tuple) else str(value)

    def __eq__(self, other: object) -> bool:
        """By the stored form, since a matrix does not answer ==."""
        return type(other) is type(self) and self.model_dump() == other.model_dump()


def _with_unit(metres: Any) -> Any:
    """Bare numbers as text such as "0.5 m", which keeps every digit."""
    metres = _one_number(metres)
    metres = metres.tolist() if hasattr(metres, "tolist") else metres
    if isinstance(metres, list | tuple):
        return [_with_unit(each) for each in metres]
    return metres if isinstance(metres, str) else f"{metres!r} m"


class IngestOptions(StageOptions):
    """How an export becomes cubes."""

    frequency: Annotated[tuple[float, ...], Spelling("F", is_repeatable=True)] = ()
    """A working frequency, such as 5GHz, or every sample in a band, such as 4.8GHz..5.2GHz.
    Default: the manifest's."""
    frequency_bands: Annotated[tuple[tuple[float, float], ...], Spelling(flag=None)] = ()
    """The bands among the frequencies, each as its least and greatest hertz."""
    snapshots: Annotated[int | None, Spelling("N")] = Field(None, ge=1, le=1_000_000)
    """How many snapshots. Default: 200, or all of a recording."""
    snr_db: Annotated[float | None, Spelling("DB", "--snr")] = Field(None, ge=-100, le=300)
    """Add noise at this signal-to-noise ratio. Default: no noise."""
    seed: Annotated[int, Spelling("N")] = Field(0, ge=0)
    """The seed of the waveforms and the noise. Default: 0."""
    gate: bool = False
    """Keep only the first arrival of a wide sweep, and so remove a room's echoes."""
    gate_length: Annotated[str | None, AfterValidator(checked_gate), Spelling("TIME")] = None
    """Gate, and close the gate this long after the first arrival, such as 2ns, 0.6m or 10lambda.
    Default: chosen from the data."""
    whole_band: bool = False
    """Work at frequencies spread over the sweep, as --echoes and the method toa need."""

    @model_validator(mode="before")
    @classmethod
    def _bands_apart(cls, options: Any) -> Any:
        """Users give bands among the frequencies."""
        given = options.get("frequency", ()) if isinstance(options, dict) else ()
        given = (
            list(given) if hasattr(given, "__iter__") and not isinstance(given, str) else [given]
        )
        bands = [each for each in given if isinstance(each, str) and ".." in each]
        if not given:
            return options
        singles = {"frequency": [each for each in given if each not in bands]}
        return options | singles | ({"frequency_bands": bands} if bands else {})

    @model_validator(mode="before")
    @classmethod
    def _gate_with_length(cls, options: Any) -> Any:
        """As in a manifest, `gate` may be the length."""
        if isinstance(options, dict) and isinstance(length := options.get("gate"), str):
            if options.get("gate_length"):
                raise NfpipeError("the gate's length is given twice. Keep gate, or gate_length.")
            return options | {"gate": True, "gate_length": length}
        return options

    @field_validator("frequency", mode="before")
    @classmethod
    def _in_hertz(cls, value: Any) -> list[float]:
        return [units.frequency_hz(each) for each in value]

    @field_validator("frequency_bands", mode="before")
    @classmethod
    def _ends_in_hertz(cls, value: Any) -> list[Any]:
        return [units.band_hz(each) if isinstance(each, str) else each for each in value]

    def _in_words(self, name: str, value: Any) -> str:
        if name == "frequency_bands":
            value = tuple("..".join(map(units.hertz_text, ends)) for ends in value)
        return super()._in_words(name, value)


def _complex_matrix(value: Any) -> Any:
    """From complex numbers, or from the pairs of real and imaginary parts that are stored."""
    if value is None:
        return None
    try:
        matrix = np.array(value, complex)
    except (TypeError, ValueError):
        raise ValueError("must be a square matrix of numbers.") from None
    if matrix.ndim == 3 and matrix.shape[2] == 2 and not matrix.imag.any():
        matrix = matrix[..., 0] + 1j * matrix[..., 1]
    if not np.isfinite(matrix).all():
        raise ValueError("holds NaN or infinity. Give every entry, or leave it out.")
    return matrix


def _as_pairs(matrix: Any) -> Any:
    if matrix is None:
        return None
    return [[(each.real, each.imag) for each in row] for row in matrix.tolist()]


ComplexMatrix = Annotated[
    Any,
    BeforeValidator(_complex_matrix),
    PlainSerializer(_as_pairs),
    WithJsonSchema({"type": ["array", "null"], "x-items": "rows of [real, imaginary]"}),
]


class Options(StageOptions):
    """How sources are located. Lengths are text with a unit, which may be lambda."""

    method: Annotated[tuple[str, ...], Spelling("NAME", is_repeatable=True)] = ()
    """Or your own, as FILE.py:NAME or MODULE:NAME. Default: ml and those of the paper's four that
    suit the array, for which the name 'default' also stands."""
    coupling: Annotated[str, Spelling("NAME")] = "auto"
    """The coupling model that ml fits: auto (default), none, toeplitz, s-matrix, dipole, known or
    patterns. With none, the methods that take the coupling as known assume none too."""
    coupling_matrix: Annotated[ComplexMatrix, Spelling("FILE")] = None
    """A known coupling matrix C, or a .npy, .npz or .mat file that holds it."""
    sources: Annotated[Count | None, Spelling("N")] = None
    """How many sources to find. Default: as the export says, or else they are counted."""
    range: Annotated[tuple[str, str] | None, Spelling("MIN MAX", in_metres="range_m")] = None
    """The least and the greatest range to search, such as 5lambda 3m. Default: the Fresnel region,
    which ml leaves when the data clearly put a source outside it."""
    band: Annotated[Count, Spelling("Q")] = 3
    """The number of Toeplitz coefficients, counting the diagonal. Default: 3."""
    angle_step_deg: Annotated[Positive | None, Spelling("DEG", "--angle-step")] = None
    """The angle step of the grid methods, in degrees. Default: 0.1."""
    range_step: Annotated[str | None, Spelling("LENGTH", in_metres="range_step_m")] = None
    """The range step of the grid methods. Default: 0.1lambda."""
    exhaustive: bool = False
    """Visit every point of the grid, as the paper does."""
    refine: bool = False
    """Refine the peaks of the grid methods off the grid."""
    wideband: bool = False
    """Fit one position to all the working frequencies."""
    echoes: bool = False
    """Let ml fit the echoes that no gate can separate, together with each source. On run, this
    also gates the sweep and takes its band."""
    calibration: Annotated[Any, Spelling("FILE"), WithJsonSchema({"type": ["string", "null"]})] = (
        None
    )
    """A file from 'nfpipe calibrate', or in Python what nfpipe.calibrate returns. Default: the one
    that the manifest names, if any."""

    def range_m(self, wavelength_m: float) -> tuple[float, float] | None:
        if self.range is None:
            return None
        least_m, most_m = (units.length_m(end, wavelength_m) for end in self.range)
        if not least_m < most_m < math.inf:
            raise NfpipeError(
                "the range interval must be two finite lengths with 0 < least < greatest."
            )
        return least_m, most_m

    def range_step_m(self, wavelength_m: float) -> float | None:
        return None if self.range_step is None else units.length_m(self.range_step, wavelength_m)

    @field_validator("coupling")
    @classmethod
    def _known_coupling(cls, name: str) -> str:
        if name.lower() not in COUPLINGS:
            raise ValueError(f"unknown coupling '{name}'. {suggestion(name, COUPLINGS)}")
        return name.lower()

    @field_validator("calibration", mode="before")
    @classmethod
    def _absolute(cls, value: Any) -> Any:
        return str(Path(value).absolute()) if isinstance(value, str | PathLike) else value

    @field_validator("range", "range_step", mode="before")
    @classmethod
    def _has_units(cls, value: Any) -> Any:
        for length in value if isinstance(value, list | tuple) else [value] * (value is not None):
            if units.length_m(length, wavelength_m=1.0) <= 0:
                raise ValueError(f"'{length}' must be more than zero.")
        return value

    def _in_words(self, name: str, value: Any) -> str:
        return "given" if name == "coupling_matrix" else super()._in_words(name, value)
