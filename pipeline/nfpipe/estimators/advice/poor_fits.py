"""Scenes that fit badly. Each explanation is tried on a copy of them, so no answer changes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from nfpipe.estimators.batches import locate
from nfpipe.estimators.contract import Batch, Estimator
from nfpipe.estimators.located import Located
from nfpipe.estimators.scan import is_quick_to_scan
from nfpipe.limits import LARGE_ARRAY_ELEMENTS
from nfpipe.model.array import ArrayModel
from nfpipe.model.geometry.base import Geometry
from nfpipe.model.manifolds.choice import manifolds_for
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
# The coupling models differ by far less than this misfit, so any one of them shows whether an
# explanation helps a fit that is so poor.
_GROSS_MISFIT = 0.15
# That one model must reach this power of the factor, for all of them to be tried. A judgement.
_ROUGH_EXPONENT = 0.75

#: Scenes, by their index among the poor fits, each with its sentence.
Advice = Iterator[tuple[Any, str]]


@dataclass(frozen=True)
class PoorFits:
    """`found` is what the estimator made of the batch as the user gave it. It has one frequency."""

    estimator: Estimator
    batch: Batch
    found: Located
    #: Whether far fields came with the array and could not be used. `array` does not show it.
    has_unusable_patterns: bool = False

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

    @property
    def is_quick(self) -> bool:
        """Whether a refit is. One in another region is tried only then."""
        return is_quick_to_scan(manifolds_for(self.array, self.batch.options)[0])

    def _gross_rows(self) -> np.ndarray:
        """`(scene,)` for which one coupling model may stand in for all that "auto" tries."""
        array = self.array
        is_given = array.patterns or array.calibration or array.coupling_matrix is not None
        may_choose = self.batch.options.coupling == "auto" and not is_given
        return may_choose & (self.found.model_misfit > _GROSS_MISFIT)

    def rough_misfit(self) -> np.ndarray:
        """`(scene,)` of a refit, good enough to rank explanations by, and often far quicker."""
        geometry = self.array.geometry
        is_short_line = geometry.is_uniform_line and geometry.size <= LARGE_ARRAY_ELEMENTS
        coupling = "toeplitz" if is_short_line else "none"
        quick = self.with_options(coupling=coupling if self.array.s_matrix is None else "s-matrix")
        misfit, is_gross = np.empty(len(self.snapshots)), self._gross_rows()
        for fits, rows in ((quick, np.flatnonzero(is_gross)), (self, np.flatnonzero(~is_gross))):
            if rows.size:
                misfit[rows] = fits.take(rows).refit().misfit
        return misfit

    def mended(self, factor: float = BETTER) -> np.ndarray:
        """The scenes that now fit soundly, with a misfit `factor` times smaller than in `found`."""
        is_hopeful = ~self._gross_rows()
        if (gross := np.flatnonzero(~is_hopeful)).size:
            rough = self.take(gross).rough_misfit()
            is_hopeful[gross] = factor**_ROUGH_EXPONENT * rough < self.found.misfit[gross]
        if (rows := np.flatnonzero(is_hopeful)).size == 0:
            return rows
        found = self.take(rows).refit()
        is_better = factor * found.misfit < self.found.misfit[rows]
        return rows[~found.has(_UNSOUND) & is_better]
