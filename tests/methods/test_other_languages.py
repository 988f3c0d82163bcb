"""Scenes out to MATLAB, and estimates back."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat
from test_own_code import STUDY

import nfpipe
from helpers import ROOT, cli, contents, run_json

OUT, ML = Path("nfpipe_out"), ("--method", "ml")
TITLES = "run,angle_deg,range_m\n"
ROWS = "run-0001,41,0.8\nrun-0002,NaN,NaN\nrun-0003,140,0.7\n"


@pytest.fixture
def campaign():
    cli("simulate", "sweep", "--sweep-angle", 40, 140, 3, "--points", 1)
    cli("ingest", "sweep", "--snr", 20)


def add(text, *options, name="mine.csv", status=0):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return cli("add-estimates", name, *options, status=status)


def own(rows, method="mine"):
    return [row for row in rows if row["method"] == method]


def test_saved_scenes_are_the_cubes_without_their_truth(campaign):
    before = contents(OUT)
    for name in ("scenes.mat", "scenes.npz"):
        cli("save-scenes", name)
    assert contents(OUT) == before
    matlab, arrays = loadmat("scenes.mat", squeeze_me=True), np.load("scenes.npz")
    cube = nfpipe.open_cube(OUT / "cubes/run-0002.h5")
    for saved in (matlab, arrays):
        assert {name for name in saved if name[0] != "_"} == {
            *("snapshots", "snapshot_count", "run", "frequency_hz", "sources", "s_matrix"),
            *("positions_m", "centre_m", "axis", "range_m"),
        }
        assert (saved["run"][1], saved["frequency_hz"][1], saved["sources"][1]) == (
            "run-0002",
            5e9,
            1,
        )
        np.testing.assert_array_equal(saved["snapshots"][..., 1], cube.snapshots[0])
        np.testing.assert_array_equal(saved["s_matrix"][..., 1], cube.s_matrix[0])
        np.testing.assert_array_equal(saved["positions_m"], cube.element_position_m)
    assert "scenes~1.npz" in cli("save-scenes", "scenes.npz", "--run", "*3").stderr
    assert np.load("scenes.npz")["run"].tolist() == ["run-0003"]


def test_imported_estimates_are_scored_survive_and_turn_stale(campaign):
    add(TITLES + ROWS)
    alone = json.loads(cli("report", "--json").stdout)
    assert [row["angle_error_deg"] for row in alone] == pytest.approx([1, None, 0])
    assert alone[1]["flags"] == ["failed"] and alone[0]["misfit"] > alone[2]["misfit"] > 0
    assert own(run_json("sweep", *ML, "--snr", 20, "--force")) == alone
    cli("report", "--run", "run-0001")

    result = cli("run", "sweep", *ML, "--snr", 5, "--json", "--no-html")
    assert all("stale" in row["flags"] for row in own(json.loads(result.stdout)))
    assert "'mine' are stale" in result.stderr
    assert own(run_json("sweep", *ML, "--snr", 20)) == alone

    assert "moved to" in add(TITLES + "run-0001,42,0.8\n").stderr
    assert own(run_json("sweep", *ML, "--snr", 20))[0]["angle_deg"] == 42
    assert (OUT / "stale/imported/mine/run-0001.h5").exists()


@pytest.mark.parametrize(
    "text",
    [
        "Run;Angle_deg;Range_m;Method\r\n\r\nRUN-0001;41,5;0,8;../a b\r\n".encode("utf-16"),
        "\ufeffmethod,run,x_m,y_m,z_m,frequency_hz\n../a b,run-0001,0.599165,0,0.530096,5e+09",
    ],
)
def test_a_spreadsheets_file_and_a_users_name_are_read_as_meant(campaign, text):
    add(text)
    (row,) = json.loads(cli("report", "--json", "--run", "run-0001").stdout)
    assert row["method"] == "../a b"
    assert (row["angle_deg"], row["range_m"]) == pytest.approx((41.5, 0.8), 1e-5)
    assert len(list(OUT.glob("imported/*/*.h5"))) == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("run,angle,range_m\nrun-0001,40,1", "line 1: has the columns run, angle, range_m"),
        (TITLES, "line 1: has no rows"),
        (TITLES + ROWS + "run-0004,40,1", "line 5: there is no run 'run-0004'"),
        (TITLES + ROWS + "run-0001,forty,1", "line 5: angle_deg is 'forty'"),
        (TITLES + ROWS + "run-0001,40,Inf", "line 5: range_m is 'Inf'"),
        (TITLES + ROWS + "run-0001,40,5,1,2", "line 5: has 5 cells under 3 titles"),
        (TITLES + ROWS + "run-0001,40", "line 5: has 2 cells"),
        (TITLES + ROWS + "run-0001,,1", "line 5: has an empty cell"),
        (TITLES + ROWS + "run-0001,-40,1", "line 5: angle_deg is -40"),
        (TITLES + ROWS + "run-0001,40,-1", "line 5: range_m is -1"),
        (TITLES + ROWS + "run-0003,40,1\n" * 10, "line 14: run run-0003 has 11 rows"),
        (
            "run,angle_deg,range_m,frequency_hz\nrun-0001,40,1,5",
            "line 2: run run-0001 has no scene",
        ),
    ],
)
def test_a_malformed_file_is_refused_with_its_line_and_changes_nothing(campaign, text, words):
    before = contents(OUT)
    assert f"mine.csv, {words}" in add(text, status=2).stderr
    assert contents(OUT) == before


def test_a_studys_trials_go_out_and_come_back():
    Path("study.toml").write_text(STUDY + "[sweep]\nsnapshots = [20, 30]")
    study, out = ("study", "study.toml", "--method", "omp"), ("--out", "nfpipe_study")
    cli(*study)
    cli("save-scenes", "trials.npz", *out)
    saved, text = np.load("trials.npz"), TITLES
    for k, (run, length) in enumerate(zip(saved["run"], saved["snapshot_count"], strict=True)):
        found = nfpipe.localize(
            saved["snapshots"][:, :length, k], saved["positions_m"], 5e9, 1, "omp"
        )
        text += f"{run},{found.angle_deg.item()},{found.range_m.item()}\n"

    def rmse(method):
        rows = json.loads(Path("nfpipe_study/study.json").read_text())
        return [row["range_rmse_wavelengths"] for row in own(rows, method)]

    assert "mine" in add(text, *out).stdout
    assert len(rmse("omp")) == 2 and rmse("mine") == pytest.approx(rmse("omp"))
    assert "'mine' are stale" in cli(*study, "--seed", 1).stderr and not rmse("mine")
    cli(*study)
    assert rmse("mine") == pytest.approx(rmse("omp"))


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_the_manuals_recipe_runs_in_octave(campaign):
    manual = (ROOT / "docs/your-method.md").read_text(encoding="utf-8")
    (recipe,) = re.findall(r"```matlab\n(.*?)```", manual, re.DOTALL)
    Path("recipe.m").write_text(recipe)
    cli("save-scenes", "scenes.mat")
    subprocess.run(["octave", "--no-gui", "--norc", "recipe.m"], check=True, capture_output=True)
    cli("add-estimates", "mine.csv")
    cli("report", "--no-html")
    table = nfpipe.open_results()
    assert len(table) == 3 and table.angle_error_deg.abs().max() < 1.5
