"""The manifolds that a name of coupling stands for."""

from contextlib import suppress

from nfpipe.errors import InapplicableError, NfpipeError
from nfpipe.model.array import ArrayModel
from nfpipe.model.manifolds.base import Manifold
from nfpipe.model.manifolds.coupled import MODELS, KnownCoupling, MinimumScattering, NoCoupling
from nfpipe.model.manifolds.polarizations import pattern_manifolds
from nfpipe.options import Options


def manifolds_for(array: ArrayModel, options: Options, is_for_fit: bool = True) -> list[Manifold]:
    """Those that a fit chooses among. `auto` prefers a calibration, then patterns."""
    if array.calibration:
        if options.coupling != "auto" or array.coupling_matrix is not None:
            raise NfpipeError(
                "a calibration replaces the coupling model. Leave out either the calibration, "
                "or the coupling and its matrix."
            )
        return [array.calibration.manifold(array.geometry)]
    sources = (options.sources or 1) if is_for_fit else 0
    if options.coupling == "patterns":
        return [*pattern_manifolds(array, sources)]
    if options.coupling != "auto":
        return [MODELS[options.coupling](array, options)]
    try:
        return [*pattern_manifolds(array, sources)]
    except InapplicableError:
        coupled = coupled_manifolds(array, options)
        # Where nothing else can serve either, the patterns' reason is the useful one.
        if array.patterns and all(each.max_sources < sources for each in coupled):
            raise
        return coupled


def known_manifold(array: ArrayModel, options: Options) -> Manifold:
    """The best that needs no fit: a calibration, else the user's matrix, else I - S, else none."""
    if array.calibration:
        return array.calibration.manifold(array.geometry)
    if options.coupling != "none":
        if array.coupling_matrix is not None:
            return KnownCoupling(array, options)
        if array.s_matrix is not None:
            return MinimumScattering(array, options)
    return NoCoupling(array, options)


def coupled_manifolds(array: ArrayModel, options: Options) -> list[Manifold]:
    """Every coupling model that applies."""
    found: list[Manifold] = []
    for model in MODELS.values():
        with suppress(InapplicableError):
            found.append(model(array, options))
    return found
