"""What a curve file holds: blocks of rows, each with real columns."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error, listing
from nfpipe.readers.labels import Label, parse_label
from nfpipe.readers.numbers import parse_table


@dataclass(frozen=True)
class CurveColumn:
    """One real quantity of one curve."""

    text: str
    #: re, im, linear, db, deg or rad; "magnitude" if the scale is unstated; "value" if unknown.
    view: str
    index: int
    #: Names that the user gave to curves, in lower case.
    custom_names: frozenset[str] = frozenset()

    @property
    def label(self) -> Label:
        return parse_label(self.text, self.custom_names)


@dataclass(frozen=True)
class CurveBlock:
    """Rows under one title."""

    path: Path
    #: The line number of the first row.
    line: int
    rows: str = field(repr=False)
    #: "frequency"; "time", of a signal; or "cw", for an analyser's points at one frequency.
    axis: str
    #: None for a headerless file.
    unit: str | None
    columns: tuple[CurveColumn, ...]
    parameters: dict[str, str]
    #: Numbers in each row, where the title says so.
    width: int | None = None
    #: What was assumed or skipped in reading.
    notes: tuple[str, ...] = ()
    #: Whether the meaning of the columns was assumed.
    is_untitled: bool = False
    #: How many columns stand before the axis. `width` counts them, and the columns' indices do not.
    leading_columns: int = 0
    #: The frequency of a CW sweep, if the file states it.
    cw_hz: float | None = None

    def table(self) -> np.ndarray:
        """`(row, column)`, with the axis first, in the file's own unit."""
        table = parse_table(self.rows, self.path, self.line)
        needed = self.width or 1 + max(column.index for column in self.columns)
        if table.shape[1] < needed or (self.width and table.shape[1] > needed):
            raise file_error(
                self.path,
                f"has {table.shape[1]} numbers in a row where its title calls for {needed}. "
                "Export it again, with tabs or semicolons between the columns.",
                self.line,
            )
        return table[:, self.leading_columns :]

    def si_per_unit(self) -> float | None:
        """Hertz or seconds in one unit of the axis; None if the file names no unit."""
        table = units.TIME_S if self.axis == "time" else units.FREQUENCY_HZ
        factor = units.scale(self.unit or "", table)
        if self.unit and factor is None:
            problem = f"has the unknown {self.axis} unit '{self.unit}'. "
            raise file_error(
                self.path, problem + f"Export in one of: {listing(table)}.", self.line - 1
            )
        return factor
