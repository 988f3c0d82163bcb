"""The numbers behind a report's pictures of how each method saw a scene."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import cast

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.estimators import registry
from nfpipe.estimators.batches import single_scene, spectrum
from nfpipe.estimators.contract import Batch, Estimator
from nfpipe.estimators.located import Spectrum
from nfpipe.estimators.ml.fitted_scene import FittedScene
from nfpipe.localization.estimates import taken_apart
from nfpipe.localization.runs import batches_of
from nfpipe.model.array import ArrayModel
from nfpipe.model.geometry.space import Space
from nfpipe.schemas.cube import Observation
from nfpipe.schemas.estimates import Estimates

_DRAWN_RANGES, _DRAWN_ANGLE_STEP_DEG = 90, 0.5
# Points along the two axes of a slice. Patterns cost far more to evaluate than a spherical wave.
_LINE_POINTS, _SPACE_POINTS, _SHARE_WITH_PATTERNS = (121, 71), 71, 0.6
# Beyond this many elements a slice gets fewer points, so that its time stays about the same.
_ELEMENTS_IN_FULL, _LEAST_SHARE = 256, 0.35
# A slice that would span more beamwidths than this is drawn around the first source alone.
_MAX_BEAMS = 40
#: A slice whose ranges differ by more than this factor is logarithmic in range.
DEEP_RANGE_RATIO = 12
# A slice reaches this many beamwidths either side of the estimates.
_BEAMS_SHOWN = 2.5
# A whole plane of a longer array takes minutes, and its peaks are thinner than a pixel.
_MAX_PLANE_APERTURE_WL = 32


@dataclass(frozen=True)
class Slice:
    """How well a source would fit at each point of a plane through an estimate."""

    #: Two ascending axes, keyed "angle_deg" and "range_m", or two of "x_m", "y_m" and "z_m".
    axes: dict[str, np.ndarray]
    #: `(first axis, second axis)` share of the signal's amplitude left unexplained. NaN is outside
    #: the search region.
    misfit: np.ndarray


@dataclass(frozen=True)
class Pictures:
    #: The grid methods' spectra, on a line array.
    spectra: dict[str, Spectrum] = field(default_factory=dict)
    #: The method whose fit the slices and the residual show.
    fitted_method: str = ""
    #: One slice on a line array, and otherwise one for each pair of free coordinates.
    slices: list[Slice] = field(default_factory=list)
    #: `(element,)` amplitude left unexplained, over the signal's mean amplitude.
    residual: np.ndarray | None = None


def pictures_of(observation: Observation, estimates: Estimates, index: int) -> Pictures:
    """At the frequency `estimates.frequency[index]`."""
    batch = batches_of([observation], estimates.settings)[index]
    array, methods = batch.array, estimates.estimator.tolist()
    # A report never runs a user's code. The spectra that it returned were stored.
    stored, hertz = taken_apart(estimates), float(estimates.frequency[index])
    ours = (name for name in methods if stored[name].record.origin == "built-in")
    estimators = registry.estimators_named(name for name in ours if name in registry.BUILT_IN)
    spectra = spectra_to_draw(estimators, batch)
    spectra |= {name: own.spectra[hertz] for name, own in stored.items() if hertz in own.spectra}
    for estimator in estimators:
        at = index, methods.index(estimator.name)
        if not len(coordinates := _coordinates(estimates, at, array)):
            continue
        problem, model = single_scene(estimator, batch), str(estimates.coupling_model[at])
        if fitted := estimator.fitted_scene(problem, model, coordinates):
            slices = _space_slices if array.geometry.resolves_xyz else _line_slices
            return Pictures(
                spectra, estimator.name, slices(fitted, array, coordinates), fitted.residual()
            )
    return Pictures(spectra)


def _coordinates(estimates: Estimates, at: tuple[int, int], array: ArrayModel) -> np.ndarray:
    """`(source, coordinate)` of the sources that one method found at one frequency."""
    points_m = np.column_stack([estimates.x_m[at], estimates.y_m[at], estimates.z_m[at]])
    if not array.geometry.resolves_xyz:
        points_m = array.placement.point_at(estimates.angle_deg[at], estimates.range_m[at])
    points_m = points_m[np.isfinite(estimates.angle_deg[at])]
    points_wl = (points_m - array.placement.centre_m) / array.wavelength_m
    return array.geometry.coordinates_of(points_wl, array.placement.axis)


def _point_count(fitted: FittedScene, usual: int) -> int:
    share = np.clip(np.sqrt(_ELEMENTS_IN_FULL / fitted.fitter.geometry.size), _LEAST_SHARE, 1)
    if fitted.fitter.manifold.name == "patterns":
        share = min(share, _SHARE_WITH_PATTERNS)
    return int(usual * share)


def _line_slices(fitted: FittedScene, array: ArrayModel, coordinates: np.ndarray) -> list[Slice]:
    aperture_wl = array.geometry.aperture_wl
    if np.ptp(coordinates[:, 0]) * aperture_wl > _MAX_BEAMS:
        coordinates = coordinates[:1]
    place = array.geometry.place(coordinates)
    cosines = (
        coordinates[:, 0].max() + _BEAMS_SHOWN / aperture_wl,
        coordinates[:, 0].min() - _BEAMS_SHOWN / aperture_wl,
    )
    first_deg, last_deg = np.degrees(np.arccos(np.clip(cosines, -1, 1)))
    least_wl = min(array.geometry.range_wl[0], place.range_wl.min() / 1.5)
    most_wl = max(array.geometry.range_wl[1], place.range_wl.max() * 1.5)
    least_wl = max(least_wl, min(fitted.fitter.geometry.range_wl[0], place.range_wl.min() / 1.1))
    # A long array is in focus over few of its ranges. A beam's depth in 1 / range is about this.
    depth = 8 / (aperture_wl**2 * max(1 - (coordinates[:, 0] ** 2).max(), 1e-6))
    least_wl = max(least_wl, 1 / (1 / place.range_wl.min() + _BEAMS_SHOWN * depth))
    most_wl = 1 / max(1 / most_wl, 1 / place.range_wl.max() - _BEAMS_SHOWN * depth)
    angle_deg = np.linspace(first_deg, last_deg, _point_count(fitted, _LINE_POINTS[0]))
    spaced = np.geomspace if most_wl > DEEP_RANGE_RATIO * least_wl else np.linspace
    range_wl = spaced(least_wl, most_wl, _point_count(fitted, _LINE_POINTS[1]))
    grid = np.stack(np.meshgrid(np.cos(np.radians(angle_deg)), 1 / range_wl, indexing="ij"), -1)
    misfit = fitted.misfit(grid.reshape(-1, 2)).reshape(grid.shape[:2])
    return [Slice({"angle_deg": angle_deg, "range_m": range_wl * array.wavelength_m}, misfit)]


def _space_slices(fitted: FittedScene, array: ArrayModel, points_wl: np.ndarray) -> list[Slice]:
    """Through the first source. The reach is the same along each axis."""
    geometry = cast(Space, fitted.fitter.geometry)
    volume, range_wl = geometry.volume, np.linalg.norm(points_wl, axis=1).max()
    reach_wl = min(_BEAMS_SHOWN * range_wl / geometry.aperture_wl, 0.6 * range_wl)
    reach_wl = max(reach_wl, _BEAMS_SHOWN)
    lower = np.maximum(points_wl.min(axis=0) - reach_wl, volume.lower[:3])
    upper = np.minimum(points_wl.max(axis=0) + reach_wl, volume.upper[:3])
    axes_wl = np.linspace(lower, upper, _point_count(fitted, _SPACE_POINTS)).T
    axes_m = array.placement.centre_m[:, None] + axes_wl * array.wavelength_m
    slices = []
    for first, second in combinations(np.flatnonzero(~volume.is_fixed[:3]), 2):
        grid = np.tile(points_wl[0], (axes_wl.shape[1], axes_wl.shape[1], 1))
        grid[..., first], grid[..., second] = axes_wl[first, :, None], axes_wl[second]
        inside, misfit = volume.contains(grid), np.full(grid.shape[:2], np.nan)
        if inside.sum() > len(grid):
            misfit[inside] = fitted.misfit(grid[inside])
            slices.append(Slice({f"{'xyz'[k]}_m": axes_m[k] for k in (first, second)}, misfit))
    return slices


def spectra_to_draw(estimators: Sequence[Estimator], batch: Batch) -> dict[str, Spectrum]:
    """Of the batch's first scene, with no more points than a picture can show."""
    geometry = batch.array.geometry
    least_wl, most_wl = geometry.range_wl
    if geometry.resolves_xyz or least_wl == most_wl:
        return {}
    coarse = batch.options.changed(
        angle_step_deg=min(_DRAWN_ANGLE_STEP_DEG, np.degrees(0.05 / geometry.aperture_wl)),
        range_step=f"{(most_wl - least_wl) / _DRAWN_RANGES} lambda",
    )
    spectra = {}
    for estimator in estimators:
        with suppress(NfpipeError):
            if estimator.spectrum_kind == "cuts":
                spectra[estimator.name] = spectrum(estimator, batch)
            elif estimator.spectrum_kind and geometry.aperture_wl <= _MAX_PLANE_APERTURE_WL:
                spectra[estimator.name] = spectrum(estimator, replace(batch, options=coarse))
    return spectra
