"""One position from many frequencies, with amplitudes and nuisances free at each.

The residual of `fit.py` becomes a sum over frequencies f:

    residual = sum of |P_f Y_f|^2,    where P_f projects out A_f(coordinates, nuisances_f)

Only the coordinates link the frequencies. So each step eliminates the nuisances one frequency at a
time, by the Schur complement, and the work is linear in the number of frequencies.

A band's `Signal` has its frequencies stacked along the element axis. A source's parameters are its
coordinates at the middle frequency, and then each frequency's nuisances in order.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nfpipe.estimators.fit import Fit, Fitter, Linearization
from nfpipe.estimators.scan import Scan, scan_of
from nfpipe.estimators.subspace import Signal
from nfpipe.model.linear_algebra import squared_norm
from nfpipe.model.manifolds.base import Manifold

# The scan adds up this many frequencies, which is enough to tell a source from its grating lobes.
_SCANNED_FREQUENCIES = 9
# The power of a column of Y, over that of the noise in it. Noise alone stays below the first ratio
# even at the worst of many frequencies, and only a source passes the second. Both are empirical.
_NOISE_EDGE, _SURE_SOURCE_RATIO = 6.0, 30.0
# A frequency with this many times less noise than most, and as many times their SNR, is no
# measurement: receivers fill unused subcarriers with a constant. A judgement.
_NOISELESS_RATIO = 1e4


def evenly_spaced(count: int, most: int) -> list[int]:
    """Up to `most` indices, spread over `count`, with the middle one among them."""
    chosen = np.linspace(0, count - 1, min(count, most)).round().astype(int)
    chosen[len(chosen) // 2] = count // 2
    return sorted(set(chosen.tolist()))


def stacked_frequencies(signals: list[Signal]) -> Signal:
    """Each frequency is scaled to the same noise, so that it counts by its own SNR.

    A vector that is only noise at one frequency, and stands clear at others, is left out there.
    So is a frequency that alone has no noise, whose weight would have no bound.
    """
    noise = np.median([each.noise_variance for each in signals], axis=0)
    vectors = np.array(
        [each.vectors * np.sqrt(noise / each.noise_variance)[:, None, None] for each in signals]
    )
    power = squared_norm(vectors) / (noise[:, None] * vectors.shape[-1])
    is_filler = np.array([_NOISELESS_RATIO * each.noise_variance < noise for each in signals])
    is_filler &= power[..., 0] > _NOISELESS_RATIO * np.median(power[..., 0], axis=0)
    vectors[is_filler] = power[is_filler] = 0
    vectors[(power < _NOISE_EDGE) & (power.max(axis=0) > _SURE_SOURCE_RATIO)] = 0
    live = np.concatenate([each.live for each in signals], axis=-1)
    return Signal(np.concatenate(list(vectors), axis=-1), noise, live, signals[0].scene)


class WidebandFitter(Fitter):
    """Its hessian is `(scene, frequency, free, free)`, and its descent and steps are alike."""

    def __init__(self, manifolds: list[Manifold], sources: int) -> None:
        super().__init__(manifolds[len(manifolds) // 2], sources)
        self.manifolds = manifolds
        self.fitters = [Fitter(manifold, sources) for manifold in manifolds]
        self.ratios = [each.geometry.aperture_wl / self.geometry.aperture_wl for each in manifolds]
        self.scalings = [self.geometry.scaling(ratio) for ratio in self.ratios]

    def with_sources(self, sources: int) -> "WidebandFitter":
        return WidebandFitter(self.manifolds, sources)

    def _elements(self, index: int) -> slice:
        return slice(index * self.geometry.size, (index + 1) * self.geometry.size)

    def _signal_at(self, signal: Signal, index: int) -> Signal:
        own = self._elements(index)
        return replace(signal, vectors=signal.vectors[..., own], live=signal.live[:, own])

    def _parameters_at(self, parameters: np.ndarray, index: int) -> np.ndarray:
        count, nuisances = self.coordinate_count, self.parameter_count - self.coordinate_count
        own = parameters[..., count + index * nuisances :][..., :nuisances]
        return np.concatenate([parameters[..., :count] * self.scalings[index], own], axis=-1)

    def _joined(self, coordinates: np.ndarray, parts: list[np.ndarray]) -> np.ndarray:
        count = self.coordinate_count
        return np.concatenate([coordinates[..., :count], *(own[..., count:] for own in parts)], -1)

    def start(self, places: np.ndarray, signal: Signal) -> np.ndarray:
        parts = []
        for index, fitter in enumerate(self.fitters):
            scaled = places.copy()
            scaled[..., : self.coordinate_count] *= self.scalings[index]
            parts.append(fitter.start(scaled, self._signal_at(signal, index)))
        return self._joined(places, parts)

    def _scans(self) -> Iterator[tuple[int, Scan]]:
        for index in evenly_spaced(len(self.fitters), _SCANNED_FREQUENCIES):
            yield index, scan_of(self.manifolds[index], self.manifold, self.ratios[index])

    def scan_power(self, vectors: np.ndarray) -> np.ndarray:
        return np.mean(
            [scan.power(vectors[..., self._elements(k)]) for k, scan in self._scans()], 0
        )

    def scan_added_power(self, signal: Signal, parameters: np.ndarray) -> np.ndarray:
        targets, placed = signal.scaled_vectors(), self.responses(signal, parameters)
        own = [(scan, self._elements(index)) for index, scan in self._scans()]
        return np.mean(
            [scan.added_power(targets[..., at], placed[..., at]) for scan, at in own], axis=0
        )

    def responses(self, signal: Signal, parameters: np.ndarray) -> np.ndarray:
        parts = [
            fitter.responses(self._signal_at(signal, index), self._parameters_at(parameters, index))
            for index, fitter in enumerate(self.fitters)
        ]
        return np.concatenate(parts, axis=-1)

    def azimuth_restarts(self, places: np.ndarray, signal: Signal) -> np.ndarray:
        return super().azimuth_restarts(places, self._signal_at(signal, len(self.fitters) // 2))

    def polarization_restarts(self, parameters: np.ndarray) -> list[np.ndarray]:
        by_frequency = [
            fitter.polarization_restarts(self._parameters_at(parameters, index))
            for index, fitter in enumerate(self.fitters)
        ]
        return [self._joined(parameters, list(own)) for own in zip(*by_frequency, strict=True)]

    def azimuth_alternatives(self, parameters: np.ndarray, signal: Signal) -> list[np.ndarray]:
        by_frequency = [
            fitter.azimuth_alternatives(
                self._parameters_at(parameters, index), self._signal_at(signal, index)
            )
            for index, fitter in enumerate(self.fitters)
        ]
        return [self._joined(parameters, list(own)) for own in zip(*by_frequency, strict=True)]

    def coefficients(self, parameters: np.ndarray) -> np.ndarray:
        """Those of the middle frequency."""
        return super().coefficients(self._parameters_at(parameters, len(self.fitters) // 2))

    def equations(self, signal: Signal) -> np.ndarray:
        lost = self.sources * len(self.fitters)
        return signal.vectors.shape[1] * (signal.live.sum(axis=1) - lost)

    def unknowns(self) -> float:
        return self.position_count + len(self.fitters) * (super().unknowns() - self.position_count)

    def _chain_factors(self) -> np.ndarray:
        """`(frequency, free)`: each frequency's free parameters for a unit of the band's."""
        factors = np.ones((len(self.fitters), self.free_count))
        factors[:, : self.position_count] = np.tile(self.scalings, self.sources)
        return factors

    def linearize(self, signal: Signal, parameters: np.ndarray) -> Linearization:
        parts = [
            fitter.linearize(self._signal_at(signal, index), self._parameters_at(parameters, index))
            for index, fitter in enumerate(self.fitters)
        ]
        factors = self._chain_factors()
        return Linearization(
            residual=np.sum([part.residual for part in parts], axis=0),
            hessian=np.stack([part.hessian for part in parts], 1)
            * factors[:, None]
            * factors[..., None],
            descent=np.stack([part.descent for part in parts], axis=1) * factors,
            source_power=np.sum([part.source_power for part in parts], axis=0),
            prior_cost=np.sum([part.prior_cost for part in parts], axis=0),
            prior_gradient=np.stack([part.prior_gradient for part in parts], axis=1) * factors,
        )

    def _eliminate(self, hessian: np.ndarray, descent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Schur complement `[hessian | descent]` of the coordinates, summed over frequency.

        With it comes each frequency's own solution, from which its nuisances' step follows.
        """
        count = self.position_count
        sides = np.concatenate([hessian[..., :count], descent[..., None]], axis=-1)
        solved = np.linalg.solve(hessian[..., count:, count:], sides[..., count:, :])
        return (sides[..., :count, :] - hessian[..., :count, count:] @ solved).sum(axis=1), solved

    def step(self, fit: Fit, damping: np.ndarray) -> np.ndarray:
        hessian = self.regularized(
            fit.hessian * (1 + self.damping_pattern * damping[:, None, None, None])
        )
        reduced, solved = self._eliminate(hessian, fit.descent)
        coordinates = fit.parameters[..., : self.coordinate_count]
        shared = self.geometry.constrained_step(coordinates, reduced[..., :-1], reduced[..., -1])
        shared = np.repeat(shared[:, None], len(self.fitters), axis=1)
        own = solved[..., -1] - np.vecdot(solved[..., :-1], shared[:, :, None])
        return np.concatenate([shared, own], axis=-1)

    def move(self, parameters: np.ndarray, step: np.ndarray) -> np.ndarray:
        count, scaled = self.coordinate_count, step * self._chain_factors()
        shared = step[:, 0, : self.position_count].reshape(len(step), self.sources, count)
        parts = [
            fitter.move(self._parameters_at(parameters, index), scaled[:, index])
            for index, fitter in enumerate(self.fitters if self.parameter_count > count else [])
        ]
        return self._joined(self.geometry.move(parameters[..., :count], shared), parts)

    def normal_equations(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        reduced = self._eliminate(self.regularized(fit.hessian), fit.descent)[0]
        return reduced[..., :-1], reduced[..., -1]

    def occam_cost(self, fit: Fit) -> np.ndarray:
        hessian, count = self.regularized(fit.hessian), self.position_count
        log_determinant = np.linalg.slogdet(hessian[..., count:, count:])[1].sum(axis=1)
        log_determinant += np.linalg.slogdet(self.normal_equations(fit)[0])[1]
        log_determinant -= np.linalg.slogdet(hessian[..., :count, :count].sum(axis=1))[1]
        return (
            log_determinant - len(self.fitters) * np.log(self.prior_precision[count:]).sum()
        ) / 2
