"""From the fits to several manifolds to one answer, with its errors and its flags."""

from dataclasses import dataclass

import numpy as np

from nfpipe.estimators.ml.model_error import model_error_covariance
from nfpipe.estimators.ml.nuisances import facing_the_same_way, has_mirror_twin, nuisance_scatter
from nfpipe.estimators.ml.search import Search
from nfpipe.estimators.quality import flag_mirror_images, judge_fit
from nfpipe.estimators.types import Located, Rows, Setup
from nfpipe.model.geometry.base import Geometry, projector
from nfpipe.vocabulary import Flag

# Two sources are one unless they stand this many standard errors apart in some direction.
_RESOLVED_SIGMAS = 3.0
# A manifold with less of the evidence than this has no say in the errors.
_PLAUSIBLE = 1e-9
_UNCERTAIN_RANGE_SHARE, _UNKNOWN_RANGE_SHARE = 0.25, 0.5


@dataclass
class _Best(Rows):
    """What the winning manifold made of each scene."""

    coordinates: np.ndarray  # (scene, source, coordinate)
    #: `(scene, source, coordinate, coordinate)` from the fit's own Hessian.
    covariance: np.ndarray
    residual: np.ndarray  # (scene,)
    freedom: np.ndarray  # (scene,)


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
    """The answer of the manifold with the most evidence in each scene, and `evidence_costs`."""
    costs, geometry, signal = evidence_costs(searches), searches[0].geometry, searches[0].signal
    found, best = _winners(searches, costs.argmin(axis=0), setup)
    judge_fit(found, signal, best.residual, best.freedom, setup)
    coordinates, place = best.coordinates, geometry.place(best.coordinates)
    found.angle_deg, found.range_wl = place.angle_deg, place.range_wl
    found.position_wl = place.position_wl

    total = covariance = _with_rivals(searches, costs, best)
    if calibration := setup.receiver.calibration:
        total = total + calibration.error_covariance(geometry, coordinates, found.model_misfit)
        found.flags |= ~calibration.covers(geometry, coordinates) * int(Flag.outside_calibration)
    elif found.model_misfit.any():
        frequencies = signal.live.shape[1] // geometry.size
        total = total + model_error_covariance(
            found, geometry, coordinates, best.covariance, frequencies
        )
    spread = noise_spread = geometry.spread(coordinates, covariance)
    if total is not covariance:
        if (fixed := geometry.fixed(coordinates)) is not None:
            free = projector(fixed)
            total = free @ total @ free
        spread = geometry.spread(coordinates, total)
        # Where the misfit is beyond noise it has stood in for it, and is taken out again.
        share = (signal.noise * best.freedom / (best.residual + 1e-300))[:, None, None, None]
        is_beyond = found.model_misfit[:, None, None, None] > 0
        noise_spread = geometry.spread(
            coordinates, np.where(is_beyond, share * best.covariance, covariance)
        )
    found.angle_std_deg, found.angle_noise_std_deg = spread.angle_deg, noise_spread.angle_deg
    found.range_std_wl, found.range_noise_std_wl = spread.range_wl, noise_spread.range_wl
    found.position_std_wl, found.position_noise_std_wl = (
        spread.position_wl,
        noise_spread.position_wl,
    )

    found.flags |= geometry.flags(coordinates, total)
    found.flags[spread.range_wl > _UNCERTAIN_RANGE_SHARE * place.range_wl] |= Flag.range_uncertain
    if coordinates.shape[1] > 1:
        found.flags[_unresolved(geometry, coordinates, covariance)] |= Flag.unresolved
    if is_unbounded:
        _flag_too_far(found, geometry)
    flag_mirror_images(found, geometry)
    return found, costs


def _winners(searches: list[Search], winner: np.ndarray, setup: Setup) -> tuple[Located, _Best]:
    """With the coupling, its name and the search's own flags filled in."""
    scenes, sources, count = searches[0].coordinates.shape
    coefficients = [each.fitter.coefficients(each.fit.parameters) for each in searches]
    found = Located.blank(scenes, sources, max(each.shape[-1] for each in coefficients))
    shapes = (sources, count), (sources, count, count), (), ()
    best = _Best(*(np.empty((scenes, *shape)) for shape in shapes))
    # With a calibration, its held-out runs say what misfit is usual.
    minds_misfit = not setup.receiver.calibration
    for index, (search, own) in enumerate(zip(searches, coefficients, strict=True)):
        if (won := winner == index).any():
            flags = (
                search.swamped() * int(Flag.poor_fit) * minds_misfit
                | search.weak(beside_misfit=minds_misfit) * int(Flag.weak_source)
                | (search.ambiguous() | has_mirror_twin(search)) * int(Flag.ambiguous)
                | search.unsettled()[:, None] * int(Flag.not_converged)
            )
            found.flags[won], found.coupling[won, :, : own.shape[-1]] = flags[won], own[won]
            found.coupling_model[won] = search.fitter.manifold.name
            whole = _Best(
                search.coordinates, search.covariance, search.fit.residual, search.freedom
            )
            best.put(won, whole.take(won))
    return found, best


def _with_rivals(searches: list[Search], costs: np.ndarray, best: _Best) -> np.ndarray:
    """The winner's covariance, widened by what plausible rivals say."""
    if len(searches) == 1:
        return searches[0].covariance + nuisance_scatter(searches[0])
    # An unusual manifold that fits as well must keep enough weight for the errors to reach it.
    costs = costs - _surprises(searches) / 2
    weights = np.exp(costs.min(axis=0) - costs)
    weights *= weights > _PLAUSIBLE
    weights /= weights.sum(axis=0)
    covariance = np.zeros(best.covariance.shape)
    for search, weight in zip(searches, weights, strict=True):
        if weight.any():
            theirs = facing_the_same_way(search, best.coordinates)
            apart = search.geometry.beams_apart(best.coordinates[:, :, None], theirs[:, None])
            same = np.arange(len(weight))[:, None], apart.argmin(axis=-1)
            gap = theirs[same] - best.coordinates
            own = (search.covariance + nuisance_scatter(search))[same]
            covariance += weight[:, None, None, None] * (own + gap[..., None] * gap[..., None, :])
    return covariance


def _unresolved(geometry: Geometry, coordinates: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Which of `(scene, source)` lie within the errors of another along every main direction."""
    gap = coordinates[:, :, None] - coordinates[:, None]
    joint = covariance[:, :, None] + covariance[:, None]
    variance = np.einsum("...ii->...i", joint)
    if geometry.damping_mask.all():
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
