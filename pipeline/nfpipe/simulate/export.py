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
from nfpipe.simulate import sizes, texts
from nfpipe.simulate.farfield import pattern_files
from nfpipe.simulate.places import BY_ANGLE, Place, swept
from nfpipe.simulate.scene import Scene
from nfpipe.simulate.solvers import nec
from nfpipe.store.atomic import write_atomic


@dataclass(frozen=True)
class Simulation:
    scene: Scene
    #: The values that each swept coordinate of the first source takes.
    steps: Mapping[str, np.ndarray]
    #: The frequencies of the patterns, over the design frequency.
    pattern_detunings: Sequence[float]

    @property
    def runs(self) -> int:
        return prod(map(len, self.steps.values()))


@dataclass(frozen=True)
class _Task:
    folder: Path
    scene: Scene
    #: A run's name, or else the detuning of a set of patterns.
    what: str | float


def write_export(
    folder: Path, simulation: Simulation, executor: Executor, progress: Callable[[int, int], None]
) -> None:
    scene, runs = simulation.scene, simulation.runs
    sizes.check_sizes(scene, runs, simulation.pattern_detunings)
    first, others = swept(scene.sources[0], simulation.steps), scene.sources[1:]
    whole = replace(scene, sources=(first, *others))
    if scene.antenna.shape != "line" and any(each.names == BY_ANGLE for each in whole.sources):
        raise NfpipeError(
            "the array is no line, so one angle and a range do not place a source. Use "
            "--source-at X Y Z, or --source-toward THETA PHI RANGE."
        )
    whole.check_sources()
    if scene.model == "nec":
        nec.require()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise file_error(folder, "is already there and not empty. Choose a new folder.")

    write_atomic(folder / MANIFEST_NAME, texts.manifest(whole, _facing(whole, executor.notify)))
    alone = "ula" if scene.antenna.shape == "line" else scene.antenna.shape
    folder = folder.absolute()
    tasks = [_Task(folder, scene, detuning) for detuning in simulation.pattern_detunings]
    for number, values in enumerate(first.values, 1):
        own = replace(scene, sources=(Place(first.names, values), *others))
        tasks.append(_Task(folder, own, f"run-{number:04d}" if runs > 1 else alone))
    expected_s = runs * scene.points * sizes.expected_seconds(scene)
    with closing(executor.map(_write, tasks, expected_s)) as outcomes:
        for done, (index, outcome) in enumerate(outcomes, 1):
            if isinstance(outcome, Crash):
                what = tasks[index].what
                name = what if isinstance(what, str) else "patterns"
                raise NfpipeError(f"{name}: {outcome.message}")
            progress(done, len(tasks))


def _facing(scene: Scene, notify: Callable[[str], None]) -> str | None:
    """The side of the array that all sources are on. A bare line has no sides."""
    antenna = scene.antenna
    if antenna.is_bare_line:
        return None
    heights_wl = scene.source_points_wl()[..., antenna.normal].round(9)
    if heights_wl.min() < 0 < heights_wl.max():
        notify(
            "there are sources on both sides of the array, so the manifest gives no facing, and "
            "some may be found as their mirror images"
        )
        return None
    return ("-" if heights_wl.min() < 0 else "+") + "xyz"[antenna.normal]


def _write(task: _Task) -> None:
    if isinstance(task.what, str):
        path = task.folder / f"{task.what}.s{task.scene.ports}p"
        write_atomic(path, texts.touchstone(task.scene))
    else:
        for name, text in pattern_files(task.scene, task.what):
            write_atomic(task.folder / name, text)
