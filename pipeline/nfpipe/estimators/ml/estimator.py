"""The method `ml`: weighted subspace fitting, which is asymptotically maximum likelihood.

The snapshots are X = A(theta) S + noise. Each column of A is the array's response to one source: a
spherical wave with mutual coupling, or the embedded patterns, or a calibration. That response is
called the manifold. theta holds the sources' positions, and nuisance parameters such as coupling
coefficients. With Y the weighted signal subspace of X, the estimate minimises

    cost = residual / variance + freedom log(variance / noise) + prior_cost
    residual = |Y - A(theta) pinv(A(theta)) Y|^2,    variance = max(noise, residual / freedom)

over all sources and nuisances together, with no grid. The prior on the nuisances is weak. With
patterns, it also favours positions that the array receives well. The steps, and where to read them:

1. `subspace.py` gives Y.
2. `model/manifolds/choice.py` lists the manifolds to try. Coupling "auto" gives several.
3. `scan.py` finds a start for each source, on a coarse grid. On a large array or over a whole room,
   `sequential.py` takes the place of steps 3 to 5.
4. `fit.py` descends from there, for each manifold. It explains the terms of the cost.
5. `search_each_manifold`, here, restarts the scenes that may be in a wrong local minimum.
6. `selection.py` chooses a manifold for each scene, and gives standard errors and flags.
7. `_fit_and_widen`, here, repeats 3 to 6 over more ranges, if a source seems to be outside.
8. `_unless_patterns_misfit`, here, repeats 2 to 7 with the coupling models, if patterns fit badly.

Reference: Viberg and Ottersten, IEEE Trans. Signal Processing 39(5), 1991.
"""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.estimators.advice.advisor import advise
from nfpipe.estimators.contract import Batch, Estimator, Problem
from nfpipe.estimators.echoes.advice import with_room_advice
from nfpipe.estimators.fit import Fitter
from nfpipe.estimators.located import Located
from nfpipe.estimators.ml.fitted_scene import FittedScene
from nfpipe.estimators.ml.nuisances import restart_nuisances
from nfpipe.estimators.ml.search import RESTART_SIGMAS, GlobalSearch
from nfpipe.estimators.ml.selection import (
    AT_LIMIT_SHARE,
    comparable_costs,
    evidence_costs,
    select_model,
)
from nfpipe.estimators.ml.sequential import search_sequentially, with_white_noise
from nfpipe.estimators.ml.task import FitTask
from nfpipe.estimators.ml.wideband import evenly_spaced
from nfpipe.estimators.scan import from_one_aperture, has_table, starts_at_one_aperture
from nfpipe.model.array import ArrayModel
from nfpipe.model.manifolds.choice import coupled_manifolds, manifolds_for
from nfpipe.options import Options
from nfpipe.vocabulary import Flag

# A source leaves the Fresnel region only if the cost falls by this: 3^2 / 2, three standard errors.
_CLEAR_DECREASE = 4.5
# The wider search is tried once this share of that decrease is predicted, since that is rough.
_PREDICTED_SHARE = 0.7
# With patterns, it is also tried for a source within this factor of either end of the interval.
_NEAR_A_LIMIT = 1.25
# Where only a poor fit led to the wider search, a wider fit that is still poor must have a misfit
# this many times smaller: a quarter less power. Echoes may leave much at the right place too.
_BETTER_POOR_FIT = 1.15
# Sound patterns leave up to this model misfit, from the beam of a half-wave source.
_USUAL_PATTERN_MISFIT = 0.005
# Patterns are rejected if a coupling model leaves this many times less model misfit: the first
# factor as a rule, and the second where they fit poorly. The whole misfit, with its noise, must
# fall by the third. These are empirical, from full-wave exports with right and wrong patterns.
_FAR_WORSE, _WORSE, _WORSE_WITH_NOISE = 8.0, 2.5, 1.5
# A cost that falls by more than this has moved by over a standard error, to another minimum.
_NEW_MINIMUM_DECREASE = 1.0
# A band is searched on this many of its frequencies, and only the answer is fitted to them all.
_SEARCHED_FREQUENCIES = 21
# A coupling model whose cost is this far behind on those is not fitted to the rest. Chance gives a
# tenth of it.
_HOPELESS_COST = 50.0


class MaximumLikelihood(Estimator):
    name, title = "ml", "ML"
    is_default = is_wideband = may_leave_default_range = True
    option_names = ("coupling", "coupling_matrix", "band", "echoes")

    def locate(self, problem: Problem) -> Located:
        task, array = FitTask.of(problem), problem.array
        found = _fit_and_widen(task)
        if self.reads_patterns(array, problem.options) and array.why_no_patterns:
            found.flags |= Flag.patterns_rejected
        if array.patterns and not array.calibration:
            inner_wl = array.patterns.inner_range_wl
            if problem.options.coupling == "auto" and found.coupling_model[0] == "patterns":
                found = _unless_patterns_misfit(found, task, inner_wl)
            found.flags |= (found.range_wl < (1 + AT_LIMIT_SHARE) * inner_wl) * int(
                Flag.inside_array
            )
        return found

    def locate_batch(self, batch: Batch) -> Located:
        if not batch.options.echoes:
            return super().locate_batch(batch)
        from nfpipe.estimators.echoes.locating import locate_with_echoes

        return locate_with_echoes(self, batch)

    def max_sources(self, array: ArrayModel, options: Options) -> int:
        return max(manifold.max_sources for manifold in manifolds_for(array, options))

    def ignored_options(self, array: ArrayModel, options: Options) -> dict[str, str]:
        fitted = {manifold.name for manifold in manifolds_for(array, options)}
        names = ", ".join(f"'{name}'" for name in sorted(fitted))
        return {
            option: f"it belongs to coupling '{model}', and ml fits {names} here"
            for option, model in (("coupling_matrix", "known"), ("band", "toeplitz"))
            if model not in fitted
        }

    def reads_patterns(self, array: ArrayModel, options: Options) -> bool:
        return options.coupling in ("auto", "patterns") and not array.calibration

    def advise(self, batch: Batch, found: Located) -> list[list[str]]:
        # The usual explanations refit without the echoes, so they cannot judge a fit with them.
        usual = super().advise(batch, found) if batch.options.echoes else advise(self, batch, found)
        return with_room_advice(batch, found, usual)

    def fitted_scene(
        self, problem: Problem, coupling_model: str, coordinates: np.ndarray
    ) -> FittedScene:
        return FittedScene.at(problem, coupling_model, coordinates)


def search_each_manifold(
    task: FitTask, extra_start: np.ndarray | None = None
) -> list[GlobalSearch]:
    """The best fit to each manifold. `extra_start (scene, source, place)` is tried as well."""
    if len(task.arrays) > _SEARCHED_FREQUENCIES:
        return _search_many_frequencies(task, extra_start)
    fitters = task.fitters()
    if not all(has_table(each.manifold) for each in fitters):
        return search_sequentially(fitters, task.signal(), task.is_noise_unknown, extra_start)
    searches = _fit_from_the_scan(task, fitters)
    if extra_start is not None:
        for each in searches:
            each.restart_at(np.arange(len(extra_start)), extra_start[:, None])

    # With patterns, the first search is of the first polarization allowed: by default, linear.
    first = searches[0]
    if has_angular_nuisances := first.fitter.manifold.has_angular_nuisances:
        # Where it wins and leaves only noise, its other minima would just fit more of the noise.
        is_beaten = evidence_costs(searches).argmin(axis=0) > 0
        rows = np.flatnonzero(first.exceeds_noise(RESTART_SIGMAS) | is_beaten)
        restart_nuisances(searches, rows)

    # A scene that any one manifold fits convincingly needs no restarts.
    rows = np.flatnonzero(np.all([each.needs_restart() for each in searches], axis=0))
    cost_before = first.fit.cost[rows]
    if rows.size:
        for each in searches:
            each.restart_greedily(rows)
        # Random restarts are costly, so only the best manifold so far gets them.
        best = evidence_costs(searches)[:, rows].argmin(axis=0)
        for index, each in enumerate(searches):
            each.restart_randomly(rows[best == index])
        if len(searches) > 1:
            _restart_all_at_the_best(searches, rows)
    for each in searches:
        each.restart_at_aliases()
    if has_angular_nuisances:
        # Where the restarts found another minimum, the best polarization may differ too.
        restart_nuisances(
            searches, rows[first.fit.cost[rows] < cost_before - _NEW_MINIMUM_DECREASE]
        )
    return searches


def _fit_from_the_scan(task: FitTask, fitters: list[Fitter]) -> list[GlobalSearch]:
    signal, searches = task.signal(), []
    # A frequency that holds nothing must not steer the scan.
    subspace = np.concatenate(task.subspaces, axis=-1) * (signal.vectors != 0)
    # The coupling models share one scan.
    peaks: dict[Hashable, np.ndarray] = {}
    for fitter in fitters:
        scan = fitter.scan()
        if id(scan) not in peaks:
            peaks[id(scan)] = scan.peaks(fitter.scan_power(subspace), fitter.sources)
        searches.append(GlobalSearch(fitter, signal, peaks[id(scan)]))
    return searches


def _restart_all_at_the_best(searches: list[GlobalSearch], rows: np.ndarray) -> None:
    """Every manifold starts from the places of the best one, so that none loses by bad luck."""
    best = evidence_costs(searches)[:, rows].argmin(axis=0)
    places = np.array([each.places[rows] for each in searches])[best, np.arange(len(rows))]
    for each in searches:
        each.restart_at(rows, places[:, None])


def _search_many_frequencies(task: FitTask, extra_start: np.ndarray | None) -> list[GlobalSearch]:
    few = task.at_frequencies(evenly_spaced(len(task.arrays), _SEARCHED_FREQUENCIES))
    signal, firsts = task.signal(), search_each_manifold(few, extra_start)
    searches: list[GlobalSearch] = []
    costs = comparable_costs(firsts)
    is_ruled_out = costs > costs.min(axis=0) + _HOPELESS_COST
    is_ruled_out &= firsts[0].fitter.manifold.is_coupled_wave
    for fitter, first, is_out in zip(task.fitters(), firsts, is_ruled_out, strict=True):
        # The first has no coupling. It stays, so that costs are on one scale in every batch.
        if not (searches and is_out.all()):
            searches.append(GlobalSearch(fitter, signal, first.places))
            searches[-1].was_ambiguous, searches[-1].is_ruled_out = first.is_ambiguous(), is_out
    return with_white_noise(searches) if task.is_noise_unknown else searches


def _fit_and_widen(task: FitTask) -> Located:
    """Fit in the search region. If nobody chose its ranges, widen it where the data ask."""
    is_range_open = task.array.is_range_open
    if starts_at_one_aperture(task.array, task.first_manifold):
        task = task.with_regions(from_one_aperture)
    searches = search_each_manifold(task)
    found, costs = select_model(searches, task.array)
    if not is_range_open:
        return found
    chosen = costs.argmin(axis=0), np.arange(costs.shape[1])
    seems_outside = _seems_outside_the_interval(found, searches, chosen)
    rows = np.flatnonzero(seems_outside | found.has(Flag.poor_fit))
    if rows.size == 0:
        return found
    task = task.of_scenes(rows).with_regions(lambda geometry: geometry.widened())
    places = np.array([each.places for each in searches])[chosen][rows]
    # A region too large to scan leaves the source flagged where it is.
    with suppress(NfpipeError):
        wider = search_each_manifold(task, places)
        other, other_costs = select_model(wider, task.array, is_widened=True)
        is_sound = ~other.has(Flag.poor_fit) | (
            _BETTER_POOR_FIT * other.misfit < found.misfit[rows]
        )
        is_cheaper = other_costs.min(axis=0) < costs[chosen][rows] - _CLEAR_DECREASE
        better = np.flatnonzero((seems_outside[rows] | is_sound) & is_cheaper)
        found = found.with_rows(rows[better], other.take(better))
    return found


def _seems_outside_the_interval(
    found: Located, searches: list[GlobalSearch], chosen: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """`(scene,)`. `chosen` indexes each scene's manifold in a `(manifold, scene)` array."""
    is_at_limit = found.has(Flag.range_at_limit)
    if searches[0].fitter.manifold.has_angular_nuisances:
        # A wrong polarization can mimic another range, and so hold a source just inside.
        least_wl, most_wl = searches[0].geometry.range_wl
        is_near = (found.range_wl < _NEAR_A_LIMIT * least_wl) | (
            found.range_wl > most_wl / _NEAR_A_LIMIT
        )
        return is_at_limit | is_near.any(axis=1) & (found.model_misfit > 0)
    if not is_at_limit.any():
        return is_at_limit
    # Under model error, the predicted decrease cannot exceed the degrees of freedom.
    would_improve = [
        each.fitter.unconstrained_decrease(each.fit)
        > _PREDICTED_SHARE * np.minimum(_CLEAR_DECREASE, each.freedom)
        for each in searches
    ]
    return is_at_limit & np.array(would_improve)[chosen]


def _unless_patterns_misfit(found: Located, task: FitTask, inner_wl: float) -> Located:
    """`found` by patterns, except where a coupling model fits far better.

    Patterns give no field within `inner_wl` of the array's centre.
    """
    rows = np.flatnonzero(found.model_misfit > _USUAL_PATTERN_MISFIT)
    if rows.size == 0:
        return found
    other = _fit_and_widen(replace(task.of_scenes(rows), list_manifolds=coupled_manifolds))
    factor = np.where(found.has(Flag.poor_fit)[rows], _WORSE, _FAR_WORSE)
    is_rejected = found.model_misfit[rows] > factor * other.model_misfit
    is_rejected &= found.misfit[rows] > _WORSE_WITH_NOISE * other.misfit
    # For a source that near, the patterns are not at fault, and any better fit is enough.
    is_inside = (other.range_wl < inner_wl).any(axis=1) & (other.misfit < found.misfit[rows])
    other.flags[~is_inside] |= Flag.patterns_rejected
    taken = np.flatnonzero(is_rejected | is_inside)
    return found.with_rows(rows[taken], other.take(taken))
