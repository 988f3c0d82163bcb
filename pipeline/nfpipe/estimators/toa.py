"""The method `toa`: direction as `ml` finds it, and range from the time of arrival.

The gated sweep y is beamformed toward the source, with the coupling or the patterns in w:

    b(f) = w(f)^H y(f) / |w(f)|^2

A delay calibration holds the same for a source at zero range, r(f). The range is then the peak of

    |sum over f of b(f) conj(r(f)) exp(+j 2 pi f range / c)|

This uses only the slope of the phase, so it has no ambiguity of whole wavelengths. `ml` is then
fitted again at that range, since a wrong range also biases the direction of a near source.

Reference: Knapp and Carter, IEEE Trans. Acoust., Speech, Signal Processing 24(4), 1976.
"""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from nfpipe.errors import InapplicableError
from nfpipe.estimators.batches import locate
from nfpipe.estimators.contract import Batch, GatedSweeps
from nfpipe.estimators.echoes.band import HOW_TO_INGEST, SourceScenes, check_band
from nfpipe.estimators.echoes.locating import coordinates_in, fit_echoes
from nfpipe.estimators.located import Located
from nfpipe.estimators.ml.estimator import MaximumLikelihood
from nfpipe.model.array import ArrayModel
from nfpipe.model.delay import DelayReference
from nfpipe.model.geometry.choice import Interval
from nfpipe.model.linear_algebra import squared_norm
from nfpipe.model.manifolds.base import Manifold
from nfpipe.model.manifolds.choice import known_manifold, manifolds_for
from nfpipe.options import Options
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S, Flag

# The peak is sought this many resolutions either side of the gate's first arrival.
_SEARCHED_RESOLUTIONS, _SAMPLES_PER_RESOLUTION = 3, 64
# The direction is fitted again until the range moves by less than this share, at most this often.
_SETTLED_SHARE, _MAX_REFITS = 1e-3, 4
# A range from delay is doubted if that from curvature is this many of its standard errors away.
_DISAGREEING_SIGMAS = 5
# The two may also differ by this share of the range, however small their errors. A judgement.
_AGREEING_SHARE = 0.01
# An echo inside the gate shifts the delay by about this many resolutions for each unit of the
# misfit that it leaves. It is empirical, from simulated rooms with a bench.
_DELAY_PER_MISFIT = 0.5
_NO_CALIBRATION = (
    "it needs a delay calibration. Make one with 'nfpipe calibrate KNOWN --model delay --to FILE', "
    "and give it as --calibration FILE."
)


class TimeOfArrival(MaximumLikelihood):
    name, title = "toa", "TOA"
    is_default = False
    ranges_by_delay = True

    def max_sources(self, array: ArrayModel, options: Options) -> int:
        if array.delay_reference is None:
            raise InapplicableError(_NO_CALIBRATION)
        return super().max_sources(array, options)

    def locate_batch(self, batch: Batch) -> Located:
        if (reference := batch.array.delay_reference) is None:
            raise InapplicableError(f"method '{self.name}' cannot run: {_NO_CALIBRATION}")
        if batch.gated is None:
            raise InapplicableError(f"method '{self.name}' needs a gated sweep. {HOW_TO_INGEST}")
        check_band(batch, f"method '{self.name}'")
        scenes = SourceScenes.of(batch)
        batch = scenes.batch
        if batch.options.echoes:
            fits = fit_echoes(self, batch)
            first, batch = fits.found, _direct_paths_alone(batch, fits.direct_share)
        else:
            first = locate(self, batch)
        parts = [(np.arange(len(first.flags)), first)]
        for row in np.flatnonzero(np.isfinite(first.range_wl[:, 0]))[:, None]:
            parts.append((row, self._ranged(batch.take(row), first.take(row), reference)))
        return scenes.regrouped(Located.gather(len(first.flags), parts, sources=1))

    def advise(self, batch: Batch, found: Located) -> list[list[str]]:
        """`ml`'s explanations judge a range from curvature, so they do not apply."""
        assert batch.gated
        period_m = batch.gated.period_s * SPEED_OF_LIGHT_M_S
        doubt = (
            "the range from delay disagrees with the wavefront's curvature. Check that the cables "
            "and the source are those of the calibration, and that the range is under "
            f"{period_m:.3g} m, where this sweep's delays wrap"
        )
        poor = (
            "the fit is poor although the sweep was gated. A late echo may have wrapped into the "
            f"gate, since paths that differ by {period_m:.3g} m look the same: use a finer step"
        ) + ". Or an echo is close, as from a bench: --echoes fits it" * (not batch.options.echoes)
        outside = (
            "the range from delay is outside the range interval. Check the interval, and that the "
            "cables and the source are those of the calibration"
        )
        notes = {Flag.range_at_limit: outside, Flag.range_uncertain: doubt, Flag.poor_fit: poor}
        by_scene = zip(*map(found.has, notes), strict=True)
        return [list(compress(notes.values(), flags))[:1] for flags in by_scene]

    def _ranged(self, batch: Batch, by_curvature: Located, reference: DelayReference) -> Located:
        """For a batch of one scene."""
        assert batch.gated
        array, found = batch.array, by_curvature
        beams = beam_manifolds(batch.arrays, reference.beam_model)
        for _ in range(_MAX_REFITS):
            beam = beam_toward(beams, batch, coordinates_in(found, 0, array.geometry))
            timing = range_from_delay(beam, batch.frequency_hz, reference, batch.gated)
            timing = _unwrapped(timing, batch.gated.period_s, array.range_m)
            moved = abs(found.range_wl.item() * array.wavelength_m / timing.range_m - 1)
            if found is not by_curvature and moved < _SETTLED_SHARE:
                break
            ends_m = timing.range_m, timing.range_m
            arrays = [replace(each, range_m=ends_m, given_geometry=None) for each in batch.arrays]
            found = locate(self, replace(batch, arrays=arrays))

        range_wl = timing.range_m / array.wavelength_m
        found.position_wl = found.position_wl * range_wl / found.range_wl[..., None]
        found.range_wl = np.full((1, 1), range_wl)
        resolution_m = SPEED_OF_LIGHT_M_S / np.ptp(batch.frequency_hz)
        of_echoes_m = _DELAY_PER_MISFIT * by_curvature.model_misfit.item() * resolution_m
        std_m = np.full((1, 1), np.linalg.norm([timing.std_m, reference.spread_m, of_echoes_m]))
        found.columns = by_curvature.columns | found.columns
        found.columns["range_std_m"] = std_m
        found.columns["position_std_m"] = np.hypot(found.columns["position_std_m"], std_m)
        for name in ("range_noise_std_m", "position_noise_std_m"):
            found.columns.pop(name, None)
        found.flags &= ~int(Flag.range_at_limit | Flag.range_uncertain | Flag.too_far)
        # In 1 / range, where the error of a range from curvature is symmetric.
        curved_m = by_curvature.range_wl * array.wavelength_m
        allowed = _DISAGREEING_SIGMAS * by_curvature.columns["range_std_m"] / curved_m**2
        allowed += _DISAGREEING_SIGMAS * std_m / timing.range_m**2
        is_apart = (
            np.abs(1 / curved_m - 1 / timing.range_m) > allowed + _AGREEING_SHARE / timing.range_m
        )
        found.flags[is_apart & ~by_curvature.has(Flag.range_at_limit)] |= Flag.range_uncertain
        if array.range_m and not array.range_m[0] <= timing.range_m <= array.range_m[1]:
            found.flags |= Flag.range_at_limit
        return found


def _unwrapped(timing: "Timing", period_s: float, interval_m: Interval | None) -> "Timing":
    """With the fewest whole periods added that bring it into a given interval, if any do."""
    if interval_m is None:
        return timing
    period_m = period_s * SPEED_OF_LIGHT_M_S
    range_m = interval_m[0] + (timing.range_m - interval_m[0]) % period_m
    return replace(timing, range_m=range_m) if range_m <= interval_m[1] else timing


def _direct_paths_alone(batch: Batch, share: np.ndarray) -> Batch:
    assert batch.gated
    gated = replace(batch.gated, response=batch.gated.response * share[..., None])
    return replace(batch, snapshots=batch.snapshots * share[..., None], gated=gated)


def beam_manifolds(arrays: list[ArrayModel], name: str | None = None) -> list[Manifold]:
    """One for each frequency: the patterns, else I - S, else no coupling; or the one of `name`.

    None has a coupling to fit, since that would change the phase of the beam from run to run.
    """
    if name in (None, "patterns") and all(each.patterns for each in arrays):
        return [manifolds_for(each, Options(coupling="patterns"))[0] for each in arrays]
    options = Options(coupling="none" if name == "none" else "auto")
    found = [known_manifold(replace(each, coupling_matrix=None), options) for each in arrays]
    if name not in (None, found[0].name):
        had = "patterns over the band" if name == "patterns" else "the array's S-matrix"
        raise InapplicableError(
            f"the delay calibration was made with {had}, which this export lacks. Export the same "
            "for both, or for neither."
        )
    return found


def beam_toward(manifolds: list[Manifold], batch: Batch, coordinates: np.ndarray) -> np.ndarray:
    """b `(frequency,)` of a batch's first scene, toward `(coordinate,)`."""
    assert batch.gated
    y, middle = batch.gated.response[0, :, :, 0], len(manifolds) // 2
    manifold, targets, count = manifolds[middle], y[middle, None, None], len(coordinates)
    place = np.pad(coordinates, (0, manifold.place_count - count))[None]
    azimuths = manifold.azimuth_restarts(place, targets)
    parameters = manifold.start((azimuths[:, 0] if azimuths.shape[1] else place)[None], targets)
    w = np.empty_like(y)
    for index, hertz in enumerate(batch.frequency_hz):
        scaled = parameters.copy()
        scaled[..., :count] *= manifold.geometry.scaling(hertz / batch.array.frequency_hz)
        w[index] = manifolds[index].response(scaled, np.zeros(1, int))[0, 0]
    return np.vecdot(w, y) / squared_norm(w)


@dataclass(frozen=True)
class Timing:
    range_m: float
    std_m: float


def range_from_delay(
    beam: np.ndarray, frequency_hz: np.ndarray, reference: DelayReference, gated: GatedSweeps
) -> Timing:
    """For the first scene of `gated`, whose `beam` is `(frequency,)`."""
    response, offset_hz = reference.at(frequency_hz), frequency_hz - frequency_hz.mean()
    cross = beam * response.conj() * np.exp(2j * np.pi * offset_hz * reference.delay_s)
    step_s = 1 / (np.ptp(frequency_hz) * _SAMPLES_PER_RESOLUTION)
    reach = _SEARCHED_RESOLUTIONS * _SAMPLES_PER_RESOLUTION
    delay_s = gated.arrival_s[0, 0] - reference.delay_s + step_s * np.arange(-reach, reach + 1)
    power = np.abs(np.exp(2j * np.pi * np.outer(delay_s, offset_hz)) @ cross)
    peak = 1 + power[1:-1].argmax()
    before, at, after = power[peak - 1 : peak + 2]
    vertex = np.clip((before - after) / (2 * (before - 2 * at + after) - 1e-300), -1, 1)
    best_s = delay_s[peak] + step_s * vertex

    # What the reference leaves unexplained is smooth, so as much again may tilt the phase unseen.
    fitted = response * np.exp(-2j * np.pi * offset_hz * (best_s + reference.delay_s))
    explained = abs(np.vdot(fitted, beam)) ** 2 / (squared_norm(fitted) * squared_norm(beam))
    spread_hz = np.sqrt(np.average(offset_hz**2, weights=np.abs(cross)))
    std_s = np.sqrt(max(1 / explained - 1, 0) / 2) / (2 * np.pi * spread_hz)
    range_m = best_s % gated.period_s * SPEED_OF_LIGHT_M_S
    return Timing(float(range_m), float(std_s * SPEED_OF_LIGHT_M_S))
