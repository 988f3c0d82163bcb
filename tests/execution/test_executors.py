"""Real processes: pools, interrupts, rivals for one folder, and a dask cluster on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import nfpipe
from helpers import cli, run_json, spawn
from nfpipe.execution.executor import Crash, Executor

RUNS = 40
OPTIONS = ("--snr", 20, "--json", "--no-html")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals or terminals")


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """The export, and its results in one process."""
    root = tmp_path_factory.mktemp("campaign")
    cli("simulate", root / "export", "--sweep-angle", 30, 150, RUNS, "--points", 1)
    return root / "export", run_json(
        root / "export", "--snr", 20, "--jobs", 1, "--out", root / "out"
    )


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


def test_two_commands_on_one_folder_with_two_jobs(campaign):
    export, expected = campaign
    rivals = [spawn("run", export, *OPTIONS, "--jobs", jobs) for jobs in (2, 1)]
    assert [finish(process) for process in rivals] == [expected, expected]


def test_a_run_alone_gives_what_it_gives_in_its_campaign(campaign):
    export, expected = campaign
    assert run_json(export / f"run-{RUNS:04d}.s12p", "--snr", 20) == expected[-5:]


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_the_same_command_finishes_an_interrupted_job(campaign, name):
    export, expected = campaign
    process = spawn("run", export, *OPTIONS, "--jobs", 2, start_new_session=True)
    wait_for(lambda: len(cubes()) >= 3)
    # Ctrl-C reaches the whole group. A kill reaches the parent alone, and its workers must follow.
    (os.killpg if name == "SIGINT" else os.kill)(process.pid, getattr(signal, name))
    _, errors = process.communicate(timeout=60)
    assert "Traceback" not in errors and process.returncode in (130, -9)
    assert len([nfpipe.open_cube(path) for path in cubes()]) < RUNS
    assert run_json(export, "--snr", 20, "--jobs", 1) == expected
    assert not list(Path("nfpipe_out").rglob("*partial"))


def halve_unless_three(number):
    if number == 3:
        os._exit(1)
    return number / 2


def test_a_task_that_kills_its_worker_fails_alone():
    results = dict(Executor(jobs=2).map(halve_unless_three, range(5), 0))
    assert results == {0: 0, 1: 0.5, 2: 1, 3: Crash(), 4: 2}


@posix_only
def test_progress_shows_on_a_terminal(campaign):
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "nfpipe", "ingest", campaign[0], "--jobs", "1"]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(theirs)
        shown = b""
        while b"ingested" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert f"/{RUNS}".encode() in shown


def test_a_cluster_that_loses_a_worker(campaign):
    pytest.importorskip("distributed")
    export, expected = campaign
    with ExitStack() as stack:

        def start(program, *arguments):
            loopback = (
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            )
            command = [sys.executable, "-m", f"distributed.cli.{program}", *loopback, *arguments]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        start("dask_scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        wait_for(
            lambda: (
                Path("scheduler.json").exists() and "}" in Path("scheduler.json").read_text()[-3:]
            )
        )
        address = json.loads(Path("scheduler.json").read_text())["address"]
        doomed = start("dask_worker", address, "--no-nanny", "--nthreads", "1")
        process = spawn("run", export, *OPTIONS, "--scheduler", address)
        stack.callback(process.kill)
        wait_for(lambda: len(cubes()) >= 5)
        doomed.kill()
        assert len(cubes()) < RUNS
        start("dask_worker", address, "--no-nanny", "--nthreads", "2")
        assert finish(process) == expected
