"""`nfpipe simulate`, and what `nfpipe run` makes of its folders."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from helpers import EXAMPLE, cli, run_json
from nfpipe.readers.farfield import read_farfield
from nfpipe.readers.touchstone import read_touchstone

SMALL_PLANE = "--array planar --elements 3 --rows 3"


def simulate(options, status=0):
    return cli("simulate", "made", *options.split(), status=status).stderr


def worst_share(rows):
    return max(row["position_error_m"] / row["true_range_m"] for row in rows)


@pytest.mark.parametrize("coupling", ["none", "toeplitz", "dipole"])
def test_a_synthetic_export_gives_back_its_truth(coupling):
    simulate(
        "--elements 8 --frequency 2.4GHz --source 50 1m --source 2rad 15lambda "
        f"--coupling {coupling} --sweep-angle 40 80 2 --points 4"
    )
    rows = run_json("made", "--method", "ml")
    assert [round(row["true_angle_deg"]) for row in rows] == [40, 115, 80, 115]
    assert max(row["position_error_m"] for row in rows) < 1e-5


def test_nec_regenerates_the_example():
    pytest.importorskip("PyNEC")
    simulate("--solver nec --points 3")
    np.testing.assert_allclose(
        read_touchstone(Path("made/ula.s12p")).s,
        read_touchstone(EXAMPLE / "ula.s12p").s[::10],
        atol=1e-4,
    )


@pytest.mark.parametrize(
    ("options", "share"),
    [
        (f"{SMALL_PLANE} --reflector --frequency 28GHz --polarization 1,0,2", 2e-4),
        ("--array ring --elements 7 --source-toward 130 -70 4lambda", 2e-4),
        ("--elements 6 --reflector-gap 0.2lambda --source-at 0.1m 0.4m 0.1m", 2e-4),
        (f"{SMALL_PLANE} --reflector --solver nec --source-toward 80 70 4lambda", 1e-2),
    ],
)
def test_the_patterns_find_the_source(options, share):
    if "nec" in options:
        pytest.importorskip("PyNEC")
    simulate(f"{options} --points 1")
    (row,) = run_json("made", "--method", "ml")
    assert row["coupling_model"] == "patterns" and worst_share([row]) < share

    # The wires have no loss, so the far field carries away what the port accepts.
    path = next(Path("made").glob("*[[]2].ffs"))
    file = read_farfield(path)
    power = (np.abs(file.sphere(0)) ** 2).sum(axis=-1).mean(axis=1)
    theta = np.linspace(0, np.pi, len(power))
    radiated_w = np.pi * np.trapezoid(power * np.sin(theta), theta) / 376.73
    assert radiated_w == pytest.approx(file.accepted_w[0], rel=share * 3)
    assert ("NEC-2" if "nec" in options else "synthetic") in path.read_text().partition("\n")[0]
    assert (
        len(list(Path("made").glob("*.ffs"))) == int(next(Path("made").glob("*p")).suffix[2:-1]) - 1
    )


def test_a_reflector_shields_the_back():
    simulate("--elements 5 --reflector --points 1")
    sphere = read_farfield(Path("made/farfield (f=5) [3].ffs")).sphere(0)
    level = np.abs(sphere[len(sphere) // 2, :, 0])
    assert level[len(level) // 4] > 5 * level[3 * len(level) // 4]


def test_patterns_over_a_band_serve_a_wideband_fit():
    simulate("--array ring --elements 6 --band-patterns --points 2 --bandwidth 0.1")
    (row,) = run_json("made", "--frequency", "4GHz..6GHz", "--wideband")
    assert (row["coupling_model"], row["band_low_hz"]) == ("patterns", 4.5e9)
    assert worst_share([row]) < 1e-3


@pytest.mark.parametrize(
    ("sweep", "truth_m"),
    [
        ("--sweep-x 0m 0.1m 2", [(0, 0.4, 0), (0.1, 0.4, 0)]),
        ("--sweep-theta 30 90 2", [(0, 0.2, 0.2 * 3**0.5), (0, 0.4, 0)]),
        ("--sweep-phi 30 30 1 --sweep-range 0.2m 0.3m 2", [(0.03**0.5, 0.1, 0), (0.2598, 0.15, 0)]),
    ],
)
def test_a_source_is_swept_in_space(sweep, truth_m):
    simulate(f"--array planar --coupling none --points 1 --source-at 0m 0.4m 0m {sweep}")
    rows = run_json("made", "--method", "ml")
    for prefix in ("true_", ""):
        found_m = [[row[f"{prefix}{axis}_m"] for axis in "xyz"] for row in rows]
        np.testing.assert_allclose(found_m, truth_m, atol=1e-4)


def test_sources_on_both_sides_leave_the_facing_open():
    assert "both sides" in simulate(f"{SMALL_PLANE} --no-patterns --points 1 --sweep-y -1m 1m 2")
    assert "facing" not in tomllib.loads(Path("made/nfpipe.toml").read_text())["array"]
    assert not list(Path("made").glob("*.ffs"))


def test_an_option_without_effect_is_named():
    assert "--bandwidth has no effect" in simulate("--points 1 --bandwidth 0.2")


def test_a_used_folder_is_refused():
    assert "not empty" in cli("simulate", EXAMPLE, status=2).stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--source 0 1lambda", "Move them"),
        ("--source-at 0m 1m 0m --source-at 0m 1m 0.4lambda", "Move them"),
        ("--source-at 0m 0.2lambda 0m --polarization y", "Move them"),
        ("--array planar --row-spacing 0.4lambda", "--row-spacing must be at least"),
        ("--spacing 0m", "more than zero"),
        ("--source 190 1m", "0 to 180"),
        ("--sweep-range -1m 1m 2", "more than zero"),
        ("--rows 3", "--array planar"),
        ("--array ring --reflector", "not a ring"),
        ("--array ring --source 30 1m", "--source-at"),
        ("--array ring --sweep-angle 30 60 2", "--sweep-theta"),
        ("--array ring --coupling toeplitz", "needs a line"),
        ("--coupling none --patterns", "signal model"),
        ("--band-patterns --no-patterns", "contradicts"),
        ("--reflector --source-at 0m -1m 0m", "behind"),
        ("--sweep-x 0m 1m 2 --sweep-phi 0 9 2", "cannot be combined"),
        ("--polarization circular", "such as 1,0,1"),
        ("--elements 1000 --points 100000", "S-parameters in one run"),
        ("--sweep-angle 30 60 100000 --sweep-range 1m 2m 100000", "runs, over"),
        ("--sweep-angle 30 60 1000 --sweep-range 1m 2m 1000", "S-parameters in all"),
        ("--array planar --rows 1000000000000", "ports, over"),
        ("--solver nec --elements 500 --points 1", "unknown currents, over"),
        ("--solver nec --elements 200 --points 400 --sweep-angle 30 60 9", "solutions"),
        ("--reflector --spacing 1e6m", "unknown currents, over"),
        ("--array ring --spacing 100m", "rows of far field"),
        ("--band-patterns --points 10000", "rows of far field"),
        ("--spacing 1e300m", "absurdly"),
        ("--source 30 1e300m", "absurdly"),
    ],
)
def test_what_cannot_be_simulated_is_refused_before_anything_is_written(options, words):
    assert words in simulate(options, status=2)
    assert not Path("made").exists()
