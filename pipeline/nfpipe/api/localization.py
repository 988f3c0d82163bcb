"""`localize` and `spectrum`: snapshots in, labelled results out."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from nfpipe.api.inputs import Inputs, calibration_of, described, inputs_of
from nfpipe.errors import NfpipeError, warn
from nfpipe.estimators import registry
from nfpipe.estimators.types import Located
from nfpipe.localization import arguments
from nfpipe.localization.batches import UNITS, Batch
from nfpipe.localization.setups import Array, Options
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S, Flag, flag_text


def localize(
    snapshots: ArrayLike | xr.Dataset,
    positions: ArrayLike | None = None,
    frequency: ArrayLike | None = None,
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
    refine: bool = False,
    facing: str | ArrayLike | None = None,
    axis: str | ArrayLike | None = None,
    region: Mapping[str, ArrayLike] | None = None,
    patterns: Any = None,
    polarization: str | ArrayLike | None = None,
    calibration: Any = None,
    wideband: bool = False,
    advise: bool = True,
) -> xr.Dataset:
    """Estimate where each source is.

    Parameters
    ----------
    snapshots
        Complex `(..., element, snapshot)`, whose leading axes are a batch, or a cube. A cube brings
        its own array, frequencies, S-matrix, patterns, search region and source count.
    positions
        Metres: `(element, 3)`, or `(element,)` for a line. A line's axis points from its first
        element to its last.
    frequency
        Hertz; `(frequency,)` for a wideband fit. With a cube, picks among its working frequencies.
    sources
        How many to find. None counts them in each scene.
    method
        `ml`, `imop`, `tsmnsl`, `music2d` or `tsrare`. Only `ml` and `music2d` take any shape.
    coupling
        The model for `ml`: `auto`, `none`, `toeplitz`, `s-matrix`, `dipole`, `known` or `patterns`.
    s_matrix, coupling_matrix
        `(element, element)`: the array's own S-matrix, and C for coupling `known`. A wideband fit
        takes an S-matrix for each frequency.
    range_m
        The least and greatest range to search. The default is the Fresnel region, which `ml`
        leaves when the data clearly put a source outside it.
    band
        Q, the number of Toeplitz coefficients, counting the diagonal.
    angle_step_deg, range_step_m, exhaustive, refine
        The grid of the paper's methods on a line, whether to visit every point of it, and whether
        to polish each peak off it.
    facing
        The side that the sources are on, such as "+y", or a vector. A flat array needs it.
    axis
        What `angle_deg` runs from where the array is no line. The default is "x".
    region
        Bounds in metres, such as `{"x": (0, 8), "z": 0.745}`, on any of `x`, `y`, `z` and `range`.
        One value fixes a coordinate.
    patterns
        The array's embedded patterns, from `read_patterns`.
    polarization
        Of the sources, for patterns: an axis, a vector, "linear" or "elliptical". None fits it.
    calibration
        From `calibrate`, or the path of a saved one.
    wideband
        Find one position from all the frequencies of `(..., frequency, element, snapshot)`.
    advise
        When `ml` fits a lone scene badly, look for the cause and tell it as an `NfpipeWarning`.

    Returns
    -------
    xarray.Dataset
        Over `(..., source)`, sorted by angle: `angle_deg`, `range_m`, `range_wavelengths`, `x_m`,
        `y_m`, `z_m`, `theta_deg` and `phi_deg`; the standard errors `angle_std_deg`, `range_std_m`
        and `position_std_m`, and the same from noise alone as `angle_noise_std_deg` and so on;
        the grid's `angle_step_deg` and `range_step_m`; and `flags`, as comma-separated names.
        What the array or the method cannot tell is NaN. `coupling` is over `(..., source,
        coefficient)`, and `coupling_model`, `misfit` and `source_count` over `(...)`.

    Raises
    ------
    NfpipeError
        For bad arguments, or a method or coupling that does not suit the array.

    Examples
    --------
    One snapshot of a source 0.5 m in front of a 6 by 6 array, at 5 GHz:

    >>> import numpy as np, nfpipe
    >>> xyz_m = 0.03 * np.array([(x, 0, z) for x in range(6) for z in range(6)])
    >>> distance_m = np.linalg.norm(xyz_m - [0.2, 0.5, 0.1], axis=1)
    >>> received = np.exp(-2j * np.pi * distance_m * 5e9 / 299_792_458) / distance_m
    >>> found = nfpipe.localize(received[:, None], xyz_m, 5e9, sources=1, facing="+y")
    >>> [round(found[name].item(), 4) for name in ("x_m", "y_m", "z_m")]
    [0.2, 0.5, 0.1]

    A cube, here of the example export:

    >>> round(nfpipe.localize(nfpipe.ingest("demo")).angle_deg.item(), 1)
    35.0
    """
    is_cube = isinstance(snapshots, xr.Dataset)
    given = inputs_of(snapshots, positions, frequency, axis, wideband, patterns is not None)
    array = described(given.array, given.frequency_hz, facing, region, patterns, polarization)
    if range_m is not None and region is not None and array.region and array.region.range_m:
        raise NfpipeError("the range is given twice. Keep range_m, or the range in region.")
    options = Options(
        coupling,
        band,
        arguments.square("coupling_matrix", coupling_matrix, array.placement.order),
        calibration_of(given.calibration if calibration is None else calibration),
        range_m,
        angle_step_deg,
        range_step_m,
        exhaustive,
        refine,
    )
    results: list[xr.Dataset] = []
    notes: list[str] = []
    for batch in _batches(given, array, options, sources, s_matrix, wideband):
        found = batch.locate(method)
        if not given.dims and found.has(Flag.bad_data).any():
            raise NfpipeError("snapshots hold NaN or infinity, or only zeros. Check the data.")
        notes = notes or batch.unused([method])
        if advise and method == "ml" and not given.dims and (advice := batch.advise(found)[0]):
            notes, advise = notes + advice, False
        result = _labelled(found, batch, given, method)
        results.append(
            result.assign_coords(frequency=batch.centre_hz) if is_cube or wideband else result
        )
    for note in notes:
        warn(note)
    if wideband or not (isinstance(snapshots, xr.Dataset) and "frequency" in snapshots.dims):
        return results[0]
    absent = {"flags": flag_text(Flag.absent)}
    joined = xr.concat(
        results, "frequency", join="outer", fill_value=absent, combine_attrs="drop_conflicts"
    )
    joined["frequency"].attrs.update(snapshots["frequency"].attrs)
    return joined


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
    calibration: Any = None,
) -> xr.Dataset:
    """A grid method's linear pseudo-spectra, for one scene on a line array.

    Parameters
    ----------
    snapshots
        Complex `(element, snapshot)`, or a cube.
    method
        `tsmnsl`, `music2d`, `imop` or `tsrare`.
    positions, frequency, sources, coupling, s_matrix, coupling_matrix, range_m, band
        As for `localize`.
    angle_step_deg, range_step_m, calibration
        As for `localize`.

    Returns
    -------
    xarray.Dataset
        `tsmnsl` and `music2d` give `power` over `(angle_deg, range_m)`. `imop` and `tsrare` give
        the cuts `angle_power` and `range_power`.

    Raises
    ------
    NfpipeError
        For bad arguments, more than one scene, or an array that is no line.

    Examples
    --------
    >>> import nfpipe
    >>> power = nfpipe.spectrum(nfpipe.ingest("demo"), method="music2d").power
    >>> round(power.max("range_m").idxmax().item(), 1)
    34.7
    """
    given = inputs_of(snapshots, positions, frequency)
    if given.dims or len(given.frequency_hz) > 1:
        raise NfpipeError("a spectrum is of one scene. Index the batch, or pass frequency=.")
    options = Options(
        coupling,
        band,
        arguments.square("coupling_matrix", coupling_matrix, given.array.placement.order),
        calibration_of(given.calibration if calibration is None else calibration),
        range_m,
        angle_step_deg,
        range_step_m,
    )
    (batch,) = _batches(given, given.array, options, sources, s_matrix, wideband=False)
    found = registry.spectrum(
        method, batch.snapshots[0, 0], batch.sources, batch.setup, batch.condensed_from
    )
    coordinates = {
        "angle_deg": found.angle_deg,
        "range_m": found.range_wl * batch.setup.receiver.wavelength_m,
        "range_wavelengths": ("range_m", found.range_wl),
    }
    result = xr.Dataset(found.power, coordinates, {"method": method})
    if "source" in result.dims:
        result = result.assign_coords(source=np.arange(1, result.sizes["source"] + 1))
    return result


def _batches(
    given: Inputs, array: Array, options: Options, sources: Any, s_matrix: Any, wideband: bool
) -> list[Batch]:
    """One for each frequency, or one for the whole band."""
    order, count = array.placement.order, len(given.frequency_hz)
    values = given.values.reshape(-1, *given.values.shape[-3:])
    if (order[1:] < order[:-1]).any():
        values = values[:, :, order]
    s_matrix = arguments.square(
        "s_matrix", given.s_matrix if s_matrix is None else s_matrix, order, count
    )
    bands: list[Any] = [slice(k, k + 1) for k in range(count)]
    if wideband:
        is_ascending = (np.diff(given.frequency_hz) > 0).all()
        bands = [slice(None) if is_ascending else np.argsort(given.frequency_hz)]
    return [
        Batch(
            array,
            options,
            given.frequency_hz[band],
            values[:, band],
            None if s_matrix is None else s_matrix[band],
            given.source_count if sources is None else arguments.whole("sources", sources),
            given.condensed_from,
        )
        for band in bands
    ]


def _labelled(found: Located, batch: Batch, given: Inputs, method: str) -> xr.Dataset:
    numbers = batch.in_metres(found)
    flags = np.array([flag_text(bits) for bits in found.flags.ravel().tolist()], str)
    numbers |= {
        "range_wavelengths": numbers["range_m"] * batch.centre_hz / SPEED_OF_LIGHT_M_S,
        "flags": flags.reshape(found.flags.shape),
        "coupling": found.coupling,
        "coupling_model": found.coupling_model.astype(str),
        "misfit": found.misfit,
        "source_count": np.isfinite(found.angle_deg).sum(axis=1),
    }
    shape = given.values.shape[:-3]
    blank = _blank_result(given.dims, shape + found.coupling.shape[1:], method)
    data = {name: values.reshape(shape + values.shape[1:]) for name, values in numbers.items()}
    result = blank.copy(data=data)
    return result.assign_coords(given.coords) if given.coords else result


@lru_cache(maxsize=64)
def _blank_result(batch_dims: tuple[str, ...], shape: tuple[int, ...], method: str) -> xr.Dataset:
    """Cached, because building a dataset afresh would be a quarter of a single call."""
    dims, of_scene = (*batch_dims, "source", "coefficient"), len(batch_dims)
    ranks = dict.fromkeys((*UNITS, "range_wavelengths", "flags"), of_scene + 1)
    ranks |= {"coupling": of_scene + 2}
    ranks |= dict.fromkeys(("coupling_model", "misfit", "source_count"), of_scene)
    variables = {
        name: (
            dims[:rank],
            np.broadcast_to(0.0, shape[:rank]),
            {"units": UNITS[name]} if name in UNITS else {},
        )
        for name, rank in ranks.items()
    }
    numbering = {
        dim: np.arange(1, size + 1) for dim, size in zip(dims[-2:], shape[-2:], strict=True)
    }
    return xr.Dataset(variables, numbering, {"method": method})
