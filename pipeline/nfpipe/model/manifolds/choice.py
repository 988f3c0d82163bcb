"""The manifolds that a name of coupling stands for."""

from contextlib import suppress

from nfpipe.errors import InapplicableError, NfpipeError, suggestion
from nfpipe.model.geometry.base import Geometry
from nfpipe.model.manifolds.base import Manifold
from nfpipe.model.manifolds.coupled import MODELS
from nfpipe.model.manifolds.polarizations import pattern_manifolds
from nfpipe.model.receiver import Receiver
from nfpipe.vocabulary import COUPLINGS


def manifolds_for(coupling: str, geometry: Geometry, receiver: Receiver) -> list[Manifold]:
    """Those that a fit chooses among. `auto` prefers a calibration, then patterns."""
    if coupling not in COUPLINGS:
        raise NfpipeError(f"unknown coupling '{coupling}'. {suggestion(str(coupling), COUPLINGS)}")
    if receiver.calibration:
        if coupling != "auto" or receiver.coupling_matrix is not None:
            raise NfpipeError(
                "a calibration replaces the coupling model. Leave out either the calibration, "
                "or the coupling and its matrix."
            )
        return [receiver.calibration.manifold(geometry)]
    if coupling == "patterns":
        return [*pattern_manifolds(geometry, receiver)]
    if coupling != "auto":
        return [MODELS[coupling](geometry, receiver)]
    with suppress(InapplicableError):
        return [*pattern_manifolds(geometry, receiver)]
    return coupled_manifolds(geometry, receiver)


def coupled_manifolds(geometry: Geometry, receiver: Receiver) -> list[Manifold]:
    """Every coupling model that applies."""
    found: list[Manifold] = []
    for model in MODELS.values():
        with suppress(InapplicableError):
            found.append(model(geometry, receiver))
    return found
