"""Field monitors in CST's HDF5 export."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from nfpipe.errors import file_error
from nfpipe.limits import MAX_POINTS
from nfpipe.readers.fields import Field, assembled_field, metres_in
from nfpipe.readers.hdf5 import local_datasets, open_hdf5, text_attribute

# Up to this many points, double precision costs no memory worth saving.
_SMALL_POINTS = 500_000


def read_field_hdf5(path: Path) -> Field:
    with open_hdf5(path) as file:
        datasets = local_datasets(file)
        names = [key for key in datasets if re.fullmatch("[EH]-Field", key, re.IGNORECASE)]
        if not names or "Times" in datasets:
            raise file_error(
                path, "holds no frequency-domain E-Field or H-Field. Export such a monitor."
            )
        if max(each.size for each in datasets.values()) > MAX_POINTS:
            raise file_error(path, f"has over {MAX_POINTS:,} points, the limit. Export fewer.")
        points_m = _points(datasets, {datasets[name].shape for name in names}, path)
        components = {
            name[0].upper() + axis: _component(datasets[name], axis)
            for name in names
            for axis in datasets[name].dtype.names or ()
            if {"re", "im"} <= set(datasets[name].dtype[axis].names or ())
        }
    if not all(np.isfinite(array).all() for array in (points_m, *components.values())):
        raise file_error(path, f"'{names[0]}' holds NaN or infinity. Check the solver's run.")
    return assembled_field(path, points_m, components, [] if components else [f"a real {names[0]}"])


def _component(dataset: Any, axis: str) -> np.ndarray:
    """`(point,)`. A large field stays in the single precision that CST writes."""
    stored = dataset.fields(axis)[()].ravel()
    least = np.complex128 if dataset.size <= _SMALL_POINTS else np.complex64
    values = np.empty(dataset.size, np.result_type(stored["re"], least))
    values.real, values.imag = stored["re"], stored["im"]
    return values


def _points(datasets: dict[str, Any], shapes: set[tuple[int, ...]], path: Path) -> np.ndarray:
    """`(point, 3)` in metres, for fields of the given `shapes`."""

    def in_metres(values: np.ndarray, dataset: Any) -> np.ndarray:
        return values.astype(float).ravel() * metres_in(text_attribute(dataset, "unit"), path)

    cloud = datasets.get("Position")
    if cloud is not None and shapes == {cloud.shape}:
        return np.column_stack([in_metres(cloud.fields(axis)[()], cloud) for axis in "xyz"])
    lines = [datasets.get(f"Mesh line {axis}") for axis in "zyx"]
    mesh = tuple(0 if line is None else line.size for line in lines)
    if shapes != {mesh} or 0 in mesh:
        raise file_error(
            path, f"the field's shape {max(shapes)} does not match its mesh lines. Export it again."
        )
    axes = [in_metres(line[()], line) for line in lines if line is not None]
    return np.stack(np.meshgrid(*axes, indexing="ij", copy=False)[::-1], axis=-1).reshape(-1, 3)
