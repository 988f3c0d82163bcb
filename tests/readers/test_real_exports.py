"""Files that CST, HFSS and instruments wrote, against the readings in their own SOURCES.tsv.

They belong to other people, so they are read from beside the checkout and skipped when absent.
"""

import csv
import json
import re

import numpy as np
import pytest

from helpers import cli, run_json, shared
from nfpipe.readers.curves import read_curves
from nfpipe.readers.navigator import read_navigator
from nfpipe.readers.registry import identify, read_field
from nfpipe.readers.touchstone import read_touchstone


def readings(*kinds):
    root = shared("real_exports")
    with (root / "SOURCES.tsv").open(encoding="utf-8") as file:
        rows = [
            row
            for row in csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
            if row["kind"].startswith(kinds)
        ]
    assert rows
    return [(root / row["file"], row["expected_reading"]) for row in rows]


def find(pattern, text):
    return re.search(pattern, text)[1]


def numbers(pattern, text):
    return [float(cell.replace(",", ".")) for cell in find(pattern + r"([^;=]+)", text).split()]


def inspect(path):
    return json.loads(cli("inspect", path, "--json").stdout)


def test_touchstone():
    for path, reading in readings("touchstone"):
        network = read_touchstone(path)
        assert network.s.shape[:2] == (
            int(find(r"(\d+) freq", reading)),
            int(find(r"(\d+) port", reading)),
        )
        assert inspect(path)["frequency_hz"] == pytest.approx(
            [float(find(rf"{end} (\S+) Hz", reading)) for end in ("first f", "last")]
        )
        filler = json.loads(find(r"columns (\[.*\])", reading)) if "filler" in reading else []
        assert inspect(path)["undriven_ports"] == list(map(str, filler))
        for row, column in [(1, 1), (2, 1)] + [(1, 2)] * (not filler):
            expected = complex(find(rf"first S{row}{column}[^;]*= (\S+j)", reading))
            assert network.s[0, row - 1, column - 1] == pytest.approx(expected, rel=1e-7)
        if "unknown" in reading:
            assert network.impedance_ohm is None
        else:
            expected = [float(value) for value in re.findall(r"port \d+ = ([\d.]+)", reading)]
            assert network.impedance_ohm[0, [0, -1]] == pytest.approx(expected)


def test_curves():
    for path, reading in readings("result1d", "probe"):
        if "block(s)" not in reading or "1 columns" in reading:
            assert inspect(path)["kind"] == "unsupported" and inspect(path)["reason"]
            continue
        blocks = read_curves(path)
        assert len(blocks) == int(find(r"(\d+) block", reading))
        assert {len(block.table()) for block in blocks} == {int(find(r"rows (\d+)", reading))}
        assert blocks[0].table()[0].tolist() == numbers("first row ", reading)
        if "last block" in reading:
            assert blocks[-1].table()[0].tolist() == numbers("last block.*first row ", reading)
        if "no title" not in reading:
            assert f"/ {blocks[0].unit} | {inspect(path)['curves'][0]}" in reading


def test_monitors():
    for path, reading in readings("field_monitor"):
        field = read_field(path)
        assert len(field.points_m) == inspect(path)["points"] == int(find(r"rows (\d+)", reading))
        later = "non-zero" in reading
        index = int(find(r"is number (\d+)", reading)) - 1 if later else 0
        row = numbers(r"is number \d+: " if later else "first row ", reading)
        cells = dict(zip(re.findall(r"(\w+) \[", reading), row, strict=True))
        assert field.points_m[index] == pytest.approx(
            np.array(row[:3]) * (1e-3 if "[mm]" in reading else 1)
        )
        assert len(field.components) == (len(row) - 3) // 2
        for name, values in field.components.items():
            assert values[index] == complex(cells[f"{name}Re"], cells[f"{name}Im"])
            assert np.isnan(values[:index]).all()


def test_run_lists():
    for path, reading in readings("navigator"):
        if path.suffix == ".csv":
            runs = read_navigator(path)
            assert len(runs) == int(find(r"(\d+) runs", reading)) - 1
            assert f"first row {['1', *runs['1'].values()]}" in reading
        assert inspect(path)["reason"]


def test_far_fields_are_patterns_or_say_what_to_export():
    others = (shared("real_exports") / "patterns").glob("*.*")
    paths = [path for path, _ in readings("farfield")]
    for path in paths + [path for path in others if path.suffix in (".txt", ".ffd", ".ffe")]:
        if path.suffix == ".ffs":
            assert identify(path).kind == "patterns"
        else:
            assert re.search("relative levels|is a cut|axes to spherical", inspect(path)["reason"])


def test_a_measured_recording_is_near_its_truth_and_flagged(tmp_path):
    (tmp_path / "m.toml").write_text(
        'frequency = "1.24 GHz"\n[array]\nspacing = "120.884 mm"\n'
        '[[sources]]\nangle = "90 deg"\nrange = "1 m"'
    )
    (row,) = run_json(
        shared("real_exports") / "measured" / "signal20.mat",
        "--manifest",
        "m.toml",
        "--method",
        "ml",
    )
    assert abs(row["angle_error_deg"]) < 3 and abs(row["range_error_m"]) < 0.3
    assert "poor_fit" in row["flags"]


def test_hfss_reports():
    folder = shared("real_exports") / "patterns"
    (polar,) = read_curves(folder / "aedt_report_mag_ang.csv")
    assert [(c.label.port, c.view) for c in polar.columns] == [
        ("port1", "linear"),
        ("port1", "deg"),
    ]
    assert polar.table()[1].tolist() == [0.5, 5.55111512312578e-2, -90]
    (decibels,) = read_curves(folder / "hfss_report_db.csv")
    assert (decibels.unit, decibels.columns[0].view) == ("GHz", "db")
