"""CST's far-field table: theta, phi, and the magnitude and phase of two components.

It states no origin, axes or power, and its frequency is in the file's name. Directivity and gain
are divided by each port's own power, so they lose the ports' relative levels and are refused.
"""

import re
from functools import partial
from pathlib import Path

import numpy as np

from nfpipe.errors import file_error, listing
from nfpipe.readers.labels import monitor_name
from nfpipe.readers.patterns.far_field import Block, FarField, NumberRows
from nfpipe.readers.patterns.sphere import Samples
from nfpipe.readers.text import line_of, read_text

TITLE = re.compile(r"(?im)^[^\w\n]*theta\s*\[deg.{0,40}phi\s*\[deg.{0,40}abs\s*\(.*")
# Such as "Abs(Theta)[dBi   ]": a name and a unit.
_COLUMN = re.compile(r"([a-z][\w.() ]*?)\s*\[([^\]]*)\]", re.IGNORECASE)
_DASHES = re.compile(r"""[\s"',;|]*-{9}.*""")
_COMPONENTS = ("abs(theta)", "phase(theta)", "abs(phi)", "phase(phi)")
_FIELDS = ("abs(e)", "abs(v)")
_REALIZED_GAINS = ("abs(grlz)", "abs(rlzdgain)", "abs(realizedgain)")
_NORMALIZED = {"abs(dir.)": "directivity", "abs(dir)": "directivity", "abs(gain)": "gain"}
_EXPORT_ADVICE = "Export it as E-field or Realized Gain, or as a Farfield Source (.ffs)."
# No far field is this strong, and larger values would overflow.
_MAX_DB = 1000
# A frequency in a file's name that is this large had a unit, or is in hertz anyway.
_MIN_HERTZ = 1e6


def read_cst_table(path: Path) -> FarField:
    text = read_text(path)
    if not (title := TITLE.search(text)):
        raise file_error(path, "has no row of titles. Export it again.")
    line = line_of(text, title.end())
    columns = [
        (name.replace(" ", "").lower(), unit.strip()) for name, unit in _COLUMN.findall(title[0])
    ]
    _check_columns(path, line, columns)
    dashes = _DASHES.match(text, title.end())
    start = dashes.end() if dashes else title.end()
    rows = NumberRows(path, text, start, len(text), line_of(text, start))
    named = monitor_name(path.stem)[0]
    hertz = named if named and named >= _MIN_HERTZ else np.nan
    return FarField(
        path,
        [Block(partial(_samples, rows, columns), hertz)],
        origin=None,
        quantity=_quantity(*columns[2]),
        frequency_without_unit=named if np.isnan(hertz) else None,
    )


def _quantity(name: str, unit: str) -> str:
    """Decibels are undone, so they make no other quantity."""
    if name in _REALIZED_GAINS:
        return "realized gain"
    return f"field in {re.sub(r'db|[() ]', '', unit.lower()).replace('v', 'V') or 'V/m'}"


def _check_columns(path: Path, line: int, columns: list[tuple[str, str]]) -> None:
    names = [name for name, _ in columns]
    quantity = names[2] if len(names) > 2 else "nothing"
    if quantity in _NORMALIZED:
        problem = f"holds {_NORMALIZED[quantity]}, which loses the ports' relative levels."
        raise file_error(path, f"{problem} {_EXPORT_ADVICE}", line)
    if quantity not in _FIELDS + _REALIZED_GAINS:
        problem = f"holds {quantity}, which is neither the electric field nor realized gain."
        raise file_error(path, f"{problem} {_EXPORT_ADVICE}", line)
    if not set(_COMPONENTS) <= set(names):
        raise file_error(
            path,
            f"has the columns {listing(names[3:])}, where the magnitude and phase of Theta and Phi "
            "are needed. Set the plot's axes to spherical and linear, and export it again.",
            line,
        )


def _samples(rows: NumberRows, columns: list[tuple[str, str]]) -> Samples:
    table = rows.table(len(columns))
    names = [name for name, _ in columns]
    components = []
    for magnitude, phase in (_COMPONENTS[:2], _COMPONENTS[2:]):
        level, angle = table[:, names.index(magnitude)], table[:, names.index(phase)]
        if "db" in dict(columns)[magnitude].lower():
            level = 10 ** (np.minimum(level, _MAX_DB) / 20)
        elif (level < 0).any():
            problem = f"has negative values of {magnitude}, but its title does not say dB."
            raise file_error(rows.path, f"{problem} Export it again.")
        elif names[2] in _REALIZED_GAINS:
            level = np.sqrt(level)
        phase_rad = angle if "rad" in dict(columns)[phase].lower() else np.radians(angle)
        components.append(level * np.exp(1j * phase_rad))
    return Samples(table[:, 0], table[:, 1], np.column_stack(components))
