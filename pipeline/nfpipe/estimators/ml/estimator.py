"""The `ml` estimator: weighted subspace fitting, which is asymptotically maximum likelihood.

Every scene is fitted once from the peaks of a coarse scan. Only scenes whose fit is in doubt pay
for a wider search.
"""

from contextlib import suppress

import numpy as np

from nfpipe.errors import InapplicableError
from nfpipe.estimators.ml.fit import SubspaceFitter
from nfpipe.estimators.ml.search import Search
from nfpipe.estimators.ml.starts import coarse_scan
from nfpipe.estimators.quality import judge_fit
from nfpipe.estimators.subspace import Scenes, weighted_signal
from nfpipe.estimators.types import Located, Setup
from nfpipe.model.coupling import MODELS, CouplingModel, coupling_model
from nfpipe.model.response import COSINE, INVERSE_RANGE, coefficients_of
from nfpipe.vocabulary import Flag

# Two sources are one unless they stand this many standard errors apart in angle or in range.
_RESOLVED_SIGMAS = 3.0


def max_sources(setup: Setup) -> int:
    return max(model.max_sources for model in _models(setup))


def locate(scenes: Scenes, sources: int, setup: Setup) -> Located:
    signal = weighted_signal(scenes, sources)
    scan = coarse_scan(setup)
    peaks = scan.peaks(scan.power(scenes.eigenvectors[:, :sources]), sources)
    searches = [
        Search(SubspaceFitter(setup, model, sources), signal, peaks)
        for model in _models(setup)
        if sources <= model.max_sources
    ]
    doubtful = np.flatnonzero(np.all([search.in_doubt() for search in searches], axis=0))
    for search in searches:
        search.widen(doubtful)
    if doubtful.size:
        # Only the leading model pays for the last resort. The others then start where it ended.
        leader = _evidence_costs(searches)[:, doubtful].argmin(axis=0)
        for index, search in enumerate(searches):
            search.shake(doubtful[leader == index])
        if len(searches) > 1:
            _share_best(searches, doubtful)
    for search in searches:
        search.try_grating_lobes()
    return _describe(searches[0]) if len(searches) == 1 else _choose(searches, setup)


def _models(setup: Setup) -> list[CouplingModel]:
    if setup.coupling != "auto":
        return [coupling_model(setup.coupling, setup.hardware)]
    models = []
    for model in MODELS.values():
        with suppress(InapplicableError):
            models.append(model(setup.hardware))
    return models


def _evidence_costs(searches: list[Search]) -> np.ndarray:
    """`(model, scene)`."""
    return np.array([each.fitter.evidence_cost(each.fit, each.signal) for each in searches])


def _share_best(searches: list[Search], rows: np.ndarray) -> None:
    """Let every model start from the positions of the leader, so that none loses by bad luck."""
    positions = np.array([search.fit.parameters[rows, :, :2] for search in searches])
    leader = _evidence_costs(searches)[:, rows].argmin(axis=0)
    best = positions[leader, np.arange(len(rows))]
    for search in searches:
        search.challenge(rows, search.fitter.start(best)[:, None])


def _choose(searches: list[Search], setup: Setup) -> Located:
    """The model with the most evidence. Its errors widen by what plausible rivals say."""
    costs = _evidence_costs(searches)
    scenes, sources = searches[0].fit.strength.shape
    every, winner = np.arange(scenes), costs.argmin(axis=0)
    weights = np.exp(costs.min(axis=0) - costs)
    weights /= weights.sum(axis=0)

    found = Located.blank(scenes, sources, coefficient_count(setup))
    rivals = []
    for index, search in enumerate(searches):
        if weights[index].max() < 1e-9:
            continue
        rival = Located.blank(scenes, sources, coefficient_count(setup))
        rival.fill(every, _describe(search))
        found.put(winner == index, rival.take(winner == index))
        rivals.append((weights[index, :, None], rival))
    for value, error in (("angle_deg", "angle_std_deg"), ("range_wl", "range_std_wl")):
        variance = sum(
            weight
            * (getattr(rival, error) ** 2 + (getattr(rival, value) - getattr(found, value)) ** 2)
            for weight, rival in rivals
        )
        setattr(found, error, np.sqrt(variance))
    return found


def coefficient_count(setup: Setup) -> int:
    return max(model.typical.size for model in _models(setup))


def _describe(search: Search) -> Located:
    fitter, fit = search.fitter, search.fit
    variance = fitter.position_variance(fit)
    cosine, cosine_std = fit.parameters[..., COSINE], np.sqrt(variance[..., COSINE])
    range_wl = 1 / fit.parameters[..., INVERSE_RANGE]
    # Half the width of the interval, because the derivative of arccos is infinite at endfire.
    width_rad = np.arccos(np.maximum(cosine - cosine_std, -1))
    width_rad -= np.arccos(np.minimum(cosine + cosine_std, 1))
    flags = (
        _unresolved(fit.parameters[..., :2], variance) * int(Flag.unresolved)
        | search.swamped() * int(Flag.poor_fit)
        | search.weak() * int(Flag.weak_source)
        | search.ambiguous() * int(Flag.ambiguous)
        | ~fit.converged[:, None] * int(Flag.not_converged)
    )
    found = Located(
        angle_deg=np.degrees(np.arccos(cosine)),
        range_wl=range_wl,
        angle_std_deg=np.degrees(width_rad) / 2,
        range_std_wl=np.sqrt(variance[..., INVERSE_RANGE]) * range_wl**2,
        flags=flags,
        coupling=coefficients_of(fit.parameters),
        coupling_model=np.full(len(flags), fitter.model.name, object),
        misfit=np.full(len(flags), np.nan),
    )
    judge_fit(found, search.signal, fit.residual, search.freedom)
    return found


def _unresolved(positions: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Which of `(scene, source)` lie within the errors of another in both coordinates."""
    gap = positions[:, :, None] - positions[:, None]
    close = (gap**2 < _RESOLVED_SIGMAS**2 * (variance[:, :, None] + variance[:, None])).all(axis=-1)
    return close.sum(axis=-1) > 1
