"""Writing a model as netCDF-4.

Laying out variables and dimensions takes far longer than filling them, and the runs of a campaign
share a layout. So the empty file of each layout is made once, and each model fills a copy.

Text has a fixed length. HDF5 would keep any other in its global heap, which has no checksum.
"""

import io
import itertools
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from nfpipe.schemas.arrays import Group
from nfpipe.store.atomic import write_atomic
from nfpipe.store.netcdf import conventions
from nfpipe.store.netcdf.conventions import BARE_DIMENSION, DIMENSION_ID, DIMENSION_IDS
from nfpipe.store.stamps import content_hash

# From version 1.10 of the format, HDF5 checksums all of its own structure that we read.
_HDF5_VERSIONS = ("v110", "v110")
_COMPLEX = np.dtype([("r", float), ("i", float)])
_STORED_AS = {"float": np.dtype(float), "complex": _COMPLEX, "text": np.dtype("S1")}


class _Layout(NamedTuple):
    """All that decides a group's empty form."""

    path: str
    kind: type[Group]
    shapes: tuple[tuple[str, tuple[int, ...]], ...]


def save(path: Path, model: Group) -> str:
    """Returns the `content_hash` of the file."""
    # Arrays can change after a model is built, so the check is repeated here.
    groups = dict(_groups(type(model)(**conventions.fields_of(model)), "/"))
    arrays = {place: _stored_arrays(group) for place, group in groups.items()}
    layouts = tuple(
        _Layout(place, type(group), tuple((name, a.shape) for name, a in arrays[place].items()))
        for place, group in groups.items()
    )
    image = io.BytesIO(_empty_file(layouts))
    with h5py.File(image, "r+", libver=_HDF5_VERSIONS) as file:
        for place, group in groups.items():
            node = h5py.h5g.open(file.id, place.encode())
            _set_attributes(node, conventions.attributes(group))
            for name, values in arrays[place].items():
                dataset = h5py.h5d.open(node, name.encode())
                dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, values, _hdf5_type(values.dtype))
    write_atomic(path, image.getbuffer())
    return content_hash(image.getbuffer())


def _groups(model: Group, place: str) -> Iterator[tuple[str, Group]]:
    yield place, model
    for name, value in model:
        if isinstance(value, Group):
            yield from _groups(value, f"{place}{name}/")


def _stored_arrays(model: Group) -> dict[str, np.ndarray]:
    return {
        name: conventions.as_characters(values)
        if variable.dtype == "text"
        else np.ascontiguousarray(values).view(_STORED_AS[variable.dtype])
        for name, variable in model.variables().items()
        if (values := getattr(model, name)) is not None
    }


@lru_cache(maxsize=64)
def _empty_file(layouts: tuple[_Layout, ...]) -> bytes:
    image, dimension_ids = io.BytesIO(), itertools.count()
    with h5py.File(image, "w", libver=_HDF5_VERSIONS, track_order=True) as file:
        # netCDF accepts a compound type only if the file names it.
        file["complex128"] = _COMPLEX
        for layout in layouts:
            node = file if layout.path == "/" else file.create_group(layout.path, track_order=True)
            _lay_out(node, layout, dimension_ids)
    return image.getvalue()


def _lay_out(node: Any, layout: _Layout, dimension_ids: Iterator[int]) -> None:
    variables = {name: layout.kind.variables()[name] for name, _ in layout.shapes}
    datasets = {
        name: node.create_dataset(
            name, shape, _STORED_AS[variables[name].dtype], chunks=shape, fletcher32=True
        )
        for name, shape in layout.shapes
    }
    scales, ids = {}, {}
    for name, shape in layout.shapes:
        dataset, variable, dims = datasets[name], variables[name], variables[name].dims
        attributes = conventions.variable_attributes(variable)
        if variable.dtype == "text":
            # h5netcdf cannot save a coordinate again if a group above it has this dimension too.
            characters = f"{layout.path}{name}_bytes{shape[-1]}"[1:].replace("/", "_")
            dims, attributes["_Encoding"] = (*dims, characters), "utf-8"
        for axis, (dim, size) in enumerate(zip(dims, shape, strict=True)):
            if dim not in scales:
                is_bare = dim not in datasets
                scales[dim] = node.create_dataset(dim, (size,), "f4") if is_bare else datasets[dim]
                scales[dim].make_scale(f"{BARE_DIMENSION}{size:10d}" if is_bare else dim)
                ids[dim] = np.int32(next(dimension_ids))
                _set_attributes(scales[dim].id, {DIMENSION_ID: ids[dim]})
            # HDF5 attaches nothing to a coordinate variable, so netCDF goes by the numbers there.
            if name not in dims:
                h5py.h5ds.attach_scale(dataset.id, scales[dim].id, axis)
        coordinates = [
            each
            for each in layout.kind.coordinates
            if each in variables and set(variables[each].dims) <= set(dims)
        ]
        if coordinates and name not in (*coordinates, *dims):
            attributes["coordinates"] = " ".join(coordinates)
        _set_attributes(dataset.id, attributes | {DIMENSION_IDS: [ids[dim] for dim in dims]})


def _set_attributes(node: Any, values: dict[str, Any]) -> None:
    """Through h5py's low level, which is several times as quick as `attrs`."""
    for name, value in values.items():
        array = np.array(conventions.encoded(value) if isinstance(value, str) else value)
        stored_as = _hdf5_type(array.dtype, is_utf8=isinstance(value, str))
        space = h5py.h5s.create_simple(array.shape)
        h5py.h5a.create(node, name.encode(), stored_as, space).write(array, stored_as)


@lru_cache(maxsize=256)
def _hdf5_type(dtype: np.dtype, is_utf8: bool = False) -> Any:
    return h5py.h5t.py_create(h5py.string_dtype("utf-8", dtype.itemsize) if is_utf8 else dtype)
