"""Far fields that a caller gives as arrays, checked and put on the common grid."""

import hashlib
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nfpipe import units
from nfpipe.errors import NfpipeError, listing
from nfpipe.ingestion.far_fields import ArrayFarFields
from nfpipe.model.placement import Placement
from nfpipe.readers.numbers import LARGEST_NUMBER
from nfpipe.readers.patterns.far_field import Block, FarField, Origin
from nfpipe.readers.patterns.sphere import Samples, folded

_PLACE = "patterns_from_arrays"


@dataclass(frozen=True, eq=False)
class PatternArrays:
    """Far fields, expanded when an array and a frequency are known, and then remembered."""

    theta_deg: np.ndarray
    phi_deg: np.ndarray
    #: `(frequency, port, theta, phi, 2)`: E_theta and E_phi.
    field: np.ndarray
    frequency_hz: np.ndarray
    origin: Origin
    #: Equal for equal angles, fields and frequencies.
    key: str

    def __repr__(self) -> str:
        frequencies = listing(map(units.hertz_text, self.frequency_hz), 3)
        return f"<far fields of {self.field.shape[1]} ports at {frequencies}>"

    def far_fields(self, placement: Placement) -> ArrayFarFields:
        if (count := self.field.shape[1]) != len(placement.order):
            raise NfpipeError(
                f"patterns hold {count} ports, but there are {len(placement.order)} positions. "
                "Give one far field for each position, in the same order."
            )
        ports = [str(index + 1) for index in placement.order]
        return ArrayFarFields(_PLACE, ports, self._read, f"{self.key} {ports}", self.origin)

    def _read(self, port: str) -> list[FarField]:
        blocks = [
            Block(partial(Samples.of_grid, self.theta_deg, self.phi_deg, field), hertz)
            for field, hertz in zip(self.field[:, int(port) - 1], self.frequency_hz, strict=True)
        ]
        return [FarField(f"{_PLACE}, port {port}", blocks, self.origin)]


def _numbers(name: str, value: Any, kind: type) -> np.ndarray:
    try:
        if kind is float and np.iscomplexobj(value):
            raise TypeError
        numbers: np.ndarray = np.asarray(value, kind)
    except (TypeError, ValueError):
        real = "real " * (kind is float)
        raise NfpipeError(f"{name} must be an array of {real}numbers.") from None
    if not (np.abs(numbers) < LARGEST_NUMBER).all():
        raise NfpipeError(f"{name} holds values that are not finite. Fill or remove them.")
    return numbers


def checked_origin(origin_m: Any) -> Origin:
    if isinstance(origin_m, str) and origin_m.lower() == "element":
        return "element"
    is_array = not isinstance(origin_m, str | None)
    if not is_array or (point_m := _numbers("origin_m", origin_m, float)).shape != (3,):
        raise NfpipeError('origin_m must be a point [x, y, z] in metres, or "element".')
    return point_m.copy()


def pattern_arrays(
    theta_deg: Any, phi_deg: Any, e_theta: Any, e_phi: Any, frequency: Any, origin: Origin
) -> PatternArrays:
    """From the arguments of `patterns_from_arrays`, which are copied."""
    theta, phi = _numbers("theta_deg", theta_deg, float), _numbers("phi_deg", phi_deg, float)
    if theta.ndim != 1 or phi.ndim != 1 or not (theta.size and phi.size):
        raise NfpipeError("theta_deg and phi_deg must each be one axis of the grid, as a vector.")
    if any(0 < np.ptp(axis) < 2 * np.pi + 0.01 for axis in (theta, phi)):
        raise NfpipeError("theta_deg or phi_deg seems to be in radians. Give both in degrees.")
    try:
        frequency_hz = np.array([units.frequency_hz(each) for each in np.ravel(frequency).tolist()])
    except NfpipeError as error:
        raise NfpipeError(f"frequency: {error}") from None
    parts = [_numbers("e_theta", e_theta, complex), _numbers("e_phi", e_phi, complex)]
    shape = parts[0].shape
    frequencies = shape[0] if len(shape) == 4 else 1
    if (
        parts[1].shape != shape
        or len(shape) not in (3, 4)
        or 0 in shape
        or (frequencies, *shape[-2:]) != (len(frequency_hz), len(theta), len(phi))
    ):
        first = f"{len(frequency_hz)} frequencies, " * (len(frequency_hz) != 1)
        raise NfpipeError(
            f"e_theta and e_phi must both be ({first}port, {len(theta)} theta, {len(phi)} phi), "
            f"but they are {shape} and {parts[1].shape}."
        )
    field = np.stack(parts, axis=-1).reshape(frequencies, *shape[-3:], 2)
    try:
        folded(Samples.of_grid(theta, phi, field[0, 0]))
    except NfpipeError as error:
        raise NfpipeError(f"the far field {error}") from None
    digest = hashlib.sha256(repr(field.shape).encode())
    for values in (theta, phi, field, frequency_hz):
        digest.update(np.ascontiguousarray(values).data)
    return PatternArrays(theta.copy(), phi.copy(), field, frequency_hz, origin, digest.hexdigest())
