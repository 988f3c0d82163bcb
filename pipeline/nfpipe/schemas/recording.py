"""The manifest's [snapshots] table."""

from typing import Annotated, Literal

from pydantic import field_validator

from nfpipe.schemas.arrays import Record
from nfpipe.schemas.fields import any_case

_Axis = Annotated[str, any_case("frequency", "element", "snapshot", "frame", "iq")]


class Recording(Record):
    """How to read measured snapshots from a MATLAB, NumPy or SigMF file."""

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

    @field_validator("variable", mode="before")
    @classmethod
    def _one_name_or_two(cls, value: object) -> object:
        is_pair = isinstance(value, list) and [type(each) for each in value] == [str, str]
        if not (value is None or isinstance(value, str) or is_pair):
            raise ValueError('give one name in quotes, or those of I and Q, as ["I", "Q"].')
        return value
