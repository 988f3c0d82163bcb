"""The response of a line of field probes."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error, listing
from nfpipe.ingestion.array_network import missing_text
from nfpipe.ingestion.context import BuildContext, Response
from nfpipe.ingestion.line import (
    Line,
    fit_line,
    layout_points,
    point_text,
    points_text,
    tolerance_m,
)
from nfpipe.ingestion.traces import Assembler, Piece
from nfpipe.readers.labels import Label, parse_label


def from_named_curves(run: BuildContext, assembler: Assembler) -> Response:
    """Curves that the manifest lists by label, because their labels give no position."""
    names, path = run.manifest.array.probes or [], assembler.pieces[0][0].path
    by_name: dict[str, list[Piece]] = defaultdict(list)
    for piece in assembler.pieces:
        name = piece[1].label.name.lower()
        by_name[name].append(piece)
        # A file's name starts with the folders of the result tree.
        if piece[0].unit is None and "-field_" in name:
            by_name[name.rpartition("-field_")[2]].append(piece)
    keys = [
        name.lower() if name.lower() in by_name else parse_label(name).name.lower()
        for name in names
    ]
    elements = [by_name.get(key, []) if keys.count(key) == 1 else [] for key in keys]
    if missing := [name for name, pieces in zip(names, elements, strict=True) if not pieces]:
        labels = dict.fromkeys(column.label.name for _, column in assembler.pieces)
        problem = (
            f"has no curve named {listing(missing)}; it has: {listing(labels)}. "
            "Export them, or correct the names."
        )
        raise run.ask(problem, "array.probes", path)
    points_m = layout_points(run.manifest.array)
    if points_m is None:
        raise run.ask(
            "does not say where its probes are.", "array.positions or array.spacing", path
        )
    line = fit_line(points_m, run.wavelength_m, path, listed=True)
    return _receive(run, assembler, elements, names, line, path)


def from_probes(run: BuildContext, assembler: Assembler) -> Response:
    probes = [piece for piece in assembler.pieces if piece[1].label.point]
    path = probes[0][0].path
    pieces = _one_component(run, assembler, probes, path)
    if not run.manifest.length_unit:
        raise run.ask(
            "gives probe coordinates in an unknown unit.", 'length_unit, such as "mm",', path
        )
    metres = units.quantity(1, units.LENGTH_M, run.manifest.length_unit)

    at_point: dict[tuple[float, ...], list[Piece]] = defaultdict(list)
    for piece in pieces:
        at_point[_cartesian(piece[1].label)].append(piece)
    points_m, elements = np.array(list(at_point)) * metres, list(at_point.values())
    if not np.isfinite(points_m).all():
        raise file_error(path, "a probe's coordinate is too large. Check its label.")
    layout = run.manifest.array
    wanted_m = (
        layout_points(layout, len(points_m))
        if layout.positions or layout.centre or layout.axis
        else None
    )
    if wanted_m is not None:
        distance_m = np.linalg.norm(wanted_m[:, None] - points_m, axis=-1)
        if (absent := distance_m.min(axis=1) > tolerance_m(wanted_m, run.wavelength_m)).any():
            problem = (
                f"has no probe at {points_text(wanted_m[absent])}. "
                "Export them, or check the positions."
            )
            raise run.ask(problem, "array.positions and length_unit", path)
        points_m, elements = wanted_m, [elements[k] for k in distance_m.argmin(axis=1)]
    line = fit_line(points_m, run.wavelength_m, path, listed=wanted_m is not None)
    if wanted_m is None:
        check_complete(run, line, path)
    return _receive(run, assembler, elements, [point_text(point) for point in points_m], line, path)


def check_complete(run: BuildContext, line: Line, path: Path) -> None:
    """Hold elements that brought their own positions against what the manifest expects."""
    layout, count, gaps = run.manifest.array, len(line.order), line.gaps()
    if (layout.count or count) > count or (len(gaps) and layout.spacing):
        raise file_error(
            path,
            f"has only {count} elements. {missing_text(line)} Export them too: CST exports only "
            "the curves on display.",
        )
    if (layout.count or count) < count:
        raise run.ask(
            f"has {count} points, not {layout.count}.", "array.positions to pick the elements", path
        )
    spacing_m = np.diff(line.offsets_m)
    if layout.spacing and np.abs(spacing_m / layout.spacing - 1).max() > 0.01:
        problem = (
            f"has points {1e3 * spacing_m.mean():.5g} mm apart, not {1e3 * layout.spacing:.5g} mm."
        )
        raise run.ask(
            problem,
            "array.spacing and length_unit to agree, or array.elements to sample a monitor,",
            path,
        )
    if len(gaps) and not layout.count and not run.plan.paths("touchstone"):
        raise run.ask(
            f"is evenly spaced but for gaps. {missing_text(line)} Export them, or confirm that "
            "the array is sparse.",
            f"array.elements = {count}",
            path,
        )


def _cartesian(label: Label) -> tuple[float, ...]:
    point = np.array(label.point)
    if label.spherical:
        theta, phi = np.radians(point[:2])
        point = point[2] * np.array(
            [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
        )
    return tuple(point.tolist())


def _one_component(
    run: BuildContext, assembler: Assembler, probes: list[Piece], path: Path
) -> list[Piece]:
    by_component: dict[str, list[Piece]] = defaultdict(list)
    for piece in probes:
        by_component[str(piece[1].label.component)].append(piece)
    phased = {name: pieces for name, pieces in by_component.items() if not name.endswith("abs")}
    if not phased:
        raise file_error(
            path,
            "holds only (Abs) probes, which have no usable phase. "
            "Export the (X), (Y) or (Z) component.",
        )
    power = dict.fromkeys(phased, 1.0)
    if not run.manifest.array.component and len(phased) > 1:
        for name, pieces in phased.items():
            curves: dict[tuple[str, str | None], list[Piece]] = defaultdict(list)
            for piece in pieces:
                curves[piece[1].label.name, piece[1].label.excitation].append(piece)
            power[name] = sum(
                float(np.mean(np.abs(assembler.curve(own).values) ** 2)) for own in curves.values()
            )
    return phased[run.component(power, path)]


def _receive(
    run: BuildContext,
    assembler: Assembler,
    elements: list[list[Piece]],
    names: list[str],
    line: Line,
    path: Path,
) -> Response:
    sources = run.excitations(
        (column.label.excitation for own in elements for _, column in own), path
    )
    cells = {
        (index, source): [piece for piece in own if piece[1].label.excitation == source]
        for index, own in enumerate(elements)
        for source in sources
    }
    if missing := [
        f"{names[index]} [{source}]" for (index, source), own in cells.items() if not own
    ]:
        raise file_error(path, f"missing probes: {listing(missing)}. Export them too.")
    frequency_hz, response = assembler.matrix(cells.values(), len(names))
    return Response(
        path, frequency_hz, response, names, [source or "1" for source in sources], line
    )
