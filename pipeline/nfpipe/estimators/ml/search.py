"""The search for the best `ml` fit to one manifold, beyond the nearest minimum."""

from functools import cached_property

import numpy as np

from nfpipe.estimators.fit import Fitter
from nfpipe.estimators.quality import noise_allowance
from nfpipe.estimators.subspace import Signal, squared_norm
from nfpipe.model.geometry.line import Line

# A fit is not in a wrong minimum, however small the noise, when what it leaves is below these
# shares of the whole signal's power and of the power that only its weakest source explains.
_CLOSE_FIT, _CLOSE_FIT_OF_WEAKEST = 1e-5, 1e-3
# A misfit beyond noise swamps a source once it reaches this share of that source's own power.
_SWAMPED = 0.02
# Log-likelihood within which a different position is a real alternative (odds of 100 to 1).
RIVAL_COST = 4.6
# Places this many beamwidths apart are different answers.
ANOTHER_BEAM = 0.25
# Rivals are compared after a loose fit, and only the winner is polished.
_SCOUT_STEPS, _SCOUT_TOLERANCE = 20, 0.03
_RESTARTS = 24
_MAX_ROUNDS = 3
# Peaks tried for a lone source, for each coordinate beyond the first.
_LONE_PEAKS = 3
# Sidelobes with this share of the main lobe's power, on the coarse scan, are tried too.
_HIGH_SIDELOBE, _SIDELOBES = 0.5, 6


class Search:
    """The best fit found so far in each scene, and how near a different answer came to it."""

    def __init__(self, fitter: Fitter, signal: Signal, places: np.ndarray) -> None:
        self.fitter, self.signal, self.geometry = fitter, signal, fitter.geometry
        self.freedom = fitter.freedom(signal)
        self.fit = fitter.refine(signal, fitter.start(places, signal))
        self._place = np.s_[..., : fitter.manifold.place_count]
        self._where = np.s_[..., : fitter.coordinate_count]
        #: `(scene, source)` that an earlier search of the same scenes found ambiguous.
        self.doubted = np.zeros(self.fit.strength.shape, bool)
        #: Other fits that were tried: their scenes, `(row, fit)` costs and their coordinates.
        self.rivals: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    @property
    def places(self) -> np.ndarray:
        return self.fit.parameters[self._place]

    @property
    def coordinates(self) -> np.ndarray:
        return self.fit.parameters[self._where]

    def _own_power(self) -> np.ndarray:
        """Power `(scene, source)` that no other source could explain."""
        variance = np.maximum(self.signal.noise, self.fit.residual / self.freedom)
        return self.fit.strength * variance[:, None]

    def beyond_noise(self, sigmas: float) -> np.ndarray:
        return self.fit.residual > noise_allowance(self.signal, self.freedom, sigmas)

    def misfitting(self, sigmas: float) -> np.ndarray:
        """Scenes whose residual suggests a wrong minimum."""
        close = np.minimum(
            _CLOSE_FIT * self.signal.power, _CLOSE_FIT_OF_WEAKEST * self._own_power().min(axis=1)
        )
        return self.beyond_noise(sigmas) & (self.fit.residual > close) | ~self.fit.converged

    def unsettled(self) -> np.ndarray:
        """Scenes that reached the cap on steps. A turn may creep on for ever, and do no harm."""
        if not self.fitter.manifold.gain_exponent:
            return ~self.fit.converged
        is_loose = self.fit.residual > _CLOSE_FIT * self.signal.power
        return ~self.fit.converged & is_loose & self.beyond_noise(sigmas=3)

    def in_doubt(self) -> np.ndarray:
        """Scenes that misfit, or whose signal is too faint for a good fit to prove much."""
        last_power = squared_norm(self.signal.vectors[:, -1]) / self.signal.noise
        faintest = np.minimum(self.fit.strength.min(axis=1), last_power)
        return self.misfitting(sigmas=2) | (faintest < 10 * self.freedom)

    def swamped(self) -> np.ndarray:
        """Sources `(scene, source)` that are small beside a misfit that noise cannot explain."""
        is_small = self.fit.residual[:, None] > _SWAMPED * self._own_power()
        return self.beyond_noise(sigmas=3.5)[:, None] & is_small

    def weak(self, beside_misfit: bool) -> np.ndarray:
        """Sources `(scene, source)` that explain little more than a fit to noise would."""
        strength = (
            self.fit.strength if beside_misfit else self._own_power() / self.signal.noise[:, None]
        )
        return strength < 2 * self.signal.live.shape[1] + 10

    def ambiguous(self) -> np.ndarray:
        """Sources `(scene, source)` that a fit of nearly equal cost puts in another beam."""
        flagged = self.doubted.copy()
        for rows, cost, theirs in self.rivals:
            apart = self.geometry.beams_apart(
                self.coordinates[rows, None, :, None], theirs[:, :, None]
            )
            close = cost < self.fit.cost[rows, None] + RIVAL_COST
            flagged[rows] |= ((apart.min(axis=-1) > ANOTHER_BEAM) & close[..., None]).any(axis=1)
        return flagged

    def challenge(self, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Fit from `starts (row, start, source, parameter)`. Returns the rows that improved."""
        count = starts.shape[1]
        scouts = self.fitter.refine(
            self.signal.take(np.repeat(rows, count)),
            starts.reshape(-1, *starts.shape[2:]),
            _SCOUT_STEPS,
            _SCOUT_TOLERANCE,
        )
        cost = scouts.cost.reshape(-1, count)
        self.rivals += [
            (rows, cost, scouts.parameters.reshape(starts.shape)[self._where]),
            (rows, self.fit.cost[rows, None], self.coordinates[rows, None]),
        ]
        better = np.flatnonzero(cost.min(axis=1) < self.fit.cost[rows] - _SCOUT_TOLERANCE)
        if better.size:
            winners = scouts.parameters[better * count + cost.argmin(axis=1)[better]]
            self.fit.put(rows[better], self.fitter.refine(self.signal.take(rows[better]), winners))
        return rows[better]

    def challenge_from(self, rows: np.ndarray, places: np.ndarray) -> None:
        """Fit afresh from `(row, start, source, place)`."""
        self.challenge(rows, self.fitter.start(places, self.signal.take(rows)))

    def widen(self, rows: np.ndarray) -> None:
        """Try a greedy start, then move one source at a time for as long as that helps."""
        if rows.size == 0:
            return
        self.challenge(rows, self._greedy(rows))
        for _ in range(_MAX_ROUNDS if self.fitter.sources > 1 else 0):
            rows = rows[self.in_doubt()[rows]]
            if rows.size:
                rows = self.challenge(rows, self._moves(rows))

    def restart_scattered(self, rows: np.ndarray) -> None:
        """The last resort: restart from scattered copies of the sources found so far.

        A source that coupling has nearly nulled, or one hidden beside another, shows in no scan.
        The scatter is a fixed pattern, so a scene's result does not depend on its batch.
        """
        sources = self.fitter.sources
        rng = np.random.default_rng(0)
        for _ in range(_MAX_ROUNDS if sources > 1 else 0):
            rows = rows[self.misfitting(sigmas=3)[rows]]
            if rows.size == 0:
                return
            current = self._weakest_first(rows)
            starts = np.repeat(current[:, None], _RESTARTS, axis=1)
            for number, start in enumerate(starts.swapaxes(0, 1)):
                moved, beside = rng.integers(2), rng.integers(sources)
                near = self.geometry.sidestep(
                    current[:, beside][self._where], rng.normal() / 2, number
                )
                start[:, moved][self._where] = self.geometry.at_depth(near, rng.uniform())
            rows = self.challenge(rows, self._fresh(rows, starts))

    def _weakest_first(self, rows: np.ndarray) -> np.ndarray:
        return self.fit.parameters[rows[:, None], np.argsort(self.fit.strength[rows], axis=1)]

    def _greedy(self, rows: np.ndarray) -> np.ndarray:
        """Place sources one by one, each where it explains the most of what is left."""
        fitter, signal, scan = self.fitter, self.signal.take(rows), self.fitter.scan()
        power = fitter.scan_power(signal.scaled_vectors())
        if fitter.sources == 1:
            # It has no rival to expose a wrong beam, so its next-best peaks are tried too.
            peaks = scan.peaks(power, _LONE_PEAKS * (fitter.coordinate_count - 1))
            return fitter.start(peaks, signal)[:, :, None]
        parameters = fitter.start(scan.peaks(power, 1), signal)
        for placed in range(1, fitter.sources):
            partial = fitter.with_sources(placed)
            parameters = partial.refine(signal, parameters, 3, _SCOUT_TOLERANCE).parameters
            added = parameters[:, :1].copy()
            added[self._place] = scan.peaks(fitter.scan_gain(signal, parameters), 1)
            parameters = np.concatenate([parameters, self._fresh(rows, added)], axis=1)
        return parameters[:, None]

    def _moves(self, rows: np.ndarray) -> np.ndarray:
        """Starts that put each source somewhere new, or the weakest one beside each other one."""
        fitter, signal, current = self.fitter, self.signal.take(rows), self._weakest_first(rows)
        starts = []
        for source in range(fitter.sources):
            gain = fitter.scan_gain(signal, np.delete(current, source, axis=1))
            for place in fitter.scan().peaks(gain, 2 if source else 3).swapaxes(0, 1):
                start = current.copy()
                start[:, source][self._place] = place
                starts.append(start)
        for source in range(1, fitter.sources):
            start = current.copy()
            start[:, 0] = start[:, source]
            for twin, beams in ((0, 0.1), (source, -0.1)):
                where = start[:, twin][self._where]
                where[...] = self.geometry.sidestep(where, beams, 1.0)
            starts.append(start)
        return self._fresh(rows, np.stack(starts, axis=1))

    def _fresh(self, rows: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Forget nuisances that were fitted to a source's former place."""
        if self.fitter.manifold.shared:
            return parameters
        return self.fitter.start(parameters[self._place], self.signal.take(rows))

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of each source's coordinates, `(scene, source, coordinate, coordinate)`, once done."""
        return self.fitter.covariance(self.fit)

    def try_aliases(self) -> None:
        """Try each source at its grating lobes, its high sidelobes and its mirror image."""
        is_even_line = isinstance(self.geometry, Line) and self.geometry.is_uniform
        for source in range(self.fitter.sources):
            if not is_even_line:
                self._try(source, self._sidelobes(source))
            self._try(source, self.geometry.aliases(self.coordinates[:, source]))

    def _try(self, source: int, aliases: list[tuple[np.ndarray, np.ndarray]]) -> None:
        for rows, place in aliases:
            start = self.fit.parameters[rows]
            start[:, source, : place.shape[-1]] = place
            if self.fitter.manifold.gain_exponent:
                start = self._fresh(rows, start)
            self.challenge(rows, start[:, None])

    def _sidelobes(self, source: int) -> list[tuple[np.ndarray, np.ndarray]]:
        scan = self.fitter.scan()
        own = self.fitter.responses(self.signal, self.fit.parameters[:, source, None])
        power = self.fitter.scan_power(own / (np.abs(own).max(axis=-1, keepdims=True) + 1e-300))
        peaks = scan.points.peaks(power, 1 + _SIDELOBES)
        heights, places = np.take_along_axis(power, peaks, axis=1), scan.places[peaks]
        apart = self.geometry.beams_apart(places[self._where], self.coordinates[:, source, None])
        is_high = (heights > _HIGH_SIDELOBE * heights[:, :1]) & (apart > 4 * ANOTHER_BEAM)
        rows_by_rank = [np.flatnonzero(each) for each in is_high.T]
        return [(rows, places[rows, rank]) for rank, rows in enumerate(rows_by_rank) if rows.size]
