"""What every reader of far fields gives back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from nfpipe.errors import NfpipeError, file_error
from nfpipe.readers.numbers import check_row_count, parse_table
from nfpipe.readers.patterns.sphere import Samples, folded

#: A point `(3,)` in metres, or each port's own element.
Origin = np.ndarray | Literal["element"]
# Rows are parsed this many characters at a time, since parsing takes ten times their memory.
_PIECE_CHARACTERS = 1 << 20
# A file's x and z axes must be at right angles to within 0.8 deg. A judgement.
_MIN_AXES_SINE = 0.9999


@dataclass(frozen=True)
class Block:
    """One frequency's far field. Its rows are parsed only when they are needed."""

    samples: Callable[[], Samples]
    #: NaN where the file does not say.
    frequency_hz: float = np.nan
    #: The line that a message about the block should name.
    line: int | None = None
    accepted_w: float = np.nan
    incident_w: float = np.nan


@dataclass(frozen=True)
class FarField:
    """One port's far field, at one or more frequencies."""

    #: What a message should name.
    path: Path | str
    blocks: list[Block]
    #: What the phase refers to, in the model's coordinates. None where the format does not say.
    origin: Origin | None
    #: Rows are the x, y and z axes that theta and phi refer to.
    frame: np.ndarray = field(default_factory=lambda: np.eye(3))
    #: The levels of two far fields compare only if they hold the same quantity.
    quantity: str = "field"
    #: The `f=5` of a file's name, where that is all that tells the frequency.
    frequency_without_unit: float | None = None

    @property
    def frequency_hz(self) -> np.ndarray:
        return np.array([block.frequency_hz for block in self.blocks])

    @property
    def accepted_w(self) -> np.ndarray:
        return np.array([block.accepted_w for block in self.blocks])

    def sphere(self, index: int) -> np.ndarray:
        """E_theta and E_phi `(theta, phi, 2)`. Theta runs 0 to 180 deg; phi stops short of 360."""
        samples = self.blocks[index].samples()
        try:
            return folded(samples)
        except NfpipeError as error:
            located = file_error(self.path, str(error), self.blocks[index].line)
            raise type(error)(str(located)) from None


@dataclass(frozen=True)
class NumberRows:
    """The rows of numbers in a part of a file's text."""

    path: Path
    text: str
    start: int
    end: int
    #: The number of the line that `start` is in.
    line: int

    def table(self, width: int, counts: tuple[int, int] | None = None) -> np.ndarray:
        """`(row, width)`. `counts` are the numbers of angles that the header announces."""
        check_row_count(self.text.count("\n", self.start, self.end), self.path)
        table = np.concatenate([np.zeros((0, width)), *self._pieces(width)])
        if counts and len(table) != counts[0] * counts[1]:
            problem = f"announces {counts[0]} by {counts[1]} rows, but {len(table)} follow."
        elif not len(table):
            problem = "has no rows of field values."
        else:
            return table
        raise file_error(self.path, f"{problem} It may be cut short. Export it again.", self.line)

    def _pieces(self, width: int) -> Iterator[np.ndarray]:
        start, line = self.start, self.line
        while start < self.end:
            end = self.text.find("\n", start + _PIECE_CHARACTERS, self.end) + 1 or self.end
            yield parse_table(self.text[start:end], self.path, line, width)
            start, line = end, line + self.text.count("\n", start, end)


def rows_between(path: Path, text: str, spans: list[tuple[int, int]]) -> list[NumberRows]:
    """The rows from each start to each end. The spans must be in ascending order."""
    rows, line, counted_to = [], 1, 0
    for start, end in spans:
        line, counted_to = line + text.count("\n", counted_to, start), start
        rows.append(NumberRows(path, text, start, end, line))
    return rows


def frame_of(path: Path, z_axis: np.ndarray, x_axis: np.ndarray) -> np.ndarray:
    """Unit vectors `(3, xyz)` along a file's x, y and z axes."""
    y_axis = np.cross(z_axis, x_axis)
    lengths = np.linalg.norm(z_axis) * np.linalg.norm(x_axis)
    if not np.linalg.norm(y_axis) > _MIN_AXES_SINE * lengths:
        raise file_error(path, "its axes are not at right angles. Export it again.")
    frame = np.array([np.cross(y_axis, z_axis), y_axis, z_axis])
    return frame / np.linalg.norm(frame, axis=1, keepdims=True)


def complex_field(columns: np.ndarray) -> np.ndarray:
    """`(row, 2)` from four columns: real and imaginary parts of E_theta, then of E_phi."""
    return columns[:, 0::2] + 1j * columns[:, 1::2]
