"""Finding runs, and redoing only what changed."""

import errno
import json
import os
import shutil
from pathlib import Path

import pytest

import nfpipe
from helpers import (
    FIELD_MANIFEST,
    PORTS_MANIFEST,
    cli,
    close_to,
    export,
    probe_curves,
    re_im,
    response,
    run_json,
    s_curves,
    s_matrix,
    touchstone,
)
from nfpipe.readers.curves import read_curves

MANIFEST = PORTS_MANIFEST.replace("62 deg", "{a} deg")
ANGLES = {1: 40, 2: 70, 10: 110}
NAVIGATOR = (
    '" 3D Run ID","a"\r\n'
    + "".join(f'"{run}","{a}"\r\n' for run, a in ANGLES.items())
    + '"0",""\r\n'
)
ML = ("--method", "ml")
OUT = Path("nfpipe_out")


def one_file(a):
    return touchstone(s_matrix(a), header=f"! Parameters = {{a={a}; b=1}}\n")


def many(write):
    return "".join(
        s_curves(lambda label, v, run=run, a=a: write(label, v, run, a), response(a))
        for run, a in ANGLES.items()
    )


LAYOUTS = {
    "files": {f"r{run}.s12p": one_file(a) for run, a in ANGLES.items()},
    "files and navigator": {
        f"r_{run:04d}.s12p": touchstone(s_matrix(a)) for run, a in ANGLES.items()
    }
    | {"result_navigator.csv": NAVIGATOR},
    "folders": {f"r{run}/ula.s12p": one_file(a) for run, a in ANGLES.items()},
    "folders and navigator": {
        f"run {run}/s.txt": s_curves(values=response(a)) for run, a in ANGLES.items()
    }
    | {"runs.csv": NAVIGATOR},
    "curves by run ID": {
        "s.txt": many(lambda label, v, run, a: re_im(f"{label} ({run})", v)),
        "result_navigator.csv": NAVIGATOR,
    },
    "curves by suffix": {"s.txt": many(lambda label, v, run, a: re_im(f"{label} (a={a})", v))},
    "curves by Parameters": {
        "s.txt": many(lambda label, v, run, a: re_im(label, v, f"a={a}; b=1"))
    },
}


@pytest.fixture
def campaign(folder):
    return export(folder, LAYOUTS["files"], MANIFEST)


def tally(*arguments, status=0):
    lines = cli(*arguments, status=status).stderr.splitlines()
    return next(line for line in lines if line.startswith("Runs: ")).removeprefix("Runs: ")


def run(path, *options, status=0):
    return tally("run", path, "--no-html", *ML, *options, status=status)


def reported():
    return json.loads((OUT / "report.json").read_text())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(folder, layout):
    table = nfpipe.run(export(folder, LAYOUTS[layout], MANIFEST), method="ml", html=False)
    assert table.a.tolist() == table.true_angle_deg.tolist() == list(ANGLES.values())
    assert table.angle_error_deg.abs().max() < 0.01 and table.run.is_unique
    assert nfpipe.open_results().equals(table)


def test_a_sub_folder_overrides_its_parents_manifest(folder):
    own = {"r1/nfpipe.toml": "[array]\nports = [11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1]"}
    export(folder, LAYOUTS["folders"] | own, MANIFEST)
    assert [round(row["angle_deg"]) for row in run_json(folder, *ML)] == [140, 70, 110]
    assert round(run_json(folder / "r1", *ML)[0]["angle_deg"]) == 140


def test_runs_share_the_arrays_touchstone_above_them(folder):
    files = {
        "a/p.txt": probe_curves(),
        "b/p.txt": probe_curves(),
        "array.s11p": touchstone(s_matrix()[:, :11, :11]),
    }
    result = cli("ingest", export(folder, files, FIELD_MANIFEST + "[[sources]]\nport = 12"))
    assert result.stdout.count(", S-matrix") == 2


def test_names_are_safe_unique_and_stable(folder):
    files = {
        name: one_file(40)
        for name in ("a b.s12p", "a_b.s12p", "..x.s12p", "aux_.s12p", "y" * 200 + ".s12p")
    }
    names = [row["run"] for row in run_json(export(folder, files, MANIFEST), *ML)]
    assert len({name.lower() for name in names}) == 5 and {"x", "run-aux"} < set(names)
    moved = export(folder, {"another.s12p": one_file(50)}, MANIFEST).rename("moved")
    assert set(names) < {row["run"] for row in run_json(moved, *ML)}


def test_only_what_changed_is_redone(campaign):
    assert run(campaign) == "3 ingested, 3 localized"
    written = (OUT / "report.json").stat().st_mtime_ns
    (campaign / "r1.s12p").touch()
    assert run(campaign) == "3 unchanged"
    assert (OUT / "report.json").stat().st_mtime_ns == written

    status = (campaign / "r2.s12p").stat()
    (campaign / "r2.s12p").write_text(one_file(70).replace("a=70", "a=71"))
    os.utime(campaign / "r2.s12p", ns=(status.st_atime_ns, status.st_mtime_ns))
    assert run(campaign) == "1 ingested, 2 unchanged"
    assert reported()[1]["true_angle_deg"] == 71

    assert run(campaign, "--method", "imop") == "3 localized"
    assert run(campaign, "--seed", 1) == "3 ingested, 3 localized"
    assert run(campaign, "--seed", 1, "--force") == "3 ingested, 3 localized"
    (OUT / ".nfpipe-runs.json").write_text("{damaged")
    assert run(campaign, "--seed", 1) == "3 unchanged"
    (OUT / "cubes" / "r1.h5").write_text("damaged")
    assert run(campaign, "--seed", 1) == "1 ingested, 2 unchanged"


def test_a_new_version_redoes_everything(campaign, monkeypatch):
    run(campaign)
    for module in (
        "store.folder",
        "campaign.processing",
        "campaign.work_order",
        "localization.runs",
        "ingestion.build",
    ):
        monkeypatch.setattr(f"nfpipe.{module}.__version__", "99")
    assert run(campaign) == "3 ingested, 3 localized"


def test_correcting_the_truth_leaves_no_stale_report(campaign):
    run(campaign)
    export(campaign, {}, MANIFEST.replace("15 lambda", "1 m"))
    assert "may be stale" in cli("report", "--no-html").stderr
    cli("ingest", campaign)
    assert not list(OUT.glob("report.*"))
    assert "stale" not in cli("report", "--no-html").stderr
    assert [row["true_range_m"] for row in reported()] == [1, 1, 1]


def test_estimates_of_an_older_cube_are_not_reported(campaign):
    run(campaign)
    shutil.copytree(OUT / "estimates", "kept")
    cli("ingest", campaign, "--snr", 0)
    assert not list((OUT / "estimates").iterdir())
    shutil.copytree("kept", OUT / "estimates", dirs_exist_ok=True)
    assert "no current estimates" in cli("report", status=2).stderr


def test_removed_and_failing_runs_never_pass_as_current(campaign):
    run(campaign)
    (campaign / "r1.s12p").unlink()
    (campaign / "r2.s12p").write_text(one_file(70)[:3000])
    assert run(campaign, status=1) == "1 unchanged, 1 failed"
    assert [row["run"] for row in reported()] == ["r10"]
    assert {path.name for path in OUT.glob("*/*.h5")} == {"r10.h5"}
    assert len(list(OUT.glob("stale/*/*.h5"))) == 4
    assert "truncated" in cli("report", "--no-html", status=1).stderr
    assert "truncated" in (OUT / "failures.csv").read_text()
    (campaign / "r2.s12p").write_text(one_file(70))
    assert run(campaign) == "1 ingested, 1 localized, 1 unchanged"
    assert not (OUT / "failures.csv").exists()


@pytest.mark.parametrize(
    "spoilt", [{"r1/ula.s12p": ""}, {"r1/nfpipe.toml": "frequncy = 1"}, {"r1/nfpipe.toml": "["}]
)
def test_a_bad_folder_fails_alone(folder, spoilt):
    assert len(run_json(export(folder, LAYOUTS["folders"] | spoilt, MANIFEST), *ML, status=1)) == 2


@pytest.mark.parametrize("content", ["", "garbage"])
def test_a_folder_whose_curves_are_unrecognisable_fails(folder, content):
    files = LAYOUTS["folders and navigator"] | {"run 2/s.txt": content}
    assert len(run_json(export(folder, files, MANIFEST), *ML, status=1)) == 2


def test_a_bad_run_in_a_multi_run_file_fails_alone(folder):
    text = LAYOUTS["curves by suffix"]["s.txt"].replace("5.05\t", "5.05\tnan\t", 1)
    assert len(run_json(export(folder, {"s.txt": text}, MANIFEST), *ML, status=1)) == 2


def test_a_full_disk_leaves_nothing_half_written(campaign, monkeypatch):
    expected, room = run_json(campaign, *ML, "--out", "whole"), iter(range(4))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert "No space left on device. Free some" in cli("run", campaign, *ML, status=2).stderr
    assert sorted(path.name for path in OUT.glob("*/*")) == ["r1.h5", "r1.h5", "r2.h5", "r2.h5"]
    assert run_json(campaign, *ML) == close_to(expected)


def test_an_output_folder_inside_the_export_is_not_an_input(campaign, monkeypatch):
    monkeypatch.chdir(campaign)
    run(".")
    assert "warning" not in cli("ingest", ".", "--out", "second").stderr


def test_ignore(campaign):
    export(campaign, {"old/r1.s12p": one_file(40)}, 'ignore = ["old", "r1*"]\n' + MANIFEST)
    assert [row["run"] for row in run_json(campaign, *ML)] == ["r2"]


@pytest.mark.parametrize(
    "change", [{"result_navigator.csv": NAVIGATOR.replace("40", "50")}, {"new.s12p": one_file(50)}]
)
def test_a_report_warns_of_any_change_to_the_export(folder, change):
    run(export(folder, LAYOUTS["files and navigator"], MANIFEST))
    assert "stale" not in cli("report", "--no-html").stderr
    export(folder, change, None)
    assert "may be stale" in cli("report", "--no-html", "--run", "r_0001").stderr
    assert not (OUT / "report.json").exists()


def test_runs_of_mixed_settings_are_not_pooled_in_silence(campaign):
    run(campaign)
    run(campaign, "--snr", 0, "--out", "noisy")
    for kind in ("cubes", "estimates"):
        shutil.copy(f"noisy/{kind}/r1.h5", OUT / kind)
    assert "different settings" in cli("report", "--no-html").stderr


def test_a_users_own_report_file_is_not_lost(campaign):
    export(OUT, {"report.tex": "mine"}, None)
    run(campaign)
    assert (OUT / "stale" / "report.tex").read_text() == "mine"


def test_multi_run_files_are_not_read_again_for_each_run(folder, monkeypatch):
    files = {
        f"s{k}.txt": "".join(re_im(f"S{k + 1},12 ({run})", values) for run in range(1, 6))
        for k, values in enumerate(response().T)
    }
    reads = []
    monkeypatch.setattr(
        "nfpipe.exports.curve_runs.read_curves",
        lambda path: reads.append(path) or read_curves(path),
    )
    assert run(export(folder, files), "--jobs", 1) == "5 ingested, 5 localized"
    assert len(reads) <= 2 * len(files)
