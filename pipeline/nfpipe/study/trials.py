"""Running the trials of a study, and boiling them down to errors."""

import zlib
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.estimators import registry
from nfpipe.execution.executor import Crash, Executor
from nfpipe.model.waveforms import draw_snapshots
from nfpipe.report.scoring import assign
from nfpipe.study.scenes import Scene

# The split into tasks is fixed, so that the numbers do not depend on the executor.
_TRIALS_PER_TASK, _SAMPLES_PER_TASK = 125, 4_000_000
_SECONDS_PER_TRIAL = 6e-4
GROSS_DEG = 2.0


@dataclass(frozen=True)
class Setting:
    """One point of one sweep."""

    sweep: str
    value: float
    scene: Scene
    snr_db: float
    snapshots: int

    def draw(self, method: str, seed: int, first: int, count: int) -> np.ndarray:
        """Trials `(trial, element, snapshot)`. All methods get the same waveforms and noise."""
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


def _run(task: _Task) -> dict[str, np.ndarray]:
    """By method, `(trial, source, 4)`: errors of angle, range and coupling, and whether flagged."""
    errors, drawn = {}, {}
    for method in task.methods:
        scene = task.setting.scene.seen_by(method)
        if id(scene) not in drawn:
            drawn[id(scene)] = task.setting.draw(method, task.seed, task.first, task.count)
        sources = len(scene.angle_deg)
        found = registry.locate(method, drawn[id(scene)], sources, scene.setup)
        matches = (
            assign(*estimate, scene.angle_deg, scene.range_wl)
            for estimate in zip(found.angle_deg, found.range_wl, strict=True)
        )
        order = (
            np.arange(task.count)[:, None],
            np.array([[match[k] for k in range(sources)] for match in matches]),
        )
        coupling = np.full((task.count, sources), np.nan)
        if (
            scene.is_synthetic
            and scene.model.name == "toeplitz"
            and (found.coupling_model == "toeplitz").all()
        ):
            coupling = coupling_rms(
                np.abs(
                    found.coupling[order][..., : scene.coefficients.shape[1]] - scene.coefficients
                )
            )
        parts = (
            found.angle_deg[order] - scene.angle_deg,
            found.range_wl[order] - scene.range_wl,
            coupling,
            found.flags[order] > 0,
        )
        errors[method] = np.stack(parts, axis=-1)
    return errors


def coupling_rms(errors: np.ndarray) -> np.ndarray:
    """Over the last axis. The paper counts the diagonal, which has no error, among the Q."""
    return np.sqrt((errors**2).sum(axis=-1) / (errors.shape[-1] + 1))


def run_trials(
    settings: list[Setting],
    methods: list[str],
    trials: int,
    seed: int,
    executor: Executor,
    progress: Callable[[int, int], None],
) -> list[dict[str, np.ndarray]]:
    """For each setting, the errors of `_run` over all its trials."""
    tasks, owners = [], []
    for owner, setting in enumerate(settings):
        size = max(
            1,
            min(
                _TRIALS_PER_TASK,
                _SAMPLES_PER_TASK // (setting.snapshots * setting.scene.setup.geometry.size),
            ),
        )
        for first in range(0, trials, size):
            tasks.append(_Task(setting, methods, seed, first, min(size, trials - first)))
            owners.append(owner)
    parts: list[dict[int, dict[str, np.ndarray]]] = [{} for _ in settings]
    done, total = 0, trials * len(settings)
    with closing(executor.map(_run, tasks, total * len(methods) * _SECONDS_PER_TRIAL)) as outcomes:
        for index, outcome in outcomes:
            if isinstance(outcome, Crash):
                raise NfpipeError(
                    "a worker process died, perhaps for lack of memory. Try fewer --jobs."
                )
            parts[owners[index]][index] = outcome
            progress(done := done + tasks[index].count, total)
    return [
        {method: np.concatenate([own[k][method] for k in sorted(own)]) for method in methods}
        for own in parts
    ]


def _rms(values: np.ndarray) -> float | None:
    rms = float(np.sqrt(np.mean(values**2))) if values.size else np.nan
    return rms if np.isfinite(rms) else None


def summarize(setting: Setting, errors: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    """A row for each method, and for each bound. Every trial counts."""

    def row(
        name: str, angle: np.ndarray, ranges: np.ndarray, coupling: np.ndarray, **more: Any
    ) -> dict[str, Any]:
        return (
            {
                "sweep": setting.sweep,
                "value": setting.value,
                "method": name,
                "angle_rmse_deg": _rms(angle),
                "range_rmse_wavelengths": _rms(ranges),
                "coupling_rmse": _rms(coupling),
            }
            | dict.fromkeys(("trials", "gross_share", "flagged_share"))
            | more
        )

    rows = []
    for method, each in errors.items():
        angle, ranges, coupling, flagged = np.moveaxis(each, -1, 0)
        gross_share = float(np.mean(np.abs(angle) > GROSS_DEG))
        rows.append(
            row(
                method,
                angle,
                ranges,
                coupling,
                trials=len(each),
                gross_share=gross_share,
                flagged_share=float(flagged.mean()),
            )
        )
    for name, scene in (("bound", setting.scene), ("bound_known", setting.scene.told)):
        if scene:
            angle, ranges, coupling = scene.bound(setting.snr_db, setting.snapshots)
            has_truth = scene.is_synthetic and scene.model.name == "toeplitz"
            rows.append(
                row(name, angle, ranges, coupling_rms(coupling) if has_truth else np.zeros(0))
            )
    return rows
