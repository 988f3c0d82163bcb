"""2D-MUSIC, with the exact spherical wavefront and the coupling C taken as known.

With Un the noise subspace, the estimates are the peaks of

    1 / |Un^H C a(angle, range)|^2

An array that is no line is searched in x, y and z, with C a scaled to unit length.
References: Schmidt, IEEE Trans. Antennas Propag. 34(3), 1986; and for the near field, Huang and
Barkat, IEEE Trans. Antennas Propag. 39(7), 1991.
"""

import numpy as np

from nfpipe.estimators.contract import Problem
from nfpipe.estimators.fit import Fitter
from nfpipe.estimators.located import Located, Spectrum
from nfpipe.estimators.paper.base import KnownCouplingMethod
from nfpipe.estimators.paper.grid import line_of, search_grid
from nfpipe.estimators.paper.grid_search import find_peaks, plane_spectrum
from nfpipe.estimators.paper.null_spectrum import NullSpectrum
from nfpipe.estimators.paper.peaks import estimates_at_peaks
from nfpipe.estimators.quality import assess_steering, flag_mirror_images
from nfpipe.estimators.subspace import Signal
from nfpipe.model.manifolds.choice import known_manifold
from nfpipe.vocabulary import Flag

# In space, this many coarse peaks are refined beyond the number asked for, in case their ranking
# changes.
_SPARE_PEAKS = 4
# Two refined peaks this close are one, reached from two starts.
_SAME_PEAK_BEAMWIDTHS = 0.05


class Music2d(KnownCouplingMethod):
    name, title = "music2d", "2D-MUSIC"
    spectrum_kind = "plane"

    def locate(self, problem: Problem) -> Located:
        if problem.array.geometry.resolves_xyz:
            return _locate_in_space(problem)
        null = null_spectrum(problem)
        peaks = find_peaks(null, search_grid(problem), problem.sources, problem.options.exhaustive)
        name = known_manifold(problem.array, problem.options).name
        return estimates_at_peaks(problem, null, peaks, name)

    def spectrum(self, problem: Problem) -> Spectrum:
        return plane_spectrum(null_spectrum(problem), search_grid(problem))


def null_spectrum(problem: Problem) -> NullSpectrum:
    array, scenes = problem.array, problem.scenes
    known = known_manifold(array, problem.options).known_matrix(scenes.scene)
    if array.calibration:
        known = array.calibration.matrix
    signal = scenes.eigenvectors[:, : problem.sources]
    return NullSpectrum(line_of(array), signal, band=1, known=known)


def _locate_in_space(problem: Problem) -> Located:
    """A fine grid in three dimensions would be vast, so the peaks of a coarse scan are refined.

    Fitting one source to the unweighted signal subspace maximises the MUSIC spectrum.
    """
    scenes, sources, geometry = problem.scenes, problem.sources, problem.array.geometry
    fitter = Fitter(known_manifold(problem.array, problem.options), 1)
    count, tried = len(scenes.live), sources + _SPARE_PEAKS
    subspace = Signal(
        scenes.eigenvectors[:, :sources], np.full(count, 1e-12), scenes.live, scenes.scene
    )
    places = fitter.scan().peaks(fitter.scan_power(subspace.vectors), tried)
    each = subspace.take(np.repeat(np.arange(count), tried))
    starts = fitter.start(places.reshape(count * tried, 1, -1), each)
    peaks = fitter.minimize(each, starts, tolerance=1e-7)

    every = np.arange(count)[:, None]
    ranked = peaks.parameters.reshape(count, tried, -1)[
        every, np.argsort(peaks.residual.reshape(count, tried))
    ]
    points = ranked[..., : geometry.coordinate_count]
    is_same = geometry.beamwidths_apart(points[:, :, None], points[:, None]) < _SAME_PEAK_BEAMWIDTHS
    is_repeat = np.tril(is_same, -1).sum(axis=-1) > 0
    chosen = every, np.argsort(is_repeat, axis=1, kind="stable")[:, :sources]

    found = Located.blank(count, sources)
    found.set_place(geometry.place(points[chosen]))
    found.flags = geometry.flags(points[chosen], np.zeros((count, sources, 3, 3)))
    found.flags |= is_repeat[chosen] * int(Flag.unresolved)
    found.coupling_model[:] = fitter.manifold.name
    vectors = fitter.responses(subspace, ranked[chosen])
    assess_steering(found, scenes, problem.array, points[chosen], vectors)
    flag_mirror_images(found, geometry, np.full(count, fitter.manifold.has_own_gain))
    return found
