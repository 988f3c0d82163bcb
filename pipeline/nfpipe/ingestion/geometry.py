"""Where the geometry came from, and whether the export's S-matrix agrees with it.

A uniform line gets a warning if |suggested_wl - declared_wl| > spacing_tolerance_wl, where
suggested_wl is the spacing that `line_coupling` estimates from the phase of the S-matrix.
"""

import json

import numpy as np

from nfpipe.errors import listing
from nfpipe.exports.guesses import unconfirmed
from nfpipe.exports.manifests import manifest_that_sets
from nfpipe.ingestion.array_network import ArrayCoupling
from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.layout import neighbour_distances_m
from nfpipe.ingestion.line_coupling import physical_order, spacing_by_phase_wl, spacing_tolerance_wl
from nfpipe.ingestion.responses.interface import Response
from nfpipe.model.placement import Placement, shared_point_m
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# A line whose mean spacing is outside this range probably has a wrong unit. A judgement.
_USUAL_SPACING_WL = (0.05, 3.0)
# The same for other shapes, which may be spread over a room. A judgement.
_USUAL_DISTANCE_WL = (0.05, 150.0)
_GEOMETRY_KEYS = (
    "array.spacing",
    "array.positions",
    "array.ports",
    "array.files",
    "array.centre",
    "array.axis",
    "array.facing",
    "length_unit",
)
# A line is uniform if its steps differ by at most this fraction of their mean. A judgement.
_UNIFORM_SPREAD = 0.02
# `facing` is refused within about one degree of a line's axis. A judgement.
_MIN_FACING_SINE = 0.02


def origin(context: BuildContext, response: Response) -> str:
    """Describe where the positions came from, and warn of drafted guesses not yet confirmed."""
    documents = context.files.manifests
    guesses = unconfirmed(documents)
    if guesses:
        context.note(
            f"these guesses of 'nfpipe init' are unconfirmed: {listing(guesses.values())}. "
            "Correct each or leave it, and delete its CHECK comment"
        )
    if response.geometry_origin:
        description = response.geometry_origin
    elif document := manifest_that_sets(documents, "array.positions"):
        description = f"array.positions in {document.path.name}"
    elif document := manifest_that_sets(documents, "array.spacing"):
        spacing = json.dumps(document.values["array"]["spacing"], ensure_ascii=False)
        description = f"array.spacing = {spacing} in {document.path.name}"
    else:
        return "the paper's set-up, an unconfirmed guess for want of a manifest"
    if guessed := [key for key in guesses if key in _GEOMETRY_KEYS]:
        return f"{description}, with an unconfirmed guess of 'nfpipe init' for {listing(guessed)}"
    return description


def check(context: BuildContext, placement: Placement, coupling: ArrayCoupling) -> None:
    """Warn of an unlikely size, and of an order or a spacing that the S-matrix contradicts."""
    _check_facing(context, placement)
    # The checks below assume one port at each position, but a dual-polarized element has two.
    if shared_point_m(placement.points_m, context.wavelength_m) is not None:
        return
    spacing_wl = neighbour_distances_m(placement).mean() / context.wavelength_m
    min_wl, max_wl = _USUAL_SPACING_WL if placement.is_line else _USUAL_DISTANCE_WL
    if not min_wl <= spacing_wl <= max_wl:
        context.note(
            f"the elements are {spacing_wl:.3g} wavelengths apart; check the units of length "
            "and frequency"
        )
    if placement.offsets_m is None or coupling.s_matrix is None:
        return
    if physical := physical_order(coupling.s_matrix[0]):
        context.note(
            "the S-matrix shows that the declared port order is not the physical one. By their "
            f"coupling the ports run {listing((coupling.ports[k] for k in physical), 300)}. "
            "Check array.ports."
        )
    else:
        wavelength_m = SPEED_OF_LIGHT_M_S / coupling.sample_hz[0]
        _check_spacing(context, np.diff(placement.offsets_m), coupling.s_matrix[0], wavelength_m)


def _check_spacing(
    context: BuildContext, steps_m: np.ndarray, s_matrix: np.ndarray, wavelength_m: float
) -> None:
    declared_wl = steps_m.mean() / wavelength_m
    if np.ptp(steps_m) > _UNIFORM_SPREAD * steps_m.mean():
        return
    suggested_wl = spacing_by_phase_wl(s_matrix, near_wl=declared_wl)
    if suggested_wl and abs(suggested_wl - declared_wl) > spacing_tolerance_wl(
        declared_wl, len(s_matrix)
    ):
        array = context.manifest.array
        key = "array.spacing" if array.spacing else "array.positions" if array.positions else ""
        context.note(
            f"the S-matrix suggests a spacing of {suggested_wl:.2f} wavelengths "
            f"({1e3 * suggested_wl * wavelength_m:.3g} mm), give or take whole wavelengths, but "
            f"the elements are declared {declared_wl:.3g} apart. Check {key or 'length_unit'}"
        )


def _check_facing(context: BuildContext, placement: Placement) -> None:
    """Refuse a `facing` along a line's axis, since it selects neither side."""
    facing = context.manifest.array.facing
    if (
        facing
        and placement.is_line
        and np.linalg.norm(np.cross(facing, placement.axis)) < _MIN_FACING_SINE
    ):
        document = manifest_that_sets(context.files.manifests, "array.facing")
        assert document
        raise document.error(
            "array.facing", "runs along the array, so it names no side. Point it at the sources."
        )
