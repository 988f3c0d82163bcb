"""The explanations, in the order that they are tried."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.estimators.advice import layout, mistakes
from nfpipe.estimators.advice.poor_fits import NEEDS_ADVICE, Advice, PoorFits
from nfpipe.estimators.contract import Batch, Estimator
from nfpipe.estimators.located import Located
from nfpipe.vocabulary import Flag

Explanation = Callable[[PoorFits], Advice]
# A coupling model leaves less than this on sound exports of dipoles. More may be a wrong spacing.
_SUSPECT_MISFIT = 0.005
# A scene gets the first that mends it.
_EXPLANATIONS: tuple[Explanation, ...] = (
    layout.wrong_unit,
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
    mistakes.nearer_source,
    mistakes.near_region_unsearched,
    mistakes.unmodelled,
)
# Where each refit scans a whole room again.
_WHEN_SLOW = (
    layout.wrong_unit,
    mistakes.conjugated,
    mistakes.rejected_patterns,
    mistakes.near_region_unsearched,
    mistakes.untried,
)
_WHEN_CALIBRATED = (mistakes.offset, mistakes.conjugated, mistakes.stale_calibration)


def advise(estimator: Estimator, batch: Batch, found: Located) -> list[list[str]]:
    """Sentences for each scene, and none for a scene that fits. A band is judged at its middle."""
    advice: list[list[str]] = [[] for _ in batch.snapshots]
    everything = PoorFits(estimator, batch.at_frequency(len(batch.arrays) // 2), found)
    if batch.array.why_no_patterns:
        # The user has been told of that already, and it is no sign of a fault in the data.
        found = replace(found, flags=found.flags & ~int(Flag.patterns_rejected))
        everything = replace(everything, found=found, has_unusable_patterns=True)
        everything = everything.with_array(patterns_problem=None, lacks_patterns_at_hz=None)
    is_inside, needs_advice = found.has(Flag.inside_array), found.has(NEEDS_ADVICE)
    if batch.array.calibration:
        _explain(everything, np.flatnonzero(needs_advice), _WHEN_CALIBRATED, advice)
        return advice
    if (rows := np.flatnonzero(needs_advice & ~is_inside)).size:
        _explain(everything, rows, _EXPLANATIONS if everything.is_quick else _WHEN_SLOW, advice)
    # A wrong spacing moves the answer far more than it spoils the fit.
    is_suspect = ~needs_advice & (found.model_misfit > _SUSPECT_MISFIT)
    _explain(everything, np.flatnonzero(is_suspect), (layout.other_spacing,), advice)
    return advice


def _explain(
    everything: PoorFits,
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
