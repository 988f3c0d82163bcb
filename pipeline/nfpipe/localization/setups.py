"""From an array in metres and hertz to the estimators' `Setup`, in wavelengths."""

from collections import OrderedDict
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nfpipe import units
from nfpipe.errors import InapplicableError, NfpipeError, suggestion
from nfpipe.estimators.types import Setup
from nfpipe.localization import arguments
from nfpipe.model.expansion import Expansion
from nfpipe.model.geometry.choice import UNBOXED, Interval, geometry_for
from nfpipe.model.placement import Placement, shared_point_m, shared_position_error
from nfpipe.model.receiver import Polarization, Receiver
from nfpipe.schemas.patterns import Patterns
from nfpipe.schemas.region import Region
from nfpipe.vocabulary import COUPLINGS, SPEED_OF_LIGHT_M_S

if TYPE_CHECKING:
    from nfpipe.localization.calibrations import Calibration
    from nfpipe.schemas.cube import Observation

_REMEMBERED_EXPANSIONS = 32


@dataclass(frozen=True)
class Array:
    """What is known of an array and its sources at every frequency, in the placement's order."""

    placement: Placement
    facing: np.ndarray | None = None
    region: Region | None = None
    polarization: Polarization = None
    patterns: Patterns | None = None
    #: Why far fields that came with the array cannot serve as its patterns.
    patterns_problem: str | None = None
    has_ports_left_out: bool = False

    @classmethod
    def of(cls, observation: "Observation") -> "Array":
        return cls(
            observation.placement(),
            observation.facing,
            observation.search,
            observation.polarization,
            observation.patterns,
            observation.patterns_problem,
            bool(observation.ports_left_out),
        )


@dataclass(frozen=True)
class Options:
    """How to search. A length is in metres, or is text with a unit, which may be lambda."""

    coupling: str = "auto"
    band: int = 3
    #: `(element, element)`, in the placement's order.
    coupling_matrix: np.ndarray | None = None
    calibration: "Calibration | None" = None
    #: Replaces the range of the array's own region.
    range: Any = None
    angle_step_deg: float | None = None
    range_step: Any = None
    exhaustive: bool = False
    refine: bool = False


def setup_for(
    array: Array, options: Options, frequency_hz: float, s_matrix: np.ndarray | None = None
) -> Setup:
    """At one frequency. `s_matrix` is `([scene,] element, element)`."""
    if options.coupling not in COUPLINGS:
        raise NfpipeError(
            f"unknown coupling '{options.coupling}'. {suggestion(str(options.coupling), COUPLINGS)}"
        )
    wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz
    region = array.region
    range_m = _range_m(options.range, wavelength_m) or (region.range_m if region else None)
    box_m = (region.x_m, region.y_m, region.z_m) if region else UNBOXED
    geometry = geometry_for(array.placement, wavelength_m, range_m, box_m, array.facing)
    patterns = _expansion(array, frequency_hz)
    if (
        options.coupling == "patterns"
        and not patterns
        and (why := why_no_patterns(array, frequency_hz))
    ):
        raise InapplicableError(f"coupling 'patterns' cannot be used: {why}")
    if (
        array.patterns_problem
        and (twin_m := shared_point_m(array.placement.points_m, wavelength_m)) is not None
    ):
        raise NfpipeError(f"{shared_position_error(twin_m)} But {array.patterns_problem}")
    calibration = options.calibration
    receiver = Receiver(
        array.placement,
        wavelength_m,
        array.facing,
        arguments.whole("band", options.band),
        s_matrix,
        options.coupling_matrix,
        patterns,
        array.polarization,
        calibration.at(array.placement, frequency_hz) if calibration else None,
        array.has_ports_left_out,
    )
    angle_step_deg, range_step_wl = options.angle_step_deg, None
    if angle_step_deg is not None:
        angle_step_deg = arguments.positive("the angle step", angle_step_deg)
    if options.range_step is not None:
        step_m = _metres(options.range_step, wavelength_m)
        range_step_wl = arguments.positive("the range step", step_m) / wavelength_m
    return Setup(
        receiver,
        geometry,
        is_range_open=range_m is None and not all(box_m),
        coupling=options.coupling,
        angle_step_deg=angle_step_deg,
        range_step_wl=range_step_wl,
        exhaustive=options.exhaustive,
        refine=options.refine,
    )


def why_no_patterns(array: Array, frequency_hz: float) -> str | None:
    """Set when far fields came with the array, and yet there are none to use at this frequency."""
    if array.patterns and _pattern_index(array.patterns, frequency_hz) is None:
        return f"the far fields were not exported at {units.hertz_text(frequency_hz)}."
    return array.patterns_problem


def _metres(length: Any, wavelength_m: float) -> Any:
    return units.length_m(length, wavelength_m) if isinstance(length, str) else length


def _range_m(ends: Any, wavelength_m: float) -> Interval | None:
    if isinstance(ends, tuple | list):
        ends = [_metres(end, wavelength_m) for end in ends]
    return arguments.interval_m(ends)


def _pattern_index(patterns: Patterns, frequency_hz: float) -> int | None:
    matches = np.flatnonzero(np.abs(patterns.pattern_frequency / frequency_hz - 1) < 1e-9)
    return int(matches[0]) if matches.size else None


# An expansion holds its derivatives' tables and keys its scans, so it is worth keeping.
_expansions: OrderedDict[tuple[str, int, bytes], Expansion] = OrderedDict()


def _expansion(array: Array, frequency_hz: float) -> Expansion | None:
    patterns = array.patterns
    if patterns is None or (index := _pattern_index(patterns, frequency_hz)) is None:
        return None
    centre_m = array.placement.centre_m - patterns.pattern_centre_m
    key = patterns.sha256, index, centre_m.tobytes()
    if key not in _expansions:
        centre_wl = centre_m * frequency_hz / SPEED_OF_LIGHT_M_S
        coefficients = patterns.pattern_coefficients[index]
        _expansions[key] = Expansion(coefficients, patterns.pattern_frame, centre_wl)
        if len(_expansions) > _REMEMBERED_EXPANSIONS:
            _expansions.popitem(last=False)
    return _expansions[key]
