"""TSMNSL: a two-dimensional search, with each source's Toeplitz coupling solved for.

The estimates are the peaks of inv(Omega(angle, range))[0, 0], with Omega as in `null_spectrum.py`.
Reference: Ebadi et al. (arXiv:2408.07202), section III.
"""

from nfpipe.estimators.contract import Problem
from nfpipe.estimators.located import Located, Spectrum
from nfpipe.estimators.paper.base import ToeplitzMethod
from nfpipe.estimators.paper.grid import line_of, search_grid
from nfpipe.estimators.paper.grid_search import find_peaks, plane_spectrum
from nfpipe.estimators.paper.null_spectrum import NullSpectrum
from nfpipe.estimators.paper.peaks import estimates_at_peaks
from nfpipe.model.manifolds.coupled import ToeplitzCoupling


class Tsmnsl(ToeplitzMethod):
    name, title = "tsmnsl", "TSMNSL"
    spectrum_kind = "plane"

    def locate(self, problem: Problem) -> Located:
        null = null_spectrum(problem)
        peaks = find_peaks(null, search_grid(problem), problem.sources, problem.options.exhaustive)
        return estimates_at_peaks(problem, null, peaks, ToeplitzCoupling.name)

    def spectrum(self, problem: Problem) -> Spectrum:
        return plane_spectrum(null_spectrum(problem), search_grid(problem))


def null_spectrum(problem: Problem) -> NullSpectrum:
    signal = problem.scenes.eigenvectors[:, : problem.sources]
    return NullSpectrum(line_of(problem.array), signal, problem.options.band)
