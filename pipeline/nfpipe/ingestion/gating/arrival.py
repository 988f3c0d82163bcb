"""The first arrival of a sweep: when its wavefront reaches each element.

1. The power delay profile shows roughly where the arrivals begin.
2. Around there, a delay-and-sum beamformer is focused on each point p of a coarse scan:

       beam(p, delay) = mean over elements m of h_m(delay + d_m) exp(+j 2 pi centre d_m)

   where h is the response of `delays.py`, and d_m is the extra time from p to element m. The
   earliest peak that is within 17 dB of the strongest arrival is the first arrival.
3. An uncalibrated array forms no beam. Then each element's own first peak is taken.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.estimators.echoes.paths import WEAKEST_SOURCE_DB
from nfpipe.ingestion.gating.delays import SAMPLES_PER_RESOLUTION, DelayTransform
from nfpipe.model.array import ArrayModel
from nfpipe.model.manifolds.calibrated import local_elements_m
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

_WEAKEST = 10 ** (WEAKEST_SOURCE_DB / 10)
# An arrival must stand this many times above the quietest tenth of the profile. That is 6 dB, which
# noise alone does not reach in the mean over several elements.
_ABOVE_NOISE = 4.0
#: The first arrival is sought within this share of the period before the strongest. What is earlier
#: than that is more likely a late echo that has wrapped around. A judgement.
LOOK_BACK = 0.2
# A peak this many times weaker than one that follows within this many resolutions is the flank of
# that one, or too close to it for a gate to part them. The gate then keeps both. Judgements.
_FLANK_RATIO, _FLANK_RESOLUTIONS = 6.0, 3
# A beam that holds this share of what the elements could add up to is a wavefront. Unknown phases
# leave about ln(points) / elements, and mutual coupling leaves over 0.9.
_COHERENT_SHARE = 0.6
# Leakage between an analyser's ports is the same on all elements, but for this share of its power.
# Curvature or coupling makes a source at broadside differ by more. A judgement.
_LEAKAGE_SPREAD = 1e-3
# The beamformer gathers at most this many values, which takes about half a second.
_MAX_BEAM_VALUES = 40_000_000


@dataclass(frozen=True)
class Arrival:
    #: `(element,)`: when it reaches each element. Whole periods are unknown.
    element_delay_s: np.ndarray
    #: When it reaches the array's centre.
    delay_s: float
    #: Its power over that of the strongest arrival.
    level_db: float
    #: Whether an earlier arrival was passed over as leakage.
    follows_leakage: bool


def stands_out(profile: np.ndarray) -> bool:
    """Whether a profile has any peak well above its floor."""
    return bool(profile.max() > 2 * _noise_threshold(profile))


def _noise_threshold(profile: np.ndarray) -> float:
    return _ABOVE_NOISE * float(np.quantile(profile, 0.1))


def first_arrival(transform: DelayTransform, sweep: np.ndarray, array: ArrayModel) -> Arrival:
    """Of `(frequency, element)`. `array` is at the sweep's centre frequency."""
    strongest_s = transform.delay_s[transform.profile(sweep).argmax()]
    # The strongest arrival goes to the middle, so that nothing near it wraps.
    start_s = strongest_s - transform.period_s / 2
    response = transform.response(sweep, start_s)
    response, follows_leakage = _without_leakage(response)
    profile = (np.abs(response) ** 2).mean(axis=1)
    threshold = max(_WEAKEST * profile.max(), _noise_threshold(profile))
    earliest = max(profile.argmax() - round(LOOK_BACK * len(profile)), 0)
    onset = earliest + int((profile[earliest:] >= min(threshold, profile.max())).argmax())

    found = None
    with suppress(NfpipeError):  # The array is too large to scan.
        found = _by_beamforming(transform, response, onset, threshold, array)
    samples, centre = found or _by_element(response, onset, threshold / profile.max())
    own = response[np.rint(samples).astype(int) % len(response), np.arange(len(samples))]
    return Arrival(
        start_s + samples * transform.delay_step_s,
        start_s + centre * transform.delay_step_s,
        min(float(10 * np.log10((np.abs(own) ** 2).mean() / profile.max())), 0.0),
        follows_leakage,
    )


def _peaks(power: np.ndarray, reach: int = 1) -> np.ndarray:
    """A mask of `(delay, ...)`: the samples that are highest within `reach` samples either way."""
    around = [np.roll(power, shift, axis=0) for shift in range(-reach, reach + 1)]
    return power >= np.max(around, axis=0)


def _arrivals(power: np.ndarray) -> np.ndarray:
    """A mask of `(delay, ...)`: the peaks that are not on the flank of a far stronger one."""
    reach = _FLANK_RESOLUTIONS * SAMPLES_PER_RESOLUTION
    later = np.concatenate([power, np.zeros((reach, *power.shape[1:]))])
    soon = np.max([later[shift : shift + len(power)] for shift in range(reach + 1)], axis=0)
    return _peaks(power, SAMPLES_PER_RESOLUTION // 2) & (soon < _FLANK_RATIO * power)


def _without_leakage(response: np.ndarray) -> tuple[np.ndarray, bool]:
    """`(delay, element)` without a first peak that is alike on all elements, if others are not."""
    profile, spread = (np.abs(response) ** 2).mean(axis=1), response.var(axis=1)
    noise = _noise_threshold(profile)
    peaks = np.flatnonzero(_peaks(profile) & (profile > max(_WEAKEST * profile.max(), noise)))
    is_alike = spread[peaks] < _LEAKAGE_SPREAD * profile[peaks] + noise / 2
    # In so much noise that any wavefront would pass, the test proves nothing.
    is_alike &= noise < 10 * _LEAKAGE_SPREAD * profile[peaks]
    if is_alike.all() or not is_alike[0]:
        return response, False
    is_near = np.abs(np.arange(len(profile)) - peaks[0]) <= 3 * SAMPLES_PER_RESOLUTION
    return response - is_near[:, None] * response.mean(axis=1, keepdims=True), True


def _by_beamforming(
    transform: DelayTransform, response: np.ndarray, onset: int, threshold: float, array: ArrayModel
) -> tuple[np.ndarray, float] | None:
    """The sample of the arrival at each `(element,)` and at the centre, or None for no beam."""
    extra_s = _extra_delays_s(array)
    shifts = np.rint(extra_s / transform.delay_step_s).astype(int)
    # The onset is that of the nearest element, and on the main lobe's rising flank.
    last = (3 + _FLANK_RESOLUTIONS) * SAMPLES_PER_RESOLUTION - shifts.min()
    samples = onset + np.arange(-SAMPLES_PER_RESOLUTION, last)
    if extra_s.size * len(samples) > _MAX_BEAM_VALUES:
        return None
    weights = np.exp(2j * np.pi * transform.centre_hz * extra_s) / extra_s.shape[1]
    elements, best, power = np.arange(extra_s.shape[1]), [], []
    offsets = np.arange(shifts.min(), shifts.max() + 1)
    index = (shifts - offsets[0]) * len(elements) + elements
    for sample in samples:
        near = response[(sample + offsets) % len(response)].ravel()
        beams = np.abs(np.einsum("pe,pe->p", near[index], weights)) ** 2
        best.append(beams.argmax())
        power.append(beams.max())
    own = response[(samples[:, None] + shifts[best]) % len(response), elements]
    ridge = np.array(power)
    is_arrival = _arrivals(ridge) & (ridge > _COHERENT_SHARE * threshold)
    is_arrival &= ridge > _COHERENT_SHARE * np.abs(own).mean(axis=1) ** 2
    if not is_arrival[1:-1].any():
        return None
    first = 1 + is_arrival[1:-1].argmax()
    return samples[first] + extra_s[best[first]] / transform.delay_step_s, float(samples[first])


def _extra_delays_s(array: ArrayModel) -> np.ndarray:
    """`(point, element)`: from each point of the scan, the time to an element less the centre's."""
    geometry, placement = array.geometry, array.placement
    coordinates = geometry.scan_points().coordinates
    if len(coordinates) * geometry.size > _MAX_BEAM_VALUES / (5 * SAMPLES_PER_RESOLUTION):
        raise NfpipeError("the scan is too large.")
    points_m = geometry.points_and_jacobian(coordinates)[0] * array.wavelength_m
    is_xyz = geometry.resolves_xyz
    elements_m = placement.points_m - placement.centre_m if is_xyz else local_elements_m(placement)
    extra_m = np.linalg.norm(points_m[:, None] - elements_m, axis=-1)
    return (extra_m - np.linalg.norm(points_m, axis=-1, keepdims=True)) / SPEED_OF_LIGHT_M_S


def _by_element(response: np.ndarray, onset: int, share: float) -> tuple[np.ndarray, float]:
    """Each element's first peak from `onset` on that has `share` of the power of its strongest."""
    first = max(onset - 2 * SAMPLES_PER_RESOLUTION, 0)
    power = np.abs(response[first:]) ** 2
    is_arrival = _arrivals(power) & (power >= min(share, 1) * power.max(axis=0))
    samples = first + is_arrival.argmax(axis=0).astype(float)
    is_live = power.any(axis=0)
    centre = float(np.median(samples[is_live]))
    return np.where(is_live, samples, centre), centre
