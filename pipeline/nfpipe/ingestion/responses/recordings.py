"""Snapshots that were measured, or made by another program."""

from pathlib import Path

import numpy as np

from nfpipe.errors import file_error
from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.line import Line, fit_line, layout_points
from nfpipe.readers.matrices import read_matrix
from nfpipe.schemas.recording import Recording

_CUBE_AXES = ["frequency", "element", "snapshot"]


def from_recording(run: BuildContext, path: Path) -> tuple[np.ndarray, Line]:
    """Snapshots `(frequency, element, snapshot)` with time factor exp(+jwt), and their line."""
    recording = run.manifest.snapshots or Recording()
    name, values = read_matrix(path, recording.variable)
    described = f"'{name}' has shape {values.shape}"
    if not recording.axes:
        values = np.atleast_2d(values.squeeze())
    axes = recording.axes or _guess_axes(run, values.shape, described, path)
    if len(axes) != values.ndim or sorted(axes) not in (sorted(_CUBE_AXES), _CUBE_AXES[1:]):
        raise run.ask(
            f"{described}.",
            'snapshots.axes to name each axis once, such as ["snapshot", "element"],',
            path,
        )
    if "frequency" not in axes:
        values, axes = values[None], ["frequency", *axes]
    values = values.transpose([axes.index(axis) for axis in _CUBE_AXES])

    recorded_hz = run.manifest.frequency or list(run.frequency_hz)
    if len(values) != len(recorded_hz):
        problem = f"{described}, which is {len(values)} frequencies, not {len(recorded_hz)}."
        raise run.ask(problem, "frequency, with one for each,", path)
    if len(values) > 1 or not run.manifest.frequency:
        if absent := set(run.frequency_hz) - set(recorded_hz):
            raise file_error(path, f"was not recorded at {min(absent):g} Hz. Check --frequency.")
        values = values[[recorded_hz.index(hertz) for hertz in run.frequency_hz]]
    elif list(run.frequency_hz) != recorded_hz:
        raise run.ask("holds one frequency, and --frequency names another.", "frequency", path)

    channels = [str(number) for number in range(1, values.shape[1] + 1)]
    if (ports := run.manifest.array.ports) and set(ports) <= set(channels):
        values = values[:, [channels.index(port) for port in ports]]
    points_m = layout_points(run.manifest.array, values.shape[1])
    if points_m is None:
        raise run.ask(
            "does not say where its elements are.", "array.spacing or array.positions", path
        )
    if len(points_m) != values.shape[1]:
        problem = f"{described}, which is {values.shape[1]} elements, not {len(points_m)}."
        raise run.ask(problem, "snapshots.axes, or the array's size,", path)
    if not values.any(axis=(1, 2)).all():
        raise file_error(path, f"'{name}' holds only zeros. Check the recording.")
    line = fit_line(points_m, run.wavelength_m, path, listed=True)
    return values.conj() if recording.time_convention == "exp(-jwt)" else values, line


def _guess_axes(run: BuildContext, shape: tuple[int, ...], described: str, path: Path) -> list[str]:
    count = run.manifest.array.count
    if len(shape) != 2 or shape[0] == shape[1]:
        raise run.ask(
            f"{described}, so its axes are unclear.",
            'snapshots.axes, such as ["snapshot", "element"],',
            path,
        )
    if count not in shape:
        count = max(shape) if min(shape) == 1 else min(shape)
        run.note(f"assumed {count} elements from the recording's shape; snapshots.axes sets this")
    return ["snapshot", "element"] if shape[1] == count else ["element", "snapshot"]
