"""The explanations, in the order that they are tried."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.estimators.advice import layout, mistakes
from nfpipe.estimators.advice.case import TROUBLE, Advice, Case
from nfpipe.estimators.types import Located, Setup
from nfpipe.vocabulary import Flag

# A scene gets the first that mends it.
_EXPLANATIONS: tuple[Callable[[Case], Advice], ...] = (
    mistakes.offset,
    mistakes.other_coupling,
    mistakes.conjugated,
    mistakes.narrow_range,
    mistakes.other_region,
    mistakes.other_polarization,
    mistakes.rejected_patterns,
    mistakes.more_sources,
    mistakes.ports_left_out,
    layout.shuffled,
    layout.other_spacing,
    mistakes.unmodelled,
)


def advise(
    found: Located,
    snapshots: np.ndarray,
    sources: int | None,
    setup: Setup,
    condensed_from: int | None = None,
) -> list[list[str]]:
    """Sentences for each scene of `(scene, element, snapshot)`; none for a scene that fits."""
    advice: list[list[str]] = [[] for _ in snapshots]
    rows = np.flatnonzero(found.has(TROUBLE) & ~found.has(Flag.inside_array))
    if setup.receiver.calibration or rows.size == 0:
        return advice
    everything = Case(found, snapshots, sources, setup, condensed_from)
    for explain in _EXPLANATIONS:
        if rows.size:
            with suppress(NfpipeError):
                explained = dict(explain(everything.take(rows)))
                for index, sentence in explained.items():
                    advice[rows[index]].append(sentence)
                rows = np.delete(rows, np.array(list(explained), int))
    return advice
