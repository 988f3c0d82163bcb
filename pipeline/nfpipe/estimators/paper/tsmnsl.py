"""TSMNSL (Ebadi et al., section III): a two-dimensional search with the coupling solved out."""

import numpy as np

from nfpipe.estimators.paper.answer import describe
from nfpipe.estimators.paper.grid import search_grid
from nfpipe.estimators.paper.grid_search import find_peaks, scan_plane
from nfpipe.estimators.paper.null_spectrum import NullSpectrum
from nfpipe.estimators.subspace import Scenes
from nfpipe.estimators.types import Located, Setup, Spectrum
from nfpipe.model.manifolds.coupled import ToeplitzCoupling


def max_sources(setup: Setup) -> int:
    return ToeplitzCoupling(setup.line, setup.receiver).max_sources


def null_spectrum(scenes: Scenes, sources: int, setup: Setup) -> NullSpectrum:
    return NullSpectrum(setup.line, scenes.eigenvectors[:, :sources], setup.receiver.band)


def locate(scenes: Scenes, sources: int, setup: Setup) -> Located:
    grid, null = search_grid(setup), null_spectrum(scenes, sources, setup)
    peaks = find_peaks(null, grid, sources, setup.exhaustive)
    return describe(scenes, setup, null, peaks, ToeplitzCoupling.name)


def spectrum(scenes: Scenes, sources: int, setup: Setup) -> Spectrum:
    return plane_spectrum(null_spectrum(scenes, sources, setup), setup)


def plane_spectrum(null: NullSpectrum, setup: Setup) -> Spectrum:
    grid = search_grid(setup)
    values = np.concatenate(list(scan_plane(null, grid.cosine, grid.inverse_range)), axis=1)[0]
    return Spectrum(
        grid.angle_deg, grid.range_wl, {"power": (("angle_deg", "range_m"), 1 / values)}
    )
