"""What an export's far fields say about its array: the files, the frequency and the positions."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.exports.pattern_files import PortFiles, files_by_port, files_of, is_side_file
from nfpipe.ingestion.far_fields import ArrayFarFields, PortSphere, frequencies_hz, sphere_at
from nfpipe.ingestion.pattern_positions import MAX_FEED_OFFSET_WL
from nfpipe.ingestion.phase_centres import across_beam, phase_centre_wl, power_and_beam
from nfpipe.model.harmonics import cartesian, referred
from nfpipe.readers.patterns.far_field import Origin
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# Phase centres that all lie this near to their mean are taken to be one point. A judgement.
_ONE_POINT_WL = 0.1
# With no other clue, a frequency with no unit is taken in the unit that brings it nearest to this.
_TYPICAL_HZ = 5e9


@dataclass(frozen=True)
class PatternFindings:
    #: None if neither the far fields nor the other files state one.
    frequency_hz: float | None
    #: `(port, 3)`. None where each phase refers to its own element, and no side file places them.
    points_m: np.ndarray | None
    #: The mean direction of the patterns' power.
    beam: np.ndarray
    #: The side file that gave the points. Otherwise they are phase centres.
    side_file: str | None = None
    #: For `array.patterns` and `array.pattern_origin`, where the manifest needs them.
    picked_by: str | None = None
    origin: Origin | None = None


def listed_ports(paths: tuple[Path, ...], aliases: dict[str, str]) -> list[str]:
    """The ports that HFSS's side file gives far fields to, if there is one."""
    try:
        return next((list(own.by_port) for own in files_by_port(paths, aliases) if own.listed), [])
    except NfpipeError:
        return []


def pattern_findings(
    paths: tuple[Path, ...],
    ports: list[str],
    aliases: dict[str, str],
    near_hz: float | None,
    folder: Path,
) -> PatternFindings | None:
    """At the far fields' frequency nearest to `near_hz`. None if they cannot serve all `ports`."""
    try:
        files, picked_by = _files(paths, ports, aliases, folder)
        given = ArrayFarFields.of_files(files, ports)
        hertz = _common_frequency(given, near_hz)
        found = (sphere_at(given.read(port), hertz or _TYPICAL_HZ, is_only=True) for port in ports)
        centres = [_phase_centre_and_beam(each, hertz or _TYPICAL_HZ) for each in found if each]
        origin = given.read(ports[0])[0].origin
    except NfpipeError:
        return None
    if len(centres) < len(ports):
        return None
    points_m, beams = np.array(centres).transpose(1, 0, 2)
    beam, wavelength_m = beams.mean(axis=0), SPEED_OF_LIGHT_M_S / (hertz or _TYPICAL_HZ)
    if given.uses_listed_positions and given.side_file:
        listed_m = np.array([given.listed_m[port] for port in ports])
        # The listed positions may be offsets from one element. A horn's length is no such shift.
        shift_m = (points_m - listed_m).mean(axis=0)
        shift_m = across_beam(shift_m, beam)
        if not hertz or np.linalg.norm(shift_m) < MAX_FEED_OFFSET_WL * wavelength_m:
            return PatternFindings(hertz, listed_m, beam, given.side_file.name, picked_by)
        return PatternFindings(hertz, listed_m + shift_m, beam, None, picked_by)
    middle_m = (points_m.max(axis=0) + points_m.min(axis=0)) / 2
    if isinstance(origin, str) or np.abs(points_m - middle_m).max() < _ONE_POINT_WL * wavelength_m:
        return PatternFindings(hertz, None, beam, None, picked_by, "element")
    if origin is None:
        # Nothing ties the far fields to the model, so the array is taken to lie around its zero.
        return PatternFindings(hertz, points_m - middle_m, beam, None, picked_by, -middle_m)
    return PatternFindings(hertz, points_m, beam, None, picked_by)


def _files(
    paths: tuple[Path, ...], ports: list[str], aliases: dict[str, str], folder: Path
) -> tuple[PortFiles, str | None]:
    """The ports' files, and a pattern for `array.patterns` if only their order gives the ports."""
    try:
        return files_of(ports, paths, aliases), None
    except NfpipeError:
        own = [path for path in paths if path.is_relative_to(folder) and not is_side_file(path)]
        names = [path.relative_to(folder).as_posix() for path in own]
        # The names must differ only in their last number.
        templates = {re.sub(r"\d+(?=\D*$)", "*", name) for name in names}
        if len(templates) != 1:
            raise
    (picked_by,) = templates
    return files_of(ports, own, aliases, [picked_by]), picked_by


def _common_frequency(given: ArrayFarFields, near_hz: float | None) -> float | None:
    stated_hz = np.concatenate(
        [frequencies_hz(each, near_hz or _TYPICAL_HZ) for each in given.read(given.ports[0])]
    )
    if not len(stated_hz := stated_hz[~np.isnan(stated_hz)]):
        return near_hz
    return float(stated_hz[np.abs(stated_hz - (near_hz or np.median(stated_hz))).argmin()])


def _phase_centre_and_beam(found: PortSphere, hertz: float) -> tuple[np.ndarray, np.ndarray]:
    """In the model's coordinates. A far field that states no origin is taken to refer to zero."""
    frame, origin = found.far_field.frame, found.far_field.origin
    origin_m = origin if isinstance(origin, np.ndarray) else np.zeros(3)
    field, directions = cartesian(found.sphere)
    # A file's origin can be very far from the array, which tends to lie near the model's zero.
    if origin_m.any():
        about_zero = referred(field, directions, frame @ -origin_m, hertz)
        if _smoothness(about_zero) > _smoothness(field):
            field, origin_m = about_zero, np.zeros(3)
    offset_m = phase_centre_wl(field, directions) @ frame * SPEED_OF_LIGHT_M_S / hertz
    return origin_m + offset_m, power_and_beam(field, directions)[1] @ frame


def _smoothness(field: np.ndarray) -> float:
    return float(np.vdot(field[1:], field[:-1]).real + np.vdot(field[:, 1:], field[:, :-1]).real)
