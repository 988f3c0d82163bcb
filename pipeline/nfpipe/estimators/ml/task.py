"""A problem in the form that the fit takes, and the fitters for it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nfpipe.errors import InapplicableError
from nfpipe.estimators.contract import Problem
from nfpipe.estimators.fit import Fitter
from nfpipe.estimators.ml.wideband import WidebandFitter, stacked_frequencies
from nfpipe.estimators.subspace import Signal, weighted_signal
from nfpipe.model.array import ArrayModel
from nfpipe.model.geometry.base import Geometry
from nfpipe.model.manifolds.band import band_of
from nfpipe.model.manifolds.base import Manifold
from nfpipe.model.manifolds.choice import manifolds_for
from nfpipe.options import Options

# With no more snapshots than this for each source, too few eigenvalues are left for the noise.
_SNAPSHOTS_PER_SOURCE = 2


@dataclass(frozen=True)
class FitTask:
    """A `Problem` in the form that the fit takes. The lists have an entry for each frequency."""

    arrays: list[ArrayModel]
    signals: list[Signal]
    #: `(scene, vector, element)`: the signal subspace without its weights, for the scan.
    subspaces: list[np.ndarray]
    options: Options
    sources: int
    #: Whether the array is large, and has too few snapshots for eigenvalues to tell the noise.
    is_noise_unknown: bool
    list_manifolds: Callable[[ArrayModel, Options], list[Manifold]] = manifolds_for

    @classmethod
    def of(cls, problem: Problem) -> "FitTask":
        signals = [weighted_signal(each, problem.sources) for each in problem.scenes_by_frequency]
        subspaces = [
            each.eigenvectors[:, : problem.sources] for each in problem.scenes_by_frequency
        ]
        # Without all the eigenvectors, there is one for each snapshot, or else there are many.
        vectors = problem.scenes.eigenvectors.shape[1]
        is_few = vectors <= _SNAPSHOTS_PER_SOURCE * problem.sources
        is_noise_unknown = is_few and not problem.scenes.has_all_eigenvectors
        return cls(
            problem.arrays, signals, subspaces, problem.options, problem.sources, is_noise_unknown
        )

    def with_regions(self, region: Callable[[Geometry], Geometry]) -> "FitTask":
        arrays = [array.with_geometry(region(array.geometry)) for array in self.arrays]
        return replace(self, arrays=arrays)

    def first_manifold(self) -> Manifold:
        """At the middle frequency. It is the simplest."""
        return self.list_manifolds(self.array, self.options)[0]

    @property
    def array(self) -> ArrayModel:
        """That of the middle frequency. Estimates are in its wavelengths."""
        return self.arrays[len(self.arrays) // 2]

    def of_scenes(self, rows: np.ndarray) -> "FitTask":
        signals = [each.take(rows) for each in self.signals]
        return replace(self, signals=signals, subspaces=[each[rows] for each in self.subspaces])

    def at_frequencies(self, indices: list[int]) -> "FitTask":
        return replace(
            self,
            arrays=[self.arrays[k] for k in indices],
            signals=[self.signals[k] for k in indices],
            subspaces=[self.subspaces[k] for k in indices],
        )

    def signal(self) -> Signal:
        return self.signals[0] if len(self.signals) == 1 else stacked_frequencies(self.signals)

    def fitters(self) -> list[Fitter]:
        """One for each kind of manifold that can hold this many sources."""
        sources = self.sources
        by_frequency = [self.list_manifolds(array, self.options) for array in self.arrays]
        fitters = [
            Fitter(kind[0], sources)
            if len(kind) == 1
            else WidebandFitter(band_of([*kind]), sources)
            for kind in zip(*by_frequency, strict=True)
            if sources <= kind[0].max_sources
        ]
        if not fitters:
            raise InapplicableError("there are too many sources for this array. Lower --sources.")
        return fitters
