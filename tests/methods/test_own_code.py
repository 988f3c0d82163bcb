"""A user's file in campaigns and studies: what is run again, and what never loads it."""

import json
import shutil
import sys
from pathlib import Path

import pytest

import nfpipe
from helpers import EXAMPLE, cli, close_to, run_json
from nfpipe.localization.pictures import pictures_of
from nfpipe.schemas.estimates import Estimates
from nfpipe.store import netcdf
from nfpipe.store.cubes import load_cube
from reports import page

MINE = """\
import numpy as np
import nfpipe

print("loading")
open("loads", "a").write("x")


@nfpipe.estimator(title="<Mine> & co")
def mine(scene):
    open("calls", "a").write("x")
    print("working")
    angle_deg, range_m = np.arange(181.0), np.linspace(*scene.range_m, 30)
    a = scene.steering(angle_deg=angle_deg[:, None], range_m=range_m, coupled=True)
    power = np.vecdot(a, a @ scene.covariance.T).real / np.vecdot(a, a).real
    row, column = np.unravel_index(power.argmax(), power.shape)
    spectrum = {"angle_deg": angle_deg, "range_m": range_m, "power": power}
    return {"angle_deg": angle_deg[row] + 0, "range_m": range_m[column], "spectrum": spectrum}


def broken(scene):
    return 1 / 0
"""
STUDY = """\
frequency = "5 GHz"
trials = 4
[array]
elements = 11
spacing = "0.5 lambda"
[[sources]]
angle = "60 deg"
range = "15 lambda"
"""
OWN = ("--method", "mine.py:mine")


@pytest.fixture(autouse=True)
def _own_file(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(MINE)
    Path("study.toml").write_text(STUDY)


def count(name):
    return len(Path(name).read_text()) if Path(name).exists() else 0


def methods(rows):
    return [row["method"] for row in rows]


def test_a_method_is_added_edited_and_reported_without_redoing_the_rest(monkeypatch):
    before = run_json(EXAMPLE)
    monkeypatch.delattr("nfpipe.estimators.paper.imop.Imop.locate")
    added = run_json(EXAMPLE, *OWN)
    assert added[:5] == before and (added[5]["method"], added[5]["angle_deg"]) == ("mine", 35)
    assert run_json(EXAMPLE, "--method", "default", *OWN) == added and count("calls") == 1

    Path("mine.py").write_text(MINE.replace("+ 0", "+ 1"))
    edited = run_json(EXAMPLE, *OWN)
    assert edited[:5] == before and edited[5]["angle_deg"] == 36 and count("calls") == 2

    Path("mine.py").unlink()
    Path("nfpipe_out/.nfpipe-runs.json").unlink()
    assert "<Mine> & co" in cli("report").stdout and "<Mine> & co" in page().text
    stored = netcdf.load(Path("nfpipe_out/estimates/ula.h5"), Estimates)
    spectrum = pictures_of(load_cube(Path("nfpipe_out/cubes/ula.h5")), stored, 0).spectra["mine"]
    assert spectrum.angle_deg[spectrum.power["power"][1].max(axis=1).argmax()] == 35
    assert methods(run_json(EXAMPLE, "--method", "imop")) == ["imop"]


def test_other_options_or_another_cube_redo_it():
    for number, options in enumerate([(), ("--range", "0.5m", "2m"), ("--snr", 5)], 1):
        run_json(EXAMPLE, *OWN, *options)
        assert count("calls") == number


@pytest.mark.parametrize("has_truth", [True, False])
@pytest.mark.filterwarnings("ignore:method .broken. failed")
def test_a_function_that_raises_keeps_its_column_and_shows_its_line(has_truth):
    manifest = Path(shutil.copytree(EXAMPLE, "export"), "nfpipe.toml")
    if not has_truth:
        manifest.write_text(
            manifest.read_text().replace("\nangle", "\n#").replace("\nrange", "\n#")
        )
    result = cli("run", "export", "--method", "ml", "--method", "mine.py:broken")
    assert "mine.py, line 21 (return 1 / 0): ZeroDivisionError" in result.stderr
    assert "broken" in result.stdout and "failed: The method gave no" in result.stdout
    table = nfpipe.open_results().set_index("method")
    assert (
        table.angle_deg["ml"] == pytest.approx(35, abs=0.1) and table["flags"]["broken"] == "failed"
    )


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("mine.py", "as in mine.py:NAME"),
        ("mine.py:min", "Did you mean 'mine'?"),
        ("gone.py:mine", "gone.py: no such file"),
        ("syntax.py:f", "syntax.py, line 2"),
        ("raises.py:f", "raises.py, line 1 (import no_such_thing): ModuleNotFoundError"),
        ("no.such.module:f", "No module named 'no'"),
        ("mine", "unknown method 'mine'"),
    ],
)
def test_a_method_that_cannot_be_loaded_is_explained(method, words):
    Path("syntax.py").write_text("x = 1\ndef f(:")
    Path("raises.py").write_text("import no_such_thing")
    assert words in cli("run", EXAMPLE, "--method", method, status=2).stderr
    assert not Path("nfpipe_out").exists()


@pytest.fixture
def installed():
    """A package that offers the method as an entry point."""
    Path("site/lab-1.0.dist-info").mkdir(parents=True)
    Path("site/lab-1.0.dist-info/METADATA").write_text("Name: lab\nVersion: 1.0\n")
    Path("site/lab-1.0.dist-info/entry_points.txt").write_text(
        "[nfpipe.estimators]\nlab = lab_methods:mine\n"
    )
    Path("site/lab_methods.py").write_text(MINE)
    sys.path.append(str(Path("site").absolute()))
    yield
    sys.modules.pop("lab_methods", None)


@pytest.mark.parametrize(("method", "name"), [("LAB", "lab"), ("lab_methods:mine", "mine")])
def test_an_installed_package_serves_by_name(installed, method, name):
    assert methods(run_json(EXAMPLE, "--method", method)) == [name]


def test_no_manifest_study_file_or_output_folder_loads_code(installed):
    run_json(EXAMPLE, *OWN)
    cli("study", "study.toml", *OWN)
    Path("mine.py").write_text(MINE + "\n# so that no earlier load is reused")
    loads = count("loads")
    for method in ("lab", "mine.py:mine", "lab_methods:mine"):
        Path("other.toml").write_text(f'methods = ["{method}"]\n{STUDY}')
        assert "load no code" in cli("study", "other.toml", status=2).stderr
        with pytest.raises(nfpipe.NfpipeError, match="load no code"):
            nfpipe.run_study("other.toml")
        Path("other.toml").write_text(
            f'method = "{method}"\n' + (EXAMPLE / "nfpipe.toml").read_text()
        )
        cli("run", EXAMPLE, "--manifest", "other.toml", "--out", "other", status=2)
    cli("save-scenes", "trials.npz", "--out", "nfpipe_study")
    record = Path("nfpipe_study/.nfpipe-study.json")
    record.write_text(record.read_text().replace('"trials"', '"methods":["mine"],"trials"'))
    assert "load no code" in cli("save-scenes", "b.npz", "--out", "nfpipe_study", status=2).stderr
    cli("report", "--force")
    assert methods(nfpipe.open_results().to_dict("records")) == ["mine"]
    cli("localize")
    assert count("loads") == loads and "lab_methods" not in sys.modules


def test_a_file_reaches_worker_processes_and_a_local_function_says_that_it_cannot():
    cli("simulate", "sweep", "--sweep-angle", 40, 140, 3, "--points", 1)
    alone = run_json("sweep", *OWN, "--jobs", 1, "--out", "alone")
    loads = count("loads")
    assert run_json("sweep", *OWN, "--jobs", 2) == close_to(alone) and count("loads") > loads

    def local(scene):
        return {"angle_deg": 50, "range_m": 1}

    with pytest.warns(nfpipe.NfpipeWarning, match="'local' cannot be sent .* in this process"):
        table = nfpipe.run("sweep", "local", method=local, jobs=2, html=False)
    assert table.angle_deg.tolist() == [50] * 3


def test_a_study_gives_every_method_the_same_noise():
    def again(scene):
        found = nfpipe.localize(
            scene.snapshots, scene.positions_m, scene.frequency_hz, 1, "music2d"
        )
        return {"angle_deg": found.angle_deg, "range_m": found.range_m}

    def sometimes(scene):
        return again(scene) if next(turns) else None

    turns = iter([True, False, True, True])
    with pytest.warns(nfpipe.NfpipeWarning, match="'sometimes' failed"):
        table = nfpipe.run_study("study.toml", ["music2d", again, sometimes], out="out")
    table = table.set_index("method")
    assert table.range_rmse_wavelengths["again"] == pytest.approx(
        table.range_rmse_wavelengths["music2d"]
    )
    assert table.failed_share[:3].tolist() == [0, 0, 0.25] and table.angle_rmse_deg["bound"] > 0
    assert methods(json.loads(Path("out/study.json").read_text())) == table.index.tolist()
    assert "Share failed" in Path("out/study.tex").read_text()
