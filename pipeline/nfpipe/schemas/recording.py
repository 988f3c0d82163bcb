"""The manifest's [snapshots] table."""

from typing import Annotated, Literal

from nfpipe.schemas.arrays import Record
from nfpipe.schemas.fields import any_case


class Recording(Record):
    """How to read measured snapshots from a .mat, .npy or .npz file."""

    variable: str | None = None
    """Its name. The default is the file's only complex matrix."""
    axes: list[Annotated[str, any_case("frequency", "element", "snapshot")]] | None = None
    """The order of the axes, such as ["snapshot", "element"]."""
    time_convention: Annotated[
        Literal["exp(+jwt)", "exp(-jwt)"], any_case("exp(+jwt)", "exp(-jwt)")
    ] = "exp(+jwt)"
    """With "exp(-jwt)" the data are conjugated."""
