"""Reading never writes, and no command loses a file that its user has changed."""

import json
import shutil
from pathlib import Path

import h5py
import pytest

import nfpipe
from helpers import EXAMPLE, cli, contents
from nfpipe.store import folder as folders
from nfpipe.store.stamps import stamp_of

OUT, ML = Path("nfpipe_out"), ("--method", "ml", "--no-html")


@pytest.fixture
def edited(monkeypatch):
    """An output folder with a figure, whose report.tex the user has changed."""
    # Only the figures' files matter here, and drawing them takes a second.
    monkeypatch.setattr("nfpipe.report.figures.output.as_pdf", lambda *arguments: b"%PDF")
    shutil.copytree(EXAMPLE, "export")
    cli("run", "export", *ML, "--pdf")
    (OUT / "report.tex").write_text("mine")


def state(folder):
    times = {path: path.stat().st_mtime_ns for path in [Path(folder), *Path(folder).rglob("*")]}
    return contents(folder), times


def holders_of(text, folder=OUT):
    return [
        path.relative_to(folder).as_posix() for path, own in contents(folder).items() if own == text
    ]


@pytest.mark.filterwarnings("ignore::nfpipe.NfpipeWarning")
@pytest.mark.parametrize("change", ["copied", "export moved", "no ledger", "orphan estimates"])
def test_opening_results_changes_nothing(edited, change):
    expected, out = nfpipe.open_results(), OUT
    if change == "copied":
        out = shutil.copytree(OUT, "copy")
    elif change == "export moved":
        Path("export").rename("elsewhere")
    elif change == "no ledger":
        for name in (".nfpipe-runs.json", ".nfpipe-lock"):
            (OUT / name).unlink(missing_ok=True)
    else:
        shutil.copy(OUT / "estimates/ula.h5", OUT / "estimates/other.h5")
    before = state(out)
    assert nfpipe.open_results(out).angle_deg.equals(expected.angle_deg)
    cli("inspect", Path(out, "cubes/ula.h5"))
    assert state(out) == before


def test_opening_results_takes_no_lock(edited, monkeypatch):
    """Permissions cannot make a folder read-only for root, who may run these tests."""
    monkeypatch.delattr(folders, "lock")
    assert len(nfpipe.open_results()) == 1


def test_a_report_on_a_copy_keeps_its_figures_and_the_edit(edited):
    copy = shutil.copytree(OUT, Path("copy"))
    Path("export").rename("elsewhere")
    figures = contents(copy / "figures")
    assert "moved report.tex to" in cli("report", "--out", copy, "--no-html").stderr
    assert figures and contents(copy / "figures") == figures
    assert holders_of(b"mine", copy) == ["stale/report.tex"]


@pytest.mark.parametrize(
    ("arguments", "holder"),
    [
        (("localize", "--method", "imop"), "report.tex"),
        (("ingest", "export", "--snr", 0), "report.tex"),
        (("run", "export", *ML, "--snr", 0), "stale/report.tex"),
        (("report", "--no-html", "--force"), "stale/report.tex"),
    ],
)
def test_an_edited_report_outlives_every_command(edited, arguments, holder):
    assert "report.tex" in cli(*arguments).stderr
    assert holders_of(b"mine") == [holder]
    cli("run", "export", *ML, "--seed", 3)
    assert holders_of(b"mine") == ["stale/report.tex"]
    assert [path.name for path in (OUT / "stale").glob("report*")] == ["report.tex"]


@pytest.mark.parametrize("kind", ["cubes", "estimates"])
def test_an_edited_stored_file_is_kept_when_it_is_made_again(edited, kind):
    with h5py.File(OUT / kind / "ula.h5", "r+") as file:
        file["my_notes"] = [1.0, 2.0]
    mine = (OUT / kind / "ula.h5").read_bytes()
    assert f"{kind}/ula.h5" in cli("run", "export", *ML, "--snr", 5).stderr
    assert holders_of(mine) == [f"stale/{kind}/ula.h5"]
    assert len(list(OUT.glob("stale/*/*.h5"))) == 1


def test_ingest_from_python_keeps_an_edited_cube_and_replaces_its_own(edited):
    (OUT / "cubes/ula.h5").write_text("my cube")
    with pytest.warns(nfpipe.NfpipeWarning):
        nfpipe.ingest("export", OUT)
    nfpipe.ingest("export", OUT, snr_db=0)
    assert [path.read_text() for path in OUT.glob("stale/cubes/*")] == ["my cube"]


def test_the_last_releases_ledger_still_tells_whose_files_are_whose(edited):
    ledger = json.loads((OUT / ".nfpipe-runs.json").read_text())
    del ledger["written"]
    ledger["report_files"] = {name: stamp_of(OUT / name) for name in ledger["report_files"]}
    (OUT / ".nfpipe-runs.json").write_text(json.dumps(ledger | {"layout": 2, "version": "0.2.0"}))
    (OUT / "report.csv").write_text("mine too")
    cli("run", "export", *ML, "--snr", 5)
    assert [path.name for path in contents(OUT / "stale")] == ["report.csv"]


def test_init_keeps_the_manifest_that_it_replaces():
    mine = Path(shutil.copytree(EXAMPLE, "export"), "nfpipe.toml").read_bytes()
    cli("init", "export", "--force")
    assert holders_of(mine, Path("export")) == ["nfpipe~1.toml"]
    assert "nfpipe~1" not in cli("inspect", "export").stderr
