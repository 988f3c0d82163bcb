"""A stored calibration, as localization uses it."""

import hashlib
from abc import ABC, abstractmethod
from contextlib import suppress
from functools import cached_property, lru_cache
from os import PathLike
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from nfpipe.errors import NewerFormatError, NfpipeError, file_error, listing
from nfpipe.model.array import ArrayModel
from nfpipe.model.calibration import (
    ArrayCalibration,
    CalibratedRegion,
    ResponseError,
    range_ends_wl,
)
from nfpipe.model.delay import DelayReference
from nfpipe.model.manifolds.calibrated import (
    CalibratedResponse,
    RbfCorrection,
    local_elements_m,
    softening_radius_wl,
)
from nfpipe.model.placement import Placement, box_centre, tolerance_m
from nfpipe.schemas.calibration import (
    StoredCalibration,
    StoredDelayCalibration,
    StoredSplitterCalibration,
)
from nfpipe.store import netcdf
from nfpipe.store.atomic import check_writable, keep_copy
from nfpipe.store.stamps import file_sha256
from nfpipe.units import hertz_text
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# Cables turn a channel's phase quickly with frequency, so only rounding is forgiven.
SAME_FREQUENCY = 1e-4
#: A channel with less than this share of the median gain is dead.
DEAD_GAIN = 0.03
# Model error is smooth, so about as much of it moves an estimate as shows in the misfit.
_UNSEEN_SHARE = 0.7
_DIGESTED_SNAPSHOTS = 16
# Two bands are the same if their ends agree to this share of their width, which allows for
# another step.
_SAME_BAND = 0.03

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
            if path.exists() and _load(path).is_same(self.stored):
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


class Calibration(CalibrationFile[StoredCalibration]):
    """An array's response, learnt from runs at known positions.

    `nfpipe.calibrate` and `nfpipe.open_calibration` make one, and `nfpipe.localize` takes it.

    Attributes
    ----------
    model : str
        ``gains``, ``positions``, ``matrix``, ``smooth`` or ``full``.
    stored
        Every variable and attribute of the file, by name, such as ``stored.gain``.
    """

    def __init__(self, stored: StoredCalibration, path: Path | None = None) -> None:
        super().__init__(stored, path)
        self._arrays: dict[int, ArrayCalibration] = {}

    def fields_of(self, array: ArrayModel, band_hz: np.ndarray | None) -> dict[str, Any]:
        self._refuse_delays(band_hz)
        return {"calibration": self.at(array.placement, array.frequency_hz)}

    def held_out(self) -> list[dict[str, str | bool | float | None]]:
        """For no calibration, and for each model tried, the errors of the runs held out."""
        rows = []
        for index, name in enumerate(self.stored.candidate.tolist()):
            row = {"model": name, "chosen": name == self.model}
            for measure in ("angle_error_deg", "range_error_m", "position_error_m"):
                errors = np.abs(getattr(self.stored, measure)[index])
                known = errors[np.isfinite(errors)]
                for label, level in (("median", 0.5), ("p90", 0.9)):
                    size = float(np.quantile(known, level)) if known.size else None
                    row[f"{label}_{measure}"] = size
            rows.append(row)
        return rows

    def at(self, placement: Placement, frequency_hz: float) -> ArrayCalibration:
        """In the placement's order. Raises if it is of another array or frequency."""
        index = self._frequency_index(placement, frequency_hz)
        if index not in self._arrays:
            self._arrays[index] = self._array(index)
        array = self._arrays[index]
        return array.along(placement.axis) if placement.is_line else array

    def _array(self, index: int) -> ArrayCalibration:
        stored = self.stored
        wavelength_m = SPEED_OF_LIGHT_M_S / stored.frequency[index]
        elements_wl, gains = local_elements_m(self.placement) / wavelength_m, stored.gain[index]
        softening_wl, mixing, correction = softening_radius_wl(elements_wl), gains, None
        if stored.moves_elements:
            mixings = stored.shifted_gain if stored.matrix is None else stored.matrix
            assert stored.shift_m is not None and mixings is not None
            mixing = mixings[index]
            elements_wl = elements_wl + stored.shift_m[index] / wavelength_m
        if not (stored.anchor_m is None or stored.bump_width is None or stored.bump_weight is None):
            centres_wl = stored.anchor_m / wavelength_m
            correction = RbfCorrection(
                centres_wl, stored.bump_width[index], stored.bump_weight[index]
            )
        coverage = CalibratedRegion(stored.source_position_m / wavelength_m, softening_wl)
        across, near, far = stored.response_error[index]
        return ArrayCalibration(
            CalibratedResponse(elements_wl, mixing, softening_wl, correction),
            line_axis=None,
            matrix=np.diag(gains)
            if stored.nominal_matrix is None
            else stored.nominal_matrix[index],
            gains=np.where(is_dead(gains), 1, gains),
            dead_elements=tuple(np.flatnonzero(is_dead(gains)).tolist()),
            poor_misfit=float(stored.poor_misfit[index]),
            response_error=ResponseError(across, near, far, range_ends_wl(coverage.points_wl)),
            misfit_share=0 if stored.is_cross_validated else _UNSEEN_SHARE,
            coverage=coverage if stored.is_cross_validated else None,
        )


class DelayCalibration(CalibrationFile[StoredDelayCalibration]):
    """What cables, source and elements add to every path alike, for the method `toa`.

    Attributes
    ----------
    model : str
        ``delay``.
    stored
        Every variable and attribute of the file, by name, such as ``stored.delay_s``.
    """

    def held_out(self) -> list[dict[str, str | bool | float | None]]:
        """The errors of each run's range by the other runs. One run has none."""
        errors_m = np.abs(self.stored.range_error_m)
        sizes = {
            f"{label}_range_error_m": float(np.quantile(errors_m, level))
            if errors_m.size > 1
            else None
            for label, level in (("median", 0.5), ("p90", 0.9))
        }
        return [{"model": self.model, "chosen": True, **sizes}]

    def fields_of(self, array: ArrayModel, band_hz: np.ndarray | None) -> dict[str, Any]:
        """Raises if it is of another array or band."""
        if band_hz is None:
            return {}
        stored, problem = self.stored, None
        if difference := array_difference(self.placement, array.placement, array.wavelength_m):
            problem = f"another array: {difference}"
        ends_hz = stored.frequency[[0, -1]]
        miss_hz = np.abs(ends_hz - [band_hz.min(), band_hz.max()]).max()
        # A cube of one frequency is refused later, with a message that says how to ingest a band.
        if len(band_hz) > 1 and miss_hz > _SAME_BAND * np.ptp(ends_hz):
            problem = f"another band: {frequencies_text(stored.frequency)}, not "
            problem += frequencies_text(band_hz)
        if problem:
            raise NfpipeError(
                f"{self._title} is of {problem}. Calibrate this array with the same sweep and the "
                "same --frequency."
            )
        spread_m = float(np.sqrt(np.mean(np.nan_to_num(stored.range_error_m) ** 2)))
        reference = DelayReference(
            stored.frequency, stored.reference, stored.delay_s, stored.beam_model, spread_m
        )
        return {"delay_reference": reference}


class SplitterCalibration(CalibrationFile[StoredSplitterCalibration]):
    """The gain of each channel's cable and receiver. The antennas are no part of it.

    Attributes
    ----------
    model : str
        ``splitter``.
    stored
        Every variable and attribute of the file, by name, such as ``stored.gain``.
    """

    def fields_of(self, array: ArrayModel, band_hz: np.ndarray | None) -> dict[str, Any]:
        self._refuse_delays(band_hz)
        gains = self.stored.gain[self._frequency_index(array.placement, array.frequency_hz)]
        correction = np.divide(1, gains, out=np.zeros_like(gains), where=~is_dead(gains))
        return {"channel_correction": correction}


AnyCalibration = Calibration | DelayCalibration | SplitterCalibration
_KINDS: dict[Any, Any] = {
    StoredCalibration: Calibration,
    StoredDelayCalibration: DelayCalibration,
    StoredSplitterCalibration: SplitterCalibration,
}


def _load(path: Path) -> Any:
    return netcdf.load(path, *_KINDS)


def open_calibration(path: Path) -> AnyCalibration:
    """The same object for as long as the file is unchanged, so that its scans stay cached."""
    return _opened(path, file_sha256(path) if path.is_file() else None)


@lru_cache(maxsize=4)
def _opened(path: Path, sha256: str | None) -> AnyCalibration:
    stored = _load(path)
    calibration: AnyCalibration = _KINDS[type(stored)](stored, path)
    return calibration


def check_target(path: Path, overwrite: bool) -> None:
    """A slip of the hand must not move a user's data aside, or waste the work of calibrating."""
    check_writable(path)
    if path.is_dir():
        raise file_error(path, "is a folder. Name a file, such as calibration.h5.")
    if path.suffix.lower() == ".html":
        raise file_error(path, "is the name that its page takes. End it in .h5 or .nc.")
    if path.exists() and not overwrite:
        try:
            _load(path)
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
