"""Field monitors: ASCII in any column order, its CSV flavour, and CST's HDF5 export."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error, listing
from nfpipe.limits import MAX_POINTS
from nfpipe.readers.hdf5 import local_datasets, open_hdf5
from nfpipe.readers.labels import monitor_name
from nfpipe.readers.numbers import parse_table
from nfpipe.readers.text import line_of, read_text

FIELD_TITLE = re.compile(
    r"""^(?=.*\bx\s*[\[(])(?=.*\by\s*[\[(])(?=.*\bz\s*[\[(])[#\s"',;]*\w+\s*[\[(].*$"""
    r"""|^[#\s"']*x["'\s,;]+y["'\s,;]+z["'\s,;]+[eh][xyz].*$""",
    re.IGNORECASE | re.MULTILINE,
)
_SPLIT_PART = re.compile(r"\b([eh][xyz])[ _.](re|im)\b", re.IGNORECASE)
_CELL = re.compile(r"((?:re|im)\(\w+\)|[a-z][\w.]*)\s*(?:[\[(]([^\])]*)[\])])?", re.IGNORECASE)


@dataclass(frozen=True)
class Field:
    path: Path
    points_m: np.ndarray  # (point, 3)
    #: Complex `(point,)` by names such as "Ez"; NaN outside the field region.
    components: dict[str, np.ndarray]
    #: What else the file holds, by title.
    others: tuple[str, ...]
    #: In project units, from the file's name.
    frequency: float | None
    excitation: str | None


def _field(
    path: Path, points_m: np.ndarray, components: dict[str, np.ndarray], others: list[str]
) -> Field:
    if components:
        outside = np.all([values == 0 for values in components.values()], axis=0)
        for values in components.values():
            values[outside] = np.nan
    return Field(path, points_m, components, tuple(others), *monitor_name(path.stem))


def _metres(unit: str, path: Path, line: int | None = None) -> float:
    factor = units.scale(unit, units.LENGTH_M)
    if factor is None:
        problem = f"has the unknown length unit '{unit}'" if unit else "names no length unit"
        fix = f"Coordinates must be in one of: {listing(units.LENGTH_M)}."
        raise file_error(path, f"{problem}. {fix}", line)
    return factor


def read_field_text(path: Path) -> Field:
    text = read_text(path)
    title = FIELD_TITLE.search(text, 0, 1 << 17)
    if not title:
        raise file_error(path, "has no title such as 'x [mm] y [mm] z [mm] ExRe [V/m]'.")
    line = line_of(text, title.start())
    cells = [
        (re.sub(r"(re|im)\((\w+)\)", r"\2\1", name.lower()), unit)
        for name, unit in _CELL.findall(_SPLIT_PART.sub(r"\1\2", title[0]))
    ]
    rows = re.sub(r"""\A([\s,;]*)["#]*-{3,}.*""", r"\1", text[title.end() + 1 :], count=1)
    del text
    table = parse_table(rows, path, line + 1)
    column = {name: index for index, (name, _) in enumerate(cells)}
    if table.shape[1] != len(cells) or len(column) < len(cells) or set("xyz") - set(column):
        raise file_error(
            path,
            f"its rows have {table.shape[1]} numbers, which do not match the titles "
            f"{listing(name for name, _ in cells)}. Export it again.",
            line,
        )
    points_m = np.column_stack(
        [table[:, column[axis]] * _metres(cells[column[axis]][1], path, line) for axis in "xyz"]
    )
    names = [
        name[:2]
        for name in column
        if re.fullmatch("[eh][xyz]re", name) and name[:2] + "im" in column
    ]
    components = {
        name.capitalize(): table[:, column[name + "re"]] + 1j * table[:, column[name + "im"]]
        for name in names
    }
    others = [name for name in column if name not in "xyz" and name[:2] not in names]
    return _field(path, points_m, components, others)


def read_field_hdf5(path: Path) -> Field:
    with open_hdf5(path) as file:
        datasets = local_datasets(file)
        name = next((key for key in datasets if re.fullmatch("[EH]-Field", key, re.I)), None)
        if name is None or "Times" in datasets:
            raise file_error(
                path, "holds no frequency-domain E-Field or H-Field. Export such a monitor."
            )
        dataset = datasets[name]
        if max(each.size for each in datasets.values()) > MAX_POINTS:
            raise file_error(path, f"has over {MAX_POINTS:,} points, the limit. Export fewer.")
        points_m = _hdf5_points(datasets, dataset.shape, path)
        values = dataset[()].ravel()
    components = {}
    for axis in values.dtype.names or ():
        if {"re", "im"} <= set(values.dtype[axis].names or ()):
            components[name[0].upper() + axis] = values[axis]["re"] + 1j * values[axis][
                "im"
            ].astype(float)
    if not all(np.isfinite(array).all() for array in (points_m, *components.values())):
        raise file_error(path, f"'{name}' holds NaN or infinity. Check the solver's run.")
    return _field(path, points_m, components, [] if components else [f"a real {name}"])


def _hdf5_points(datasets: dict[str, Any], shape: tuple[int, ...], path: Path) -> np.ndarray:
    def unit_of(dataset: Any) -> float:
        unit = np.ravel(dataset.attrs.get("unit", ""))[0]
        text = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
        return _metres(text.strip("\0 "), path)

    if "Position" in datasets and datasets["Position"].shape == shape:
        cloud = datasets["Position"][()].ravel()
        return np.column_stack([cloud[axis] for axis in "xyz"]).astype(float) * unit_of(
            datasets["Position"]
        )
    lines = [datasets.get(f"Mesh line {axis}") for axis in "zyx"]
    if tuple(0 if line is None else line.size for line in lines) != shape or 0 in shape:
        raise file_error(
            path, f"the field's shape {shape} does not match its mesh lines. Export it again."
        )
    axes = [line[()].astype(float).ravel() * unit_of(line) for line in lines if line is not None]
    return np.stack(np.meshgrid(*axes, indexing="ij")[::-1], axis=-1).reshape(-1, 3)
