"""Each port's embedded pattern, expanded in spherical harmonics about the array's centre.

The far field is scaled to 0.5 W of incident power and its phase is referred to the centre. Each
Cartesian component is then fitted by least squares, over the directions u of the file's grid:

    field(u) exp(-jk u . (centre_m - origin_m)) = sum over l, m of coefficients[l, m] Y_lm(u).

The series is cut where the power in each degree l reaches its noise floor. `model.harmonics` does
the fit, and the modules named `pattern_*` check the result against the array.

For spherical-wave expansions see J. E. Hansen (ed.), Spherical Near-Field Antenna Measurements,
1988. That book expands in vector waves; here each component is a scalar series.
"""

from collections import OrderedDict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.ingestion import pattern_axes, pattern_checks
from nfpipe.ingestion.far_fields import ArrayFarFields, PortSphere, frequencies_hz, sphere_at
from nfpipe.ingestion.pattern_positions import PhaseCentres
from nfpipe.ingestion.phase_centres import phase_centre_wl, power_and_beam
from nfpipe.limits import MAX_VALUES
from nfpipe.model import harmonics
from nfpipe.model.placement import Placement
from nfpipe.readers.patterns.far_field import FarField
from nfpipe.schemas.patterns import Patterns
from nfpipe.store.stamps import fingerprint
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# Degrees tried beyond those that the elements need, for a larger structure such as a ground plane.
# If they are too few, the highest degree that the grid allows is tried.
_EXTRA_DEGREES = 40
# The series has converged if each of its last two degrees has less of the power. A judgement.
_MAX_TAIL_POWER = 1e-4
# A degree with less than this fraction of the power is noise. A judgement.
_NEGLIGIBLE_POWER = 1e-8
# So is a degree within this factor of the weakest of the last four. A judgement.
_FLOOR_MARGIN = 10
# Two files have the same axes if their unit vectors agree this well: a margin for printed digits.
_SAME_FRAME = 1e-5
# The incident power that all patterns are scaled to, which is CST's default.
_INCIDENT_W = 0.5
# A step of 1 deg, which determines this degree, is fine enough for a phase centre.
_PHASE_CENTRE_DEGREE = 179
_CACHE_SIZE = 4


@dataclass(frozen=True)
class _PortPattern:
    #: `(component, harmonic)`, about the array's centre.
    coefficients: np.ndarray
    #: From the port's element to its phase centre, and the mean direction of its power.
    offset_wl: np.ndarray
    beam: np.ndarray
    #: Accepted power over incident power, and radiated power in an arbitrary unit.
    accepted: float
    radiated: float
    #: Set if the spectrum has not died away by the highest degree that the step allows.
    undersampled: NfpipeError | None


@dataclass(frozen=True)
class _Expanded:
    patterns: Patterns
    #: `(frequency, element)`, as in `_PortPattern`.
    accepted: np.ndarray
    radiated: np.ndarray
    notes: list[str]


# A campaign's runs share their patterns, so each expansion, or its error, is cached.
_cache: OrderedDict[str, _Expanded | str] = OrderedDict()


def embedded_patterns(
    given: ArrayFarFields,
    placement: Placement,
    frequency_hz: np.ndarray,
    s_matrix: np.ndarray | None = None,
) -> tuple[Patterns, list[str]]:
    """The patterns at those of the frequencies `(frequency,)` that they have, and any warnings.

    The ports are in the placement's order, and `s_matrix` is `(frequency, element, element)`.
    Raises if the far fields cannot serve.
    """
    origin = np.asarray(given.origin).tolist(), given.origin_setting
    key = fingerprint(given.key, origin, placement.points_m.tolist(), frequency_hz.tolist())
    if key not in _cache:
        try:
            _cache[key] = _expand_all(given, placement, frequency_hz)
        except NfpipeError as error:
            _cache[key] = str(error)
        if len(_cache) > _CACHE_SIZE:
            _cache.popitem(last=False)
    if isinstance(found := _cache[key], str):
        raise NfpipeError(found)
    if s_matrix is None:
        return found.patterns, found.notes
    own = s_matrix[np.isin(frequency_hz, found.patterns.pattern_frequency)]
    notes = pattern_checks.check_powers(given, found.accepted, found.radiated, own)
    return found.patterns, found.notes + notes


def _expand_all(given: ArrayFarFields, placement: Placement, frequency_hz: np.ndarray) -> _Expanded:
    by_frequency: dict[int, list[_PortPattern]] = {}
    first: FarField | None = None
    available_hz: list[float] = []
    for element, port in enumerate(given.ports):
        far_fields = given.read(port)
        available_hz += [hz for each in far_fields for hz in frequencies_hz(each, frequency_hz[0])]
        for index, hertz in enumerate(frequency_hz.tolist()):
            if found := sphere_at(far_fields, hertz, is_only=len(frequency_hz) == 1):
                first = first or replace(found.far_field, blocks=[])
                _check_alike(found.far_field, first)
                own = _expand(given, found, hertz, placement, element)
                by_frequency.setdefault(index, []).append(own)
    complete = sorted(index for index, own in by_frequency.items() if len(own) == len(given.ports))
    if not (complete and first):
        raise _no_common_frequency(given.place, frequency_hz, np.array(available_hz))

    notes: list[str] = []
    for index in complete:
        # The axes and the warnings are alike at all frequencies.
        ports, is_first = by_frequency[index], index == complete[0]
        own_notes = _check(given, first, ports, placement, frequency_hz[index], is_first)
        notes = notes or own_notes
    if len(frequency_hz) == 1 and np.isnan(available_hz).any():
        notes.append(
            "far fields that state no frequency are taken to be at "
            + units.hertz_text(frequency_hz[0])
        )
    chosen = [by_frequency[index] for index in complete]
    patterns = Patterns(
        pattern_frequency=frequency_hz[complete],
        pattern_coefficients=_stacked(
            given.place, [[own.coefficients for own in ports] for ports in chosen]
        ),
        pattern_frame=first.frame,
        pattern_centre_m=placement.centre_m,
    )
    powers = np.array([[(own.accepted, own.radiated) for own in ports] for ports in chosen])
    return _Expanded(patterns, powers[..., 0], powers[..., 1], notes)


def _no_common_frequency(
    place: Path | str, wanted_hz: np.ndarray, available_hz: np.ndarray
) -> NfpipeError:
    if np.isnan(available_hz).all():
        problem = "the far fields state no frequency, so they can serve only a single one."
        return file_error(place, f"{problem} Work at theirs, or export them with frequencies.")
    stated = map(units.hertz_text, np.unique(available_hz[~np.isnan(available_hz)]))
    return file_error(
        place,
        f"not every port has a far field at {units.hertz_text(wanted_hz[0])}; they are at "
        f"{listing(stated, 6)}. Work at a frequency that all of them hold, or export them at "
        "this one.",
    )


def _check_alike(far_field: FarField, first: FarField) -> None:
    if not np.allclose(far_field.frame, first.frame, atol=_SAME_FRAME):
        problem = "has other axes than the first port's far field."
    elif far_field.quantity != first.quantity:
        problem = f"holds {far_field.quantity}, and the first port's holds {first.quantity}."
    else:
        return
    raise file_error(far_field.path, f"{problem} Export them all alike.")


def _check(
    given: ArrayFarFields,
    first: FarField,
    ports: list[_PortPattern],
    placement: Placement,
    hertz: float,
    checks_axes: bool,
) -> list[str]:
    """Raise if the patterns at one frequency do not suit the array, and return any warnings."""
    origin = first.origin if given.origin is None else given.origin
    centres = PhaseCentres(
        given,
        placement,
        SPEED_OF_LIGHT_M_S / hertz,
        offsets_wl=np.array([own.offset_wl for own in ports]),
        beams=np.array([own.beam for own in ports]),
        is_local=isinstance(origin, str) or given.uses_listed_positions,
    )
    if origin is None:
        raise centres.missing_origin()
    notes = centres.check()
    if centres.is_local and checks_axes:
        _check_axes(centres, first.frame, hertz)
    # Checked last, because a misplaced pattern also looks undersampled.
    for own in ports:
        if own.undersampled:
            raise own.undersampled
    return notes


def _check_axes(centres: PhaseCentres, frame: np.ndarray, hertz: float) -> None:
    given, placement = centres.given, centres.placement
    elements, fields = pattern_axes.outermost(placement.points_m), []
    places_wl = (placement.points_m[elements] - placement.centre_m) / centres.wavelength_m
    for element in elements:
        found = sphere_at(given.read(given.ports[element]), hertz, is_only=True)
        assert found
        found = replace(
            found, sphere=harmonics.thinned(found.sphere, pattern_axes.degree_for(places_wl))
        )
        fields.append(_about_element(given, found, hertz, placement.points_m[element])[0])
    common_wl = centres.offsets_wl.mean(axis=0)
    if words := pattern_axes.better_orientation(fields, places_wl @ frame.T, frame @ common_wl):
        also = f", in {given.side_file.name} too" if given.side_file else ""
        raise file_error(
            given.place,
            "the positions are turned or mirrored against the far fields' axes. The coupling in "
            f"the patterns fits them when they are {words}. Export the far fields in the "
            f"positions' coordinate system, or correct the positions{also}.",
        )


def _about_element(
    given: ArrayFarFields, found: PortSphere, hertz: float, point_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Field and directions `(theta, phi, xyz)`, with the phase referred to the port's element."""
    far_field = found.far_field
    field, directions = harmonics.cartesian(found.sphere)
    field /= np.sqrt(np.nan_to_num(far_field.blocks[found.index].incident_w / _INCIDENT_W, nan=1.0))
    origin = far_field.origin if given.origin is None else given.origin
    if isinstance(origin, str):
        return field, directions
    # With no origin at all, zero stands in, so that the error can suggest one.
    shift_m = far_field.frame @ (point_m if origin is None else point_m - origin)
    own_hz = hertz if np.isnan(found.frequency_hz) else found.frequency_hz
    return harmonics.referred(field, directions, shift_m, own_hz), directions


def _expand(
    given: ArrayFarFields, found: PortSphere, hertz: float, placement: Placement, element: int
) -> _PortPattern:
    # The phase is re-referred before the fit, because the file's origin may be far from the array
    # and may reveal the source's position. It goes to the element at the file's frequency, then to
    # the centre at the working one: about its own element a pattern hardly varies with frequency.
    point_m, shape = placement.points_m[element], found.sphere.shape
    path, frame = found.far_field.path, found.far_field.frame
    field, directions = _about_element(given, found, hertz, point_m)
    coarse = [harmonics.thinned(each, _PHASE_CENTRE_DEGREE) for each in (field, directions)]
    offset_wl, (radiated, beam) = phase_centre_wl(*coarse) @ frame, power_and_beam(*coarse)
    field = harmonics.referred(field, directions, frame @ (placement.centre_m - point_m), hertz)

    radius_m = np.linalg.norm(placement.points_m - placement.centre_m, axis=1).max()
    needed = pattern_checks.needed_degree(radius_m * hertz / SPEED_OF_LIGHT_M_S)
    highest = harmonics.highest_degree(*shape[:2])
    if highest < needed:
        raise pattern_checks.too_coarse(path, shape, needed)
    coefficients, has_converged = _series(np.moveaxis(field, -1, 0), needed, highest)
    block = found.far_field.blocks[found.index]
    return _PortPattern(
        coefficients,
        offset_wl,
        beam @ frame,
        block.accepted_w / block.incident_w,
        radiated,
        None if has_converged else pattern_checks.too_coarse(path, shape, 1.5 * highest),
    )


def _series(field: np.ndarray, needed: int, highest: int) -> tuple[np.ndarray, bool]:
    """Coefficients `(xyz, harmonic)` of `(xyz, theta, phi)`, and whether the series converged."""
    for degree in sorted({min(needed + _EXTRA_DEGREES, highest), highest}):
        coefficients = harmonics.expand(field, degree)
        power = harmonics.degree_power(coefficients)
        if has_converged := bool(power[-2:].max() < _MAX_TAIL_POWER):
            break
    # Degrees at the noise floor hold only rounding errors, which the near field would magnify.
    floor = max(_FLOOR_MARGIN * power[-4:].min(), _NEGLIGIBLE_POWER)
    kept = np.flatnonzero(power > floor).max(initial=needed - 4) + 2
    return coefficients[:, : (kept + 1) ** 2].copy(), has_converged


def _stacked(place: Path | str, by_frequency: list[list[np.ndarray]]) -> np.ndarray:
    """`(frequency, element, component, harmonic)`, with zeros where a port needs fewer."""
    width = max(own.shape[-1] for ports in by_frequency for own in ports)
    shape = (len(by_frequency), len(by_frequency[0]), 3, width)
    if np.prod(shape) > MAX_VALUES:
        problem = f"its patterns would take over {MAX_VALUES:,} values. Use fewer frequencies."
        raise file_error(place, problem)
    stacked = np.zeros(shape, complex)
    for index, element in np.ndindex(shape[:2]):
        own = by_frequency[index][element]
        stacked[index, element, :, : own.shape[-1]] = own
    return stacked
