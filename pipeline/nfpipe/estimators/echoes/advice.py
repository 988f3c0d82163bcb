"""What to try in a room, when a fit is poor: first the gate, and then the echoes."""

from nfpipe.estimators.contract import LEAST_BAND_FREQUENCIES, Batch
from nfpipe.estimators.located import Located
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S, Flag

_GATE = (
    "if this sweep was measured in a room, echoes may cause the poor fit. It is wide enough to "
    "remove them: use --gate, and if the fit is still poor, --echoes"
)
_ECHOES = (
    "the fit is poor although the sweep was gated. An echo may come too soon after the direct "
    "path for the gate to remove it, as from a bench: use --echoes. If echoes travel over "
    "{wrap_m:.3g} m, they wrap into the gate, and the sweep needs finer steps"
)
_NO_MORE = (
    "the fit is poor although the sweep was gated and echoes were fitted. There may be more close "
    "echoes than can be fitted, which a wider sweep would separate. Or the array or the source "
    "may differ from its model, which a run with --gate alone gives advice on"
)
_NO_PATTERNS = (
    "echoes are fitted over a band, and the patterns do not cover it. Export them at "
    f"{LEAST_BAND_FREQUENCIES} or more frequencies across the sweep, and make those the working "
    "frequencies. Or use --gate alone"
)


def with_room_advice(batch: Batch, found: Located, advice: list[list[str]]) -> list[list[str]]:
    """`advice` for each scene, with a sentence before it where the sweep offers a cure."""
    if batch.options.echoes and batch.array.lacks_patterns_at_hz:
        sentence = _NO_PATTERNS
    elif batch.gated:
        wrap_m = batch.gated.period_s * SPEED_OF_LIGHT_M_S
        sentence = _NO_MORE if batch.options.echoes else _ECHOES.format(wrap_m=wrap_m)
    elif batch.can_be_gated:
        sentence = _GATE
    else:
        return advice
    pairs = zip(advice, found.has(Flag.poor_fit), strict=True)
    return [[sentence, *own] if is_poor else own for own, is_poor in pairs]
