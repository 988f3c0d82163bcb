"""Running the trials of a study."""

import zlib
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.estimators.contract import Batch, Estimator
from nfpipe.execution.executor import Crash, Executor
from nfpipe.localization import driver
from nfpipe.model.waveforms import draw_snapshots
from nfpipe.study.errors import TrialErrors, trial_errors
from nfpipe.study.scenario import Scenario

# The split into tasks is fixed, so that the numbers do not depend on the executor.
_TRIALS_PER_TASK, _SAMPLES_PER_TASK = 125, 4_000_000
# For one method at one frequency: on a line without patterns, and otherwise.
_SECONDS_PER_TRIAL = 6e-4, 4e-3


@dataclass(frozen=True)
class Setting:
    """One point of one sweep."""

    sweep: str
    value: float
    scenario: Scenario
    snr_db: float
    snapshots: int

    @property
    def samples(self) -> int:
        """In one trial."""
        return self.snapshots * self.scenario.responses[..., 0].size

    def blocks(self, trials: int) -> list[tuple[int, int]]:
        """The first trial and the count of each block that is drawn at once."""
        size = max(1, min(_TRIALS_PER_TASK, _SAMPLES_PER_TASK // self.samples))
        return [(first, min(size, trials - first)) for first in range(0, trials, size)]

    def draw(self, with_known_coupling: bool, seed: int, first: int, count: int) -> Batch:
        """`count` trials from number `first`. All methods get the same waveforms and noise."""
        rng = np.random.default_rng(
            [seed, zlib.crc32(f"{self.sweep} {self.value:g}".encode()), first]
        )
        scenario = self.scenario.for_method(with_known_coupling)
        responses = np.broadcast_to(scenario.responses, (count, *scenario.responses.shape))
        snapshots = draw_snapshots(rng, responses, self.snapshots, 10 ** (-self.snr_db / 10))
        return replace(scenario.batch, snapshots=snapshots)


@dataclass(frozen=True)
class _Task:
    setting: Setting
    estimators: list[Estimator]
    seed: int
    first: int
    count: int


def _run(task: _Task) -> tuple[dict[str, TrialErrors], dict[str, str]]:
    """Each method's errors, and for one that failed in any trial, the first cause."""
    errors, failures, batches = {}, {}, {}
    for estimator in task.estimators:
        name, is_known = estimator.name, estimator.assumes_known_coupling
        scenario = task.setting.scenario.for_method(is_known)
        if id(scenario) not in batches:
            batches[id(scenario)] = task.setting.draw(is_known, task.seed, task.first, task.count)
        (found,) = driver.localize([batches[id(scenario)]], [estimator], advise=False).found[name]
        errors[name] = trial_errors(found, scenario)
        if cause := next(filter(None, found.failure), None):
            failures[name] = cause
    return errors, failures


def run_trials(
    settings: list[Setting],
    estimators: list[Estimator],
    trials: int,
    seed: int,
    executor: Executor,
    progress: Callable[[int, int], None],
) -> tuple[list[dict[str, TrialErrors]], list[str]]:
    """For each setting, each method's errors over all the trials. And why any method failed."""
    tasks, owners = [], []
    for owner, setting in enumerate(settings):
        light = replace(setting, scenario=setting.scenario.for_workers())
        for first, count in setting.blocks(trials):
            tasks.append(_Task(light, estimators, seed, first, count))
            owners.append(owner)
    parts: list[dict[int, dict[str, TrialErrors]]] = [{} for _ in settings]
    failures: dict[str, str] = {}
    done, total = 0, trials * len(settings)
    expected_s = total * len(estimators) * _seconds_per_trial(settings[0].scenario)
    users = {each.name: each for each in estimators if each.code_fingerprint}
    with closing(executor.able_to_run(users, expected_s).map(_run, tasks, expected_s)) as outcomes:
        for index, outcome in outcomes:
            if isinstance(outcome, Crash):
                raise NfpipeError(
                    "a worker process died, perhaps for lack of memory. Try fewer --jobs."
                )
            parts[owners[index]][index], failures = outcome[0], outcome[1] | failures
            progress(done := done + tasks[index].count, total)
    errors = [
        {
            each.name: TrialErrors.joined([own[k][each.name] for k in sorted(own)])
            for each in estimators
        }
        for own in parts
    ]
    return errors, list(failures.values())


def _seconds_per_trial(scenario: Scenario) -> float:
    is_quick = not (scenario.array.geometry.resolves_xyz or scenario.array.patterns)
    return len(scenario.responses) * _SECONDS_PER_TRIAL[not is_quick]
