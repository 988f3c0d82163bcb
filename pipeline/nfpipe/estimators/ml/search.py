"""The global search for one manifold: restarts that lead `fit.py` out of a wrong local minimum.

Every scene is first fitted from the peaks of the scan. A restart fits a scene again from other
starts, and keeps the result if its cost is lower. `estimator.py` decides which scenes get which
restarts. The other minima that they find are kept, since one of nearly equal cost makes the answer
ambiguous.

The shares and counts below are empirical, from random scenes of one to four sources.
"""

from copy import copy
from functools import cached_property

import numpy as np

from nfpipe.estimators.fit import Fitter
from nfpipe.estimators.quality import noise_quantile
from nfpipe.estimators.scan import has_table
from nfpipe.estimators.subspace import Signal
from nfpipe.limits import LARGE_ARRAY_ELEMENTS
from nfpipe.model.linear_algebra import squared_norm

#: A minimum whose cost is within this of the best is a real alternative: log(100), for 100 to 1.
AMBIGUOUS_COST = 4.6
#: Places this many beamwidths apart are different answers.
DISTINCT_BEAMWIDTHS = 0.25
#: Standard deviations by which a residual must exceed noise, before a scene is restarted. Noise
#: alone does so in 2% of scenes, which then only take longer.
RESTART_SIGMAS = 2.0
# The same for the costly random restarts and the flag not_converged, and for poor_fit on one
# source. `quality.py` raises that flag on a whole scene.
_SURE_SIGMAS, _SOURCE_POOR_FIT_SIGMAS = 3.0, 3.5
# At a very high SNR, even a tiny model error exceeds the noise. The minimum still counts as the
# right one if the residual is below these shares of the signal's power, and of the weakest
# source's.
_CLOSE_FIT, _CLOSE_FIT_OF_WEAKEST = 1e-5, 1e-3
# A residual of this share of a source's own power, which is 14% in amplitude, makes its fit poor.
_POOR_SHARE_OF_SOURCE = 0.02
# Under this SNR for each degree of freedom, a wrong minimum can fit as well as noise allows.
_LOW_SNR = 10
# A source fitted to pure noise reaches an SNR of about M, for M elements. It is weak below
# this multiple of M plus this margin.
_WEAK_SNR_PER_ELEMENT, _WEAK_SNR_MARGIN = 2, 10
# On a large array no steering vector matches the noise. The best of a billion reaches only this.
_LARGE_ARRAY_NOISE_SNR = 25
#: Restarts are compared after a coarse fit, and only the best is fitted in full.
COARSE_STEPS, COARSE_TOLERANCE = 20, 0.03
#: The sources placed so far take this many steps before the next is added.
GREEDY_STEPS = 3
# How many new places are tried for the weakest source, and for each of the others.
_PEAKS_FOR_WEAKEST, _PEAKS_FOR_OTHERS = 3, 2
# How many random starts there are, and their standard deviation about a source.
_RANDOM_STARTS, _RANDOM_BEAMWIDTHS = 24, 0.5
# A kind of restart is repeated at most this often.
_MAX_ROUNDS = 3
# Peaks tried for a single source, for each coordinate beyond the first.
_SINGLE_SOURCE_PEAKS = 3
# A source is split into two that start this many beamwidths to either side of it.
_SPLIT_BEAMWIDTHS = 0.1
#: Of this many sidelobes, those within 3 dB of the main lobe on the coarse scan are tried.
SIDELOBES, HIGH_SIDELOBE = 6, 0.5


class GlobalSearch:
    """The best fit found so far in each scene, and the other local minima."""

    def __init__(self, fitter: Fitter, signal: Signal, places: np.ndarray) -> None:
        """Starts with a fit from `places (scene, source, place)`."""
        self.fitter, self.signal, self.geometry = fitter, signal, fitter.geometry
        self.freedom = fitter.freedom(signal)
        self.fit = fitter.minimize(signal, fitter.start(places, signal))
        self._is_large = self.geometry.size > LARGE_ARRAY_ELEMENTS
        # Slices of a source's parameters.
        self._place = np.s_[..., : fitter.manifold.place_count]
        self._coordinates = np.s_[..., : fitter.coordinate_count]
        #: `(scene, source)` that an earlier search of the same scenes found ambiguous.
        self.was_ambiguous = np.zeros(self.fit.source_snr.shape, bool)
        #: `(scene,)` in which this manifold cannot be chosen, if an earlier search decided that.
        self.is_ruled_out: np.ndarray | None = None
        #: From each restart: its scenes `(row,)`, the costs `(row, minimum)`, and the coordinates
        #: `(row, minimum, source, coordinate)`.
        self.local_minima: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def in_noise(self, signal: Signal) -> "GlobalSearch":
        """The same minimum, for a signal that differs only in its noise variance."""
        other = copy(self)
        other.signal, other.was_ambiguous, other.local_minima = signal, self.is_ambiguous(), []
        other.fit = self.fitter.minimize(signal, self.fit.parameters)
        return other

    @property
    def places(self) -> np.ndarray:
        return self.fit.parameters[self._place]

    @property
    def coordinates(self) -> np.ndarray:
        return self.fit.parameters[self._coordinates]

    @cached_property
    def covariance(self) -> np.ndarray:
        """`(scene, source, coordinate, coordinate)`. Ask for it only when the search has ended."""
        return self.fitter.covariance(self.fit)

    # Which scenes need a restart.

    def exceeds_noise(self, sigmas: float) -> np.ndarray:
        """`(scene,)`: whether the residual is larger than noise explains."""
        return self.fit.residual > noise_quantile(self.signal, self.freedom, sigmas)

    def _source_power(self) -> np.ndarray:
        """Power `(scene, source)` that no other source could explain."""
        variance = np.maximum(self.signal.noise_variance, self.fit.residual / self.freedom)
        return self.fit.source_snr * variance[:, None]

    def _fits_badly(self, sigmas: float) -> np.ndarray:
        """`(scene,)`: whether the residual suggests a wrong minimum."""
        close = np.minimum(
            _CLOSE_FIT * self.signal.power, _CLOSE_FIT_OF_WEAKEST * self._source_power().min(axis=1)
        )
        return self.exceeds_noise(sigmas) & (self.fit.residual > close) | ~self.fit.converged

    def needs_restart(self) -> np.ndarray:
        """`(scene,)` that fit badly, or whose SNR is too low for a good fit to prove much."""
        last_snr = squared_norm(self.signal.vectors[:, -1]) / self.signal.noise_variance
        least_snr = np.minimum(self.fit.source_snr.min(axis=1), last_snr)
        # On a large array, a missed source shows as soon as it exceeds the residual's scatter.
        scale = np.sqrt(self.freedom) if self._is_large else self.freedom
        return self._fits_badly(RESTART_SIGMAS) | (least_snr < _LOW_SNR * scale)

    # The restarts. `rows` are the scenes to restart.

    def restart(self, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Fit from `starts (row, start, source, parameter)`. Returns the rows that improved."""
        count = starts.shape[1]
        coarse = self.fitter.minimize(
            self.signal.take(np.repeat(rows, count)),
            starts.reshape(-1, *starts.shape[2:]),
            COARSE_STEPS,
            COARSE_TOLERANCE,
        )
        cost = coarse.cost.reshape(-1, count)
        self.local_minima += [
            (rows, cost, coarse.parameters.reshape(starts.shape)[self._coordinates]),
            (rows, self.fit.cost[rows, None], self.coordinates[rows, None]),
        ]
        better = np.flatnonzero(cost.min(axis=1) < self.fit.cost[rows] - COARSE_TOLERANCE)
        if better.size:
            best = coarse.parameters[better * count + cost.argmin(axis=1)[better]]
            self.fit.put(rows[better], self.fitter.minimize(self.signal.take(rows[better]), best))
        return rows[better]

    def restart_at(self, rows: np.ndarray, places: np.ndarray) -> None:
        """From `(row, start, source, place)`, with the initial nuisances."""
        self.restart(rows, self.fitter.start(places, self.signal.take(rows)))

    def restart_greedily(self, rows: np.ndarray) -> None:
        """Add the sources one by one. Then move one source at a time, for as long as that helps."""
        if rows.size == 0:
            return
        self.restart(rows, self._greedy_starts(rows))
        self.move_sources(rows)

    def move_sources(self, rows: np.ndarray) -> None:
        """Move one source at a time, for as long as that helps."""
        for _ in range(_MAX_ROUNDS if self.fitter.sources > 1 else 0):
            rows = rows[self.needs_restart()[rows]]
            if rows.size:
                rows = self.restart(rows, self._one_source_moved(rows))

    def restart_randomly(self, rows: np.ndarray) -> None:
        """The last resort: put one of the two weakest sources at a random place near any source.

        A source that coupling has nearly nulled, or one hidden beside another, shows in no scan.
        Every scene gets the same random numbers, so its result does not depend on its batch.
        """
        sources = self.fitter.sources
        rng = np.random.default_rng(0)
        for _ in range(_MAX_ROUNDS if sources > 1 else 0):
            rows = rows[self._fits_badly(_SURE_SIGMAS)[rows]]
            if rows.size == 0:
                return
            current = self._weakest_first(rows)
            starts = np.repeat(current[:, None], _RANDOM_STARTS, axis=1)
            for number, start in enumerate(starts.swapaxes(0, 1)):
                moved, beside = rng.integers(2), rng.integers(sources)
                # In space, each start is shifted toward another side, one radian on from the last.
                near = self.geometry.shifted_in_direction(
                    current[:, beside][self._coordinates],
                    _RANDOM_BEAMWIDTHS * rng.normal(),
                    azimuth_rad=number,
                )
                start[:, moved][self._coordinates] = self.geometry.shifted_in_range(
                    near, rng.uniform()
                )
            rows = self.restart(rows, self._with_initial_nuisances(rows, starts))

    def restart_at_aliases(self) -> None:
        """In every scene, try each source at its grating lobes, high sidelobes and mirror image."""
        for source in range(self.fitter.sources):
            # A uniform line's sidelobes are 13 dB down, and its grating lobes are its aliases.
            if not self.geometry.is_uniform_line and has_table(self.fitter.manifold):
                self.restart_source_at(source, self._sidelobes(source))
            self.restart_source_at(source, self.geometry.aliases(self.coordinates[:, source]))

    def restart_source_at(self, source: int, aliases: list[tuple[np.ndarray, np.ndarray]]) -> None:
        """Each alias is the scenes that have it, and its `(row, place)`."""
        for rows, place in aliases:
            start = self.fit.parameters[rows]
            start[:, source, : place.shape[-1]] = place
            if self.fitter.manifold.has_angular_nuisances:
                start = self._with_initial_nuisances(rows, start)
            self.restart(rows, start[:, None])

    def _weakest_first(self, rows: np.ndarray) -> np.ndarray:
        return self.fit.parameters[rows[:, None], np.argsort(self.fit.source_snr[rows], axis=1)]

    def _greedy_starts(self, rows: np.ndarray) -> np.ndarray:
        """Each new source goes where it explains the most of what the earlier ones leave."""
        fitter, signal, scan = self.fitter, self.signal.take(rows), self.fitter.scan()
        power = fitter.scan_power(signal.scaled_vectors())
        if fitter.sources == 1:
            # The highest peak has been tried, so the next ones are tried with it.
            peaks = scan.peaks(power, _SINGLE_SOURCE_PEAKS * (fitter.coordinate_count - 1))
            return fitter.start(peaks, signal)[:, :, None]
        parameters = fitter.start(scan.peaks(power, 1), signal)
        for placed in range(1, fitter.sources):
            partial = fitter.with_sources(placed)
            parameters = partial.minimize(
                signal, parameters, GREEDY_STEPS, COARSE_TOLERANCE
            ).parameters
            added = parameters[:, :1].copy()
            added[self._place] = fitter.peaks(signal, parameters, 1)
            added = self._with_initial_nuisances(rows, added)
            parameters = np.concatenate([parameters, added], axis=1)
        return parameters[:, None]

    def _one_source_moved(self, rows: np.ndarray) -> np.ndarray:
        """Starts that put each source somewhere new, or the weakest one beside each other one."""
        fitter, signal, current = self.fitter, self.signal.take(rows), self._weakest_first(rows)
        starts = []
        for source in range(fitter.sources):
            count = _PEAKS_FOR_OTHERS if source else _PEAKS_FOR_WEAKEST
            others = np.delete(current, source, axis=1)
            for place in fitter.peaks(signal, others, count).swapaxes(0, 1):
                start = current.copy()
                start[:, source][self._place] = place
                starts.append(start)
        for source in range(1, fitter.sources):
            start = current.copy()
            start[:, 0] = start[:, source]
            for moved, beamwidths in ((0, _SPLIT_BEAMWIDTHS), (source, -_SPLIT_BEAMWIDTHS)):
                coordinates = start[:, moved][self._coordinates]
                coordinates[...] = self.geometry.shifted_in_direction(coordinates, beamwidths, 1.0)
            starts.append(start)
        return self._with_initial_nuisances(rows, np.stack(starts, axis=1))

    def _with_initial_nuisances(self, rows: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """A source's own nuisances were fitted to its former place. The array's still hold."""
        if self.fitter.manifold.shared:
            return parameters
        return self.fitter.start(parameters[self._place], self.signal.take(rows))

    def _sidelobes(self, source: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """The high peaks of the beam that is steered to this source, each with its scenes."""
        scan = self.fitter.scan()
        own = self.fitter.responses(self.signal, self.fit.parameters[:, source, None])
        power = self.fitter.scan_power(own / (np.abs(own).max(axis=-1, keepdims=True) + 1e-300))
        peaks = scan.points.peaks(power, 1 + SIDELOBES)
        heights, places = np.take_along_axis(power, peaks, axis=1), scan.places[peaks]
        beamwidths = self.geometry.beamwidths_apart(
            places[self._coordinates], self.coordinates[:, source, None]
        )
        is_high = (heights > HIGH_SIDELOBE * heights[:, :1]) & (beamwidths > 1)
        rows_by_rank = [np.flatnonzero(each) for each in is_high.T]
        return [(rows, places[rows, rank]) for rank, rows in enumerate(rows_by_rank) if rows.size]

    # What the search found, for the flags.

    def is_not_converged(self) -> np.ndarray:
        """`(scene,)`. A good fit may still move slowly in polarization, which does no harm."""
        if not self.fitter.manifold.has_angular_nuisances:
            return ~self.fit.converged
        is_loose = self.fit.residual > _CLOSE_FIT * self.signal.power
        return ~self.fit.converged & is_loose & self.exceeds_noise(_SURE_SIGMAS)

    def is_poorly_fitted(self) -> np.ndarray:
        """`(scene, source)`: whether the residual exceeds both noise and 2% of its own power."""
        is_small = self.fit.residual[:, None] > _POOR_SHARE_OF_SOURCE * self._source_power()
        return self.exceeds_noise(_SOURCE_POOR_FIT_SIGMAS)[:, None] & is_small

    def is_weak(self, counting_model_error: bool) -> np.ndarray:
        """`(scene, source)` that explain little more than a fit to noise would."""
        snr = self.fit.source_snr
        if not counting_model_error:
            snr = self._source_power() / self.signal.noise_variance[:, None]
        values = self.signal.live.shape[1]
        if self._is_large:
            values = values // self.geometry.size * _LARGE_ARRAY_NOISE_SNR
        return snr < _WEAK_SNR_PER_ELEMENT * values + _WEAK_SNR_MARGIN

    def is_ambiguous(self) -> np.ndarray:
        """`(scene, source)`: whether an equally good minimum has no source near this one."""
        flagged = self.was_ambiguous.copy()
        for rows, cost, others in self.local_minima:
            beamwidths = self.geometry.beamwidths_apart(
                self.coordinates[rows, None, :, None], others[:, :, None]
            )
            is_elsewhere = beamwidths.min(axis=-1) > DISTINCT_BEAMWIDTHS
            is_as_good = cost < self.fit.cost[rows, None] + AMBIGUOUS_COST
            flagged[rows] |= (is_elsewhere & is_as_good[..., None]).any(axis=1)
        return flagged
