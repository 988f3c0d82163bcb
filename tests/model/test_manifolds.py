"""Each manifold against the physics, and its derivatives against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import nfpipe
import scenes
from dipoles import LINE_WL, PANEL_WL, Dipoles
from nfpipe.localization.arrays import array_models
from nfpipe.model import harmonics
from nfpipe.model.array import ArrayModel
from nfpipe.model.manifolds.choice import coupled_manifolds
from nfpipe.model.manifolds.polarizations import pattern_manifolds
from nfpipe.model.placement import place
from nfpipe.options import Options
from scenes import WAVELENGTH_M

TURN = Rotation.from_rotvec([0.4, -0.7, 1.1]).as_matrix()


def array_of(dipoles, folder, **writing):
    placement = place(dipoles.elements_wl * WAVELENGTH_M, WAVELENGTH_M)
    patterns = nfpipe.read_patterns(dipoles.write(folder, 6, **writing)).of(
        placement, np.array([5e9])
    )
    matrix = 0.1 * scenes.gaussian(np.random.default_rng(0), (len(placement.order),) * 2)
    (array,) = array_models(placement, np.array([5e9]), patterns=patterns, s_matrix=matrix[None])
    return replace(array, coupling_matrix=np.eye(len(matrix)) + matrix)


def test_harmonics_are_orthonormal():
    cosines, weights = np.polynomial.legendre.leggauss(8)
    z, phi = np.meshgrid(cosines, np.arange(16) * np.pi / 8)
    directions = np.stack([np.sqrt(1 - z**2) * np.cos(phi), np.sqrt(1 - z**2) * np.sin(phi), z], -1)
    values = harmonics.harmonics(directions.reshape(-1, 3), 6)
    gram = values * np.tile(weights, 16) * np.pi / 8 @ values.conj().T
    np.testing.assert_allclose(gram, np.eye(49), atol=1e-12)


@pytest.mark.parametrize(
    "writing", [{}, {"origin_wl": (7, -3, 2)}, {"frame": TURN}], ids=["plain", "moved", "turned"]
)
def test_the_expanded_far_field_gives_the_exact_near_field(writing, folder):
    rng = np.random.default_rng(1)
    dipoles = Dipoles(rng.uniform(-1, 1, (4, 3)) + 5, scenes.gaussian(rng, (4, 3)))
    array = array_of(dipoles, folder, **writing)
    centre_wl = array.placement.centre_m / WAVELENGTH_M
    for point_wl in ([0, 3, 1], [-2.5, -2, 0.5], [0, 0, 4], [30, 10, -20]):
        range_wl = np.linalg.norm(point_wl)
        ours = array.patterns.field(np.array(point_wl, float)).T
        exact = dipoles.field(centre_wl + point_wl) * range_wl * np.exp(2j * np.pi * range_wl)
        np.testing.assert_allclose(ours, exact, atol=3e-4 * abs(exact).max())


@pytest.mark.parametrize("elements_wl", [LINE_WL, PANEL_WL], ids=["line", "panel"])
def test_derivatives_match_finite_differences(elements_wl, folder):
    array = array_of(Dipoles(elements_wl, np.array([0.6, 0, 0.8])), folder)
    array = array.with_geometry(array.geometry.widened())
    manifolds = [
        *coupled_manifolds(array, Options()),
        *pattern_manifolds(array),
        *pattern_manifolds(replace(array, polarization=(0.0, 0.6, 0.8))),
    ]
    assert len(manifolds) == (10 if elements_wl is LINE_WL else 9)
    for manifold in manifolds:
        where = [0.4, 0.15, 0.3] if elements_wl is LINE_WL else [1.5, 4, -2]
        point = manifold.start(np.array([[where[: manifold.place_count]]]))
        point = manifold.move(point, 0.05 * np.sin(np.arange(point.size)).reshape(point.shape))
        steps = 1e-6 * np.eye(point.size)[None]
        ahead, behind = (manifold.move(point + 0 * steps, sign * steps) for sign in (1, -1))
        stacked, prior = manifold.jacobian_and_prior(point)
        np.testing.assert_allclose(stacked[:, :, 0], manifold.response(point), atol=1e-12)
        jacobian = (manifold.response(ahead) - manifold.response(behind))[0] / 2e-6
        np.testing.assert_allclose(stacked[0, 0, 1:], jacobian, atol=1e-6, err_msg=str(manifold))
        if prior is not None:
            costs = [manifold.jacobian_and_prior(each)[1][0, :, 0] for each in (ahead, behind)]
            np.testing.assert_allclose(prior[0, 0, 1:], (costs[0] - costs[1]) / 2e-6, atol=1e-5)


@given(angle_deg=st.floats(1, 179), range_wl=st.floats(3, 1e4))
def test_steering_is_the_exact_spherical_wave(angle_deg, range_wl):
    point_wl = range_wl * np.array(
        [np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg)), 0]
    )
    for elements_wl in (LINE_WL, PANEL_WL):
        placement = place(elements_wl * WAVELENGTH_M, WAVELENGTH_M)
        geometry = ArrayModel(placement, 5e9).geometry
        coordinates = geometry.coordinates_of(point_wl, placement.axis)
        exact = scenes.spherical(elements_wl, point_wl) * np.exp(2j * np.pi * range_wl)
        np.testing.assert_allclose(geometry.steering(coordinates), exact, atol=1e-8)
        np.testing.assert_allclose(geometry.scan_steering(coordinates), exact, atol=1e-5)
