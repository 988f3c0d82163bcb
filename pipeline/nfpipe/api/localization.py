"""`localize` and `spectrum`: snapshots in, labelled results out."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from nfpipe.api.inputs import LabelledScenes, read_scenes
from nfpipe.api.signatures import with_options
from nfpipe.columns import COLUMNS
from nfpipe.errors import NfpipeError, warn
from nfpipe.estimators import batches, registry
from nfpipe.estimators.contract import Batch
from nfpipe.estimators.located import Located
from nfpipe.localization import driver
from nfpipe.localization.notes import unused_notes
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S, Flag, flag_text

Method = str | Callable[..., Any]


@with_options()
def localize(
    snapshots: ArrayLike | xr.Dataset,
    positions: ArrayLike | None = None,
    frequency: ArrayLike | None = None,
    sources: int | None = None,
    method: Method | Sequence[Method] = "ml",
    coupling: str = "auto",
    *,
    s_matrix: ArrayLike | None = None,
    facing: str | ArrayLike | None = None,
    axis: str | ArrayLike | None = None,
    region: Mapping[str, ArrayLike] | None = None,
    patterns: Any = None,
    polarization: str | ArrayLike | None = None,
    advise: bool = True,
    **options: Any,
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
        Hertz; `(frequency,)` for a wideband fit, whose snapshots are
        `(..., frequency, element, snapshot)`. With a cube, picks among its working frequencies.
    sources
        How many to find. None counts them in each scene.
    method
        A method's name, your own function of a `Scene`, or a list of these. `imop`, `tsmnsl` and
        `tsrare` need a line. `ml`, `music2d`, `bartlett`, `capon` and `omp` take any shape.
    coupling
        The model for `ml`: `auto`, `none`, `toeplitz`, `s-matrix`, `dipole`, `known` or `patterns`.
        With `none`, the methods that take the coupling as known assume none too.
    s_matrix
        `(element, element)`: the array's own S-matrix. A wideband fit takes one for each frequency.
    facing
        The side that the sources are on, such as "+y", or a vector. A flat array needs it.
    axis
        What `angle_deg` runs from where the array is no line. The default is "x".
    region
        Bounds in metres, such as `{"x": (0, 8), "z": 0.745}`, on any of `x`, `y`, `z` and `range`.
        One value fixes a coordinate.
    patterns
        The array's embedded patterns, from `read_patterns` or `patterns_from_arrays`.
    polarization
        Of the sources, for patterns: an axis, a vector, "linear" or "elliptical". None fits it.
    advise
        When `ml` fits a lone scene badly, look for the cause and tell it as an `NfpipeWarning`.
    **options

    Returns
    -------
    xarray.Dataset
        Over `(..., source)`, sorted by angle: `angle_deg`, `range_m`, `range_wavelengths`, `x_m`,
        `y_m`, `z_m`, `theta_deg` and `phi_deg`; the standard errors `angle_std_deg`, `range_std_m`
        and `position_std_m`, and the same from noise alone as `angle_noise_std_deg` and so on;
        the grid's `angle_step_deg` and `range_step_m`; and `flags`, as comma-separated names.
        What the array or the method cannot tell is NaN. `coupling` is over `(..., source,
        coefficient)`, and `coupling_model`, `misfit`, `source_count` and a function's
        `time_s` over `(...)`. A list of methods adds a first dimension, `estimator`.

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
    chosen, estimators = driver.parse_options(
        options | {"sources": sources, "method": method or registry.PRIMARY, "coupling": coupling}
    )
    scenes = read_scenes(
        *(snapshots, positions, frequency, chosen.wideband, axis),
        s_matrix=s_matrix,
        facing=facing,
        region=region,
        patterns=patterns,
        polarization=polarization,
    )
    if chosen.range and region is not None and scenes.arrays[0].range_m:
        raise NfpipeError("the range is given twice. Keep range_m, or the range in region.")
    own, is_one_scene = scenes.batches(chosen), not scenes.dims
    result = driver.localize(own, estimators, advise=advise and is_one_scene)
    answers = [found for own in result.found.values() for found in own]
    if is_one_scene and any(found.has(Flag.bad_data).any() for found in answers):
        raise NfpipeError("snapshots hold NaN or infinity, or only zeros. Check the data.")
    for note in result.notes:
        warn(note)
    for by_scene in result.scene_notes.values():
        if troubled := [notes for notes in by_scene if notes]:
            share = f" (in {len(troubled)} of {len(by_scene)} scenes)" * (not is_one_scene)
            warn(" ".join(troubled[0]) + share)

    cube = snapshots if isinstance(snapshots, xr.Dataset) else None
    datasets = [
        _over_frequency(
            [_dataset(*pair, scenes, name) for pair in zip(found, own, strict=True)], own, cube
        )
        for name, found in result.found.items()
    ]
    if len(datasets) == 1 and not isinstance(method, list | tuple):
        return datasets[0]
    return _joined(datasets, "estimator").assign_coords(estimator=list(result.found))


def _over_frequency(
    datasets: list[xr.Dataset], own: list[Batch], cube: xr.Dataset | None
) -> xr.Dataset:
    """One method's results, labelled with frequency as its input was."""
    if cube is None and not own[0].options.wideband:
        return datasets[0]
    pairs = zip(datasets, own, strict=True)
    datasets = [each.assign_coords(frequency=batch.centre_hz) for each, batch in pairs]
    if cube is None or own[0].options.wideband or "frequency" not in cube.dims:
        return datasets[0]
    joined = _joined(datasets, "frequency")
    joined["frequency"].attrs.update(cube["frequency"].attrs)
    return joined


def _joined(datasets: list[xr.Dataset], dim: str) -> xr.Dataset:
    absent = {"flags": flag_text(Flag.absent)}
    return xr.concat(datasets, dim, join="outer", fill_value=absent, combine_attrs="drop_conflicts")


@with_options(without=("exhaustive", "refine", "wideband"))
def spectrum(
    snapshots: ArrayLike | xr.Dataset,
    positions: ArrayLike | None = None,
    frequency: float | None = None,
    sources: int | None = None,
    method: Method = "tsmnsl",
    coupling: str = "auto",
    *,
    s_matrix: ArrayLike | None = None,
    **options: Any,
) -> xr.Dataset:
    """A grid method's linear pseudo-spectra, for one scene on a line array.

    Parameters
    ----------
    snapshots
        Complex `(element, snapshot)`, or a cube.
    method
        Any but `ml`, or your own function if it returns a spectrum or calls `Scene.peaks`.
    positions, frequency, sources, coupling, s_matrix
        As for `localize`.
    **options

    Returns
    -------
    xarray.Dataset
        `power` over `(angle_deg, range_m)`. `imop` and `tsrare` give the cuts `angle_power` and
        `range_power` instead.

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
    chosen, estimators = driver.parse_options(
        options | {"sources": sources, "method": method, "coupling": coupling}
    )
    scenes = read_scenes(snapshots, positions, frequency, wideband=False, s_matrix=s_matrix)
    if scenes.dims or len(scenes.arrays) > 1:
        raise NfpipeError("a spectrum is of one scene. Index the batch, or pass frequency=.")
    if len(estimators) != 1:
        raise NfpipeError("a spectrum is of one method. Name one.")
    (batch,) = scenes.batches(chosen)
    found = batches.spectrum(estimators[0], batch)
    for note in unused_notes(estimators, [batch]):
        warn(note)
    coordinates = {
        "angle_deg": found.angle_deg,
        "range_m": found.range_wl * batch.array.wavelength_m,
        "range_wavelengths": ("range_m", found.range_wl),
    }
    result = xr.Dataset(found.power, coordinates, {"method": estimators[0].name})
    if "source" in result.dims:
        result = result.assign_coords(source=np.arange(1, result.sizes["source"] + 1))
    return result


def _dataset(found: Located, batch: Batch, scenes: LabelledScenes, method: str) -> xr.Dataset:
    columns = found.table(batch.array)
    flags = np.array([flag_text(bits) for bits in found.flags.ravel().tolist()], str)
    columns |= {
        "range_wavelengths": columns["range_m"] * batch.centre_hz / SPEED_OF_LIGHT_M_S,
        "flags": flags.reshape(found.flags.shape),
        "coupling": found.coupling,
        "coupling_model": found.coupling_model.astype(str),
        "source_count": np.isfinite(found.angle_deg).sum(axis=1),
    }
    shape = scenes.snapshots.shape[:-3]
    ranks = tuple((name, values.ndim - 1) for name, values in columns.items())
    blank = _blank_dataset(scenes.dims, shape + found.coupling.shape[1:], ranks, method)
    data = {name: values.reshape(shape + values.shape[1:]) for name, values in columns.items()}
    result = blank.copy(data=data)
    return result.assign_coords(scenes.coords) if scenes.coords else result


@lru_cache(maxsize=64)
def _blank_dataset(
    scene_dims: tuple[str, ...],
    shape: tuple[int, ...],
    ranks: tuple[tuple[str, int], ...],
    method: str,
) -> xr.Dataset:
    """Cached, because building a dataset afresh would be a quarter of a single call.

    `ranks` gives each variable's name, and how many of source and coefficient it is over.
    """
    dims, first = (*scene_dims, "source", "coefficient"), len(scene_dims)
    attributes = {each.name: {"units": each.units} for each in COLUMNS if each.units}
    variables = {
        name: (
            dims[: first + rank],
            np.broadcast_to(0.0, shape[: first + rank]),
            attributes.get(name),
        )
        for name, rank in ranks
    }
    numbering = {
        dim: np.arange(1, size + 1) for dim, size in zip(dims[-2:], shape[-2:], strict=True)
    }
    return xr.Dataset(variables, numbering, {"method": method})
