"""The manifest's [snapshots] table."""

import re
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, WithJsonSchema, field_validator

from nfpipe import units
from nfpipe.limits import MAX_PORTS
from nfpipe.schemas.arrays import Record
from nfpipe.schemas.fields import Context, Count, any_case

_Axis = Annotated[str, any_case("frequency", "element", "snapshot", "frame", "iq")]
_SIGMF_TYPE = re.compile(r"c([fiu])(8|16|32|64)(?:_([lb]e))?")
# What radios' programs and NumPy call the same types.
_OTHER_TYPE_NAMES = {
    **dict.fromkeys(("fc32", "cfile", "complex64", "float32"), "cf32"),
    **dict.fromkeys(("fc64", "complex128", "float64"), "cf64"),
    **dict.fromkeys(("cs32", "sc32", "int32"), "ci32"),
    **dict.fromkeys(("cs16", "sc16", "int16"), "ci16"),
    **dict.fromkeys(("cs8", "sc8", "int8"), "ci8"),
    "uint16": "cu16",
    "uint8": "cu8",
}


def part_dtype(name: str) -> np.dtype | None:
    """The type of I and of Q in a sample type such as "ci16_le". None if that is unknown."""
    name = name.strip().lower()
    match = _SIGMF_TYPE.fullmatch(_OTHER_TYPE_NAMES.get(name, name))
    if not match or match[2] not in (("32", "64") if match[1] == "f" else ("8", "16", "32")):
        return None
    return np.dtype(f"{'>' if match[3] == 'be' else '<'}{match[1]}{int(match[2]) // 8}")


def _sample_type(value: Any, info: ValidationInfo) -> str:
    name = str((info.context or Context()).substitute(value))
    if part_dtype(name) is None:
        raise ValueError(
            f"'{name}' is not known. Choose from: cf32, cf64, ci8, cu8, ci16, cu16, ci32, cu32. "
            "Add _be for big-endian numbers, as in ci16_be."
        )
    return name


def _two_ends(value: Any, info: ValidationInfo, example: str) -> list[str]:
    """From a list of two, or from "A..B"."""
    ends = value.split("..") if isinstance(value, str) else value
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ValueError(f"give both ends, as in {example}.")
    return [str((info.context or Context()).substitute(end)).strip() for end in ends]


def _sample_range(value: Any, info: ValidationInfo) -> tuple[int, int | None]:
    first, last = _two_ends(value, info, '"1000..5000"')
    if not all(re.fullmatch(r"[0-9]{0,18}", end) for end in (first, last)):
        raise ValueError('give whole numbers of samples, counted from 0, as in "1000..5000".')
    start, stop = int(first or 0), int(last) if last else None
    if stop is not None and stop <= start:
        raise ValueError("the range is empty. Its end is left out, so it must be above its start.")
    return start, stop


def _band(value: Any, info: ValidationInfo) -> tuple[float, float]:
    first, last = _two_ends(value, info, '"920.9MHz..921.1MHz"')
    ends = (first + units.inherited_unit(first, last), last)
    low, high = (units.quantity(end, units.FREQUENCY_HZ) for end in ends)
    if low >= high:
        raise ValueError("give the lower end first.")
    return low, high


def _sample_rate(value: Any, info: ValidationInfo) -> float:
    return units.quantity((info.context or Context()).quantity(value), units.FREQUENCY_HZ, "Hz")


_ENDS = WithJsonSchema(
    {
        "anyOf": [
            {"type": "string"},
            {
                "type": "array",
                "items": {"type": ["string", "integer"]},
                "minItems": 2,
                "maxItems": 2,
            },
        ]
    }
)
_SampleRange = Annotated[tuple[int, int | None], BeforeValidator(_sample_range), _ENDS]
_Band = Annotated[tuple[float, float], BeforeValidator(_band), _ENDS]
_SampleRate = Annotated[
    float,
    Field(gt=0),
    BeforeValidator(_sample_rate),
    WithJsonSchema({"type": ["string", "number"]}),
]


class Recording(Record):
    """How to read measured snapshots from a MATLAB, NumPy, HDF5 or SigMF file, or bare samples."""

    variable: str | list[str] | None = None
    """Its name, such as "meas.X", or the names of I and Q. The default is the only candidate."""
    axes: list[_Axis] | None = None
    """The order of the axes, such as ["snapshot", "element"]. Frames are joined end to end."""
    iq: Annotated[Literal["interleaved"], any_case("interleaved")] | None = None
    """With "interleaved" a real array holds I and Q in turn."""
    frequencies: str | None = None
    """The variable that lists the frequency axis, in hertz or in frequency_unit."""
    time_convention: Annotated[
        Literal["exp(+jwt)", "exp(-jwt)"], any_case("exp(+jwt)", "exp(-jwt)")
    ] = "exp(+jwt)"
    """With "exp(-jwt)" the data are conjugated."""
    remove_dc: bool = False
    """Whether each channel's mean is subtracted."""
    samples: _SampleRange | None = None
    """The samples to use, such as "1000..5000". They count from 0, and the end is left out."""
    band: _Band | None = None
    """The part of the spectrum that holds the signal, such as "920.9MHz..921.1MHz"."""
    sample_rate: _SampleRate | None = None
    """Such as "20 MHz", where the file does not give it."""
    dtype: Annotated[str, BeforeValidator(_sample_type)] | None = None
    """The type of bare samples, such as "cf32", "ci16" or "cu8"."""
    channels: Count | None = Field(None, ge=1, le=MAX_PORTS)
    """How many channels take turns in a file of bare samples."""
    header_bytes: Count | None = Field(None, ge=0)
    """How many bytes come before the first of the bare samples."""

    @field_validator("variable", mode="before")
    @classmethod
    def _one_name_or_two(cls, value: object) -> object:
        is_pair = isinstance(value, list) and [type(each) for each in value] == [str, str]
        if not (value is None or isinstance(value, str) or is_pair):
            raise ValueError('give one name in quotes, or those of I and Q, as ["I", "Q"].')
        return value
