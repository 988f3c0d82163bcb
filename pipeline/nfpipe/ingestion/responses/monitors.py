"""The response at a line of points in field monitors, one file for each source and frequency."""

from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error, listing
from nfpipe.ingestion.context import BuildContext, Response
from nfpipe.ingestion.line import (
    fit_line,
    layout_points,
    point_text,
    points_text,
    principal_axis,
    tolerance_m,
)
from nfpipe.ingestion.responses.probes import check_complete
from nfpipe.ingestion.sampling import sample_field
from nfpipe.readers.fields import Field
from nfpipe.readers.labels import monitor_name
from nfpipe.readers.registry import read_field


def from_monitors(run: BuildContext) -> Response:
    paths = _of_wanted_field(run, run.plan.paths("field"))
    sources = run.excitations((monitor_name(path.stem)[1] for path in paths), paths[0])
    chosen = dict(sorted(_at_frequency(run, paths, hertz) for hertz in run.frequency_hz))
    points_m, component, columns = None, None, []
    for hertz, candidates in chosen.items():
        for source in sources:
            own = [path for path in candidates if monitor_name(path.stem)[1] == source]
            if not own:
                raise file_error(
                    run.plan.place,
                    f"has no monitor of excitation [{source}] at {units.hertz_text(hertz)}. "
                    "Export it too.",
                )
            fields = _with_fields(run, own)
            component = component or run.component(_power(fields), fields[0].path)
            fields = [field for field in fields if component in field.components] or fields
            points_m = _element_points(run, fields[0]) if points_m is None else points_m
            columns.append(_values(run, fields, component, points_m))

    assert points_m is not None
    placed_m = layout_points(run.manifest.array)
    listed = placed_m is not None and np.array_equal(points_m, placed_m)
    line = fit_line(points_m, run.wavelength_m, paths[0], listed)
    if not listed:
        check_complete(run, line, paths[0])
    response = np.reshape(columns, (len(chosen), len(sources), -1)).swapaxes(1, 2)
    names = [point_text(point) for point in points_m]
    return Response(
        paths[0],
        np.array(list(chosen)),
        response,
        names,
        [source or "1" for source in sources],
        line,
    )


def _of_wanted_field(run: BuildContext, paths: list[Path]) -> list[Path]:
    """Leave unread the files that are named for the other field."""
    other = {"E": "h-field", "H": "e-field"}.get((run.manifest.array.component or " ")[0])
    return [path for path in paths if not (other and path.name.lower().startswith(other))] or paths


def _at_frequency(
    run: BuildContext, paths: list[Path], wanted_hz: float
) -> tuple[float, list[Path]]:
    """The frequency nearest to `wanted_hz`, and its files. Only their names tell."""
    named = {path: value for path in paths if (value := monitor_name(path.stem)[0])}
    if not named:
        if len(run.frequency_hz) > 1:
            raise file_error(
                paths[0],
                "has no frequency in its name. Keep CST's name, such as 'e-field (f=5) [1].txt'.",
            )
        run.note("the monitor's file name gives no frequency, so it is taken to be the working one")
        return wanted_hz, paths
    unit = run.manifest.frequency_unit
    sizes = (
        [1.0, units.quantity(1, units.FREQUENCY_HZ, unit)] if unit else units.FREQUENCY_HZ.values()
    )
    value, size = min(
        ((value, size) for value in named.values() for size in sizes),
        key=lambda pair: abs(pair[0] * pair[1] - wanted_hz),
    )
    if abs(value * size / wanted_hz - 1) > units.NEAR_FREQUENCY:
        found = listing(f"f={each:g}" for each in sorted(set(named.values())))
        problem = (
            f"no monitor is at frequency {units.hertz_text(wanted_hz)}; the file names say {found}."
        )
        raise run.ask(problem, "frequency to one of those")
    return value * size, [path for path in named if named[path] == value]


def _with_fields(run: BuildContext, paths: list[Path]) -> list[Field]:
    fields = [read_field(path) for path in paths]
    if usable := [field for field in fields if field.components]:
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


def _element_points(run: BuildContext, field: Field) -> np.ndarray:
    """Where the manifest puts the elements, or else the monitor's own line of points."""
    layout, own_m = (
        run.manifest.array,
        np.unique(field.points_m, axis=0) if len(field.points_m) < 10_000 else field.points_m,
    )
    if np.abs(own_m).max() > 1e9 * run.wavelength_m:
        raise file_error(field.path, "holds a coordinate that is absurdly large. Export it again.")
    axis, miss_m = principal_axis(own_m)
    is_line = miss_m.max() <= tolerance_m(own_m, run.wavelength_m)
    wanted_m = layout_points(layout)
    if layout.positions or layout.centre or layout.axis or not is_line:
        if wanted_m is None:
            raise run.ask(
                "has no element count."
                if is_line
                else "is a plane or a volume: its points are not on one line.",
                "array.positions, or array.elements with spacing, centre and axis,",
                field.path,
            )
        return wanted_m
    if wanted_m is None or len(wanted_m) >= len(own_m):
        return own_m
    # A count and a spacing alone are laid out along the monitor's line, nearest the origin.
    middle_m = own_m.mean(axis=0)
    return middle_m + (wanted_m[:, :1] - middle_m @ axis) * axis


def _values(
    run: BuildContext, fields: list[Field], component: str, points_m: np.ndarray
) -> np.ndarray:
    if component not in fields[0].components:
        raise file_error(
            fields[0].path, f"has no {component}. Export the same field for every source."
        )
    first, *copies = (sample_field(run, field, component, points_m) for field in fields)
    if (outside := np.isnan(first)).any():
        raise run.ask(
            f"has no field at {points_text(points_m[outside])}. "
            "CST writes exact zeros outside the field "
            "region, so these elements are missing. Enlarge the region, or leave them out.",
            "array.positions",
            fields[0].path,
        )
    for field, copy in zip(fields[1:], copies, strict=True):
        if not np.abs(copy - first).max() <= 1e-3 * np.abs(first).max():
            raise file_error(
                field.path,
                f"conflicts with its duplicate, {fields[0].path.name}. "
                "Keep one, or put each run in a folder of its own.",
            )
    return first
