"""A scene that a study file describes, made with the estimators' own signal model."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from nfpipe.errors import NfpipeError, file_error
from nfpipe.ingestion.layout import layout_points, placed
from nfpipe.ingestion.sources import spherical_point
from nfpipe.localization import truths
from nfpipe.localization.batches import Batch
from nfpipe.localization.setups import Array, Options
from nfpipe.model.manifolds.coupled import CoupledWave
from nfpipe.model.placement import Placement, unit
from nfpipe.schemas.study import Study, StudyLayout, StudySource
from nfpipe.simulate.antenna import Antenna
from nfpipe.simulate.solvers.signal_model import REFERENCE_COUPLING
from nfpipe.study.scenes import Scene, Truth, empty_batch
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S


def synthetic_scene(study: Study, path: Path, separation_deg: float | None = None) -> Scene:
    assert study.frequency and study.array
    wavelength_m, layout = SPEED_OF_LIGHT_M_S / study.frequency, study.array
    placement = placed(_elements_m(layout, study.frequency), wavelength_m, path, axis=layout.axis)
    facing = None if layout.facing is None else np.array(layout.facing)
    array = Array(placement, facing, study.search.region())
    has_coefficients = any(source.coefficients for source in study.sources)
    coupling = study.true_coupling or ("toeplitz" if has_coefficients else "none")
    toeplitz = _toeplitz_coefficients(study) if coupling == "toeplitz" else None
    snr = 10 ** (np.array([source.power_db for source in study.sources]) / 10)

    def scene(batch: Batch, truth: Truth, coupling: str) -> Scene:
        modelled = [
            truths.sources_at(
                replace(setup, coupling=coupling), truth.points_m, snr, truth.toeplitz
            )
            for setup in batch.setups
        ]
        responses = np.array([truths.responses(seen) for seen in modelled])
        origin = f"The true coupling is '{coupling}'."
        return Scene(batch, responses, truth, wavelength_m, modelled, origin)

    band = 3 if toeplitz is None else 1 + toeplitz.shape[1]
    options = Options(study.coupling, band, range=study.range, refine=study.refine)
    batch = empty_batch(array, options, np.unique(study.frequencies or study.frequency), len(snr))
    try:
        truth = _truth(study, array, separation_deg)
        full = scene(batch, replace(truth, toeplitz=toeplitz), coupling)
    except NfpipeError as error:
        raise file_error(path, str(error)) from None
    if not study.known_coupling:
        return full
    told = replace(options, coupling="known", coupling_matrix=_first_coupling_matrix(full))
    return replace(full, told=scene(replace(batch, options=told), truth, "known"))


def _elements_m(layout: StudyLayout, frequency_hz: float) -> np.ndarray:
    if layout.shape == "line":
        return np.asarray(layout_points(layout))
    assert layout.elements and layout.spacing
    rows = layout.row_count, layout.row_spacing or layout.spacing
    antenna = Antenna(frequency_hz, layout.shape, layout.elements, layout.spacing, *rows)
    return antenna.points_wl() * antenna.wavelength_m + (layout.centre or 0)


def _truth(study: Study, array: Array, separation_deg: float | None) -> Truth:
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
    return Truth(polar[:, 0], polar[:, 1], points_m)


def _point_m(source: StudySource, array: Array) -> np.ndarray:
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


def _first_coupling_matrix(scene: Scene) -> np.ndarray:
    (seen,) = scene.modelled
    assert isinstance(seen.manifold, CoupledWave)
    identity = np.eye(scene.setup.geometry.size, dtype=complex)
    return seen.manifold.couple(identity, seen.manifold.coefficients(seen.parameters)[0]).T
