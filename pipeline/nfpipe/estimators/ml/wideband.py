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
from nfpipe.estimators.scan import Scan, scan_of, zoom_scan_of
from nfpipe.estimators.subspace import Signal, equalized
from nfpipe.model.linear_algebra import project_out, squared_norm
from nfpipe.model.manifolds.band import Band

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

    def __init__(self, band: Band, sources: int) -> None:
        super().__init__(band.manifolds[band.middle], sources)
        self.band, self.frequencies = band, len(band.manifolds)
        #: `(frequency, free)`: each frequency's free parameters for a unit of the band's.
        self._chain_factors = np.ones((self.frequencies, self.free_count))
        self._chain_factors[:, : self.position_count] = np.tile(band.scalings, sources)

    def with_sources(self, sources: int) -> "WidebandFitter":
        return WidebandFitter(self.band, sources)

    def _elements(self, index: int) -> slice:
        return slice(index * self.geometry.size, (index + 1) * self.geometry.size)

    def _by_frequency(self, values: np.ndarray) -> np.ndarray:
        """`(frequency, ..., own)` from `(..., frequency * own)`."""
        own = values.shape[-1] // self.frequencies
        return np.moveaxis(values.reshape(*values.shape[:-1], self.frequencies, own), -2, 0)

    def _side_by_side(self, values: np.ndarray) -> np.ndarray:
        """The reverse of `_by_frequency`."""
        return np.moveaxis(values, 0, -2).reshape(
            *values.shape[1:-1], len(values) * values.shape[-1]
        )

    def _scaled(self, coordinates: np.ndarray) -> np.ndarray:
        """`(frequency, ..., coordinate)`, in each frequency's own wavelengths."""
        return np.moveaxis(coordinates[..., None, :] * self.band.scalings, -2, 0)

    def _separated(self, parameters: np.ndarray) -> np.ndarray:
        """`(frequency, ..., parameter)`: each frequency's own."""
        count = self.coordinate_count
        own = self._scaled(parameters[..., :count]), self._by_frequency(parameters[..., count:])
        return np.concatenate(own, axis=-1)

    def _joined(self, coordinates: np.ndarray, separated: np.ndarray) -> np.ndarray:
        """The band's parameters, with the nuisances of `(frequency, ..., parameter)`."""
        count = self.coordinate_count
        nuisances = self._side_by_side(separated[..., count:])
        return np.concatenate([coordinates[..., :count], nuisances], axis=-1)

    def start(self, places: np.ndarray, signal: Signal) -> np.ndarray:
        scaled, count = np.repeat(places[None], self.frequencies, axis=0), self.coordinate_count
        scaled[..., :count] = self._scaled(places[..., :count])
        return self._joined(places, self.band.start(scaled, self._by_frequency(signal.vectors)))

    def _scans(self) -> Iterator[tuple[int, Scan]]:
        for index in evenly_spaced(self.frequencies, _SCANNED_FREQUENCIES):
            yield index, scan_of(self.band.manifolds[index], self.manifold, self.band.ratios[index])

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

    def zoom_peaks(
        self, signal: Signal, placed: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        band, chosen = self.band, evenly_spaced(self.frequencies, _SCANNED_FREQUENCIES)
        manifolds = [band.manifolds[index] for index in chosen]
        scan = zoom_scan_of(self.manifold, manifolds, band.ratios[chosen].tolist())
        vectors = self._by_frequency(self.unexplained(signal, placed))[chosen]
        missing = self.sources - placed.shape[1]
        return scan.peaks(equalized(vectors.swapaxes(0, 1), signal.noise_variance, missing), count)

    def unexplained(self, signal: Signal, parameters: np.ndarray) -> np.ndarray:
        if parameters.shape[1] == 0:
            return signal.vectors
        responses = self._by_frequency(self.responses(signal, parameters))
        return self._side_by_side(project_out(self._by_frequency(signal.vectors), responses))

    def responses(self, signal: Signal, parameters: np.ndarray) -> np.ndarray:
        responses = self.band.response(self._separated(parameters), signal.scene)
        return self._side_by_side(responses) * signal.live[:, None]

    def azimuth_restarts(self, places: np.ndarray, signal: Signal) -> np.ndarray:
        targets = signal.vectors[..., self._elements(self.band.middle)]
        return self.manifold.azimuth_restarts(places, targets)

    def polarization_restarts(self, parameters: np.ndarray) -> list[np.ndarray]:
        by_frequency = [
            manifold.polarization_restarts(own)
            for manifold, own in zip(self.band.manifolds, self._separated(parameters), strict=True)
        ]
        return [self._joined(parameters, np.array(own)) for own in zip(*by_frequency, strict=True)]

    def azimuth_alternatives(self, parameters: np.ndarray, signal: Signal) -> list[np.ndarray]:
        separated, targets = self._separated(parameters), self._by_frequency(signal.vectors)
        by_frequency = [
            manifold.azimuth_alternatives(separated[index], targets[index])
            for index, manifold in enumerate(self.band.manifolds)
        ]
        return [self._joined(parameters, np.array(own)) for own in zip(*by_frequency, strict=True)]

    def coefficients(self, parameters: np.ndarray) -> np.ndarray:
        """Those of the middle frequency."""
        return super().coefficients(self._separated(parameters)[self.band.middle])

    def equations(self, signal: Signal) -> np.ndarray:
        lost = self.sources * self.frequencies
        return signal.vectors.shape[1] * (signal.live.sum(axis=1) - lost)

    def unknowns(self) -> float:
        return self.position_count + self.frequencies * (super().unknowns() - self.position_count)

    def linearize(self, signal: Signal, parameters: np.ndarray) -> Linearization:
        """Each frequency of each scene is worked as a scene of its own, all in one batch."""

        def as_scenes(values: np.ndarray) -> np.ndarray:
            return values.reshape(-1, *values.shape[2:])

        def by_scene(values: np.ndarray) -> np.ndarray:
            return values.reshape(self.frequencies, -1, *values.shape[1:]).swapaxes(0, 1)

        separated = self._separated(parameters)
        stacked, prior = self.band.jacobian_and_prior(separated, signal.scene)
        each = replace(
            signal,
            vectors=as_scenes(self._by_frequency(signal.vectors)),
            live=as_scenes(self._by_frequency(signal.live)),
        )
        terms = self._linearization(
            each,
            as_scenes(separated),
            as_scenes(stacked),
            prior if prior is None else as_scenes(prior),
        )
        factors = self._chain_factors
        return Linearization(
            residual=by_scene(terms.residual).sum(axis=1),
            hessian=by_scene(terms.hessian) * factors[:, None] * factors[..., None],
            descent=by_scene(terms.descent) * factors,
            source_power=by_scene(terms.source_power).sum(axis=1),
            prior_cost=by_scene(terms.prior_cost).sum(axis=1),
            prior_gradient=by_scene(terms.prior_gradient) * factors,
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
        shared = np.repeat(shared[:, None], self.frequencies, axis=1)
        own = solved[..., -1] - np.vecdot(solved[..., :-1], shared[:, :, None])
        return np.concatenate([shared, own], axis=-1)

    def move(self, parameters: np.ndarray, step: np.ndarray) -> np.ndarray:
        count = self.coordinate_count
        shared = step[:, 0, : self.position_count].reshape(len(step), self.sources, count)
        coordinates = self.geometry.move(parameters[..., :count], shared)
        if self.parameter_count == count:
            return coordinates
        separated = self._separated(parameters)
        by_source = (step * self._chain_factors).swapaxes(0, 1).take(self.free_index, axis=-1)
        nuisances = self.band.moved_nuisances(separated, by_source.reshape(separated.shape))
        return np.concatenate([coordinates, self._side_by_side(nuisances)], axis=-1)

    def normal_equations(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        reduced = self._eliminate(self.regularized(fit.hessian), fit.descent)[0]
        return reduced[..., :-1], reduced[..., -1]

    def occam_cost(self, fit: Fit) -> np.ndarray:
        hessian, count = self.regularized(fit.hessian), self.position_count
        log_determinant = np.linalg.slogdet(hessian[..., count:, count:])[1].sum(axis=1)
        log_determinant += np.linalg.slogdet(self.normal_equations(fit)[0])[1]
        log_determinant -= np.linalg.slogdet(hessian[..., :count, :count].sum(axis=1))[1]
        return (log_determinant - self.frequencies * np.log(self.prior_precision[count:]).sum()) / 2
