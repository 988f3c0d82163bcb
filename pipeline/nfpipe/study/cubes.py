"""A scene from a solver's cube. The bound takes the model that `ml` finds in the clean data."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from nfpipe.errors import file_error
from nfpipe.estimators import registry
from nfpipe.estimators.ml.picture import FittedScene
from nfpipe.estimators.types import Setup
from nfpipe.localization import truths
from nfpipe.localization.runs import options_of
from nfpipe.localization.setups import Array
from nfpipe.model.bound import Sources
from nfpipe.model.manifolds.coupled import MODELS
from nfpipe.model.receiver import Polarization
from nfpipe.model.waveforms import noise_power_for
from nfpipe.report.geometry import describe_geometry
from nfpipe.report.scoring import assign
from nfpipe.schemas.cube import Cube
from nfpipe.schemas.region import Region
from nfpipe.schemas.settings import LocalizeSettings
from nfpipe.schemas.study import Study
from nfpipe.store.cubes import load_cube
from nfpipe.study.scenes import Scene, Truth, empty_batch
from nfpipe.units import NEAR_FREQUENCY
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# A source counts as linearly polarized unless an ellipse leaves less than this share of the
# residual, and that residual, as a share of the amplitude, is over the second number.
_ELLIPSE_SHARE, _NEGLIGIBLE_RESIDUAL = 0.5, 0.01
_KINDS: list[Polarization] = ["linear", "elliptical"]


def cube_scene(study: Study, path: Path) -> Scene:
    cube = load_cube(path)
    if cube.sweep is None or cube.truth is None or len(cube.truth.source) != len(cube.sweep.source):
        raise file_error(
            path,
            "a study needs a solver's cube, with the truth of every source. "
            "Add the truth to the manifest and ingest again.",
        )
    band, observation = _band(study, cube, path), cube.observation()
    options = options_of(observation, LocalizeSettings(coupling=study.coupling))
    batch = empty_batch(
        replace(Array.of(observation), region=_region(study, cube)),
        replace(options, range=study.range, refine=study.refine),
        cube.frequency[band],
        len(cube.truth.source),
        None if cube.s_matrix is None else cube.s_matrix[band],
    )
    samples = np.abs(cube.sweep.sweep_frequency - batch.frequency_hz[:, None]).argmin(axis=1)
    responses = np.array(
        [own / np.sqrt(noise_power_for(own, 0)) for own in cube.sweep.response[samples]]
    )
    points_m = cube.truth.source_position_m
    if points_m is None:
        points_m = np.full((len(cube.truth.source), 3), np.nan)
    truth = Truth(cube.truth.angle_deg, cube.truth.range_m, points_m)

    clean = _clean(responses[len(band) // 2])
    model = registry.locate("ml", clean, batch.sources, batch.setup).coupling_model[0]
    modelled = [
        _modelled(own, truth, setup, model)
        for own, setup in zip(responses, batch.setups, strict=True)
    ]
    origin = (
        f"The data are a solver's, from {describe_geometry(cube)} "
        f"The bound takes their coupling as '{model}'."
    )
    stated_hz = study.frequency if study.wideband else None
    wavelength_m = SPEED_OF_LIGHT_M_S / (stated_hz or batch.centre_hz)
    return Scene(batch, responses, truth, wavelength_m, modelled, origin)


def _band(study: Study, cube: Cube, path: Path) -> np.ndarray:
    """Indices of the working frequencies to use, by ascending frequency."""
    ascending = np.argsort(cube.frequency)
    if study.wideband and not study.frequencies:
        band = ascending
    else:
        wanted_hz = np.array(study.frequencies or [study.frequency or cube.frequency.min()])
        misses = np.abs(cube.frequency / wanted_hz[:, None] - 1)
        if (missing_hz := wanted_hz[misses.min(axis=1) > NEAR_FREQUENCY]).size:
            raise file_error(path, f"has no snapshots at {missing_hz[0]:g} Hz. Ingest it there.")
        band = ascending[np.isin(ascending, misses.argmin(axis=1))]
    if study.wideband and len(band) < 2:
        problem = "gives a wideband study only one frequency. Ingest a band"
        raise file_error(path, f"{problem}, as with --frequency 4.8GHz..5.2GHz.")
    return band


def _region(study: Study, cube: Cube) -> Region | None:
    regions = filter(None, (cube.search, study.search.region()))
    bounds = {name: ends for region in regions for name, ends in region if ends}
    return Region(**bounds) if bounds else None


def _clean(responses: np.ndarray) -> np.ndarray:
    """One scene with an orthogonal snapshot for each source, and silent ones to fill the count."""
    return np.pad(responses, ((0, 0), (0, len(responses))))[None]


def _modelled(responses: np.ndarray, truth: Truth, setup: Setup, model: str) -> Sources:
    """The sources under `model`, each as strong as its column of `(element, source)`."""
    receiver = setup.receiver
    by_angle_m = receiver.placement.point_at(truth.angle_deg, truth.range_m, receiver.facing)
    points_m = np.where(np.isfinite(truth.points_m), truth.points_m, by_angle_m)
    if model == "patterns":
        seen = _under_patterns(responses, points_m, setup)
    else:
        coefficients = None
        if model in MODELS:
            setup = replace(setup, coupling=model)
            coefficients = _fitted_coefficients(responses, truth, setup)
        seen = truths.sources_at(setup, points_m, np.ones(len(points_m)), coefficients)
    gain = np.linalg.norm(responses, axis=0) / np.linalg.norm(truths.responses(seen), axis=0)
    return replace(seen, powers=seen.powers * gain**2)


def _fitted_coefficients(responses: np.ndarray, truth: Truth, setup: Setup) -> np.ndarray:
    fit = registry.locate("ml", _clean(responses), responses.shape[1], setup)
    range_m = fit.range_wl[0] * setup.receiver.wavelength_m
    matched = assign(fit.angle_deg[0], range_m, truth.angle_deg, truth.range_m)
    coefficients = fit.coupling[0, [matched[source] for source in sorted(matched)]]
    coefficients = coefficients[:, np.isfinite(coefficients[0])]
    return coefficients[0] if MODELS[setup.coupling].shared else coefficients


def _under_patterns(responses: np.ndarray, points_m: np.ndarray, setup: Setup) -> Sources:
    """A truth has no polarization, nor a turn about a line, so they come from a fit beside it."""
    receiver = setup.receiver
    points_wl = (points_m - receiver.placement.centre_m) / receiver.wavelength_m
    coordinates = setup.geometry.coordinates_of(points_wl, receiver.placement.axis)
    scene = registry.scenes_of("ml", _clean(responses), setup)
    fits = [
        FittedScene.at(
            scene,
            replace(setup, receiver=replace(receiver, polarization=kind)),
            "patterns",
            coordinates,
        )
        for kind in ([receiver.polarization] if receiver.polarization else _KINDS)
    ]
    first, last = (np.sqrt(np.mean(fit.residual() ** 2)) for fit in (fits[0], fits[-1]))
    is_elliptical = first > _NEGLIGIBLE_RESIDUAL and last < _ELLIPSE_SHARE * first
    fit = fits[-1] if is_elliptical else fits[0]
    return Sources(fit.fitter.manifold, fit.parameters[0], np.ones(len(points_m)))
