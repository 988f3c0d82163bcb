"""Faults in how the runs are described, which are better reported than calibrated away."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from nfpipe.calibration.elements import fit_gains
from nfpipe.calibration.measurements import MeasuredSteering, misfit_ratio
from nfpipe.calibration.runs import KnownRuns
from nfpipe.errors import NfpipeError, listing

# The values below decide warnings and refusals. They are judgements.
# A source is outside the search region by more than this share of its range.
_CLEARLY_OUTSIDE = 0.05
# Held-out runs are searched for up to this factor nearer and farther than any source stood.
_RANGE_MARGIN = 1.5
# Of 2 D^2 / wavelength. This far out, a wavefront bends by about a degree across the array.
_FLAT_WAVEFRONT = 20.0
# Data are misread when gains leave this much of them, and another reading this many times less.
# It takes this many places to tell.
_MISREAD_MISFIT, _FAR_BETTER, _LEAST_PLACES = 0.5, 4.0, 4
# That reading must also explain more power than it leaves, which is a misfit ratio below this.
_HALF_UNEXPLAINED = 1.0


def check_conventions(known: KnownRuns) -> None:
    """No model mends a wrong sign of phase or of angle, though a rich one half hides it."""
    if known.place_count < _LEAST_PLACES:
        return
    index = len(known.frequency_hz) // 2
    measured, nominal = known.measured_steering(index), known.nominal(index)

    def unexplained(read: MeasuredSteering) -> float:
        return float(
            np.median(misfit_ratio(read.misfits(fit_gains(read, nominal).at(read.points_wl))))
        )

    if (as_given := unexplained(measured)) < misfit_ratio(np.array(_MISREAD_MISFIT)):
        return
    readings = {
        "with the opposite sign of phase. Change snapshots.time_convention in the manifest, or "
        "in Python conjugate the snapshots": replace(measured, vectors=measured.vectors.conj()),
        "with the elements in reverse order. Check their order, and which end of the array the "
        "truth's angles run from": replace(measured, vectors=measured.vectors[:, ::-1]),
    }
    if known.line_axis is None:
        readings |= _in_other_axes(measured)
    least, how = min((unexplained(read), how) for how, read in readings.items())
    if _FAR_BETTER * least < as_given and least < _HALF_UNEXPLAINED:
        raise NfpipeError(f"the runs fit their truth far better {how}.")


def _in_other_axes(measured: MeasuredSteering) -> dict[str, MeasuredSteering]:
    """The runs with one axis of their truth mirrored about the array's centre, or two swapped."""
    points_wl, changed = measured.points_wl, {}
    for axis, name in enumerate("xyz"):
        changed[f"{name} mirrored"] = points_wl * np.where(np.arange(3) == axis, -1, 1)
    for first, second in combinations(range(3), 2):
        order = np.arange(3)
        order[[first, second]] = second, first
        changed[f"{'xyz'[first]} and {'xyz'[second]} swapped"] = points_wl[:, order]
    fix = "Check the order of the elements, and that their positions and the truth share their axes"
    return {f"with {how}. {fix}": replace(measured, points_wl=own) for how, own in changed.items()}


def facing_its_sources(known: KnownRuns) -> tuple[KnownRuns, list[str]]:
    """A flat array that was given no side is searched on the side where its sources stood."""
    geometry, rays_wl = known.array.geometry, known.rays_m / known.wavelength_m(-1)
    if (side := geometry.assumed_side) is None:
        return known, []
    if np.median((rays_wl - geometry.mirrored(rays_wl)) @ side) >= 0:
        return known, []
    facing = -side
    note = (
        "the sources stood on the side of this flat array that is not searched by default. "
        f"Give facing = {(facing.round(3) + 0).tolist()} when you localize"
    )
    return known.with_array(facing=facing), [note]


def reaching_its_sources(known: KnownRuns) -> tuple[KnownRuns, list[str]]:
    """A large array's Fresnel region may begin far beyond its sources. Then their ranges serve."""
    array, range_m = known.array, np.linalg.norm(known.rays_m, axis=1)
    least_m = array.geometry.range_wl[0] * known.wavelength_m(-1)
    if not array.is_range_open or _RANGE_MARGIN * np.median(range_m) > least_m:
        return known, []
    ends_m = range_m.min() / _RANGE_MARGIN, range_m.max() * _RANGE_MARGIN
    note = (
        f"the sources stood well inside the default search, which begins at {least_m:.3g} m, so "
        f"held-out runs were sought from {ends_m[0]:.3g} to {ends_m[1]:.3g} m. Give a [search] "
        "region when you localize, too"
    )
    return known.with_array(range_m=ends_m), [note]


def too_far_notes(known: KnownRuns) -> list[str]:
    """A truth in millimetres that was read as metres fits well, and then spoils every range."""
    far_field_m = 2 * known.array.geometry.aperture_wl**2 * known.wavelength_m(-1)
    nearest_m = np.linalg.norm(known.rays_m, axis=1).min()
    if nearest_m < _FLAT_WAVEFRONT * far_field_m:
        return []
    return [
        f"the nearest source stood {nearest_m:.3g} m away, but this array's near field ends at "
        f"{far_field_m:.3g} m, so the runs cannot test its ranges. Check the unit of the truth"
    ]


def unsearched_notes(known: KnownRuns) -> list[str]:
    """A word on sources that stood outside the search region."""
    array, rays_wl = known.array, known.rays_m / known.wavelength_m(-1)
    geometry = array.geometry.widened() if array.is_range_open else array.geometry
    true = geometry.coordinates_of(rays_wl, known.array.placement.axis)
    place, nearest = geometry.place(true), geometry.place(geometry.clip(true))
    miss_wl = np.abs(nearest.range_wl - place.range_wl)
    if known.line_axis is None:
        miss_wl = np.linalg.norm(nearest.position_wl - place.position_wl, axis=1)
    rows = np.flatnonzero(miss_wl > _CLEARLY_OUTSIDE * place.range_wl)
    if not rows.size:
        return []
    return [
        f"the sources of {listing([known.runs[row].name for row in rows], 5)} stood outside the "
        "search region, which inflates the held-out error. Check their truth, [search] and facing"
    ]
