"""Where the sources of many runs or frequencies were found, when there is no truth."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nfpipe.errors import listing
from nfpipe.report import measures
from nfpipe.report.campaign_plots import useful_views
from nfpipe.report.figures.panel import Axis, Layer, Names, Panel, Plot, Series, floats
from nfpipe.report.figures.styles import ELEMENTS
from nfpipe.report.rows import XYZ_KEYS, Row
from nfpipe.report.scene_plots import (
    LABELS,
    PLAN_AXES,
    POLAR,
    array_seen,
    in_plan,
    method_markers,
    styles_of,
)
from nfpipe.report.tables import by_method
from nfpipe.schemas.cube import Cube

# More names than this would hide the estimates.
_MAX_NAMED = 30
# Places share one label if they are closer than these shares of the plot's width and height.
_LABEL_SIZE = 0.1, 0.05


def estimates_plot(rows: list[Row], cubes: Sequence[Cube]) -> Plot | None:
    """`cubes` has one cube for each array that is to be drawn."""
    if not (found := measures.found(rows)):
        return None
    styles, leading = styles_of(rows), next(iter(by_method(found).values()))
    is_named = len({row["run"] for row in found}) > 1 and len(leading) <= _MAX_NAMED
    named = leading if is_named else []

    def panel(name: str, keys: Sequence[str], arrays: list[Series], is_plan: bool = False) -> Panel:
        markers = list(method_markers(found, keys, styles))
        across, up = (np.array([row.get(key) for row in named], float) for key in keys)
        ends = Series("", across, up, ELEMENTS)
        x, y = (Axis(LABELS[key]) for key in keys)
        if is_plan:
            ends, markers, (x, y) = in_plan(ends), list(map(in_plan, markers)), PLAN_AXES
        drawn = [*(replace(each, in_legend=each is arrays[0]) for each in arrays), *markers]
        layers: list[Layer] = [*drawn, _names([row["run"] for row in named], ends, drawn)]
        return Panel(name, "", x, y, layers, is_to_scale=is_plan or keys != POLAR)

    if measures.is_spatial(found):
        placed = [[row[key] for key in XYZ_KEYS] for row in found if row.get("x_m") is not None]
        arrays_m = [cube.element_position_m for cube in cubes]
        views = useful_views(lambda key: np.array(placed)[:, XYZ_KEYS.index(key)])
        panels = [
            panel(f"along-{along}", keys, [array_seen(each, keys) for each in arrays_m])
            for along, keys in views.items()
        ]
    else:
        lines_m = [cube.position_m for cube in cubes if cube.position_m is not None]
        arrays = [Series("Array", each, 0 * each, ELEMENTS) for each in lines_m]
        panels = [panel("polar", POLAR, []), panel("plan", POLAR, arrays, is_plan=True)]
    names = f" A run's name stands beside the estimate of {leading[0]['method_title']}."
    return Plot("estimates", "Every estimate." + names * is_named, panels)


def _names(runs: list[str], ends: Series, drawn: list[Series]) -> Names:
    """`ends` has a place for each run's name, among all that is `drawn`."""
    every = np.hstack([[floats(each.x), floats(each.y)] for each in drawn])
    spans = np.ptp(every, axis=1) if every.size else np.zeros(2)
    groups: dict[tuple[float, float], list[str]] = {}
    for run, x, y in zip(runs, floats(ends.x), floats(ends.y), strict=True):
        if np.isfinite(x + y):
            near = (
                at
                for at in groups
                if (np.abs(np.subtract(at, (x, y))) <= spans * _LABEL_SIZE).all()
            )
            groups.setdefault(next(near, (x, y)), []).append(run)
    texts = [listing(dict.fromkeys(own), 3) for own in groups.values()]
    return Names(texts, [x for x, _ in groups], [y for _, y in groups])
