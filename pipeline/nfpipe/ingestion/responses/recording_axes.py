"""Which axis of a recorded array is which."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from nfpipe.ingestion.context import BuildContext
from nfpipe.readers.matrices import load
from nfpipe.readers.streams import SampleSource, chosen_samples
from nfpipe.readers.variables import FileVariable, from_iq
from nfpipe.schemas.recording import Recording

# Frame comes before snapshot, so that merging the two axes keeps the samples in time order.
_ORDER = ["iq", "frequency", "element", "frame", "snapshot"]
_EXAMPLES = {
    3: '["frame", "element", "snapshot"] or ["frequency", "element", "snapshot"]',
    4: '["frequency", "frame", "element", "snapshot"]',
}


@dataclass(frozen=True)
class _NamedAxes:
    """An array's shape with a name for each axis. Its values are in the file's order."""

    shape: tuple[int, ...]
    names: list[str]

    def size(self, *names: str) -> int:
        return math.prod(n for n, name in zip(self.shape, self.names, strict=True) if name in names)

    def in_standard_axes(self, values: np.ndarray, cut_axis: int | None = None) -> np.ndarray:
        """Complex `(frequency, element, snapshot)`. `values` may be a part along `cut_axis`."""
        shape = [-1 if axis == cut_axis else length for axis, length in enumerate(self.shape)]
        order = sorted(range(len(shape)), key=lambda axis: _ORDER.index(self.names[axis]))
        values = values.reshape(shape).transpose(order).reshape(*map(self.size, _ORDER[:3]), -1)
        return from_iq(*values) if "iq" in self.names else values[0].astype(complex, copy=False)

    def slowest_time_axis(self) -> int | None:
        pairs = [(name, axis) for axis, name in enumerate(self.names) if self.shape[axis] > 1]
        return next((axis for own in _ORDER[3:] for name, axis in pairs if name == own), None)


def array_source(
    context: BuildContext,
    recording: Recording,
    samples: FileVariable,
    path: Path,
    is_one_channel: bool,
) -> SampleSource:
    stored = _stored_axes(context, recording, samples, path, is_one_channel)
    axes = stored
    if recording.iq and "iq" not in stored.names:
        axes = _split_pairs(context, stored, path)
    if "iq" in axes.names and (samples.kind == "complex" or axes.size("iq") != 2):
        problem = f"'{samples.name}' is {samples.kind} with shape {samples.shape}, so not I and Q."
        raise context.setting_error(
            problem, '[snapshots] without iq, or an "iq" axis of length 2,', path
        )
    chosen = chosen_samples(recording.samples, axes.size("frame", "snapshot"), path)

    def read(blocks: Sequence[range]) -> Iterator[np.ndarray]:
        parts = [chosen[block.start : block.stop] for block in blocks]
        # Where I and Q were parted, the axes are no longer those of the file.
        if samples.load_part and axes is stored and axes.slowest_time_axis() is not None:
            return (_read_part(samples, axes, part, path) for part in parts)
        whole = axes.in_standard_axes(load(samples, path))
        return (whole[..., part.start : part.stop] for part in parts)

    shape = (axes.size("frequency"), axes.size("element"), len(chosen))
    return SampleSource(shape, read, lambda _, snapshot: chosen[snapshot], notes=samples.notes)


def _read_part(samples: FileVariable, axes: _NamedAxes, part: range, path: Path) -> np.ndarray:
    """Read whole steps of the slowest time axis, such as frames, and cut `part` from them."""
    axis = axes.slowest_time_axis()
    assert samples.load_part and axis is not None
    step = axes.size("frame", "snapshot") // axes.shape[axis]
    first, last = part.start // step, math.ceil(part.stop / step)
    # The two shapes differ only by axes of length 1.
    long_axes = [index for index, length in enumerate(samples.shape) if length > 1]
    in_file = long_axes[sum(length > 1 for length in axes.shape[:axis])]
    index = (*[slice(None)] * in_file, slice(first, last))
    index += (slice(None),) * (len(samples.shape) - len(index))
    shape = (*samples.shape[:in_file], last - first, *samples.shape[in_file + 1 :])
    piece = replace(samples, shape=shape, load=partial(samples.load_part, index))
    values = axes.in_standard_axes(load(piece, path), axis)
    return values[..., part.start - first * step : part.stop - first * step]


def _stored_axes(
    context: BuildContext,
    recording: Recording,
    samples: FileVariable,
    path: Path,
    is_one_channel: bool,
) -> _NamedAxes:
    shape, axes = samples.shape, recording.axes or []
    if len(axes) != len(shape):
        # MATLAB gives a vector two axes.
        shape = tuple(length for length in shape if length != 1)
    if not axes:
        shape = shape if is_one_channel or len(shape) > 1 else (1, *shape)
        axes = _guess_axes(context, recording, shape, is_one_channel)
    required = set() if is_one_channel else {"element"}
    repeats = any(axes.count(axis) > 1 for axis in ("iq", "frequency", "element"))
    if len(axes) != len(shape) or repeats or not required <= set(axes):
        example = _EXAMPLES.get(len(shape), '["snapshot", "element"]')
        if is_one_channel:
            example = '["frame", "snapshot"] or ["frequency", "snapshot"]'
        problem = f"'{samples.name}' has shape {samples.shape}, so its axes are unclear."
        raise context.setting_error(
            problem, f"snapshots.axes to name each, such as {example},", path
        )
    return _NamedAxes(shape, axes)


def _guess_axes(
    context: BuildContext, recording: Recording, shape: tuple[int, ...], is_one_channel: bool
) -> list[str]:
    """The axes that the shape suggests. Empty if it is ambiguous."""
    if is_one_channel:
        return ["snapshot"] * len(shape) * (len(shape) < 2)
    if len(shape) != 2 or shape[0] == shape[1]:
        return []
    count = context.manifest.array.count or 0
    if recording.iq and count not in shape and 2 * count in shape:
        count *= 2
    if count not in shape:
        count = max(shape) if min(shape) == 1 else min(shape)
        context.note(
            f"assumed {count} elements from the recording's shape; snapshots.axes sets this"
        )
    return ["snapshot", "element"] if shape[1] == count else ["element", "snapshot"]


def _split_pairs(context: BuildContext, stored: _NamedAxes, path: Path) -> _NamedAxes:
    """I and Q alternate in time, unless there is a column for each part of each element."""
    shape, names, count = stored.shape, stored.names, context.manifest.array.count or 0
    along = "element" if stored.size("element") == 2 * count else "snapshot"
    axis = max((index for index, name in enumerate(names) if name == along), default=None)
    if axis is None or shape[axis] % 2:
        problem = f"has shape {shape}, with no even number of snapshots to part into I and Q."
        raise context.setting_error(problem, "snapshots.axes", path)
    return _NamedAxes(
        (*shape[:axis], shape[axis] // 2, 2, *shape[axis + 1 :]),
        [*names[: axis + 1], "iq", *names[axis + 1 :]],
    )
