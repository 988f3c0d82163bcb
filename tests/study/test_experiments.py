"""`nfpipe study`."""

import json
from pathlib import Path

import numpy as np
import pytest

import nfpipe
from helpers import EXAMPLE, cli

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
    assert len(rows) == 24 * 7 and "Table I:" in output and "Table II:" in output
    (bound,) = (
        row
        for row in rows
        if (row["sweep"], row["value"], row["method"]) == ("snr_db", 10, "bound")
    )
    assert (bound["angle_rmse_deg"], bound["coupling_rmse"]) == pytest.approx(
        (0.0702, 0.0216), rel=0.005
    )
    assert Path("nfpipe_study/study.html").read_text(encoding="utf-8").count("<figure") == 4


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("trials", "trails", "Did you mean 'trials'"),
        ("elements = 9", "elements = 3", "too many sources"),
        ("snr_db", "separation_deg", "two sources"),
    ],
)
def test_mistakes_in_a_study_are_named(old, new, words):
    Path("study.toml").write_text(SCENE.replace(old, new))
    assert words in cli("study", "study.toml", status=2).stderr
