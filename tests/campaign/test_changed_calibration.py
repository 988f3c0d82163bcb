"""Estimates are current only while their calibration is."""

import io
import shutil
from pathlib import Path

import numpy as np
import pytest

import nfpipe
import scenes
from helpers import cli, export, run_json
from nfpipe.api.calibration import calibrate

pytestmark = pytest.mark.filterwarnings("ignore::nfpipe.NfpipeWarning")

MANIFEST = 'frequency = "5 GHz"\n[array]\nspacing = "0.5 lambda"\n[[sources]]\n'
ML = ("--method", "ml")


def recording(angle_deg):
    """By channels of unequal phase."""
    wave = scenes.steering(scenes.offsets_wl(), angle_deg, 15) * np.exp(1j * np.arange(11) ** 2)
    return np.outer(wave, np.exp(1j * np.arange(20)))


def calibration(stated_deg):
    """From a source at 90 deg. One said to be elsewhere turns every answer."""
    x_m, range_m = scenes.offsets_wl() * scenes.WAVELENGTH_M, 15 * scenes.WAVELENGTH_M
    return calibrate(recording(90)[None], x_m, 5e9, true_angle_deg=stated_deg, true_range_m=range_m)


@pytest.fixture
def campaign(folder):
    np.save(image := io.BytesIO(), recording(80))
    calibration(90).save("own.h5")
    return export(folder, dict.fromkeys(["a.npy", "b.npy"], image.getvalue()), MANIFEST)


def messages(*arguments, status=0):
    return cli(*arguments, status=status).stderr


@pytest.mark.parametrize("in_manifest", [False, True])
def test_a_changed_calibration_redoes_the_estimates(campaign, in_manifest):
    if in_manifest:
        export(campaign, {}, 'calibration = "../own.h5"\n' + MANIFEST)
    options = ML if in_manifest else (*ML, "--calibration", "own.h5")
    assert run_json(campaign, *options)[0]["angle_deg"] == pytest.approx(80, abs=0.01)
    Path(shutil.copy("own.h5", "copy.h5")).replace("own.h5")
    assert "Runs: 2 unchanged" in messages("run", campaign, "--no-html", *options)

    calibration(95).save("own.h5")
    assert "own.h5, has changed or is gone" in messages("report")
    assert "has changed or is gone" in Path("nfpipe_out/report.html").read_text(encoding="utf-8")
    Path("nfpipe_out/.nfpipe-runs.json").unlink()
    assert "has changed or is gone" in messages("report", "--no-html")
    redone = messages("run", campaign, "--no-html", *options)
    assert "Runs: 2 localized" in redone and "stale" not in redone
    assert nfpipe.open_results().angle_deg[0] == pytest.approx(85, abs=0.1)

    Path("own.h5").unlink()
    assert "own.h5: no such file" in messages("localize", *options, status=2)
    assert "has changed or is gone" in messages("report", "--no-html")


def test_run_takes_a_calibration_that_was_never_saved(campaign):
    def angle_deg(given):
        return nfpipe.run(campaign, method="ml", html=False, calibration=given).angle_deg[0]

    assert angle_deg(calibration(90)) == angle_deg("own.h5") == pytest.approx(80, abs=0.01)
    assert angle_deg(calibration(95)) == pytest.approx(85, abs=0.1)
    written = Path("nfpipe_out/given-calibration.h5").stat().st_mtime_ns
    assert angle_deg(calibration(95)) == pytest.approx(85, abs=0.1)
    assert Path("nfpipe_out/given-calibration.h5").stat().st_mtime_ns == written
    with pytest.raises(nfpipe.NfpipeError, match="give a path"):
        angle_deg(np.ones(11))
