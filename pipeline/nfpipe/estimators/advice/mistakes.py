"""Explanations in the data and in the settings."""

import numpy as np

from nfpipe.estimators.advice.poor_fits import BETTER, FAR_BETTER, Advice, PoorFits
from nfpipe.estimators.counting import count_sources
from nfpipe.estimators.subspace import decompose
from nfpipe.estimators.zoom import is_within_scan_limit
from nfpipe.model.geometry.choice import UNBOXED
from nfpipe.model.linear_algebra import squared_norm
from nfpipe.vocabulary import Flag

# A mean with this many times the power that chance would give it is an offset, or a carrier.
_STEADY = 12.0


def offset(fits: PoorFits) -> Advice:
    length, mean = fits.snapshots.shape[-1], fits.snapshots.mean(axis=-1)
    power = squared_norm(fits.snapshots).sum(axis=1) / length
    rows = np.flatnonzero(length * squared_norm(mean) > _STEADY * power)
    if rows.size and not fits.batch.condensed_from:
        steady = fits.take(rows)
        # An offset can fit as well as a source does, so soundness alone is asked.
        for row in rows[steady.with_snapshots(steady.snapshots - mean[rows, :, None]).mended(0)]:
            yield (
                row,
                (
                    "the channels have a DC offset, and the fit is sound without it. Set "
                    "remove_dc = true under [snapshots], or in Python subtract each channel's mean"
                ),
            )


def conjugated(fits: PoorFits) -> Advice:
    for row in fits.with_snapshots(fits.snapshots.conj()).mended():
        yield (
            row,
            (
                "the data fit once they are conjugated, so their time factor is the opposite one, "
                'or I and Q are swapped. Change time_convention under [snapshots] ("exp(+jwt)" or '
                '"exp(-jwt)"), or in Python pass their conjugate'
            ),
        )


def narrow_range(fits: PoorFits) -> Advice:
    wider = fits.with_geometry(fits.array.geometry.widened())
    if fits.array.range_m and wider.is_quick:
        for row in wider.mended():
            yield (
                row,
                "the data fit a source outside the range interval. Widen --range, or leave it out",
            )


def nearer_source(fits: PoorFits) -> Advice:
    """Among echoes no place fits soundly, but one outside the range may still fit far better."""
    geometry = fits.array.geometry
    wider, least_wl = fits.with_geometry(geometry.widened()), geometry.range_wl[0]
    if fits.array.range_m and least_wl > 0 and wider.is_quick:
        found = wider.refit()
        nearest_wl = np.fmin.reduce(found.range_wl, axis=1)
        is_better = BETTER * found.misfit < fits.found.misfit
        for row in np.flatnonzero(is_better & (nearest_wl < least_wl)):
            yield (
                row,
                "a source nearer than the range interval fits the data better, though still not "
                "well. Lower the start of --range, or leave it out",
            )


def other_region(fits: PoorFits) -> Advice:
    array = fits.array
    unbounded = fits.with_array(facing=None, range_m=None, box_m=UNBOXED)
    is_narrowed = array.geometry.resolves_xyz and unbounded.array.geometry != array.geometry
    if is_narrowed and unbounded.is_quick:
        given = ["facing"] * (array.facing is not None)
        given += ["the bounds under [search]"] * bool(array.range_m or any(array.box_m))
        for row in unbounded.mended():
            yield (
                row,
                f"the data fit a source outside the search region. Check {' and '.join(given)}",
            )


def other_polarization(fits: PoorFits) -> Advice:
    if fits.array.patterns and fits.array.polarization:
        for row in fits.with_array(polarization=None).mended():
            yield (
                row,
                "the data fit another polarization than the declared one. Correct or remove it",
            )


def rejected_patterns(fits: PoorFits) -> Advice:
    if not fits.array.patterns:
        return
    for row in np.flatnonzero(fits.found.has(Flag.patterns_rejected)):
        yield (
            row,
            (
                "ml rejected the patterns, because a coupling model fits the data far better. "
                "Check that they come from this model; --coupling patterns uses them anyway"
            ),
        )


def other_coupling(fits: PoorFits) -> Advice:
    if fits.batch.options.coupling != "auto":
        for row in fits.with_options(coupling="auto").mended():
            yield (
                row,
                f"coupling '{fits.batch.options.coupling}' does not suit the data, "
                "but --coupling auto does",
            )


def more_sources(fits: PoorFits) -> Advice:
    sources = fits.batch.options.sources
    if sources and (fits.batch.condensed_from or fits.snapshots.shape[-1]) > 2:
        counts = count_sources(decompose(fits.snapshots, 0, fits.batch.condensed_from))
        if (rows := np.flatnonzero(counts > sources)).size:
            for row in rows[fits.take(rows).with_options(sources=None).mended()]:
                yield (
                    row,
                    f"the data fit {counts[row]} sources, not {sources}. Set --sources "
                    f"{counts[row]}",
                )


def ports_left_out(fits: PoorFits) -> Advice:
    for row in np.flatnonzero(fits.found.has(Flag.ports_left_out) & fits.found.has(Flag.poor_fit)):
        yield row, "the ports that are left out of array.ports still scatter. List every element"


def coherent_sources(fits: PoorFits) -> Advice:
    """An echo, or a second source with the same waveform, adds no eigenvalue to count."""
    counts = np.isfinite(fits.found.angle_deg).sum(axis=1) * fits.found.has(Flag.poor_fit)
    for count in sorted(set(counts.tolist()) - {0}):
        rows = np.flatnonzero(counts == count)
        for row in rows[fits.take(rows).with_options(sources=count + 1).mended(FAR_BETTER)]:
            yield (
                row,
                f"the data fit one more source, which may be an echo. Set --sources {count + 1}",
            )


def too_near(fits: PoorFits) -> Advice:
    """Patterns cannot follow a source into the array's sphere, so its fit stops short, and poor."""
    array, nearest_wl = fits.array, fits.array.geometry.range_wl[0]
    if array.patterns and fits.array.is_range_open:
        inner_wl = array.patterns.inner_range_wl
        is_at_limit = (fits.found.range_wl < 1.01 * max(nearest_wl, inner_wl)).any(axis=1)
        for row in np.flatnonzero(is_at_limit & fits.found.has(Flag.poor_fit)):
            yield (
                row,
                "the fit is poor and ends at the least range, so the source may be within "
                f"{inner_wl * array.wavelength_m:.3g} m of the array's centre. Patterns give no "
                "field there: move it farther out",
            )


def _to_each_poor_fit(fits: PoorFits, advice: str) -> Advice:
    for row in np.flatnonzero(fits.found.has(Flag.poor_fit)):
        yield row, advice


def stale_calibration(fits: PoorFits) -> Advice:
    yield from _to_each_poor_fit(
        fits,
        "the calibrated array fits worse than its held-out runs did. If many runs do, calibrate "
        "again: the channels or the room may differ from those of the calibration, or it may need "
        "more places",
    )


def near_region_unsearched(fits: PoorFits) -> Advice:
    array = fits.array
    if array.is_range_open and not is_within_scan_limit(array.geometry.widened()):
        yield from _to_each_poor_fit(
            fits,
            "the fit is poor, and the space close to the array is too large to search unasked. If "
            "the source may be there, bound its region under [search]",
        )


def untried(fits: PoorFits) -> Advice:
    yield from _to_each_poor_fit(
        fits,
        "the fit is poor, and the search region is so large that its cause was not looked for. "
        "Narrow the region around the expected place to get advice",
    )


def unmodelled(fits: PoorFits) -> Advice:
    """Gains can explain any one scene, so they are named last, and without a trial."""
    array = fits.array
    if array.patterns and fits.estimator.reads_patterns(array, fits.batch.options):
        causes = "Check that the patterns are of this very model. If it was measured, its channels"
    elif array.patterns or fits.has_unusable_patterns:
        causes = (
            "The far fields were not used, and the elements may be unlike the coupling models. "
            "If the array was measured, its channels"
        )
    elif array.s_matrix is not None:
        causes = (
            "There may be echoes. The elements may be unlike the coupling models: export their far "
            "fields as patterns. If the array was measured, its channels"
        )
    else:
        causes = "Echoes, or the source's own beam, may be the cause. Or the channels"
    for row in np.flatnonzero(
        fits.found.has(Flag.poor_fit) & ~fits.found.has(Flag.at_search_limit)
    ):
        yield (
            row,
            (
                f"no simple mistake explains the poor fit. {causes} may have unequal gains, which "
                "'nfpipe calibrate' learns from runs at known positions"
            ),
        )
