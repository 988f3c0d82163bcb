"""Runs are localized together, yet each stands and fails alone."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import nfpipe
from helpers import cli, close_to, export, run_json, s_matrix, touchstone
from nfpipe.campaign import processing
from nfpipe.campaign.work_order import batches
from nfpipe.execution.executor import Crash, Executor

RUNS = 16


@pytest.fixture
def campaign(folder):
    return export(folder, {f"r{n}.s12p": touchstone(s_matrix(30 + 7 * n)) for n in range(RUNS)})


@pytest.fixture
def calls(monkeypatch):
    """The runs of each call of the estimators."""
    seen, real = [], processing.localize_runs

    def spy(observations, *options):
        seen.append(list(observations))
        return real(observations, *options)

    monkeypatch.setattr(processing, "localize_runs", spy)
    return seen


@given(costs_s=st.lists(st.floats(0, 3), max_size=300), workers=st.integers(1, 9))
def test_batches_hold_every_run_once_and_leave_no_worker_idle(costs_s, workers):
    groups = list(batches(range(len(costs_s)), costs_s, workers))
    assert [run for group in groups for run in group] == list(range(len(costs_s)))
    assert len(groups) >= min(workers, len(costs_s))
    assert all(sum(costs_s[run] for run in group[:-1]) < 2 for group in groups)


def test_large_cubes_are_localized_apart_with_the_same_numbers(campaign, calls, monkeypatch):
    together = run_json(campaign, "--snr", 10, "--jobs", 1)
    assert len(calls) < RUNS / 3
    calls.clear()
    monkeypatch.setattr(processing, "_WAITING_BYTES", 1000)
    assert run_json(campaign, "--snr", 10, "--jobs", 1, "--force") == close_to(together)
    assert len(calls) == RUNS


def test_a_run_that_breaks_the_estimators_fails_alone(campaign, monkeypatch):
    real = processing.localize_runs

    def fragile(observations, *options):
        if "r5" in observations:
            raise MemoryError
        return real(observations, *options)

    monkeypatch.setattr(processing, "localize_runs", fragile)
    with pytest.warns(nfpipe.NfpipeWarning, match="1 run.s. failed"):
        table = nfpipe.run(campaign, method="ml", html=False)
    assert len(table) == RUNS - 1 and "out of memory" in table.attrs["failures"]["r5"]


def test_a_run_that_kills_its_worker_spares_its_batch(campaign, monkeypatch):
    def dying_on_r5(executor, function, tasks, expected_s):
        assert executor.isolated
        for index, batch in enumerate(tasks):
            is_fatal = any(order.run == "r5" for order in batch.orders)
            yield index, Crash() if is_fatal else function(batch)

    monkeypatch.setattr(Executor, "map", dying_on_r5)
    messages = cli("ingest", campaign, "--jobs", 2, status=1).stderr
    assert "r5: the worker process died" in messages and f"{RUNS - 1} ingested" in messages
    assert len(list(Path("nfpipe_out/cubes").iterdir())) == RUNS - 1
