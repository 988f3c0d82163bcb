"""The manifold of a calibration, and the fits that make one."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibration import LINE_M, PANEL_M, WAVELENGTH_M, FlawedArray, places_m
from nfpipe.calibration.measurements import MeasuredSteering
from nfpipe.calibration.models import learn
from nfpipe.model.geometry.choice import UNBOXED, geometry_for
from nfpipe.model.manifolds.calibrated import (
    CalibratedManifold,
    CalibratedResponse,
    RbfCorrection,
    softening_radius_wl,
)
from nfpipe.model.placement import place, unit
from nfpipe.model.waveforms import complex_normal


def nominal(listed_m):
    elements_wl = listed_m / WAVELENGTH_M
    return CalibratedResponse(
        elements_wl, np.ones(len(listed_m), complex), softening_radius_wl(elements_wl)
    )


def measured_steering(vectors, points_m):
    count = len(vectors)
    return MeasuredSteering(
        unit(vectors), points_m / WAVELENGTH_M, np.zeros(count), np.arange(count)
    )


@pytest.mark.parametrize(
    ("listed_m", "box_m"),
    [(LINE_M, UNBOXED), (LINE_M, (None, None, (0.1, 0.1))), (PANEL_M, UNBOXED)],
)
@settings(max_examples=5, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000))
def test_the_jacobian_matches_finite_differences(listed_m, box_m, seed):
    rng, size = np.random.default_rng(seed), len(listed_m)
    placement = place(listed_m, WAVELENGTH_M)
    geometry = geometry_for(placement, WAVELENGTH_M, box_m=box_m)
    centres_wl = places_m(rng, 7, placement.is_line) / WAVELENGTH_M
    calibrated = replace(
        nominal(listed_m + rng.normal(0, 0.003, (size, 3))),
        mixing=complex_normal(rng, (size, size)),
        correction=RbfCorrection(centres_wl, np.full(4, 0.3), complex_normal(rng, (7, size))),
    )
    manifold = CalibratedManifold(
        geometry, calibrated, placement.axis if placement.is_line else None
    )
    points_wl = places_m(rng, 9, is_line=False) / WAVELENGTH_M
    where = geometry.coordinates_of(points_wl, placement.axis)[:, None]
    stacked = manifold.response_and_jacobian(where)
    for axis, step in enumerate(1e-6 * np.eye(geometry.coordinate_count)):
        derivative = (manifold.response(where + step) - manifold.response(where - step)) / 2e-6
        assert np.abs(stacked[:, :, 1 + axis] - derivative).max() < 1e-5 * np.abs(derivative).max()
    assert np.allclose(stacked[:, :, 0], manifold.response(where))
    assert np.allclose(stacked[:, :, 0], manifold.scan_vectors(where[:, 0]), atol=1e-4)
    np.testing.assert_allclose(manifold.response_and_jacobian(where[4:5]), stacked[4:5], atol=1e-9)


def test_positions_are_found_though_the_whole_array_is_a_wavelength_off():
    rng = np.random.default_rng(0)
    array = FlawedArray.drawn(rng, 4 * PANEL_M)
    array = replace(array, true_m=array.true_m + WAVELENGTH_M * np.array([0.8, 0.3, -0.6]))
    points_m = places_m(rng, 25, is_line=False)
    seen = measured_steering(array.response(points_m), points_m)
    calibrated = learn(seen, nominal(4 * PANEL_M), ["positions"])["positions"]
    assert np.abs(calibrated.elements_wl - array.true_m / WAVELENGTH_M).max() < 1e-3


@pytest.mark.parametrize("model", ["matrix", "smooth", "full"])
def test_the_richer_models_learn_coupling_that_positions_cannot(model):
    rng = np.random.default_rng(0)
    array, points_m = FlawedArray.drawn(rng, LINE_M), places_m(rng, 80)
    seen = measured_steering(
        array.response(points_m) @ (np.eye(11) + 0.3j * np.eye(11, k=2)), points_m
    )
    calibrated = learn(seen.take(np.arange(60)), nominal(LINE_M), ["positions", model])
    others = seen.take(np.arange(60, 80))
    misfit = {n: np.median(others.misfits(calibrated[n].at(others.points_wl))) for n in calibrated}
    assert misfit[model] < misfit["positions"] / 10
