"""Writes simulated scenes as an export folder: Touchstone in CST's layout, and a manifest."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from nfpipe.errors import NfpipeError, file_error
from nfpipe.execution.executor import Crash, Executor
from nfpipe.exports.plan import MANIFEST_NAME
from nfpipe.simulate import solvers
from nfpipe.store.atomic import write_atomic
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

_MAX_RUNS = 1_000_000
# Wires that come closer than this, in wavelengths, all but touch.
_CLEARANCE_WL = 0.05
_SOLVER_NAMES = {"nec": "NEC-2", "synthetic": "nfpipe's synthetic model"}


@dataclass(frozen=True)
class Scene:
    frequency_hz: float
    elements: int
    spacing_m: float
    #: The angle in degrees and the range in metres of each source.
    sources: tuple[tuple[float, float], ...]
    solver: str = "synthetic"
    coupling: str = "dipole"
    points: int = 21
    bandwidth: float = 0.04

    def sweep_hz(self) -> np.ndarray:
        """Evenly spaced, with a sample at the design frequency."""
        steps = np.arange(self.points) - self.points // 2
        return self.frequency_hz * (1 + steps * self.bandwidth / max(self.points - 1, 1))

    def layout(self, frequency_hz: float) -> solvers.Layout:
        per_m = frequency_hz / SPEED_OF_LIGHT_M_S
        offsets_m = (np.arange(self.elements) - (self.elements - 1) / 2) * self.spacing_m
        angle_deg, range_m = np.array(self.sources).T
        return solvers.Layout(
            offsets_m * per_m, angle_deg, range_m * per_m, frequency_hz / self.frequency_hz
        )

    def check(self) -> None:
        if self.spacing_m <= 0 or not all(
            0 <= angle <= 180 and range_m > 0 for angle, range_m in self.sources
        ):
            raise NfpipeError("angles must be 0 to 180 deg, and ranges and spacing more than zero.")
        points = self.layout(self.frequency_hz).points_wl()
        if (
            np.abs(np.subtract.outer(points, points))[np.triu_indices(len(points), 1)].min()
            < _CLEARANCE_WL
        ):
            raise NfpipeError(
                f"two dipoles are within {_CLEARANCE_WL} wavelengths of each other. "
                "Move them apart."
            )


def swept(scene: Scene, angles_deg: Sequence[float], ranges_m: Sequence[float]) -> list[Scene]:
    """The scene with its first source at every angle and range. An empty list leaves that one."""
    (angle_deg, range_m), *others = scene.sources
    if max(len(angles_deg), 1) * max(len(ranges_m), 1) > _MAX_RUNS:
        raise NfpipeError(f"the sweep has over {_MAX_RUNS:,} runs. Use fewer steps.")
    return [
        replace(scene, sources=(place, *others))
        for place in product(angles_deg or [angle_deg], ranges_m or [range_m])
    ]


def write_export(
    folder: Path, scenes: list[Scene], executor: Executor, progress: Callable[[int, int], None]
) -> None:
    first = scenes[0]
    for scene in scenes:
        scene.check()
    if first.solver == "nec":
        solvers.require_nec()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise file_error(folder, "is already there and not empty. Choose a new folder.")
    ports = first.elements + len(first.sources)
    names = (
        [f"run-{number:04d}" for number in range(1, len(scenes) + 1)]
        if len(scenes) > 1
        else ["ula"]
    )
    tasks = [
        (folder.absolute() / f"{name}.s{ports}p", scene)
        for name, scene in zip(names, scenes, strict=True)
    ]
    write_atomic(folder / MANIFEST_NAME, _manifest(first))
    expected_s = len(scenes) * first.points * (0.05 if first.solver == "nec" else 5e-4)
    with closing(executor.map(_write_run, tasks, expected_s)) as outcomes:
        for done, (index, outcome) in enumerate(outcomes, 1):
            if isinstance(outcome, Crash):
                raise NfpipeError(f"{names[index]}: {outcome.message}")
            progress(done, len(tasks))


def _tags(scene: Scene) -> list[str]:
    return ["src"] + [f"src{number}" for number in range(2, len(scene.sources) + 1)]


def _manifest(scene: Scene) -> str:
    lines = [f"# Computed with {_SOLVER_NAMES[scene.solver]} by 'nfpipe simulate'."]
    lines += [f'frequency = "{scene.frequency_hz / 1e9:.12g} GHz"', "", "[array]"]
    lines += [f"ports = {list(range(1, scene.elements + 1))}", 'spacing = "{d} mm"']
    for port, tag in enumerate(_tags(scene), scene.elements + 1):
        lines += [
            "",
            "[[sources]]",
            f"port = {port}",
            f'angle = "{{{tag}_angle}} deg"',
            f'range = "{{{tag}_range}} mm"',
        ]
    return "\n".join(lines) + "\n"


def _write_run(task: tuple[Path, Scene]) -> None:
    path, scene = task
    parameters = [f"d={1e3 * scene.spacing_m:.10g}"]
    for tag, (angle_deg, range_m) in zip(_tags(scene), scene.sources, strict=True):
        parameters += [f"{tag}_angle={angle_deg:.10g}", f"{tag}_range={1e3 * range_m:.10g}"]
    ports = scene.elements + len(scene.sources)
    lines = [
        f"! Computed with {_SOLVER_NAMES[scene.solver]}, laid out as CST Studio Suite "
        "writes Touchstone",
        f"! Parameters = {{{'; '.join(parameters)}}}",
        "! Touchstone port assignment:",
        *(f'! Touchstone port {port} = CST MWS port {port} ("")' for port in range(1, ports + 1)),
        f"# GHz S MA R {solvers.REFERENCE_OHM:g}",
    ]
    # Four pairs to a line, and each row of the matrix on a new line.
    row = "".join(
        "%16.9g %16.9g " + ("\n" + " " * 16) * (k % 4 == 0 or k == ports)
        for k in range(1, ports + 1)
    )
    for hertz in scene.sweep_hz():
        layout = scene.layout(hertz)
        s = (
            solvers.nec(layout)
            if scene.solver == "nec"
            else solvers.synthetic(layout, scene.coupling)
        )
        pairs = np.stack([np.abs(s), np.angle(s, deg=True)], axis=-1)
        lines.append(
            f"{hertz / 1e9:<16.12g}" + (row * ports % tuple(pairs.ravel().tolist())).rstrip()
        )
    write_atomic(path, "\n".join(lines) + "\n")
