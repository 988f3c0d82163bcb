"""A time gate for one source, as a Wiener filter over delay.

With each element's arrival time taken out, the sweep y is a sum of delays, y = E s + noise, where
E[f, delay] = exp(-j 2 pi (f - centre) delay). Taking the power delay profile P as the variance of
s, the estimate of s is

    s = P E^H (E P E^H + e I)^-1 y

and the gated sweep is E s, summed only over the delays inside the gate. Unlike a window and an FFT,
this hardly distorts what it keeps, and it needs no even steps. It is one step of the iterative
adaptive approach (Yardibi et al., IEEE Trans. Aerosp. Electron. Syst. 46(1), 2010).

|s|^2 is a sharper profile than P. The gate ends in its valley, where the antennas' ringing has died
away and the first echo has not begun.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from nfpipe.ingestion.gating.arrival import Arrival
from nfpipe.ingestion.gating.delays import DelayTransform

# All in resolutions, 1 / bandwidth, from the first arrival. The gate opens within the first pair,
# which is clear of the arrival's own main lobe. It closes within the second: by 16, a dipole
# array's ringing is below 60 dB at any bandwidth up to an octave.
_OPENS, _CLOSES = (-5.0, -2.5), (1.5, 16.0)
#: No gate is shorter than this many resolutions, since it would cut the arrival itself.
SHORTEST = _CLOSES[0]
_DELAYS_PER_RESOLUTION = 2
# As it decays, the coupling along an array ripples by up to this factor in power. It is empirical,
# from simulated dipoles in free space.
_RIPPLE = 4.0
# e, as a share of the mean power. It only keeps the matrix invertible: P holds the noise.
_LOADING = 1e-8
# The quietest quarter of the delays holds only noise.
_NOISE_QUANTILE = 0.25


@dataclass(frozen=True)
class TimeGate:
    transform: DelayTransform
    arrival: Arrival
    #: From the first arrival.
    start_s: float
    stop_s: float
    #: `(delay,)` inside the gate, and their rows `(delay, frequency)` of the estimator of s.
    delay_s: np.ndarray
    estimator: np.ndarray
    #: At the working frequencies: the share of the amplitude that may be echoes, noise or cut off.
    error: float

    def apply(self, values: np.ndarray, frequency_hz: np.ndarray) -> np.ndarray:
        """From the sweep's `(frequency, element, column)` to the same at `frequency_hz`."""
        element_delay_s = self.arrival.element_delay_s
        aligned = values * _advance(self.transform.frequency_hz, element_delay_s)[..., None]
        kept = self.transform.phasors(self.delay_s, frequency_hz).conj().T @ self.estimator
        gated = np.tensordot(kept, aligned, axes=1)
        return gated / _advance(frequency_hz, element_delay_s)[..., None]


def _advance(frequency_hz: np.ndarray, delay_s: np.ndarray) -> np.ndarray:
    """`(frequency, element)`: the factors that take `delay_s (element,)` out of a sweep."""
    return np.exp(2j * np.pi * np.outer(frequency_hz, delay_s))


def aligned_sweep(transform: DelayTransform, sweep: np.ndarray, arrival: Arrival) -> np.ndarray:
    """`(frequency, element)` of unit mean power, with the first arrival at zero delay."""
    aligned = sweep * _advance(transform.frequency_hz, arrival.element_delay_s)
    return aligned / np.sqrt((np.abs(aligned) ** 2).mean())


def design_gate(
    transform: DelayTransform,
    sweep: np.ndarray,
    arrival: Arrival,
    length_s: float | None,
    working_hz: np.ndarray,
) -> TimeGate:
    """For `(frequency, element)`. Without `length_s`, the data choose where it closes."""
    aligned, (resolutions, phasors) = aligned_sweep(transform, sweep, arrival), _delays(transform)
    power = (np.abs(phasors @ (aligned * transform.taper[:, None])) ** 2).mean(axis=1)
    weighted = power[:, None] * phasors
    covariance = phasors.conj().T @ weighted + _LOADING * np.eye(len(sweep))
    last = _CLOSES[1] if length_s is None else length_s / transform.resolution_s
    is_near = (resolutions >= _OPENS[0]) & (resolutions <= last + 1)
    resolutions = resolutions[is_near]
    estimator = cho_solve(cho_factor(covariance), weighted[is_near].conj().T).conj().T
    amplitudes = estimator @ aligned
    sharpened = (np.abs(amplitudes) ** 2).mean(axis=1)

    first = int(np.where(resolutions <= _OPENS[1], sharpened, np.inf).argmin())
    stop = int(np.searchsorted(resolutions, last + 1e-6)) - 1
    if length_s is None:
        stop = _valley(resolutions[: stop + 1], sharpened[: stop + 1])
    delay_s = resolutions[first : stop + 1] * transform.resolution_s
    # What lies within a resolution of the gate's end may belong on either side of it.
    is_edge = np.abs(resolutions - resolutions[stop]) <= 1
    to_working = transform.phasors(resolutions * transform.resolution_s, working_hz).conj().T
    edge = to_working[:, is_edge] @ amplitudes[is_edge]
    inside = to_working[:, first : stop + 1] @ amplitudes[first : stop + 1]
    noise = np.quantile(power, _NOISE_QUANTILE) * len(delay_s) / _DELAYS_PER_RESOLUTION
    error = np.sqrt((np.mean(np.abs(edge) ** 2) + noise) / np.mean(np.abs(inside) ** 2))
    kept = estimator[first : stop + 1]
    return TimeGate(transform, arrival, delay_s[0], delay_s[-1], delay_s, kept, float(error))


@lru_cache(maxsize=2)
def _delays(transform: DelayTransform) -> tuple[np.ndarray, np.ndarray]:
    """Enough `(delay,)` in resolutions to express any sweep, and E^H `(delay, frequency)`."""
    span = len(transform.frequency_hz) - 1
    resolutions = np.arange(span * _DELAYS_PER_RESOLUTION) / _DELAYS_PER_RESOLUTION
    resolutions += min(_OPENS[0], -(span // 4))
    return resolutions, transform.phasors(resolutions * transform.resolution_s)


def _valley(resolutions: np.ndarray, power: np.ndarray) -> int:
    """The index of the delay at which closing the gate does least harm.

    The harm is the power that is cut there, plus that of the echoes let in. The direct path only
    decays, so whatever rises well above the lowest power so far counts as an echo.
    """
    after = np.flatnonzero(resolutions >= _CLOSES[0])
    # The taper's nulls come once in each resolution, and are no valleys.
    power = np.convolve(np.pad(power, 1, "edge"), [0.25, 0.5, 0.25], "valid")[after]
    let_in = np.cumsum(np.maximum(power - _RIPPLE * np.minimum.accumulate(power), 0))
    return int(after[(power + let_in).argmin()])
