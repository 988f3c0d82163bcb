"""Where the array, the truth and the estimates are: a plan or three views, and close-ups."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from nfpipe.errors import in_words
from nfpipe.model.placement import box_centre
from nfpipe.report.figures.panel import Axis, Panel, Plot, Series
from nfpipe.report.figures.styles import ELEMENTS, GUIDE, TRUTH, Style, method_styles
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
PLAN_AXES = Axis("Along the array (m)"), Axis("Across the array (m)")


def places(rows: Sequence[Row], keys: Sequence[str], prefix: str = "") -> np.ndarray:
    """`(key, place)`: the different places that the rows give in full."""
    every = (tuple([row.get(prefix + key) for key in keys]) for row in rows)
    known = dict.fromkeys(place for place in every if None not in place)
    return np.array(list(known), float).reshape(-1, len(keys)).T


def styles_of(rows: Sequence[Row]) -> dict[str, Style]:
    return method_styles(row["method"] for row in rows)


def method_markers(
    rows: Sequence[Row], keys: Sequence[str], styles: Mapping[str, Style]
) -> Iterator[Series]:
    for method, own in by_method(rows).items():
        x, y = places(own, keys)
        yield Series(own[0]["method_title"], x, y, styles[method].markers_only())


def in_plan(polar: Series) -> Series:
    """From angle and range to along and across a line."""
    place = np.asarray(polar.y) * np.exp(1j * np.radians(np.asarray(polar.x)))
    return replace(polar, x=place.real, y=place.imag)


def plan_view(name: str, rows: list[Row], position_m: np.ndarray) -> Plot:
    """Of a line, whose elements are at `(element,)` along it."""
    truth = in_plan(_truth(rows, POLAR))
    layers = [
        Series("Array", position_m, 0 * position_m, ELEMENTS),
        _sight_lines(truth, 0, 0),
        truth,
        *map(in_plan, method_markers(rows, POLAR, styles_of(rows))),
    ]
    plan = Panel("plan", "", *PLAN_AXES, layers, is_to_scale=True)
    return Plot(name, _caption(rows, ""), [plan, *_close_ups(rows, LABELS["angle_deg"])])


def three_views(name: str, rows: list[Row], points_m: np.ndarray) -> Plot:
    """Of an array whose elements are at `(element, 3)`."""
    panels = []
    for along, keys in VIEWS.items():
        across, up = ("xyz".index(key[0]) for key in keys)
        truth, centre_m = _truth(rows, keys), box_centre(points_m)
        layers = [
            array_seen(points_m, keys),
            _sight_lines(truth, centre_m[across], centre_m[up]),
            truth,
            *method_markers(rows, keys, styles_of(rows)),
        ]
        x, y = (Axis(LABELS[key]) for key in keys)
        panels.append(Panel(f"along-{along}", f"Along {along}", x, y, layers, is_to_scale=True))
    caption = _caption(rows, ", from three sides")
    return Plot(name, caption, [*panels, *_close_ups(rows, "Angle from the axis (deg)")])


def array_seen(points_m: np.ndarray, keys: Sequence[str]) -> Series:
    """Elements at `(element, 3)`, in one of the `VIEWS`."""
    across, up = ("xyz".index(key[0]) for key in keys)
    return Series("Array", points_m[:, across], points_m[:, up], ELEMENTS)


def _caption(rows: list[Row], seen: str) -> str:
    has_truth = any(row.get("true_angle_deg") is not None for row in rows)
    caption = f"The array{', the truth' * has_truth} and the estimates{seen}."
    if shaded := list(dict.fromkeys(row["method_title"] for row in rows if _has_region(row))):
        caption += (
            f" Close-ups shade the 95% region of {in_words(shaded)}, which may be smaller than "
            "the marker."
        )
    return caption


def _has_region(row: Row) -> bool:
    return bool(row["angle_std_deg"] and row["range_std_m"] and row["range_m"])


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
    styles = styles_of(rows)
    for (source,), own in sorted(grouped(ranged, "source").items())[:_MAX_CLOSE_UPS]:
        regions = (_region(row, styles[row["method"]]) for row in own if _has_region(row))
        layers = [*regions, _truth(own, POLAR), *method_markers(own, POLAR, styles)]
        x, y = Axis(angle_label), Axis(LABELS["range_m"])
        yield Panel(f"source-{source}", f"Source {source}", x, y, layers)


def _region(row: Row, style: Style) -> Series:
    """The outline of an estimate's 95% region, in angle and range."""
    turn = np.linspace(0, 2 * np.pi, 73)
    angle_deg = row["angle_deg"] + _SIGMAS * min(row["angle_std_deg"], 90) * np.cos(turn)
    range_m = row["range_m"] + _SIGMAS * min(row["range_std_m"], row["range_m"]) * np.sin(turn)
    outline = np.clip(angle_deg, 0, 180), np.maximum(range_m, 0)
    return Series("95% region", *outline, replace(style, is_area=True), in_legend=False)
