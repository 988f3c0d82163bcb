"""`nfpipe calibrate`, and the files that it writes."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import nfpipe
from calibration import LINE_M, FlawedArray, Scores
from helpers import ROOT, cli, export, run_json, shared
from nfpipe.schemas.calibration import StoredCalibration

SAMPLE = Path(__file__).with_name("stored_v2.h5")
MANIFEST = """\
frequency = "5 GHz"
[array]
elements = 11
spacing = "0.5 lambda"
[[sources]]
position = ["{x} m", "{y} m", "0 m"]
"""


def recordings(lab, name, count):
    runs, points_m = lab.record(count)
    table = "run,x,y\n" + "".join(f"take{k},{x},{y}\n" for k, (x, y, _) in enumerate(points_m))
    folder = export(Path(name), {"runs.csv": table}, MANIFEST)
    for number, run in enumerate(runs):
        np.save(folder / f"take{number}.npy", run)
    return folder


def test_from_recordings_to_a_calibrated_report(lab):
    known, unknown = recordings(lab, "known", 6), recordings(lab, "unknown", 3)
    np.save(known / "untold.npy", lab.record(1)[0][0])
    result = cli("calibrate", known, "--to", known / "array.h5")
    assert "none (before)" in result.stdout and "the calibration: 'positions'" in result.stdout
    assert "left out untold: it has no truth" in result.stderr
    page = (known / "array.html").read_text()
    assert all(text in page for text in ("Gain (dB)", "Shift along (mm)", "left out untold"))

    options = ["--calibration", known / "array.h5", "--method", "ml"]
    rows = run_json(unknown, *options)
    assert Scores(rows).error("angle_deg").max() < 0.1
    assert not any(row["used_to_calibrate"] for row in rows)
    rows = run_json(known, *options, "--snapshots", 50, "--out", "again")
    assert [row["used_to_calibrate"] for row in rows] == [True] * 6 + [False]


def test_an_earlier_calibration_is_kept_and_other_files_are_left_alone(lab):
    known, file = recordings(lab, "known", 2), Path("calibration.h5")
    assert json.loads(cli("calibrate", known, "--json").stdout)["runs"] == ["take0", "take1"]
    first, written_ns = file.read_bytes(), file.stat().st_mtime_ns
    cli("calibrate", known)
    assert not list(Path().glob("*~*")) and file.stat().st_mtime_ns == written_ns
    assert "calibration~1.h5" in cli("calibrate", known, "--snapshots", 20).stderr
    assert Path("calibration~1.h5").read_bytes() == first != file.read_bytes()
    cli("calibrate", known, "--force")
    now, kept = (nfpipe.open_calibration(each).stored for each in (file, "calibration~1.h5"))
    assert now.is_same(kept) and not Path("calibration~2.h5").exists()
    assert (
        "no sound calibration"
        in cli("calibrate", known, "--to", known / "runs.csv", status=2).stderr
    )


def test_exports_that_cannot_serve_are_refused(lab):
    known = recordings(lab, "known", 2)
    Path("bare.toml").write_text(MANIFEST.partition("[[sources]]")[0])
    assert "no truth" in cli("calibrate", known, "--manifest", "bare.toml", status=2).stderr
    shutil.copytree(known, "both/a")
    shutil.copytree(known, "both/b")
    Path("both/b/nfpipe.toml").write_text(MANIFEST.replace("0.5 lambda", "0.4 lambda"))
    assert "A calibration is of one array" in cli("calibrate", "both", status=2).stderr
    assert not list(Path().glob("*.h5"))


@pytest.mark.parametrize("model", ["positions", "full"])
def test_a_saved_calibration_localizes_alike_and_opens_in_xarray(lab, model):
    made, runs = lab.calibrate(*lab.record(12), model=model, to="array.nc"), lab.record(3)[0]
    xr.testing.assert_identical(lab.localize(runs, made), lab.localize(runs, "array.nc"))
    with xr.open_dataset("array.nc", engine="h5netcdf") as file:
        assert (file.format, file.format_version, file.model) == ("nfpipe-calibration", 3, model)
        assert np.array_equal(file.gain, made.stored.gain)


def test_the_stored_sample_still_corrects_its_array(lab):
    """It is of `lab`'s array, with model "full" from twelve runs."""
    lab.array = FlawedArray.drawn(np.random.default_rng(3), LINE_M)
    made = nfpipe.open_calibration(SAMPLE)
    assert all(value is not None for _, value in made.stored)
    assert lab.worst_angle_error_deg(made) < 0.06 < 1 < lab.worst_angle_error_deg(None)


def test_a_file_that_is_no_sound_calibration_is_refused():
    Path("cut.h5").write_bytes(SAMPLE.read_bytes()[:4000])
    with xr.open_dataset(SAMPLE, engine="h5netcdf") as file:
        file.drop_vars("matrix").to_netcdf("less.h5", engine="h5netcdf")
    for name, cause in (("cut", "is damaged"), ("less", "needs matrix"), ("no", "no such file")):
        with pytest.raises(nfpipe.NfpipeError, match=f"{name}.h5: .*{cause}"):
            nfpipe.open_calibration(f"{name}.h5")


def test_the_manual_names_every_stored_field():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "calibration.md").read_text()))
    assert not StoredCalibration.model_fields.keys() - named


def test_each_source_of_a_solver_export_is_a_run():
    with pytest.warns(nfpipe.NfpipeWarning) as caught:
        made = nfpipe.calibrate(shared("exports/three_sources"))
    assert made.stored.run.tolist() == ["ula [12]", "ula [13]", "ula [14]"]
    assert "better without this calibration" in str(caught[-1].message)


def measured_scores(name, model):
    folder = shared("measured") / name
    cli("calibrate", folder / "calibration", "--model", model)
    return Scores(run_json(folder / "test", "--calibration", "calibration.h5", "--method", "ml"))


def test_a_measured_line():
    """Data of Laakso et al., Aalto University."""
    scores = measured_scores("aalto", "full")
    assert np.median(scores.error("angle_deg")) <= 2
    assert np.median(scores.error("range_m")[scores["true_range_m"] <= 1.5]) <= 0.1
    assert np.mean(scores.error("angle_deg") < 1.96 * scores["angle_std_deg"]) > 0.85


def test_a_measured_ceiling():
    """Data of the Techtile testbed, DRAMCO, KU Leuven."""
    scores = measured_scores("techtile", "positions")
    error_m = scores.error("x_m", "y_m", "z_m")
    assert np.median(error_m) <= 0.03 and np.mean(error_m <= 0.1) >= 0.75
    assert scores.is_flagged[error_m > 0.3].mean() > 2 * scores.is_flagged[error_m <= 0.1].mean()
