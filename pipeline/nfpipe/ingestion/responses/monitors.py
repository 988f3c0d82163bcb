"""The response at points of field monitors, one file for each source and frequency."""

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
from nfpipe.ingestion.sampling import line_axis, sample_field
from nfpipe.limits import MAX_MONITOR_ELEMENTS
from nfpipe.model.placement import point_text, tolerance_m
from nfpipe.readers.fields import Field
from nfpipe.readers.labels import monitor_name
from nfpipe.readers.registry import read_field

# Relative margin on a band's edges, for rounding in the conversion of units.
_ROUNDING = 1e-9
# Beyond this a coordinate is damaged. It is the limit of `placement.place`.
_MAX_COORDINATE_WL = 1e9
# Relative difference allowed between two exports of one monitor. A judgement.
_DUPLICATE_TOLERANCE = 1e-3


def from_monitors(context: BuildContext) -> Response:
    paths = _of_wanted_field(context, context.files.paths("field"))
    sources = context.excitations((monitor_name(path.stem)[1] for path in paths), paths[0])
    chosen = _by_frequency(context, paths)
    points_m, component, columns = None, None, []
    for hertz, candidates in chosen.items():
        for source in sources:
            own = [path for path in candidates if monitor_name(path.stem)[1] == source]
            if not own:
                raise file_error(
                    context.files.place,
                    f"has no monitor of excitation [{source}] at {units.hertz_text(hertz)}. "
                    "Export it too.",
                )
            fields = _with_fields(context, own)
            component = component or context.component(_power(fields), fields[0].path)
            fields = [field for field in fields if component in field.components] or fields
            points_m = _element_points(context, fields[0]) if points_m is None else points_m
            columns.append(_values(context, fields, component, points_m))

    assert points_m is not None
    listed_m, origin = layout_points(context.manifest.array), None
    if listed_m is not None and np.array_equal(points_m, listed_m):
        placement = placement_from_manifest(context, len(points_m), paths[0], "points")
    else:
        placement = placement_from_data(context, points_m, paths[0])
        is_sampled = listed_m is not None and len(listed_m) == len(points_m)
        origin = None if is_sampled else "the field monitor's own points"
    return Response(
        paths[0],
        np.array(list(chosen)),
        np.reshape(columns, (len(chosen), len(sources), -1)).swapaxes(1, 2),
        [point_text(point) for point in points_m],
        [source or "1" for source in sources],
        placement,
        geometry_origin=origin,
        # These are single frequencies, already matched by name.
        frequency_tolerance=1.1 * units.NEAR_FREQUENCY,
    )


def _of_wanted_field(context: BuildContext, paths: list[Path]) -> list[Path]:
    """Drop the H-field files if the manifest asks for E, and the reverse, going by their names."""
    other = {"E": "h-field", "H": "e-field"}.get((context.manifest.array.component or " ")[0])
    return [path for path in paths if not (other and path.name.lower().startswith(other))] or paths


def _by_frequency(context: BuildContext, paths: list[Path]) -> dict[float, list[Path]]:
    """The files at each working frequency, ascending. Only a file's name gives its frequency."""
    wanted = context.wanted
    named = {path: value for path in paths if (value := monitor_name(path.stem)[0])}
    if not named:
        if len(context.frequency_hz) > 1 or wanted.bands_hz:
            raise file_error(
                paths[0],
                "has no frequency in its name. Keep CST's name, such as 'e-field (f=5) [1].txt'.",
            )
        context.note(
            "the monitor's file name gives no frequency, so it is taken to be the working one"
        )
        return {context.frequency_hz[0]: paths}
    stated = context.stated_hertz_per_unit()
    unit_sizes = [1.0, stated] if stated else units.FREQUENCY_HZ.values()
    # The number in a name may have no unit, so map each frequency it could mean to that number.
    readings = {value * size: value for value in named.values() for size in unit_sizes}
    chosen = [min(readings, key=lambda hz: abs(hz - single)) for single in wanted.single_hz]
    missed = [
        units.hertz_text(single)
        for hertz, single in zip(chosen, wanted.single_hz, strict=True)
        if abs(hertz / single - 1) > units.NEAR_FREQUENCY
    ]
    for low, high in wanted.bands_hz:
        inside = [
            hertz for hertz in readings if low * (1 - _ROUNDING) <= hertz <= high * (1 + _ROUNDING)
        ]
        chosen += inside
        missed += [] if inside else [f"{units.hertz_text(low)} to {units.hertz_text(high)}"]
    if missed:
        found = listing(f"f={each:g}" for each in sorted(set(named.values())))
        problem = f"no monitor is at frequency {missed[0]}; the file names say {found}."
        raise context.setting_error(problem, "frequency to one of those")
    return {hz: [path for path in named if named[path] == readings[hz]] for hz in sorted(chosen)}


def _with_fields(context: BuildContext, paths: list[Path]) -> list[Field]:
    fields = [read_field(path) for path in paths]
    if usable := [field for field in fields if field.components]:
        for note in (note for field in usable for note in field.notes):
            context.note(note)
        return usable
    raise file_error(
        paths[0],
        f"holds {listing(fields[0].others)}, but no complex E or H component, so no phase. "
        "Export an E-field or H-field monitor with its real and imaginary parts.",
    )


def _power(fields: list[Field]) -> dict[str, float]:
    with np.errstate(over="ignore"):
        return {
            name: float(np.nansum(np.abs(values) ** 2))
            for field in fields
            for name, values in field.components.items()
        }


def _element_points(context: BuildContext, field: Field) -> np.ndarray:
    """Where the manifest puts the elements, or else the monitor's own points."""
    layout = context.manifest.array
    monitor_m = (
        np.unique(field.points_m, axis=0) if len(field.points_m) < 10_000 else field.points_m
    )
    extremes_m = np.array([monitor_m.min(), monitor_m.max()])
    if np.abs(extremes_m).max() > _MAX_COORDINATE_WL * context.wavelength_m:
        raise file_error(field.path, "holds a coordinate that is absurdly large. Export it again.")
    axis = line_axis(monitor_m, tolerance_m(extremes_m, context.wavelength_m))
    is_line = axis is not None
    wanted_m = layout_points(layout)
    if wanted_m is not None and (has_absolute_positions(layout) or not is_line):
        return wanted_m
    if has_absolute_positions(layout) or (not is_line and len(monitor_m) > MAX_MONITOR_ELEMENTS):
        raise context.setting_error(
            "has no element count."
            if has_absolute_positions(layout)
            else f"is a plane or a volume of {len(monitor_m):,} points, and only up to "
            f"{MAX_MONITOR_ELEMENTS:,} are taken for an array unasked.",
            "array.positions, or array.elements with spacing, centre and axis,",
            field.path,
        )
    if axis is None or wanted_m is None or len(wanted_m) >= len(monitor_m):
        return monitor_m
    # A count and a spacing alone are laid out along the monitor's line, nearest the origin.
    middle_m = monitor_m.mean(axis=0)
    return middle_m + (wanted_m[:, :1] - middle_m @ axis) * axis


def _values(
    context: BuildContext, fields: list[Field], component: str, points_m: np.ndarray
) -> np.ndarray:
    if component not in fields[0].components:
        raise file_error(
            fields[0].path, f"has no {component}. Export the same field for every source."
        )
    first, *copies = (sample_field(context, field, component, points_m) for field in fields)
    if (outside := np.isnan(first)).any():
        raise context.setting_error(
            f"has no field at {points_text(points_m[outside])}. "
            "CST writes exact zeros outside the field "
            "region, so these elements are missing. Enlarge the region, or leave them out.",
            "array.positions",
            fields[0].path,
        )
    for field, copy in zip(fields[1:], copies, strict=True):
        if not np.abs(copy - first).max() <= _DUPLICATE_TOLERANCE * np.abs(first).max():
            raise file_error(
                field.path,
                f"conflicts with its duplicate, {fields[0].path.name}. "
                "Keep one, or put each run in a folder of its own.",
            )
    return first
