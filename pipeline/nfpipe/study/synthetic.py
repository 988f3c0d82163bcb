"""A scenario that a study file describes, made with the estimators' own signal model."""

from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from nfpipe.errors import NfpipeError, file_error
from nfpipe.ingestion.layout import layout_points, placed
from nfpipe.ingestion.sources import spherical_point
from nfpipe.localization import truths
from nfpipe.localization.arrays import array_models
from nfpipe.model.array import ArrayModel
from nfpipe.model.manifolds.coupled import CoupledWave
from nfpipe.model.placement import Placement, unit
from nfpipe.options import Options
from nfpipe.schemas.study import Study, StudyLayout, StudySource
from nfpipe.scoring import Positions
from nfpipe.simulate.antenna import Antenna
from nfpipe.simulate.solvers.signal_model import REFERENCE_COUPLING
from nfpipe.study.scenario import Scenario, empty_batch
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S


def synthetic_scenario(study: Study, path: Path, separation_deg: float | None = None) -> Scenario:
    assert study.frequency and study.array
    wavelength_m, layout = SPEED_OF_LIGHT_M_S / study.frequency, study.array
    placement = placed(_elements_m(layout, study.frequency), wavelength_m, path, axis=layout.axis)
    facing = None if layout.facing is None else np.array(layout.facing)
    frequency_hz = np.unique(study.frequencies or study.frequency)
    arrays = array_models(placement, frequency_hz, facing=facing, region=study.search.region())
    has_coefficients = any(source.coefficients for source in study.sources)
    coupling = study.true_coupling or ("toeplitz" if has_coefficients else "none")
    toeplitz = _toeplitz_coefficients(study) if coupling == "toeplitz" else None
    snr = 10 ** (np.array([source.power_db for source in study.sources]) / 10)

    def scenario(options: Options, coupling: str, toeplitz: np.ndarray | None) -> Scenario:
        batch, of_truth = empty_batch(arrays, options), options.changed(coupling=coupling)
        modelled = [
            truths.sources_at(array, of_truth, truth.xyz_m, snr, toeplitz) for array in batch.arrays
        ]
        responses = np.array([truths.responses(sources) for sources in modelled])
        origin = f"The true coupling is '{coupling}'."
        return Scenario(batch, responses, truth, wavelength_m, modelled, origin, toeplitz)

    options = study.options().changed(sources=len(snr))
    if toeplitz is not None:
        options = options.changed(band=1 + toeplitz.shape[1])
    try:
        truth = _truth(study, arrays[0], separation_deg)
        full = scenario(options, coupling, toeplitz)
    except NfpipeError as error:
        raise file_error(path, str(error)) from None
    if not study.known_coupling:
        return full
    known = options.changed(coupling="known", coupling_matrix=_first_coupling_matrix(full))
    return replace(full, with_known_coupling=scenario(known, "known", None))


def _elements_m(layout: StudyLayout, frequency_hz: float) -> np.ndarray:
    if layout.shape == "line":
        return np.asarray(layout_points(layout))
    assert layout.elements and layout.spacing
    rows = layout.row_count, layout.row_spacing or layout.spacing
    antenna = Antenna(frequency_hz, layout.shape, layout.elements, layout.spacing, *rows)
    return antenna.points_wl() * antenna.wavelength_m + (layout.centre or 0)


def _truth(study: Study, array: ArrayModel, separation_deg: float | None) -> Positions:
    placement = array.placement
    points_m = np.array([_point_m(source, array) for source in study.sources])
    # A stated angle or range is kept to the last digit, so that one on the grid has no error.
    polar = np.array(
        [
            placement.polar(point_m) if source.angle is None else (source.angle, source.range)
            for source, point_m in zip(study.sources, points_m, strict=True)
        ]
    )
    if not polar[:, 1].all():
        raise NfpipeError("a source's position is the array's own centre. Correct it.")
    if separation_deg is not None:
        polar[1, 0] = polar[0, 0] + separation_deg
        if not 0 <= polar[1, 0] <= 180:
            raise NfpipeError("sweep.separation_deg needs two sources, and angles of 0 to 180 deg.")
        points_m[1] = placement.point_at(polar[1, 0], polar[1, 1], _side_of(points_m[0], placement))
    return Positions(polar[:, 0], polar[:, 1], points_m)


def _point_m(source: StudySource, array: ArrayModel) -> np.ndarray:
    placement = array.placement
    if source.range is None:
        return np.array(source.position)
    if source.theta is not None and source.phi is not None:
        # Rounded, so that theta = 90 deg is exactly in a ring's plane, where height has no bound.
        ray_m = spherical_point(source.theta, source.phi, source.range).round(15)
        return placement.centre_m + ray_m
    if not placement.is_line:
        raise NfpipeError(
            "the array is no line, so one angle and a range do not place a source. "
            "Give position = [x, y, z], or theta, phi and range."
        )
    return placement.point_at(np.array(source.angle), np.array(source.range), array.facing)


def _side_of(point_m: np.ndarray, placement: Placement) -> np.ndarray:
    """The direction from the axis to the point."""
    ray_m = point_m - placement.centre_m
    return unit(ray_m - (ray_m @ placement.axis) * placement.axis)


def _toeplitz_coefficients(study: Study) -> np.ndarray:
    """`(source, Q - 1)`. Sources that list none take the reference scene's."""
    rows = [
        [size * np.exp(1j * np.radians(phase_deg)) for size, phase_deg in source.coefficients or []]
        or list(REFERENCE_COUPLING[index % len(REFERENCE_COUPLING)])
        for index, source in enumerate(study.sources)
    ]
    width = max(map(len, rows))
    return np.array([row + [0] * (width - len(row)) for row in rows], complex)


def _first_coupling_matrix(scenario: Scenario) -> np.ndarray:
    (sources,) = scenario.modelled
    manifold = cast(CoupledWave, sources.manifold)
    identity = np.eye(scenario.array.geometry.size, dtype=complex)
    matrix = manifold.couple(identity, manifold.coefficients(sources.parameters)[0]).T
    # Options list the elements as the user does.
    listed = np.argsort(scenario.array.placement.order)
    return matrix[np.ix_(listed, listed)]
