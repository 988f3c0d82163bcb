"""Explanations in the data and in the settings."""

from dataclasses import replace

import numpy as np

from nfpipe.estimators.advice.case import FAR_BETTER, Advice, Case
from nfpipe.estimators.counting import count_sources
from nfpipe.estimators.subspace import decompose, squared_norm
from nfpipe.model.geometry.choice import geometry_for
from nfpipe.model.geometry.space import Space
from nfpipe.vocabulary import Flag

# A mean with this many times the power that chance would give it is an offset, or a carrier.
_STEADY = 12.0


def offset(case: Case) -> Advice:
    length, mean = case.snapshots.shape[-1], case.snapshots.mean(axis=-1)
    power = squared_norm(case.snapshots).sum(axis=1) / length
    rows = np.flatnonzero(length * squared_norm(mean) > _STEADY * power)
    if rows.size and not case.condensed_from:
        steady = case.take(rows)
        # An offset can fit as well as a source does, so soundness alone is asked.
        for row in rows[
            replace(steady, snapshots=steady.snapshots - mean[rows, :, None]).mended(0)
        ]:
            yield (
                row,
                (
                    "the channels have a DC offset, and the fit is sound without it. Set "
                    "remove_dc = true under [snapshots], or in Python subtract each channel's mean"
                ),
            )


def conjugated(case: Case) -> Advice:
    for row in replace(case, snapshots=case.snapshots.conj()).mended():
        yield (
            row,
            (
                "the data fit once they are conjugated, so their time factor is the opposite one, "
                'or I and Q are swapped. Change time_convention under [snapshots] ("exp(+jwt)" or '
                '"exp(-jwt)"), or in Python pass their conjugate'
            ),
        )


def narrow_range(case: Case) -> Advice:
    if not case.setup.is_range_open:
        wide = replace(case.setup, geometry=case.setup.geometry.widened())
        for row in replace(case, setup=wide).mended():
            yield (
                row,
                "the data fit a source outside the range interval. Widen --range, or leave it out",
            )


def other_region(case: Case) -> Advice:
    receiver = case.setup.receiver
    if isinstance(case.setup.geometry, Space):
        geometry = geometry_for(receiver.placement, receiver.wavelength_m)
        free = replace(
            case.setup,
            receiver=replace(receiver, facing=None),
            geometry=geometry,
            is_range_open=True,
        )
        if geometry != case.setup.geometry:
            for row in replace(case, setup=free).mended():
                yield (
                    row,
                    "the data fit a source outside the search region. Check facing and [search]",
                )


def other_polarization(case: Case) -> Advice:
    receiver = case.setup.receiver
    if receiver.patterns and receiver.polarization:
        free = replace(case.setup, receiver=replace(receiver, polarization=None))
        for row in replace(case, setup=free).mended():
            yield (
                row,
                "the data fit another polarization than the declared one. Correct or remove it",
            )


def rejected_patterns(case: Case) -> Advice:
    for row in np.flatnonzero(case.found.has(Flag.patterns_rejected)):
        yield (
            row,
            (
                "ml rejected the patterns, because a coupling model fits the data far better. "
                "Check that they come from this model; --coupling patterns uses them anyway"
            ),
        )


def other_coupling(case: Case) -> Advice:
    if case.setup.coupling != "auto":
        for row in replace(case, setup=replace(case.setup, coupling="auto")).mended():
            yield (
                row,
                f"coupling '{case.setup.coupling}' does not suit the data, "
                "but --coupling auto does",
            )


def more_sources(case: Case) -> Advice:
    if case.sources and (case.condensed_from or case.snapshots.shape[-1]) > 2:
        counts = count_sources(decompose(case.snapshots, 0, case.condensed_from))
        if (rows := np.flatnonzero(counts > case.sources)).size:
            for row in rows[replace(case.take(rows), sources=None).mended()]:
                yield (
                    row,
                    f"the data fit {counts[row]} sources, not {case.sources}. Set --sources "
                    f"{counts[row]}",
                )


def ports_left_out(case: Case) -> Advice:
    for row in np.flatnonzero(case.found.has(Flag.ports_left_out) & case.found.has(Flag.poor_fit)):
        yield row, "the ports that are left out of array.ports still scatter. List every element"


def coherent_sources(case: Case) -> Advice:
    """An echo, or a second source with the same waveform, adds no eigenvalue to count."""
    counts = np.isfinite(case.found.angle_deg).sum(axis=1) * case.found.has(Flag.poor_fit)
    for count in sorted(set(counts.tolist()) - {0}):
        rows = np.flatnonzero(counts == count)
        for row in rows[replace(case.take(rows), sources=count + 1).mended(FAR_BETTER)]:
            yield (
                row,
                f"the data fit one more source, which may be an echo. Set --sources {count + 1}",
            )


def too_near(case: Case) -> Advice:
    """Patterns cannot follow a source into the array's sphere, so its fit stops short, and poor."""
    receiver, nearest_wl = case.setup.receiver, case.setup.geometry.range_wl[0]
    if receiver.patterns and case.setup.is_range_open:
        inner_wl = receiver.patterns.inner_range_wl
        is_pressing = (case.found.range_wl < 1.01 * max(nearest_wl, inner_wl)).any(axis=1)
        for row in np.flatnonzero(is_pressing & case.found.has(Flag.poor_fit)):
            yield (
                row,
                "the fit is poor and ends at the least range, so the source may be within "
                f"{inner_wl * receiver.wavelength_m:.3g} m of the array's centre. Patterns give no "
                "field there: move it farther out",
            )


def stale_calibration(case: Case) -> Advice:
    for row in np.flatnonzero(case.found.has(Flag.poor_fit)):
        yield (
            row,
            (
                "the calibrated array fits worse than its held-out runs did. If many runs do, the "
                "channels may have changed since: calibrate again"
            ),
        )


def unmodelled(case: Case) -> Advice:
    """Gains can explain any one scene, so they are named last, and without a trial."""
    receiver = case.setup.receiver
    if receiver.patterns:
        causes = "Check that the patterns are of this very model. If it was measured, its channels"
    elif receiver.s_matrix is not None:
        causes = (
            "The elements may be unlike the coupling models: export their far fields as .ffs "
            "patterns. If the array was measured, its channels"
        )
    else:
        causes = "Echoes, or the source's own beam, may be the cause. Or the channels"
    for row in np.flatnonzero(
        case.found.has(Flag.poor_fit) & ~case.found.has(Flag.at_search_limit)
    ):
        yield (
            row,
            (
                f"no simple mistake explains the poor fit. {causes} may have unequal gains, which "
                "'nfpipe calibrate' learns from runs at known positions"
            ),
        )
