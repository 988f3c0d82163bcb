"""One position from many frequencies, with amplitudes and nuisances free at each.

A band's `Signal` holds its frequencies side by side along the element axis. Its parameters are
the coordinates at the middle frequency, then each frequency's nuisances in turn. Those are
eliminated one frequency at a time, so the work is linear in their number.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nfpipe.estimators.fit import Fit, Fitter, Linearized
from nfpipe.estimators.scan import Scan, scan_of
from nfpipe.estimators.subspace import Signal, squared_norm
from nfpipe.estimators.walls import bounded_step
from nfpipe.model.manifolds.base import Manifold

_SCANNED_FREQUENCIES = 9
# A weighted vector's power over the noise's in it: the most that noise alone gives, and far more.
_NOISE_EDGE, _CLEAR_OF_NOISE = 6.0, 30.0


def evenly_chosen(count: int, most: int) -> list[int]:
    """Up to `most` indices, spread over `count`, with the middle one among them."""
    chosen = np.linspace(0, count - 1, min(count, most)).round().astype(int)
    chosen[len(chosen) // 2] = count // 2
    return sorted(set(chosen.tolist()))


def side_by_side(signals: list[Signal]) -> Signal:
    """Each frequency is scaled to the same noise, so that it counts for what it knows.

    A vector that is only noise at one frequency, and stands clear at others, is left out there.
    """
    noise = np.median([each.noise for each in signals], axis=0)
    vectors = np.array(
        [each.vectors * np.sqrt(noise / each.noise)[:, None, None] for each in signals]
    )
    power = squared_norm(vectors) / (noise[:, None] * vectors.shape[-1])
    vectors[(power < _NOISE_EDGE) & (power.max(axis=0) > _CLEAR_OF_NOISE)] = 0
    live = np.concatenate([each.live for each in signals], axis=-1)
    return Signal(np.concatenate(list(vectors), axis=-1), noise, live, signals[0].scene)


class BandFitter(Fitter):
    """Its information is `(scene, frequency, free, free)`, and its descent and steps are alike."""

    def __init__(self, manifolds: list[Manifold], sources: int) -> None:
        super().__init__(manifolds[len(manifolds) // 2], sources)
        self.manifolds = manifolds
        self.fitters = [Fitter(manifold, sources) for manifold in manifolds]
        self.ratios = [each.geometry.aperture_wl / self.geometry.aperture_wl for each in manifolds]
        self.scalings = [self.geometry.scaling(ratio) for ratio in self.ratios]

    def with_sources(self, sources: int) -> "BandFitter":
        return BandFitter(self.manifolds, sources)

    def _elements(self, index: int) -> slice:
        return slice(index * self.geometry.size, (index + 1) * self.geometry.size)

    def _signal_at(self, signal: Signal, index: int) -> Signal:
        own = self._elements(index)
        return replace(signal, vectors=signal.vectors[..., own], live=signal.live[:, own])

    def _parameters_at(self, parameters: np.ndarray, index: int) -> np.ndarray:
        count, nuisances = self.coordinate_count, self.width - self.coordinate_count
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
        for index in evenly_chosen(len(self.fitters), _SCANNED_FREQUENCIES):
            yield index, scan_of(self.manifolds[index], self.manifold, self.ratios[index])

    def scan_power(self, vectors: np.ndarray) -> np.ndarray:
        return np.mean(
            [scan.power(vectors[..., self._elements(k)]) for k, scan in self._scans()], 0
        )

    def scan_gain(self, signal: Signal, parameters: np.ndarray) -> np.ndarray:
        targets, placed = signal.scaled_vectors(), self.responses(signal, parameters)
        own = [(scan, self._elements(index)) for index, scan in self._scans()]
        return np.mean([scan.gain(targets[..., at], placed[..., at]) for scan, at in own], axis=0)

    def responses(self, signal: Signal, parameters: np.ndarray) -> np.ndarray:
        parts = [
            fitter.responses(self._signal_at(signal, index), self._parameters_at(parameters, index))
            for index, fitter in enumerate(self.fitters)
        ]
        return np.concatenate(parts, axis=-1)

    def other_places(self, places: np.ndarray, signal: Signal) -> np.ndarray:
        return super().other_places(places, self._signal_at(signal, len(self.fitters) // 2))

    def variants(self, parameters: np.ndarray) -> list[np.ndarray]:
        by_frequency = [
            fitter.variants(self._parameters_at(parameters, index))
            for index, fitter in enumerate(self.fitters)
        ]
        return [self._joined(parameters, list(own)) for own in zip(*by_frequency, strict=True)]

    def lookalikes(self, parameters: np.ndarray, signal: Signal) -> list[np.ndarray]:
        by_frequency = [
            fitter.lookalikes(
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

    def _stretch(self) -> np.ndarray:
        """`(frequency, free)`: each frequency's free parameters for a unit of the band's."""
        stretch = np.ones((len(self.fitters), self.free_count))
        stretch[:, : self.position_count] = np.tile(self.scalings, self.sources)
        return stretch

    def linearize(self, signal: Signal, parameters: np.ndarray) -> Linearized:
        parts = [
            fitter.linearize(self._signal_at(signal, index), self._parameters_at(parameters, index))
            for index, fitter in enumerate(self.fitters)
        ]
        stretch = self._stretch()
        return Linearized(
            residual=np.sum([part.residual for part in parts], axis=0),
            hessian=np.stack([part.hessian for part in parts], 1)
            * stretch[:, None]
            * stretch[..., None],
            gradient=np.stack([part.gradient for part in parts], axis=1) * stretch,
            own_power=np.sum([part.own_power for part in parts], axis=0),
            prior_cost=np.sum([part.prior_cost for part in parts], axis=0),
            pull=np.stack([part.pull for part in parts], axis=1) * stretch,
        )

    def _eliminate(self, system: np.ndarray, descent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates' `[system | descent]`, and what solving each frequency's others gave."""
        count = self.position_count
        sides = np.concatenate([system[..., :count], descent[..., None]], axis=-1)
        solved = np.linalg.solve(system[..., count:, count:], sides[..., count:, :])
        return (sides[..., :count, :] - system[..., :count, count:] @ solved).sum(axis=1), solved

    def step(self, fit: Fit, damping: np.ndarray) -> np.ndarray:
        system = self.regular(
            fit.information * (1 + self.damping_mask * damping[:, None, None, None])
        )
        reduced, solved = self._eliminate(system, fit.descent)
        coordinates = fit.parameters[..., : self.coordinate_count]
        shared = bounded_step(self.geometry, coordinates, reduced[..., :-1], reduced[..., -1])
        shared = np.repeat(shared[:, None], len(self.fitters), axis=1)
        own = solved[..., -1] - np.vecdot(solved[..., :-1], shared[:, :, None])
        return np.concatenate([shared, own], axis=-1)

    def move(self, parameters: np.ndarray, step: np.ndarray) -> np.ndarray:
        count, stretched = self.coordinate_count, step * self._stretch()
        shared = step[:, 0, : self.position_count].reshape(len(step), self.sources, count)
        parts = [
            fitter.move(self._parameters_at(parameters, index), stretched[:, index])
            for index, fitter in enumerate(self.fitters if self.width > count else [])
        ]
        return self._joined(self.geometry.move(parameters[..., :count], shared), parts)

    def marginal(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        reduced = self._eliminate(self.regular(fit.information), fit.descent)[0]
        return reduced[..., :-1], reduced[..., -1]

    def occam_cost(self, fit: Fit) -> np.ndarray:
        information, count = self.regular(fit.information), self.position_count
        narrowing = np.linalg.slogdet(information[..., count:, count:])[1].sum(axis=1)
        narrowing += np.linalg.slogdet(self.marginal(fit)[0])[1]
        narrowing -= np.linalg.slogdet(information[..., :count, :count].sum(axis=1))[1]
        return (narrowing - len(self.fitters) * np.log(self.prior_precision[count:]).sum()) / 2
