"""Field monitors as text: CST's ASCII in any column order, its CSV flavour, and HFSS's .fld."""

import re
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from fastnumbers import try_float

from nfpipe import units
from nfpipe.errors import file_error, listing
from nfpipe.readers.labels import monitor_name
from nfpipe.readers.numbers import check_row_count, parse_table, plain_numbers
from nfpipe.readers.text import Chunk, decimal_point, read_chunks

FIELD_TITLE = re.compile(
    r"""^(?=.*\bx\s*[\[(])(?=.*\by\s*[\[(])(?=.*\bz\s*[\[(])[#\s"',;]*\w+\s*[\[(].*$"""
    r"""|^[#\s"']*x["'\s,;]+y["'\s,;]+z["'\s,;]+[eh][xyz].*$""",
    re.IGNORECASE | re.MULTILINE,
)
HFSS_TITLE = re.compile(
    r"^\W{0,9}?(?:X\W{1,9}Y\W{1,9}Z\W{1,9})?(?P<complex>Complex )?(?P<form>Vector|Scalar) data"
    r'\W{1,9}?"+(?P<name>[^"\n]*)".*(?:\nNumElems.*)?$',
    re.IGNORECASE | re.MULTILINE,
)
_TITLE_SEARCH_LENGTH = 1 << 17
_SPLIT_PART = re.compile(r"\b([eh][xyz])[ _.](re|im)\b", re.IGNORECASE)
_CELL = re.compile(r"((?:re|im)\(\w+\)|[a-z][\w.]*)\s*(?:[\[(]([^\])]*)[\])])?", re.IGNORECASE)
# Relative tolerance between the header's corner and the first row, for printed digits.
_SAME_CORNER = 1e-3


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
    #: What a user of this field should be told.
    notes: tuple[str, ...] = ()


class _FieldColumns(NamedTuple):
    """Which column holds what."""

    names: list[str]
    #: The column of x, y and z, each with the metres in its unit.
    coordinates: list[tuple[int, float]]
    #: The columns of the real and imaginary parts, by component.
    parts: dict[str, tuple[int, int]]
    others: list[str]
    #: What stands for a point outside the model, besides zeros.
    missing_word: str = ""
    notes: tuple[str, ...] = ()


def assembled_field(
    path: Path, points_m: np.ndarray, components: dict[str, np.ndarray], others: list[str]
) -> Field:
    """Mark as NaN the points where all components are zero: CST's sign for outside the region."""
    outside = np.ones(len(points_m), bool)
    for values in components.values():
        outside &= values == 0
    for values in components.values():
        values[outside] = np.nan
    return Field(path, points_m, components, tuple(others), *monitor_name(path.stem))


def metres_in(unit: str, path: Path, line: int | None = None) -> float:
    factor = units.scale(unit, units.LENGTH_M)
    if factor is None:
        problem = f"has the unknown length unit '{unit}'" if unit else "names no length unit"
        fix = f"Coordinates must be in one of: {listing(units.LENGTH_M)}."
        raise file_error(path, f"{problem}. {fix}", line)
    return factor


def read_field_text(path: Path) -> Field:
    """The result is filled a chunk at a time, so that neither text nor table is held whole."""
    max_rows = sum(chunk.text.count("\n") for chunk in read_chunks(path)) + 1
    chunks = read_chunks(path)
    first = next(chunks)
    title = HFSS_TITLE.search(first.text, 0, _TITLE_SEARCH_LENGTH) or FIELD_TITLE.search(
        first.text, 0, _TITLE_SEARCH_LENGTH
    )
    if not title:
        raise file_error(path, "has no title such as 'x [mm] y [mm] z [mm] ExRe [V/m]'.")
    line = first.after(title.start()).line
    check_row_count(max_rows - line - 2, path)
    layout = (
        _hfss_layout(title, path) if title.re is HFSS_TITLE else _cst_layout(title[0], path, line)
    )
    rows = re.sub(r"""\A([\s,;]*)["#]*-{3,}.*""", r"\1", first.text[title.end() + 1 :], count=1)

    points_m = np.empty((max_rows, 3))
    components = {name: np.empty(max_rows, complex) for name in layout.parts}
    count = 0
    for chunk in chain([Chunk(rows, first.after(title.end()).line + 1)], chunks):
        width = len(layout.names) if count else None
        table = parse_table(chunk.text, path, chunk.line, width, layout.missing_word)
        if table.shape[1] != len(layout.names):
            problem = f"its rows have {table.shape[1]} numbers, which do not match the titles "
            has_no_points = title.re is HFSS_TITLE and table.shape[1] == len(layout.names) - 3
            fix = "Export it again" + ", with the points included in the file" * has_no_points
            raise file_error(path, f"{problem}{listing(layout.names)}. {fix}.", line)
        span = slice(count, count := count + len(table))
        for axis, (column, metres) in enumerate(layout.coordinates):
            points_m[span, axis] = table[:, column] * metres
        for name, (real, imaginary) in layout.parts.items():
            components[name].real[span], components[name].imag[span] = table.T[[real, imaginary]]
    if np.isnan(points_m[:count]).any():
        raise file_error(path, "holds a coordinate that is no number. Export it again.")
    components = {name: values[:count] for name, values in components.items()}
    field = assembled_field(path, points_m[:count], components, layout.others)
    return replace(field, notes=layout.notes)


def _cst_layout(title: str, path: Path, line: int) -> _FieldColumns:
    cells = [
        (re.sub(r"(re|im)\((\w+)\)", r"\2\1", name.lower()), unit)
        for name, unit in _CELL.findall(_SPLIT_PART.sub(r"\1\2", title))
    ]
    names = [name for name, _ in cells]
    if len(set(names)) < len(names) or set("xyz") - set(names):
        problem = f"its titles, {listing(names)}, do not name x, y, z and each column once. "
        raise file_error(path, problem + "Export it again.", line)
    parts = {
        name[:2].capitalize(): (names.index(name), names.index(name[:2] + "im"))
        for name in names
        if re.fullmatch("[eh][xyz]re", name) and name[:2] + "im" in names
    }
    coordinates = [
        (column, metres_in(cells[column][1], path, line)) for column in map(names.index, "xyz")
    ]
    others = [name for name in names if name not in "xyz" and name[:2].capitalize() not in parts]
    return _FieldColumns(names, coordinates, parts, others)


def _hfss_layout(title: re.Match[str], path: Path) -> _FieldColumns:
    """The field calculator's export: a point, then each component's real and imaginary part."""
    is_complex, is_vector = bool(title["complex"]), title["form"].lower() == "vector"
    quantity = re.fullmatch(r"(?:smooth\()?<([eh])x\W+\1y\W+\1z>\)?", title["name"], re.IGNORECASE)
    columns = [
        f"{axis} {part}".strip()
        for axis in ("xyz" if is_vector else ["value"])
        for part in (("re", "im") if is_complex else [""])
    ]
    parts = {}
    if quantity and is_complex and is_vector:
        parts = {quantity[1].upper() + axis: (3 + 2 * k, 4 + 2 * k) for k, axis in enumerate("xyz")}
    metres = _hfss_metres(title, path)
    others = [] if parts else [f"{title['form'].lower()} data '{title['name'][:60]}'"]
    notes = []
    if (system := _hfss_setting("CS", title)) and system.lower() != "global":
        notes.append(
            f"{path.name} gives its points in the coordinate system '{system}'. The manifest's "
            "positions and the estimates are in that system too, and not in the global one"
        )
    coordinates = [(k, metres) for k in range(3)]
    return _FieldColumns([*"xyz", *columns], coordinates, parts, others, "nan", tuple(notes))


def _hfss_setting(name: str, title: re.Match[str]) -> str | None:
    """From the line above the title, which may end as `CS: "Global" Unit: "mm"`."""
    found = re.search(rf'(?i)\b{name}:\s*"+([^"\n]*)"', title.string[: title.start()])
    return found[1].strip() if found else None


def _hfss_metres(title: re.Match[str], path: Path) -> float:
    """Metres per coordinate unit.

    The header's unit counts. With none it is 1, unless the first row repeats the header's corner.
    """
    if stated_unit := _hfss_setting("Unit", title):
        return metres_in("m" if stated_unit.lower() == "meter" else stated_unit, path)
    corner = re.search(r"(?i)Min:\s*\[(.*?)\]", title.string[: title.start()])
    stated = (
        re.findall(r"([-+]?[\d.,]+(?:e[-+]?\d+)?)\s*([a-z]+)", corner[1].lower()) if corner else []
    )
    row = re.search(r".*\d.*", title.string[title.end() :])
    written = plain_numbers(row[0]).split() if row else []
    for (value, unit), cell in zip(stated, written, strict=False):
        own, first = (try_float(decimal_point(text), on_fail=np.nan) for text in (value, cell))
        if own and abs(first / own - 1) < _SAME_CORNER:
            return metres_in(unit, path)
    return 1.0
