"""The methods by name, and the batch driver that they all run under."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nfpipe.errors import InapplicableError, NfpipeError, suggestion
from nfpipe.estimators.ml import estimator as ml
from nfpipe.estimators.paper import imop, music2d, tsmnsl, tsrare
from nfpipe.estimators.quality import flag_circumstances
from nfpipe.estimators.subspace import Scenes, count_sources, decompose
from nfpipe.estimators.types import Located, Setup, Spectrum
from nfpipe.vocabulary import Flag

# Scenes are worked in blocks of about this many covariance entries, or this many samples.
_BLOCK_ENTRIES = 32_000
_BLOCK_SAMPLES = 2_000_000


@dataclass(frozen=True)
class Method:
    locate: Callable[[Scenes, int, Setup], Located]
    #: Raises `InapplicableError` when the method does not suit the array.
    max_sources: Callable[[Setup], int]
    spectrum: Callable[[Scenes, int, Setup], Spectrum] | None = None


METHODS = {
    "ml": Method(ml.locate, ml.max_sources),
    "imop": Method(imop.locate, imop.max_sources, imop.spectrum),
    "tsmnsl": Method(tsmnsl.locate, tsmnsl.max_sources, tsmnsl.spectrum),
    "music2d": Method(music2d.locate, music2d.max_sources, music2d.spectrum),
    "tsrare": Method(tsrare.locate, tsrare.max_sources, tsrare.spectrum),
}


def source_limit(name: str, sources: int | None, setup: Setup) -> int:
    """The most sources that the method can find. Raises if it cannot do what is asked."""
    if not isinstance(name, str) or name not in METHODS:
        raise NfpipeError(f"unknown method '{name}'. {suggestion(str(name), METHODS)}")
    try:
        limit = METHODS[name].max_sources(setup)
    except InapplicableError as error:
        raise InapplicableError(f"method '{name}' cannot run: {error}") from None
    if (sources or 1) > limit:
        raise InapplicableError(
            f"too many sources: method '{name}' finds at most {max(limit, 0)} with these "
            f"{setup.array.size} elements, not {sources or 1}. "
            "Lower --sources, or --band for Toeplitz coupling."
        )
    return limit


def locate(name: str, snapshots: np.ndarray, sources: int | None, setup: Setup) -> Located:
    """Run a method on `(scene, element, snapshot)`, counting the sources if `sources` is None."""
    limit = source_limit(name, sources, setup)
    total, elements, length = snapshots.shape
    if sources is None and length < 3:
        raise NfpipeError(
            f"sources cannot be counted from {length} snapshot(s). Give the number of sources."
        )
    block = max(1, min(_BLOCK_ENTRIES // elements**2, _BLOCK_SAMPLES // (elements * length)))
    parts = []
    unusable = np.zeros(total, bool)
    for first in range(0, total, block):
        scenes = decompose(np.asarray(snapshots[first : first + block], complex))
        unusable[first : first + block] = ~scenes.usable
        counted = count_sources(scenes) if sources is None else np.full(len(scenes.usable), sources)
        counts = np.minimum(counted, limit) * scenes.usable
        for count in sorted(set(counts.tolist()) - {0}):
            rows = np.flatnonzero(counts == count)
            group = scenes if len(rows) == len(counts) else scenes.take(rows)
            part = METHODS[name].locate(group, count, setup)
            flag_circumstances(part, group, setup)
            part.flags[counted[rows] > limit] |= Flag.count_uncertain
            parts.append((first + rows, part))

    width = max([sources or int(unusable.any())] + [part.flags.shape[1] for _, part in parts])
    found = Located.blank(total, width, max([0] + [part.coupling.shape[2] for _, part in parts]))
    for rows, part in parts:
        found.fill(rows, part)
    found.flags[unusable] = Flag.bad_data
    return found


def spectrum(name: str, snapshots: np.ndarray, sources: int | None, setup: Setup) -> Spectrum:
    """A grid method's spectra for one scene, `(element, snapshot)`."""
    limit = source_limit(name, sources, setup)
    compute = METHODS[name].spectrum
    if compute is None:
        others = ", ".join(key for key, method in METHODS.items() if method.spectrum)
        raise InapplicableError(f"method '{name}' has no spectrum. Choose from: {others}.")
    scenes = decompose(np.asarray(snapshots, complex)[None])
    count = sources or min(int(count_sources(scenes)[0]), limit)
    if not scenes.usable[0]:
        raise NfpipeError("snapshots hold NaN or infinity, or only zeros. Check the data.")
    if count == 0:
        raise InapplicableError("the scene holds no source, so it has no spectrum.")
    return compute(scenes, count, setup)
