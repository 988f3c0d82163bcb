"""An array's far fields as they were given, and the choice of one for each port and frequency."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import NfpipeError, file_error
from nfpipe.exports.pattern_files import PortFiles
from nfpipe.readers.farfield import read_farfield
from nfpipe.readers.patterns.far_field import FarField, Origin
from nfpipe.readers.patterns.side_files import ListedPort
from nfpipe.readers.patterns.sphere import PartialSphereError
from nfpipe.store.stamps import fingerprint, stamp_of

# Relative difference allowed between a far field's frequency and the working one, since a sweep
# seldom has a sample exactly there. A judgement.
SAME_FREQUENCY = 2e-3


@dataclass(frozen=True)
class ArrayFarFields:
    """Far fields that are read a port at a time, since together they can be very large."""

    #: What a message about them all should name.
    place: Path | str
    ports: list[str]
    read: Callable[[str], list[FarField]]
    #: Equal for equal far fields.
    key: str
    #: What the user says that the phase refers to. It overrides the files.
    origin: Origin | None = None
    #: How a message should name the setting that gives `origin`.
    origin_setting: str = "array.pattern_origin"
    #: HFSS's side file, and the position that it lists for each port.
    side_file: Path | None = None
    listed_m: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of_files(
        cls, files: PortFiles, ports: list[str], origin: Origin | None = None
    ) -> "ArrayFarFields":
        def read(port: str) -> list[FarField]:
            return [_read(path, files) for path in files.by_port[port]]

        paths = [path for port in ports for path in files.by_port[port]]
        side_files = sorted({files.listed[path][0] for path in paths if path in files.listed})
        key = fingerprint([(path, stamp_of(path)) for path in paths + side_files], ports)
        first = {port: files.listed.get(files.by_port[port][0]) for port in ports}
        listed_m = {port: found[1].position_m for port, found in first.items() if found}
        side_file = side_files[0] if side_files else None
        return cls(files.folder, ports, read, key, origin, side_file=side_file, listed_m=listed_m)

    @property
    def uses_listed_positions(self) -> bool:
        return self.origin is None and len(self.listed_m) == len(self.ports)


def _read(path: Path, files: PortFiles) -> FarField:
    far_field = read_farfield(path)
    return _as_listed(far_field, files.listed[path][1]) if path in files.listed else far_field


def _as_listed(far_field: FarField, listed: ListedPort) -> FarField:
    """With the origin and the powers that a side file gives."""
    blocks = list(far_field.blocks)
    for index, block in enumerate(blocks):
        for hertz, (incident_w, accepted_w) in listed.powers_w.items():
            if abs(hertz / block.frequency_hz - 1) < SAME_FREQUENCY:
                blocks[index] = replace(block, incident_w=incident_w, accepted_w=accepted_w)
    return replace(far_field, blocks=blocks, origin=listed.position_m)


def frequencies_hz(far_field: FarField, near_hz: float) -> np.ndarray:
    """`(block,)`. A number with no unit takes the one that brings it nearest to `near_hz`."""
    if not (number := far_field.frequency_without_unit):
        return far_field.frequency_hz
    candidates_hz = number * np.array(list(units.FREQUENCY_HZ.values()))
    return candidates_hz[[np.abs(np.log(np.abs(candidates_hz) / near_hz)).argmin()]]


@dataclass(frozen=True)
class PortSphere:
    """One port's far field at one frequency."""

    far_field: FarField
    index: int
    #: NaN if it is not stated.
    frequency_hz: float
    #: E_theta and E_phi, `(theta, phi, 2)`.
    sphere: np.ndarray


def sphere_at(far_fields: list[FarField], hertz: float, is_only: bool) -> PortSphere | None:
    """One port's far field at `hertz`. One with no frequency serves if `hertz` is the only one."""
    offsets = [
        (np.nan_to_num(abs(own_hz / hertz - 1), nan=0 if is_only else 1), far_field, index, own_hz)
        for far_field in far_fields
        for index, own_hz in enumerate(frequencies_hz(far_field, hertz).tolist())
    ]
    least = min(offset for offset, *_ in offsets)
    found: PortSphere | None = None
    cut: NfpipeError | None = None
    for offset, far_field, index, own_hz in offsets:
        if offset > least or offset >= SAME_FREQUENCY:
            continue
        try:
            sphere = far_field.sphere(index)
        except PartialSphereError as error:
            # A cut may lie beside the whole sphere.
            cut = cut or error
            continue
        if found and not np.array_equal(found.sphere, sphere):
            raise _conflict(found.far_field, far_field)
        found = found or PortSphere(far_field, index, own_hz, sphere)
    if cut and not found:
        raise cut
    if found and not found.sphere.any():
        problem = "holds only zeros. Excite this port, and export it again."
        raise file_error(found.far_field.path, problem)
    return found


def _conflict(first: FarField, second: FarField) -> NfpipeError:
    if first is second:
        problem = (
            "holds several far fields at one frequency. Export each port to a file of its own."
        )
    else:
        problem = (
            f"conflicts with {Path(first.path).name}, of the same port and frequency. Keep one."
        )
    return file_error(second.path, problem)
