"""Adds echoes to a source one at a time, and refines all paths together after each.

A new echo starts where it would best bring the model m into line with the data y. With P(f) the
projection off y(f), that is the place and delay of the least

    sum over f of |P(f) (m + derivatives step + alpha a(place, f) exp(-j 2 pi x delay_wl))|^2

which is linear in alpha and in a step of the parameters so far. The step matters: an echo that is
missing has pulled the source away from its place.
"""

from dataclasses import replace

import numpy as np

from nfpipe.columns import MAX_ECHOES
from nfpipe.estimators.echoes.paths import WEAKEST_SOURCE_DB, PathFit, PathModel, Paths
from nfpipe.model.geometry.base import Geometry
from nfpipe.model.linear_algebra import squared_norm
from nfpipe.model.placement import unit

# An echo is kept if it divides the cost by this. One that fits only noise or model error gains a
# few percent. Two of equal strength may each gain less, so the search goes on after the second.
_KEPT_GAIN, _PROMISING_GAIN = 2.0, 1.3
# No echo is sought in a fit that leaves less of the amplitude than this. A sound model and a sound
# gate leave about as much.
_LEAST_MISFIT = 0.003
# A weaker echo is not told from the errors of a coupling model. A judgement.
_WEAKEST_ECHO_DB = -30.0
# In resolutions, 1 / bandwidth. Paths closer than the first are one path with a distorted
# wavefront, as from a source's beam. Delays are scanned over the pair, in steps of the last.
_LEAST_DELAY, _SCANNED_DELAYS, _DELAY_STEP = 0.1, (-2.5, 7.0), 0.125
# Two echoes differ by at least this, in beamwidths and resolutions together. A judgement.
_LEAST_APART = 0.3
# This many starts are tried for each echo, each for this many steps, and the best is finished.
_STARTS, _TRIAL_STEPS = 4, 8
# The delays in resolutions, and the amplitudes, of further starts for the first echo.
_IMAGE_DELAYS, _IMAGE_ALPHAS = (0.5, 1.2), (0.5, 0.5j, -0.5, -0.5j)
# Each nuisance of a manifold must lower the cost by this factor. It is about what Akaike's
# criterion asks of a gated band, which has some fifty independent values.
_COST_PER_NUISANCE = 1.1
# The scan takes a sample of the points, if it would hold more values than this at each frequency.
_MAX_SCAN_VALUES = 1_000_000


def fit_with_echoes(
    models: list[PathModel], scanned: Geometry, coordinates: np.ndarray, y: np.ndarray
) -> PathFit:
    """The best of `models` for `y (frequency, element)`, from a source at `(coordinate,)`.

    Echoes are scanned for over the region of `scanned`.
    """
    middle = y[len(y) // 2]
    alone = [each.fit(each.alone(each.own_at(coordinates, middle)), y) for each in models]
    kept = latest = min(alone, key=_penalized_cost)
    # A manifold with many nuisances hides part of an echo, so the search uses one with few.
    few = [each for each in alone if each.model.coupling_count <= 2] or alone
    searching = min(few, key=_penalized_cost)
    for _ in range(MAX_ECHOES):
        if kept.cost < _LEAST_MISFIT**2 * squared_norm(y).sum():
            break
        if (trial := _with_one_more(searching, scanned, y)) is None:
            break
        refits = (_refitted(trial, each, y) for each in models if each is not trial.model)
        trial = min([trial, *filter(_is_plausible, refits)], key=_penalized_cost)
        if trial.cost * _PROMISING_GAIN > latest.cost:
            break
        searching = latest = trial
        if trial.cost * _KEPT_GAIN ** (len(trial.paths.own) - len(kept.paths.own)) < kept.cost:
            kept = trial
    return kept


def _penalized_cost(fit: PathFit) -> float:
    return fit.cost * _COST_PER_NUISANCE**fit.model.manifold.initial_nuisances.size


def _refitted(fit: PathFit, model: PathModel, y: np.ndarray) -> PathFit:
    """The same paths with another manifold."""
    waves = fit.waves[len(y) // 2]
    own = np.array([model.own_at(*pair) for pair in zip(fit.coordinates, waves, strict=True)])
    paths = replace(fit.paths, own=own, coupling=model.alone(own[0]).coupling)
    # Each manifold scales its response in its own way.
    unscaled = model.evaluate(replace(paths, alpha=np.ones(len(own), complex)), y).waves[
        len(y) // 2
    ]
    alpha = np.vecdot(unscaled, waves) / (squared_norm(unscaled) + 1e-300)
    return model.fit(replace(paths, alpha=alpha / (alpha[0] + 1e-300)), y, 2 * _TRIAL_STEPS)


def _with_one_more(fit: PathFit, scanned: Geometry, y: np.ndarray) -> PathFit | None:
    model, trials = fit.model, []
    for coordinates, delay_wl in _starts(fit, scanned, y):
        own = model.own_at(coordinates, fit.residual[len(y) // 2])
        wave = model.evaluate(fit.paths.with_echo(own, delay_wl, 1), y).waves[:, -1]
        columns = _off_the_data(np.concatenate([wave[None], fit.derivatives]), y)
        target = _off_the_data(fit.waves.sum(axis=1), y)
        alpha = np.linalg.lstsq(columns.T, -target, rcond=1e-8)[0][0]
        trials.append(model.fit(fit.paths.with_echo(own, delay_wl, alpha), y, _TRIAL_STEPS))
    if len(fit.paths.own) == 1:
        trials += [model.fit(paths, y, _TRIAL_STEPS) for paths in _images_behind(fit)]
    for trial in sorted(trials, key=lambda each: each.cost)[:2]:
        trial = model.fit(trial.paths, y)
        if trial.paths.delay_wl.argmin():
            trial = model.fit(trial.paths.by_delay(), y)
        if _is_plausible(trial):
            return model.evaluate(trial.paths.by_delay(), y)
    return None


def _images_behind(fit: PathFit) -> list[Paths]:
    """Starts with an echo from the source's own direction, as a line sees one from the floor.

    Such an echo changes only the wavefront's curvature, and the scan places it badly.
    """
    model, paths, starts = fit.model, fit.paths, []
    geometry, count = model.manifold.geometry, model.coordinate_count
    range_wl = geometry.place(fit.coordinates).range_wl[0]
    for delay_wl in np.array(_IMAGE_DELAYS) / np.ptp(model.x):
        own = paths.own[0].copy()
        own[:count] *= geometry.scaling(1 + delay_wl / range_wl)
        starts += [paths.with_echo(own, delay_wl, alpha) for alpha in _IMAGE_ALPHAS]
    return starts


def _is_plausible(fit: PathFit) -> bool:
    """Whether the paths are a source and echoes, and not a way to absorb an error of the model."""
    delay_wl, level_db, geometry = fit.paths.delay_wl, fit.level_db, fit.model.manifold.geometry
    # What seems to come from the array itself is its own scattering.
    is_outside = geometry.place(fit.coordinates[1:]).range_wl > geometry.aperture_wl / 2
    # An echo beside another only mends that one's shape.
    coordinates, later = fit.coordinates[1:], delay_wl[1:] * np.ptp(fit.model.x)
    apart = geometry.beamwidths_apart(coordinates[:, None], coordinates)
    are_alike = apart + np.abs(later[:, None] - later) < _LEAST_APART
    return bool(
        np.isfinite(fit.cost)
        and are_alike.sum() == len(later)
        and delay_wl[1:].min() * np.ptp(fit.model.x) > _LEAST_DELAY
        and level_db.max() < -WEAKEST_SOURCE_DB
        and level_db.min() > _WEAKEST_ECHO_DB
        and is_outside.all()
    )


def _off_the_data(vectors: np.ndarray, y: np.ndarray) -> np.ndarray:
    """P(f) applied to `(..., frequency, element)`, with the last two axes joined."""
    along = unit(y)
    return (vectors - along * np.vecdot(along, vectors)[..., None]).reshape(*vectors.shape[:-2], -1)


def _starts(fit: PathFit, scanned: Geometry, y: np.ndarray) -> list[tuple[np.ndarray, float]]:
    """The coordinates and the delay of the scan's highest peaks, one for each delay."""
    model, points = fit.model, scanned.scan_points().coordinates
    points = points[:: -(-len(points) * y.shape[1] // _MAX_SCAN_VALUES)]
    resolutions = np.arange(*_SCANNED_DELAYS, _DELAY_STEP)
    delay_wl = resolutions[np.abs(resolutions) > 2 * _LEAST_DELAY] / np.ptp(model.x)

    # A step of the places is real, but taking it as complex makes this one projection.
    steps = _off_the_data(fit.derivatives[: fit.coordinates.size], y)
    steps = np.linalg.qr(steps.T)[0].T
    target = _off_the_data(fit.waves.sum(axis=1), y)
    target = target - (steps.conj() @ target) @ steps
    vectors = np.concatenate([target[None], steps]).reshape(-1, *y.shape)
    vectors = np.concatenate([vectors, unit(y)[None]])
    products, power, count = [], np.zeros(len(points)), model.coordinate_count
    for index, manifold in enumerate(model.manifolds):
        steering = manifold.geometry.scan_steering(points * model.scalings[index, :count])
        own = steering.conj() @ vectors[:, index].T
        power += squared_norm(steering) - np.abs(own[:, -1]) ** 2
        products.append(own[:, :-1])
    phasors = np.exp(2j * np.pi * np.outer(delay_wl, model.x))
    summed = np.abs(np.tensordot(phasors, np.array(products), axes=1)) ** 2
    gain = summed[..., 0] / np.maximum(power - summed[..., 1:].sum(axis=-1), 1e-3 * power)

    ridge = np.pad(gain.max(axis=1), 1)
    peaks = np.flatnonzero((ridge[1:-1] > ridge[:-2]) & (ridge[1:-1] >= ridge[2:]))
    peaks = peaks[np.argsort(-ridge[1 + peaks])[:_STARTS]]
    return [(points[gain[peak].argmax()], float(delay_wl[peak])) for peak in peaks]
