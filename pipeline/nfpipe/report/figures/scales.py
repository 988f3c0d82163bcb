"""From an axis and its data to limits, places on the paper, and ticks that do not collide."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count, pairwise

import numpy as np

from nfpipe.report.figures.panel import Axis
from nfpipe.report.figures.shapes import FONT_PT, fitted, text_width

_MARGIN = 0.07
# Values that differ by less than this share are drawn as one, so that tick labels stay short.
_LEAST_SPAN = 1e-4
_MAX_TICKS = 8
_GAP_PT = 8.0
_MAX_NAME_PT = 56.0

Ticks = dict[float, str]


@dataclass(frozen=True)
class Scale:
    axis: Axis
    #: The ends, as logarithms on a logarithmic axis.
    low: float
    high: float

    @classmethod
    def around(cls, axis: Axis, values: np.ndarray, margin: float = _MARGIN) -> "Scale":
        """The axis's own limits, or else room for all of `values`."""
        if axis.names:
            return cls(axis, -0.6, len(axis.names) - 0.4)
        spread = _spread(axis, np.array(axis.limits, float) if axis.limits else values)
        spread = spread[np.isfinite(spread)]
        low, high = (float(spread.min()), float(spread.max())) if spread.size else (0.0, 1.0)
        size = 1.0 if axis.is_log else max(abs(low), abs(high))
        if high - low <= 1e-12 * size or size < 1e-200:
            pad = 0.3 if axis.is_log else 1.0 if axis.is_integer or size < 1e-200 else 0.02 * size
        else:
            pad = max((high - low) * margin * (not axis.limits), _LEAST_SPAN * size - (high - low))
        return cls(axis, low - pad, high + pad)

    def widened(self, span: float) -> "Scale":
        middle = (self.low + self.high) / 2
        return replace(self, low=middle - span / 2, high=middle + span / 2)

    def share(self, values: np.ndarray) -> np.ndarray:
        """How far along the axis each value lies, from 0 to 1."""
        share = (_spread(self.axis, values) - self.low) / (self.high - self.low)
        return 1 - share if self.axis.is_reversed else share

    def is_slanted(self, length_pt: float) -> bool:
        """Whether its names are words, and too many or too long to stand side by side."""
        names = self.axis.names
        widest = max((text_width(fitted(name, _MAX_NAME_PT)) for name in names[:99]), default=0)
        return widest > 3 * FONT_PT and (widest + _GAP_PT) * (len(names) + 1) > length_pt

    def ticks(self, length_pt: float, is_across: bool) -> Ticks:
        """The finest round values whose labels keep clear of each other."""
        is_level = is_across and not self.is_slanted(length_pt)
        size: Callable[[str], float] = text_width if is_level else lambda _: FONT_PT

        def is_clear(ticks: Ticks) -> bool:
            places = self.share(np.array(list(ticks), float)) * length_pt
            return all(
                abs(second - first) >= (size(one) + size(other)) / 2 + _GAP_PT
                for (first, one), (second, other) in pairwise(
                    zip(places, ticks.values(), strict=True)
                )
            )

        most = math.inf if self.axis.names else _MAX_TICKS
        return next(each for each in self._choices() if len(each) <= most and is_clear(each))

    def _choices(self) -> Iterator[Ticks]:
        """Ever coarser, without end."""
        if names := self.axis.names:
            for step in count(1 + len(names) // 30):
                yield {k: fitted(names[k], _MAX_NAME_PT) for k in range(0, len(names), step)}
        elif not self.axis.is_log:
            yield from _even_ticks(self.low, self.high, self.axis)
        elif self.high - self.low < 0.8:
            yield from _even_ticks(10**self.low, 10**self.high, self.axis)
        else:
            yield from _log_ticks(self.low, self.high)


def _spread(axis: Axis, values: np.ndarray) -> np.ndarray:
    return np.log10(np.where(values > 0, values, np.nan)) if axis.is_log else values


def _even_ticks(low: float, high: float, axis: Axis) -> Iterator[Ticks]:
    finest = math.floor(math.log10((high - low) / _MAX_TICKS))
    for exponent in count(max(finest, 0) if axis.is_integer else finest):
        # Angles read best in steps of 30 degrees.
        is_wide_angle = exponent == 1 and axis.label.endswith("(deg)")
        for multiple in (1, 2, 3, 6) if is_wide_angle else (1, 2, 5):
            step = multiple * 10.0**exponent
            steps = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
            is_plain = exponent >= -6 and max(abs(low), abs(high)) < 1e7
            form = f".{max(-exponent, 0)}f" if is_plain else ".6g"
            yield {k * step: _signed(format(k * step, form)) for k in steps}


def _log_ticks(low: float, high: float) -> Iterator[Ticks]:
    def within(multiples: tuple[int, ...], stride: int) -> Ticks:
        decades = (k for k in range(math.floor(low), math.ceil(high) + 1) if k % stride == 0)
        values = (multiple * 10.0**decade for decade in decades for multiple in multiples)
        return {
            value: _signed(f"{value:g}")
            for value in values
            if low - 1e-9 <= math.log10(value) <= high + 1e-9
        }

    yield within((1, 2, 5), 1)
    yield within((1, 3), 1)
    yield from (within((1,), stride) for stride in count(1))


def _signed(text: str) -> str:
    return text.replace("-", "\N{MINUS SIGN}")
