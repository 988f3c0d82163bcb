"""Plots of one scene: the plan view, the spectra and the coupling."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nfpipe.estimators.types import Spectrum
from nfpipe.report.layout import Plot, look, styled
from nfpipe.report.scoring import Row
from nfpipe.report.tables import by_method, grouped
from nfpipe.vocabulary import METHOD_TITLES

# Holds 95% of a two-dimensional normal distribution.
_SIGMAS = 2.448
_MAX_CLOSE_UPS = 4
_TRUTH: dict[str, Any] = {
    "color": "black",
    "marker": "+",
    "markersize": 11,
    "linestyle": "",
    "zorder": 5,
}
_DYNAMIC_RANGE_DB = 70


def _xy(
    angle_deg: np.ndarray | float, range_m: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    return range_m * np.cos(np.radians(angle_deg)), range_m * np.sin(np.radians(angle_deg))


def _region(row: Row) -> tuple[np.ndarray, np.ndarray]:
    """The outline of an estimate's 95% region, in angle and range."""
    turn = np.linspace(0, 2 * np.pi, 100)
    angle_deg = row["angle_deg"] + _SIGMAS * min(row["angle_std_deg"], 90) * np.cos(turn)
    range_m = row["range_m"] + _SIGMAS * min(row["range_std_m"], row["range_m"]) * np.sin(turn)
    return np.clip(angle_deg, 0, 180), np.maximum(range_m, 0)


def true_places(rows: list[Row]) -> list[tuple[float, float]]:
    places = ((row.get("true_angle_deg"), row.get("true_range_m")) for row in rows)
    return list(
        dict.fromkeys(
            (angle, range_m) for angle, range_m in places if angle is not None and range_m
        )
    )


@styled()
def plan_view(name: str, rows: list[Row], position_m: np.ndarray) -> Plot:
    sources = list(
        grouped((row for row in rows if row["angle_deg"] is not None), "source").values()
    )[:_MAX_CLOSE_UPS]
    figure = Figure((9.6, max(4.2, 1.9 * len(sources))), layout="constrained")
    grid = figure.add_gridspec(max(len(sources), 1), 2, width_ratios=[3, 2])
    plan = figure.add_subplot(
        grid[:, 0], xlabel="Along the array (m)", ylabel="Across the array (m)"
    )
    plan.plot(position_m, 0 * position_m, "|-", color="#55616e", markersize=8, label="Array")
    for index, place in enumerate(true_places(rows)):
        x_m, y_m = _xy(*place)
        plan.plot([0, float(x_m)], [0, float(y_m)], ":", color="#9aa4af", linewidth=0.8)
        plan.plot(x_m, y_m, **_TRUTH, label=None if index else "Truth")
    _draw_estimates(plan, rows, cartesian=True)
    plan.set_aspect("equal", adjustable="datalim")
    plan.grid()
    figure.legend(loc="outside upper center", ncols=7)
    for index, own in enumerate(sources):
        close = figure.add_subplot(
            grid[index, 1], title=f"Source {own[0]['source']}", ylabel="Range (m)"
        )
        for place in true_places(own):
            close.plot(*place, **_TRUTH)
        _draw_estimates(close, own, cartesian=False)
        close.set_xlabel("Angle (deg)" if index == len(sources) - 1 else "")
        close.margins(0.15)
        close.grid()
    caption = (
        "The array, truth and estimates, with close-ups. Shading is ML's 95% region, which may "
        "be smaller than its marker."
    )
    return Plot(name, caption, figure)


def _draw_estimates(axes: Axes, rows: list[Row], cartesian: bool) -> None:
    for method, own in by_method(row for row in rows if row["angle_deg"] is not None).items():
        points = tuple(np.array([row[key] for row in own]) for key in ("angle_deg", "range_m"))
        axes.plot(
            *(_xy(*points) if cartesian else points),
            **look(method),
            linestyle="",
            markersize=7,
            fillstyle="none",
        )
        for outline in (_region(row) for row in own if row["angle_std_deg"] is not None):
            axes.fill(
                *(_xy(*outline) if cartesian else outline),
                color=look(method)["color"],
                alpha=0.25,
                linewidth=0,
            )


def _decibels(power: np.ndarray, axis: int | None = None) -> np.ndarray:
    level_db = 10 * np.log10(power / power.max(axis=axis, keepdims=True))
    return np.maximum(level_db, -_DYNAMIC_RANGE_DB)


@styled()
def spectra_plot(
    name: str, spectra: dict[str, Spectrum], truth_wl: list[tuple[float, float]]
) -> Plot | None:
    """`truth_wl` lists angles in degrees with ranges in wavelengths."""
    panels = [
        (method, key)
        for method in sorted(spectra, key=lambda method: "power" not in spectra[method].power)
        for key in spectra[method].power
    ]
    if not panels:
        return None
    planes = sum(key == "power" for _, key in panels)
    figure = Figure((9.6, 2.6 * ((len(panels) + 1) // 2)), layout="constrained")
    for index, (method, key) in enumerate(panels):
        # A lone plane leaves its neighbour's place empty, so that each pair of cuts shares a row.
        place = index + 1 + (planes % 2) * (index >= planes)
        axes = figure.add_subplot((len(panels) + 1) // 2, 2, place, title=METHOD_TITLES[method])
        spectrum, power = spectra[method], spectra[method].power[key][1]
        if key == "power":
            _draw_plane(figure, axes, spectrum, power, truth_wl)
            continue
        by_angle = key == "angle_power"
        axes.plot(
            spectrum.angle_deg if by_angle else spectrum.range_wl,
            _decibels(np.atleast_2d(power), 1).T,
        )
        for truth in truth_wl:
            axes.axvline(
                truth[0] if by_angle else truth[1], color="black", linestyle=":", linewidth=0.9
            )
        axes.set(xlabel="Angle (deg)" if by_angle else "Range (wavelengths)", ylabel="dB")
        axes.margins(x=0)
    return Plot(
        name,
        "Pseudo-spectra, each relative to its own peak. Rings and dotted lines mark any truth. "
        "TSRARE's angles include aliases, which its range search discards. ML has no spectrum.",
        figure,
    )


def _draw_plane(
    figure: Figure,
    axes: Axes,
    spectrum: Spectrum,
    power: np.ndarray,
    truth_wl: list[tuple[float, float]],
) -> None:
    # The highest value in each pixel is kept, so that a thin peak stays visible.
    pooled = np.maximum.reduceat(power, np.arange(0, len(power), max(len(power) // 360, 1)))
    extent = (0, 180, spectrum.range_wl[0], spectrum.range_wl[-1])
    image = axes.imshow(
        _decibels(pooled).T, origin="lower", aspect="auto", extent=extent, interpolation="nearest"
    )
    for angle_deg, range_wl in truth_wl:
        axes.plot(
            angle_deg,
            range_wl,
            "o",
            color="white",
            fillstyle="none",
            markersize=11,
            scalex=False,
            scaley=False,
        )
    axes.set(xlabel="Angle (deg)", ylabel="Range (wavelengths)")
    figure.colorbar(image, ax=axes, label="dB")


@styled()
def s_matrix_plot(name: str, s_matrix: np.ndarray) -> Plot:
    size = len(s_matrix)
    level_db = 20 * np.log10(np.maximum(np.abs(s_matrix), 1e-6))
    figure = Figure((9.6, 3.0), layout="constrained")
    whole, cuts = figure.subplots(1, 2, width_ratios=[2, 3])
    image = whole.imshow(
        level_db, extent=(0.5, size + 0.5, size + 0.5, 0.5), interpolation="nearest"
    )
    whole.set(xlabel="Driven element", ylabel="Element")
    figure.colorbar(image, ax=whole, label="|S| (dB)")
    for driven in (0, size // 2):
        cuts.plot(
            np.arange(1, size + 1), level_db[:, driven], ".-", label=f"Element {driven + 1} driven"
        )
    cuts.set(xlabel="Element", ylabel="|S| (dB)")
    cuts.legend()
    cuts.grid()
    for axis in (whole.xaxis, whole.yaxis, cuts.xaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True))
    return Plot(
        name,
        "The array's own S-matrix, with elements in order along the axis. "
        "Coupling should fall away from the diagonal.",
        figure,
    )
