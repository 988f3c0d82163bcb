"""Explanations in the array's layout: the order of its channels, and their spacing."""

import numpy as np

from nfpipe.errors import listing
from nfpipe.estimators.advice.poor_fits import BETTER, FAR_BETTER, NEEDS_ADVICE, Advice, PoorFits
from nfpipe.estimators.contract import Batch
from nfpipe.estimators.scan import (
    from_one_aperture,
    has_table,
    scan_of,
    starts_at_one_aperture,
    zoom_scan_of,
)
from nfpipe.estimators.subspace import decompose
from nfpipe.model.array import ArrayModel
from nfpipe.model.geometry.choice import geometry_for
from nfpipe.model.manifolds.coupled import NoCoupling
from nfpipe.model.placement import nearest_gaps_m
from nfpipe.vocabulary import Flag

_SPACING_RATIOS = np.geomspace(0.5, 2, 9)
# A coupling model's own error can pass for a smaller change of spacing than this.
_LEAST_STRETCH = 0.03
# Each stretch needs a scan of its own, which on a larger aperture takes too long.
_MAX_STRETCHED_LINE_WL, _MAX_STRETCHED_SPACE_WL = 40, 8
# Millimetres read as metres give 500. Antennas around a room are seldom this far apart.
_SUSPECT_SPACING_WL = 200
# How many orders are kept after one swap, after two and after three.
_SWAPS_KEPT, _MAX_SWAPPED_ELEMENTS = (3, 2, 1), 32


def shuffled(fits: PoorFits) -> Advice:
    rows = np.flatnonzero(fits.found.has(Flag.poor_fit))
    if rows.size == 0:
        return
    fits = fits.take(rows)
    strongest = decompose(fits.snapshots, 0, fits.batch.condensed_from).eigenvectors[
        :, : fits.batch.options.sources or 1
    ]
    orders = np.array([_likely_orders(vectors, fits.batch) for vectors in strongest])
    geometry = fits.array.geometry
    if geometry.resolves_xyz and geometry.size <= _MAX_SWAPPED_ELEMENTS:
        fitted = geometry.steering(fits.found.position_wl[:, 0])
        orders = np.concatenate([orders, _best_swap(strongest, fitted)[:, None]], axis=1)
    each = np.repeat(np.arange(len(rows)), orders.shape[1])
    reordered = fits.snapshots[each[:, None], orders.reshape(len(each), -1)]
    trial = fits.take(each).with_snapshots(reordered)
    best = trial.rough_misfit().reshape(orders.shape[:2]).argmin(axis=1)
    best += orders.shape[1] * np.arange(len(rows))
    listed = fits.array.placement.order
    for index in trial.take(best).mended(FAR_BETTER):
        order = listed[orders.reshape(len(each), -1)[best[index]]][np.argsort(listed)] + 1
        yield (
            rows[index],
            f"the data fit once the channels are taken in the order {listing(order, 300)}. "
            "List the ports, channels or files in the order of the positions",
        )


def _likely_orders(vectors: np.ndarray, batch: Batch) -> np.ndarray:
    """Orders `(order, element)` in which `(vector, element)` make a strong beam.

    They undo the usual mistakes, or a few swaps. The scan is too coarse to choose among them.
    """
    manifold, size = NoCoupling(batch.array, batch.options), vectors.shape[1]
    if starts_at_one_aperture(batch.array, lambda: manifold):
        nearer = batch.array.with_geometry(from_one_aperture(manifold.geometry))
        manifold = NoCoupling(nearer, batch.options)
    plain = np.arange(size)

    def best(orders: np.ndarray, count: int) -> np.ndarray:
        reordered = vectors[:, orders].swapaxes(0, 1)
        if has_table(manifold):
            scan = scan_of(manifold)
            power = scan.power(reordered)
            # Each source has a peak of its own.
            heights = np.take_along_axis(power, scan.points.peaks(power, len(vectors)), axis=1)
        else:
            heights = zoom_scan_of(manifold, [manifold], [1.0]).peaks(reordered[:, None], 1)[1]
        return orders[np.argsort(-heights.sum(axis=1), kind="stable")[:count]]

    # Sorted as text, counted from 0 or 1; odd channels before even ones; and columns before rows.
    mistakes = [np.argsort((plain + first).astype(str)) for first in (0, 1)]
    widths = [width for width in range(2, size) if width == 2 or size % width == 0]
    mistakes += [np.argsort(plain % width, kind="stable") for width in widths]
    found = [best(np.array([*mistakes, *map(np.argsort, mistakes)]), 1)]
    order = plain
    for kept in _SWAPS_KEPT if size <= _MAX_SWAPPED_ELEMENTS else ():
        found.append(best(order[_swaps(size)], kept))
        order = found[-1][0]
    return np.vstack(found)


def _swaps(size: int) -> np.ndarray:
    """Every order `(order, element)` in which two elements have changed places."""
    first, second = np.triu_indices(size, 1)
    swaps, each = np.tile(np.arange(size), (len(first), 1)), np.arange(len(first))
    swaps[each, first], swaps[each, second] = second, first
    return swaps


def _best_swap(vectors: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """The order `(scene, element)` that brings `(scene, vector, element)` nearest the fitted wave.

    A swap of two elements of like phase costs less than the scan's own coarseness.
    """
    swaps = _swaps(fitted.shape[1])
    power = np.abs(vectors.conj() @ fitted[:, swaps].mT) ** 2
    return swaps[power.sum(axis=1).argmax(axis=1)]


def wrong_unit(fits: PoorFits) -> Advice:
    spacing_wl = _spacing_wl(fits.array)
    for row in np.flatnonzero(fits.found.has(Flag.poor_fit) & (spacing_wl > _SUSPECT_SPACING_WL)):
        yield (
            row,
            f"the fit is poor, and the elements are {spacing_wl:,.0f} wavelengths apart. If they "
            "are not, check the units of positions and frequency",
        )


def _spacing_wl(array: ArrayModel) -> float:
    return float(np.median(nearest_gaps_m(array.placement.points_m))) / array.wavelength_m


def other_spacing(fits: PoorFits) -> Advice:
    array, geometry = fits.array, fits.array.geometry
    rows = np.flatnonzero(fits.found.model_misfit > 0)
    most_wl = _MAX_STRETCHED_SPACE_WL if geometry.resolves_xyz else _MAX_STRETCHED_LINE_WL
    is_line_in_a_box = geometry.resolves_xyz and array.placement.is_line
    if array.patterns or rows.size == 0 or geometry.aperture_wl > most_wl or is_line_in_a_box:
        return
    # Several sources in few snapshots leave so little to fit that some spacing always does.
    if fits.found.flags.shape[1] > 1:
        scenes = decompose(fits.snapshots[rows], 0, fits.batch.condensed_from)
        if (rows := rows[scenes.sample_count >= geometry.size]).size == 0:
            return
    fits = fits.take(rows)
    spacing_wl = _spacing_wl(array)

    def stretched(fits: PoorFits, ratio: float) -> PoorFits:
        other = geometry_for(array.placement, array.wavelength_m / ratio, facing=array.facing)
        other = other.between(other.range_wl[0] / 2, other.range_wl[1] * 2)
        return fits.with_geometry(other)

    misfits = np.array([stretched(fits, ratio).rough_misfit() for ratio in _SPACING_RATIOS])
    # The middle ratio is 1. A whole band can fit worse than its middle frequency does here.
    unstretched = np.minimum(fits.found.misfit, misfits[len(misfits) // 2])
    for index in np.flatnonzero(BETTER * misfits.min(axis=0) < unstretched):
        own, ratio = fits.take(np.array([index])), _SPACING_RATIOS[misfits[:, index].argmin()]
        for reach in (1.06, 1.02, 1.007):
            ratios = ratio * reach ** np.array([-1.0, 0.0, 1.0])
            ratio = min(ratios, key=lambda each: stretched(own, each).rough_misfit()[0])
        # A stretch that merely absorbs some of a model's error proves nothing.
        found = stretched(own, ratio).refit()
        is_exact = found.model_misfit[0] == 0 or FAR_BETTER * found.misfit[0] < own.found.misfit[0]
        if is_exact and not found.has(NEEDS_ADVICE)[0] and abs(ratio - 1) > _LEAST_STRETCH:
            yield (
                rows[index],
                f"the data fit once the elements are about {spacing_wl * ratio:.2f} wavelengths "
                f"apart, not {spacing_wl:.2f}. Check the spacing or positions, and the frequency",
            )
