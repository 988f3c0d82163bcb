"""Faults in how the runs are described, which are better told than calibrated away."""

from dataclasses import replace

import numpy as np

from nfpipe.calibration.elements import fit_gains
from nfpipe.calibration.runs import KnownRuns
from nfpipe.calibration.sightings import odds
from nfpipe.errors import NfpipeError, listing
from nfpipe.model.geometry.space import Space
from nfpipe.schemas.region import Region

# A source is outside the search region by more than this share of its range.
_CLEARLY_OUTSIDE = 0.05
_RANGE_MARGIN = 1.5
# Data are misread when gains leave this much of them, and another reading this many times less.
_MISREAD_MISFIT, _FAR_BETTER, _TELLING_PLACES = 0.5, 4.0, 4


def check_conventions(known: KnownRuns) -> None:
    """No model mends a wrong sign of phase or of angle, though a rich one half hides it."""
    if known.place_count < _TELLING_PLACES:
        return
    index = len(known.frequency_hz) // 2
    seen, nominal = known.sightings(index), known.nominal(index)

    def unexplained(vectors: np.ndarray) -> float:
        read = replace(seen, vectors=vectors)
        return float(np.median(odds(read.misfits(fit_gains(read, nominal).at(seen.points_wl)))))

    if (as_given := unexplained(seen.vectors)) < odds(np.array(_MISREAD_MISFIT)):
        return
    readings = {
        "with the opposite sign of phase. Change snapshots.time_convention in the manifest, or "
        "in Python conjugate the snapshots": seen.vectors.conj(),
        "with the elements in reverse order. Check their order, and which end of the array the "
        "truth's angles run from": seen.vectors[:, ::-1],
    }
    least, how = min((unexplained(vectors), how) for how, vectors in readings.items())
    if _FAR_BETTER * least < as_given:
        raise NfpipeError(f"the runs fit their truth far better {how}.")


def facing_its_sources(known: KnownRuns) -> KnownRuns:
    """A flat array that was given no side is searched on the side where its sources stood."""
    geometry = known.setup().geometry
    if not (isinstance(geometry, Space) and geometry.is_side_assumed):
        return known
    height_wl = geometry.volume.height_wl(known.rays_m / known.wavelength_m(-1))
    if np.median(height_wl) >= 0:
        return known
    return replace(known, array=replace(known.array, facing=-np.array(geometry.volume.up)))


def reaching_its_sources(known: KnownRuns) -> tuple[KnownRuns, list[str]]:
    """A large array's Fresnel region may begin far beyond its sources. Then their ranges serve."""
    setup, range_m = known.setup(), np.linalg.norm(known.rays_m, axis=1)
    least_m = setup.geometry.range_wl[0] * known.wavelength_m(-1)
    if not setup.is_range_open or _RANGE_MARGIN * np.median(range_m) > least_m:
        return known, []
    ends_m = range_m.min() / _RANGE_MARGIN, range_m.max() * _RANGE_MARGIN
    region = (known.array.region or Region()).model_copy(update={"range_m": ends_m})
    note = (
        f"the sources stood well inside the default search, which begins at {least_m:.3g} m, so "
        f"held-out runs were sought from {ends_m[0]:.3g} to {ends_m[1]:.3g} m. Give a [search] "
        "region when you localize, too"
    )
    return replace(known, array=replace(known.array, region=region)), [note]


def unsearched_notes(known: KnownRuns) -> list[str]:
    """A word on sources that stood outside the search region."""
    setup, rays_wl = known.setup(), known.rays_m / known.wavelength_m(-1)
    geometry = setup.geometry.widened() if setup.is_range_open else setup.geometry
    true = geometry.coordinates_of(rays_wl, known.array.placement.axis)
    place, nearest = geometry.place(true), geometry.place(geometry.confine(true))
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
