"""`nfpipe study`."""

import json
from pathlib import Path

import numpy as np
import pytest

import nfpipe
from helpers import EXAMPLE, cli
from nfpipe.report.document import Page
from nfpipe.store import atomic

SCENE = """\
frequency = "2.4 GHz"
trials = 60
methods = ["ml", "imop"]
coupling = "toeplitz"
[array]
elements = 9
spacing = "0.45 lambda"
[[sources]]
angle = "70 deg"
range = "1 m"
coefficients = [[0.2, 30], [0.1, -60]]
[sweep]
snr_db = [5, 20]
"""


PLANE = """\
frequency = "5 GHz"
trials = 100
[array]
shape = "planar"
elements = 5
rows = 4
spacing = "0.5 lambda"
centre = ["1 m", "2 m", "3 m"]
facing = "-y"
[[sources]]
position = ["1.1 m", "1.7 m", "3.05 m"]
[[sources]]
theta = "110 deg"
phi = "-120 deg"
range = "5 lambda"
"""


@pytest.fixture(autouse=True)
def _no_figure_files(request, monkeypatch):
    """They take most of a small study's time."""
    if "figures" not in request.node.name:
        monkeypatch.setattr(Page, "figure_files", lambda page, stem, style: [])


def row_of(rows, method, **keys):
    (row,) = (row for row in rows if row.items() >= (keys | {"method": method}).items())
    return row


def study(text, *options):
    Path("study.toml").write_text(text)
    cli("study", "study.toml", *options)
    return json.loads(Path("nfpipe_study/study.json").read_text())


def over_the_bound(rows, key):
    values = {
        method: np.array([row[key] for row in rows if row["method"] == method])
        for method in ("ml", "bound")
    }
    return values["ml"] / values["bound"]


def test_a_users_scene_is_seeded_and_near_its_bound():
    rows = study(SCENE, "--jobs", 1)
    for key in ("angle_rmse_deg", "range_rmse_wavelengths", "coupling_rmse"):
        np.testing.assert_allclose(over_the_bound(rows, key), 1, atol=0.25)
    assert study(SCENE, "--jobs", 2) == rows != study(SCENE, "--seed", 1)


def test_a_full_wave_cube_with_noise():
    nfpipe.ingest(EXAMPLE, "out")
    rows = study('cube = "out/cubes/ula.h5"\nmethods = ["ml"]\ntrials = 100\ncoupling = "s-matrix"')
    np.testing.assert_allclose(over_the_bound(rows, "range_rmse_wavelengths"), 1, atol=0.25)


def test_the_papers_study():
    output = cli("study", "paper", "--trials", 2, "--jobs", 1).stdout
    rows = json.loads(Path("nfpipe_study/study.json").read_text())
    assert len(rows) == 24 * 8 and "Table I:" in output and "Table II:" in output
    bound = row_of(rows, "bound", sweep="snr_db", value=10)
    assert (bound["angle_rmse_deg"], bound["coupling_rmse"]) == pytest.approx(
        (0.0702, 0.0216), rel=0.005
    )
    page = Path("nfpipe_study/study.html").read_text(encoding="utf-8")
    assert page.count("<figure") == 4 and "two kinds of data" in page
    legend = nfpipe.figures("nfpipe_study")["snr-db"].axes[0].get_legend()
    labels = {text.get_text() for text in legend.get_texts()}
    assert {"ML", "CRLB", "2D-MUSIC\N{DAGGER}"} < labels
    assert legend.get_title().get_text().startswith("\N{DAGGER} Other data")

    # Knowing the coupling lowers the bound of the same data, though not that of other data.
    unknown, known, told = (
        row_of(rows, name, sweep="separation_deg", value=2.5)["angle_rmse_deg"]
        for name in ("bound", "bound_if_known", "bound_known")
    )
    assert known < unknown < told


def test_a_grid_gets_no_credit_for_luck():
    scene = SCENE.replace("[5, 20]", "[40]")
    rows = study(scene)
    on_grid = row_of(rows, "imop")
    assert on_grid["angle_rmse_deg"] == 0
    assert (on_grid["angle_step_deg"], on_grid["range_step_wavelengths"]) == pytest.approx(
        (0.1, 0.1), rel=0.02
    )
    assert row_of(rows, "ml")["angle_step_deg"] is None
    assert "&lt;0.05" in Path("nfpipe_study/study.html").read_text(encoding="utf-8")

    rows = study(scene, "--refine")
    polished = row_of(rows, "imop")
    assert polished["angle_step_deg"] is None
    assert polished["angle_rmse_deg"] > 0.75 * row_of(rows, "bound")["angle_rmse_deg"]
    assert study("refine = true\n" + scene) == rows


def test_a_planar_array_finds_positions_near_their_bound():
    rows = study(PLANE)
    assert [row["method"] for row in rows] == ["ml", "music2d", "bound"]
    np.testing.assert_allclose(over_the_bound(rows, "position_rmse_wavelengths"), 1, atol=0.2)
    wavelength_m = 0.299792458 / 5
    x, z = np.meshgrid(np.arange(-2, 3), np.arange(-1.5, 2))
    offsets_m = np.column_stack([x.ravel(), 0 * x.ravel(), z.ravel()]) * wavelength_m / 2
    theta, phi = np.radians([110, -120])
    ray = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    bound = nfpipe.crlb(
        position_m=[[0.1, -0.3, 0.05], 5 * wavelength_m * ray],
        positions=offsets_m,
        frequency=5e9,
        snr_db=10,
    )
    assert row_of(rows, "bound")["position_rmse_wavelengths"] == pytest.approx(
        np.sqrt(np.mean(bound.position_std_m.values**2)) / wavelength_m
    )


def test_a_fixed_coordinate_lets_a_line_tell_a_position():
    scene = SCENE.replace('["ml", "imop"]', '["ml"]').replace('coupling = "toeplitz"\n', "")
    scene = scene.replace("coefficients = [[0.2, 30], [0.1, -60]]", "")
    assert row_of(study(scene), "ml", value=20)["position_rmse_wavelengths"] is None
    rows = study(scene + '[search]\nz = "0 m"\n')
    np.testing.assert_allclose(over_the_bound(rows, "position_rmse_wavelengths"), 1, atol=0.25)


def test_separation_in_space_moves_the_second_source_toward_the_first():
    rows = study(PLANE.replace("100", "2") + "[sweep]\nseparation_deg = [3, 40]\n")
    near, far = (row_of(rows, "bound", value=value)["angle_rmse_deg"] for value in (3, 40))
    assert near > 3 * far


@pytest.mark.parametrize(
    ("scene", "declared"),
    [
        ("--array ring --elements 7 --polarization 1,0,2", ""),
        ("--elements 8 --reflector --source-toward 70 70 6lambda", 'polarization = "z"'),
    ],
)
def test_a_cube_with_patterns_is_bounded_by_them(scene, declared):
    cli("simulate", "made", *scene.split(), "--points", 1)
    manifest = Path("made/nfpipe.toml")
    manifest.write_text(manifest.read_text() + declared)
    nfpipe.ingest("made", "out")
    cube = next(Path("out/cubes").iterdir()).as_posix()
    rows = study(f'cube = "{cube}"\nmethods = ["ml"]\ntrials = 60\nsnr_db = 25')
    assert "&#39;patterns&#39;" in Path("nfpipe_study/study.html").read_text(encoding="utf-8")
    for key in ("angle_rmse_deg", "range_rmse_wavelengths"):
        np.testing.assert_allclose(over_the_bound(rows, key), 1, atol=0.3)


def test_a_band_gains_the_root_of_its_frequencies():
    nfpipe.ingest(EXAMPLE, "out", frequency=["4.9GHz", "4.95GHz", "5.05GHz", "5.1GHz"])
    cube = 'cube = "out/cubes/ula.h5"\nmethods = ["ml"]\ntrials = 60\ncoupling = "s-matrix"\n'
    band = 'wideband = true\nfrequencies = ["4.9 GHz", "4.95 GHz", "5.05 GHz", "5.1 GHz"]\n'
    for scene, keys in ((cube, "wideband = true\n"), (PLANE.replace("100", "60"), band)):
        narrow = row_of(study(scene, "--trials", 1), "bound")["range_rmse_wavelengths"]
        rows = study(keys + scene)
        assert narrow / row_of(rows, "bound")["range_rmse_wavelengths"] == pytest.approx(2, rel=0.1)
        np.testing.assert_allclose(over_the_bound(rows, "range_rmse_wavelengths"), 1, atol=0.25)


def test_a_second_study_keeps_the_first_with_its_figures():
    scene = SCENE.replace('["ml", "imop"]', '["ml"]').replace('coupling = "toeplitz"\n', "")
    scene = scene.replace("coefficients = [[0.2, 30], [0.1, -60]]", "")
    first = study(scene, "--trials", 2)
    study(scene.replace("snr_db", "snapshots"), "--trials", 2)
    out = Path("nfpipe_study")
    assert json.loads((out / "stale/study.json").read_text()) == first
    for folder, sweep in ((out, "snapshots"), (out / "stale", "snr-db")):
        assert {path.name for path in (folder / "figures").iterdir()} == {
            f"study.{sweep}{panel}.{kind}" for panel in ("", "-range") for kind in ("pdf", "csv")
        }


def test_report_draws_a_study_again_in_another_style(monkeypatch):
    first, styles = study(SCENE, "--trials", 2), []
    monkeypatch.setattr(Page, "html", lambda page, style: styles.append(style) or "")
    assert "CRLB" in cli("report", "--out", "nfpipe_study", "--style", "ggplot").stdout
    assert json.loads(Path("nfpipe_study/study.json").read_text()) == first
    assert styles[0]["axes.facecolor"] == "#E5E5E5"


def test_a_file_that_is_open_elsewhere_stops_only_itself(monkeypatch):
    first, replace = study(SCENE, "--trials", 2), Path.replace

    def as_on_windows(path, target):
        if "study.csv" in (path.name, target.name):
            raise PermissionError(13, "Access is denied")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(atomic, "_PAUSES_S", ())
    assert "study.csv" in cli("study", "study.toml", "--trials", 3, status=1).stderr
    assert json.loads(Path("nfpipe_study/stale/study.json").read_text()) == first
    assert json.loads(Path("nfpipe_study/study.json").read_text())[0]["trials"] == 3


@pytest.mark.parametrize(
    ("scene", "words"),
    [
        (PLANE.replace('"-y"', '"+y"'), "source 1 is outside the search region"),
        (PLANE + '[search]\nx = ["1 m", "2 m"]', "source 2 is outside the search region"),
        ("refine = true\n" + PLANE, "no effect"),
        (SCENE.replace("[array]", '[array]\nfacing = "+y"'), "facing has no effect"),
        (SCENE.replace('"1 m"', '"9 m"'), "outside the search interval"),
    ],
)
def test_what_is_odd_is_warned_of(scene, words):
    Path("study.toml").write_text(scene)
    assert words in cli("study", "study.toml", "--trials", 1).stderr


@pytest.mark.parametrize(
    ("scene", "words"),
    [
        (SCENE.replace("trials", "trails"), "Did you mean 'trials'"),
        (SCENE.replace("elements = 9", "elements = 3"), "too many sources"),
        (SCENE.replace("snr_db", "separation_deg"), "two sources"),
        (SCENE.replace("[array]", "[array]\nrows = 2"), 'shape = "planar"'),
        (SCENE.replace("[array]", '[array]\nshape = "ring"'), "is no line"),
        (SCENE.replace('range = "1 m"', ""), "give angle and range"),
        ("wideband = true\n" + SCENE, "two or more frequencies"),
        ('frequencies = ["1 GHz", "2 GHz"]\n' + SCENE, "wideband = true"),
        ('methods = ["imop"]\n' + PLANE, "needs a line"),
        ('true_coupling = "toeplitz"\n' + PLANE, "needs a line"),
        ('coupling = "patterns"\n' + PLANE, "far field"),
        ('range = ["1 m", "2 m"]\n' + PLANE + '[search]\nrange = "1 m"', "say the same"),
        (PLANE.replace("rows = 4", "rows = 4000"), "the limit"),
        ("snapshots = 100000\n" + PLANE.replace("rows = 4", "rows = 204"), "over the limit"),
        (PLANE + "[sweep]\nseparation_deg = [170]", "0 to 180"),
        (PLANE.replace('"1.1 m", "1.7 m", "3.05 m"', '"1 m", "2 m", "3 m"'), "own centre"),
    ],
)
def test_mistakes_in_a_study_are_named(scene, words):
    Path("study.toml").write_text(scene)
    message = cli("study", "study.toml", status=2).stderr
    assert words in message and "study.toml" in message
