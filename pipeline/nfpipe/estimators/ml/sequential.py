"""The global search where the scan has no table: on a large array, or over a whole room.

Each scan then costs as much as a fit, or far more. So only the first manifold is searched, and the
others start from its answer. Sources are added one at a time, each at the highest peak of what the
earlier ones leave unexplained, and all are fitted together after each. This is orthogonal matching
pursuit without a grid (Mamandipoor, Ramasamy and Madhow, IEEE Trans. Signal Processing 64(19),
2016).
"""

from dataclasses import replace

import numpy as np

from nfpipe.estimators.fit import Fitter
from nfpipe.estimators.ml.nuisances import restart_nuisances
from nfpipe.estimators.ml.search import (
    COARSE_TOLERANCE,
    GREEDY_STEPS,
    HIGH_SIDELOBE,
    SIDELOBES,
    GlobalSearch,
)
from nfpipe.estimators.subspace import Signal


def search_sequentially(
    fitters: list[Fitter], signal: Signal, is_noise_unknown: bool, extra_start: np.ndarray | None
) -> list[GlobalSearch]:
    """The best fit to each manifold. `extra_start (scene, source, place)` is tried as well."""
    every, first = np.arange(len(signal.scene)), _add_sources(fitters[0], signal)
    if extra_start is not None:
        first.restart_at(every, extra_start[:, None])
    first.restart_at_aliases()
    searches = [first, *(GlobalSearch(each, signal, first.places) for each in fitters[1:])]
    if first.fitter.manifold.has_angular_nuisances:
        restart_nuisances(searches, every)
    if is_noise_unknown:
        searches = with_white_noise(searches)

    # A scene that any one manifold fits convincingly needs no restarts.
    first, *others = searches
    cost_before = first.fit.cost.copy()
    rows = np.flatnonzero(np.all([each.needs_restart() for each in searches], axis=0))
    first.move_sources(rows)
    moved = np.flatnonzero(first.fit.cost < cost_before)
    is_ambiguous = first.is_ambiguous()
    for each in others:
        if moved.size:
            each.restart_at(moved, first.places[moved, None])
        apart = each.geometry.beamwidths_apart(
            each.coordinates[:, :, None], first.coordinates[:, None]
        )
        each.was_ambiguous = np.take_along_axis(is_ambiguous, apart.argmin(axis=-1), axis=1)
    return searches


def _add_sources(fitter: Fitter, signal: Signal) -> GlobalSearch:
    """The fit of all the sources, each tried at the other high peaks of its own scan too."""
    place_count, scans = fitter.manifold.place_count, []
    places = placed = np.zeros((len(signal.scene), 0, place_count))
    for count in range(fitter.sources):
        if count:
            partial = fitter.with_sources(count)
            start = partial.start(places, signal)
            placed = partial.minimize(signal, start, GREEDY_STEPS, COARSE_TOLERANCE).parameters
        peaks, power = fitter.zoom_peaks(signal, placed, 1 + SIDELOBES)
        places = np.concatenate([placed[..., :place_count], peaks[:, :1]], axis=1)
        scans.append((peaks[:, 1:], power[:, 1:] > HIGH_SIDELOBE * power[:, :1]))

    search = GlobalSearch(fitter, signal, places)
    for source, (peaks, is_high) in enumerate(scans):
        apart = fitter.geometry.beamwidths_apart(
            peaks[:, :, None, : fitter.coordinate_count], search.coordinates[:, None]
        )
        # A peak at one of the other sources is no rival.
        rows_by_rank = map(np.flatnonzero, (is_high & (apart.min(axis=-1) > 1)).T)
        rivals = [(rows, peaks[rows, rank]) for rank, rows in enumerate(rows_by_rank) if rows.size]
        search.restart_source_at(source, rivals)
    return search


def with_white_noise(searches: list[GlobalSearch]) -> list[GlobalSearch]:
    """The same fits, with the noise taken from what the best of them leaves unexplained.

    A missed source or an echo fills few bins of the residual's spectrum along the array, and noise
    fills them all. So the median bin tells the noise. Its power is exponentially distributed, and
    the median is log(2) times the mean.
    """
    signal, levels = searches[0].signal, []
    for each in searches:
        spectrum = np.abs(np.fft.fft(each.fitter.unexplained(signal, each.fit.parameters))) ** 2
        total = np.median(spectrum, axis=-1).sum(axis=1) / np.log(2)
        levels.append(np.minimum(total, each.fit.residual) / each.freedom)
    noise_variance = np.maximum(signal.noise_variance, np.min(levels, axis=0))
    return [each.in_noise(replace(signal, noise_variance=noise_variance)) for each in searches]
