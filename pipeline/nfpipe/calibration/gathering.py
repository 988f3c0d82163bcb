"""From an export to the runs that a calibration can learn from."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from nfpipe.calibration.runs import KnownRun, KnownRuns
from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.exports.discovery import Export
from nfpipe.ingestion.build import build_cube, provenance_of
from nfpipe.localization.arrays import array_models_of
from nfpipe.localization.calibrations.base import (
    SAME_FREQUENCY,
    array_difference,
    digests_of,
    frequencies_text,
)
from nfpipe.model.waveforms import draw_snapshots, noise_power_for
from nfpipe.options import DEFAULT_SNAPSHOTS, IngestOptions
from nfpipe.report.notes import pooled_notes
from nfpipe.schemas.cube import Cube, Truth
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

_MAX_CAUSES = 5

Run = TypeVar("Run")


class LeftOut:
    """The runs that cannot serve, by cause."""

    def __init__(self) -> None:
        self._names: dict[str, list[str]] = defaultdict(list)

    def add(self, name: str, cause: Exception) -> None:
        self._names[str(cause).rstrip(".")].append(name)

    def notes(self) -> list[str]:
        notes = [f"left out {listing(names, 5)}: {cause}" for cause, names in self._names.items()]
        rest = [name for names in list(self._names.values())[_MAX_CAUSES:] for name in names]
        return notes[:_MAX_CAUSES] + [f"also left out {listing(rest, 20)}"] * bool(rest)

    def refusal(self) -> str:
        cause, names = next(iter(self._names.items()))
        return f"no run can serve to calibrate. {listing(names, 3)}: {cause}."


def gather(
    export: Export, settings: IngestOptions, progress: Callable[[int, int], None]
) -> tuple[KnownRuns, list[str]]:
    """The usable runs, and notes. Only one run's snapshots are in memory at a time."""
    first, runs, notes = gather_with(_known_runs, export, settings, progress)
    arrays = sorted(array_models_of(first, None), key=lambda array: array.frequency_hz)
    return KnownRuns(arrays, first.element.tolist(), runs, first.gated_response is not None), notes


def gather_with(
    runs_of: Callable[[Cube], list[Run]],
    export: Export,
    settings: IngestOptions,
    progress: Callable[[int, int], None],
) -> tuple[Cube, list[Run], list[str]]:
    """The first usable cube, what `runs_of` makes of each, and notes."""
    first: Cube | None = None
    runs: list[Run] = []
    left_out, notes_by_run = LeftOut(), {}
    for done, run_files in enumerate(export.runs):
        progress(done, len(export.runs))
        try:
            cube = build_cube(run_files, provenance_of(run_files, settings))
            notes_by_run[cube.run] = cube.provenance.notes
            runs += runs_of(cube)
        except (NfpipeError, OSError) as error:
            left_out.add(run_files.name, error)
            continue
        first = first or cube
        if difference := _difference(first, cube):
            raise file_error(
                export.path,
                f"run {first.run} is not like run {cube.run}: {difference}. A calibration is of "
                "one array, so give each its own folder.",
            )
    if first is None:
        raise file_error(export.path, left_out.refusal())
    return first, runs, [*export.notes, *pooled_notes(notes_by_run), *left_out.notes()]


def _difference(first: Cube, other: Cube) -> str | None:
    ours, theirs = np.sort(first.frequency), np.sort(other.frequency)
    if ours.shape != theirs.shape or np.abs(ours / theirs - 1).max() > SAME_FREQUENCY:
        return f"it is at {frequencies_text(ours)}, not {frequencies_text(theirs)}"
    return array_difference(first.placement(), other.placement(), SPEED_OF_LIGHT_M_S / ours[-1])


def _truth_of(cube: Cube) -> Truth:
    if cube.truth is None:
        raise NfpipeError(
            "it has no truth. Give its source's position under [[sources]] in the manifest, or "
            "in runs.csv. If all channels got the same signal, use --model splitter"
        )
    return cube.truth


def true_points(cube: Cube) -> dict[str, tuple[np.ndarray, bool]]:
    """By source: its point `(3,)`, and whether more than its cone angle and range is known."""
    truth, placement, points = _truth_of(cube), cube.placement(), {}
    for index, source in enumerate(truth.source.tolist()):
        point_m = None if truth.source_position_m is None else truth.source_position_m[index]
        if point_m is not None and np.isfinite(point_m).all():
            points[source] = point_m, True
        elif placement.is_line:
            points[source] = placement.point_at(truth.angle_deg[index], truth.range_m[index]), False
        else:
            raise NfpipeError("this array is no line, so its truth needs x, y and z")
    return points


def source_index(cube: Cube, source: str) -> int:
    """Where a source of the truth is in the sweep. A recording has only one."""
    return 0 if cube.sweep is None else cube.sweep.source.tolist().index(source)


def _known_runs(cube: Cube) -> list[KnownRun]:
    """One for each source. A solver gives each source's response by itself."""
    truth = _truth_of(cube)
    is_alone = cube.source_count in (None, 1) and truth.source.size == 1
    if not is_alone and cube.sweep is None:
        raise NfpipeError("it is a recording of several sources at once. Record one at a time")
    ascending, runs = np.argsort(cube.frequency), []
    for source, (point_m, is_placed) in true_points(cube).items():
        if is_alone:
            snapshots, length = cube.snapshots, cube.condensed_from
            run = KnownRun.of(cube.run, snapshots[ascending], point_m, is_placed, length)
        else:
            snapshots = _snapshots_of_source(cube, source)
            run = KnownRun.of(f"{cube.run} [{source}]", snapshots[ascending], point_m, is_placed)
            run = replace(run, digests=digests_of(cube.snapshots))
        runs.append(
            run if cube.s_matrix is None else replace(run, s_matrix=cube.s_matrix[ascending])
        )
    return runs


def _snapshots_of_source(cube: Cube, source: str) -> np.ndarray:
    """`(frequency, element, snapshot)`, made as the cube's own are, but of one source."""
    assert cube.sweep is not None
    settings = cube.provenance.settings
    responses = cube.source_responses()[..., cube.sweep.source == source]
    generator = np.random.default_rng([settings.seed, *f"{cube.run} {source}".encode()])
    length = settings.snapshots or DEFAULT_SNAPSHOTS
    return np.array(
        [
            draw_snapshots(generator, own, length, noise_power_for(own, settings.snr_db))
            for own in responses
        ]
    )
