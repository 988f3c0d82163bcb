"""What `localize` is given, be it plain numbers or a cube, as one labelled record."""

from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from nfpipe.api import cube_parts
from nfpipe.api.cube_parts import joined_complex
from nfpipe.errors import NfpipeError
from nfpipe.localization import arguments
from nfpipe.localization.setups import Array
from nfpipe.units import NEAR_FREQUENCY
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

if TYPE_CHECKING:
    from nfpipe.localization.calibrations import Calibration


@dataclass(frozen=True)
class Inputs:
    """Scenes of one array. Elements are still in the caller's order, except in `array`."""

    array: Array
    frequency_hz: np.ndarray  # (frequency,)
    values: np.ndarray  # (..., frequency, element, snapshot)
    #: The names and the coordinates of the batch's axes.
    dims: tuple[Any, ...]
    coords: dict[Any, Any] = field(default_factory=dict)
    s_matrix: Any = None
    source_count: int | None = None
    condensed_from: int | None = None
    calibration: Any = None


def inputs_of(
    data: Any,
    positions: Any,
    frequency: Any,
    axis: Any = None,
    wideband: bool = False,
    has_patterns: bool = False,
) -> Inputs:
    if isinstance(data, xr.Dataset):
        return _from_cube(data, positions, frequency, axis, wideband)
    return _from_numbers(data, positions, frequency, axis, wideband, has_patterns)


def _from_numbers(
    data: Any, positions: Any, frequency: Any, axis: Any, wideband: bool, has_patterns: bool
) -> Inputs:
    if positions is None or frequency is None:
        raise NfpipeError("pass positions= in metres and frequency= in hertz, or a cube.")
    if not wideband and np.size(frequency) > 1:
        raise NfpipeError("frequency lists several. Pass one, or wideband=True to fit them all.")
    frequency_hz = (
        arguments.band_hz(frequency) if wideband else np.array([arguments.hertz(frequency)])
    )
    labelled_hz = data.coords.get("frequency") if isinstance(data, xr.DataArray) else None
    if labelled_hz is not None and not (
        (not wideband or labelled_hz.size == frequency_hz.size)
        and np.allclose(labelled_hz, frequency_hz, rtol=1e-4)
    ):
        raise NfpipeError(
            f"snapshots are labelled with other frequencies than {frequency_hz[0]:g} Hz. "
            "Pass the whole cube, or select one frequency."
        )
    placement = arguments.placement(
        positions, SPEED_OF_LIGHT_M_S / frequency_hz.max(), axis, has_patterns
    )
    values, dims, coords = _labelled(data, len(placement.order), frequency_hz if wideband else None)
    return Inputs(Array(placement), frequency_hz, values, dims, coords)


def _from_cube(
    cube: xr.Dataset, positions: Any, frequency: Any, axis: Any, wideband: bool
) -> Inputs:
    places = {"position_m", "element_position_m"} & set(cube.variables)
    needed = {"snapshots", "frequency"} | (set() if places else {"position_m"})
    if missing := needed - set(map(str, cube.variables)):
        raise NfpipeError(f"this dataset is no cube: it lacks {', '.join(sorted(missing))}.")
    over_frequency = [name for name in ("snapshots", "s_matrix") if name in cube.variables]
    data = cube[over_frequency]
    data = data if "frequency" in data.dims else data.expand_dims("frequency")
    if frequency is not None:
        wanted_hz = arguments.band_hz(frequency) if wideband else [arguments.hertz(frequency)]
        miss = np.abs(data.frequency.values / np.reshape(wanted_hz, (-1, 1)) - 1)
        if (nearest := miss.min(axis=1)).max() > NEAR_FREQUENCY:
            hertz = wanted_hz[nearest.argmax()]
            raise NfpipeError(f"the cube has no snapshots at {hertz:g} Hz. Ingest it there.")
        data = data.isel(frequency=np.unique(miss.argmin(axis=1)))
    frequency_hz = data.frequency.values
    wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz.max()
    if positions is None:
        placement = cube_parts.placement(cube, wavelength_m, axis)
    else:
        placement = arguments.placement(positions, wavelength_m, axis)
    values, dims, coords = _labelled(data.snapshots, len(placement.order), frequency_hz)
    attrs, array = cube.attrs, cube_parts.array(cube, placement, is_moved=positions is not None)
    s_matrix = cube_parts.s_matrix(data) if "s_matrix" in over_frequency else None
    return Inputs(
        array,
        frequency_hz,
        values,
        dims,
        coords,
        s_matrix,
        attrs.get("source_count"),
        attrs.get("condensed_from"),
        attrs.get("calibration"),
    )


def described(
    array: Array,
    frequency_hz: np.ndarray,
    facing: Any,
    region: Any,
    patterns: Any,
    polarization: Any,
) -> Array:
    """`array` with what the caller says of it, which overrides what a cube says."""
    changes: dict[str, Any] = {}
    if facing is not None:
        changes["facing"] = arguments.unit_vector("facing", facing)
    if region is not None:
        changes["region"] = arguments.region(region)
    if polarization is not None:
        changes["polarization"] = arguments.polarization(polarization)
    if patterns is not None:
        from nfpipe.api.patterns import patterns_for

        changes["patterns"] = patterns_for(patterns, array.placement, frequency_hz)
        changes["patterns_problem"] = None
    return replace(array, **changes) if changes else array


def calibration_of(given: Any) -> "Calibration | None":
    if given is None:
        return None
    from nfpipe.localization.calibrations import Calibration, open_calibration

    if isinstance(given, str | PathLike):
        return open_calibration(Path(given))
    if not isinstance(given, Calibration):
        raise NfpipeError("calibration must come from nfpipe.calibrate, or be the path of one.")
    return given


def _labelled(
    data: Any, elements: int, band_hz: np.ndarray | None
) -> tuple[np.ndarray, tuple[Any, ...], dict[Any, Any]]:
    """`(..., frequency, element, snapshot)`, with the names and coordinates of the batch axes.

    Without `band_hz`, the data have no frequency axis of their own.
    """
    inner = ("element", "snapshot") if band_hz is None else ("frequency", "element", "snapshot")
    is_labelled = isinstance(data, xr.DataArray)
    if is_labelled and set(inner) <= set(data.dims):
        data = data.transpose(..., *inner)
    values = _samples(data.values if is_labelled else data)
    shape = values.shape
    wanted = (elements,) if band_hz is None else (len(band_hz), elements)
    if shape[-len(inner) : -1] != wanted or shape[-1] == 0:
        fix = "Transpose it." if shape[-1:] == (elements,) else "Check positions and frequency."
        fix = "For one snapshot, pass x[:, None]." if shape == (elements,) else fix
        raise NfpipeError(
            f"snapshots has shape {shape}, but {elements} positions call for "
            f"(..., {', '.join(map(str, wanted))}, snapshots). {fix}"
        )
    values = values[..., None, :, :] if band_hz is None else values
    count = values.ndim - 3
    if not is_labelled:
        return values, ("scene",) if count == 1 else tuple(f"scene_{k}" for k in range(count)), {}
    dims = data.dims[:count]
    return values, dims, {k: v.variable for k, v in data.coords.items() if set(v.dims) <= set(dims)}


def _samples(data: Any) -> np.ndarray:
    if not isinstance(data, np.ndarray):
        values = arguments.numbers("snapshots", data, complex)
        data = values if values.imag.any() else values.real
    values = joined_complex(data)
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(complex), np.nan)
    if values.dtype.kind in "fiu":
        raise NfpipeError("snapshots are real, so they hold no phase. Pass complex (I/Q) samples.")
    if values.dtype.kind != "c":
        values = arguments.numbers("snapshots", values, complex)
    return np.asarray(values)
