"""Plots of a campaign. Their size does not grow with the number of runs.

Layouts are fixed, because solving one takes longer than drawing it.
"""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from nfpipe.errors import printable
from nfpipe.report.layout import Plot, look, plain_log_ticks, styled
from nfpipe.report.scoring import Row
from nfpipe.report.tables import ERRORS, by_method
from nfpipe.vocabulary import METHOD_TITLES

_MEASURES = dict(list(ERRORS.items())[:2])
# Grid methods can hit the truth exactly, which a logarithmic axis cannot show.
_LEAST_ERROR = 1e-3
_MAX_DOTS = 300
_MAX_STEPS = 30
_MAX_LABEL = 60


def _column(rows: list[Row], key: str) -> np.ndarray:
    return np.array([row[key] for row in rows], float)


def _errors(rows: list[Row], title: str) -> np.ndarray:
    return np.abs(np.array(list(map(_MEASURES[title], rows)), float))


def _binned(values: np.ndarray, count: int) -> np.ndarray:
    """Each value moved to the middle of its bin, if there are more than `count` different ones."""
    if len(np.unique(values)) <= count:
        return values
    width = np.ptp(values) / count
    return values.min() + (np.minimum((values - values.min()) // width, count - 1) + 0.5) * width


def _rms_by(keys: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    places, inverse = np.unique(keys, return_inverse=True)
    mean_square = np.bincount(inverse, errors**2) / np.bincount(inverse)
    return places, np.maximum(np.sqrt(mean_square), _LEAST_ERROR)


@styled()
def error_maps(scored: list[Row]) -> Plot:
    methods = by_method(scored)
    figure = Figure((9.6, 4.8))
    spacing = {
        "left": 0.07,
        "right": 0.89,
        "bottom": 0.1,
        "top": 0.94,
        "wspace": 0.08,
        "hspace": 0.1,
    }
    grid = figure.subplots(
        2, len(methods), sharex=True, sharey=True, squeeze=False, gridspec_kw=spacing
    )
    for panels, title, bottom in zip(grid, _MEASURES, (0.54, 0.1), strict=True):
        every = np.maximum(_errors(scored, title), _LEAST_ERROR)
        norm = LogNorm(every.min(), max(every.max(), 10 * every.min()))
        for axes, own in zip(panels, methods.values(), strict=True):
            angle_deg, range_m = _column(own, "true_angle_deg"), _column(own, "true_range_m")
            if crowded := len(np.unique(angle_deg + 1j * range_m)) > _MAX_DOTS:
                angle_deg, range_m = _binned(angle_deg, 18), _binned(range_m, 20)
            places, errors = _rms_by(angle_deg + 1j * range_m, _errors(own, title))
            size = 42 if crowded else float(np.clip(4000 / len(places), 16, 90))
            dots = axes.scatter(
                places.real, places.imag, size, errors, marker="s", norm=norm, linewidths=0
            )
        bar = figure.colorbar(dots, cax=figure.add_axes((0.905, bottom, 0.014, 0.4)), label=title)
        plain_log_ticks(bar.ax.yaxis, every.min(), max(every.max(), 10 * every.min()))
        panels[0].set_ylabel("True range (m)")
    for top, bottom_axes, method in zip(*grid, methods, strict=True):
        top.set_title(METHOD_TITLES[method])
        bottom_axes.set_xlabel("True angle (deg)")
    grid[0, 0].margins(0.09)
    grid[0, 0].locator_params(nbins=4)
    return Plot(
        "error-maps",
        "Each method's error over the true position, as RMS where runs share a square. "
        f"Errors below {_LEAST_ERROR} are drawn at that level, here and below.",
        figure,
    )


@styled()
def error_against(
    name: str, parameter: str, scored: list[Row], values: dict[tuple[str, float], str]
) -> Plot:
    """`values` gives the parameter's text for each run and frequency."""
    texts = sorted(set(values.values()))
    try:
        position = {text: float(text) for text in texts}
        is_number = bool((np.abs(list(position.values())) < 1e100).all())
    except ValueError:
        is_number = False
    if not is_number:
        position = {text: float(index) for index, text in enumerate(texts)}
    label = printable(parameter)[:_MAX_LABEL]
    figure = Figure((9.6, 3.1))
    spacing = {
        "left": 0.08,
        "right": 0.98,
        "bottom": 0.16 if is_number else 0.3,
        "top": 0.88,
        "wspace": 0.22,
    }
    known = [row for row in scored if (row["run"], row["frequency_hz"]) in values]
    for axes, title in zip(figure.subplots(1, 2, gridspec_kw=spacing), _MEASURES, strict=True):
        for method, own in by_method(known).items():
            steps = np.array([position[values[row["run"], row["frequency_hz"]]] for row in own])
            axes.plot(
                *_rms_by(_binned(steps, _MAX_STEPS), _errors(own, title)),
                **look(method),
                linestyle="-" if is_number else "",
            )
        axes.set(xlabel=label, ylabel=f"RMS {title[0].lower()}{title[1:]}", yscale="log")
        plain_log_ticks(axes.yaxis, *axes.get_ylim())
        if not is_number:
            shown = texts[:: 1 + len(texts) // 12]
            axes.set_xticks(
                [position[text] for text in shown],
                [printable(text)[:14] for text in shown],
                rotation=30,
                ha="right",
            )
        axes.grid()
    figure.legend(*axes.get_legend_handles_labels(), loc="upper center", ncols=5)
    return Plot(name, f"RMS error against {label}, over all other parameters.", figure)


@styled()
def estimates_plot(rows: list[Row]) -> Plot:
    figure = Figure((9.6, 4.0))
    axes = figure.add_axes((0.08, 0.12, 0.9, 0.78), xlabel="Angle (deg)", ylabel="Range (m)")
    for method, own in by_method(rows).items():
        axes.plot(
            _column(own, "angle_deg"),
            _column(own, "range_m"),
            **look(method),
            linestyle="",
            fillstyle="none",
            rasterized=len(own) > _MAX_DOTS,
        )
    axes.grid()
    figure.legend(loc="upper center", ncols=5)
    return Plot("estimates", "Every estimate of the campaign.", figure)
