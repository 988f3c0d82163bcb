"""Where the array, the truth and the estimates are: a plan or three views, and close-ups."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nfpipe.estimators.registry import PRIMARY
from nfpipe.model.placement import box_centre
from nfpipe.report.figures.panel import Axis, Panel, Plot, Series
from nfpipe.report.figures.styles import ELEMENTS, GUIDE, TRUTH, Style, method_style
from nfpipe.report.measures import found
from nfpipe.report.rows import Row
from nfpipe.report.tables import by_method, grouped

#: The label of each coordinate of a row.
LABELS = {
    "angle_deg": "Angle (deg)",
    "range_m": "Range (m)",
    "x_m": "x (m)",
    "y_m": "y (m)",
    "z_m": "z (m)",
}
POLAR = ("angle_deg", "range_m")
#: The views from three sides, by the axis that each looks along.
VIEWS = {"z": ("x_m", "y_m"), "y": ("x_m", "z_m"), "x": ("y_m", "z_m")}
# Holds 95% of a two-dimensional normal distribution.
_SIGMAS = 2.448
_MAX_CLOSE_UPS = 5
_REGION = Style(method_style(PRIMARY).colour, is_area=True)
_CLOSE_UPS = "Close-ups shade ML's 95% region, which may be smaller than its marker."


def places(rows: Sequence[Row], keys: Sequence[str], prefix: str = "") -> np.ndarray:
    """`(key, place)`: the different places that the rows give in full."""
    every = (tuple([row.get(prefix + key) for key in keys]) for row in rows)
    known = dict.fromkeys(place for place in every if None not in place)
    return np.array(list(known), float).reshape(-1, len(keys)).T


def method_markers(rows: Sequence[Row], keys: Sequence[str]) -> Iterator[Series]:
    for method, own in by_method(rows).items():
        x, y = places(own, keys)
        yield Series(own[0]["method_title"], x, y, method_style(method).markers_only())


def plan_view(name: str, rows: list[Row], position_m: np.ndarray) -> Plot:
    """Of a line, whose elements are at `(element,)` along it."""

    def flat(polar: Series) -> Series:
        place = np.asarray(polar.y) * np.exp(1j * np.radians(np.asarray(polar.x)))
        return replace(polar, x=place.real, y=place.imag)

    truth = flat(_truth(rows, POLAR))
    layers = [
        Series("Array", position_m, 0 * position_m, ELEMENTS),
        _sight_lines(truth, 0, 0),
        truth,
        *map(flat, method_markers(rows, POLAR)),
    ]
    axes = Axis("Along the array (m)"), Axis("Across the array (m)")
    plan = Panel("plan", "", *axes, layers, is_to_scale=True)
    caption = f"The array, the truth and the estimates. {_CLOSE_UPS}"
    return Plot(name, caption, [plan, *_close_ups(rows, LABELS["angle_deg"])])


def three_views(name: str, rows: list[Row], points_m: np.ndarray) -> Plot:
    """Of an array whose elements are at `(element, 3)`."""
    panels = []
    for along, keys in VIEWS.items():
        across, up = ("xyz".index(key[0]) for key in keys)
        truth, centre_m = _truth(rows, keys), box_centre(points_m)
        layers = [
            Series("Array", points_m[:, across], points_m[:, up], ELEMENTS),
            _sight_lines(truth, centre_m[across], centre_m[up]),
            truth,
            *method_markers(rows, keys),
        ]
        x, y = (Axis(LABELS[key]) for key in keys)
        panels.append(Panel(f"along-{along}", f"Along {along}", x, y, layers, is_to_scale=True))
    caption = f"The array, the truth and the estimates, from three sides. {_CLOSE_UPS}"
    return Plot(name, caption, [*panels, *_close_ups(rows, "Angle from the axis (deg)")])


def _truth(rows: list[Row], keys: Sequence[str]) -> Series:
    x, y = places(rows, keys, "true_")
    return Series("Truth", x, y, TRUTH)


def _sight_lines(ends: Series, x: float, y: float) -> Series:
    def rays(start: float, stops: np.ndarray) -> np.ndarray:
        return np.array([(start, stop, np.nan) for stop in stops]).ravel()

    along = rays(x, np.asarray(ends.x)), rays(y, np.asarray(ends.y))
    return Series("Line of sight", *along, GUIDE, in_legend=False)


def _close_ups(rows: list[Row], angle_label: str) -> Iterator[Panel]:
    ranged = (row for row in found(rows) if row["range_m"] is not None)
    for (source,), own in sorted(grouped(ranged, "source").items())[:_MAX_CLOSE_UPS]:
        regions = (_region(row) for row in own if row["angle_std_deg"] and row["range_std_m"])
        layers = [*regions, _truth(own, POLAR), *method_markers(own, POLAR)]
        x, y = Axis(angle_label), Axis(LABELS["range_m"])
        yield Panel(f"source-{source}", f"Source {source}", x, y, layers)


def _region(row: Row) -> Series:
    """The outline of an estimate's 95% region, in angle and range."""
    turn = np.linspace(0, 2 * np.pi, 73)
    angle_deg = row["angle_deg"] + _SIGMAS * min(row["angle_std_deg"], 90) * np.cos(turn)
    range_m = row["range_m"] + _SIGMAS * min(row["range_std_m"], row["range_m"]) * np.sin(turn)
    outline = np.clip(angle_deg, 0, 180), np.maximum(range_m, 0)
    return Series("95% region", *outline, _REGION, in_legend=False)
