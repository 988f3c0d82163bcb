"""Windows and cluster file systems, by imitating what they do."""

import errno
import json
import os
import time
from pathlib import Path

import pytest

import nfpipe
from helpers import cli, export, s_matrix, touchstone
from nfpipe.store.folder import OutputFolder
from nfpipe.store.locking import LOCK_NAME, lock

OUT = Path("nfpipe_out")


@pytest.fixture
def campaign(folder):
    return export(folder, {f"r{n}.s12p": touchstone(s_matrix(20 * n)) for n in (2, 3, 4)})


def run(path, *options, status=0):
    return cli("run", path, "--no-html", "--method", "ml", *options, status=status).stderr


def angles():
    return [round(row["angle_deg"]) for row in json.loads((OUT / "report.json").read_text())]


@pytest.fixture
def denials(monkeypatch):
    """How often each path is still to be denied, as Windows denies a file that is open."""
    left = {}

    def guarded(change):
        def refuse_or_change(*paths, **options):
            for path in paths:
                for name, count in left.items():
                    if count and Path(path) == (OUT / name).absolute():
                        left[name] -= 1
                        raise PermissionError(errno.EACCES, "Access is denied", str(path))
            return change(*paths, **options)

        return refuse_or_change

    monkeypatch.setattr(os, "replace", guarded(os.replace))
    monkeypatch.setattr(os, "unlink", guarded(os.unlink))
    monkeypatch.setattr("nfpipe.store.atomic._PAUSES_S", (0, 0, 0))
    return left


def test_a_passing_denial_goes_unnoticed(campaign, denials):
    denials |= {"cubes/r3.h5": 2, "report.csv": 1, ".nfpipe-runs.json": 3}
    assert "denied" not in run(campaign)
    assert angles() == [40, 60, 80] and not any(denials.values())


def test_a_report_open_in_a_spreadsheet_stops_nothing_else(campaign, denials):
    run(campaign)
    before = (OUT / "report.csv").read_text()
    export(campaign, {"r2.s12p": touchstone(s_matrix(100))})
    denials["report.csv"] = -1
    for _ in range(2):
        messages = run(campaign, status=1)
        assert messages.count("report.csv: cannot be replaced") == 1 and "space" not in messages
        assert "open in another program" in messages and angles() == [100, 60, 80]
    with pytest.warns(nfpipe.NfpipeWarning, match="report.csv: cannot be replaced"):
        nfpipe.run(campaign, method="ml", html=False)
    denials.clear()
    assert "3 unchanged" in run(campaign)
    assert (OUT / "report.csv").read_text() != before and not (OUT / "stale").exists()


@pytest.mark.parametrize("name", ["cubes/r2.h5", "estimates/r2.h5"])
def test_a_result_held_open_fails_its_run_alone(campaign, denials, name):
    run(campaign)
    export(campaign, {f"r{n}.s12p": touchstone(s_matrix(100 + n)) for n in (2, 3)})
    denials[name] = -1
    assert f"{Path(name)}: cannot be replaced" in run(campaign, status=1)
    assert angles() == [103, 80] and not list(OUT.rglob("*partial"))
    cli("report", "--no-html", status=1)
    assert angles() == [103, 80]
    denials.clear()
    run(campaign)
    assert angles() == [102, 103, 80]


def test_a_removed_run_that_cannot_be_moved_is_named(campaign, denials):
    run(campaign)
    (campaign / "r2.s12p").unlink()
    denials["estimates/r2.h5"] = -1
    assert "r2.h5: cannot be moved" in run(campaign, status=1) and angles() == [60, 80]
    assert "may be stale" in cli("report", "--no-html").stderr


@pytest.mark.parametrize(
    ("code", "advice"),
    [
        (errno.ENOSPC, "Free some space"),
        (errno.EDQUOT, "Free some space"),
        (errno.EROFS, "that you may write to"),
        (errno.EIO, "Check the path"),
    ],
)
def test_the_advice_fits_the_refusal(campaign, monkeypatch, code, advice):
    def refuse(descriptor):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", refuse)
    message = run(campaign, status=2)
    assert advice in message and ("Free some space" in message) == (advice == "Free some space")


@pytest.mark.parametrize("created_ns", [0, 2**62])
def test_a_replaced_file_is_seen_without_change_times(campaign, monkeypatch, created_ns):
    class CreationTime:
        st_ctime_ns = created_ns

        def __init__(self, status):
            self.status = status

        def __getattr__(self, name):
            return getattr(self.status, name)

    real = Path.stat
    monkeypatch.setattr(Path, "stat", lambda *given, **more: CreationTime(real(*given, **more)))
    path = campaign / "r2.s12p"

    def put(angle_deg):
        path.write_text(touchstone(s_matrix(angle_deg)).ljust(40_000))
        os.utime(path, (1e9, 1e9))

    put(40)
    run(campaign)
    assert "3 unchanged" in run(campaign)
    put(100)
    assert "may be stale" in cli("report", "--no-html").stderr
    assert "1 ingested, 1 localized, 2 unchanged" in run(campaign) and angles() == [100, 60, 80]
    put(120)
    assert round(nfpipe.localize(nfpipe.ingest(campaign, run="r2")).angle_deg.item()) == 120


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EAGAIN])
def test_a_file_system_without_locks(campaign, monkeypatch, code):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    export(OUT, {".a.nfpipe-partial": "", ".b.nfpipe-partial": ""}, None)
    os.utime(OUT / ".a.nfpipe-partial", (time.time() - 86_400,) * 2)
    assert "without locks" in run(campaign) and angles() == [40, 60, 80]
    # The young one may be another command's.
    assert [path.name for path in OUT.glob("*partial")] == [".b.nfpipe-partial"]


def test_retiring_loses_no_earlier_result():
    folder = OutputFolder(OUT)
    for text in ("first", "second", "second", "third"):
        export(OUT, {"study.csv": text, "study.tex": "same"}, None)
        assert folder.retire(OUT / "study.csv", OUT / "study.tex", OUT / "absent")
    assert {path.name: path.read_text() for path in (OUT / "stale").iterdir()} == {
        "study~1.csv": "first",
        "study~2.csv": "second",
        "study.csv": "third",
    } | dict.fromkeys(["study~1.tex", "study~2.tex", "study.tex"], "same")
    assert not folder.retire(OUT / "study.csv")


@pytest.mark.skipif(os.name == "nt", reason="Windows has no file modes")
def test_any_user_of_a_shared_folder_may_take_its_lock():
    with lock(OUT, print) as is_held:
        assert is_held and (OUT / LOCK_NAME).stat().st_mode & 0o666 == 0o666


def test_a_folder_that_denies_writing_is_tried_once(monkeypatch):
    tries = []

    def deny(path, mode):
        tries.append(path)
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "open", deny)
    with pytest.raises(nfpipe.NfpipeError, match="cannot write"), lock(OUT, print):
        pass
    assert len(tries) == 1
