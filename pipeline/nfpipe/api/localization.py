"""`localize` and `spectrum`: snapshots in, labelled results out."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from nfpipe.errors import NfpipeError
from nfpipe.estimators import registry
from nfpipe.estimators.receiver import Receiver, numbers, positive, whole
from nfpipe.estimators.types import Located
from nfpipe.units import NEAR_FREQUENCY, frequency_hz
from nfpipe.vocabulary import Flag, flag_text


def localize(
    snapshots: ArrayLike | xr.Dataset,
    positions: ArrayLike | None = None,
    frequency: float | None = None,
    sources: int | None = None,
    method: str = "ml",
    coupling: str = "auto",
    *,
    s_matrix: ArrayLike | None = None,
    coupling_matrix: ArrayLike | None = None,
    range_m: tuple[float, float] | None = None,
    band: int = 3,
    angle_step_deg: float | None = None,
    range_step_m: float | None = None,
    exhaustive: bool = False,
) -> xr.Dataset:
    """Estimate the angle and range of each source.

    Parameters
    ----------
    snapshots
        Complex `(..., element, snapshot)`, whose leading axes are a batch, or a cube. A cube brings
        its own positions, frequencies, S-matrix and source count.
    positions
        `(element,)` metres along the axis, which points from the first element to the last.
    frequency
        Hertz. With a cube, picks one of its working frequencies.
    sources
        How many to find. None counts them in each scene.
    method
        `ml`, `imop`, `tsmnsl`, `music2d` or `tsrare`.
    coupling
        The model for `ml`: `auto`, `none`, `toeplitz`, `s-matrix`, `dipole` or `known`.
    s_matrix, coupling_matrix
        `(element, element)`: the array's own S-matrix, and C for coupling `known`.
    range_m
        The least and greatest range to search. The default is the Fresnel region.
    band
        Q, the number of Toeplitz coefficients, counting the diagonal.
    angle_step_deg, range_step_m, exhaustive
        The grid of the paper's methods, and whether to visit every point of it.

    Returns
    -------
    `angle_deg`, `range_m`, `range_wavelengths`, `angle_std_deg`, `range_std_m` and `flags` over
    `(..., source)`, sorted by angle; `coupling` over `(..., source, coefficient)`; and
    `coupling_model`, `misfit` and `source_count` over `(...)`. Flags are comma-separated names.
    """
    results = []
    for batch in _batches(snapshots, positions, frequency, sources, s_matrix):
        receiver = batch.receiver(band, coupling_matrix)
        setup = receiver.setup(coupling, range_m, angle_step_deg, range_step_m, exhaustive)
        scenes = receiver.along_axis(batch.values).reshape(-1, *batch.values.shape[-2:])
        found = registry.locate(method, scenes, batch.sources, setup)
        if batch.values.ndim == 2 and (found.flags & Flag.bad_data).any():
            raise NfpipeError("snapshots hold NaN or infinity, or only zeros. Check the data.")
        results.append(_labelled(found, batch, receiver.wavelength_m, method))
    if not isinstance(snapshots, xr.Dataset) or "frequency" not in snapshots.dims:
        return results[0]
    absent = {"flags": flag_text(Flag.absent)}
    return xr.concat(
        results, "frequency", join="outer", fill_value=absent, combine_attrs="drop_conflicts"
    )


def spectrum(
    snapshots: ArrayLike | xr.Dataset,
    positions: ArrayLike | None = None,
    frequency: float | None = None,
    sources: int | None = None,
    method: str = "tsmnsl",
    coupling: str = "auto",
    *,
    s_matrix: ArrayLike | None = None,
    coupling_matrix: ArrayLike | None = None,
    range_m: tuple[float, float] | None = None,
    band: int = 3,
    angle_step_deg: float | None = None,
    range_step_m: float | None = None,
) -> xr.Dataset:
    """A grid method's linear pseudo-spectra for one scene. Arguments are those of `localize`.

    `tsmnsl` and `music2d` give `power` over `(angle_deg, range_m)`. `imop` and `tsrare` give the
    cuts `angle_power` and `range_power`.
    """
    batch, *others = _batches(snapshots, positions, frequency, sources, s_matrix)
    if others or batch.values.ndim != 2:
        raise NfpipeError("a spectrum is of one scene. Index the batch, or pass frequency=.")
    receiver = batch.receiver(band, coupling_matrix)
    setup = receiver.setup(coupling, range_m, angle_step_deg, range_step_m)
    found = registry.spectrum(method, receiver.along_axis(batch.values), batch.sources, setup)
    coordinates = {
        "angle_deg": found.angle_deg,
        "range_m": found.range_wl * receiver.wavelength_m,
        "range_wavelengths": ("range_m", found.range_wl),
    }
    result = xr.Dataset(found.power, coordinates, {"method": method})
    if "source" in result.dims:
        result = result.assign_coords(source=np.arange(1, result.sizes["source"] + 1))
    return result


@dataclass(frozen=True)
class _Batch:
    """Scenes that share an array and a frequency."""

    values: np.ndarray  # (..., element, snapshot)
    dims: tuple[Any, ...]
    coords: dict[Any, Any]
    positions_m: Any
    frequency_hz: Any
    sources: int | None
    s_matrix: Any

    def receiver(self, band: int, coupling_matrix: Any) -> Receiver:
        receiver = Receiver.build(
            self.positions_m, self.frequency_hz, band, self.s_matrix, coupling_matrix
        )
        shape, elements = self.values.shape, len(receiver.order)
        if len(shape) < 2 or shape[-2] != elements or shape[-1] == 0:
            fix = "Transpose it." if shape[-1:] == (elements,) else "Check positions."
            fix = "For one snapshot, pass x[:, None]." if shape == (elements,) else fix
            raise NfpipeError(
                f"snapshots has shape {shape}, but {elements} positions call for "
                f"(..., {elements}, snapshots). {fix}"
            )
        return receiver


def _batches(
    data: Any, positions: Any, frequency: Any, sources: int | None, s_matrix: Any
) -> list[_Batch]:
    sources = None if sources is None else whole("sources", sources)
    if frequency is not None:
        frequency = (
            frequency_hz(frequency)
            if isinstance(frequency, str)
            else positive("frequency", frequency)
        )
    if not isinstance(data, xr.Dataset):
        if positions is None or frequency is None:
            raise NfpipeError("pass positions= in metres and frequency= in hertz, or a cube.")
        labelled_hz = data.coords.get("frequency") if isinstance(data, xr.DataArray) else None
        if labelled_hz is not None and not np.allclose(labelled_hz, frequency, rtol=1e-4):
            raise NfpipeError(
                f"snapshots are labelled with other frequencies than {frequency:g} Hz. "
                "Pass the whole cube, or select one frequency."
            )
        return [_Batch(*_labelled_values(data), positions, frequency, sources, s_matrix)]
    if missing := {"snapshots", "position_m", "frequency"} - set(map(str, data.variables)):
        raise NfpipeError(f"this dataset is no cube: it lacks {', '.join(sorted(missing))}.")
    stacked = "frequency" in data.dims
    slices = [data.isel(frequency=k) for k in range(data.sizes["frequency"])] if stacked else [data]
    if frequency is not None:
        nearest = min(slices, key=lambda part: abs(float(part.frequency) - frequency))
        if abs(float(nearest.frequency) / frequency - 1) > NEAR_FREQUENCY:
            raise NfpipeError(f"the cube has no snapshots at {frequency:g} Hz. Ingest it there.")
        slices = [nearest]
    return [
        _Batch(
            *_labelled_values(part.snapshots),
            part.position_m.values if positions is None else positions,
            float(part.frequency),
            sources or data.attrs.get("source_count"),
            part.get("s_matrix") if s_matrix is None else s_matrix,
        )
        for part in slices
    ]


def _labelled_values(data: Any) -> tuple[np.ndarray, tuple[Any, ...], dict[Any, Any]]:
    """The numbers, with the names and coordinates of the batch axes."""
    if isinstance(data, xr.DataArray):
        if {"element", "snapshot"} <= set(data.dims):
            data = data.transpose(..., "element", "snapshot")
        dims = data.dims[:-2]
        coords = {k: v.variable for k, v in data.coords.items() if set(v.dims) <= set(dims)}
        return _labelled_values(data.values)[0], dims, coords
    if not isinstance(data, np.ndarray):
        values = numbers("snapshots", data, complex)
        data = values if values.imag.any() else values.real
    values = data
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(complex), np.nan)
    if values.dtype.kind in "fiu":
        raise NfpipeError("snapshots are real, so they hold no phase. Pass complex (I/Q) samples.")
    if values.dtype.kind != "c":
        values = numbers("snapshots", values, complex)
    count = max(values.ndim - 2, 0)
    dims = ("scene",) if count == 1 else tuple(f"scene_{axis}" for axis in range(count))
    return np.asarray(values), dims, {}


def _labelled(found: Located, batch: _Batch, wavelength_m: float, method: str) -> xr.Dataset:
    def variable(values: np.ndarray, units: str | None = None) -> xr.Variable:
        dims = (*batch.dims, *("source", "coefficient")[: values.ndim - 1])
        shaped = values.reshape((*batch.values.shape[:-2], *values.shape[1:]))
        return xr.Variable(dims, shaped, {"units": units} if units else None)

    flags = np.array([flag_text(bits) for bits in found.flags.ravel().tolist()], str)
    _, sources, coefficients = found.coupling.shape
    variables = {
        "angle_deg": variable(found.angle_deg, "degree"),
        "range_m": variable(found.range_wl * wavelength_m, "m"),
        "range_wavelengths": variable(found.range_wl),
        "angle_std_deg": variable(found.angle_std_deg, "degree"),
        "range_std_m": variable(found.range_std_wl * wavelength_m, "m"),
        "flags": variable(flags.reshape(found.flags.shape)),
        "coupling": variable(found.coupling),
        "coupling_model": variable(found.coupling_model.astype(str)),
        "misfit": variable(found.misfit),
        "source_count": variable(np.isfinite(found.angle_deg).sum(axis=1)),
    }
    result = xr.Dataset(variables, _numbering(sources, coefficients), {"method": method})
    return result.assign_coords(batch.coords) if batch.coords else result


@lru_cache(maxsize=64)
def _numbering(sources: int, coefficients: int) -> xr.Coordinates:
    """Cached, because building the indexes is a large part of a single call."""
    return xr.Coordinates(
        {"source": np.arange(1, sources + 1), "coefficient": np.arange(1, coefficients + 1)}
    )
