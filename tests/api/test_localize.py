"""`nfpipe.localize`: its interface, its invariants and its hard cases."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import nfpipe
import scenes
from helpers import s_matrix
from nfpipe.model.coupling import mutual_impedance_ohm
from scenes import ANGLE_DEG, observe, receiver, reference

METHODS = ["ml", "imop", "tsmnsl", "music2d", "tsrare"]
SCENE = observe(reference(), 20, 1)[0]
X_WL = scenes.offsets_wl()
UNEVEN_WL = np.array([-2.6, -2.1, -1.4, -1.0, -0.45, 0.2, 0.6, 1.3, 1.75, 2.2, 2.6])


def localize(snapshots, x_wl=X_WL, **options):
    return nfpipe.localize(snapshots, x_wl * scenes.WAVELENGTH_M, 5e9, **options)


def lone(angle_deg, range_wl, snr_db=30, x_wl=X_WL):
    return observe(scenes.steering(x_wl, [angle_deg], [range_wl]), snr_db, 1)[0]


@pytest.mark.parametrize("method", METHODS)
@given(exponent=st.floats(-150, 150), phase=st.floats(0, 6))
def test_scaling_changes_nothing(method, exponent, phase):
    plain, scaled = (
        localize(data, sources=3, method=method)
        for data in (SCENE, SCENE * 10**exponent * np.exp(1j * phase))
    )
    xr.testing.assert_allclose(plain, scaled, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@given(angle_deg=st.floats(25, 155), range_wl=st.floats(8, 45))
def test_reversing_the_elements_mirrors_the_angle(method, angle_deg, range_wl):
    scene = lone(angle_deg, range_wl)
    forward, backward = (localize(data, sources=1, method=method) for data in (scene, scene[::-1]))
    assert backward.angle_deg.item() == pytest.approx(180 - forward.angle_deg.item(), abs=1e-4)
    assert backward.range_m.item() == pytest.approx(forward.range_m.item(), rel=1e-4)


def test_shuffled_positions_and_any_origin_give_the_same():
    order = np.random.default_rng(0).permutation(11)
    xr.testing.assert_allclose(
        localize(SCENE[order], X_WL[order] + 7, sources=3), localize(SCENE, sources=3)
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_bad_scene_does_not_spoil_its_batch(method):
    batch = np.array([SCENE, SCENE * np.nan, 0 * SCENE, SCENE[::-1]]).reshape(2, 2, 11, -1)
    found = localize(batch, sources=3, method=method)
    np.testing.assert_allclose(
        found.angle_deg[0, 0], localize(SCENE, sources=3, method=method).angle_deg
    )
    assert (found["flags"][0, 1] == "bad_data").all() and (found["flags"][1, 0] == "bad_data").all()
    assert found.source_count.values.tolist() == [[3, 0], [0, 3]]


def test_counts_may_differ_across_a_batch():
    noise = scenes.gaussian(np.random.default_rng(1), (11, 200))
    found = localize(np.array([SCENE, lone(70, 20), noise]))
    assert found.source_count.values.tolist() == [3, 1, 0]
    assert np.isnan(found.angle_deg[1, 1:]).all() and (found["flags"][1, 1:] == "absent").all()


@pytest.mark.parametrize("length", [8, 11, 30, 200])
def test_pure_noise_gives_no_sources(length):
    found = localize(scenes.gaussian(np.random.default_rng(2), (300, 11, length)))
    assert (found.source_count == 0).mean() > 0.98


def test_labels_of_a_batch_are_kept():
    batch = xr.DataArray(
        np.array([SCENE, SCENE]), {"run": ["a", "b"]}, ("run", "element", "snapshot")
    )
    found = localize(batch.transpose("snapshot", "run", "element"), sources=3)
    np.testing.assert_allclose(found.angle_deg.sel(run="b"), ANGLE_DEG, atol=0.1)


def coupled_by(name, x_wl):
    s = s_matrix()[0, :11, :11]
    impedance = mutual_impedance_ohm(np.abs(np.subtract.outer(x_wl, x_wl)))
    known = np.eye(11) + 0.1 * scenes.gaussian(np.random.default_rng(3), (11, 11))
    return {
        "none": (np.eye(11), {}),
        "s-matrix": (np.eye(11) - (0.9 + 0.2j) * s, {"s_matrix": s}),
        "dipole": (np.linalg.inv(np.eye(11) + impedance / (120 + 30j)), {}),
        "known": (known, {"coupling_matrix": known}),
    }[name]


@pytest.mark.parametrize("x_wl", [X_WL, UNEVEN_WL], ids=["even", "uneven"])
@pytest.mark.parametrize("name", ["none", "s-matrix", "dipole", "known"])
def test_auto_finds_the_true_model_with_no_grid_error(name, x_wl):
    matrix, options = coupled_by(name, x_wl)
    vectors = scenes.steering(x_wl, [41.237, 107.891], [11.11, 27.77]) @ matrix.T
    found = localize(observe(vectors, 300, 1)[0], x_wl, **options)
    assert found.coupling_model == name
    np.testing.assert_allclose(found.angle_deg, [41.237, 107.891], atol=1e-4)
    np.testing.assert_allclose(found.range_wavelengths, [11.11, 27.77], rtol=1e-5)
    assert (found["flags"] == "").all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("elements", "spacing_wl", "sources"), [(8, 0.5, 1), (16, 0.3, 2), (20, 0.45, 5)]
)
def test_other_arrays_and_counts(method, elements, spacing_wl, sources):
    x_wl = scenes.offsets_wl(elements) * 2 * spacing_wl
    angle_deg, range_wl = np.linspace(50, 135, sources), np.full(sources, np.ptp(x_wl) ** 2)
    found = localize(
        observe(scenes.steering(x_wl, angle_deg, range_wl), 40, 1)[0], x_wl, method=method
    )
    np.testing.assert_allclose(found.angle_deg, angle_deg, atol=0.31)
    np.testing.assert_allclose(found.range_wavelengths, range_wl, rtol=0.08)


HARD_CASES = {
    "one snapshot": (SCENE[:, :1], 3, "few_snapshots"),
    "rank deficient": (lone(70, 20, 300), 3, ""),
    "endfire": (lone(0, 20), 1, "near_endfire"),
    "too far": (lone(70, 1e6), 1, "too_far"),
    "dead element": (SCENE * (np.arange(11) != 4)[:, None], 3, "dead_element"),
    "one live element": (SCENE * (np.arange(11) == 4)[:, None], 2, "dead_element"),
    "noise": (scenes.gaussian(np.random.default_rng(4), (11, 200)), 2, "weak_source"),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", HARD_CASES)
def test_hard_cases_are_flagged(case, method):
    snapshots, sources, flag = HARD_CASES[case]
    found = localize(snapshots, sources=sources, method=method)
    assert np.isfinite(found.angle_deg).all() and np.isfinite(found.range_m).all()
    flags = found["flags"].values
    assert (flags != "").sum() >= sources - (case == "rank deficient")
    assert method != "ml" or flag in ",".join(flags)


def test_ml_leaves_a_dead_element_out():
    found = localize(HARD_CASES["dead element"][0], sources=3)
    np.testing.assert_allclose(found.angle_deg, ANGLE_DEG, atol=0.1)


def test_uncalibrated_channels_are_a_poor_fit():
    gains = 1 + 0.2 * scenes.gaussian(np.random.default_rng(5), (11, 1))
    with pytest.warns(nfpipe.NfpipeWarning, match="nfpipe calibrate"):
        assert "poor_fit" in localize(gains * lone(70, 20), sources=1)["flags"].item()


def test_a_grating_lobe_is_ambiguous():
    x_wl = 2.4 * X_WL
    assert "ambiguous" in localize(lone(65.4, 250, 0, x_wl), x_wl, sources=1)["flags"].item()


def test_a_wider_interval_finds_a_near_source():
    found = localize(lone(70, 4), sources=1, range_m=(0.1, 2))
    assert found.range_wavelengths.item() == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize("method", METHODS[1:])
def test_spectra_peak_at_the_estimate(method):
    scene = lone(70, 20)
    found = localize(scene, sources=1, method=method)
    spectrum = nfpipe.spectrum(scene, **receiver(), sources=1, method=method).sel(
        angle_deg=slice(30, 90)
    )
    for power in spectrum.data_vars.values():
        for axis in {"angle_deg", "range_m"} & set(power.dims):
            peak = power.max([dim for dim in power.dims if dim != axis]).idxmax()
            assert peak.item() == pytest.approx(found[axis].item())


@pytest.mark.parametrize(
    ("snapshots", "options", "words"),
    [
        (SCENE.T, {}, "Transpose"),
        (SCENE.real, {}, "no phase"),
        (SCENE[:, 0], {}, r"x\[:, None\]"),
        (SCENE * np.nan, {}, "NaN"),
        (SCENE[:, :1], {}, "number of sources"),
        (SCENE, {"sources": 9, "method": "imop"}, "too many sources"),
        (SCENE, {"sources": 1.5}, "whole number"),
        (SCENE, {"method": "music"}, "Did you mean 'music2d'"),
        (SCENE, {"coupling": "smatrix"}, "Did you mean 's-matrix'"),
        (SCENE, {"coupling": "s-matrix"}, "s_matrix="),
        (SCENE, {"s_matrix": np.eye(12)}, "without the sources"),
        (SCENE, {"range_m": (2, 1)}, "least < greatest"),
        (SCENE, {"x_wl": UNEVEN_WL, "coupling": "toeplitz"}, "evenly spaced"),
        (SCENE, {"x_wl": X_WL * 1e-9}, "Check the units"),
    ],
)
def test_bad_arguments_are_explained(snapshots, options, words):
    with pytest.raises(nfpipe.NfpipeError, match=words):
        localize(snapshots, **options)


def test_a_channel_of_noise_alone_is_a_dead_element():
    batch = observe(scenes.steering(X_WL, [60], [15]), 20, 50)
    batch[:, 0] = 0.14 * scenes.gaussian(np.random.default_rng(6), (50, 200))
    found = localize(batch)
    assert (found.source_count == 1).all() and (found["flags"] == "dead_element").all()
    np.testing.assert_allclose(found.angle_deg, 60, atol=0.1)


def test_a_frequency_label_must_agree():
    batch = xr.DataArray(
        np.array([SCENE, SCENE]), {"frequency": [4.9e9, 5e9]}, ("frequency", "element", "snapshot")
    )
    with pytest.raises(nfpipe.NfpipeError, match="other frequencies"):
        localize(batch)


@pytest.mark.filterwarnings("error:the data fit once")
def test_one_snapshot_of_three_sources_casts_no_doubt_on_the_spacing():
    assert "few_snapshots" in localize(SCENE[:, :1], sources=3)["flags"][0].item()
