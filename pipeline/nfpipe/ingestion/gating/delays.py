"""From a sweep over frequency to its response over delay.

    h(delay) = sum over f of taper(f) y(f) exp(+j 2 pi (f - centre) delay)

The taper is a Hann window, weighted by each sample's share of the band, so the steps need not be
even. Delays one `resolution_s` = 1 / bandwidth apart can just be told apart, and delays one
`period_s` = 1 / step apart look the same.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

#: The delays of a response are this many to one resolution.
SAMPLES_PER_RESOLUTION = 4
# In an uneven sweep, this quantile of the steps sets the period. A few missing points do not.
_STEP_QUANTILE = 0.9


@dataclass(frozen=True, eq=False)
class DelayTransform:
    frequency_hz: np.ndarray  # (frequency,) ascending

    @property
    def centre_hz(self) -> float:
        return float(self.frequency_hz[0] + self.frequency_hz[-1]) / 2

    @property
    def resolution_s(self) -> float:
        return 1 / float(np.ptp(self.frequency_hz))

    @cached_property
    def period_s(self) -> float:
        return 1 / float(np.quantile(np.diff(self.frequency_hz), _STEP_QUANTILE))

    @cached_property
    def delay_s(self) -> np.ndarray:
        """`(delay,)` evenly spaced over one period, from zero."""
        count = round(SAMPLES_PER_RESOLUTION * self.period_s / self.resolution_s)
        return np.arange(count) * self.period_s / count

    @property
    def delay_step_s(self) -> float:
        return float(self.delay_s[1])

    @cached_property
    def taper(self) -> np.ndarray:
        """`(frequency,)`, with a sum of one."""
        phase_rad = np.pi * (self.frequency_hz - self.centre_hz) * self.resolution_s
        weights = np.cos(phase_rad) ** 2 * np.gradient(self.frequency_hz)
        return weights / weights.sum()

    @cached_property
    def _phasors(self) -> np.ndarray:
        return self.phasors(self.delay_s)

    def phasors(self, delay_s: np.ndarray, frequency_hz: np.ndarray | None = None) -> np.ndarray:
        """exp(+j 2 pi (f - centre) delay), `(delay, frequency)`. By default f is the sweep's."""
        frequency_hz = self.frequency_hz if frequency_hz is None else frequency_hz
        return np.exp(2j * np.pi * np.outer(delay_s, frequency_hz - self.centre_hz))

    def response(self, sweep: np.ndarray, start_s: float = 0.0) -> np.ndarray:
        """`(delay, element)` at `start_s + delay_s`, from `(frequency, element)`."""
        return self._phasors @ (sweep * (self.taper * self.phasors(np.array([start_s]))).T)

    def profile(self, sweep: np.ndarray, start_s: float = 0.0) -> np.ndarray:
        """The power delay profile `(delay,)`: the mean over the elements."""
        return (np.abs(self.response(sweep, start_s)) ** 2).mean(axis=1)

    @cached_property
    def sidelobe_db(self) -> float:
        """The highest false peak that one path gives. Gaps in the sweep raise it."""
        power = self.profile(np.ones((len(self.frequency_hz), 1)), -self.period_s / 2)
        # The Hann window's main lobe ends two resolutions from its peak.
        is_aside = np.abs(self.delay_s - self.period_s / 2) > 2 * self.resolution_s
        return float(10 * np.log10(power[is_aside].max()))


def transform_of(frequency_hz: np.ndarray) -> DelayTransform:
    """Cached, since the runs of a campaign share their sweep."""
    return _transform_of(np.asarray(frequency_hz, float).tobytes())


@lru_cache(maxsize=2)
def _transform_of(frequency_hz: bytes) -> DelayTransform:
    return DelayTransform(np.frombuffer(frequency_hz))
