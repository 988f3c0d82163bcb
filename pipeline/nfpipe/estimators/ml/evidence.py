"""From the fits to several manifolds to one answer, with its errors and its flags."""

import numpy as np

from nfpipe.estimators.ml.model_error import model_error_covariance
from nfpipe.estimators.ml.search import Search
from nfpipe.estimators.quality import POOR_MISFIT, flag_mirror_images, judge_fit
from nfpipe.estimators.types import Located, Setup
from nfpipe.model.geometry.base import Geometry, projector
from nfpipe.vocabulary import Flag

# Two sources are one unless they stand this many standard errors apart in some direction.
_RESOLVED_SIGMAS = 3.0
# A manifold with less of the evidence than this has no say in the errors.
_PLAUSIBLE = 1e-9
_UNCERTAIN_RANGE_SHARE, _UNKNOWN_RANGE_SHARE = 0.25, 0.5


def evidence_costs(searches: list[Search]) -> np.ndarray:
    """`(manifold, scene)`."""
    if len(searches) == 1:
        return searches[0].fit.cost[None]
    costs = [each.fitter.evidence_cost(each.fit, each.signal) for each in searches]
    return np.array(costs) + _surprises(searches)


def _surprises(searches: list[Search]) -> np.ndarray:
    return np.array([[each.fitter.sources * each.fitter.manifold.surprise] for each in searches])


def weigh(
    searches: list[Search], setup: Setup, is_unbounded: bool = False
) -> tuple[Located, np.ndarray]:
    """The answer of the manifold with the most evidence in each scene, and its cost `(scene,)`."""
    costs, geometry = evidence_costs(searches), searches[0].geometry
    winner, cost = costs.argmin(axis=0), costs.min(axis=0)
    coordinates, covariance = _mixture(searches, costs, winner)
    scenes, sources, _ = coordinates.shape
    coefficients = [each.fitter.coefficients(each.fit.parameters) for each in searches]
    found = Located.blank(scenes, sources, max(each.shape[-1] for each in coefficients))
    calibration = setup.receiver.calibration
    residual, freedom = np.empty((2, scenes))
    for index, search in enumerate(searches):
        if (won := winner == index).any():
            own = coefficients[index][won]
            found.coupling[won, :, : own.shape[-1]] = own
            found.coupling_model[won] = search.fitter.manifold.name
            found.flags[won] = _search_flags(search, judge_misfit=not calibration)[won]
            residual[won], freedom[won] = search.fit.residual[won], search.freedom[won]
    signal = searches[0].signal
    judge_fit(
        found, signal, residual, freedom, calibration.poor_misfit if calibration else POOR_MISFIT
    )

    place, total = geometry.place(coordinates), covariance
    found.angle_deg, found.range_wl = place.angle_deg, place.range_wl
    found.position_wl = place.position_wl
    spread = noise_spread = geometry.spread(coordinates, covariance)
    if calibration:
        total = covariance + calibration.error_covariance(
            geometry, coordinates, covariance, found.model_misfit
        )
        found.flags |= ~calibration.covers(geometry, coordinates) * int(Flag.outside_calibration)
    elif found.model_misfit.any():
        frequencies = signal.live.shape[1] // geometry.size
        total = covariance + model_error_covariance(
            found, geometry, coordinates, covariance, frequencies
        )
    if total is not covariance:
        if (fixed := geometry.fixed(coordinates)) is not None:
            total = projector(fixed) @ total @ projector(fixed)
        spread = geometry.spread(coordinates, total)
        # Where the misfit is beyond noise it has stood in for it, and is taken out again.
        share = np.where(found.model_misfit > 0, signal.noise * freedom / (residual + 1e-300), 1)
        noise_spread = geometry.spread(coordinates, covariance * share[:, None, None, None])
    found.angle_std_deg, found.range_std_wl, found.position_std_wl = vars(spread).values()
    found.angle_noise_std_deg, found.range_noise_std_wl, found.position_noise_std_wl = vars(
        noise_spread
    ).values()

    found.flags |= geometry.flags(coordinates, total)
    found.flags |= (spread.range_wl > _UNCERTAIN_RANGE_SHARE * place.range_wl) * int(
        Flag.range_uncertain
    )
    if sources > 1:
        found.flags |= _unresolved(geometry, coordinates, covariance) * int(Flag.unresolved)
    if is_unbounded:
        _flag_too_far(found, geometry)
    flag_mirror_images(found, geometry, setup)
    return found, cost


def _mixture(
    searches: list[Search], costs: np.ndarray, winner: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The winner's coordinates, and a covariance widened by what plausible rivals say."""
    if len(searches) == 1:
        return searches[0].coordinates, searches[0].covariance()
    # An unusual manifold that fits as well must keep enough weight for the errors to reach it.
    costs = costs - _surprises(searches) / 2
    weights = np.exp(costs.min(axis=0) - costs)
    weights *= weights > _PLAUSIBLE
    weights /= weights.sum(axis=0)
    every = np.arange(len(winner))
    best = np.array([each.coordinates for each in searches])[winner, every]
    covariance = np.zeros((*best.shape, best.shape[-1]))
    for search, weight in zip(searches, weights, strict=True):
        if weight.any():
            apart = search.geometry.beams_apart(best[:, :, None], search.coordinates[:, None])
            same = every[:, None], apart.argmin(axis=-1)
            gap = search.coordinates[same] - best
            own = search.covariance()[same] + gap[..., None] * gap[..., None, :]
            covariance += weight[:, None, None, None] * own
    return best, covariance


def _search_flags(search: Search, judge_misfit: bool) -> np.ndarray:
    return (
        search.swamped() * int(Flag.poor_fit) * judge_misfit
        | search.weak(beside_misfit=judge_misfit) * int(Flag.weak_source)
        | search.ambiguous() * int(Flag.ambiguous)
        | ~search.fit.converged[:, None] * int(Flag.not_converged)
    )


def _unresolved(geometry: Geometry, coordinates: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Which of `(scene, source)` lie within the errors of another along every main direction."""
    gap = coordinates[:, :, None] - coordinates[:, None]
    joint = covariance[:, :, None] + covariance[:, None]
    variance = np.einsum("...ii->...i", joint)
    if geometry.damped.all():
        variance, directions = np.linalg.eigh(joint)
        gap = (gap[..., None, :] @ directions)[..., 0, :]
    close = (gap**2 <= _RESOLVED_SIGMAS**2 * np.abs(variance) + 1e-18).all(axis=-1)
    return close.sum(axis=-1) > 1


def _flag_too_far(found: Located, geometry: Geometry) -> None:
    """1 / range is within two standard errors of zero, or at the end of the widest search."""
    is_too_far = found.range_std_wl > _UNKNOWN_RANGE_SHARE * found.range_wl
    is_too_far &= found.range_wl > 2 * geometry.aperture_wl**2
    is_too_far |= found.range_wl > 0.999 * geometry.range_wl[1]
    found.flags[is_too_far] &= ~int(Flag.range_at_limit)
    found.flags[is_too_far] |= Flag.too_far
