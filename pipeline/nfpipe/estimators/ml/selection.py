"""Model selection: from the fits to several manifolds to one answer, with its errors and flags.

Each scene takes the manifold with the greatest Bayesian evidence. By Laplace's approximation
(MacKay, Neural Computation 4(3), 1992), that is the least

    evidence_cost = negative_log_evidence + sources * negative_log_prior

where `Fitter.negative_log_evidence` is the fit's cost, on terms common to all manifolds, plus the
Occam factor's. Among strong echoes, a coupling model that is only conjectured must also halve the
misfit to be chosen.

The position is that manifold's alone. The covariance is averaged over all the manifolds:

    covariance = sum of weight * (its covariance + offset offset^T)

A weight is proportional to exp(-evidence_cost), with the `negative_log_prior` halved. The offset
runs from the chosen position to that manifold's. Each covariance includes the manifold's own other
minima, from `nuisances.py`. The error of the model itself is then added, from `model_error.py`.
"""

from dataclasses import dataclass

import numpy as np

from nfpipe.estimators.located import Located
from nfpipe.estimators.ml.model_error import model_error_covariance
from nfpipe.estimators.ml.nuisances import (
    covariance_of_other_minima,
    looks_like_mirror_image,
    on_the_side_of,
)
from nfpipe.estimators.ml.search import GlobalSearch
from nfpipe.estimators.quality import flag_mirror_images, flag_uncertain_ranges, record_misfit
from nfpipe.estimators.rows import Rows
from nfpipe.model.array import ArrayModel
from nfpipe.model.geometry.base import Geometry, StandardErrors, projector
from nfpipe.vocabulary import Flag

# Two sources are resolved if they stand this many standard errors apart in some direction.
_RESOLVED_SIGMAS = 3.0
# A manifold with a smaller weight is left out of the average, which saves computing its covariance.
_LEAST_WEIGHT = 1e-9
# With this share, 1 / range is within two standard errors of zero.
_UNKNOWN_RANGE_SHARE = 0.5
# Coupling models leave a few percent on arrays that they suit. A misfit above this, and this many
# standard deviations above noise, is taken for echoes. A conjectured model must then leave this
# many times less than the others. On measured data without coupling, chance has given up to 1.6.
_ECHO_MISFIT, _ECHO_SIGMAS, _EARNING_FACTOR = 0.15, 4.0, 2.0
#: The cost is so flat at the outer and inner limits of range that a fit may stop this short of one.
AT_LIMIT_SHARE = 1e-3


@dataclass
class _Selected(Rows):
    """The fit of the manifold that each scene chose."""

    coordinates: np.ndarray  # (scene, source, coordinate)
    covariance: np.ndarray  # (scene, source, coordinate, coordinate) from its own Hessian
    residual: np.ndarray  # (scene,)
    freedom: np.ndarray  # (scene,)


def evidence_costs(searches: list[GlobalSearch]) -> np.ndarray:
    """`(manifold, scene)`. With one manifold there is no choice, and its fit's cost serves."""
    if len(searches) == 1:
        return searches[0].fit.cost[None]
    costs = [each.fitter.negative_log_evidence(each.fit, each.signal) for each in searches]
    return np.array(costs) + _negative_log_priors(searches)


def _is_unearned(searches: list[GlobalSearch]) -> np.ndarray:
    """`(manifold, scene)`: whether a conjectured coupling seems only to absorb part of the echoes.

    The evidence takes the residual for white noise. Echoes are not, so any model with more freedom
    fits a part of them, and would win.
    """
    is_conjecture = np.array([each.fitter.manifold.is_conjecture for each in searches])
    signal = searches[0].signal
    excess = np.array(
        [each.fit.residual - signal.noise_variance * each.freedom for each in searches]
    )
    is_echo = excess > _ECHO_MISFIT**2 * signal.power
    if not is_echo.any():
        return is_echo
    is_echo &= [each.exceeds_noise(_ECHO_SIGMAS) for each in searches]
    is_slight = _EARNING_FACTOR**2 * excess > excess[~is_conjecture].min(axis=0, initial=np.inf)
    return is_conjecture[:, None] & is_echo & is_slight


def comparable_costs(searches: list[GlobalSearch]) -> np.ndarray:
    """`evidence_costs`, but infinite where a manifold cannot be chosen."""
    costs = evidence_costs(searches)
    if len(searches) == 1:
        return costs
    earlier = [each.is_ruled_out for each in searches]
    return np.where(
        _is_unearned(searches) if earlier[0] is None else np.array(earlier), np.inf, costs
    )


def _negative_log_priors(searches: list[GlobalSearch]) -> np.ndarray:
    fitters = (each.fitter for each in searches)
    return np.array([[each.sources * each.manifold.negative_log_prior] for each in fitters])


def select_model(
    searches: list[GlobalSearch], array: ArrayModel, is_widened: bool = False
) -> tuple[Located, np.ndarray]:
    """The answer in each scene, and `comparable_costs`.

    `is_widened` says that the searches reached as far out as a source can be ranged.
    """
    costs, geometry, signal = comparable_costs(searches), searches[0].geometry, searches[0].signal
    choice = costs.argmin(axis=0)
    found, selected = _selected_fits(searches, choice, array)
    coordinates = selected.coordinates
    found.set_place(geometry.place(coordinates))
    record_misfit(found, signal, selected.residual, selected.freedom, array)

    # `covariance` is from the fits alone, and `total` adds the error of the model.
    total = covariance = _averaged_covariance(searches, costs, coordinates)
    if calibration := array.calibration:
        total = total + calibration.error_covariance(geometry, coordinates, found.model_misfit)
        found.flags |= ~calibration.covers(geometry, coordinates) * int(Flag.outside_calibration)
    elif found.model_misfit.any():
        frequencies = signal.live.shape[1] // geometry.size
        gate_error = array.gate_error_of(signal.scene)
        total = total + model_error_covariance(
            found, geometry, coordinates, selected.covariance, frequencies, gate_error
        )
    errors = noise_errors = geometry.standard_errors(coordinates, covariance)
    if total is not covariance:
        if (fixed := geometry.fixed(coordinates)) is not None:
            free = projector(fixed)
            total = free @ total @ free
        errors = geometry.standard_errors(coordinates, total)
        # Where there is model error, the fit took its variance from the residual. This undoes that.
        noise_share = signal.noise_variance * selected.freedom / (selected.residual + 1e-300)
        per_scene = np.s_[:, None, None, None]
        of_noise = np.where(
            found.model_misfit[per_scene] > 0,
            noise_share[per_scene] * selected.covariance,
            covariance,
        )
        noise_errors = geometry.standard_errors(coordinates, of_noise)
    found.columns |= _error_columns(errors, noise_errors, array.wavelength_m)

    found.flags |= geometry.flags(coordinates, total)
    flag_uncertain_ranges(found, errors.range_wl)
    if coordinates.shape[1] > 1:
        found.flags[_is_unresolved(geometry, coordinates, covariance)] |= Flag.unresolved
    if is_widened:
        _flag_too_far(found, errors, geometry)
    can_tell_sides = np.array([each.fitter.manifold.has_own_gain for each in searches])[choice]
    flag_mirror_images(found, geometry, can_tell_sides)
    return found, costs


def _selected_fits(
    searches: list[GlobalSearch], choice: np.ndarray, array: ArrayModel
) -> tuple[Located, _Selected]:
    """From search `choice (scene,)`. The answer has the coupling and the search's flags so far."""
    scenes, sources, count = searches[0].coordinates.shape
    coefficients = [each.fitter.coefficients(each.fit.parameters) for each in searches]
    found = Located.blank(scenes, sources, max(each.shape[-1] for each in coefficients))
    shapes = (sources, count), (sources, count, count), (), ()
    selected = _Selected(*(np.empty((scenes, *shape)) for shape in shapes))
    # With a calibration, its held-out runs say what misfit is usual.
    is_uncalibrated = not array.calibration
    for index, (search, own) in enumerate(zip(searches, coefficients, strict=True)):
        if (rows := choice == index).any():
            flags = (
                search.is_poorly_fitted() * int(Flag.poor_fit) * is_uncalibrated
                | search.is_weak(counting_model_error=is_uncalibrated) * int(Flag.weak_source)
                | (search.is_ambiguous() | looks_like_mirror_image(search)) * int(Flag.ambiguous)
                | search.is_not_converged()[:, None] * int(Flag.not_converged)
            )
            found.flags[rows], found.coupling[rows, :, : own.shape[-1]] = flags[rows], own[rows]
            found.coupling_model[rows] = search.fitter.manifold.name
            whole = _Selected(
                search.coordinates, search.covariance, search.fit.residual, search.freedom
            )
            selected.put(rows, whole.take(rows))
    return found, selected


def _averaged_covariance(
    searches: list[GlobalSearch], costs: np.ndarray, coordinates: np.ndarray
) -> np.ndarray:
    """About the chosen `(scene, source, coordinate)`, over all manifolds by their weights."""
    if len(searches) == 1:
        return searches[0].covariance + covariance_of_other_minima(searches[0])
    # The priors count by half, so that an unusual manifold that fits as well still widens errors.
    costs = costs - _negative_log_priors(searches) / 2
    weights = np.exp(costs.min(axis=0) - costs)
    weights *= weights > _LEAST_WEIGHT
    weights /= weights.sum(axis=0)
    covariance = np.zeros((*coordinates.shape, coordinates.shape[-1]))
    for search, weight in zip(searches, weights, strict=True):
        if weight.any():
            # Each manifold lists the sources in an order of its own, so they are paired by place.
            others = on_the_side_of(search, coordinates)
            apart = search.geometry.beamwidths_apart(coordinates[:, :, None], others[:, None])
            nearest = np.arange(len(weight))[:, None], apart.argmin(axis=-1)
            offset = others[nearest] - coordinates
            own = (search.covariance + covariance_of_other_minima(search))[nearest]
            own = own + offset[..., None] * offset[..., None, :]
            covariance += weight[:, None, None, None] * own
    return covariance


def _error_columns(
    errors: StandardErrors, of_noise: StandardErrors, wavelength_m: float
) -> dict[str, np.ndarray]:
    return {
        "angle_std_deg": errors.angle_deg,
        "range_std_m": errors.range_wl * wavelength_m,
        "position_std_m": errors.position_wl * wavelength_m,
        "angle_noise_std_deg": of_noise.angle_deg,
        "range_noise_std_m": of_noise.range_wl * wavelength_m,
        "position_noise_std_m": of_noise.position_wl * wavelength_m,
    }


def _is_unresolved(
    geometry: Geometry, coordinates: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """`(scene, source)` that lie within the errors of another source along every axis."""
    offset = coordinates[:, :, None] - coordinates[:, None]
    joint = covariance[:, :, None] + covariance[:, None]
    variance = np.einsum("...ii->...i", joint)
    if geometry.resolves_xyz:
        # The errors are long along the range, which is none of x, y and z. Take their own axes.
        variance, axes = np.linalg.eigh(joint)
        offset = (offset[..., None, :] @ axes)[..., 0, :]
    is_close = (offset**2 <= _RESOLVED_SIGMAS**2 * np.abs(variance) + 1e-18).all(axis=-1)
    # Every source is close to itself.
    return is_close.sum(axis=-1) > 1


def _flag_too_far(found: Located, errors: StandardErrors, geometry: Geometry) -> None:
    """A source in the far field whose range may be infinite, or one at the end of the search."""
    is_too_far = errors.range_wl > _UNKNOWN_RANGE_SHARE * found.range_wl
    is_too_far &= found.range_wl > 2 * geometry.aperture_wl**2
    is_too_far |= found.range_wl > (1 - AT_LIMIT_SHARE) * geometry.range_wl[1]
    found.flags[is_too_far] &= ~int(Flag.range_at_limit)
    found.flags[is_too_far] |= Flag.too_far
