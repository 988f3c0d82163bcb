"""Writes a scene, or a sweep of its first source, as an export folder."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path

import numpy as np

from nfpipe.errors import NfpipeError, file_error
from nfpipe.execution.executor import Crash, Executor
from nfpipe.exports.run_files import MANIFEST_NAME
from nfpipe.simulate import sizes, writers
from nfpipe.simulate.farfield import pattern_files
from nfpipe.simulate.positions import BY_ANGLE, SourcePosition, swept
from nfpipe.simulate.scene import SimulatedScene
from nfpipe.simulate.solvers import nec
from nfpipe.store.atomic import write_atomic


@dataclass(frozen=True)
class Simulation:
    scene: SimulatedScene
    #: The values that each swept coordinate of the first source takes.
    steps: Mapping[str, np.ndarray]
    #: The frequencies of the patterns, over the design frequency.
    pattern_frequency_ratios: Sequence[float]

    @property
    def runs(self) -> int:
        return prod(map(len, self.steps.values()))


@dataclass(frozen=True)
class _WriteTask:
    folder: Path
    scene: SimulatedScene
    #: A run's name, or else the frequency ratio of a set of patterns.
    name_or_ratio: str | float


def write_export(
    folder: Path, simulation: Simulation, executor: Executor, progress: Callable[[int, int], None]
) -> None:
    scene, runs = simulation.scene, simulation.runs
    sizes.check_sizes(scene, runs, simulation.pattern_frequency_ratios)
    first, others = swept(scene.sources[0], simulation.steps), scene.sources[1:]
    swept_scene = replace(scene, sources=(first, *others))
    if scene.antenna.shape != "line" and any(
        each.names == BY_ANGLE for each in swept_scene.sources
    ):
        raise NfpipeError(
            "the array is no line, so one angle and a range do not place a source. Use "
            "--source-at X Y Z, or --source-toward THETA PHI RANGE."
        )
    swept_scene.check_sources()
    if scene.model == "nec":
        nec.require()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise file_error(folder, "is already there and not empty. Choose a new folder.")

    write_atomic(
        folder / MANIFEST_NAME, writers.manifest(swept_scene, _facing(swept_scene, executor.notify))
    )
    single_run_name = "ula" if scene.antenna.shape == "line" else scene.antenna.shape
    folder = folder.absolute()
    tasks = [
        _WriteTask(folder, scene, frequency_ratio)
        for frequency_ratio in simulation.pattern_frequency_ratios
    ]
    for number, values in enumerate(first.values, 1):
        run_scene = replace(scene, sources=(SourcePosition(first.names, values), *others))
        tasks.append(
            _WriteTask(folder, run_scene, f"run-{number:04d}" if runs > 1 else single_run_name)
        )
    expected_s = runs * scene.points * sizes.expected_seconds(scene)
    with closing(executor.map(_write, tasks, expected_s)) as outcomes:
        for done, (index, outcome) in enumerate(outcomes, 1):
            if isinstance(outcome, Crash):
                name_or_ratio = tasks[index].name_or_ratio
                name = name_or_ratio if isinstance(name_or_ratio, str) else "patterns"
                raise NfpipeError(f"{name}: {outcome.message}")
            progress(done, len(tasks))


def _facing(scene: SimulatedScene, notify: Callable[[str], None]) -> str | None:
    """The side of the array that all sources are on. None for a line with no reflector."""
    antenna = scene.antenna
    if antenna.is_line_without_reflector:
        return None
    heights_wl = scene.source_points_wl()[..., antenna.normal].round(9)
    if heights_wl.min() < 0 < heights_wl.max():
        notify(
            "there are sources on both sides of the array, so the manifest gives no facing, and "
            "some may be found as their mirror images"
        )
        return None
    return ("-" if heights_wl.min() < 0 else "+") + "xyz"[antenna.normal]


def _write(task: _WriteTask) -> None:
    if isinstance(task.name_or_ratio, str):
        path = task.folder / f"{task.name_or_ratio}.s{task.scene.ports}p"
        write_atomic(path, writers.touchstone(task.scene))
    else:
        for name, text in pattern_files(task.scene, task.name_or_ratio):
            write_atomic(task.folder / name, text)
