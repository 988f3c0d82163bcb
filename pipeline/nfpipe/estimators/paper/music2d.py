"""2D-MUSIC with the exact wavefront and coupling taken as known. In space it has three axes."""

from dataclasses import replace

import numpy as np

from nfpipe.errors import InapplicableError
from nfpipe.estimators.fit import Fitter
from nfpipe.estimators.paper.answer import describe, judge
from nfpipe.estimators.paper.grid import search_grid
from nfpipe.estimators.paper.grid_search import find_peaks
from nfpipe.estimators.paper.null_spectrum import NullSpectrum
from nfpipe.estimators.paper.tsmnsl import plane_spectrum
from nfpipe.estimators.quality import flag_mirror_images
from nfpipe.estimators.subspace import Scenes, Signal
from nfpipe.estimators.types import Located, Setup, Spectrum
from nfpipe.model.geometry.line import Line
from nfpipe.model.manifolds.base import Manifold
from nfpipe.model.manifolds.coupled import KnownCoupling, MinimumScattering, NoCoupling
from nfpipe.vocabulary import Flag

# In space: coarse peaks climbed beyond the number asked for, and how near two tops are one.
_SPARE_PEAKS, _SAME_PEAK_BEAMS = 4, 0.05


def max_sources(setup: Setup) -> int:
    return setup.geometry.size - 1


def _assumed_manifold(setup: Setup) -> Manifold:
    """A calibration, else the user's matrix, else I - S, else no coupling."""
    receiver, geometry = setup.receiver, setup.geometry
    if receiver.calibration:
        return receiver.calibration.manifold(geometry)
    if setup.coupling != "none":
        if receiver.coupling_matrix is not None:
            return KnownCoupling(geometry, receiver)
        if receiver.s_matrix is not None:
            return MinimumScattering(geometry, receiver)
    return NoCoupling(geometry, receiver)


def assumed_coupling(scenes: Scenes, setup: Setup) -> tuple[str, np.ndarray | None]:
    """The name of the known coupling, and its matrix `([scene,] element, element)`."""
    manifold, receiver = _assumed_manifold(setup), setup.receiver
    if receiver.calibration:
        return manifold.name, receiver.calibration.matrix
    if isinstance(manifold, MinimumScattering):
        s_matrix = manifold.s_matrix
        own = s_matrix if s_matrix.ndim == 2 else s_matrix[scenes.scene]
        return manifold.name, np.eye(setup.geometry.size) - own
    return manifold.name, manifold.matrix if isinstance(manifold, KnownCoupling) else None


def null_spectrum(scenes: Scenes, sources: int, setup: Setup) -> NullSpectrum:
    signal = scenes.eigenvectors[:, :sources]
    return NullSpectrum(setup.line, signal, band=1, known=assumed_coupling(scenes, setup)[1])


def locate(scenes: Scenes, sources: int, setup: Setup) -> Located:
    if not isinstance(setup.geometry, Line):
        return _locate_in_space(scenes, sources, setup)
    null = null_spectrum(scenes, sources, setup)
    peaks = find_peaks(null, search_grid(setup), sources, setup.exhaustive)
    return describe(scenes, setup, null, peaks, _assumed_manifold(setup).name)


def spectrum(scenes: Scenes, sources: int, setup: Setup) -> Spectrum:
    if not isinstance(setup.geometry, Line):
        raise InapplicableError("spectra are over a line's angle and range, so they need a line.")
    return plane_spectrum(null_spectrum(scenes, sources, setup), setup)


def _locate_in_space(scenes: Scenes, sources: int, setup: Setup) -> Located:
    """A fine grid in three dimensions would be vast, so coarse peaks are climbed to their tops.

    Fitting one source to the unweighted signal subspace maximizes the MUSIC spectrum.
    """
    fitter, geometry = Fitter(_assumed_manifold(setup), 1), setup.geometry
    count, tried = len(scenes.live), sources + _SPARE_PEAKS
    subspace = Signal(
        scenes.eigenvectors[:, :sources], np.full(count, 1e-12), scenes.live, scenes.scene
    )
    places = fitter.scan().peaks(fitter.scan_power(subspace.vectors), tried)
    each = subspace.take(np.repeat(np.arange(count), tried))
    starts = fitter.start(places.reshape(count * tried, 1, -1), each)
    tops = fitter.refine(each, starts, tolerance=1e-7)

    every = np.arange(count)[:, None]
    ranked = tops.parameters.reshape(count, tried, -1)[
        every, np.argsort(tops.residual.reshape(count, tried))
    ]
    where = ranked[..., : geometry.coordinate_count]
    is_same = geometry.beams_apart(where[:, :, None], where[:, None]) < _SAME_PEAK_BEAMS
    is_repeat = np.tril(is_same, -1).sum(axis=-1) > 0
    chosen = every, np.argsort(is_repeat, axis=1, kind="stable")[:, :sources]

    place = geometry.place(where[chosen])
    found = replace(Located.blank(count, sources, 0), **vars(place))
    found.flags = geometry.flags(where[chosen], np.zeros((count, sources, 3, 3)))
    found.flags |= is_repeat[chosen] * int(Flag.unresolved)
    vectors = fitter.responses(subspace, ranked[chosen])
    judge(found, scenes, setup, where[chosen], vectors, fitter.manifold.name)
    flag_mirror_images(found, geometry)
    return found
