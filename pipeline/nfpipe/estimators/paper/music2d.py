"""2D-MUSIC with the exact wavefront and coupling taken as known."""

import numpy as np

from nfpipe.estimators.paper.grid import search_grid
from nfpipe.estimators.paper.grid_search import couple, describe, find_peaks
from nfpipe.estimators.paper.null_spectrum import NullSpectrum
from nfpipe.estimators.paper.tsmnsl import plane_spectrum
from nfpipe.estimators.subspace import Scenes
from nfpipe.estimators.types import Located, Setup, Spectrum


def max_sources(setup: Setup) -> int:
    return setup.array.size - 1


def assumed_coupling(setup: Setup) -> tuple[str, np.ndarray | None]:
    """The name and matrix of the known coupling: the user's, else I - S, else none."""
    hardware = setup.hardware
    if setup.coupling != "none":
        if hardware.coupling_matrix is not None:
            return "known", hardware.coupling_matrix
        if hardware.s_matrix is not None:
            return "I-S", np.eye(setup.array.size) - hardware.s_matrix
    return "none", None


def null_spectrum(scenes: Scenes, sources: int, setup: Setup) -> NullSpectrum:
    signal = scenes.eigenvectors[:, :sources]
    return NullSpectrum(setup.array, signal, band=1, known=assumed_coupling(setup)[1])


def locate(scenes: Scenes, sources: int, setup: Setup) -> Located:
    grid, null = search_grid(setup), null_spectrum(scenes, sources, setup)
    peaks = find_peaks(null, grid, sources, setup.exhaustive)
    return describe(scenes, grid, peaks, *couple(null, grid, peaks), assumed_coupling(setup)[0])


def spectrum(scenes: Scenes, sources: int, setup: Setup) -> Spectrum:
    return plane_spectrum(null_spectrum(scenes, sources, setup), setup)
