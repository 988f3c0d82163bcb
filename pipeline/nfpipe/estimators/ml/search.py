"""The search for the best `ml` fit to one manifold, beyond the nearest minimum."""

from functools import cached_property

import numpy as np

from nfpipe.estimators.fit import Fitter, misfit_cost
from nfpipe.estimators.quality import noise_allowance
from nfpipe.estimators.subspace import Signal, squared_norm
from nfpipe.model.geometry.line import Line

# A fit is not in a wrong minimum, however small the noise, when what it leaves is below these
# shares of the whole signal's power and of the power that only its weakest source explains.
_CLOSE_FIT, _CLOSE_FIT_OF_WEAKEST = 1e-5, 1e-3
# A misfit beyond noise swamps a source once it reaches this share of that source's own power.
_SWAMPED = 0.02
# Log-likelihood within which a different position is a real alternative (odds of 100 to 1).
_RIVAL_COST = 4.6
# Places this many beamwidths apart are different answers.
_ANOTHER_BEAM = 0.25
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
        self._rivals: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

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
        for rows, cost, theirs in self._rivals:
            apart = self.geometry.beams_apart(
                self.coordinates[rows, None, :, None], theirs[:, :, None]
            )
            close = cost < self.fit.cost[rows, None] + _RIVAL_COST
            flagged[rows] |= ((apart.min(axis=-1) > _ANOTHER_BEAM) & close[..., None]).any(axis=1)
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
        self._rivals += [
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

    def try_other_places(self, rows: np.ndarray) -> None:
        """Try each source where it is, but at a line's other turns."""
        fitter, signal = self.fitter, self.signal.take(rows)
        for source in range(fitter.sources):
            others = fitter.other_places(self.places[rows, source], signal)
            if others.shape[1]:
                self.challenge(rows, self._replaced(rows, source, fitter.start(others, signal))[0])

    def try_variants(self, rows: np.ndarray) -> None:
        """Try each source where it is, but in other polarizations."""
        for source in range(self.fitter.sources):
            if variants := self.fitter.variants(self.fit.parameters[rows, source]):
                self.challenge(rows, self._replaced(rows, source, np.stack(variants, axis=1))[0])

    def _replaced(
        self, rows: np.ndarray, source: int, own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Starts with one source's parameters replaced by each of `(row, start, parameter)`.

        The places take one step first, lest the new nuisances take up their error. With the starts
        come the costs `(row, start)` that this step promises.
        """
        fitter, repeated = self.fitter, np.repeat(rows, own.shape[1])
        starts = self.fit.parameters[repeated]
        starts[:, source] = own.reshape(len(repeated), -1)
        signal, freedom = self.signal.take(repeated), self.freedom[repeated]
        fit = fitter.evaluate(signal, freedom, starts)
        step = fitter.place_step(fit)
        promise = (step * fit.descent).reshape(len(step), -1).sum(axis=1)
        residual = fit.residual - promise * np.maximum(signal.noise, fit.residual / freedom)
        # The prior's lean toward strong reception picks an answer, but should not narrow errors.
        prior_cost = (fit.prior_cost + self.fit.prior_cost[repeated]) / 2
        cost = misfit_cost(np.maximum(residual, 0), signal.noise, freedom) + prior_cost
        shape = own.shape[:2]
        return fitter.move(starts, step).reshape(*shape, *starts.shape[1:]), cost.reshape(shape)

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of each source's coordinates, `(scene, source, coordinate, coordinate)`, once done."""
        return self.fitter.covariance(self.fit)

    def nuisance_scatter(self) -> np.ndarray | float:
        """What to add to `covariance` for other nuisances that fit nearly as well."""
        fitter, own = self.fitter, self.covariance
        if not fitter.manifold.gain_exponent:
            return 0.0
        every, rivals = np.arange(len(own)), list(self._rivals)
        for source in range(fitter.sources):
            if others := fitter.lookalikes(self.fit.parameters[:, source], self.signal):
                starts, cost = self._replaced(every, source, np.stack(others, axis=1))
                rivals.append((every, cost, starts[self._where]))
        # The one rival that matters most, so that finding it twice does not count it twice.
        extra, most = np.zeros(own.shape), np.zeros(own.shape[:2])
        scale = np.einsum("...ii->...i", own) + 1e-300
        for rows, costs, places in rivals:
            ours = self.coordinates[rows]
            for cost, theirs in zip(costs.T, places.swapaxes(0, 1), strict=True):
                odds = np.exp(np.minimum(self.fit.cost[rows] - cost, 0))[:, None]
                weight = (
                    odds / (1 + odds) * (self.geometry.beams_apart(ours, theirs) < _ANOTHER_BEAM)
                )
                gap = (theirs - ours) * np.sqrt(weight)[..., None]
                size = (gap**2 / scale[rows]).sum(axis=-1)
                is_most = (size > most[rows])[..., None, None]
                extra[rows] = np.where(is_most, gap[..., None] * gap[..., None, :], extra[rows])
                most[rows] = np.maximum(most[rows], size)
        return extra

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
        is_high = (heights > _HIGH_SIDELOBE * heights[:, :1]) & (apart > 4 * _ANOTHER_BEAM)
        rows_by_rank = [np.flatnonzero(each) for each in is_high.T]
        return [(rows, places[rows, rank]) for rank, rows in enumerate(rows_by_rank) if rows.size]
