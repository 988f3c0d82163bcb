"""Each port's embedded pattern, expanded in spherical harmonics about the array's centre.

The far field is scaled to 0.5 W of incident power and its phase is referred to the centre. Each
Cartesian component is then fitted by least squares, over the directions u of the file's grid:

    field(u) exp(-jk u . (centre_m - origin_m)) = sum over l, m of coefficients[l, m] Y_lm(u).

The series is cut where the power in each degree l reaches its noise floor. `model.harmonics` does
the fit, and `pattern_checks` checks the result against the array.

For spherical-wave expansions see J. E. Hansen (ed.), Spherical Near-Field Antenna Measurements,
1988. That book expands in vector waves; here each component is a scalar series.
"""

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.ingestion import pattern_checks
from nfpipe.limits import MAX_VALUES
from nfpipe.model import harmonics
from nfpipe.model.placement import Placement
from nfpipe.readers.farfield import FarField, port_of, read_farfield
from nfpipe.schemas.patterns import Patterns
from nfpipe.store.stamps import fingerprint, stamp_of
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# Relative difference allowed between a far field's frequency and the working one, since a sweep
# seldom has a sample exactly there. A judgement.
_SAME_FREQUENCY = 2e-3
# Degrees tried beyond those that the elements need, for a larger structure such as a ground plane.
# If they are too few, the highest degree that the grid allows is tried.
_EXTRA_DEGREES = 40
# The series has converged if each of its last two degrees has less of the power. A judgement.
_MAX_TAIL_POWER = 1e-4
# A degree with less than this fraction of the power is noise. A judgement.
_NEGLIGIBLE_POWER = 1e-8
_CACHE_SIZE = 4
# So is a degree within this factor of the weakest of the last four. A judgement.
_FLOOR_MARGIN = 10
# Two files have the same axes if their unit vectors agree this well: a margin for printed digits.
_SAME_FRAME = 1e-5
# The incident power that all patterns are scaled to, which is CST's default.
_INCIDENT_W = 0.5


class UnrelatedFarFieldsError(NfpipeError):
    """Most ports have no far field, so the files were never meant as the array's patterns."""


@dataclass(frozen=True)
class _PortPattern:
    #: `(component, harmonic)`, about the array's centre.
    coefficients: np.ndarray
    #: From the port's element to its phase centre.
    offset_wl: np.ndarray
    #: Accepted power over incident power.
    accepted: float
    #: Set if the spectrum has not died away by the highest degree that the step allows.
    undersampled: NfpipeError | None


# A campaign's runs share their patterns, so each expansion, or its error, is cached.
_cache: OrderedDict[str, tuple[Patterns, np.ndarray] | str] = OrderedDict()


def embedded_patterns(
    paths: Sequence[Path],
    ports: list[str],
    placement: Placement,
    frequency_hz: np.ndarray,
    s_matrix: np.ndarray | None = None,
) -> Patterns:
    """The patterns of `ports`, at those of the frequencies `(frequency,)` that the files hold.

    `s_matrix` is `(frequency, element, element)`. Raises if the files cannot serve.
    """
    exported = set(map(port_of, paths))
    if missing := [port for port in ports if port not in exported]:
        kind = UnrelatedFarFieldsError if len(missing) > len(ports) / 2 else NfpipeError
        raise kind(
            f"{paths[0].parent}: has no far-field file for port {listing(missing)}. Export every "
            "array port's Farfield Source, and keep the port in its name, as in "
            "'farfield (f=5) [1].ffs'."
        )
    stamps = [(path, stamp_of(path)) for path in paths]
    key = fingerprint(stamps, ports, placement.points_m.tolist(), frequency_hz.tolist())
    if key not in _cache:
        try:
            _cache[key] = _expand_all(paths, ports, placement, frequency_hz)
        except NfpipeError as error:
            _cache[key] = str(error)
        if len(_cache) > _CACHE_SIZE:
            _cache.popitem(last=False)
    if isinstance(found := _cache[key], str):
        raise NfpipeError(found)
    patterns, accepted = found
    if s_matrix is not None:
        own = s_matrix[np.isin(frequency_hz, patterns.pattern_frequency)]
        pattern_checks.check_accepted_power(paths[0].parent, ports, accepted, own)
    return patterns


def _expand_all(
    paths: Sequence[Path], ports: list[str], placement: Placement, frequency_hz: np.ndarray
) -> tuple[Patterns, np.ndarray]:
    """The patterns, and each port's accepted fraction of power, `(frequency, element)`."""
    folder = paths[0].parent
    by_frequency: dict[int, list[_PortPattern]] = {}
    frame, available_hz = None, set()
    for element, port in enumerate(ports):
        # A port at a time, since all the files together can be far larger than their expansion.
        files = [read_farfield(path) for path in paths if port_of(path) == port]
        frame = files[0].frame if frame is None else frame
        available_hz |= {hertz for file in files for hertz in file.frequency_hz.tolist()}
        for index, hertz in enumerate(frequency_hz.tolist()):
            if found := _nearest(files, hertz, frame):
                by_frequency.setdefault(index, []).append(
                    _expand(*found, hertz, placement, element)
                )
    complete = sorted(index for index, own in by_frequency.items() if len(own) == len(ports))
    if not complete:
        raise file_error(
            folder,
            f"not every port has a far field at {units.hertz_text(frequency_hz[0])}; the files "
            f"are at {listing(map(units.hertz_text, sorted(available_hz)), 6)}. Work at a "
            "frequency that all of them hold, or export them at this one.",
        )
    for index in complete:
        offsets_wl = np.array([own.offset_wl for own in by_frequency[index]])
        wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz[index]
        pattern_checks.check_centres(folder, ports, placement, offsets_wl, wavelength_m)
        # Checked second, because a misplaced pattern also looks undersampled.
        for own in by_frequency[index]:
            if own.undersampled:
                raise own.undersampled
    assert frame is not None
    patterns = Patterns(
        pattern_frequency=frequency_hz[complete],
        pattern_coefficients=_stacked(
            folder, [[own.coefficients for own in by_frequency[k]] for k in complete]
        ),
        pattern_frame=frame,
        pattern_centre_m=placement.centre_m,
    )
    return patterns, np.array([[own.accepted for own in by_frequency[index]] for index in complete])


def _nearest(files: list[FarField], hertz: float, frame: np.ndarray) -> tuple[FarField, int] | None:
    """The file and the index in it of one port's far field at `hertz`."""
    found = sorted(
        (abs(own_hz / hertz - 1), number, index)
        for number, file in enumerate(files)
        for index, own_hz in enumerate(file.frequency_hz.tolist())
        if abs(own_hz / hertz - 1) < _SAME_FREQUENCY
    )
    if not found:
        return None
    offset, number, index = found[0]
    file = files[number]
    for other_offset, other, other_index in found[1:]:
        if other_offset == offset and not np.array_equal(
            files[other].sphere(other_index), file.sphere(index)
        ):
            problem = f"conflicts with {file.path.name}, of the same port and frequency. Keep one."
            raise file_error(files[other].path, problem)
    if not np.allclose(file.frame, frame, atol=_SAME_FRAME):
        problem = "has other axes than the first port's far field. Export them all alike."
        raise file_error(file.path, problem)
    return file, index


def _expand(
    file: FarField, index: int, hertz: float, placement: Placement, element: int
) -> _PortPattern:
    sphere = file.sphere(index)
    if not sphere.any():
        raise file_error(file.path, "holds only zeros. Excite this port, and export it again.")
    field, directions = harmonics.cartesian(sphere)
    field /= np.sqrt(np.nan_to_num(file.stimulated_w[index] / _INCIDENT_W, nan=1.0))

    # The phase is re-referred before the fit, because the file's origin may be far from the array
    # and may reveal the source's position. It goes to the element at the file's frequency, then to
    # the centre at the working one: about its own element a pattern hardly varies with frequency.
    point_m = placement.points_m[element]
    to_element_m, to_centre_m = point_m - file.origin_m, placement.centre_m - point_m
    field = harmonics.referred(
        field, directions, file.frame @ to_element_m, file.frequency_hz[index]
    )
    offset_wl = pattern_checks.phase_centre_wl(field, directions) @ file.frame
    field = np.moveaxis(
        harmonics.referred(field, directions, file.frame @ to_centre_m, hertz), -1, 0
    )

    radius_m = np.linalg.norm(placement.points_m - placement.centre_m, axis=1).max()
    needed = pattern_checks.needed_degree(radius_m * hertz / SPEED_OF_LIGHT_M_S)
    highest = harmonics.highest_degree(*sphere.shape[:2])
    if highest < needed:
        raise pattern_checks.too_coarse(file.path, sphere.shape, needed)
    for degree in sorted({min(needed + _EXTRA_DEGREES, highest), highest}):
        coefficients = harmonics.expand(field, degree)
        power = harmonics.degree_power(coefficients)
        if has_converged := power[-2:].max() < _MAX_TAIL_POWER:
            break
    # Degrees at the noise floor hold only rounding errors, which the near field would magnify.
    floor = max(_FLOOR_MARGIN * power[-4:].min(), _NEGLIGIBLE_POWER)
    kept = np.flatnonzero(power > floor).max(initial=needed - 4) + 2
    return _PortPattern(
        coefficients[:, : (kept + 1) ** 2],
        offset_wl,
        file.accepted_w[index] / file.stimulated_w[index],
        None
        if has_converged
        else pattern_checks.too_coarse(file.path, sphere.shape, 1.5 * highest),
    )


def _stacked(folder: Path, by_frequency: list[list[np.ndarray]]) -> np.ndarray:
    """`(frequency, element, component, harmonic)`, with zeros where a port needs fewer."""
    width = max(own.shape[-1] for ports in by_frequency for own in ports)
    shape = (len(by_frequency), len(by_frequency[0]), 3, width)
    if np.prod(shape) > MAX_VALUES:
        problem = f"its patterns would take over {MAX_VALUES:,} values. Use fewer frequencies."
        raise file_error(folder, problem)
    stacked = np.zeros(shape, complex)
    for index, element in np.ndindex(shape[:2]):
        own = by_frequency[index][element]
        stacked[index, element, :, : own.shape[-1]] = own
    return stacked
