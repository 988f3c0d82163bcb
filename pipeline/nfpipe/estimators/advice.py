"""When `ml` fits badly: try the cheap explanations, and name the one that would mend it.

Nothing here changes an answer. Each explanation is tried on a copy.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from nfpipe.errors import NfpipeError, listing
from nfpipe.estimators import registry
from nfpipe.estimators.counting import count_sources
from nfpipe.estimators.scan import scan_of
from nfpipe.estimators.subspace import decompose, squared_norm
from nfpipe.estimators.types import Located, Setup
from nfpipe.model.geometry.line import Line
from nfpipe.model.manifolds.coupled import NoCoupling
from nfpipe.vocabulary import Flag

_TROUBLE = Flag.poor_fit | Flag.range_at_limit | Flag.at_search_limit | Flag.too_far
_UNSOUND = _TROUBLE | Flag.weak_source | Flag.unresolved | Flag.bad_data
# An explanation must shrink the misfit this many times. One that was picked from many, that many.
_BETTER, _FAR_BETTER = 1.5, 6.0
# A mean with this many times the power that chance would give it is an offset, or a carrier.
_STEADY = 12.0
_SPACING_RATIOS = np.geomspace(0.5, 2, 9)
# How many orders are kept after one swap, after two and after three.
_SWAPS_KEPT, _MAX_SWAPPED_ELEMENTS = (3, 2, 1), 32

Advice = Iterator[tuple[int | np.integer, str]]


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

    def mended(self, factor: float = _BETTER) -> np.ndarray:
        """The scenes that, as they now are, fit soundly and `factor` times as well as they did."""
        found = self.refit()
        is_better = factor * found.misfit < self.found.misfit
        return np.flatnonzero(~found.has(_UNSOUND) & is_better)


def advise(
    found: Located,
    snapshots: np.ndarray,
    sources: int | None,
    setup: Setup,
    condensed_from: int | None = None,
) -> list[list[str]]:
    """Sentences for each scene of `(scene, element, snapshot)`; none for a scene that fits."""
    advice: list[list[str]] = [[] for _ in snapshots]
    if setup.receiver.patterns and setup.coupling == "auto":
        for row in np.flatnonzero(found.has(Flag.patterns_rejected)):
            advice[row].append(
                "ml rejected the patterns, because a coupling model fits the data far better. "
                "Check that they come from this model; --coupling patterns uses them anyway"
            )
    rows = np.flatnonzero(found.has(_TROUBLE))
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


def _offset(case: Case) -> Advice:
    length, mean = case.snapshots.shape[-1], case.snapshots.mean(axis=-1)
    power = squared_norm(case.snapshots).sum(axis=1) / length
    rows = np.flatnonzero(length * squared_norm(mean) > _STEADY * power)
    if rows.size and not case.condensed_from:
        steady = case.take(rows)
        # An offset can fit as well as a source does, so soundness alone is asked.
        for row in rows[
            replace(steady, snapshots=steady.snapshots - mean[rows, :, None]).mended(0)
        ]:
            yield (
                row,
                (
                    "the channels have a DC offset, and the fit is sound without it. Set "
                    "remove_dc = "
                    "true under [snapshots], or in Python subtract each channel's mean"
                ),
            )


def _conjugated(case: Case) -> Advice:
    for row in replace(case, snapshots=case.snapshots.conj()).mended():
        yield (
            row,
            (
                "the data fit once they are conjugated, so their time factor is the opposite "
                "one, or I "
                'and Q are swapped. Change time_convention under [snapshots] ("exp(+jwt)" or '
                '"exp(-jwt)"), or in Python pass their conjugate'
            ),
        )


def _narrow_range(case: Case) -> Advice:
    if not case.setup.is_range_open:
        wide = replace(case.setup, geometry=case.setup.geometry.widened())
        for row in replace(case, setup=wide).mended():
            yield (
                row,
                "the data fit a source outside the range interval. Widen --range, or leave it out",
            )


def _other_coupling(case: Case) -> Advice:
    if case.setup.coupling != "auto":
        for row in replace(case, setup=replace(case.setup, coupling="auto")).mended():
            yield (
                row,
                f"coupling '{case.setup.coupling}' does not suit the data, but --coupling auto "
                f"does",
            )


def _more_sources(case: Case) -> Advice:
    if case.sources and (case.condensed_from or case.snapshots.shape[-1]) > 2:
        counts = count_sources(decompose(case.snapshots, 0, case.condensed_from))
        if (rows := np.flatnonzero(counts > case.sources)).size:
            for row in rows[replace(case.take(rows), sources=None).mended()]:
                yield (
                    row,
                    f"the data fit {counts[row]} sources, not {case.sources}. Set --sources "
                    f"{counts[row]}",
                )


def _ports_left_out(case: Case) -> Advice:
    for row in np.flatnonzero(case.found.has(Flag.ports_left_out) & case.found.has(Flag.poor_fit)):
        yield row, "the ports that are left out of array.ports still scatter. List every element"


def _shuffled(case: Case) -> Advice:
    rows = np.flatnonzero(case.found.has(Flag.poor_fit))
    if rows.size == 0:
        return
    case = case.take(rows)
    strongest = decompose(case.snapshots, 0, case.condensed_from).eigenvectors[
        :, : case.sources or 1
    ]
    orders = np.array([_likely_orders(vectors, case.setup) for vectors in strongest])
    each = np.repeat(np.arange(len(rows)), orders.shape[1])
    reordered = case.snapshots[each[:, None], orders.reshape(len(each), -1)]
    trial = replace(case.take(each), snapshots=reordered)
    best = trial.refit().misfit.reshape(orders.shape[:2]).argmin(axis=1)
    best += orders.shape[1] * np.arange(len(rows))
    listed = case.setup.receiver.placement.order
    for index in trial.take(best).mended(_FAR_BETTER):
        order = listed[orders.reshape(len(each), -1)[best[index]]][np.argsort(listed)] + 1
        yield (
            rows[index],
            f"the data fit once the channels are taken in the order {listing(order, 300)}. "
            "Put array.ports in the order of the positions",
        )


def _likely_orders(vectors: np.ndarray, setup: Setup) -> np.ndarray:
    """Orders `(order, element)` in which `(vector, element)` make a strong beam.

    They undo the usual mistakes, or a few swaps. The scan is too coarse to choose among them.
    """
    scan, size = scan_of(NoCoupling(setup.geometry, setup.receiver)), vectors.shape[1]
    plain = np.arange(size)

    def best(orders: np.ndarray, count: int) -> np.ndarray:
        power = scan.power(vectors[:, orders].swapaxes(0, 1))
        # Each source has a peak of its own.
        heights = np.take_along_axis(power, scan.points.peaks(power, len(vectors)), axis=1)
        return orders[np.argsort(-heights.sum(axis=1), kind="stable")[:count]]

    # Sorted as text, counted from 0 or 1; and odd channels before even ones.
    mistakes = [np.argsort((plain + first).astype(str)) for first in (0, 1)]
    mistakes.append(np.argsort(plain % 2, kind="stable"))
    found = [best(np.array([*mistakes, *map(np.argsort, mistakes)]), 1)]
    order, (first, second) = plain, np.triu_indices(size, 1)
    for kept in _SWAPS_KEPT if size <= _MAX_SWAPPED_ELEMENTS else ():
        swapped, each = np.tile(order, (len(first), 1)), np.arange(len(first))
        swapped[each, first], swapped[each, second] = order[second], order[first]
        found.append(best(swapped, kept))
        order = found[-1][0]
    return np.vstack(found)


def _other_spacing(case: Case) -> Advice:
    line, rows = case.setup.geometry, np.flatnonzero(case.found.has(Flag.poor_fit))
    if not isinstance(line, Line) or case.setup.receiver.patterns or rows.size == 0:
        return
    case = case.take(rows)

    def stretched(case: Case, ratio: float) -> Case:
        interval_wl = line.range_wl[0] * ratio**2, line.range_wl[1] * ratio**2
        other = Line(tuple((line.offsets_wl * ratio).tolist()), interval_wl)
        return replace(case, setup=replace(case.setup, geometry=other))

    misfits = np.array([stretched(case, ratio).refit().misfit for ratio in _SPACING_RATIOS])
    for index in np.flatnonzero(_BETTER * misfits.min(axis=0) < case.found.misfit):
        own, ratio = case.take(np.array([index])), _SPACING_RATIOS[misfits[:, index].argmin()]
        for reach in (1.06, 1.02, 1.007):
            ratios = ratio * reach ** np.array([-1.0, 0.0, 1.0])
            ratio = min(ratios, key=lambda each: stretched(own, each).refit().misfit[0])
        if stretched(own, ratio).mended(_FAR_BETTER / 2).size:
            yield (
                rows[index],
                (
                    f"the data fit once the elements are about {line.mean_spacing_wl * ratio:.2f} "
                    f"wavelengths apart, not {line.mean_spacing_wl:.2f}. Check array.spacing "
                    f"and frequency"
                ),
            )


def _unmodelled(case: Case) -> Advice:
    """Gains can explain any one scene, so they are named last, and without a trial."""
    receiver = case.setup.receiver
    fix = (
        "export the ports' far fields as .ffs patterns; for a measured array, run 'nfpipe "
        "calibrate'"
        if receiver.s_matrix is not None and not receiver.patterns
        else "learn them from runs at known positions with 'nfpipe calibrate'"
    )
    for row in np.flatnonzero(case.found.has(Flag.poor_fit)):
        yield (
            row,
            (
                "no simple mistake explains the poor fit. The channels' gains may be "
                "uncalibrated, or "
                f"the elements unlike the coupling models: {fix}"
            ),
        )


# In the order that they are tried. A scene gets the first that mends it.
_EXPLANATIONS: tuple[Callable[[Case], Advice], ...] = (
    _offset,
    _other_coupling,
    _conjugated,
    _narrow_range,
    _more_sources,
    _ports_left_out,
    _shuffled,
    _other_spacing,
    _unmodelled,
)
