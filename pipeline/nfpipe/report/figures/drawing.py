"""A panel as a matplotlib figure. Call these within `style_sheets.applied`."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib import patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis as MatplotlibAxis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nfpipe.report.figures.lettering import POINTS_PER_INCH, add_legend, as_text, shortened
from nfpipe.report.figures.panel import Axis, Dots, Heatmap, Names, Panel, Rules, Series, floats
from nfpipe.report.figures.point_names import add_names, spread_names
from nfpipe.report.figures.styles import Style

# More markers than this are stored as pixels, which keeps the file small.
_MAX_VECTOR_MARKERS = 400
_MAX_NAMED_TICKS, _MAX_LEVEL_CHARACTERS, _MAX_NAME_CHARACTERS = 16, 44, 18
# Fixed margins. The left one holds a label and tick labels of eight digits.
_LEFT_PT, _BOTTOM_PT, _EDGE_PT, _COLOUR_BAR_MARGIN_PT = 46, 28, 7, 34
_AREA_OPACITY = 0.22
# Values that differ by less than this share are drawn as one, so that tick labels stay short.
_LEAST_SPAN = 1e-4
# A lone value gets this share of itself as a margin on each side.
_LONE_MARGIN = 0.05


def draw(panel: Panel, has_fixed_margins: bool = False) -> Figure:
    """It has no title, since a paper's caption says what it shows.

    Fixed margins suit only nfpipe's own style. They halve the time, since no layout is solved.
    """
    has_fixed_margins &= not _is_crowded(_tick_names(panel.x))
    figure = Figure(layout=None if has_fixed_margins else "constrained")
    axes = figure.add_subplot()
    if panel.x.is_log:
        axes.set_xscale("log", nonpositive="mask")
    if panel.y.is_log:
        axes.set_yscale("log", nonpositive="mask")
    on_colour = any(isinstance(layer, Heatmap) for layer in panel.layers)
    entries: list[tuple[Line2D, str]] = []
    labels = []
    for layer in panel.layers:
        if isinstance(layer, Heatmap | Dots):
            assert panel.colour, "dots and heatmaps need the panel's colour axis"
            _add_colour_bar(axes, _add_coloured(axes, layer, panel.colour), panel.colour)
        elif isinstance(layer, Names):
            labels += add_names(axes, layer)
        elif isinstance(layer, Rules):
            look = _look(layer.style)
            lines = [axes.axvline(x, **look) for x in floats(layer.x) if np.isfinite(x)]
            for line in lines[:1]:
                line.set_label(layer.label)
                entries.append((line, layer.label))
        elif (curve := _add_series(axes, layer, on_colour)) and layer.in_legend:
            entries.append((curve, layer.label + layer.mark))
    _set_axis(axes, "x", panel.x)
    _set_axis(axes, "y", panel.y)
    if panel.is_to_scale:
        axes.set_aspect("equal", adjustable="datalim")
    legend_pt = add_legend(axes, entries, panel.note)
    if has_fixed_margins:
        width_pt, height_pt = figure.get_size_inches() * POINTS_PER_INCH
        right_pt = _COLOUR_BAR_MARGIN_PT if panel.colour else _EDGE_PT
        figure.subplots_adjust(
            _LEFT_PT / width_pt,
            _BOTTOM_PT / height_pt,
            1 - right_pt / width_pt,
            1 - (legend_pt + _EDGE_PT) / height_pt,
        )
    if labels:
        spread_names(figure, axes, labels)
    return figure


def _look(style: Style) -> dict[str, Any]:
    """The properties of a line. A style sheet's cycle may set markers and dashes too."""
    settings = matplotlib.rcParams
    look = {"color": settings["text.color"], "marker": style.marker, "linestyle": style.line}
    if style.cycle_index is not None:
        cycle = list(settings["axes.prop_cycle"])
        entry = cycle[style.cycle_index % len(cycle)]
        # Once the cycle repeats, only our own markers and dashes keep the curves apart.
        keys = list(look) if style.cycle_index < len(cycle) else ["color"]
        look |= {key: entry[key] for key in keys if key in entry and look[key]}
    return look | {
        "linewidth": style.line_scale * settings["lines.linewidth"],
        "markersize": style.marker_scale * settings["lines.markersize"],
        "markerfacecolor": "auto" if style.is_filled else "none",
        "markeredgecolor": "auto",
        "markeredgewidth": settings["lines.markeredgewidth"] or 0.8,
        "alpha": style.opacity if style.opacity < 1 else None,
        "zorder": 2 + style.is_on_top,
    }


def _add_series(axes: Axes, series: Series, on_colour: bool) -> Line2D | None:
    """`on_colour` says that a heatmap lies beneath. Markers then need an outline."""
    x, y, look = floats(series.x), floats(series.y), _look(series.style)
    if not np.isfinite(x + y).any():
        return None
    if series.style.is_area:
        axes.fill(x, y, color=look["color"], alpha=_AREA_OPACITY, linewidth=0)
        return None
    if on_colour:
        outline = patheffects.withStroke(linewidth=2.2, foreground=axes.get_facecolor())
        look |= {"path_effects": [outline], "scalex": False, "scaley": False}
    is_dense = bool(series.style.marker) and len(x) > _MAX_VECTOR_MARKERS
    label = series.label + series.mark if series.in_legend else f"_{series.label}"
    return axes.plot(x, y, label=label, rasterized=is_dense, **look)[0]


def _add_coloured(axes: Axes, layer: Heatmap | Dots, colour: Axis) -> ScalarMappable:
    values = np.ma.masked_invalid(layer.values)
    if colour.is_log:
        values = np.ma.masked_less_equal(values, 0)
    low, high = colour.limits or ((values.min(), values.max()) if values.count() else (1, 10))
    norm = (LogNorm if colour.is_log else Normalize)(*_apart(low, high, colour.is_log))
    colours = matplotlib.colormaps.get_cmap(matplotlib.rcParams["image.cmap"])
    scale: dict[str, Any] = {"norm": norm, "cmap": colours}
    if colour.is_reversed:
        scale["cmap"] = colours.reversed()
    if isinstance(layer, Dots):
        side_pt = np.clip(90 / np.sqrt(values.size + 1), 4.8, 9)
        return axes.scatter(layer.x, layer.y, side_pt**2, values, marker="s", lw=0, **scale)
    axes.grid(False)
    mesh = axes.pcolormesh(layer.x, layer.y, values.T, shading="nearest", rasterized=True, **scale)
    axes.autoscale_view()
    axes.set_autoscale_on(False)
    return mesh


def _add_colour_bar(axes: Axes, coloured: ScalarMappable, colour: Axis) -> None:
    bar = axes.figure.colorbar(coloured, ax=axes, pad=0.02, fraction=0.05, aspect=25)
    as_text(bar.ax.yaxis.label, colour.label)
    if colour.is_log:
        _set_log_ticks(bar.ax.yaxis)
    _keep_tick_style(bar.ax.yaxis)


def _apart(low: float, high: float, is_log: bool) -> tuple[float, float]:
    """Limits that are not the same."""
    size = max(abs(low), abs(high))
    if high - low > _LEAST_SPAN * size:
        return low, high
    if is_log:
        return low / 2, high * 2
    margin = (_LONE_MARGIN if low == high else _LEAST_SPAN) * size or 1
    return low - margin, high + margin


def _set_axis(axes: Axes, which: str, axis: Axis) -> None:
    drawn: MatplotlibAxis = getattr(axes, f"{which}axis")
    set_limits = getattr(axes, f"set_{which}lim")
    as_text(drawn.label, shortened(axis.label, 60))
    low, high = getattr(axes.dataLim, f"interval{which}")
    if axis.names:
        set_limits(-0.6, len(axis.names) - 0.4)
        _set_named_ticks(drawn, _tick_names(axis))
    elif axis.limits:
        set_limits(_apart(*axis.limits, axis.is_log))
    elif axis.is_log and not 0 < high < np.inf:
        set_limits(0.1, 10)
    elif high and low <= high and (limits := _apart(low, high, axis.is_log)) != (low, high):
        set_limits(limits, auto=None)
    if axis.is_reversed:
        drawn.set_inverted(True)
    if axis.is_log:
        _set_log_ticks(drawn)
    elif not axis.names:
        # Wide angles read best in steps of 30 degrees.
        steps = [1, 3, 6, 10] if axis.limits == (0, 180) else [1, 2, 5, 10]
        drawn.set_major_locator(ticker.MaxNLocator(7, steps=steps, integer=axis.is_integer))
    _keep_tick_style(drawn)


def _tick_names(axis: Axis) -> dict[int, str]:
    places = range(0, len(axis.names), len(axis.names) // _MAX_NAMED_TICKS + 1)
    return {place: shortened(axis.names[place], _MAX_NAME_CHARACTERS) for place in places}


def _is_crowded(names: dict[int, str]) -> bool:
    return max(map(len, names.values()), default=0) * len(names) > _MAX_LEVEL_CHARACTERS


def _set_named_ticks(drawn: MatplotlibAxis, names: dict[int, str]) -> None:
    ticks = zip(drawn.set_ticks(list(names)), names.values(), strict=False)
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    texts = [as_text(tick.label1, name) for tick, name in ticks]
    drawn.set_ticklabels(texts, **slant if _is_crowded(names) else {})


def _set_log_ticks(drawn: MatplotlibAxis) -> None:
    """Plain numbers where they are short, and always more than one of them."""
    low, high = sorted(drawn.get_view_interval())
    decades = np.log10(high / low)
    # Without `numticks`, matplotlib leaves out the minor ticks of a short axis.
    drawn.set_minor_locator(ticker.LogLocator(subs=tuple(range(2, 10)), numticks=12))
    drawn.set_minor_formatter(ticker.NullFormatter())
    if decades < 0.8:
        drawn.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    elif decades < 2.2:
        drawn.set_major_locator(ticker.LogLocator(subs=(1, 2, 5), numticks=12))
    if decades < 2.2 or (low > 1e-4 and high < 1e5):
        drawn.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))


def _keep_tick_style(drawn: MatplotlibAxis) -> None:
    """Later ticks copy the first, which would otherwise be made after the style is left."""
    drawn.get_major_ticks(1)
    if drawn.get_scale() == "log":
        drawn.get_minor_ticks(1)
