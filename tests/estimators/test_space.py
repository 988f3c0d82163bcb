"""Arrays that are no line: panels, rings, cylinders and rooms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import nfpipe
import scenes
from scenes import WAVELENGTH_M, observe, points_wl, rms, spherical

PANEL = scenes.panel_wl(5)
RING = np.array([(np.cos(turn), np.sin(turn), 0) for turn in np.arange(12) * np.pi / 6])
CYLINDER = np.vstack([RING + np.array([0, 0, z]) for z in (-0.5, 0.5)])
ROOM = np.random.default_rng(0).uniform(-1, 1, (16, 3)) * [4, 3, 0.1] + [4, 3, 5]


def localize(elements_wl, sources_wl, snr_db=200, trials=1, region=None, **options):
    snapshots = observe(spherical(elements_wl, sources_wl), snr_db, trials)
    region = region and {key: np.multiply(ends, WAVELENGTH_M) for key, ends in region.items()}
    positions = elements_wl * WAVELENGTH_M
    return nfpipe.localize(snapshots, positions, 5e9, len(sources_wl), region=region, **options)


@pytest.mark.parametrize("method", ["ml", "music2d"])
@pytest.mark.parametrize(
    ("elements_wl", "sources_wl", "options"),
    [
        (PANEL, [[2, 5, 1], [-3, 7, -2]], {"facing": "+y"}),
        (PANEL, [[2, -5, 1]], {"facing": [0.2, -1, 0]}),
        (RING, [[3, 2, 2], [-2, -3, 1]], {"facing": "+z"}),
        (RING, [[3, -2, 0]], {"region": {"z": 0}}),
        (CYLINDER, [[4, 1, -2], [-3, 2, 1]], {}),
        (CYLINDER, [[3, 0, 4]], {"region": {"range": 5}}),
        (ROOM, [[6.3, 1.2, 1]], {"region": {"x": (0, 8), "y": (0, 6), "z": 1}}),
        (ROOM, [[2.2, 4.1, 2.5]], {"region": {"x": (0, 8), "y": (0, 6), "z": (0, 4)}}),
        (
            np.outer(scenes.offsets_wl(), [1, 0, 0]),
            [[4, 9, 1]],
            {"region": {"z": 1}, "facing": "y"},
        ),
    ],
    ids=["panel", "behind", "ring", "level", "cylinder", "ranged", "floor", "room", "line"],
)
def test_sources_are_found_exactly(elements_wl, sources_wl, options, method):
    found = localize(elements_wl, sources_wl, method=method, **options)
    np.testing.assert_allclose(points_wl(found)[0], sources_wl, atol=1e-3)
    assert (found["flags"] == "").all()


def test_angles_and_range_run_from_the_middle_of_the_bounding_box():
    shift_wl = np.array([10, 20, 30])
    lopsided = np.delete(PANEL, [0, 1, 5], axis=0) + shift_wl
    found = localize(lopsided, [shift_wl + np.array([3, 4, 5])], facing="+y", axis="z")
    told = [
        found[name].item() for name in ("range_wavelengths", "angle_deg", "theta_deg", "phi_deg")
    ]
    assert told == pytest.approx([np.sqrt(50), 45, 45, np.degrees(np.arctan2(4, 3))], abs=1e-4)


def test_map_coordinates_do_not_turn_a_panel_into_a_line():
    origin_m, snapshots = np.array([4e5, 5e6, 100]), observe(spherical(PANEL, [[2, 5, 1]]), 80, 1)
    found = nfpipe.localize(snapshots, PANEL * WAVELENGTH_M + origin_m, 5e9, 1, facing="+y")
    np.testing.assert_allclose(
        points_wl(found)[0, 0] - origin_m / WAVELENGTH_M, [2, 5, 1], atol=0.01
    )


@settings(max_examples=8)
@given(st.tuples(*[st.floats(-2, 2)] * 3), st.tuples(*[st.floats(-50, 50)] * 3))
def test_moving_and_turning_the_model_moves_the_answer(rotation, shift_wl):
    turn, source_wl = Rotation.from_rotvec(rotation).as_matrix(), np.array([[2, 6, -1]])
    snapshots = observe(spherical(PANEL, source_wl), 10, 1)
    still, moved = (
        nfpipe.localize(snapshots, elements_wl * WAVELENGTH_M, 5e9, 1, facing=facing)
        for elements_wl, facing in ((PANEL, "+y"), (PANEL @ turn.T + shift_wl, turn[:, 1]))
    )
    np.testing.assert_allclose(points_wl(moved), points_wl(still) @ turn.T + shift_wl, atol=5e-3)
    np.testing.assert_allclose(moved.position_std_m, still.position_std_m, rtol=0.01)


def test_two_sources_on_a_panel_reach_the_bound_and_their_errors_are_true():
    panel, sources_wl = scenes.panel_wl(8), np.array([[3, 9, 2], [-6, 12, -4]])
    found = localize(panel, sources_wl, snr_db=10, trials=300, facing="+y")
    bound = nfpipe.crlb(
        position_m=sources_wl * WAVELENGTH_M,
        positions=panel * WAVELENGTH_M,
        frequency=5e9,
        snr_db=10,
    )
    error_m = np.linalg.norm(points_wl(found) - sources_wl, axis=-1) * WAVELENGTH_M
    assert 0.85 < rms(error_m / bound.position_std_m.values) < 1.15
    assert 0.85 < rms(error_m / found.position_std_m.values) < 1.15
    angle_deg = np.degrees(np.arccos(sources_wl[:, 0] / np.linalg.norm(sources_wl, axis=1)))
    assert 0.85 < rms((found.angle_deg - angle_deg) / bound.angle_std_deg) < 1.15


@pytest.mark.parametrize("method", ["ml", "music2d"])
def test_a_flat_array_that_faces_no_side_flags_the_mirror_image(method):
    found = localize(PANEL, [[2, -5, 1]], method=method)
    np.testing.assert_allclose(points_wl(found)[0], [[2, 5, 1]], atol=1e-3)
    assert "mirror_image" in found["flags"].item()
    assert localize(PANEL, [[2, -5, 1]], method=method, region={"y": (-9, -1)})["flags"] == ""


def test_an_arc_may_face_along_its_own_plane():
    found = localize(RING[:7], [[1, 4, 0]], facing="+y", region={"z": 0})
    np.testing.assert_allclose(points_wl(found)[0], [[1, 4, 0]], atol=1e-3)
    assert localize(RING[:7], [[1, -4, 0]], facing="+y", region={"z": 0}).y_m >= 0
    assert "mirror_image" in localize(RING[:7], [[1, 4, 2]], facing="+y")["flags"].item()


def test_advice_names_a_region_that_shuts_the_source_out():
    snapshots = observe(spherical(CYLINDER, [[4, -2, 1]]), 30, 1)[0]
    with pytest.warns(nfpipe.NfpipeWarning, match="Check facing"):
        nfpipe.localize(snapshots, CYLINDER * WAVELENGTH_M, 5e9, 1, facing="+y")


@pytest.mark.parametrize(
    ("elements_wl", "words"),
    [
        (0.8 * PANEL, "about 0.40 wavelengths apart"),
        (PANEL[:20].reshape(4, 5, 3).swapaxes(0, 1).reshape(-1, 3), "order 1, 5, 9"),
    ],
    ids=["smaller", "columns first"],
)
def test_advice_names_a_wrong_layout(elements_wl, words):
    snapshots = observe(spherical(elements_wl, [[1.5, 4, 0.6]]), 60, 1)[0]
    with pytest.warns(nfpipe.NfpipeWarning, match=words):
        nfpipe.localize(snapshots, PANEL[: len(elements_wl)] * WAVELENGTH_M, 5e9, 1, facing="+y")


def test_a_source_in_a_rings_own_plane_has_a_finite_error_that_covers():
    found = localize(RING, [[4, 0, 0]], snr_db=10, trials=100, facing="+z")
    error_m = np.linalg.norm(points_wl(found) - [4, 0, 0], axis=-1) * WAVELENGTH_M
    assert 0.5 < rms(error_m / found.position_std_m.values) < 1.5
    assert (found["flags"] == "near_endfire").mean() > 0.7


def test_grating_lobes_of_a_sparse_panel_do_not_win():
    rng = np.random.default_rng(1)
    sources_wl = rng.uniform([-9, 10, -9], [9, 20, 9], (40, 1, 3))
    snapshots = observe(spherical(2 * PANEL, sources_wl), 5, 40)
    found = nfpipe.localize(snapshots, 2 * PANEL * WAVELENGTH_M, 5e9, 1, facing="+y")
    assert np.linalg.norm(points_wl(found) - sources_wl, axis=-1).max() < 1.5


@pytest.mark.parametrize("source_wl", [[0.5, 1.2, 0.3], [10, 60, 5]], ids=["near", "far"])
def test_ml_follows_a_source_out_of_the_fresnel_region(source_wl):
    found = localize(PANEL, [source_wl], snr_db=60, facing="+y")
    np.testing.assert_allclose(points_wl(found)[0, 0], source_wl, rtol=0.02)


def test_a_source_beyond_the_box_is_flagged_on_its_face():
    found = localize(PANEL, [[2, 5, 1]], snr_db=20, facing="+y", region={"x": (-1.9, 1.9)})
    assert found.x_m.item() == pytest.approx(1.9 * WAVELENGTH_M)
    assert "at_search_limit" in found["flags"].item()


@pytest.mark.parametrize(
    ("elements_wl", "options", "words"),
    [
        *((PANEL, {"method": name}, "needs a line") for name in ("imop", "tsmnsl", "tsrare")),
        (PANEL, {"coupling": "toeplitz"}, "line of evenly spaced"),
        (CYLINDER, {"coupling": "dipole"}, "side by side"),
        (PANEL, {"facing": [1, 0, 1]}, "names neither side"),
        (PANEL, {"facing": "up"}, "facing must be"),
        (PANEL, {"facing": "+y", "region": {"y": -3}}, "behind the array"),
        (PANEL, {"facing": "+y", "region": {"y": (-5, -3)}}, "region is empty"),
        (PANEL, {"region": {"height": 1}}, "no key 'height'"),
        (PANEL, {"region": {"x": (2, 1)}}, "least value first"),
        (PANEL[:5], {"region": {"y": (0, 9)}}, "fix a coordinate across the line"),
        (PANEL[:5], {"axis": "z"}, "Leave axis out"),
    ],
)
def test_what_cannot_be_done_is_explained(elements_wl, options, words):
    with pytest.raises(nfpipe.NfpipeError, match=words):
        localize(elements_wl, [[2, 5, 1]], **options)


@pytest.mark.parametrize("option", [{"refine": True}, {"angle_step_deg": 1}, {"polarization": "z"}])
def test_a_setting_with_no_effect_is_told(option):
    with pytest.warns(nfpipe.NfpipeWarning, match="no effect"):
        localize(PANEL, [[2, 5, 1]], facing="+y", **option)
