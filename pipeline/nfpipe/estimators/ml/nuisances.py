"""With patterns, the cost has several local minima in polarization and in a line's azimuth.

These functions restart a search in them, and widen the errors for those that fit nearly as well.
"""

import numpy as np

from nfpipe.estimators.fit import misfit_cost, predicted_decrease
from nfpipe.estimators.ml.search import AMBIGUOUS_COST, DISTINCT_BEAMWIDTHS, GlobalSearch

# Far-field files hold about six digits, so two equal responses can differ by this share of power.
_ROUNDING_SHARE = 1e-6


def restart_nuisances(searches: list[GlobalSearch], rows: np.ndarray) -> None:
    for each in searches if rows.size else []:
        restart_in_azimuth(each, rows)
        restart_in_polarization(each, rows)


def restart_in_azimuth(search: GlobalSearch, rows: np.ndarray) -> None:
    """Try each source at its angle and range, but at other azimuths about the line."""
    fitter, signal = search.fitter, search.signal.take(rows)
    for source in range(fitter.sources):
        places = fitter.azimuth_restarts(search.places[rows, source], signal)
        if places.shape[1]:
            search.restart(rows, _replaced(search, rows, source, fitter.start(places, signal))[0])


def restart_in_polarization(search: GlobalSearch, rows: np.ndarray) -> None:
    """Try each source where it is, but in other polarizations."""
    for source in range(search.fitter.sources):
        if others := search.fitter.polarization_restarts(search.fit.parameters[rows, source]):
            search.restart(rows, _replaced(search, rows, source, np.stack(others, axis=1))[0])


def _replaced(
    search: GlobalSearch, rows: np.ndarray, source: int, replacements: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Starts with one source's parameters replaced by each of `(row, start, parameter)`.

    The coordinates take one step first, so that the new nuisances do not absorb their error. With
    the starts come the costs `(row, start)` that are predicted after this step.
    """
    shape = replacements.shape[:2]
    fitter, repeated = search.fitter, np.repeat(rows, shape[1])
    starts = search.fit.parameters[repeated]
    starts[:, source] = replacements.reshape(len(repeated), -1)
    signal, freedom = search.signal.take(repeated), search.freedom[repeated]
    fit = fitter.evaluate(signal, freedom, starts)
    step = fitter.coordinate_step(fit)
    variance = np.maximum(signal.noise_variance, fit.residual / freedom)
    residual = fit.residual - predicted_decrease(step, fit) * variance
    # The prior may choose the answer, but should not rule out the others. So it counts by half.
    prior_cost = (fit.prior_cost + search.fit.prior_cost[repeated]) / 2
    cost = misfit_cost(np.maximum(residual, 0), signal.noise_variance, freedom) + prior_cost
    return fitter.move(starts, step).reshape(*shape, *starts.shape[1:]), cost.reshape(shape)


def covariance_of_other_minima(search: GlobalSearch) -> np.ndarray | float:
    """What to add to the covariance, for a minimum in the same beam with other nuisances.

    One at an offset d, with probability p against the best, adds p d d^T. Only the largest such
    term counts, since the same minimum may have been found several times.
    """
    fitter, covariance = search.fitter, search.covariance
    if not fitter.manifold.has_angular_nuisances:
        return 0.0
    every, minima = np.arange(len(covariance)), list(search.local_minima)
    for source in range(fitter.sources):
        if others := fitter.azimuth_alternatives(search.fit.parameters[:, source], search.signal):
            starts, cost = _replaced(search, every, source, np.stack(others, axis=1))
            minima.append((every, cost, starts[..., : fitter.coordinate_count]))
    added, largest = np.zeros(covariance.shape), np.zeros(covariance.shape[:2])
    variances = np.einsum("...ii->...i", covariance) + 1e-300
    for rows, costs, coordinates in minima:
        best = search.coordinates[rows]
        for cost, other in zip(costs.T, coordinates.swapaxes(0, 1), strict=True):
            odds = np.exp(np.minimum(search.fit.cost[rows] - cost, 0))[:, None]
            is_same_beam = search.geometry.beamwidths_apart(best, other) < DISTINCT_BEAMWIDTHS
            offset = (other - best) * np.sqrt(odds / (1 + odds) * is_same_beam)[..., None]
            size = (offset**2 / variances[rows]).sum(axis=-1)
            is_largest = (size > largest[rows])[..., None, None]
            added[rows] = np.where(
                is_largest, offset[..., None] * offset[..., None, :], added[rows]
            )
            largest[rows] = np.maximum(largest[rows], size)
    return added


def looks_like_mirror_image(search: GlobalSearch) -> np.ndarray | bool:
    """`(scene, source)` whose image in the array's plane fits as well, even with patterns."""
    fitter = search.fitter
    share = fitter.manifold.mirror_mismatch(search.fit.parameters[..., : fitter.parameter_count])
    if share is None:
        return False
    is_alike = (share < _ROUNDING_SHARE) | (share * search.fit.source_snr < AMBIGUOUS_COST)
    return is_alike & search.geometry.has_mirror_image(search.coordinates)


def on_the_side_of(search: GlobalSearch, coordinates: np.ndarray) -> np.ndarray:
    """The search's `(scene, source, coordinate)`, mirrored where that is as good and is nearer.

    A mirror image has a flag of its own. Its distance should not count as a standard error.
    """
    geometry, is_alike = search.geometry, looks_like_mirror_image(search)
    if not np.any(is_alike):
        return search.coordinates
    both = search.coordinates, geometry.mirrored(search.coordinates)
    own, image = (
        geometry.beamwidths_apart(each[:, :, None], coordinates[:, None]).min(axis=-1)
        for each in both
    )
    return np.where((is_alike & (image < own))[..., None], both[1], both[0])
