"""Calibrating from a signal that all channels share, and channels that do not keep their phase."""

import json
from pathlib import Path

import numpy as np
import pytest

import nfpipe
from helpers import EXAMPLE, cli, export, response, run_json
from scenes import WAVELENGTH_M, gaussian, offsets_wl, steering
from shaped_exports import npy

X_M, RNG = offsets_wl() * WAVELENGTH_M, np.random.default_rng(0)
GAINS = RNG.uniform(0.5, 2, 11) * np.exp(2j * np.pi * RNG.random(11))
MANIFEST = 'frequency = "5 GHz"\n[array]\nelements = 11\nspacing = "0.5 lambda"\n'


def recorded(vector, seed=1, noise=0.01):
    rng = np.random.default_rng(seed)
    return np.outer(vector, gaussian(rng, (500,))) + noise * gaussian(rng, (11, 500))


def from_splitter(runs, **options):
    return nfpipe.calibrate(np.array(runs), X_M, 5e9, model="splitter", **options)


def test_the_commands_need_no_truth_and_find_the_source():
    export(Path("noise"), {"on.npy": npy(recorded(GAINS))}, MANIFEST)
    export(Path("later"), {"a.npy": npy(recorded(100 * GAINS * response()[2], 2))}, MANIFEST)
    assert "--model splitter" in cli("calibrate", "noise", status=2).stderr
    made = cli("calibrate", "noise", "--model", "splitter", "--to", "later/g.h5", "--json")
    assert json.loads(made.stdout)["runs"] == ["on"] and Path("later/g.html").exists()
    rows = run_json("later", "--calibration", "later/g.h5", "--sources", 1)
    assert [row["angle_deg"] for row in rows] == pytest.approx([62] * 5, abs=0.3)
    assert rows[0]["range_wavelengths"] == pytest.approx(15, rel=0.01)
    assert "splitter" in cli("inspect", "later/g.h5").stdout


def test_coupling_models_stay_in_use():
    cube = nfpipe.ingest(EXAMPLE)
    expected = nfpipe.localize(cube)
    cube["snapshots"] = cube.snapshots * GAINS[:, None]
    found = nfpipe.localize(cube, calibration=from_splitter([recorded(GAINS, noise=0)]))
    assert found.coupling_model.item() == "s-matrix"
    assert found.range_m.item() == pytest.approx(expected.range_m.item(), rel=1e-6)


def test_a_dead_channel_is_named_and_left_out():
    gains = GAINS * (np.arange(11) != 3)
    with pytest.warns(nfpipe.NfpipeWarning, match=r"dead channel\(s\) 4"):
        made = from_splitter([recorded(gains, seed) for seed in (1, 2)])
    found = nfpipe.localize(recorded(100 * gains * response()[2]), X_M, 5e9, 1, calibration=made)
    assert found.angle_deg.item() == pytest.approx(62, abs=0.05)
    assert "dead_element" in found["flags"].item()


@pytest.mark.parametrize(
    ("runs", "options", "words"),
    [
        ([recorded(0 * GAINS)], {}, "share no clear signal"),
        ([recorded(GAINS), recorded(GAINS.conj())], {}, "change from run to run"),
        ([recorded(GAINS)], {"true_angle_deg": 90}, "no effect with model 'splitter'"),
    ],
)
def test_runs_that_cannot_be_of_a_splitter_are_refused(runs, options, words):
    with pytest.raises(nfpipe.NfpipeError, match=words):
        from_splitter(runs, **options)


def test_phases_that_change_from_run_to_run_are_named():
    angle_deg = np.linspace(50, 130, 6)
    jumps = np.exp(2j * np.pi * np.random.default_rng(3).random((6, 11)))
    runs = (steering(offsets_wl(), angle_deg, 15.0) * jumps)[..., None]
    with pytest.warns(nfpipe.NfpipeWarning) as caught:
        nfpipe.calibrate(runs, X_M, 5e9, true_angle_deg=angle_deg, true_range_m=0.9, model="gains")
    assert any("phases change between runs" in str(each.message) for each in caught)


def test_a_target_that_cannot_be_written_is_refused_before_any_work():
    Path("file").touch()
    told = cli("calibrate", "no such export", "--to", "file/sub/a.h5", status=2).stderr
    assert "file/sub/a.h5: cannot write" in told.replace("\\", "/")
