"""The `ml` estimator: weighted subspace fitting, which is asymptotically maximum likelihood.

Every scene is fitted once from the peaks of a coarse scan. Only scenes whose fit is in doubt pay
for a wider search, a wider interval of range, or another kind of manifold.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from nfpipe.errors import InapplicableError, NfpipeError
from nfpipe.estimators.fit import Fitter
from nfpipe.estimators.ml.band import BandFitter, evenly_chosen, side_by_side
from nfpipe.estimators.ml.evidence import evidence_costs, weigh
from nfpipe.estimators.ml.nuisances import try_other_places, try_variants
from nfpipe.estimators.ml.search import Search
from nfpipe.estimators.subspace import Scenes, Signal, weighted_signal
from nfpipe.estimators.types import Located, Setup
from nfpipe.model.manifolds.base import Manifold
from nfpipe.model.manifolds.choice import coupled_manifolds, manifolds_for
from nfpipe.vocabulary import Flag

# The fall in cost that clearly puts a source outside the Fresnel region: three standard errors.
_CLEARLY_OUTSIDE = 4.5
_NEAR_A_LIMIT = 1.25
# Patterns that leave more than this are set against the coupling models. They are rejected if one
# of those leaves this many times less, or, for a poor fit, that many.
_DOUBTED_PATTERNS, _FAR_WORSE, _WORSE = 0.005, 8.0, 2.5
# A band is searched on this many of its frequencies, and only the answer is fitted to them all.
_SEARCHED_FREQUENCIES = 21

Choice = Callable[[Setup], list[Manifold]]


def _as_asked(setup: Setup) -> list[Manifold]:
    return manifolds_for(setup.coupling, setup.geometry, setup.receiver)


def _without_patterns(setup: Setup) -> list[Manifold]:
    return coupled_manifolds(setup.geometry, setup.receiver)


@dataclass(frozen=True)
class Problem:
    """Scenes to fit. The lists have an entry for each frequency, ascending."""

    setups: list[Setup]
    signals: list[Signal]
    #: `(scene, vector, element)`: the signal subspace without its weights.
    directions: list[np.ndarray]
    choice: Choice = _as_asked

    @classmethod
    def of(cls, scenes: list[Scenes], sources: int, setups: list[Setup]) -> "Problem":
        signals = [weighted_signal(each, sources) for each in scenes]
        return cls(setups, signals, [each.eigenvectors[:, :sources] for each in scenes])

    @property
    def setup(self) -> Setup:
        """That of the middle frequency, whose wavelength the answers are in."""
        return self.setups[len(self.setups) // 2]

    def take(self, rows: np.ndarray) -> "Problem":
        signals = [each.take(rows) for each in self.signals]
        return replace(self, signals=signals, directions=[each[rows] for each in self.directions])

    def at(self, frequencies: list[int]) -> "Problem":
        lists = (
            [each[k] for k in frequencies] for each in (self.setups, self.signals, self.directions)
        )
        return Problem(*lists, self.choice)  # type: ignore[arg-type,call-arg]

    def signal(self) -> Signal:
        return self.signals[0] if len(self.signals) == 1 else side_by_side(self.signals)

    def fitters(self) -> list[Fitter]:
        sources = self.directions[0].shape[1]
        by_manifold = zip(*map(self.choice, self.setups), strict=True)
        return [
            Fitter(own[0], sources) if len(own) == 1 else BandFitter(list(own), sources)
            for own in by_manifold
            if sources <= own[0].max_sources
        ]


def max_sources(setup: Setup) -> int:
    return max(manifold.max_sources for manifold in _as_asked(setup))


def locate(scenes: Scenes, sources: int, setup: Setup) -> Located:
    return locate_in_band([scenes], sources, [setup])


def locate_in_band(scenes: list[Scenes], sources: int, setups: list[Setup]) -> Located:
    """One position for each source from all the frequencies, in wavelengths of the middle one."""
    problem = Problem.of(scenes, sources, setups)
    found, setup = _following(problem), problem.setup
    if setup.receiver.patterns and not setup.receiver.calibration:
        inner_wl = setup.receiver.patterns.inner_range_wl
        if setup.coupling == "auto" and found.coupling_model[0] == "patterns":
            found = _unless_rejected(found, problem, inner_wl)
        is_inside = found.range_wl < 1.001 * inner_wl
        found.flags |= is_inside * int(Flag.inside_array)
    return found


def _unless_rejected(found: Located, problem: Problem, inner_wl: float) -> Located:
    rows = np.flatnonzero(found.model_misfit > _DOUBTED_PATTERNS)
    if rows.size == 0:
        return found
    other = _following(replace(problem.take(rows), choice=_without_patterns))
    factor = np.where(found.has(Flag.poor_fit)[rows], _WORSE, _FAR_WORSE)
    is_rejected = found.model_misfit[rows] > factor * other.model_misfit
    is_rejected &= found.misfit[rows] > 1.5 * other.misfit
    # Patterns cannot follow a source into the array's sphere, so there the better fit is enough.
    is_inside = (other.range_wl < inner_wl).any(axis=1) & (other.misfit < found.misfit[rows])
    other.flags[~is_inside] |= Flag.patterns_rejected
    taken = np.flatnonzero(is_rejected | is_inside)
    return found.with_rows(rows[taken], other.take(taken))


def _following(problem: Problem) -> Located:
    """Fit in the region as given, and beyond it where the data and an open range call for that."""
    searches = search(problem)
    found, costs = weigh(searches, problem.setup)
    if not problem.setup.is_range_open:
        return found
    leader = costs.argmin(axis=0), np.arange(costs.shape[1])
    is_pulled = _pulled_outward(found, searches, leader)
    rows = np.flatnonzero(is_pulled | found.has(Flag.poor_fit))
    if rows.size == 0:
        return found
    wide = [replace(setup, geometry=setup.geometry.widened()) for setup in problem.setups]
    problem = replace(problem.take(rows), setups=wide)
    places = np.array([each.places for each in searches])[leader][rows]
    # A region too large to scan leaves the source flagged where it is.
    with suppress(NfpipeError):
        other, other_costs = weigh(search(problem, places), problem.setup, is_unbounded=True)
        # One poor fit is no reason to leave the Fresnel region for another.
        is_sound = ~other.has(Flag.poor_fit) | (2 * other.misfit < found.misfit[rows])
        is_cheaper = other_costs.min(axis=0) < costs[leader][rows] - _CLEARLY_OUTSIDE
        better = np.flatnonzero((is_pulled[rows] | is_sound) & is_cheaper)
        found = found.with_rows(rows[better], other.take(better))
    return found


def _pulled_outward(
    found: Located, searches: list[Search], leader: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """Scenes whose data may well put a source beyond the range interval."""
    is_at_limit = found.has(Flag.range_at_limit)
    if searches[0].fitter.manifold.gain_exponent:
        # A turn or a polarization can bend to keep a source inside, and hide the pull.
        least_wl, most_wl = searches[0].geometry.range_wl
        is_near = (found.range_wl < _NEAR_A_LIMIT * least_wl) | (
            found.range_wl > most_wl / _NEAR_A_LIMIT
        )
        return is_at_limit | is_near.any(axis=1) & (found.model_misfit > 0)
    if not is_at_limit.any():
        return is_at_limit
    # With few elements the cost cannot promise much, however hard the data pull.
    pulls = [
        each.fitter.unbounded_gain(each.fit) > 0.7 * np.minimum(_CLEARLY_OUTSIDE, each.freedom)
        for each in searches
    ]
    return is_at_limit & np.array(pulls)[leader]


def search(problem: Problem, also_from: np.ndarray | None = None) -> list[Search]:
    """The best fit to each manifold. `also_from` is `(scene, source, place)`."""
    if len(problem.setups) > _SEARCHED_FREQUENCIES:
        return _search_long_band(problem, also_from)
    signal, searches = problem.signal(), []
    # A frequency that holds nothing must not steer the scan.
    directions = np.concatenate(problem.directions, axis=-1) * (signal.vectors != 0)
    peaks: dict[Hashable, np.ndarray] = {}
    for fitter in problem.fitters():
        scan = fitter.scan()
        if id(scan) not in peaks:
            peaks[id(scan)] = scan.peaks(fitter.scan_power(directions), fitter.sources)
        searches.append(Search(fitter, signal, peaks[id(scan)]))
    if not searches:
        raise InapplicableError("there are too many sources for this array. Lower --sources.")
    for each in searches if also_from is not None else []:
        each.challenge_from(np.arange(len(directions)), also_from[:, None])  # type: ignore[index]
    if has_other_minima := searches[0].fitter.manifold.gain_exponent > 0:
        # Where the likeliest kind leaves only noise, its other minima would just fit more of that.
        is_beaten = evidence_costs(searches).argmin(axis=0) > 0
        _try_other_nuisances(searches, np.flatnonzero(searches[0].beyond_noise(2) | is_beaten))
    doubtful = np.flatnonzero(np.all([each.in_doubt() for each in searches], axis=0))
    before = searches[0].fit.cost[doubtful]
    if doubtful.size:
        for each in searches:
            each.widen(doubtful)
        # Only the leading manifold pays for the last resort. The others then start where it ended.
        leader = evidence_costs(searches)[:, doubtful].argmin(axis=0)
        for index, each in enumerate(searches):
            each.restart_scattered(doubtful[leader == index])
        if len(searches) > 1:
            _share_best(searches, doubtful)
    for each in searches:
        each.try_aliases()
    if has_other_minima:
        _try_other_nuisances(searches, doubtful[searches[0].fit.cost[doubtful] < before - 1])
    return searches


def _try_other_nuisances(searches: list[Search], rows: np.ndarray) -> None:
    for each in searches if rows.size else []:
        try_other_places(each, rows)
        try_variants(each, rows)


def _share_best(searches: list[Search], rows: np.ndarray) -> None:
    """Let every manifold start from the places of the leader, so that none loses by bad luck."""
    leader = evidence_costs(searches)[:, rows].argmin(axis=0)
    best = np.array([each.places[rows] for each in searches])[leader, np.arange(len(rows))]
    for each in searches:
        each.challenge_from(rows, best[:, None])


def _search_long_band(problem: Problem, also_from: np.ndarray | None) -> list[Search]:
    few = problem.at(evenly_chosen(len(problem.setups), _SEARCHED_FREQUENCIES))
    signal, searches = problem.signal(), []
    for fitter, first in zip(problem.fitters(), search(few, also_from), strict=True):
        searches.append(Search(fitter, signal, first.places))
        searches[-1].doubted = first.ambiguous()
    return searches
