"""The search for the best `ml` fit under one coupling model, beyond the nearest minimum."""

import numpy as np

from nfpipe.estimators.ml.fit import SubspaceFitter
from nfpipe.estimators.ml.starts import coarse_scan
from nfpipe.estimators.quality import noise_allowance
from nfpipe.estimators.subspace import Signal, squared_norm
from nfpipe.model.response import COSINE, INVERSE_RANGE, response

# A fit is not in a wrong minimum, however small the noise, when what it leaves is below these
# shares of the whole signal's power and of the power that only its weakest source explains.
_CLOSE_FIT, _CLOSE_FIT_OF_WEAKEST = 1e-5, 1e-3
# A misfit beyond noise swamps a source once it reaches this share of that source's own power.
_SWAMPED = 0.02
# Log-likelihood within which a different position is a real alternative (odds of 100 to 1).
_RIVAL_COST = 4.6
# Rivals are compared after a loose fit, and only the winner is polished.
_SCOUT_STEPS, _SCOUT_TOLERANCE = 20, 0.03
_SHAKES = 24
_MAX_ROUNDS = 3
_MAX_LOBES = 8


class Search:
    """The best fit found so far in each scene, and how near a different answer came to it."""

    def __init__(self, fitter: SubspaceFitter, signal: Signal, positions: np.ndarray) -> None:
        self.fitter, self.signal = fitter, signal
        self.freedom = fitter.freedom(signal)
        self.fit = fitter.refine(signal, fitter.start(positions))
        self._rivals: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def _own_power(self) -> np.ndarray:
        """Power `(scene, source)` that no other source could explain."""
        variance = np.maximum(self.signal.noise, self.fit.residual / self.freedom)
        return self.fit.strength * variance[:, None]

    def misfitting(self, sigmas: float) -> np.ndarray:
        """Scenes whose residual suggests a wrong minimum."""
        close = np.minimum(
            _CLOSE_FIT * self.signal.power, _CLOSE_FIT_OF_WEAKEST * self._own_power().min(axis=1)
        )
        allowed = np.maximum(noise_allowance(self.signal, self.freedom, sigmas), close)
        return (self.fit.residual > allowed) | ~self.fit.converged

    def in_doubt(self) -> np.ndarray:
        """Scenes that misfit, or whose signal is too faint for a good fit to prove much."""
        last_power = squared_norm(self.signal.vectors[:, -1]) / self.signal.noise
        faintest = np.minimum(self.fit.strength.min(axis=1), last_power)
        return self.misfitting(sigmas=2) | (faintest < 10 * self.freedom)

    def swamped(self) -> np.ndarray:
        """Sources `(scene, source)` that are small beside a misfit that noise cannot explain."""
        residual = self.fit.residual
        beyond_noise = residual > noise_allowance(self.signal, self.freedom, sigmas=3.5)
        return beyond_noise[:, None] & (residual[:, None] > _SWAMPED * self._own_power())

    def weak(self) -> np.ndarray:
        """Sources `(scene, source)` that explain little more than a fit to noise would."""
        return self.fit.strength < 2 * self.fitter.setup.array.size + 10

    def ambiguous(self) -> np.ndarray:
        """Sources `(scene, source)` that a fit of nearly equal cost puts in another beam."""
        flagged = np.zeros(self.fit.strength.shape, bool)
        half_beam = 0.25 / self.fitter.setup.array.aperture_wl
        for rows, cost, cosines in self._rivals:
            ours = self.fit.parameters[rows, None, :, None, COSINE]
            moved = np.abs(ours - cosines[:, :, None]).min(axis=-1) > half_beam
            close = cost < self.fit.cost[rows, None] + _RIVAL_COST
            flagged[rows] |= (moved & close[..., None]).any(axis=1)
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
            (rows, cost, scouts.parameters[..., COSINE].reshape(starts.shape[:3])),
            (rows, self.fit.cost[rows, None], self.fit.parameters[rows, None, :, COSINE]),
        ]
        better = np.flatnonzero(cost.min(axis=1) < self.fit.cost[rows] - _SCOUT_TOLERANCE)
        if better.size:
            winners = scouts.parameters[better * count + cost.argmin(axis=1)[better]]
            self.fit.put(rows[better], self.fitter.refine(self.signal.take(rows[better]), winners))
        return rows[better]

    def widen(self, rows: np.ndarray) -> None:
        """Try a greedy start, then move one source at a time for as long as that helps."""
        if rows.size == 0:
            return
        self.challenge(rows, self._greedy(rows))
        for _ in range(_MAX_ROUNDS if self.fitter.sources > 1 else 0):
            rows = rows[self.in_doubt()[rows]]
            if rows.size:
                rows = self.challenge(rows, self._moves(rows))

    def shake(self, rows: np.ndarray) -> None:
        """The last resort: restart from scattered copies of the sources found so far.

        A source that coupling has nearly nulled, or one hidden beside another, shows in no scan.
        The scatter is a fixed pattern, so a scene's result does not depend on its batch.
        """
        setup, sources = self.fitter.setup, self.fitter.sources
        rng = np.random.default_rng(0)
        for _ in range(_MAX_ROUNDS if sources > 1 else 0):
            rows = rows[self.misfitting(sigmas=3)[rows]]
            if rows.size == 0:
                return
            by_strength = np.argsort(self.fit.strength[rows], axis=1)
            current = self.fit.parameters[rows[:, None], by_strength]
            starts = np.repeat(current[:, None], _SHAKES, axis=1)
            for start in starts.swapaxes(0, 1):
                moved, beside = rng.integers(2), rng.integers(sources)
                shift = rng.normal() * 0.5 / setup.array.aperture_wl
                start[:, moved, COSINE] = np.clip(current[:, beside, COSINE] + shift, -1, 1)
                start[:, moved, INVERSE_RANGE] = rng.uniform(*setup.inverse_range_limits)
            rows = self.challenge(rows, self._fresh(starts))

    def _greedy(self, rows: np.ndarray) -> np.ndarray:
        """Place sources one by one, each where it explains the most of what is left."""
        setup, model, signal = self.fitter.setup, self.fitter.model, self.signal.take(rows)
        scan = coarse_scan(setup)
        # A lone source has no rival to expose a wrong beam, so its next-best peaks are tried too.
        peaks = scan.peaks(scan.power(signal.vectors), 3)
        if self.fitter.sources == 1:
            return self.fitter.start(peaks)[:, :, None]
        parameters = self.fitter.start(peaks[:, :1])
        for placed in range(1, self.fitter.sources):
            partial = SubspaceFitter(setup, model, placed)
            parameters = partial.refine(signal, parameters, 3, _SCOUT_TOLERANCE).parameters
            added = parameters[:, :1].copy()
            added[..., :2] = scan.additions(signal, response(setup.array, model, parameters), 1)
            parameters = np.concatenate([parameters, self._fresh(added)], axis=1)
        return parameters[:, None]

    def _moves(self, rows: np.ndarray) -> np.ndarray:
        """Starts that put each source somewhere new, or the weakest one beside each other one."""
        setup, model, sources = self.fitter.setup, self.fitter.model, self.fitter.sources
        signal = self.signal.take(rows)
        by_strength = np.argsort(self.fit.strength[rows], axis=1)
        current = self.fit.parameters[rows[:, None], by_strength]
        vectors = response(setup.array, model, current)
        starts = []
        for source in range(sources):
            others = np.delete(vectors, source, axis=1)
            places = coarse_scan(setup).additions(signal, others, 2 if source else 3)
            for place in places.swapaxes(0, 1):
                start = current.copy()
                start[:, source, :2] = place
                starts.append(start)
        nudge = 0.1 / setup.array.aperture_wl
        for source in range(1, sources):
            start = current.copy()
            start[:, 0] = start[:, source]
            start[:, [0, source], COSINE] += [nudge, -nudge]
            start[..., COSINE] = np.clip(start[..., COSINE], -1, 1)
            starts.append(start)
        return self._fresh(np.stack(starts, axis=1))

    def _fresh(self, parameters: np.ndarray) -> np.ndarray:
        """Forget coupling that was fitted to a source's former place."""
        return parameters if self.fitter.model.shared else self.fitter.start(parameters[..., :2])

    def try_grating_lobes(self) -> None:
        """Try each source at its aliases, which only the wavefront's finer shape tells apart."""
        setup = self.fitter.setup
        if not setup.array.is_uniform:
            return
        period = 1 / setup.array.mean_spacing_wl
        # An alias just past endfire still shows the flank of its beam.
        reach = 1 + 0.25 / setup.array.aperture_wl
        lobes = min(int((1 + reach) / period), _MAX_LOBES)
        shifts = period * np.concatenate([np.arange(-lobes, 0), np.arange(1, lobes + 1)])
        for source in range(self.fitter.sources):
            aliases = self.fit.parameters[:, source, COSINE, None] + shifts
            for alias in aliases.T:
                rows = np.flatnonzero(np.abs(alias) < reach)
                if rows.size == 0:
                    continue
                start = self.fit.parameters[rows]
                cosine = np.clip(alias[rows], -1, 1)
                # The wavefront's curvature, sin(angle)^2 / range, stays as it is.
                curvature = (1 - start[:, source, COSINE] ** 2) * start[:, source, INVERSE_RANGE]
                start[:, source, COSINE] = cosine
                start[:, source, INVERSE_RANGE] = np.clip(
                    curvature / np.maximum(1 - cosine**2, 1e-6), *setup.inverse_range_limits
                )
                self.challenge(rows, start[:, None])
