"""How well `ml` fits around its answer, for a report to draw."""

from dataclasses import dataclass

import numpy as np

from nfpipe.estimators.fit import Fitter
from nfpipe.estimators.subspace import Scenes, Signal, outside_span, squared_norm, weighted_signal
from nfpipe.estimators.types import Setup
from nfpipe.model.manifolds.choice import coupled_manifolds, manifolds_for

_BLOCK_VALUES = 400_000


@dataclass(frozen=True)
class FittedScene:
    fitter: Fitter
    signal: Signal
    parameters: np.ndarray  # (1, source, parameter)

    @classmethod
    def at(cls, scene: Scenes, setup: Setup, model: str, coordinates: np.ndarray) -> "FittedScene":
        """Finds the nuisances again that go with an answer's `(source, coordinate)`."""
        geometry = setup.geometry.widened() if setup.is_range_open else setup.geometry
        manifolds = manifolds_for(setup.coupling, geometry, setup.receiver)
        if manifolds[0].name == "patterns" != model:
            manifolds = coupled_manifolds(geometry, setup.receiver)
        signal, found = weighted_signal(scene, len(coordinates)), []
        for manifold in [each for each in manifolds if each.name == model] or manifolds:
            fitter = Fitter(manifold, len(coordinates))
            places = np.pad(coordinates, ((0, 0), (0, manifold.place_count - coordinates.shape[1])))
            others = fitter.other_places(places, signal.take(np.zeros(len(places), int)))
            places = others[:, 0] if others.shape[1] else places
            fit = fitter.refine(signal, fitter.start(places[None], signal))
            cost = fitter.evidence_cost(fit, signal).item() + fitter.sources * manifold.surprise
            found.append((cost, cls(fitter, signal, fit.parameters)))
        return min(found, key=lambda pair: pair[0])[1]

    def residual(self) -> np.ndarray:
        """`(element,)` amplitude left unexplained, over the signal's RMS amplitude."""
        vectors = self.fitter.responses(self.signal, self.parameters)
        left = outside_span(self.signal.vectors, vectors)[0]
        return np.sqrt(squared_norm(left.T) * left.shape[1] / self.signal.power)

    def misfit(self, coordinates: np.ndarray) -> np.ndarray:
        """`(point,)`, with the best source to move put at each of `(point, coordinate)`.

        Nuisances stay as they were fitted.
        """
        fitter, signal = self.fitter, self.signal
        fitted = fitter.responses(signal, self.parameters)[0]
        least = np.full(len(coordinates), np.inf)
        block = max(1, _BLOCK_VALUES // fitted.shape[1])
        for source, own in enumerate(self.parameters[0]):
            others = np.delete(fitted, source, axis=0)
            left = outside_span(signal.vectors[0], others)
            for first in range(0, len(coordinates), block):
                part = coordinates[first : first + block]
                moved = np.hstack([part, np.tile(own[part.shape[1] :], (len(part), 1))])
                vectors = outside_span(fitter.responses(signal, moved[None])[0], others)
                explained = squared_norm(vectors.conj() @ left.T) / (squared_norm(vectors) + 1e-300)
                np.minimum(
                    least[first : first + block],
                    squared_norm(left).sum() - explained,
                    out=least[first : first + block],
                )
        return np.sqrt(np.maximum(least, 0) / signal.power)
