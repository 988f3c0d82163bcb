"""How the methods saw one scene: ML's fit, the grid methods' spectra, and the coupling."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from nfpipe.estimators.located import Spectrum
from nfpipe.localization.pictures import DEEP_RANGE_RATIO, Pictures, Slice
from nfpipe.report.figures.panel import Axis, Heatmap, Layer, Panel, Plot, Rules, Series
from nfpipe.report.figures.styles import GUIDE, Style, nth_style
from nfpipe.report.rows import Row
from nfpipe.report.scene_plots import LABELS, places

_DYNAMIC_RANGE_DB = 70
_DRAWN_ANGLES = 360
_LEAST_PERCENT, _MISFIT_SPAN = 1e-3, 30
# A ring, so that it does not hide the peak that it marks.
_RING = Style(marker="o", marker_scale=2.6)
_ESTIMATE = Style(0, "x", marker_scale=1.3)
# Up to this many elements each get a marker, and a tick with their name.
_MAX_NAMED_ELEMENTS = 48
# A picture has no room for more rows of an S-matrix.
_MAX_MATRIX_ROWS = 256
_ANGLE, _RANGE = Axis("Angle (deg)", limits=(0, 180)), Axis("Range (wavelengths)")
_LEVEL = Axis("Level (dB)")


def fit_plot(
    name: str, pictures: Pictures, rows: list[Row], elements: Sequence[str]
) -> Plot | None:
    """`rows` are ML's, and `elements` names the ports or probes."""
    panels = [_slice(each, rows) for each in pictures.slices]
    caption = [
        "What would be left unexplained if the source were at each point of a plane through the "
        "estimate. Bright fits well, and a second bright patch is another position that fits."
    ] * bool(panels)
    if pictures.residual is not None:
        panels.append(_residual(pictures.residual, elements))
        caption.append(
            "The residual is what the fit leaves at each element, against the signal's mean "
            "amplitude. One that stands out points to a bad port or position."
        )
    return Plot(name, " ".join(caption), panels) if panels else None


def _slice(plane: Slice, rows: list[Row]) -> Panel:
    (first, x), (second, y) = plane.axes.items()
    percent = np.maximum(100 * plane.misfit, _LEAST_PERCENT)
    true_x, true_y = places(rows, (first, second), "true_")
    found_x, found_y = places(rows, (first, second))
    layers: list[Layer] = [
        Heatmap("Misfit", x, y, percent),
        Series("Truth", true_x, true_y, _RING),
        Series("ML", found_x, found_y, _ESTIMATE),
    ]
    # A point that happens to fall on the estimate must not take up the whole colour scale.
    known = percent[np.isfinite(percent)]
    limits = (max(known.min(), known.max() / _MISFIT_SPAN), known.max()) if known.size else None
    is_deep = second == "range_m" and y[-1] > DEEP_RANGE_RATIO * y[0] > 0
    return Panel(
        f"{first.partition('_')[0]}-{second.partition('_')[0]}",
        "ML: fit over position",
        Axis(LABELS[first]),
        Axis(LABELS[second], is_log=is_deep),
        layers,
        colour=Axis("Misfit (%)", is_log=True, limits=limits, is_reversed=True),
    )


def _residual(residual: np.ndarray, elements: Sequence[str]) -> Panel:
    percent = 100 * residual
    is_few = len(elements) <= _MAX_NAMED_ELEMENTS
    are_ports = is_few and all(name.isdecimal() for name in elements)
    x = Axis("Port", names=elements) if are_ports else Axis("Element", is_integer=True)
    numbers = np.arange(len(residual)) + (not are_ports)
    most = np.max(percent, initial=_LEAST_PERCENT, where=np.isfinite(percent))
    return Panel(
        "residual",
        "ML: residual by element",
        x,
        Axis("Residual (%)", limits=(0, 1.1 * most)),
        [Series("Residual", numbers, percent, _by_element(0, len(residual)), in_legend=False)],
    )


def _by_element(index: int, elements: int) -> Style:
    style = nth_style(index)
    return style if elements <= _MAX_NAMED_ELEMENTS else style.line_only()


def spectra_plot(
    name: str,
    spectra: dict[str, Spectrum],
    titles: Mapping[str, str],
    truth_wl: Sequence[tuple[float, float]],
    numbers: Mapping[str, Sequence[int]] | None = None,
) -> Plot | None:
    """`truth_wl` lists angles in degrees with ranges in wavelengths.

    A method's curves come in order of angle, and `numbers` says what each one's source is called.
    By default they are called as `truth_wl` lists them.
    """
    truth = np.array(truth_wl, float).reshape(-1, 2).T
    by_truth = (np.argsort(truth[0], kind="stable") + 1).tolist()
    panels = [
        panel
        for method in sorted(spectra, key=lambda method: "power" not in spectra[method].power)
        for panel in _spectra(
            method, titles[method], spectra[method], truth, (numbers or {}).get(method, by_truth)
        )
    ]
    remarks = (spectrum.remark for spectrum in spectra.values() if spectrum.remark)
    caption = " ".join(["Pseudo-spectra, each relative to its own peak.", *remarks])
    return Plot(name, caption, panels) if panels else None


def _spectra(
    method: str, title: str, spectrum: Spectrum, truth: np.ndarray, numbers: Sequence[int]
) -> Iterator[Panel]:
    for key, (_, power) in spectrum.power.items():
        if key == "power":
            ring = Series("Truth", truth[0], truth[1], _RING)
            yield Panel(method, title, _ANGLE, _RANGE, [_plane(spectrum, power), ring], _LEVEL)
            continue
        by_angle = key == "angle_power"
        x = spectrum.angle_deg if by_angle else spectrum.range_wl
        curves = _decibels(np.atleast_2d(power), axis=1)
        called = numbers if len(numbers) == len(curves) else range(1, len(curves) + 1)
        layers: list[Layer] = [
            Series(
                f"Source {number}" if power.ndim > 1 else "All sources",
                x,
                curve,
                nth_style(number - 1 if power.ndim > 1 else 0).line_only(),
            )
            for number, curve in sorted(zip(called, curves, strict=True), key=lambda pair: pair[0])
        ]
        layers.append(Rules("Truth", truth[0 if by_angle else 1], GUIDE))
        what = "angle" if by_angle else "range"
        axis = _ANGLE if by_angle else Axis(_RANGE.label, limits=(x[0], x[-1]))
        yield Panel(f"{method}-{what}", f"{title}: {what}", axis, _LEVEL, layers)


def _plane(spectrum: Spectrum, power: np.ndarray) -> Heatmap:
    # The highest value in each pixel is kept, so that a thin peak stays visible.
    starts = np.arange(0, len(power), max(len(power) // _DRAWN_ANGLES, 1))
    angle_deg = np.add.reduceat(spectrum.angle_deg, starts) / np.diff(starts, append=len(power))
    level_db = _decibels(np.maximum.reduceat(power, starts))
    return Heatmap("Spectrum", angle_deg, spectrum.range_wl, level_db)


def _decibels(power: np.ndarray, axis: int | None = None) -> np.ndarray:
    share = power / power.max(axis=axis, keepdims=True)
    return 10 * np.log10(np.maximum(share, 10 ** (-_DYNAMIC_RANGE_DB / 10)))


def s_matrix_plot(name: str, s_matrix: np.ndarray, is_line: bool) -> Plot:
    def level_db(values: np.ndarray) -> np.ndarray:
        return 20 * np.log10(np.maximum(np.abs(values), 1e-6))

    size = len(s_matrix)
    numbers, step = np.arange(1.0, size + 1), -(-size // _MAX_MATRIX_ROWS)
    level, element = Axis("|S| (dB)"), Axis("Element", is_integer=True)
    whole = Panel(
        "whole",
        "",
        Axis("Driven element", is_integer=True),
        Axis("Element", is_integer=True, is_reversed=True),
        [
            Heatmap(
                "S-matrix", numbers[::step], numbers[::step], level_db(s_matrix[::step, ::step]).T
            )
        ],
        level,
    )
    cuts = [
        Series(
            f"Element {driven + 1} driven",
            numbers,
            level_db(s_matrix[:, driven]),
            _by_element(index, size),
        )
        for index, driven in enumerate((0, size // 2))
    ]
    order = ", with elements in order along the axis. Coupling should fall away from the diagonal"
    caption = f"The array's own S-matrix{order * is_line}."
    caption += f" The map shows one element in {step}." * (step > 1)
    return Plot(name, caption, [whole, Panel("cuts", "", element, level, cuts)])
