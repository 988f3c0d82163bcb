"""How well `ml` fits around its answer, for a report to draw."""

from dataclasses import dataclass

import numpy as np

from nfpipe.estimators.contract import Problem
from nfpipe.estimators.fit import Fitter
from nfpipe.estimators.subarrays import Subarrays
from nfpipe.estimators.subspace import Signal, weighted_signal
from nfpipe.limits import LARGE_ARRAY_ELEMENTS
from nfpipe.model.linear_algebra import project_out, squared_norm
from nfpipe.model.manifolds.choice import coupled_manifolds, manifolds_for

_BLOCK_VALUES = 400_000


@dataclass(frozen=True)
class FittedScene:
    fitter: Fitter
    signal: Signal
    parameters: np.ndarray  # (1, source, parameter)

    @classmethod
    def at(cls, problem: Problem, model: str, coordinates: np.ndarray) -> "FittedScene":
        """Fits the nuisances again that go with an answer's `(source, coordinate)` and `model`."""
        array = problem.array
        if array.is_range_open:
            array = array.with_geometry(array.geometry.widened())
        manifolds = manifolds_for(array, problem.options)
        if manifolds[0].name == "patterns" != model:
            manifolds = coupled_manifolds(array, problem.options)
        signal, found = weighted_signal(problem.scenes, len(coordinates)), []
        for manifold in [each for each in manifolds if each.name == model] or manifolds:
            fitter = Fitter(manifold, len(coordinates))
            places = np.pad(coordinates, ((0, 0), (0, manifold.place_count - coordinates.shape[1])))
            others = fitter.azimuth_restarts(places, signal.take(np.zeros(len(places), int)))
            places = others[:, 0] if others.shape[1] else places
            fit = fitter.minimize(signal, fitter.start(places[None], signal))
            cost = fitter.negative_log_evidence(fit, signal).item()
            cost += fitter.sources * manifold.negative_log_prior
            found.append((cost, cls(fitter, signal, fit.parameters)))
        return min(found, key=lambda pair: pair[0])[1]

    def residual(self) -> np.ndarray:
        """`(element,)` amplitude left unexplained, over the signal's RMS amplitude."""
        vectors = self.fitter.responses(self.signal, self.parameters)
        left = project_out(self.signal.vectors, vectors)[0]
        return np.sqrt(squared_norm(left.T) * left.shape[1] / self.signal.power)

    def misfit(self, coordinates: np.ndarray) -> np.ndarray:
        """`(point,)`, with the best source to move put at each of `(point, coordinate)`.

        Nuisances stay as they were fitted. On a large array the moved source has no coupling.
        """
        fitter, signal = self.fitter, self.signal
        fitted = fitter.responses(signal, self.parameters)[0]
        if fitter.geometry.size > LARGE_ARRAY_ELEMENTS and fitter.manifold.scans_spherical_wave:
            return self._uncoupled_misfit(coordinates, fitted)
        least = np.full(len(coordinates), np.inf)
        block = max(1, _BLOCK_VALUES // fitted.shape[1])
        for source, own in enumerate(self.parameters[0]):
            others = np.delete(fitted, source, axis=0)
            left = project_out(signal.vectors[0], others)
            for first in range(0, len(coordinates), block):
                part = coordinates[first : first + block]
                moved = np.hstack([part, np.tile(own[part.shape[1] :], (len(part), 1))])
                vectors = project_out(fitter.responses(signal, moved[None])[0], others)
                explained = squared_norm(vectors.conj() @ left.T) / (squared_norm(vectors) + 1e-300)
                np.minimum(
                    least[first : first + block],
                    squared_norm(left).sum() - explained,
                    out=least[first : first + block],
                )
        return np.sqrt(np.maximum(least, 0) / signal.power)

    def _uncoupled_misfit(self, coordinates: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """In single precision, which is twenty times quicker. `fitted` is `(source, element)`."""
        geometry, Y = self.fitter.geometry, self.signal.scaled_vectors()[0]
        subarrays, trials = Subarrays.of(geometry.element_points_wl), []
        for source in range(len(fitted)):
            others = np.delete(fitted, source, axis=0)
            left, basis = project_out(Y, others), np.linalg.qr(others.T)[0].T
            trials.append((squared_norm(left).sum(), *map(subarrays.in_slots, (left, basis))))
        residuals = []
        for part in np.array_split(
            coordinates, 1 + len(coordinates) * geometry.size // _BLOCK_VALUES
        ):
            beams = subarrays.spherical_beams(geometry.points_wl(part), 1, 1.0)
            by_source = [
                total - beams.power(left) / np.maximum(1 - beams.power(basis), 1e-3)
                for total, left, basis in trials
            ]
            residuals.append(np.min(by_source, axis=0))
        return np.sqrt(np.maximum(np.concatenate(residuals), 0))
