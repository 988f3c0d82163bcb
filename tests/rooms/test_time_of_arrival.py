import json

import numpy as np
import pytest
from sweeps import DIRECT, SWEEP_HZ, WALLS, X_M, recording, sweep

import nfpipe
from helpers import cli, ingest, run_json

CABLE_M, FAR = 11.0, (110.0, 7.5, 1)


def measured(folder, paths, frequency_hz=SWEEP_HZ, cable_m=CABLE_M, **array):
    """Through a cable and a resonant antenna."""
    antenna = 1 / (1 + 4j * (frequency_hz / 5e9 - 5e9 / frequency_hz))
    values = antenna[:, None] * sweep(paths, frequency_hz, cable_m, **array)
    return recording(folder, values, frequency_hz, paths[0])


@pytest.fixture(scope="module")
def delay(tmp_path_factory):
    folder = tmp_path_factory.mktemp("delay")
    known = measured(folder / "known", [DIRECT, *WALLS])
    printed = cli("calibrate", known, "--model", "delay", "--to", folder / "delay.h5", "--json")
    assert json.loads(printed.stdout)["delay_m"] == pytest.approx(CABLE_M, abs=0.15)
    assert "Delay of cables" in (folder / "delay.html").read_text()
    return folder / "delay.h5"


def toa(folder, calibration, **options):
    cube = ingest(folder, gate=True, whole_band=True)[0]
    return nfpipe.localize(cube, method="toa", calibration=calibration, coupling="none", **options)


def test_a_far_source_is_ranged_although_its_delay_wraps(tmp_path, delay):
    later = measured(tmp_path / "later", [FAR, (70, 9.0, 0.7)])
    (row,) = run_json(later, "--method", "toa", "--calibration", delay, "--out", tmp_path / "out")
    assert row["range_m"] == pytest.approx(FAR[1], abs=0.001)
    assert row["angle_deg"] == pytest.approx(FAR[0], abs=0.02)


def test_another_step_serves_and_a_close_echo_is_taken_out(tmp_path, delay):
    later = measured(tmp_path, [(80, 1.2, 1), (84, 1.32, -0.6)], np.linspace(4e9, 6e9, 126))
    found = toa(later, nfpipe.open_calibration(delay), echoes=True)
    assert found.range_m.item() == pytest.approx(1.2, abs=0.002)


def test_a_delay_below_zero_is_not_taken_for_a_whole_period(tmp_path):
    known = measured(tmp_path / "known", [DIRECT], cable_m=-0.4)
    later = measured(tmp_path / "later", [FAR], np.linspace(4e9, 6e9, 126), cable_m=-0.4)
    found = toa(later, nfpipe.calibrate(known, model="delay"))
    assert found.range_m.item() == pytest.approx(FAR[1], abs=0.002)


def test_a_given_interval_picks_the_wrap_or_is_reported_as_missed(tmp_path, delay):
    folder = measured(tmp_path, [(100, 37.0, 1)])
    assert toa(folder, delay, range_m=(30, 45)).range_m.item() == pytest.approx(37, abs=0.002)
    with pytest.warns(nfpipe.NfpipeWarning, match="outside the range interval"):
        assert "range_at_limit" in toa(folder, delay, range_m=(1, 3))["flags"].item()


def test_another_cable_is_noticed(tmp_path, delay):
    with pytest.warns(nfpipe.NfpipeWarning, match="disagrees with the wavefront's curvature"):
        toa(measured(tmp_path, [DIRECT], cable_m=CABLE_M + 0.3), delay)


def test_another_band_or_array_is_refused(tmp_path, delay):
    with pytest.raises(nfpipe.NfpipeError, match="is of another band"):
        toa(measured(tmp_path / "a", [FAR], np.linspace(4.5e9, 5.5e9, 101)), delay)
    with pytest.raises(nfpipe.NfpipeError, match="another array: it has 11 elements, not 9"):
        toa(measured(tmp_path / "b", [FAR], x_m=X_M[1:-1]), delay)


def test_what_is_missing_or_unused_is_named(tmp_path, delay):
    folder = measured(tmp_path, [DIRECT])
    with pytest.raises(nfpipe.NfpipeError, match="needs a delay calibration"):
        toa(folder, None)
    with pytest.raises(nfpipe.NfpipeError, match="needs a gated sweep"):
        nfpipe.localize(ingest(folder)[0], method="toa", calibration=delay)
    with pytest.warns(nfpipe.NfpipeWarning, match="delay calibration has no effect"):
        nfpipe.localize(ingest(folder)[0], calibration=delay)


def test_a_wrong_truth_is_refused(tmp_path):
    folder = recording(tmp_path, sweep([DIRECT]), truth=(118, 0.9))
    with pytest.raises(nfpipe.NfpipeError, match="does not come from its true position"):
        nfpipe.calibrate(folder, model="delay")


def test_each_source_is_a_run_and_is_held_out(tmp_path):
    sources = ["--source", 70, "0.7m", "--source", 105, "2.5m"]
    cli("simulate", tmp_path, "--points", 61, "--bandwidth", 0.4, *sources)
    (row,) = nfpipe.calibrate(tmp_path, model="delay").held_out()
    assert row["p90_range_error_m"] < 0.001
