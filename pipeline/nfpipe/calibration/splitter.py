"""The model `splitter`: each channel's gain, from runs in which all channels get one signal.

With the gains g and the common signal s(t), the channels record

    x(t) = g s(t) + noise

So g is the principal eigenvector of the sample covariance. Over several runs, it is the principal
eigenvector of the sum of g g^H.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from nfpipe._version import __version__
from nfpipe.calibration.gathering import gather_with
from nfpipe.calibration.learning import dead_channel_notes
from nfpipe.calibration.runs import principal_vectors
from nfpipe.errors import NfpipeError
from nfpipe.exports.discovery import Export
from nfpipe.localization.calibrations.base import digests_of
from nfpipe.localization.calibrations.splitter import SplitterCalibration
from nfpipe.model.placement import Placement
from nfpipe.options import IngestOptions
from nfpipe.schemas.calibration import StoredSplitterCalibration
from nfpipe.schemas.cube import Cube

# The share of noise in a run's gains that makes it useless. That is a phase error of 9 degrees.
_MOST_NOISE = 0.05
# Runs whose gains differ by this share of their amplitude, beyond their noise, get a warning or an
# error. These are judgements, and are phase errors of about 3 and 17 degrees.
_NOTED_DIFFERENCE, _REFUSED_DIFFERENCE = 0.05, 0.3
# By chance, noise makes a run differ by up to this multiple of its expected share. A judgement.
_NOISE_MARGIN = 3


@dataclass(frozen=True)
class SplitterRun:
    name: str
    gains: np.ndarray  # (frequency, element), of unit length
    noise: np.ndarray  # (frequency,)
    digests: list[str]

    @classmethod
    def of(cls, name: str, snapshots: np.ndarray, condensed_from: int | None) -> Self:
        """From `(frequency, element, snapshot)`, by ascending frequency."""
        gains, noise = principal_vectors(snapshots, condensed_from)
        if np.median(noise) > _MOST_NOISE:
            raise NfpipeError(
                "its channels share no clear signal. Check that the splitter or the noise source "
                "was on, or record for longer"
            )
        return cls(name, gains, noise, digests_of(snapshots))


def calibrate_splitter_export(
    export: Export, settings: IngestOptions, progress: Callable[[int, int], None]
) -> SplitterCalibration:
    first, runs, notes = gather_with(_run_of, export, settings, progress)
    if first.truth is not None:
        notes.append(
            "the source's position in the manifest is not used. If the signal came through the "
            "antennas, and not through a splitter, leave out --model splitter"
        )
    frequency_hz = np.sort(first.frequency)
    return calibrate_splitter(runs, first.placement(), first.element.tolist(), frequency_hz, notes)


def _run_of(cube: Cube) -> list[SplitterRun]:
    if (cube.source_count or 1) > 1:
        raise NfpipeError("it has several sources, but a splitter gives all channels one signal")
    snapshots = cube.snapshots[np.argsort(cube.frequency)]
    return [SplitterRun.of(cube.run, snapshots, cube.condensed_from)]


def calibrate_splitter(
    runs: Sequence[SplitterRun],
    placement: Placement,
    elements: list[str],
    frequency_hz: np.ndarray,
    notes: list[str],
) -> SplitterCalibration:
    of_runs = np.stack([run.gains for run in runs], axis=1)  # (frequency, run, element)
    gains = np.linalg.svd(of_runs, full_matrices=False)[2][:, 0]
    notes = notes + _difference_notes(runs, gains) + dead_channel_notes(elements, gains)
    # The scale is free. This one keeps the snapshots' level, and the phase of one live channel.
    reference = gains[:, [np.abs(gains).min(axis=0).argmax()]]
    gains = gains * np.exp(-1j * np.angle(reference)) * np.sqrt(len(elements))
    return SplitterCalibration(
        StoredSplitterCalibration(
            nfpipe_version=__version__,
            is_line=placement.is_line,
            notes=notes,
            frequency=frequency_hz,
            element=np.array(elements),
            element_position_m=placement.points_m,
            axis=placement.axis,
            gain=gains,
            run=np.array([run.name for run in runs]),
            run_digest=np.array([digest for run in runs for digest in run.digests]),
        )
    )


def _difference_notes(runs: Sequence[SplitterRun], gains: np.ndarray) -> list[str]:
    """Raises if the runs differ so much that their mean is of no use."""
    powers = [
        np.median(1 - np.abs(np.vecdot(run.gains, gains)) ** 2 - _NOISE_MARGIN * run.noise)
        for run in runs
    ]
    difference = np.sqrt(max(*powers, 0))
    problem = (
        f"the gains in {runs[int(np.argmax(powers))].name} differ by {difference:.0%} from those "
        "of the runs together. Either the channels change from run to run, or not every run is of "
        "the splitter"
    )
    if difference > _REFUSED_DIFFERENCE:
        raise NfpipeError(f"{problem}. Calibrate from one run, made since the receivers started.")
    return [problem] * bool(difference > _NOTED_DIFFERENCE)
