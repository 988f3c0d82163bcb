"""Where to search for sources."""

from typing import Self

from pydantic import model_validator

from nfpipe.schemas.arrays import Record

Interval = tuple[float, float]


class Region(Record):
    """Least and greatest values in metres. Equal ones fix the coordinate; null leaves it free."""

    range_m: Interval | None = None
    x_m: Interval | None = None
    y_m: Interval | None = None
    z_m: Interval | None = None

    @model_validator(mode="after")
    def _ends_are_in_order(self) -> Self:
        for name, ends in self:
            if ends and ends[0] > ends[1]:
                raise ValueError(f"{name.removesuffix('_m')} must give its least value first.")
        if self.range_m and self.range_m[0] <= 0:
            raise ValueError("range must be more than zero.")
        return self
