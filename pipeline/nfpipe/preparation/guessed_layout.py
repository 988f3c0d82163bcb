"""A guess at where the ports are, from the export's parameters, S-matrix and patterns.

The order and spacing come from `ingestion.line_coupling`, and the positions from
`pattern_findings`. The array faces along the beam that `ingestion.phase_centres` defines.
"""

import re
from dataclasses import dataclass

import numpy as np

from nfpipe import units
from nfpipe.errors import NfpipeError
from nfpipe.exports import guesses
from nfpipe.ingestion.line_coupling import (
    is_uniform_line,
    physical_order,
    spacing_by_phase_wl,
    spacing_tolerance_wl,
)
from nfpipe.model.placement import principal_axis, principal_plane, unit
from nfpipe.preparation.findings import Findings
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

_SPACING_NAME = re.compile(r"\$?(d[xyz]?|d_?(el|ant)\w*|\w*(spac|pitch|sep|period)\w*)", re.I)
# From the likeliest in a solver's project to the least.
_LENGTH_UNITS = ("mm", "m", "lambda", "cm", "um", "in", "mil")
# A parameter outside this range is not taken for the spacing. A judgement.
_LIKELY_SPACING_WL = (0.15, 3.0)
# How far coupling and a ground plane may move a phase centre from its feed. A judgement.
_PHASE_CENTRE_WL = 0.2
# |beam| is 0 for a symmetric pattern and 0.5 for a uniform half space. Above this the array is
# given a `facing`. A judgement.
_MIN_BEAM = 0.2
# The S-matrix gives the spacing modulo a wavelength. Without patterns the value nearest to this is
# taken, so one from 0.1 to 1.1. A judgement.
_TYPICAL_SPACING_WL = 0.6
# How much an estimated spacing may be changed to make it a round number. A judgement.
_ROUNDING_TOLERANCE = 0.05
# Points that miss a plane by less than this fraction of their extent are flat. A judgement.
_FLAT_TOLERANCE = 0.05
# A direction within about 6 deg of a coordinate axis is drafted as that axis. A judgement.
_SNAP_COSINE = 0.995


@dataclass(frozen=True)
class GuessedLayout:
    """A uniform line has a `spacing`. Another shape has `points_m`, if patterns show them."""

    #: In the elements' order.
    ports: list[str]
    #: The manifest's value, and the reason for it.
    spacing: tuple[str, str] | None = None
    centre_m: np.ndarray | None = None
    axis: np.ndarray | None = None
    points_m: np.ndarray | None = None
    #: The side toward which the patterns radiate, if they favour one.
    facing: np.ndarray | None = None


def guess_layout(found: Findings) -> GuessedLayout:
    wavelength_m = SPEED_OF_LIGHT_M_S / found.frequency_hz if found.frequency_hz else None
    s_matrix, order = found.s_matrix, list(range(len(found.ports)))
    if s_matrix is not None:
        order = physical_order(s_matrix) or order
        s_matrix = s_matrix[np.ix_(order, order)]
    points_m, beam = (
        (found.patterns.points_m, found.patterns.beam) if found.patterns else (None, None)
    )

    is_line = s_matrix is None or is_uniform_line(s_matrix)
    if points_m is not None and wavelength_m:
        is_line &= principal_axis(points_m)[1].max() < _PHASE_CENTRE_WL * wavelength_m
    # A side file's positions are exact, so they are drafted as they are.
    if not is_line or (found.patterns and found.patterns.side_file):
        facing = (
            _snapped(unit(beam)) if beam is not None and np.linalg.norm(beam) > _MIN_BEAM else None
        )
        return GuessedLayout(found.ports, points_m=points_m, facing=facing)

    ports, near_wl, centre_m, axis = (
        [found.ports[k] for k in order],
        _TYPICAL_SPACING_WL,
        None,
        None,
    )
    if points_m is not None and wavelength_m:
        span_m = points_m[order[-1]] - points_m[order[0]] if order else points_m[-1] - points_m[0]
        near_wl = float(np.linalg.norm(span_m)) / wavelength_m / (len(points_m) - 1)
        middle_m, axis = points_m.mean(axis=0), _snapped(unit(span_m))
        centre_m = middle_m * (np.abs(middle_m) > _PHASE_CENTRE_WL * wavelength_m)
    spacing = _spacing(found.parameters, s_matrix, wavelength_m, near_wl)
    return GuessedLayout(ports, spacing, centre_m, axis)


def _spacing(
    parameters: dict[str, str],
    s_matrix: np.ndarray | None,
    wavelength_m: float | None,
    near_wl: float,
) -> tuple[str, str]:
    """The spacing and its reason: a parameter that fits the S-matrix, its estimate, or 0.5."""

    def suggested_wl(near_wl: float) -> float | None:
        return None if s_matrix is None else spacing_by_phase_wl(s_matrix, near_wl)

    named = [name for name in parameters if _SPACING_NAME.fullmatch(name)]
    for name, unit_name in ((name, each) for name in named for each in ("", *_LENGTH_UNITS)):
        try:
            length_m = units.length_m(f"{parameters[name]} {unit_name}", wavelength_m)
        except NfpipeError:
            continue
        candidate_wl = length_m / wavelength_m if wavelength_m else 0.5
        if not _LIKELY_SPACING_WL[0] <= candidate_wl <= _LIKELY_SPACING_WL[1]:
            continue
        tolerance_wl = spacing_tolerance_wl(candidate_wl, 0 if s_matrix is None else len(s_matrix))
        if abs((suggested_wl(candidate_wl) or candidate_wl) - candidate_wl) <= tolerance_wl:
            reason = guesses.BY_PARAMETER.format(name)
            return f"{{{name}}} {unit_name}".strip(), f"{reason} {parameters[name]} here"
    if not (spacing_wl := suggested_wl(near_wl)):
        return "0.5 lambda", "only a guess; or positions = [...], one for each element"
    # It is good to a few per cent, and designers like round numbers.
    rounded = (round(spacing_wl / step) * step for step in (0.25, 0.05, 0.01))
    text = (
        f"{next(each for each in rounded if abs(each / spacing_wl - 1) < _ROUNDING_TOLERANCE):.3g}"
    )
    return f"{text} lambda", guesses.BY_S_MATRIX.format(text)


def normal_of(points: np.ndarray) -> np.ndarray | None:
    """The normal of the plane that `(point, 3)` lie in, in any unit. None if there is none."""
    normal, misses = principal_plane(points)
    limit = _FLAT_TOLERANCE * np.ptp(points, axis=0).max()
    return _snapped(normal) if misses.max() < limit < principal_axis(points)[1].max() else None


def _snapped(direction: np.ndarray) -> np.ndarray:
    """The coordinate axis nearest to a unit vector if it is close, or else the vector, rounded."""
    return (
        direction.round() if np.abs(direction).max() > _SNAP_COSINE else direction.round(4)
    ) + 0.0
