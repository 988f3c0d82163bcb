"""The main job on full-wave data, from the command line."""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import nfpipe
from helpers import EXAMPLE, cli, contents, export, run_json, shared, touchstone
from nfpipe.readers.touchstone import read_touchstone

MANIFEST = (EXAMPLE / "nfpipe.toml").read_text()


@pytest.fixture
def example():
    cli("example", "example")
    return Path("example")


def by_method(rows):
    return {row["method"]: row for row in rows}


def assert_within(rows, angle_deg, range_share):
    for row in rows:
        assert abs(row["angle_error_deg"]) < angle_deg
        assert abs(row["range_error_m"]) < range_share * row["true_range_m"]
    assert rows


def test_three_commands_give_table_three(example):
    before = contents(example)
    assert "11 elements" in cli("ingest", example).stdout
    estimates = json.loads(cli("localize", "--json").stdout)
    assert "true_angle_deg" not in estimates[0]
    table = cli("report", "--no-html").stdout
    assert table.split("\n")[1].split() == ["Truth", "ML", "IMOP", "TSMNSL", "2D-MUSIC", "TSRARE"]
    assert max(map(len, table.split("\n"))) <= 80 and "poor_fit: The model" in table

    rows = by_method(json.loads(Path("nfpipe_out/report.json").read_text()))
    assert_within([rows["ml"]], 0.05, 0.003)
    assert rows["ml"]["coupling_model"] == "s-matrix" and rows["ml"]["flags"] == []
    for method, place in {
        "imop": (35.3, 11.4),
        "tsmnsl": (35.3, 11.4),
        "music2d": (34.7, 13.9),
    }.items():
        assert (rows[method]["angle_deg"], rows[method]["range_wavelengths"]) == pytest.approx(
            place, abs=0.15
        )
    with Path("nfpipe_out/report.csv").open() as file:
        assert [float(row["range_m"]) for row in csv.DictReader(file)] == [
            row["range_m"] for row in estimates
        ]
    assert contents(example) == before


def test_the_example_is_written_whole_and_replaces_nothing(example):
    assert sorted(contents(example).values()) == sorted(contents(EXAMPLE).values())
    (example / "nfpipe.toml").write_text("mine")
    cli("example", example, status=2)
    assert (example / "nfpipe.toml").read_text() == "mine"


@pytest.mark.parametrize(
    "name",
    [
        "three_sources",
        "table3_curves",
        "table3_dashed",
        "table3_probes",
        "table3_monitor",
        "table3_fdtd",
    ],
)
def test_full_wave_exports(name):
    rows = [row for row in run_json(shared("exports") / name) if row["method"] == "ml"]
    assert_within(rows, *((0.5, 0.02) if "fdtd" in name else (0.05, 0.003)))


def test_the_full_wave_campaign():
    table = nfpipe.run(shared("exports") / "campaign", method="ml", html=False)
    assert len(table) == 24 and table.src_angle.equals(table.true_angle_deg)
    assert np.sqrt((table.angle_error_deg**2).mean()) < 0.05
    assert np.sqrt(((table.range_error_m / table.true_range_m) ** 2).mean()) < 0.002


def test_the_sources_column_alone_is_enough(folder):
    s = read_touchstone(EXAMPLE / "ula.s12p").s[::5] * (np.arange(12) == 11)
    assert_within(
        run_json(export(folder, {"a.s12p": touchstone(s)}, MANIFEST), "--method", "ml"), 0.05, 0.003
    )


def test_reversed_ports_mirror_the_angle(example):
    forward = run_json(example)
    (example / "nfpipe.toml").write_text(
        MANIFEST.replace(str(list(range(1, 12))), str(list(range(11, 0, -1))))
    )
    for there, back in zip(forward, run_json(example), strict=True):
        assert (180 - back["angle_deg"], back["range_m"]) == pytest.approx(
            (there["angle_deg"], there["range_m"])
        )


@pytest.mark.parametrize("cut", ["angle =", "[[sources]]"])
def test_removing_the_truth_changes_no_estimate(example, cut):
    with_truth = run_json(example, "--snr", 10)
    (example / "nfpipe.toml").write_text(MANIFEST.partition(cut)[0])
    for known, blind in zip(
        with_truth, run_json(example, "--snr", 10, "--out", "blind"), strict=True
    ):
        assert blind.items() < known.items()
    assert "Truth" not in cli("report", "--out", "blind", "--no-html").stdout


def test_noise_follows_the_seed_and_the_snr():
    clean, noisy, again, other = (
        nfpipe.ingest(EXAMPLE, snr_db=snr_db, seed=seed, snapshots=2000)
        for snr_db, seed in ((None, 1), (10, 1), (10, 1), (10, 2))
    )
    assert noisy.identical(again) and not noisy.snapshots.equals(other.snapshots)
    ratio = (abs(noisy.snapshots - clean.snapshots) ** 2).mean() / (
        abs(clean.snapshots) ** 2
    ).mean()
    assert ratio == pytest.approx(0.1, rel=0.07)
    assert "no noise" in clean.snapshot_origin and "10 dB" in noisy.snapshot_origin


def test_options_reach_the_estimators(example):
    np.save("c.npy", np.eye(11))
    options = ["--range", "5lambda", "0.6 m", "--coupling", "known", "--coupling-matrix", "c.npy"]
    rows = run_json(
        example, *options, "--frequency", "4.95GHz", "--frequency", "5e9", "--method", "ml"
    )
    assert [row["frequency_hz"] for row in rows] == pytest.approx([4.95e9, 5e9])
    assert all(
        row["coupling_model"] == "known" and "range_at_limit" in row["flags"] for row in rows
    )


def test_a_method_that_does_not_suit_is_left_out_unless_asked_for(example):
    result = cli("run", example, "--sources", 6, "--json", "--no-html")
    assert "left out TSRARE" in result.stderr and "tsrare" not in result.stdout
    assert (
        "too many sources" in cli("localize", "--sources", 6, "--method", "tsrare", status=2).stderr
    )


def rewrite(path, change):
    path.write_bytes(change(path.read_bytes()))


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


CUBE = Path("nfpipe_out/cubes/ula.h5")
DATA, TOML = Path("example/ula.s12p"), Path("example/nfpipe.toml")
RUN = ["run", "example"]
FAULTS = {
    "truncated": (lambda: rewrite(DATA, lambda data: data[:50_000]), RUN),
    "is empty": (lambda: DATA.write_text(""), RUN),
    "'NaN'": (lambda: rewrite(DATA, lambda data: data.replace(b"0.230421364", b"NaN")), RUN),
    "no port 13": (lambda: TOML.write_text(MANIFEST.replace("port = 12", "port = 13")), RUN),
    "Did you mean 'frequency'": (
        lambda: TOML.write_text(MANIFEST.replace("frequency", "frequncy")),
        RUN,
    ),
    "outside its sweep": (lambda: None, [*RUN, "--frequency", "6 GHz"]),
    "too many sources": (lambda: None, [*RUN, "--snr", "3", "--sources", "11"]),
    "has no unit": (lambda: None, ["localize", "--range", "1", "2"]),
    "no such file": (lambda: None, ["ingest", "elsewhere"]),
    "is damaged": (lambda: rewrite(CUBE, lambda data: data[:9000]), ["localize"]),
    "upgrade nfpipe": (lambda: newer(CUBE), ["localize"]),
    "--force": (lambda: newer(CUBE), RUN),
    "nfpipe ingest": (lambda: None, ["localize", "--out", "elsewhere"]),
    "the export itself": (lambda: None, [*RUN, "--out", "example"]),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_named_and_earlier_output_stays_whole(example, words):
    run_json(example, "--method", "ml")
    damage, command = FAULTS[words]
    damage()
    before = contents(".")
    result = cli(*command, status=2)
    assert words in result.stderr and result.stdout == ""
    assert contents(".") == before


def test_report_asks_for_localize(example):
    cli("ingest", example)
    assert "nfpipe localize" in cli("report", status=2).stderr


def test_stages_need_only_the_files(example):
    cli("ingest", example)
    shutil.copytree("nfpipe_out/cubes", "moved/cubes")
    shutil.rmtree(example)
    assert cli("localize", "--out", "moved").stdout.startswith("ula at 5 GHz")


def test_inspect(example):
    facts = json.loads(cli("inspect", example / "ula.s12p", "--json").stdout)
    assert (facts["kind"], facts["ports"], facts["frequency_hz"]) == (
        "touchstone",
        12,
        pytest.approx([4.9e9, 5.1e9]),
    )
    assert "has truth:" in cli("inspect", example).stdout
    cli("ingest", example)
    assert json.loads(cli("inspect", CUBE, "--json").stdout)["kind"] == "cube"


def test_help_imports_no_numerical_stack():
    command = [sys.executable, "-X", "importtime", "-m", "nfpipe", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in imported and not imported & {"numpy", "scipy", "xarray", "h5py", "pydantic"}
