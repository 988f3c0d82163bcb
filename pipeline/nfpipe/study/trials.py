"""Running the trials of a study."""

import zlib
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.execution.executor import Crash, Executor
from nfpipe.model.geometry.line import Line
from nfpipe.model.waveforms import draw_snapshots
from nfpipe.study.errors import Errors, errors_of
from nfpipe.study.scenes import Scene

# The split into tasks is fixed, so that the numbers do not depend on the executor.
_TRIALS_PER_TASK, _SAMPLES_PER_TASK = 125, 4_000_000
# For one method at one frequency: on a line without patterns, and otherwise.
_SECONDS_PER_TRIAL = 6e-4, 4e-3


@dataclass(frozen=True)
class Setting:
    """One point of one sweep."""

    sweep: str
    value: float
    scene: Scene
    snr_db: float
    snapshots: int

    @property
    def samples(self) -> int:
        """In one trial."""
        return self.snapshots * self.scene.responses[..., 0].size

    def draw(self, method: str, seed: int, first: int, count: int) -> np.ndarray:
        """`(trial, frequency, element, snapshot)`. All methods get the same waveforms and noise."""
        rng = np.random.default_rng(
            [seed, zlib.crc32(f"{self.sweep} {self.value:g}".encode()), first]
        )
        responses = self.scene.seen_by(method).responses
        batch = np.broadcast_to(responses, (count, *responses.shape))
        return draw_snapshots(rng, batch, self.snapshots, 10 ** (-self.snr_db / 10))


@dataclass(frozen=True)
class _Task:
    setting: Setting
    methods: list[str]
    seed: int
    first: int
    count: int


def _run(task: _Task) -> dict[str, Errors]:
    errors, batches = {}, {}
    for method in task.methods:
        scene = task.setting.scene.seen_by(method)
        if id(scene) not in batches:
            snapshots = task.setting.draw(method, task.seed, task.first, task.count)
            batches[id(scene)] = replace(scene.batch, snapshots=snapshots)
        errors[method] = errors_of(batches[id(scene)].locate(method), scene)
    return errors


def run_trials(
    settings: list[Setting],
    methods: list[str],
    trials: int,
    seed: int,
    executor: Executor,
    progress: Callable[[int, int], None],
) -> list[dict[str, Errors]]:
    """For each setting, each method's errors over all the trials."""
    tasks, owners = [], []
    for owner, setting in enumerate(settings):
        size = max(1, min(_TRIALS_PER_TASK, _SAMPLES_PER_TASK // setting.samples))
        light = replace(setting, scene=setting.scene.for_workers())
        for first in range(0, trials, size):
            tasks.append(_Task(light, methods, seed, first, min(size, trials - first)))
            owners.append(owner)
    parts: list[dict[int, dict[str, Errors]]] = [{} for _ in settings]
    done, total = 0, trials * len(settings)
    expected_s = total * len(methods) * _seconds_per_trial(settings[0].scene)
    with closing(executor.map(_run, tasks, expected_s)) as outcomes:
        for index, outcome in outcomes:
            if isinstance(outcome, Crash):
                raise NfpipeError(
                    "a worker process died, perhaps for lack of memory. Try fewer --jobs."
                )
            parts[owners[index]][index] = outcome
            progress(done := done + tasks[index].count, total)
    return [
        {method: Errors.joined([own[k][method] for k in sorted(own)]) for method in methods}
        for own in parts
    ]


def _seconds_per_trial(scene: Scene) -> float:
    is_quick = isinstance(scene.setup.geometry, Line) and not scene.setup.receiver.patterns
    return len(scene.responses) * _SECONDS_PER_TRIAL[not is_quick]
