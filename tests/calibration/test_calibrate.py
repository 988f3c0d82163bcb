"""`nfpipe.calibrate` on arrays, and what its calibration does to `localize`."""

import numpy as np
import pytest

import nfpipe
from calibration import (
    FREQUENCY_HZ,
    LINE_M,
    PANEL_M,
    WAVELENGTH_M,
    FlawedArray,
    errors_over_bound,
    places_m,
)


def test_thirty_runs_bring_a_flawed_line_near_its_bound():
    model, (angle, range_, *coverage) = errors_over_bound(0, LINE_M, trials=300)
    assert model == "positions"
    assert 0.8 < angle < 1.3 and 0.8 < range_ < 1.3
    assert min(coverage) > 0.88


def test_a_panel_is_calibrated_on_the_side_where_its_sources_stood(lab):
    array = FlawedArray.drawn(lab.rng, PANEL_M)
    known_m, points_m = (places_m(lab.rng, n, is_line=False) * [1, -1, 1] for n in (12, 10))
    runs = array.record(lab.rng, known_m)
    with pytest.warns(nfpipe.NfpipeWarning, match=r"facing = \[0.0, -1.0, 0.0\]"):
        made = nfpipe.calibrate(runs, PANEL_M, FREQUENCY_HZ, known_m, model="positions")
    before, after = (row["median_position_error_m"] for row in made.held_out())
    assert after < 0.005 < 0.1 < before
    runs = array.record(lab.rng, points_m)
    found = nfpipe.localize(runs, PANEL_M, FREQUENCY_HZ, 1, facing="-y", calibration=made)
    assert np.abs(found.y_m[:, 0] - points_m[:, 1]).max() < 0.02


@pytest.mark.parametrize(
    ("axes", "signs", "cause"),
    [
        ([0, 1, 2], [-1, 1, 1], "x mirrored"),
        ([0, 1, 2], [1, 1, -1], "z mirrored"),
        ([2, 1, 0], [1, 1, 1], "x and z swapped"),
        ([0, 2, 1], [1, 1, 1], "y and z swapped"),
    ],
)
def test_a_truth_in_other_axes_than_the_panel_is_refused(lab, axes, signs, cause):
    known_m = places_m(lab.rng, 12, is_line=False)
    runs = FlawedArray.drawn(lab.rng, PANEL_M).record(lab.rng, known_m)
    with pytest.raises(nfpipe.NfpipeError, match=cause):
        nfpipe.calibrate(runs, PANEL_M, FREQUENCY_HZ, known_m[:, axes] * signs, facing="+y")


def test_a_truth_in_the_wrong_unit_gets_a_note(lab):
    runs, points_m = lab.record(6)
    lab.calibrate(runs, points_m, model="gains")
    assert "unit" not in lab.notes
    lab.calibrate(runs, 1000 * points_m, model="gains")
    assert "Check the unit of the truth" in lab.notes


@pytest.mark.parametrize(("repeats", "note"), [(1, "one run"), (4, "all runs are at one place")])
def test_one_place_is_enough_for_gains_and_flags_nothing(lab, repeats, note):
    lab.array = FlawedArray.drawn(lab.rng, LINE_M, shift_wl=0)
    points_m = np.tile([0.0, 1.0, 0.0], (repeats, 1))
    made = lab.calibrate(lab.array.record(lab.rng, points_m), points_m)
    assert made.model == "gains" and note in lab.notes
    assert not lab.localize(lab.record(20)[0], made).flags.values.any()
    for method in ("ml", "imop", "tsmnsl", "music2d", "tsrare"):
        assert lab.worst_angle_error_deg(made, method=method) < (0.1 if method == "ml" else 1)


def test_the_simplest_model_that_serves_is_chosen(lab):
    lab.array = FlawedArray.drawn(lab.rng, LINE_M, shift_wl=0)
    made = lab.calibrate(*lab.record(9))
    assert [row["model"] for row in made.held_out()] == ["none", "gains", "positions", "matrix"]
    assert made.model == "gains" and "too few for these models: smooth (12)" in lab.notes


def test_bad_runs_are_named_and_do_no_harm(lab):
    runs, points_m = lab.record(14)
    points_m[2, 0] += 0.3
    runs[5] = lab.rng.permutation(runs[5])
    runs[7], points_m[8] = 0, np.nan
    made = lab.calibrate(runs, points_m, model="positions")
    assert made.stored.bad_runs == ["run 2", "run 5"]
    for text in (
        "run 2 as a bad run: it fits a source at",
        "run 7: it holds",
        "8: it has no truth",
    ):
        assert text in lab.notes
    assert lab.worst_angle_error_deg(made) < 0.06


def test_missing_elements_and_a_dead_channel_do_no_harm(lab):
    runs, points_m = lab.record(16)
    runs[lab.rng.random(runs.shape[:2]) < 0.2] = runs[:, 3] = 0
    made = lab.calibrate(runs, points_m, model="positions")
    assert lab.notes.startswith("dead channel(s) 4:") and not made.stored.bad_runs
    assert lab.worst_angle_error_deg(made) < 0.06


def test_repeats_at_one_place_are_held_out_together(lab):
    runs, points_m = lab.record(3)
    once = lab.calibrate(runs, points_m).stored.angle_error_deg[1, 0]
    twice = lab.calibrate(np.tile(runs, (2, 1, 1)), np.tile(points_m, (2, 1))).stored
    assert twice.angle_error_deg[1, 0] == pytest.approx(np.tile(once, 2), abs=1e-3)


def test_flags_tell_a_bad_run_and_an_uncalibrated_place_from_a_good_run(lab):
    made = lab.calibrate(*lab.record(20), model="positions")
    points_m = np.array([[0, 1, 0], [0, 1, 0], [1, 0.3, 0], [0, 0.22, 0]])
    runs = lab.array.record(lab.rng, points_m)
    runs[1, 4] *= 1j
    good, spoilt, aside, near = lab.localize(runs, made).flags.values[:, 0]
    assert not good and "poor_fit" in spoilt
    assert "outside_calibration" in aside and "outside_calibration" in near


def test_held_out_error_widens_the_standard_errors(lab):
    made = lab.calibrate(*lab.record(25), model="gains")
    runs, points_m = lab.record(100)
    found = lab.localize(runs, made).isel(source=0)
    error_deg = np.abs(found.angle_deg - np.degrees(np.arctan2(points_m[:, 1], points_m[:, 0])))
    assert (error_deg < 1.96 * found.angle_std_deg).mean() > 0.9
    assert (error_deg < 1.96 * found.angle_noise_std_deg).mean() < 0.5


def test_each_frequency_of_a_band_is_calibrated(lab):
    hertz = [5.2e9, 4.8e9, 4.9e9, 5.1e9]
    known_m, points_m = places_m(lab.rng, 6), places_m(lab.rng, 3)
    delays = np.exp(2j * np.pi * lab.rng.random((4, 11, 1)))
    known, runs = (
        delays * np.stack([lab.array.record(lab.rng, own, 50, each) for each in hertz], axis=1)
        for own in (known_m, points_m)
    )
    made = nfpipe.calibrate(known, LINE_M, hertz, known_m, model="positions")
    found = nfpipe.localize(runs, LINE_M, hertz, 1, wideband=True, calibration=made)
    assert found.range_m.values[:, 0] == pytest.approx(np.linalg.norm(points_m, axis=1), rel=0.03)


def test_the_order_in_which_elements_are_listed_does_not_matter(lab):
    (runs, points_m), order = lab.record(6), lab.rng.permutation(11)
    made = nfpipe.calibrate(runs[:, order], LINE_M[order], 5e9, points_m, model="positions")
    assert lab.worst_angle_error_deg(made) < 0.2


@pytest.mark.parametrize(
    ("positions", "hertz", "cause"),
    [
        (LINE_M, 5.01e9, "another frequency: 5 GHz, not 5.01 GHz"),
        (LINE_M[:10], 5e9, "another array: it has 11 elements, not 10"),
        (1.02 * LINE_M, 5e9, "another array: its element 1 stands 2.998 mm"),
        (LINE_M[::-1], 5e9, "listed from the other end"),
        (PANEL_M[:11], 5e9, "it is a line, and this is not"),
    ],
)
def test_another_array_or_frequency_is_refused(lab, positions, hertz, cause):
    runs, points_m = lab.record(1)
    made = lab.calibrate(runs, points_m)
    with pytest.raises(nfpipe.NfpipeError, match=cause):
        nfpipe.localize(runs[0, : len(positions)], positions, hertz, 1, calibration=made)


@pytest.mark.parametrize(
    ("spoil", "options", "cause"),
    [
        (np.conj, {}, "opposite sign of phase"),
        (lambda runs: runs[:, ::-1], {}, "reverse order"),
        (lambda runs: runs[:5], {}, r"true_positions has shape \(6, 3\), not \(5, 3\)"),
        (np.zeros_like, {}, "no run can serve"),
        (np.copy, {"model": "smooth"}, "needs runs at 12 or more places, and these are at 6"),
        (np.copy, {"model": "gain"}, "Did you mean 'gains'"),
        (np.copy, {"true_angle_deg": 90}, "pass either"),
        (np.copy, {"snr_db": 10}, "snr_db has no effect"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(lab, spoil, options, cause):
    runs, points_m = lab.record(6)
    with pytest.raises(nfpipe.NfpipeError, match=cause):
        lab.calibrate(spoil(runs), points_m, **options)


def test_sources_that_the_search_would_miss_are_told(lab):
    runs, points_m = lab.record(4)
    lab.calibrate(runs, points_m, region={"range": (5, 9)})
    assert "stood outside the search region" in lab.notes
    points_m *= 3 * WAVELENGTH_M / np.linalg.norm(points_m, axis=1, keepdims=True)
    made = lab.calibrate(lab.array.record(lab.rng, points_m), points_m)
    assert "well inside the default search" in lab.notes
    assert made.held_out()[1]["median_range_error_m"] < 0.03
