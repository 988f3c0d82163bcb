"""What a gate needs of a sweep, with a message for each way in which a sweep falls short."""

from dataclasses import dataclass

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.ingestion.gating.arrival import LOOK_BACK, stands_out
from nfpipe.ingestion.gating.delays import DelayTransform
from nfpipe.model.placement import unit
from nfpipe.units import hertz_text
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

#: The shortest gate takes about 7 resolutions, and the echoes need at least twice as many again.
LEAST_STEPS = 20
# As a share of the centre frequency. Under the first, a gate is over 100 wavelengths long and
# removes nothing in a room. Under the second, it is over 25 and removes only far walls.
_USELESS_BAND, _NARROW_BAND = 0.02, 0.1
# An echo can be gated out if it comes this many resolutions after the first arrival.
_SEPARABLE = 4
# False peaks must stay well below the weakest first arrival, which is at -17 dB.
_HIGHEST_SIDELOBE_DB = -22.0
# Neighbouring frequencies see the same wavefront if their responses correlate this well.
_SAME_WAVEFRONT = 0.8
# Before the first arrival, the profile is below this share of its peak, 20 dB, unless echoes wrap.
_QUIET = 0.01
#: Within this share of the band from either end, the gate has data on one side only. Its error
#: there is several times that in the middle.
EDGE_SHARE = 0.15
# A longer sweep is averaged down to at most this many samples, since the filter takes their cube.
_MOST_SAMPLES = 512


def is_worth_gating(frequency_hz: np.ndarray) -> bool:
    """Whether a sweep is wide and fine enough to recommend a gate."""
    return len(frequency_hz) > LEAST_STEPS and _relative_band(frequency_hz) >= _NARROW_BAND


def _relative_band(frequency_hz: np.ndarray) -> float:
    return float(2 * np.ptp(frequency_hz) / (frequency_hz[0] + frequency_hz[-1]))


def _needed(frequency_hz: np.ndarray) -> str:
    centre_hz = float(f"{(frequency_hz[0] + frequency_hz[-1]) / 2:.2g}")
    return f"{hertz_text(0.8 * centre_hz)} to {hertz_text(1.2 * centre_hz)} in 201 even steps"


def path_text(delay_s: float) -> str:
    return f"{float(f'{delay_s * SPEED_OF_LIGHT_M_S:.3g}'):g} m"


def check_band(frequency_hz: np.ndarray) -> list[str]:
    """Notes on a band that is narrow. Raises if it is too narrow, or has too few samples."""
    fix = f"A room needs a sweep such as {_needed(frequency_hz)}"
    if len(frequency_hz) <= LEAST_STEPS:
        raise NfpipeError(
            f"has too few frequencies to gate: {len(frequency_hz)}, where a gate needs at least "
            f"{LEAST_STEPS + 1}. {fix}. For time signals and field monitors, give that band as "
            "the working frequency."
        )
    width_hz = float(np.ptp(frequency_hz))
    reach = (
        f"a sweep {hertz_text(width_hz)} wide separates only echoes whose path is at least "
        f"{path_text(_SEPARABLE / width_hz)} longer than the direct one. {fix}"
    )
    if _relative_band(frequency_hz) < _USELESS_BAND:
        raise NfpipeError(f"its band is too narrow to gate: {reach}.")
    return [f"the band is narrow for a gate: {reach}"] * (
        _relative_band(frequency_hz) < _NARROW_BAND
    )


def check_steps(transform: DelayTransform) -> None:
    steps_hz = np.diff(transform.frequency_hz)
    has_too_few = transform.period_s < (LEAST_STEPS - 0.5) * transform.resolution_s
    if has_too_few or transform.sidelobe_db > _HIGHEST_SIDELOBE_DB:
        raise NfpipeError(
            f"its frequency steps are too uneven to gate: they run from "
            f"{hertz_text(steps_hz.min())} to {hertz_text(steps_hz.max())}, so one path would "
            "show at several delays. Sweep the whole band with no gap, as in "
            f"{_needed(transform.frequency_hz)}."
        )


def check_delays(transform: DelayTransform, sweep: np.ndarray) -> None:
    """Raises unless `(frequency, element)` has a first arrival, with quiet before it."""
    profile, vectors = transform.profile(sweep), unit(sweep)
    # With a common phase, the step from each frequency to the next turns it by the same angle.
    products = np.vecdot(vectors[:-1], vectors[1:])
    is_same_wavefront = np.median(np.abs(products)) > _SAME_WAVEFRONT
    is_random = profile.max() < 10 * profile.mean()
    if is_same_wavefront and is_random and np.quantile(profile, 0.1) > _QUIET * profile.max():
        raise NfpipeError(
            "has no common phase across frequency: neighbouring frequencies see the same "
            "wavefront, but with unrelated phases, so it has no delays to gate. The source and "
            "the receiver must share a reference, as in a network analyser. Without one, use "
            "--wideband in place of --gate."
        )
    before = np.roll(profile, -profile.argmax())[-round(2 * LOOK_BACK * len(profile)) :]
    if not stands_out(profile) or (is_random and before.min() > _QUIET * profile.max()):
        raise NfpipeError(
            f"has no first arrival to gate: power is spread over all delays. "
            f"{wrap_text(transform)} If the step is fine enough already, the sweep is mostly "
            "noise, or has no common phase across frequency."
        )


def wrap_text(transform: DelayTransform) -> str:
    return (
        f"With steps of {hertz_text(float(f'{1 / transform.period_s:.3g}'))}, delays wrap around "
        f"after {path_text(transform.period_s)} of path. Use a step under c / (the longest echo's "
        "path): 10 MHz allows 30 m."
    )


@dataclass(frozen=True)
class Decimation:
    """Averages neighbouring samples of a long sweep, which removes only very late echoes.

    The strongest arrival's delay is taken out first, or the average would remove that too.
    """

    frequency_hz: np.ndarray
    factor: int
    delay_s: float

    @classmethod
    def of(cls, frequency_hz: np.ndarray, sweep: np.ndarray) -> "Decimation":
        """For `(frequency, element)`."""
        if (factor := -(-len(frequency_hz) // _MOST_SAMPLES)) == 1:
            return cls(frequency_hz, 1, 0.0)
        even_hz = np.linspace(frequency_hz[0], frequency_hz[-1], len(frequency_hz))
        power = sum(
            np.abs(np.fft.ifft(np.interp(even_hz, frequency_hz, own))) ** 2 for own in sweep.T
        )
        step_hz = even_hz[1] - even_hz[0]
        return cls(frequency_hz, factor, float(np.argmax(power) / (len(even_hz) * step_hz)))

    def averaged(self, values: np.ndarray) -> np.ndarray:
        """Along the first axis."""
        whole = len(values) - len(values) % self.factor
        return values[:whole].reshape(-1, self.factor, *values.shape[1:]).mean(axis=1)

    def applied(self, values: np.ndarray) -> np.ndarray:
        """Of `(frequency, element, column)`."""
        if self.factor == 1:
            return values
        return self.averaged(values * self._advance(self.frequency_hz))

    def undone(self, values: np.ndarray, frequency_hz: np.ndarray) -> np.ndarray:
        """`(frequency, element, column)` with the delay put back."""
        return values / self._advance(frequency_hz)

    def _advance(self, frequency_hz: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * frequency_hz * self.delay_s)[:, None, None]
