"""CST's Farfield Source files, .ffs: one port's complex far field over the whole sphere."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfpipe.errors import file_error
from nfpipe.readers.labels import port_name
from nfpipe.readers.numbers import bad_number, parse_table, plain_numbers
from nfpipe.readers.text import line_of, read_text

_EXPORT_ADVICE = "Export it again as a Farfield Source."
# The line "n_phi n_theta" that opens each frequency's rows.
_COUNTS = re.compile(r"(?m)^[ \t]*(\d{1,6})[ \t]+(\d{1,6})[ \t]*$")
# The number of frequencies, Position, the z axis and the x axis. Four more follow for each.
_FIXED_NUMBERS = 10
# Angles are printed to three decimals, so this is two units of the last digit.
_SAME_ANGLE_DEG = 2e-3
# The file's x and z axes must be at right angles to within 0.8 deg. A judgement.
_MIN_AXES_SINE = 0.9999


@dataclass(frozen=True)
class _FrequencyBlock:
    text: str
    #: The line number of the counts that precede the rows.
    line: int
    phi_count: int
    theta_count: int


@dataclass(frozen=True)
class FarField:
    """The header. A frequency's rows are parsed only when `sphere` asks for them."""

    path: Path
    frequency_hz: np.ndarray  # (frequency,)
    #: The point that the phase refers to, in the model's coordinates.
    origin_m: np.ndarray
    #: Rows are the x, y and z axes that theta and phi refer to.
    frame: np.ndarray
    #: `(frequency,)`, or NaN where the file does not know.
    accepted_w: np.ndarray
    stimulated_w: np.ndarray
    rows: list[_FrequencyBlock]

    @property
    def port(self) -> str | None:
        return port_of(self.path)

    def sphere(self, index: int) -> np.ndarray:
        """E_theta and E_phi `(theta, phi, 2)`. Theta runs 0 to 180 deg; phi stops short of 360."""
        rows = self.rows[index]
        table = parse_table(rows.text, self.path, rows.line)
        if table.shape != (rows.phi_count * rows.theta_count, 6):
            problem = (
                f"announces {rows.phi_count} by {rows.theta_count} rows of 6 numbers, but "
                f"{len(table)} rows of {table.shape[1]} follow. It may be cut short."
            )
            raise file_error(self.path, f"{problem} {_EXPORT_ADVICE}", rows.line)
        table = table[np.lexsort((table[:, 0], table[:, 1]))]
        table = table.reshape(rows.theta_count, rows.phi_count, 6)
        if rows.phi_count > 1 and abs(table[0, -1, 0] - 360) < _SAME_ANGLE_DEG:
            table = table[:, :-1]
        phi_deg, theta_deg = table[..., 0], table[..., 1]
        even_theta_deg = np.linspace(0, 180, len(table))[:, None]
        even_phi_deg = np.linspace(0, 360, table.shape[1], endpoint=False)
        error_deg = np.abs([theta_deg - even_theta_deg, phi_deg - even_phi_deg]).max()
        if min(phi_deg.shape) < 3 or error_deg > _SAME_ANGLE_DEG:
            raise file_error(
                self.path,
                f"is a cut or a part of the sphere: theta runs {theta_deg.min():g} to "
                f"{theta_deg.max():g} deg and phi {phi_deg.min():g} to {phi_deg.max():g} deg. "
                "Export the whole sphere from a 3D plot, in even steps.",
                rows.line,
            )
        return table[..., 2::2] + 1j * table[..., 3::2]


def port_of(path: Path) -> str | None:
    """The port is in the file's name alone, as in `farfield (f=5) [2].ffs`."""
    tags = re.findall(r"\[([^\[\]]+)\]", path.stem)
    return port_name(tags[-1]) if tags else None


def read_farfield(path: Path) -> FarField:
    text = re.sub(r"//.*", "", read_text(path))
    start = re.match(r"\s*(\d[\d.,]*)\s+([A-Za-z]+)", text)
    if not start:
        raise file_error(path, f"does not start with a version and a data type. {_EXPORT_ADVICE}")
    if start[2].lower() != "farfield" or not start[1].startswith("3"):
        problem = f"holds '{start[2]}' of version {start[1]}, not 'Farfield' of version 3."
        raise file_error(path, f"{problem} {_EXPORT_ADVICE}", line_of(text, start.end()))
    counts = list(_COUNTS.finditer(text, start.end()))
    if not counts:
        raise file_error(
            path, f"has no rows of field values. It may be cut short. {_EXPORT_ADVICE}"
        )
    header = _header_numbers(path, text, start.end(), counts[0].start())
    if len(header) != _FIXED_NUMBERS + 4 * len(counts) or header[0] != len(counts):
        problem = f"has rows for {len(counts)} frequencies, which its header does not describe."
        raise file_error(path, f"{problem} It may be cut short. {_EXPORT_ADVICE}")
    _, accepted_w, stimulated_w, frequency_hz = header[_FIXED_NUMBERS:].reshape(-1, 4).T
    if (frequency_hz <= 0).any():
        raise file_error(path, f"names a frequency that is not positive. {_EXPORT_ADVICE}")

    rows, line, counted_to = [], 1, 0
    for found, end in zip(counts, [*(each.start() for each in counts[1:]), None], strict=True):
        line, counted_to = line + text.count("\n", counted_to, found.end()), found.end()
        rows.append(_FrequencyBlock(text[found.end() : end], line, int(found[1]), int(found[2])))
    return FarField(
        path=path,
        frequency_hz=frequency_hz,
        origin_m=header[1:4],
        frame=_frame(path, z_axis=header[4:7], x_axis=header[7:10]),
        accepted_w=np.where(accepted_w > 0, accepted_w, np.nan),
        stimulated_w=np.where(stimulated_w > 0, stimulated_w, np.nan),
        rows=rows,
    )


def _header_numbers(path: Path, text: str, start: int, end: int) -> np.ndarray:
    lines = plain_numbers(text[start:end]).split("\n")
    for number, line in enumerate(lines, line_of(text, start)):
        if problem := bad_number(line.split()):
            raise file_error(path, problem, number)
    return np.array(" ".join(lines).split(), float)


def _frame(path: Path, z_axis: np.ndarray, x_axis: np.ndarray) -> np.ndarray:
    y_axis = np.cross(z_axis, x_axis)
    if not np.linalg.norm(y_axis) > _MIN_AXES_SINE * np.linalg.norm(z_axis) * np.linalg.norm(
        x_axis
    ):
        raise file_error(path, f"its z axis and x axis are not at right angles. {_EXPORT_ADVICE}")
    frame = np.array([np.cross(y_axis, z_axis), y_axis, z_axis])
    return frame / np.linalg.norm(frame, axis=1, keepdims=True)
