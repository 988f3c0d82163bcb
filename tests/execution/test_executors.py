"""Real processes: pools, interrupts, rivals for one folder, and a dask cluster on loopback."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import nfpipe
from helpers import cli, close_to, run_json, spawn
from nfpipe.execution.executor import Crash, Executor

RUNS = 120  # Enough that an interrupt arrives before the last is done.
SCENE = ("--snr", 20, "--method", "ml")
OPTIONS = (*SCENE, "--json", "--no-html")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals or terminals")


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """The export, and its results in one process."""
    root = tmp_path_factory.mktemp("campaign")
    cli("simulate", root / "export", "--sweep-angle", 30, 150, RUNS, "--points", 1)
    return root / "export", run_json(root / "export", *SCENE, "--jobs", 1, "--out", root / "out")


@pytest.fixture
def few_runs(campaign):
    """A folder with the first eight runs, and their results."""
    export, expected = campaign
    Path("few").mkdir()
    for path in (export / "nfpipe.toml", *sorted(export.glob("*.s12p"))[:8]):
        shutil.copy(path, "few")
    return Path("few"), expected[:8]


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def cubes():
    return list(Path("nfpipe_out/cubes").glob("*.h5"))


def finish(process):
    output, errors = process.communicate(timeout=120)
    assert process.returncode == 0, errors
    return json.loads(output)


def test_two_commands_on_one_folder_with_two_jobs(few_runs):
    export, expected = few_runs
    rivals = [spawn("run", export, *OPTIONS, "--jobs", jobs) for jobs in (2, 1)]
    assert [finish(process) for process in rivals] == [close_to(expected)] * 2


def test_a_run_alone_gives_what_it_gives_in_its_campaign(campaign):
    export, expected = campaign
    assert run_json(export / f"run-{RUNS:04d}.s12p", *SCENE) == close_to(expected[-1:])


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_the_same_command_finishes_an_interrupted_job(campaign, name):
    export, expected = campaign
    # Tests that were started in the background ignore Ctrl-C, and would pass that on.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = spawn("run", export, *OPTIONS, "--jobs", 2, start_new_session=True)
    signal.signal(signal.SIGINT, before)
    wait_for(lambda: len(cubes()) >= 3)
    # Ctrl-C reaches the whole group. A kill reaches the parent alone, and its workers must follow.
    (os.killpg if name == "SIGINT" else os.kill)(process.pid, getattr(signal, name))
    _, errors = process.communicate(timeout=60)
    assert "Traceback" not in errors and process.returncode in (130, -9)
    assert len([nfpipe.open_cube(path) for path in cubes()]) < RUNS
    assert run_json(export, *SCENE, "--jobs", 1) == close_to(expected)
    assert not list(Path("nfpipe_out").rglob("*partial"))


def halve_unless_three(number):
    if number == 3:
        os._exit(1)
    return number / 2


def test_a_task_that_kills_its_worker_fails_alone():
    results = dict(Executor(jobs=2).map(halve_unless_three, range(5), 0))
    assert results == {0: 0, 1: 0.5, 2: 1, 3: Crash(), 4: 2}


@posix_only
def test_progress_shows_on_a_terminal(few_runs):
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "nfpipe", "ingest", few_runs[0], "--jobs", "1"]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(theirs)
        shown = b""
        while b"ingested" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert b"/8" in shown


def test_a_script_needs_no_main_guard(few_runs):
    Path("script.py").write_text(
        "import sys, nfpipe\nprint(len(nfpipe.run(sys.argv[1], jobs=2, method='ml', html=False)))\n"
    )
    command = [sys.executable, "script.py", few_runs[0]]
    done = subprocess.run(command, capture_output=True, text=True, timeout=90, check=True)
    assert done.stdout.split() == ["8"]


class Cluster:
    """Real dask processes on loopback."""

    def __init__(self, stack):
        self.stack = stack
        self.scheduler = self.start(
            "dask_scheduler", "--port", "0", "--scheduler-file", "scheduler.json", has_nfpipe=False
        )
        card = Path("scheduler.json")
        wait_for(lambda: card.exists() and "}" in card.read_text()[-3:])
        self.address = json.loads(card.read_text())["address"]

    def start(self, program, *arguments, has_nfpipe=True):
        loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        hide = "" if has_nfpipe else "import sys; sys.modules['nfpipe'] = None; "
        code = f"{hide}from distributed.cli.{program} import main; main()"
        command = [sys.executable, "-c", code, *loopback, *arguments]
        return self.own(subprocess.Popen(command, stderr=subprocess.DEVNULL))

    def own(self, process):
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def worker(self, threads=1, has_nfpipe=True):
        options = ("--no-nanny", "--nthreads", str(threads))
        return self.start("dask_worker", self.address, *options, has_nfpipe=has_nfpipe)

    def run(self, export):
        return self.own(spawn("run", export, *OPTIONS, "--scheduler", self.address))


@pytest.fixture
def cluster():
    pytest.importorskip("distributed")
    with ExitStack() as stack:
        yield Cluster(stack)


def until_waiting(process):
    assert any("has no workers; waiting" in line for line in process.stderr)


def test_a_cluster_that_starts_empty_and_loses_a_worker(campaign, cluster):
    export, expected = campaign
    process = cluster.run(export)
    until_waiting(process)
    doomed = cluster.worker()
    wait_for(lambda: len(cubes()) >= 5)
    doomed.kill()
    assert len(cubes()) < RUNS
    cluster.worker(threads=2)
    assert finish(process) == close_to(expected)

    Path("mine.py").write_text(
        "import os\ndef mine(scene):\n    return {'angle_deg': 50, 'range_m': os.getpid()}"
    )
    own = ("--method", "mine.py:mine", "--scheduler", cluster.address, "--out", "own")
    (row,) = run_json(export / "run-0001.s12p", *own)
    assert row["angle_deg"] == 50 and round(row["range_m"]) != os.getpid()


def test_a_cluster_that_waiting_cannot_mend(campaign, cluster):
    def refusal(process):
        _, errors = process.communicate(timeout=90)
        assert process.returncode == 2 and "Traceback" not in errors, errors
        return errors

    unfit = cluster.worker(has_nfpipe=False)
    assert "cannot import nfpipe" in refusal(cluster.run(campaign[0]))
    unfit.kill()
    process = cluster.run(campaign[0])
    until_waiting(process)
    cluster.scheduler.kill()
    assert f"the cluster at {cluster.address} failed" in refusal(process)
