"""The numbers behind a report's pictures of how each method saw a scene."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.estimators import registry
from nfpipe.estimators.ml.picture import FittedScene
from nfpipe.estimators.types import Setup, Spectrum
from nfpipe.localization.runs import batches_of
from nfpipe.model.geometry.line import Line
from nfpipe.model.geometry.space import Space
from nfpipe.schemas.cube import Observation
from nfpipe.schemas.estimates import Estimates

_DRAWN_RANGES, _DRAWN_ANGLE_STEP_DEG = 90, 0.5
# Points along the two axes of a slice. Patterns cost far more to evaluate than a spherical wave.
_LINE_POINTS, _SPACE_POINTS, _SHARE_WITH_PATTERNS = (121, 71), 71, 0.6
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
    #: For `ml`: one slice on a line array, and otherwise one for each pair of free coordinates.
    slices: list[Slice] = field(default_factory=list)
    #: For `ml`: `(element,)` amplitude left unexplained, over the signal's mean amplitude.
    residual: np.ndarray | None = None


def pictures_of(observation: Observation, estimates: Estimates, index: int) -> Pictures:
    """At the frequency `estimates.frequency[index]`."""
    batch = batches_of([observation], estimates.settings)[index]
    snapshots, setup = batch.snapshots[0, len(batch.frequency_hz) // 2], batch.setup
    methods = estimates.estimator.tolist()
    spectra = spectra_to_draw(methods, snapshots, batch.sources, setup, batch.condensed_from)
    fit = index, 0
    found = np.isfinite(estimates.angle_deg[fit])
    if methods[0] != "ml" or not found.any():
        return Pictures(spectra)

    receiver, geometry = setup.receiver, setup.geometry
    points_m = np.column_stack([estimates.x_m[fit], estimates.y_m[fit], estimates.z_m[fit]])
    if isinstance(geometry, Line):
        points_m = receiver.placement.point_at(estimates.angle_deg[fit], estimates.range_m[fit])
    points_wl = (points_m[found] - receiver.placement.centre_m) / receiver.wavelength_m
    coordinates = geometry.coordinates_of(points_wl, receiver.placement.axis)
    scene = registry.scenes_of("ml", snapshots[None], setup, 0, batch.condensed_from)
    fitted = FittedScene.at(scene, setup, str(estimates.coupling_model[fit]), coordinates)
    slices = _space_slices if isinstance(geometry, Space) else _line_slices
    return Pictures(spectra, slices(fitted, setup, coordinates), fitted.residual())


def _point_count(fitted: FittedScene, usual: int) -> int:
    return int(usual * _SHARE_WITH_PATTERNS) if fitted.fitter.manifold.name == "patterns" else usual


def _line_slices(fitted: FittedScene, setup: Setup, coordinates: np.ndarray) -> list[Slice]:
    place, aperture_wl = setup.geometry.place(coordinates), setup.geometry.aperture_wl
    cosines = (
        coordinates[:, 0].max() + _BEAMS_SHOWN / aperture_wl,
        coordinates[:, 0].min() - _BEAMS_SHOWN / aperture_wl,
    )
    first_deg, last_deg = np.degrees(np.arccos(np.clip(cosines, -1, 1)))
    least_wl = min(setup.geometry.range_wl[0], place.range_wl.min() / 1.5)
    most_wl = max(setup.geometry.range_wl[1], place.range_wl.max() * 1.5)
    least_wl = max(least_wl, min(fitted.fitter.geometry.range_wl[0], place.range_wl.min() / 1.1))
    angle_deg = np.linspace(first_deg, last_deg, _point_count(fitted, _LINE_POINTS[0]))
    range_wl = np.linspace(least_wl, most_wl, _point_count(fitted, _LINE_POINTS[1]))
    grid = np.stack(np.meshgrid(np.cos(np.radians(angle_deg)), 1 / range_wl, indexing="ij"), -1)
    misfit = fitted.misfit(grid.reshape(-1, 2)).reshape(grid.shape[:2])
    return [
        Slice({"angle_deg": angle_deg, "range_m": range_wl * setup.receiver.wavelength_m}, misfit)
    ]


def _space_slices(fitted: FittedScene, setup: Setup, points_wl: np.ndarray) -> list[Slice]:
    """Through the first source. The reach is the same along each axis."""
    geometry, receiver = fitted.fitter.geometry, setup.receiver
    assert isinstance(geometry, Space)
    volume, range_wl = geometry.volume, np.linalg.norm(points_wl, axis=1).max()
    reach_wl = min(_BEAMS_SHOWN * range_wl / geometry.aperture_wl, 0.6 * range_wl)
    reach_wl = max(reach_wl, _BEAMS_SHOWN)
    lower = np.maximum(points_wl.min(axis=0) - reach_wl, volume.lower[:3])
    upper = np.minimum(points_wl.max(axis=0) + reach_wl, volume.upper[:3])
    axes_wl = np.linspace(lower, upper, _point_count(fitted, _SPACE_POINTS)).T
    axes_m = receiver.placement.centre_m[:, None] + axes_wl * receiver.wavelength_m
    slices = []
    for first, second in combinations(np.flatnonzero(~volume.is_fixed[:3]), 2):
        grid = np.tile(points_wl[0], (axes_wl.shape[1], axes_wl.shape[1], 1))
        grid[..., first], grid[..., second] = axes_wl[first, :, None], axes_wl[second]
        inside, misfit = volume.contains(grid), np.full(grid.shape[:2], np.nan)
        if inside.sum() > len(grid):
            misfit[inside] = fitted.misfit(grid[inside])
            slices.append(Slice({f"{'xyz'[k]}_m": axes_m[k] for k in (first, second)}, misfit))
    return slices


def spectra_to_draw(
    methods: list[str],
    snapshots: np.ndarray,
    sources: int | None,
    setup: Setup,
    condensed_from: int | None = None,
) -> dict[str, Spectrum]:
    """Spectra of one scene, `(element, snapshot)`, with no more ranges than a picture can show."""
    least_wl, most_wl = setup.geometry.range_wl
    if not isinstance(setup.geometry, Line) or least_wl == most_wl:
        return {}
    angle_step_deg = min(_DRAWN_ANGLE_STEP_DEG, np.degrees(0.05 / setup.geometry.aperture_wl))
    range_step_wl = (most_wl - least_wl) / _DRAWN_RANGES
    coarse = replace(setup, range_step_wl=range_step_wl, angle_step_deg=angle_step_deg)
    spectra = {}
    for method in methods:
        is_plane = method in ("tsmnsl", "music2d")
        if not (is_plane and setup.geometry.aperture_wl > _MAX_PLANE_APERTURE_WL):
            with suppress(NfpipeError):
                spectra[method] = registry.spectrum(
                    method, snapshots, sources, coarse if is_plane else setup, condensed_from
                )
    return spectra
