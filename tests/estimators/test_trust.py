"""Error bars that cover, advice that names the cause, and no confident mistakes."""

import json
import shutil
import warnings

import numpy as np
import pytest

import nfpipe
import scenes
from helpers import EXAMPLE, PORTS_MANIFEST, cli, run_json, shared
from scenes import gaussian, observe, receiver, steering

X_WL = scenes.offsets_wl()
SCENE = observe(steering(X_WL, [35], [13.3]), 30, 1)[0]
RNG = np.random.default_rng(0)


def advice(snapshots, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        nfpipe.localize(snapshots, **receiver() | {"sources": 1} | options)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("snapshots", "options", "words"),
    [
        (SCENE.conj(), {}, "time_convention"),
        (SCENE + 2, {}, "remove_dc"),
        (SCENE + 2 * gaussian(RNG, (11, 1)), {"sources": None}, "remove_dc"),
        (observe(steering(1.4 * X_WL, [55], [14]), 60, 1)[0], {}, "about 0.7"),
        (SCENE[[0, 1, 2, 6, 4, 5, 3, 7, 8, 9, 10]], {}, "order 1, 2, 3, 7, 5, 6, 4, 8, 9, 10, 11"),
        (SCENE[[0, 9, 10, *range(1, 9)]], {}, "order 1, 4, 5, 6, 7, 8, 9, 10, 11, 2, 3"),
        (SCENE * (1 + 0.3 * gaussian(RNG, (11, 1))), {}, "nfpipe calibrate"),
        (observe(steering(X_WL, [60, 68], [15, 20]), 30, 1)[0], {}, "--sources 2"),
        (observe(scenes.reference()[:1], 30, 1)[0], {"coupling": "none"}, "--coupling auto"),
        (observe(steering(X_WL / 1.3, [60], [6]), 35, 1)[0], {}, "wavelengths apart, not 0.50"),
        (
            observe(steering(X_WL, [60, 85], [15, 20]).sum(0)[None], 40, 1)[0],
            {"sources": None},
            "echo",
        ),
        (SCENE, {"range_m": (1, 3)}, "Widen --range"),
    ],
)
def test_advice_names_the_cause(snapshots, options, words):
    assert words in advice(snapshots, **options)
    assert advice(snapshots, advise=False, **options) == ""


@pytest.mark.parametrize(
    "snapshots",
    [
        SCENE,
        steering(X_WL, 60, 20)[:, None] + 0.03 * gaussian(RNG, (11, 200)),
        steering(X_WL, 60, 1e6)[:, None] + 0.03 * gaussian(RNG, (11, 200)),
    ],
    ids=["modulated", "a carrier", "a far carrier"],
)
def test_sound_data_get_no_advice(snapshots):
    assert advice(snapshots) == ""


def test_ml_starts_from_the_manifold_that_it_fits():
    rng = np.random.default_rng(1)
    for _ in range(20):
        matrix, angle_deg = np.diag(np.exp(2j * np.pi * rng.uniform(size=11))), rng.uniform(30, 150)
        snapshots = observe(steering(X_WL, [angle_deg], [15]) @ matrix, 20, 1)
        found = nfpipe.localize(snapshots, **receiver(), sources=1, coupling_matrix=matrix)
        assert found.angle_deg.item() == pytest.approx(angle_deg, abs=0.1)


@pytest.mark.parametrize("range_wl", [1.5, 4, 120, 500])
def test_ml_follows_a_source_out_of_the_fresnel_region_and_the_papers_methods_do_not(range_wl):
    snapshots = observe(steering(X_WL, [70], [range_wl]), 50, 1)
    found = nfpipe.localize(snapshots, **receiver(), sources=1)
    assert found["flags"] == "" and found.range_wavelengths.item() == pytest.approx(
        range_wl, rel=0.02
    )
    assert (
        6.9
        < nfpipe.localize(snapshots, **receiver(), sources=1, method="imop").range_wavelengths
        <= 50
    )
    bounded = nfpipe.localize(snapshots, **receiver(), sources=1, range_m=(0.5, 3))
    assert 0.5 <= bounded.range_m.item() <= 3 and bounded["flags"] != ""


@pytest.mark.parametrize("method", ["imop", "tsmnsl", "music2d", "tsrare"])
def test_refining_leaves_the_grid(method):
    snapshots = observe(steering(X_WL, [88.237], [21.13]), 200, 1)
    coarse, fine = (
        nfpipe.localize(snapshots, **receiver(), sources=1, method=method, refine=flag)
        for flag in (False, True)
    )
    assert coarse.angle_deg.item() in (88.2, 88.3) and coarse.angle_step_deg == pytest.approx(0.1)
    assert fine.angle_deg.item() == pytest.approx(88.237, abs=0.01 if method == "tsrare" else 1e-3)
    assert fine.range_wavelengths.item() == pytest.approx(21.13, abs=2e-3)
    assert np.isnan(fine.angle_step_deg.item())


def test_errors_are_the_noises_own_where_noise_dominates():
    found = nfpipe.localize(observe(scenes.reference(), 10, 100), **receiver(), sources=3)
    assert (found.angle_std_deg == found.angle_noise_std_deg).mean() > 0.97


def test_model_error_is_in_the_errors_of_solver_data():
    (row,) = run_json(EXAMPLE, "--method", "ml")
    assert 0.3 < abs(row["angle_error_deg"]) / row["angle_std_deg"] < 1.96
    assert row["angle_noise_std_deg"] < row["angle_std_deg"] / 100


def test_ports_left_out_are_flagged(tmp_path):
    export = shutil.copytree(EXAMPLE, tmp_path / "part")
    manifest = PORTS_MANIFEST.replace("[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]", '"3-9"')
    (export / "nfpipe.toml").write_text(manifest)
    assert all("ports_left_out" in row["flags"] for row in run_json(export))


def test_elements_picked_from_a_cube_take_their_s_matrix_with_them():
    cube = nfpipe.ingest(EXAMPLE)
    shuffled = nfpipe.localize(cube.isel(element=RNG.permutation(11)))
    assert shuffled.equals(nfpipe.localize(cube))
    part = nfpipe.localize(cube.isel(element=slice(2, None)), advise=False)
    assert "ports_left_out" in part["flags"].item()


def test_intervals_cover_on_full_wave_data_with_no_false_alarm():
    sound = [path for path in shared("exports").iterdir() if path.is_dir()]
    bare = [
        shutil.copytree(shared(f"arrays/{name}"), name, ignore=shutil.ignore_patterns("*.ffs"))
        for name in ("reflector", "collinear", "one_project", "circular_source", "patch")
    ]
    rows = []
    for index, path in enumerate([*sound, *bare]):
        result = cli("run", path, "--json", "--no-html", "--method", "ml", "--out", f"out{index}")
        rows += (own := json.loads(result.stdout))
        if path in sound:
            assert not any(row["flags"] for row in own) and "the data fit" not in result.stderr
    for error, std in (("angle_error_deg", "angle_std_deg"), ("range_error_m", "range_std_m")):
        errors, stds = np.abs([(row[error], row[std]) for row in rows]).T
        assert (errors < 1.96 * stds).mean() >= 0.9 and np.median(stds) < 5 * np.median(errors)


@pytest.mark.parametrize(
    ("name", "angle_deg", "range_wl", "slack"),
    [
        ("calibration_matrix", 35, 13.3, 1),
        ("close_source", 70, 4, 1),
        ("filtered_count", 35, 13.3, 2),
        ("coloured_noise_count", 35, 13.3, 1),
    ],
)
def test_recorded_faults_now_give_the_source(name, angle_deg, range_wl, slack):
    folder = shared(f"faults/{name}")
    known = ["--coupling", "known", "--coupling-matrix", folder / "cal.npy"]
    (row,) = run_json(folder, "--method", "ml", *known * (name == "calibration_matrix"))
    assert row["angle_deg"] == pytest.approx(angle_deg, abs=0.1 * slack)
    assert row["range_wavelengths"] == pytest.approx(range_wl, rel=0.01 * slack)


@pytest.mark.parametrize(
    ("name", "words"),
    [("wrong_spacing", "0.4"), ("dc_offset", "remove_dc"), ("conjugated_iq", "time_convention")],
)
def test_recorded_faults_get_their_advice(name, words):
    assert words in cli("run", shared(f"faults/{name}"), "--no-html", "--method", "ml").stderr


def test_advice_names_a_swap_of_two_like_phases_on_a_panel():
    panel_wl, order = scenes.panel_wl(5), np.arange(25)
    response = scenes.spherical(panel_wl, np.array([[3.0, 9, 2]]))
    second = np.abs(np.abs(np.angle(response[0] / response[0, 3])) - 0.3).argmin()
    order[[3, second]] = second, 3
    snapshots = observe(response, 40, 1)[0][order]
    words = advice(snapshots, positions=panel_wl * scenes.WAVELENGTH_M, facing="+y")
    assert f"order {', '.join(map(str, order + 1))}." in words
