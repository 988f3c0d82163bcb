import numpy as np
import pytest

import nfpipe
import scenes
from helpers import s_matrix
from nfpipe.model.coupling import mutual_impedance_ohm

S = s_matrix()[0, :11, :11]


def test_mutual_impedance_is_the_textbook_value():
    assert mutual_impedance_ohm(np.array(0.5)) == pytest.approx(-12.5 - 29.9j, abs=0.1)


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
    impedance = (
        mutual_impedance_ohm(abs(scenes.offsets_wl()[:, None] - scenes.offsets_wl())) / 73.13
    )

    def covariance(p):
        if name == "s-matrix":
            matrix = np.eye(11) + (p[4] + 1j * p[5]) * S
        else:
            matrix = np.linalg.inv(np.eye(11) + (p[4] + 1j * p[5]) * impedance)
        vectors = scenes.steering(scenes.offsets_wl(), p[:2], p[2:4]) @ matrix.T
        return (vectors.T * p[6:8]) @ vectors.conj() + p[8] * np.eye(11)

    point = np.array([30, 55, 13.3, 30, -1 if name == "s-matrix" else 73.13 / 123.13, 0, 10, 10, 1])
    slopes = [
        np.linalg.solve(covariance(point), covariance(point + step) - covariance(point - step))
        / 2e-5
        for step in 1e-5 * np.eye(9)
    ]
    expected = np.sqrt(np.diag(np.linalg.inv(200 * np.einsum("aij,bji->ab", slopes, slopes).real)))
    s_matrix = S if name == "s-matrix" else None
    found = bound([30, 55], snr_db=10, coupling=name, coefficients=None, s_matrix=s_matrix)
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
