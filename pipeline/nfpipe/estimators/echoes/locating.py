"""`ml` with the option `echoes`.

Each source is located on its own. `ml` gives a start, `search.py` adds the echoes, and this module
turns the paths into estimates. The standard errors come from the Hessian H of all the paths:

    covariance = variance H^-1 / 2 + what a displaced phase centre adds

where the variance is that of the noise, plus the rest of the cost shared among a few independent
values. So the errors grow as an echo becomes harder to tell from the source.
"""

from dataclasses import dataclass, replace

import numpy as np

from nfpipe.columns import ECHO_COLUMNS, MAX_ECHOES
from nfpipe.estimators.batches import locate
from nfpipe.estimators.contract import Batch, Estimator
from nfpipe.estimators.echoes.band import SourceScenes, check_band
from nfpipe.estimators.echoes.paths import PathFit, PathModel, regularized
from nfpipe.estimators.echoes.search import fit_with_echoes
from nfpipe.estimators.located import Located
from nfpipe.estimators.ml.model_error import shift_variance_wl2
from nfpipe.estimators.quality import POOR_MISFIT, flag_uncertain_ranges
from nfpipe.model.array import ArrayModel
from nfpipe.model.geometry.base import Geometry, projector
from nfpipe.model.geometry.choice import UNBOXED
from nfpipe.model.manifolds.choice import manifolds_for
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S, Flag

# What a gate and a model leave is smooth over frequency and along the array, so all the values of a
# band count as only this many. It is empirical, from simulated rooms.
_INDEPENDENT_VALUES = 10.0
# Noise that has passed a gate is alike at neighbouring frequencies. The shortest gate leaves this
# many independent ones.
_INDEPENDENT_FREQUENCIES = 4
# By chance, noise leaves up to this multiple of its mean cost. Only the rest is model error.
_NOISE_MARGIN = 1.3
# These say nothing of the place that `ml` found without the echoes, so they stay.
_KEPT_FLAGS = int(
    Flag.dead_element | Flag.bad_data | Flag.mirror_image | Flag.ports_left_out | Flag.absent
)


@dataclass(frozen=True)
class EchoFits:
    """For scenes of one source each."""

    found: Located
    #: `(scene, frequency, element)`: the direct path's share of each value that the model gives.
    direct_share: np.ndarray


def locate_with_echoes(estimator: Estimator, batch: Batch) -> Located:
    check_band(batch, "echoes")
    scenes = SourceScenes.of(batch)
    return scenes.regrouped(fit_echoes(estimator, scenes.batch).found)


def fit_echoes(estimator: Estimator, batch: Batch) -> EchoFits:
    """Of a batch from `SourceScenes`."""
    start, array, options = locate(estimator, batch), batch.array, batch.options
    ratios = batch.frequency_hz / array.frequency_hz
    wide = [_wherever_echoes_are(each) for each in batch.arrays]
    of_source = wide[len(wide) // 2] if array.is_range_open and not any(array.box_m) else array
    by_frequency = zip(*(manifolds_for(each, options) for each in wide), strict=True)
    kinds = list(zip(by_frequency, manifolds_for(of_source, options), strict=True))
    scanned, axes = _unbounded(array).geometry, _spanned_axes(array.placement.points_m)
    parts = [(np.arange(len(start.flags)), start)]
    direct_share = np.ones(batch.snapshots.shape[:3], complex)
    for row in np.flatnonzero(np.isfinite(start.range_wl[:, 0])).tolist():
        y, noise = _principal_vectors(batch.snapshots[row], array, batch.condensed_from)
        models = [PathModel(list(kind), own, ratios, axes, row) for kind, own in kinds]
        fit = fit_with_echoes(models, scanned, coordinates_in(start, row, array.geometry), y)
        found = _estimate(fit, y, noise, array, row)
        found.flags |= start.flags[row] & _KEPT_FLAGS
        if len(fit.paths.own) == 1:
            found.flags |= start.flags[row] & int(Flag.ambiguous)
        parts.append((np.array([row]), found))
        total = fit.waves.sum(axis=1)
        np.divide(fit.waves[:, 0], total, out=direct_share[row], where=total != 0)
    return EchoFits(Located.gather(len(start.flags), parts, sources=1), direct_share)


def coordinates_in(found: Located, row: int, geometry: Geometry) -> np.ndarray:
    """`(coordinate,)` of a scene's first source."""
    if geometry.resolves_xyz:
        return found.position_wl[row, 0]
    return np.array([np.cos(np.radians(found.angle_deg[row, 0])), 1 / found.range_wl[row, 0]])


def _unbounded(array: ArrayModel) -> ArrayModel:
    """An echo need not seem to come from the search region. A line keeps a fixed coordinate."""
    x, y, z = (ends if ends and ends[0] == ends[1] else None for ends in array.box_m)
    box_m = (x, y, z) if array.placement.is_line else UNBOXED
    return replace(array, range_m=None, box_m=box_m, given_geometry=None)


def _wherever_echoes_are(array: ArrayModel) -> ArrayModel:
    return array.with_geometry(_unbounded(array).geometry.widened())


def _spanned_axes(points_m: np.ndarray) -> np.ndarray:
    """`(axis, element)`: `(element, 3)` along each principal axis that they spread over."""
    vectors, sizes, _ = np.linalg.svd(points_m - points_m.mean(axis=0), full_matrices=False)
    return vectors.T[sizes > 0.05 * sizes[0]]


def _principal_vectors(
    snapshots: np.ndarray, array: ArrayModel, condensed_from: int | None
) -> tuple[np.ndarray, float]:
    """`(frequency, element)` of unit power in all, from `(frequency, element, snapshot)`.

    With it comes the cost that noise alone would leave. One snapshot shows no noise.
    """
    live = np.asarray(snapshots.any(axis=(0, 2)))
    live[list(array.calibration.dead_elements) if array.calibration else []] = False
    scaled = snapshots * live[:, None] / np.abs(snapshots).max()
    vectors, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    sizes = sizes / np.linalg.norm(sizes[:, 0])
    noise = (sizes[:, 1:] ** 2).sum() / max((condensed_from or snapshots.shape[-1]) - 1, 1)
    return vectors[..., 0] * sizes[:, :1] * live, float(noise)


def _estimate(fit: PathFit, y: np.ndarray, noise: float, array: ArrayModel, row: int) -> Located:
    model, coordinates = fit.model, fit.coordinates[None, :1]
    geometry, count = model.of_source.geometry, model.coordinate_count
    coefficients = model.manifold.coefficients(model.parameters(fit.paths)[len(y) // 2, :1])
    found = Located.blank(1, 1, coefficients.shape[-1])
    found.set_place(geometry.place(coordinates))
    found.coupling[0], found.coupling_model[0] = coefficients, model.manifold.name
    excess = max(fit.cost - _NOISE_MARGIN * noise, 0)
    found.misfit[0], found.model_misfit[0] = np.sqrt([fit.cost, excess])

    hessian = regularized(fit.hessian)
    if (fixed := geometry.fixed(coordinates)) is not None:
        # A stiff spring holds what the search region fixes.
        hessian[:count, :count] += 1e6 * hessian.max() * (np.eye(count) - projector(fixed)[0, 0])
    variance = noise / (_INDEPENDENT_FREQUENCIES * y.shape[1]) + excess / _INDEPENDENT_VALUES
    covariance = np.linalg.inv(hessian)[:count, :count] * variance / 2
    shift = shift_variance_wl2(found, array.gate_error_of(np.array([row])))
    covariance = covariance + shift * geometry.displacement_covariance(coordinates)
    if array.calibration:
        covariance += array.calibration.error_covariance(geometry, coordinates, found.model_misfit)
    if fixed is not None:
        covariance = projector(fixed) @ covariance @ projector(fixed)
    errors = geometry.standard_errors(coordinates, covariance)
    found.columns |= _echo_columns(fit, array) | {
        "angle_std_deg": errors.angle_deg,
        "range_std_m": errors.range_wl * array.wavelength_m,
        "position_std_m": errors.position_wl * array.wavelength_m,
    }

    found.flags = geometry.flags(coordinates, covariance)
    flag_uncertain_ranges(found, errors.range_wl)
    if found.model_misfit[0] > (
        array.calibration.poor_misfit if array.calibration else POOR_MISFIT
    ):
        found.flags |= Flag.poor_fit
    if array.calibration:
        found.flags[~array.calibration.covers(geometry, coordinates)] |= Flag.outside_calibration
    return found


def _echo_columns(fit: PathFit, array: ArrayModel) -> dict[str, np.ndarray]:
    """Each of `ECHO_COLUMNS`, as `(1, 1, echo)`."""
    place = fit.model.manifold.geometry.place(fit.coordinates[1:])
    x_m, y_m, z_m = (array.placement.centre_m + place.position_wl * array.wavelength_m).T
    values = {
        "echo_angle_deg": place.angle_deg,
        "echo_range_m": place.range_wl * array.wavelength_m,
        "echo_x_m": x_m,
        "echo_y_m": y_m,
        "echo_z_m": z_m,
        "echo_delay_s": fit.paths.delay_wl[1:] * array.wavelength_m / SPEED_OF_LIGHT_M_S,
        "echo_level_db": fit.level_db[1:],
    }
    padding = 0, MAX_ECHOES - len(x_m)
    return {
        each.name: np.pad(values[each.name], padding, constant_values=np.nan)[None, None]
        for each in ECHO_COLUMNS
    }
