"""Scenes in trouble. Each explanation is tried on a copy, so no answer changes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nfpipe.estimators import registry
from nfpipe.estimators.types import Located, Setup
from nfpipe.vocabulary import Flag

TROUBLE = (
    Flag.poor_fit
    | Flag.range_at_limit
    | Flag.at_search_limit
    | Flag.too_far
    | Flag.patterns_rejected
)
_UNSOUND = TROUBLE | Flag.weak_source | Flag.unresolved | Flag.bad_data
# An explanation must shrink the misfit this many times. One that was picked from many, that many.
BETTER, FAR_BETTER = 1.5, 6.0

#: Scenes, by their index in a case, each with its sentence.
Advice = Iterator[tuple[Any, str]]


@dataclass(frozen=True)
class Case:
    """Scenes in trouble, and how they were fitted."""

    found: Located
    snapshots: np.ndarray  # (scene, element, snapshot)
    sources: int | None
    setup: Setup
    condensed_from: int | None

    def take(self, rows: np.ndarray) -> "Case":
        receiver, s_matrix = self.setup.receiver, self.setup.receiver.s_matrix
        if s_matrix is not None and s_matrix.ndim == 3:
            receiver = replace(receiver, s_matrix=s_matrix[rows])
        setup = replace(self.setup, receiver=receiver)
        return replace(
            self, found=self.found.take(rows), snapshots=self.snapshots[rows], setup=setup
        )

    def refit(self) -> Located:
        return registry.locate("ml", self.snapshots, self.sources, self.setup, self.condensed_from)

    def mended(self, factor: float = BETTER) -> np.ndarray:
        """The scenes that, as they now are, fit soundly and `factor` times as well as they did."""
        found = self.refit()
        is_better = factor * found.misfit < self.found.misfit
        return np.flatnonzero(~found.has(_UNSOUND) & is_better)
