"""What all kinds of calibration share: their file, and the array and runs that they are of."""

import hashlib
from abc import ABC, abstractmethod
from contextlib import suppress
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from nfpipe.errors import NewerFormatError, NfpipeError, file_error, listing
from nfpipe.model.array import ArrayModel
from nfpipe.model.manifolds.calibrated import (
    local_elements_m,
)
from nfpipe.model.placement import Placement, box_centre, tolerance_m
from nfpipe.schemas.calibration import (
    StoredCalibration,
    StoredDelayCalibration,
    StoredSplitterCalibration,
)
from nfpipe.store import netcdf
from nfpipe.store.atomic import check_writable, keep_copy
from nfpipe.units import hertz_text
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# Cables turn a channel's phase quickly with frequency, so only rounding is forgiven.
SAME_FREQUENCY = 1e-4
#: A channel with less than this share of the median gain is dead.
DEAD_GAIN = 0.03
_DIGESTED_SNAPSHOTS = 16

Stored = TypeVar("Stored", StoredCalibration, StoredDelayCalibration, StoredSplitterCalibration)


class CalibrationFile(ABC, Generic[Stored]):
    """What every kind of calibration can do."""

    def __init__(self, stored: Stored, path: Path | None = None) -> None:
        self.stored: Stored = stored
        self.model: str = stored.model
        self._title = f"the calibration {path}" if path else "the calibration"

    def __repr__(self) -> str:
        stored = self.stored
        return (
            f"<Calibration '{self.model}': {stored.element.size} elements at "
            f"{frequencies_text(stored.frequency)}, from {stored.run.size} run(s)>"
        )

    @property
    def description(self) -> str:
        stored = self.stored
        return (
            f"{stored.element.size} elements at {frequencies_text(stored.frequency)}, "
            f"learnt from {stored.run.size} run(s)"
        )

    @abstractmethod
    def fields_of(self, array: ArrayModel, band_hz: np.ndarray | None) -> dict[str, Any]:
        """What it sets in an array's model. `band_hz` is given if a method ranges by delay."""

    def save(self, path: str | PathLike[str], overwrite: bool = False) -> Path | None:
        """Write a netCDF file. Returns where an earlier one was kept, as NAME~1.h5 and so on.

        With `overwrite`, whatever is there is replaced.
        """
        path = Path(path)
        check_target(path, overwrite)
        # HDF5 stamps the time, and new bytes would make every estimate look out of date.
        with suppress(NfpipeError):
            if path.exists() and load_stored(path).is_same(self.stored):
                return None
        kept = keep_copy(path) if path.exists() and not overwrite else None
        netcdf.save(path, self.stored)
        return kept

    def was_learnt_from(self, snapshots: np.ndarray) -> bool:
        """Whether a run's `(frequency, element, snapshot)` were among those it was learnt from."""
        return not self._digests.isdisjoint(digests_of(snapshots))

    @cached_property
    def _digests(self) -> set[str]:
        return set(self.stored.run_digest.tolist())

    @cached_property
    def placement(self) -> Placement:
        """The array as it was listed."""
        points_m, axis = self.stored.element_position_m, self.stored.axis
        offsets_m = (points_m - box_centre(points_m)) @ axis if self.stored.is_line else None
        return Placement(np.arange(len(points_m)), points_m, axis, offsets_m)

    def _frequency_index(self, placement: Placement, frequency_hz: float) -> int:
        """Raises if it is of another array or frequency."""
        miss = np.abs(self.stored.frequency / frequency_hz - 1)
        wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz
        problem = None
        if difference := array_difference(self.placement, placement, wavelength_m):
            problem = f"another array: {difference}"
        if miss.min() > SAME_FREQUENCY:
            hertz = f"{frequencies_text(self.stored.frequency)}, not {hertz_text(frequency_hz)}"
            problem = f"another frequency: {hertz}" + f"; and of {problem}" * bool(problem)
        if problem:
            raise NfpipeError(
                f"{self._title} is of {problem}. Calibrate this array at this frequency, or "
                "check the positions and --frequency."
            )
        return int(miss.argmin())

    def _refuse_delays(self, band_hz: np.ndarray | None) -> None:
        if band_hz is not None:
            raise NfpipeError(
                f"{self._title} is of model '{self.model}', which holds no delay. Make one with "
                "'nfpipe calibrate KNOWN --model delay --to FILE'."
            )


def load_stored(path: Path) -> Any:
    """The file of any kind of calibration."""
    kinds: tuple[Any, ...] = StoredCalibration, StoredDelayCalibration, StoredSplitterCalibration
    return netcdf.load(path, *kinds)


def check_target(path: Path, overwrite: bool) -> None:
    """A slip of the hand must not move a user's data aside, or waste the work of calibrating."""
    check_writable(path)
    if path.is_dir():
        raise file_error(path, "is a folder. Name a file, such as calibration.h5.")
    if path.suffix.lower() == ".html":
        raise file_error(path, "is the name that its page takes. End it in .h5 or .nc.")
    if path.exists() and not overwrite:
        try:
            load_stored(path)
        except NewerFormatError:
            pass
        except NfpipeError:
            raise file_error(
                path,
                "is already there, and is no sound calibration. Choose another name, or replace "
                "it with --force (in Python, overwrite=True).",
            ) from None


def array_difference(first: Placement, second: Placement, wavelength_m: float) -> str | None:
    """How the first differs from the second. A line may lie anywhere."""
    if len(first.order) != len(second.order):
        return f"it has {len(first.order)} elements, not {len(second.order)}"
    if first.is_line != second.is_line:
        return "it is a line, and this is not" if first.is_line else "it is no line, and this is"
    if first.is_line and first.axis @ second.axis < -0.5:
        return "its elements are listed from the other end"
    ours, theirs = (local_elements_m(p) if p.is_line else p.points_m for p in (first, second))
    gaps_m = np.linalg.norm(ours - theirs, axis=1)
    if gaps_m.max() > tolerance_m(first.points_m, wavelength_m):
        return (
            f"its element {gaps_m.argmax() + 1} stands {1e3 * gaps_m.max():.4g} mm from this one's"
        )
    return None


def is_dead(gains: np.ndarray) -> np.ndarray:
    """Of `(..., element)`."""
    return np.abs(gains) <= DEAD_GAIN * np.median(np.abs(gains), axis=-1, keepdims=True)


def digests_of(snapshots: np.ndarray) -> list[str]:
    """One for each frequency of `(frequency, element, snapshot)`.

    Only the start of a run counts, so that it is still known when fewer snapshots are taken.
    """
    starts = (own[:, np.flatnonzero(own.any(axis=0))[:_DIGESTED_SNAPSHOTS]] for own in snapshots)
    return [hashlib.sha256(own.astype("<c16").tobytes()).hexdigest()[:16] for own in starts]


def frequencies_text(frequency_hz: np.ndarray) -> str:
    if len(frequency_hz) <= 3:
        return listing(map(hertz_text, frequency_hz.tolist()))
    least, most = hertz_text(frequency_hz.min()), hertz_text(frequency_hz.max())
    return f"{len(frequency_hz)} frequencies from {least} to {most}"
