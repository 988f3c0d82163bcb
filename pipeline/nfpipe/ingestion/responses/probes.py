"""The response of an array of field probes."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error, listing
from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.layout import (
    has_absolute_positions,
    layout_points,
    placement_from_data,
    placement_from_manifest,
    points_text,
)
from nfpipe.ingestion.responses.interface import Response
from nfpipe.ingestion.sources import spherical_point
from nfpipe.ingestion.traces import CurveAssembler
from nfpipe.model.placement import Placement, point_text, tolerance_m
from nfpipe.readers.curves import CurvePart
from nfpipe.readers.labels import Label, parse_label


def from_named_curves(context: BuildContext) -> Response:
    """Curves that the manifest lists by label, because their labels give no position."""
    names, path = context.manifest.array.probes or [], context.pieces[0].block.path
    by_name: dict[str, list[CurvePart]] = defaultdict(list)
    for piece in context.pieces:
        name = piece.column.label.name.lower()
        by_name[name].append(piece)
        # A file's name starts with the folders of the result tree.
        if piece.block.unit is None and "-field_" in name:
            by_name[name.rpartition("-field_")[2]].append(piece)
    keys = [
        name.lower() if name.lower() in by_name else parse_label(name).name.lower()
        for name in names
    ]
    elements = [by_name.get(key, []) if keys.count(key) == 1 else [] for key in keys]
    if missing := [name for name, pieces in zip(names, elements, strict=True) if not pieces]:
        labels = dict.fromkeys(piece.column.label.name for piece in context.pieces)
        problem = (
            f"has no curve named {listing(missing)}; it has: {listing(labels)}. "
            "Export them, or correct the names."
        )
        raise context.setting_error(problem, "array.probes", path)
    placement = placement_from_manifest(context, len(names), path, "probes")
    return _response(
        context, CurveAssembler(context, context.pieces), elements, names, placement, path
    )


def from_probes(context: BuildContext) -> Response:
    assembler = CurveAssembler(context, context.pieces)
    probes = [piece for piece in context.pieces if piece.column.label.point]
    path = probes[0].block.path
    pieces = _one_component(context, assembler, probes, path)
    if not context.manifest.length_unit:
        raise context.setting_error(
            "gives probe coordinates in an unknown unit.", 'length_unit, such as "mm",', path
        )
    metres = units.quantity(1, units.LENGTH_M, context.manifest.length_unit)

    at_point: dict[tuple[float, ...], list[CurvePart]] = defaultdict(list)
    for piece in pieces:
        at_point[_cartesian(piece.column.label)].append(piece)
    points = sorted(at_point)
    points_m, elements = np.array(points) * metres, [at_point[point] for point in points]
    if not np.isfinite(points_m).all():
        raise file_error(path, "a probe's coordinate is too large. Check its label.")
    layout, origin = context.manifest.array, None
    if has_absolute_positions(layout):
        wanted_m = np.asarray(layout_points(layout, len(points_m)))
        elements = [elements[index] for index in _probe_indices(context, points_m, wanted_m, path)]
        points_m, placement = (
            wanted_m,
            placement_from_manifest(context, len(wanted_m), path, "probes"),
        )
    else:
        placement = placement_from_data(context, points_m, path)
        origin = f"the probes' labels, in {context.manifest.length_unit} by length_unit"
    names = [point_text(point) for point in points_m]
    response = _response(context, assembler, elements, names, placement, path)
    return replace(response, geometry_origin=origin)


def _probe_indices(
    context: BuildContext, points_m: np.ndarray, wanted_m: np.ndarray, path: Path
) -> np.ndarray:
    """The index of the probe at each wanted point."""
    distance_m = np.array([np.linalg.norm(each - points_m, axis=-1) for each in wanted_m])
    if (absent := distance_m.min(axis=1) > tolerance_m(wanted_m, context.wavelength_m)).any():
        problem = (
            f"has no probe at {points_text(wanted_m[absent])}. Export them, or check the positions."
        )
        raise context.setting_error(problem, "array.positions and length_unit", path)
    return distance_m.argmin(axis=1)


def _cartesian(label: Label) -> tuple[float, ...]:
    assert label.point
    return tuple(spherical_point(*label.point).tolist()) if label.spherical else label.point


def _one_component(
    context: BuildContext, assembler: CurveAssembler, probes: list[CurvePart], path: Path
) -> list[CurvePart]:
    by_component: dict[str, list[CurvePart]] = defaultdict(list)
    for piece in probes:
        by_component[str(piece.column.label.component)].append(piece)
    with_phase = {name: pieces for name, pieces in by_component.items() if not name.endswith("abs")}
    if not with_phase:
        raise file_error(
            path,
            "holds only (Abs) probes, which have no usable phase. "
            "Export the (X), (Y) or (Z) component.",
        )
    power = dict.fromkeys(with_phase, 1.0)
    if not context.manifest.array.component and len(with_phase) > 1:
        for name, pieces in with_phase.items():
            curves: dict[tuple[str, str | None], list[CurvePart]] = defaultdict(list)
            for piece in pieces:
                curves[piece.column.label.name, piece.column.label.excitation].append(piece)
            power[name] = sum(
                float(np.mean(np.abs(assembler.curve(own).values) ** 2)) for own in curves.values()
            )
    return with_phase[context.component(power, path)]


def _response(
    context: BuildContext,
    assembler: CurveAssembler,
    elements: list[list[CurvePart]],
    names: list[str],
    placement: Placement,
    path: Path,
) -> Response:
    sources = context.excitations(
        (piece.column.label.excitation for own in elements for piece in own), path
    )
    cells = {
        (index, source): [piece for piece in own if piece.column.label.excitation == source]
        for index, own in enumerate(elements)
        for source in sources
    }
    if missing := [
        f"{names[index]} [{source}]" for (index, source), own in cells.items() if not own
    ]:
        raise file_error(path, f"missing probes: {listing(missing)}. Export them too.")
    frequency_hz, values = assembler.matrix(cells.values(), len(names))
    return Response(
        path, frequency_hz, values, names, [source or "1" for source in sources], placement
    )
