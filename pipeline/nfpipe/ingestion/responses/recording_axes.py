"""Which axis of a recording is which."""

from pathlib import Path

import numpy as np

from nfpipe.ingestion.context import BuildContext
from nfpipe.readers.matrices import load_finite
from nfpipe.readers.variables import FileVariable, from_iq
from nfpipe.schemas.recording import Recording

# Frame comes before snapshot, so that merging the two axes keeps the samples in time order.
_ORDER = ["iq", "frequency", "element", "frame", "snapshot"]
_EXAMPLES = {
    3: '["frame", "element", "snapshot"] or ["frequency", "element", "snapshot"]',
    4: '["frequency", "frame", "element", "snapshot"]',
}


def in_standard_axes(
    context: BuildContext,
    recording: Recording,
    samples: FileVariable,
    path: Path,
    is_one_channel: bool,
) -> np.ndarray:
    """Complex `(frequency, element, snapshot)`."""
    shape = samples.shape
    axes = recording.axes or list(samples.axes)
    if len(axes) != len(shape):
        # MATLAB gives a vector two axes, and SigMF has a frequency axis for one frequency.
        shape = tuple(length for length in shape if length != 1)
    if samples.axes and recording.axes:
        own = [axis for axis, length in zip(samples.axes, samples.shape, strict=True) if length > 1]
        if [axis for axis in axes if axis in own] != own:
            raise context.setting_error(
                f"stores its axes as {own}.", "snapshots.axes to that, or omit it,", path
            )
        shape, axes = samples.shape, list(samples.axes)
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

    values = load_finite(samples, path).reshape(shape)
    if recording.iq and "iq" not in axes:
        values, axes = _split_pairs(context, values, axes, path)
    sizes = [
        int(np.prod(np.compress([each == axis for each in axes], values.shape))) for axis in _ORDER
    ]
    order = sorted(range(len(axes)), key=lambda index: _ORDER.index(axes[index]))
    values = values.transpose(order).reshape(*sizes[:3], sizes[3] * sizes[4])
    if "iq" not in axes:
        return values[0].astype(complex, copy=False)
    if samples.kind == "complex" or len(values) != 2:
        problem = f"'{samples.name}' is {samples.kind} with shape {samples.shape}, so not I and Q."
        raise context.setting_error(
            problem, '[snapshots] without iq, or an "iq" axis of length 2,', path
        )
    return from_iq(*values)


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


def _split_pairs(
    context: BuildContext, values: np.ndarray, axes: list[str], path: Path
) -> tuple[np.ndarray, list[str]]:
    """I and Q alternate in time, unless there is a column for each part of each element."""
    count = context.manifest.array.count or 0
    by_element = "element" in axes and values.shape[axes.index("element")] == 2 * count
    along = "element" if by_element else "snapshot"
    axis = max((index for index, name in enumerate(axes) if name == along), default=None)
    if axis is None or values.shape[axis] % 2:
        problem = (
            f"has shape {values.shape}, with no even number of snapshots to part into I and Q."
        )
        raise context.setting_error(problem, "snapshots.axes", path)
    shape = (*values.shape[:axis], values.shape[axis] // 2, 2, *values.shape[axis + 1 :])
    return values.reshape(shape), [*axes[: axis + 1], "iq", *axes[axis + 1 :]]
