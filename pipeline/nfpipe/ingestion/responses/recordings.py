"""Snapshots that were measured, or made by another program."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error, listing
from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.responses.recording_axes import in_standard_axes
from nfpipe.limits import MAX_PORTS, MAX_VALUES
from nfpipe.readers.labels import port_name
from nfpipe.readers.matrices import load_finite, named, numeric_variables
from nfpipe.readers.samples import find_samples
from nfpipe.readers.variables import FileVariable
from nfpipe.schemas.manifest import Manifest
from nfpipe.schemas.recording import Recording

# Relative tolerance, which covers a frequency stored in single precision.
_SAME_FREQUENCY = 1e-6
# Smaller numbers are taken to be in another unit than hertz. A judgement.
_MIN_HZ = 1e5
# Samples that vary by less than this fraction are constant but for rounding.
_CONSTANT = 1e-12


class RecordedSnapshots(NamedTuple):
    #: `(frequency, element, snapshot)` at the working frequencies, with time factor exp(+jwt).
    snapshots: np.ndarray
    #: The channel of each element, in the manifest's order.
    elements: list[str]


def read_recording(context: BuildContext, paths: Sequence[Path]) -> RecordedSnapshots:
    """One file holds the whole array. Several hold one element each, in the order given."""
    recording, path = context.manifest.snapshots or Recording(), paths[0]
    files = [_read_file(context, recording, each, len(paths) > 1) for each in paths]
    values = files[0] if len(files) == 1 else _joined_channels(files, paths)
    values, elements = _listed_channels(context, values, path)
    if not values.any(axis=(1, 2)).all():
        raise file_error(path, "holds only zeros. Check the recording.")
    if dead := np.compress(~values.any(axis=(0, 2)), elements).tolist():
        context.note(f"channel(s) {listing(dead)} hold only zeros; array.ports can leave them out")
    if recording.remove_dc:
        centred = values - values.mean(axis=-1, keepdims=True)
        if np.abs(centred).max() <= _CONSTANT * np.abs(values).max():
            problem = "its samples are constant, so nothing is left without their mean."
            raise context.setting_error(problem, "snapshots.remove_dc = false", path)
        values = centred
    is_conjugate = recording.time_convention == "exp(-jwt)"
    return RecordedSnapshots(values.conj() if is_conjugate else values, elements)


def recorded_frequencies(manifest: Manifest, path: Path) -> tuple[float, ...]:
    """Hertz along the recording's frequency axis, in its order. Empty if nothing says."""
    recording = manifest.snapshots or Recording()
    return _frequencies(manifest, _samples(recording, path), path)


def _samples(recording: Recording, path: Path) -> FileVariable:
    allow_real = bool(recording.iq) or "iq" in (recording.axes or ())
    return find_samples(path, recording.variable, allow_real)


def _frequencies(manifest: Manifest, samples: FileVariable, path: Path) -> tuple[float, ...]:
    if manifest.snapshots and (name := manifest.snapshots.frequencies):
        values = load_finite(named(numeric_variables(path), name, path), path).ravel()
        unit_hz = units.scale(manifest.frequency_unit or "Hz", units.FREQUENCY_HZ)
        hertz = values.real.astype(float) * (unit_hz or 1)
        if values.imag.any() or hertz.min(initial=np.inf) < _MIN_HZ:
            problem = f"'{name}' is no list of radio frequencies in hertz. If it is in another "
            raise file_error(path, problem + "unit, set frequency_unit in the manifest.")
        return tuple(hertz.tolist())
    if len(samples.frequency_hz) > 1:
        return samples.frequency_hz
    return tuple(manifest.frequency or samples.frequency_hz)


def _read_file(
    context: BuildContext, recording: Recording, path: Path, is_one_channel: bool
) -> np.ndarray:
    """`(frequency, element, snapshot)` at the working frequencies."""
    samples = _samples(recording, path)
    values = in_standard_axes(context, recording, samples, path, is_one_channel)
    for note in samples.notes:
        context.note(note)
    described = f"'{samples.name}' has shape {samples.shape}"
    if values.shape[1] > (1 if is_one_channel else MAX_PORTS):
        most = (
            "array.files needs one in each file" if is_one_channel else f"{MAX_PORTS} is the limit"
        )
        problem = f"{described}, which is {values.shape[1]} channels, but {most}."
        raise context.setting_error(problem, "snapshots.axes", path)

    recorded_hz = _frequencies(context.manifest, samples, path) or context.frequency_hz
    if len(values) != len(recorded_hz):
        problem = f"{described}, which is {len(values)} frequencies, not {len(recorded_hz)}."
        setting = "frequency with one for each, or snapshots.frequencies to their variable,"
        raise context.setting_error(problem, setting, path)
    if (
        samples.frequency_hz
        and abs(samples.frequency_hz[0] / recorded_hz[0] - 1) > units.NEAR_FREQUENCY
    ):
        tuned, used = map(units.hertz_text, (samples.frequency_hz[0], recorded_hz[0]))
        context.note(f"the recording says that it was tuned to {tuned}, but {used} is used")
    rows = _working_rows(context, np.array(recorded_hz), path)
    return values if rows == list(range(len(values))) else values[rows]


def _working_rows(context: BuildContext, recorded_hz: np.ndarray, path: Path) -> list[int]:
    if len(np.unique(recorded_hz)) < len(recorded_hz):
        problem = "one frequency is listed twice for its frequency axis."
        raise context.setting_error(problem, "frequency, or snapshots.frequencies,", path)
    rows = [int(np.abs(recorded_hz - hertz).argmin()) for hertz in context.frequency_hz]
    for hertz, nearest in zip(context.frequency_hz, recorded_hz[rows], strict=True):
        if abs(nearest / hertz - 1) > _SAME_FREQUENCY:
            raise file_error(
                path,
                f"was not recorded at {units.hertz_text(hertz)}; the nearest is "
                f"{units.hertz_text(nearest)}. Check --frequency, and frequency in the manifest.",
            )
    return rows


def _joined_channels(files: list[np.ndarray], paths: Sequence[Path]) -> np.ndarray:
    """Join the channels. Their lengths must agree: a radio that drops samples loses its phase."""
    for values, path in zip(files, paths, strict=True):
        if values.shape != files[0].shape:
            raise file_error(
                path,
                f"has {values.shape[-1]} snapshots, but {paths[0].name} has {files[0].shape[-1]}. "
                "Channels must be sampled together: cut them to one start and length.",
            )
    if len(files) * files[0].size > MAX_VALUES:
        problem = f"with the other elements' files, has over {MAX_VALUES:,} values, the limit. "
        raise file_error(paths[0], problem + "Save fewer.")
    return np.concatenate(files, axis=1)


def _listed_channels(
    context: BuildContext, values: np.ndarray, path: Path
) -> tuple[np.ndarray, list[str]]:
    """The channels in `array.ports`, or all of them. A list with 0 in it counts from 0."""
    array, count = context.manifest.array, values.shape[1]
    ports = [port_name(port) for port in array.ports or ()]
    first = 0 if "0" in ports else 1
    channels = [str(number) for number in range(first, first + count)]
    if unknown := [port for port in ports if port not in channels]:
        problem = (
            f"has no channel {listing(unknown)}. Its {count} channels are {channels[0]} to "
            f"{channels[-1]}: a list counts from 0 if it has 0 in it, and otherwise from 1."
        )
        raise context.setting_error(problem, "array.ports, or snapshots.axes,", path)
    if ports:
        is_guessed = not (context.manifest.snapshots and context.manifest.snapshots.axes)
        if is_guessed and values.shape[-1] == 1 and count > 2 * len(ports):
            context.note(
                f"took the recording's {count} values as one snapshot of as many channels. Set "
                "array.files if each file is one element, or snapshots.axes to confirm this"
            )
        return values[:, [channels.index(port) for port in ports]], ports
    if array.count not in (None, count):
        problem = f"has {count} elements, not {array.count}."
        if values.shape[-1] == 1:
            raise context.setting_error(problem, "array.files if each file is one element,", path)
        raise context.setting_error(problem, "snapshots.axes, or the array's size,", path)
    return values, channels
