"""The door for Python callers: a cube and bare arrays both become array models and snapshots."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from nfpipe.api import cube_parts
from nfpipe.api.cube_parts import joined_complex
from nfpipe.errors import NfpipeError
from nfpipe.estimators.contract import Batch, GatedSweeps
from nfpipe.localization import arguments, driver
from nfpipe.localization.arrays import array_models, with_gate_error
from nfpipe.model.array import ArrayModel
from nfpipe.model.placement import Placement
from nfpipe.options import Options
from nfpipe.units import NEAR_FREQUENCY
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S


@dataclass(frozen=True)
class LabelledScenes:
    #: One for each frequency.
    arrays: list[ArrayModel]
    #: `(..., frequency, element, snapshot)`, with elements in the placement's order.
    snapshots: np.ndarray
    #: The names and the coordinates of the leading axes.
    dims: tuple[Any, ...]
    coords: dict[Any, Any]
    #: A cube's attributes.
    attrs: Mapping[str, Any]
    gated: GatedSweeps | None = None

    def batches(self, options: Options) -> list[Batch]:
        attrs = self.attrs
        options = driver.with_defaults(options, attrs.get("source_count"), attrs.get("calibration"))
        snapshots = self.snapshots.reshape(-1, *self.snapshots.shape[-3:])
        length, can_be_gated = attrs.get("condensed_from"), bool(attrs.get("can_be_gated"))
        return driver.batches(self.arrays, snapshots, options, length, self.gated, can_be_gated)


def read_scenes(
    data: Any, positions: Any, frequency: Any, wideband: bool, axis: Any = None, **stated: Any
) -> LabelledScenes:
    """`stated` are the arguments of `described_arrays`. They override what a cube says."""
    if isinstance(data, xr.Dataset):
        return _from_cube(data, positions, frequency, wideband, axis, stated)
    return _from_numbers(data, positions, frequency, wideband, axis, stated)


def described_arrays(
    placement: Placement,
    frequency_hz: np.ndarray,
    of_cube: Mapping[str, Any],
    *,
    s_matrix: Any = None,
    facing: Any = None,
    region: Any = None,
    patterns: Any = None,
    polarization: Any = None,
) -> list[ArrayModel]:
    """From a caller's own arguments, and where they are None, from `of_cube`."""
    known = dict(of_cube)
    s_matrix = known.get("s_matrix") if s_matrix is None else s_matrix
    known["s_matrix"] = arguments.square("s_matrix", s_matrix, placement.order, len(frequency_hz))
    if facing is not None:
        known["facing"] = arguments.unit_vector("facing", facing)
    if region is not None:
        known["region"] = arguments.region(region)
    if polarization is not None:
        known["polarization"] = arguments.polarization(polarization)
    if patterns is not None:
        from nfpipe.api.patterns import patterns_for

        known["patterns"] = patterns_for(patterns, placement, frequency_hz)
        known["patterns_problem"] = None
    return array_models(placement, frequency_hz, **known)


def _from_numbers(
    data: Any, positions: Any, frequency: Any, wideband: bool, axis: Any, stated: dict[str, Any]
) -> LabelledScenes:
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
        positions, SPEED_OF_LIGHT_M_S / frequency_hz.max(), axis, stated.get("patterns") is not None
    )
    values, dims, coords = _labelled(data, len(placement.order), frequency_hz if wideband else None)
    arrays = described_arrays(placement, frequency_hz, {}, **stated)
    return LabelledScenes(arrays, _in_order(values, placement), dims, coords, {})


def _from_cube(
    cube: xr.Dataset,
    positions: Any,
    frequency: Any,
    wideband: bool,
    axis: Any,
    stated: dict[str, Any],
) -> LabelledScenes:
    places = {"position_m", "element_position_m"} & set(cube.variables)
    needed = {"snapshots", "frequency"} | (set() if places else {"position_m"})
    if missing := needed - set(map(str, cube.variables)):
        raise NfpipeError(f"this dataset is no cube: it lacks {', '.join(sorted(missing))}.")
    over_frequency = [name for name in ("snapshots", "s_matrix") if name in cube.variables]
    is_gated = set(cube_parts.OF_THE_GATE) <= set(cube.variables) and "delay_period_s" in cube.attrs
    data = cube[over_frequency + ["gated_response"] * is_gated]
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
    of_cube = cube_parts.description(cube, placement, is_moved=positions is not None)
    if "s_matrix" in over_frequency:
        of_cube["s_matrix"] = cube_parts.s_matrix(data)
    arrays = described_arrays(placement, frequency_hz, of_cube, **stated)
    gated = None
    if is_gated:
        response, arrival_s, error = cube_parts.gate(cube, data, dims)
        gated = GatedSweeps(_in_order(response, placement), arrival_s, cube.attrs["delay_period_s"])
        arrays = with_gate_error(arrays, error)
    return LabelledScenes(arrays, _in_order(values, placement), dims, coords, cube.attrs, gated)


def _in_order(values: np.ndarray, placement: Placement) -> np.ndarray:
    order = placement.order
    return values[..., order, :] if (order[1:] < order[:-1]).any() else values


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
