"""Plots of many runs or frequencies. Their size does not grow with the number of runs."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from nfpipe.report import measures
from nfpipe.report.figures.panel import Axis, Dots, Panel, Plot, Series
from nfpipe.report.figures.styles import Style
from nfpipe.report.measures import Measure
from nfpipe.report.rows import XYZ_KEYS, Row
from nfpipe.report.scene_plots import LABELS, POLAR, VIEWS
from nfpipe.report.tables import by_method

# A logarithmic axis cannot show an error of zero.
_LEAST_ERROR = 1e-3
_MAX_DOTS, _DOTS_ACROSS = 300, 20
_MAX_STEPS, _BINNED_STEPS, _QUANTILES = 30, 15, 200
# A coordinate whose span is under this share of the widest one's is taken to be held fixed.
_FIXED_SHARE = 0.02
# A parameter with up to this many values was set on purpose, however close they are.
_MAX_DELIBERATE_VALUES = 5


class PlottedErrors:
    """The errors of scored rows as arrays, read once for all the plots."""

    def __init__(self, rows: list[Row], styles: Mapping[str, Style]) -> None:
        scored = measures.scored(rows)
        self.styles = styles
        self.methods = by_method(scored)
        self.measures = measures.measures_for(scored)
        self.in_space = all(row.get("true_x_m") is not None for row in scored)
        self._sizes: dict[tuple[str, str], np.ndarray] = {}

    def sizes(self, method: str, measure: Measure) -> np.ndarray:
        """`(row,)`, and never less than half a grid step. NaN is unknown."""
        if (key := (method, measure.name)) not in self._sizes:
            rows = self.methods[method]
            floor = np.maximum(list(map(measure.half_step, rows)), _LEAST_ERROR)
            self._sizes[key] = np.maximum(
                np.abs(np.array(list(map(measure.of, rows)), float)), floor
            )
        return self._sizes[key]

    def title(self, method: str) -> str:
        return self.methods[method][0]["method_title"]

    def truth(self, method: str, key: str) -> np.ndarray:
        return np.array([row[f"true_{key}"] for row in self.methods[method]], float)

    def is_jitter(self, text_of: Callable[[Row], str | None]) -> bool:
        """Whether a parameter only records how a coordinate wandered that was meant to be fixed."""
        method, rows = next(iter(self.methods.items()))
        values = _numbers([text_of(row) or "" for row in rows])
        if values is None or len(set(values)) <= _MAX_DELIBERATE_VALUES:
            return False
        range_m = self.truth(method, "range_m")
        coordinates_m = [range_m, np.radians(self.truth(method, "angle_deg")) * range_m.mean()]
        if self.in_space:
            coordinates_m = [self.truth(method, key) for key in XYZ_KEYS]
        widest_m = np.ptp(coordinates_m, axis=1).max()
        return any(
            0 < np.ptp(each) <= _FIXED_SHARE * widest_m
            and abs(np.corrcoef(each, values)[0, 1]) > 0.999
            for each in coordinates_m
        )

    def floor_note(self, methods: Iterable[str], shown: Sequence[Measure]) -> str:
        """What a caption must say of the errors that its plot does not draw as they are."""
        pairs = list(product(methods, shown))
        on_grid = any(measure.half_step(self.methods[method][0]) for method, measure in pairs)
        is_tiny = any((self.sizes(*pair) == _LEAST_ERROR).any() for pair in pairs)
        grid = " A grid method's error counts as at least half its step, since less is luck."
        return grid * on_grid + f" Errors under {_LEAST_ERROR} are drawn at that level." * is_tiny


def _binned(values: np.ndarray, count: int) -> np.ndarray:
    """Each value moved to the middle of its bin, if there are more than `count` different ones."""
    if len(set(values.tolist())) <= count:
        return values
    width = np.ptp(values) / count
    return values.min() + (np.minimum((values - values.min()) // width, count - 1) + 0.5) * width


def _rms_by(keys: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    known = np.isfinite(errors)
    places, inverse = np.unique(keys[known], return_inverse=True)
    return places, np.sqrt(np.bincount(inverse, errors[known] ** 2) / np.bincount(inverse))


def error_maps(errors: PlottedErrors) -> Plot:
    """A line's angle and range errors over those two. Otherwise position errors, from each side."""
    if errors.in_space:
        views = useful_views(lambda key: errors.truth(next(iter(errors.methods)), key))
        maps = [(measures.POSITION, keys, f" along {along}") for along, keys in views.items()]
    else:
        maps = [(measure, POLAR, "") for measure in errors.measures[:2]]
    panels = [panel for each in maps for panel in _maps(errors, *each)]
    first, *others = errors.methods
    caption = (
        f"The error of {errors.title(first)} over the true position, as RMS where runs share a "
        "square."
    )
    caption += " --pdf writes the other methods' maps too." * bool(others)
    return Plot(
        "error-maps", caption + errors.floor_note([first], [each[0] for each in maps]), panels
    )


def useful_views(column: Callable[[str], np.ndarray]) -> dict[str, tuple[str, str]]:
    """Sources at one height, say, need only the view from above."""
    spans = {key: np.ptp(column(key)) for key in ("x_m", "y_m", "z_m")}
    varying = {key for key, span in spans.items() if span > _FIXED_SHARE * max(spans.values())}
    views = {along: keys for along, keys in VIEWS.items() if varying <= set(keys)}
    return dict([next(iter(views.items()))]) if views else VIEWS


def _maps(
    errors: PlottedErrors, measure: Measure, keys: Sequence[str], view: str
) -> Iterator[Panel]:
    across, up = (Axis(f"True {_lower(LABELS[key])}") for key in keys)
    colour = Axis(measure.title, is_log=True)
    for index, method in enumerate(errors.methods):
        x, y = (errors.truth(method, key) for key in keys)
        if len(set((x + 1j * y).tolist())) > _MAX_DOTS:
            x, y = _binned(x, _DOTS_ACROSS), _binned(y, _DOTS_ACROSS)
        at, sizes = _rms_by(x + 1j * y, errors.sizes(method, measure))
        dots = Dots(errors.title(method), at.real, at.imag, sizes)
        name = f"{method}-{measure.name}{view.replace(' ', '-')}"
        title = errors.title(method) + (f",{view}" if view else f": {measure.name}")
        yield Panel(
            name, title, across, up, [dots], colour, is_to_scale=bool(view), is_on_page=index == 0
        )


def _lower(title: str) -> str:
    return title[0].lower() + title[1:]


def error_distribution(errors: PlottedErrors) -> Plot:
    panels = []
    for measure in errors.measures:
        layers = []
        for method in errors.methods:
            sizes = errors.sizes(method, measure)
            sizes = np.sort(sizes[np.isfinite(sizes)])
            ranks = np.linspace(0, len(sizes) - 1, min(len(sizes), _QUANTILES)).round().astype(int)
            # A staircase, which rises at each error.
            percent = np.repeat([0, *(100 * (ranks + 1) / max(len(sizes), 1))], 2)[1:-1]
            style = errors.styles[method].line_only()
            layers.append(Series(errors.title(method), np.repeat(sizes[ranks], 2), percent, style))
        axes = Axis(measure.title, is_log=True), Axis("Estimates within it (%)")
        panels.append(Panel(measure.name, "", *axes, layers))
    caption = "The share of estimates whose error is at most each value."
    return Plot(
        "distribution", caption + errors.floor_note(errors.methods, errors.measures), panels
    )


def error_against(
    name: str, title: str, errors: PlottedErrors, text_of: Callable[[Row], str | None]
) -> Plot:
    """`text_of` gives a row's value of the parameter that is called `title`, if it has one."""
    texts = {method: list(map(text_of, own)) for method, own in errors.methods.items()}
    names = sorted({text for own in texts.values() for text in own if text is not None})
    numbers = _numbers(names)
    position = dict(zip(names, numbers or range(len(names)), strict=True))
    layers: dict[str, list[Series]] = {measure.name: [] for measure in errors.measures[:2]}
    for method, own in texts.items():
        steps = np.array([np.nan if text is None else position[text] for text in own], float)
        known = np.isfinite(steps)
        is_crowded = numbers and len(names) > _MAX_STEPS
        steps = _binned(steps[known], _BINNED_STEPS) if is_crowded else steps[known]
        style = errors.styles[method] if numbers else errors.styles[method].markers_only()
        for measure in errors.measures[:2]:
            x, y = _rms_by(steps, errors.sizes(method, measure)[known])
            layers[measure.name].append(Series(errors.title(method), x, y, style))
    across = Axis(title, names=() if numbers else names)
    is_swept = not errors.is_jitter(text_of)
    panels = [
        Panel(
            each.name,
            "",
            across,
            Axis(f"RMS {_lower(each.title)}", True),
            layers[each.name],
            is_on_page=is_swept,
        )
        for each in errors.measures[:2]
    ]
    caption = f"RMS error against {title}, over all other parameters."
    return Plot(name, caption + errors.floor_note(errors.methods, errors.measures[:2]), panels)


def error_against_frequency(errors: PlottedErrors) -> Plot:
    return error_against(
        "frequency", "frequency (GHz)", errors, lambda row: str(row["frequency_hz"] / 1e9)
    )


def _numbers(texts: list[str]) -> list[float] | None:
    try:
        numbers = [float(text) for text in texts]
    except ValueError:
        return None
    return numbers if all(abs(number) < 1e100 for number in numbers) else None
