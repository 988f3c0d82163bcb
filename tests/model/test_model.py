import numpy as np
import pytest

import nfpipe
import scenes
from helpers import s_matrix
from nfpipe.model.coupling import MODELS, Hardware, mutual_impedance_ohm
from nfpipe.model.geometry import LineArray
from nfpipe.model.response import pack, response, response_jet

ARRAY = LineArray(tuple(scenes.offsets_wl()))
S = s_matrix()[0, :11, :11]
HARDWARE = Hardware(ARRAY, 3, S, np.eye(11) - S)


def test_steering_is_the_exact_spherical_wave():
    ours = ARRAY.steering(np.cos(np.radians(scenes.ANGLE_DEG)), 1 / scenes.RANGE_WL)
    np.testing.assert_allclose(
        ours, scenes.steering(scenes.offsets_wl(), scenes.ANGLE_DEG, scenes.RANGE_WL), atol=1e-12
    )


def test_mutual_impedance_is_the_textbook_value():
    assert mutual_impedance_ohm(np.array(0.5)) == pytest.approx(-12.5 - 29.9j, abs=0.1)


@pytest.mark.parametrize("name", MODELS)
def test_derivatives_match_finite_differences(name):
    model = MODELS[name](HARDWARE)
    point = pack(np.array([0.7]), np.array([0.08]), model.typical + 0.1 - 0.2j)
    steps = 1e-6 * np.eye(point.shape[-1])
    differences = (
        response(ARRAY, model, point + steps) - response(ARRAY, model, point - steps)
    ) / 2e-6
    np.testing.assert_allclose(response_jet(ARRAY, model, point)[0, 1:], differences, atol=1e-6)


def bound(angle_deg=scenes.ANGLE_DEG, **options):
    count = len(angle_deg)
    options = {"coupling": "toeplitz", "coefficients": scenes.COUPLING[:count]} | options
    return nfpipe.crlb(
        angle_deg, scenes.RANGE_WL[:count] * scenes.WAVELENGTH_M, **scenes.receiver(), **options
    )


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"snr_db": -5}, (0.450, 13.8, 0.131)),
        ({"snr_db": 10}, (0.0702, 2.166, 0.0216)),
        ({"snr_db": 10, "snapshots": 50}, (0.140, 4.33, 0.043)),
        ({"snr_db": 10, "coupling_known": True}, (0.0487, 0.872)),
        ({"snr_db": 15, "angle_deg": [30, 32.5]}, (0.210, 2.46)),
        ({"snr_db": 15, "angle_deg": [30, 38.5]}, (0.161, 1.07)),
    ],
)
def test_bound_matches_an_independent_computation(options, expected):
    found = bound(**options)
    values = [
        scenes.rms(found.angle_std_deg),
        scenes.rms(found.range_std_wavelengths),
        scenes.rms(found.coupling_std) * np.sqrt(2 / 3),
    ]
    assert values[: len(expected)] == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("name", ["s-matrix", "dipole"])
def test_bound_with_a_shared_coefficient_matches_a_numerical_fisher_matrix(name):
    model = MODELS[name](HARDWARE)

    def covariance(p):
        vectors = response(
            ARRAY, model, pack(np.cos(np.radians(p[:2])), 1 / p[2:4], np.array([p[4] + 1j * p[5]]))
        )
        return (vectors.T * p[6:8]) @ vectors.conj() + p[8] * np.eye(11)

    point = np.array([30, 55, 13.3, 30, model.typical[0].real, 0, 10, 10, 1])
    slopes = [
        np.linalg.solve(covariance(point), covariance(point + step) - covariance(point - step))
        / 2e-5
        for step in 1e-5 * np.eye(9)
    ]
    expected = np.sqrt(np.diag(np.linalg.inv(200 * np.einsum("aij,bji->ab", slopes, slopes).real)))
    found = bound([30, 55], snr_db=10, coupling=name, coefficients=None, s_matrix=S)
    np.testing.assert_allclose(
        [*found.angle_std_deg, *found.range_std_wavelengths], expected[:4], rtol=1e-4
    )


def test_bound_is_infinite_at_endfire():
    assert np.isinf(bound([0.0], snr_db=10).angle_std_deg).all()


@pytest.mark.parametrize(
    "options",
    [{"angle_deg": [200.0]}, {"coupling": "dipole"}, {"snapshots": 0}, {"coupling": "auto"}],
)
def test_bound_refuses_bad_arguments(options):
    with pytest.raises(nfpipe.NfpipeError):
        bound(snr_db=10, **options)
