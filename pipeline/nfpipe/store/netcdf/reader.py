"""Reading a model from netCDF-4, as nfpipe wrote it or as another program saved it again."""

import itertools
import json
import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, BinaryIO, TypeVar, get_args, get_origin

import h5py
import numpy as np
from pydantic import ValidationError

from nfpipe.errors import HDF5_DAMAGE, NewerFormatError, NfpipeError, file_error
from nfpipe.limits import MAX_VALUES
from nfpipe.schemas.arrays import Group, Variable, first_problem
from nfpipe.store.heaps import check_heaps, check_string_lengths
from nfpipe.store.migrations import migrate
from nfpipe.store.netcdf import conventions
from nfpipe.store.netcdf.conventions import BARE_DIMENSION, DIMENSION_ID, DIMENSION_IDS

Stored = TypeVar("Stored", bound=Group)

_CHECKSUM_BYTES = 4
_MADE_BY = {
    "nfpipe-cube": "nfpipe ingest",
    "nfpipe-estimates": "nfpipe localize",
    "nfpipe-patterns": "nfpipe ingest",
    "nfpipe-calibration": "nfpipe calibrate",
    "nfpipe-delay-calibration": "nfpipe calibrate --model delay",
    "nfpipe-splitter-calibration": "nfpipe calibrate --model splitter",
}


def load(path: Path, kind: type[Stored], *others: type[Stored]) -> Stored:
    """Read and validate a whole file, of this kind or one of the `others`."""
    command = _MADE_BY[kind.model_fields["format"].default]
    if not path.is_file():
        raise file_error(path, f"no such file. Make it with '{command}'.")
    try:
        stream = path.open("rb")
    except OSError as error:
        raise file_error(
            path, f"cannot be read: {error.strerror}. Check who may read it, and what has it open."
        ) from None
    try:
        # Given a stream, HDF5 neither locks the file nor minds who else has it open.
        with stream, h5py.File(stream, "r") as file:
            reader = _Reader(path, stream)
            found = reader.format_of(file)
            kind = next((k for k in others if k.model_fields["format"].default == found), kind)
            return kind.model_validate(migrate(reader.whole(file, kind)))
    except NfpipeError:
        raise
    except ValidationError as error:
        cause = " ".join(first_problem(error)).strip()
    except (*HDF5_DAMAGE, OverflowError) as error:
        cause = str(error)
    raise file_error(path, f"is damaged ({cause}). Make it again with '{command}'.")


class _Reader:
    def __init__(self, path: Path, stream: BinaryIO) -> None:
        self.path, self.stream = path, stream
        #: Needed only before text of variable length, which nfpipe's own files never hold.
        self.check_heaps: Callable[[], None] = cache(partial(check_heaps, stream))

    def format_of(self, file: Any) -> Any:
        return self.attribute(file, "format") if "format" in _names_in(file)[1] else None

    def whole(self, file: Any, kind: type[Group]) -> dict[str, Any]:
        name, version = (kind.model_fields[key].default for key in ("format", "format_version"))
        found = self.format_of(file)
        if found != name:
            holds = f"is an {found} file" if found in _MADE_BY else "has no format of nfpipe's"
            raise file_error(self.path, f"{holds}. Give one that '{_MADE_BY[name]}' made.")
        if (found := int(self.attribute(file, "format_version"))) > version:
            raise NewerFormatError(
                f"{self.path}: has format version {found}, but this nfpipe reads up to "
                f"{version}. It comes from a newer release: upgrade nfpipe."
            )
        return self.group([file], kind)

    def group(self, nodes: list[Any], kind: type[Group]) -> dict[str, Any]:
        """The contents of `nodes[0]`. The others are the groups above it, nearest first."""
        node, variables = nodes[0], kind.variables()
        members, attribute_names = _names_in(node)
        dimension_id = cache(partial(self.dimension_id, nodes))
        values: dict[str, Any] = {}
        for name, field in kind.model_fields.items():
            if variable := variables.get(name):
                # xarray saves a coordinate only in the highest group that has it.
                found = self.dataset(nodes if variable.dims == (name,) else [node], name)
                if found is not None:
                    values[name] = self.variable(found, name, variable, dimension_id)
            elif subgroup := _group_in(field.annotation):
                if name in members:
                    values[name] = self.group([node[name], *nodes], subgroup)
                elif field.is_required():
                    raise file_error(
                        self.path,
                        f"lacks its group '{name}'. To save it again with xarray, open all of it "
                        "with open_datatree, not open_dataset.",
                    )
            elif name in attribute_names:
                value = self.attribute(node, name)
                is_json = isinstance(value, str) and not _is_plain_text(field.annotation, value)
                values[name] = json.loads(value) if is_json else value
        return values

    def dataset(self, nodes: list[Any], name: str) -> Any:
        """The nearest variable of this name. A bare dimension is none."""
        for dataset in _datasets(nodes, name):
            if not str(self.attribute(dataset, "NAME")).startswith(BARE_DIMENSION):
                return dataset
        return None

    def dimension_id(self, nodes: list[Any], dim: str) -> int | None:
        ids = (self.attribute(each, DIMENSION_ID) for each in _datasets(nodes, dim))
        return next((each for each in ids if each is not None), None)

    def attribute(self, node: Any, name: str) -> Any:
        """A number, a list of them or text. None if there is no such attribute.

        This goes through h5py's low level, which is several times as quick as `attrs`.
        """
        if not h5py.h5a.exists(node.id, name.encode()):
            return None
        stored = h5py.h5a.open(node.id, name.encode())
        if (shape := stored.shape) is None:
            return ""
        array = np.zeros(shape, stored.dtype)
        if array.dtype.hasobject:
            self.check_heaps()
        stored.read(array)
        value = array.item() if array.size == 1 else array.tolist()
        return conventions.decoded(value) if isinstance(value, bytes) else value

    def variable(
        self, dataset: Any, name: str, variable: Variable, dimension_id: Callable[[str], int | None]
    ) -> np.ndarray:
        if dataset.size > MAX_VALUES:
            raise ValueError(f"{name} has over {MAX_VALUES:,} values")
        if variable.units and (units := self.attribute(dataset, "units")) != variable.units:
            raise ValueError(f"{name} is in '{units}', not '{variable.units}'")
        if len(dims := variable.dims) > 1:
            found = self.attribute(dataset, DIMENSION_IDS) or []
            if found[: len(dims)] != [dimension_id(dim) for dim in dims]:
                raise ValueError(f"{name} does not have the dimensions {dims}")
        if self.attribute(dataset, "scale_factor") or self.attribute(dataset, "add_offset"):
            raise file_error(self.path, f"{name} is packed. Save it without a scale or an offset.")
        values = np.zeros(dataset.shape, dataset.dtype)
        if values.dtype.hasobject:
            self.check_heaps()
            check_string_lengths(self.stream, dataset)
        if dataset.chunks:
            _check_chunks(dataset, name, values.dtype)
        dataset.id.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
        if variable.dtype == "text":
            return conventions.as_texts(values, len(dims))
        gap = self.attribute(dataset, "_FillValue")
        return values if gap is None else np.where(values == gap, np.nan, values)


def _names_in(node: Any) -> tuple[list[str], list[str]]:
    """Of members and of attributes. This fails on a damaged index, where a lookup finds nothing.

    They come unsorted, since HDF5 1.14 crashes if it meets damage while sorting them.
    """
    members: list[bytes] = []
    attributes: list[bytes] = []
    node.id.links.iterate(members.append, order=h5py.h5.ITER_NATIVE)
    h5py.h5a.iterate(node.id, attributes.append, order=h5py.h5.ITER_NATIVE)
    return [*map(conventions.decoded, members)], [*map(conventions.decoded, attributes)]


def _datasets(nodes: list[Any], name: str) -> Iterator[Any]:
    for node in nodes:
        if node.id.links.exists(name.encode()):
            yield h5py.Dataset(h5py.h5d.open(node.id, name.encode()), readonly=True)


def _check_chunks(dataset: Any, name: str, dtype: np.dtype) -> None:
    """Other programs index chunks without a checksum, and HDF5 crashes on one that is too short."""
    chunks: list[Any] = []
    dataset.id.chunk_iter(chunks.append)
    least_bytes = _CHECKSUM_BYTES * dataset.fletcher32
    if not (dataset.compression or dtype.hasobject):
        least_bytes += math.prod(dataset.chunks) * dtype.itemsize
    places = {chunk.chunk_offset for chunk in chunks if chunk.size >= least_bytes}
    starts = map(range, [0] * dataset.ndim, dataset.shape, dataset.chunks)
    if not all(place in places for place in itertools.product(*starts)):
        raise ValueError(f"a part of {name} is lost")


def _group_in(annotation: Any) -> type[Group] | None:
    """The group that a field of this type holds, if it holds one."""
    kinds = (annotation, *get_args(annotation))
    return next((each for each in kinds if Group in getattr(each, "__mro__", ())), None)


def _is_plain_text(annotation: Any, value: str) -> bool:
    """Whether a field of this type holds `value` as it stands, and not as JSON."""
    parts = () if get_origin(annotation) in (dict, list, tuple) else get_args(annotation)
    return annotation in (str, value) or any(_is_plain_text(part, value) for part in parts)
