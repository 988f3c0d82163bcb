"""A turn and a polarization have minima of their own. Find the best, and allow for the rest."""

import numpy as np

from nfpipe.estimators.fit import misfit_cost
from nfpipe.estimators.ml.search import ANOTHER_BEAM, RIVAL_COST, Search
from nfpipe.estimators.quality import IN_THE_PLANE
from nfpipe.estimators.subspace import outside_span, squared_norm
from nfpipe.model.geometry.space import Space
from nfpipe.model.manifolds.patterns import EmbeddedPatterns

# Of a response's power: what the rounding of far-field files can leave between two equal ones.
_ROUNDING_SHARE = 1e-6


def try_other_places(search: Search, rows: np.ndarray) -> None:
    """Try each source where it is, but at a line's other turns."""
    fitter, signal = search.fitter, search.signal.take(rows)
    for source in range(fitter.sources):
        others = fitter.other_places(search.places[rows, source], signal)
        if others.shape[1]:
            search.challenge(rows, _replaced(search, rows, source, fitter.start(others, signal))[0])


def try_variants(search: Search, rows: np.ndarray) -> None:
    """Try each source where it is, but in other polarizations."""
    for source in range(search.fitter.sources):
        if variants := search.fitter.variants(search.fit.parameters[rows, source]):
            search.challenge(rows, _replaced(search, rows, source, np.stack(variants, axis=1))[0])


def _replaced(
    search: Search, rows: np.ndarray, source: int, own: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Starts with one source's parameters replaced by each of `(row, start, parameter)`.

    The places take one step first, lest the new nuisances take up their error. With the starts
    come the costs `(row, start)` that this step promises.
    """
    fitter, repeated = search.fitter, np.repeat(rows, own.shape[1])
    starts = search.fit.parameters[repeated]
    starts[:, source] = own.reshape(len(repeated), -1)
    signal, freedom = search.signal.take(repeated), search.freedom[repeated]
    fit = fitter.evaluate(signal, freedom, starts)
    step = fitter.place_step(fit)
    promise = (step * fit.descent).reshape(len(step), -1).sum(axis=1)
    residual = fit.residual - promise * np.maximum(signal.noise, fit.residual / freedom)
    # The prior's lean toward strong reception picks an answer, but should not narrow errors.
    prior_cost = (fit.prior_cost + search.fit.prior_cost[repeated]) / 2
    cost = misfit_cost(np.maximum(residual, 0), signal.noise, freedom) + prior_cost
    shape = own.shape[:2]
    return fitter.move(starts, step).reshape(*shape, *starts.shape[1:]), cost.reshape(shape)


def nuisance_scatter(search: Search) -> np.ndarray | float:
    """What to add to the covariance for other nuisances that fit nearly as well."""
    fitter, own = search.fitter, search.covariance
    if not fitter.manifold.gain_exponent:
        return 0.0
    every, rivals = np.arange(len(own)), list(search.rivals)
    for source in range(fitter.sources):
        if others := fitter.lookalikes(search.fit.parameters[:, source], search.signal):
            starts, cost = _replaced(search, every, source, np.stack(others, axis=1))
            rivals.append((every, cost, starts[..., : fitter.coordinate_count]))
    # The one rival that matters most, so that finding it twice does not count it twice.
    extra, most = np.zeros(own.shape), np.zeros(own.shape[:2])
    scale = np.einsum("...ii->...i", own) + 1e-300
    for rows, costs, places in rivals:
        ours = search.coordinates[rows]
        for cost, theirs in zip(costs.T, places.swapaxes(0, 1), strict=True):
            odds = np.exp(np.minimum(search.fit.cost[rows] - cost, 0))[:, None]
            weight = odds / (1 + odds) * (search.geometry.beams_apart(ours, theirs) < ANOTHER_BEAM)
            gap = (theirs - ours) * np.sqrt(weight)[..., None]
            size = (gap**2 / scale[rows]).sum(axis=-1)
            is_most = (size > most[rows])[..., None, None]
            extra[rows] = np.where(is_most, gap[..., None] * gap[..., None, :], extra[rows])
            most[rows] = np.maximum(most[rows], size)
    return extra


def has_mirror_twin(search: Search) -> np.ndarray | bool:
    """Which of `(scene, source)` would look the same from their mirror image."""
    manifold, space = search.fitter.manifold, search.geometry
    if not (isinstance(manifold, EmbeddedPatterns) and isinstance(space, Space) and space.is_flat):
        return False
    images = space.mirrored(search.coordinates)
    own = manifold.response(search.fit.parameters[..., : search.fitter.width])
    left = outside_span(own[..., None, :], manifold.expansion.field(images))[..., 0, :]
    share = squared_norm(left) / (squared_norm(own) + 1e-300)
    height_wl, range_wl = space.volume.height_wl(images), np.linalg.norm(images, axis=-1)
    is_apart = np.abs(height_wl) > IN_THE_PLANE * range_wl
    is_alike = (share < _ROUNDING_SHARE) | (share * search.fit.strength < RIVAL_COST)
    return is_alike & is_apart & space.volume.contains(images)


def facing_the_same_way(search: Search, coordinates: np.ndarray) -> np.ndarray:
    """The search's `(scene, source, coordinate)`, with mirror twins on the side of `coordinates`.

    A twin gets a flag of its own. Its distance would only swamp the errors of both.
    """
    space, twins = search.geometry, has_mirror_twin(search)
    if not (isinstance(space, Space) and np.any(twins)):
        return search.coordinates
    both = search.coordinates, space.mirrored(search.coordinates)
    own, image = (
        space.beams_apart(each[:, :, None], coordinates[:, None]).min(axis=-1) for each in both
    )
    return np.where((twins & (image < own))[..., None], both[1], both[0])
