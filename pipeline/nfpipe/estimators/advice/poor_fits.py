"""Scenes that fit badly. Each explanation is tried on a copy of them, so no answer changes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from nfpipe.estimators.batches import locate
from nfpipe.estimators.contract import Batch, Estimator
from nfpipe.estimators.located import Located
from nfpipe.model.array import ArrayModel
from nfpipe.model.geometry.base import Geometry
from nfpipe.vocabulary import Flag

#: The flags that call for advice.
NEEDS_ADVICE = (
    Flag.poor_fit
    | Flag.range_at_limit
    | Flag.at_search_limit
    | Flag.too_far
    | Flag.patterns_rejected
)
_UNSOUND = NEEDS_ADVICE | Flag.weak_source | Flag.unresolved | Flag.bad_data
#: An explanation must shrink the misfit by the first factor. One that is the best of many tries
#: could do that by chance, so it must reach the second. Both are empirical.
BETTER, FAR_BETTER = 1.5, 6.0

#: Scenes, by their index among the poor fits, each with its sentence.
Advice = Iterator[tuple[Any, str]]


@dataclass(frozen=True)
class PoorFits:
    """`found` is what the estimator made of the batch as the user gave it. It has one frequency."""

    estimator: Estimator
    batch: Batch
    found: Located

    @property
    def array(self) -> ArrayModel:
        return self.batch.array

    @property
    def snapshots(self) -> np.ndarray:
        """`(scene, element, snapshot)`."""
        return self.batch.snapshots[:, 0]

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, batch=self.batch.take(rows), found=self.found.take(rows))

    def with_snapshots(self, snapshots: np.ndarray) -> Self:
        return replace(self, batch=replace(self.batch, snapshots=snapshots[:, None]))

    def with_array(self, **changes: Any) -> Self:
        return replace(self, batch=replace(self.batch, arrays=[replace(self.array, **changes)]))

    def with_geometry(self, geometry: Geometry) -> Self:
        return self.with_array(given_geometry=geometry)

    def with_options(self, **changes: Any) -> Self:
        options = self.batch.options.changed(**changes)
        return replace(self, batch=replace(self.batch, options=options))

    def refit(self) -> Located:
        return locate(self.estimator, self.batch)

    def mended(self, factor: float = BETTER) -> np.ndarray:
        """The scenes that now fit soundly, with a misfit `factor` times smaller than in `found`."""
        found = self.refit()
        is_better = factor * found.misfit < self.found.misfit
        return np.flatnonzero(~found.has(_UNSOUND) & is_better)
