"""A scenario from a solver's cube. The bound takes the model that `ml` finds in the clean data."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from nfpipe.errors import file_error
from nfpipe.estimators import registry
from nfpipe.estimators.batches import locate, single_scene
from nfpipe.estimators.contract import Batch
from nfpipe.estimators.ml.fitted_scene import FittedScene
from nfpipe.localization import driver, truths
from nfpipe.localization.arrays import array_models_of
from nfpipe.model.array import Polarization
from nfpipe.model.bound import Sources
from nfpipe.model.manifolds.coupled import MODELS
from nfpipe.model.waveforms import noise_power_for
from nfpipe.report.geometry import describe_geometry
from nfpipe.schemas.cube import Cube
from nfpipe.schemas.region import Region
from nfpipe.schemas.study import Study
from nfpipe.scoring import Positions, assign
from nfpipe.store.cubes import load_cube
from nfpipe.study.scenario import Scenario, empty_batch
from nfpipe.units import NEAR_FREQUENCY
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# A source counts as linearly polarized unless an ellipse leaves less than this share of the
# residual, and that residual, as a share of the amplitude, is over the second number.
_ELLIPSE_SHARE, _NEGLIGIBLE_RESIDUAL = 0.5, 0.01
_KINDS: list[Polarization] = ["linear", "elliptical"]
_ML = registry.built_in(registry.PRIMARY)


def cube_scenario(study: Study, path: Path) -> Scenario:
    cube = load_cube(path)
    if cube.sweep is None or cube.truth is None or len(cube.truth.source) != len(cube.sweep.source):
        raise file_error(
            path,
            "a study needs a solver's cube, with the truth of every source. "
            "Add the truth to the manifest and ingest again.",
        )
    band = _band(study, cube, path)
    observation = cube.observation().model_copy(update={"search": _region(study, cube)})
    arrays = array_models_of(observation, cube.s_matrix)
    options = driver.with_defaults(study.options(), len(cube.truth.source), cube.calibration)
    batch = empty_batch([arrays[k] for k in band], options)
    measured = cube.source_responses()[band]
    responses = np.array([own / np.sqrt(noise_power_for(own, 0)) for own in measured])
    points_m = cube.truth.source_position_m
    if points_m is None:
        points_m = np.full((len(cube.truth.source), 3), np.nan)
    truth = Positions(cube.truth.angle_deg, cube.truth.range_m, points_m)

    clean = replace(batch, snapshots=_noise_free(responses))
    model = locate(_ML, clean.at_frequency(len(band) // 2)).coupling_model[0]
    modelled = [_modelled(clean.at_frequency(k), truth, model) for k in range(len(band))]
    origin = (
        f"The data are a solver's, from {describe_geometry(cube)} "
        f"The bound takes their coupling as '{model}'."
    ) + " The noise is added after the gate." * (cube.gated_response is not None)
    stated_hz = study.frequency if study.wideband else None
    wavelength_m = SPEED_OF_LIGHT_M_S / (stated_hz or batch.centre_hz)
    return Scenario(batch, responses, truth, wavelength_m, modelled, origin)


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


def _noise_free(responses: np.ndarray) -> np.ndarray:
    """One scene from `(frequency, element, source)`, with a snapshot for each source.

    Silent snapshots follow, so that there are more than elements.
    """
    return np.pad(responses, ((0, 0), (0, 0), (0, responses.shape[1])))[None]


def _modelled(clean: Batch, truth: Positions, model: str) -> Sources:
    """The sources under `model`, each as strong as it is in the noise-free scene."""
    array = clean.array
    by_angle_m = array.placement.point_at(truth.angle_deg, truth.range_m, array.facing)
    points_m = np.where(np.isfinite(truth.xyz_m), truth.xyz_m, by_angle_m)
    if model == "patterns":
        sources = _under_patterns(clean, points_m)
    else:
        coefficients = None
        if model in MODELS:
            clean = replace(clean, options=clean.options.changed(coupling=model))
            coefficients = _fitted_coefficients(clean, truth)
        snr = np.ones(len(points_m))
        sources = truths.sources_at(array, clean.options, points_m, snr, coefficients)
    responses = clean.snapshots[0, 0, :, : len(points_m)]
    gain = np.linalg.norm(responses, axis=0) / np.linalg.norm(truths.responses(sources), axis=0)
    return replace(sources, powers=sources.powers * gain**2)


def _fitted_coefficients(clean: Batch, truth: Positions) -> np.ndarray:
    found = locate(_ML, clean)
    coefficients = found.coupling[0, assign(Positions.of(found.table(clean.array)), truth)[0]]
    coefficients = coefficients[:, np.isfinite(coefficients[0])]
    return coefficients[0] if MODELS[clean.options.coupling].shared else coefficients


def _under_patterns(clean: Batch, points_m: np.ndarray) -> Sources:
    """A truth has no polarization, nor an azimuth about a line, so a fit beside it gives them."""
    array, problem = clean.array, single_scene(_ML, clean)
    points_wl = (points_m - array.placement.centre_m) / array.wavelength_m
    coordinates = array.geometry.coordinates_of(points_wl, array.placement.axis)
    fits = [
        FittedScene.at(
            replace(problem, arrays=[replace(array, polarization=kind)]), "patterns", coordinates
        )
        for kind in ([array.polarization] if array.polarization else _KINDS)
    ]
    first, last = (np.sqrt(np.mean(fit.residual() ** 2)) for fit in (fits[0], fits[-1]))
    is_elliptical = first > _NEGLIGIBLE_RESIDUAL and last < _ELLIPSE_SHARE * first
    fit = fits[-1] if is_elliptical else fits[0]
    return Sources(fit.fitter.manifold, fit.parameters[0], np.ones(len(points_m)))
