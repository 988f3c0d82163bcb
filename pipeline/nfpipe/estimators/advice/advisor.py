"""The explanations, in the order that they are tried."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.estimators.advice import layout, mistakes
from nfpipe.estimators.advice.case import TROUBLE, Advice, Case
from nfpipe.estimators.types import Located, Setup
from nfpipe.vocabulary import Flag

Explanation = Callable[[Case], Advice]
_SUSPECT_MISFIT = 0.005
# A scene gets the first that mends it.
_EXPLANATIONS: tuple[Explanation, ...] = (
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
    mistakes.coherent_sources,
    mistakes.too_near,
    mistakes.unmodelled,
)
_WHEN_CALIBRATED = (mistakes.offset, mistakes.conjugated, mistakes.stale_calibration)


def advise(
    found: Located,
    snapshots: np.ndarray,
    sources: int | None,
    setup: Setup,
    condensed_from: int | None = None,
) -> list[list[str]]:
    """Sentences for each scene of `(scene, element, snapshot)`; none for a scene that fits."""
    advice: list[list[str]] = [[] for _ in snapshots]
    is_inside, is_troubled = found.has(Flag.inside_array), found.has(TROUBLE)
    everything = Case(found, snapshots, sources, setup, condensed_from)
    if setup.receiver.calibration:
        _explain(everything, np.flatnonzero(is_troubled), _WHEN_CALIBRATED, advice)
        return advice
    _explain(everything, np.flatnonzero(is_troubled & ~is_inside), _EXPLANATIONS, advice)
    # A wrong spacing moves the answer far more than it spoils the fit.
    is_suspect = ~is_troubled & (found.model_misfit > _SUSPECT_MISFIT)
    _explain(everything, np.flatnonzero(is_suspect), (layout.other_spacing,), advice)
    return advice


def _explain(
    everything: Case,
    rows: np.ndarray,
    explanations: tuple[Explanation, ...],
    advice: list[list[str]],
) -> None:
    for explain in explanations:
        if rows.size:
            with suppress(NfpipeError):
                explained = dict(explain(everything.take(rows)))
                for index, sentence in explained.items():
                    advice[rows[index]].append(sentence)
                rows = np.delete(rows, np.array(list(explained), int))
