"""The methods by name, and the batch driver that they all run under."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nfpipe.errors import InapplicableError, NfpipeError, suggestion
from nfpipe.estimators.counting import count_sources, is_count_unclear
from nfpipe.estimators.ml import estimator as ml
from nfpipe.estimators.paper import imop, music2d, tsmnsl, tsrare
from nfpipe.estimators.quality import flag_circumstances
from nfpipe.estimators.subspace import Scenes, decompose
from nfpipe.estimators.types import Located, Setup, Spectrum
from nfpipe.vocabulary import Flag

# Scenes are worked in blocks of about this many covariance entries, which stay in the cache. A
# large array's block is still this many scenes, if they have no more than this many values.
_BLOCK_ENTRIES, _BLOCK_SCENES, _BLOCK_VALUES = 32_000, 48, 2_000_000


@dataclass(frozen=True)
class Method:
    locate: Callable[[Scenes, int, Setup], Located]
    #: Raises `InapplicableError` when the method does not suit the array.
    max_sources: Callable[[Setup], int]
    spectrum: Callable[[Scenes, int, Setup], Spectrum] | None = None
    #: Whether it estimates the coupling, so that a calibration can only correct its gains.
    takes_gains_alone: bool = False


METHODS = {
    "ml": Method(ml.locate, ml.max_sources),
    "imop": Method(imop.locate, imop.max_sources, imop.spectrum, takes_gains_alone=True),
    "tsmnsl": Method(tsmnsl.locate, tsmnsl.max_sources, tsmnsl.spectrum, takes_gains_alone=True),
    "music2d": Method(music2d.locate, music2d.max_sources, music2d.spectrum),
    "tsrare": Method(tsrare.locate, tsrare.max_sources, tsrare.spectrum),
}


def source_limit(name: str, sources: int | None, setup: Setup, wideband: bool = False) -> int:
    """The most sources that the method can find. Raises if it cannot do what is asked."""
    if not isinstance(name, str) or name not in METHODS:
        raise NfpipeError(f"unknown method '{name}'. {suggestion(str(name), METHODS)}")
    try:
        if wideband and name != "ml":
            raise InapplicableError("it works at one frequency. For a wideband fit, use 'ml'.")
        limit = METHODS[name].max_sources(setup)
    except InapplicableError as error:
        raise InapplicableError(f"method '{name}' cannot run: {error}") from None
    if (sources or 1) > limit:
        raise InapplicableError(
            f"too many sources: method '{name}' finds at most {max(limit, 0)} with these "
            f"{setup.geometry.size} elements, not {sources or 1}. "
            "Lower --sources, or --band for Toeplitz coupling."
        )
    return limit


def scenes_of(
    name: str,
    snapshots: np.ndarray,
    setup: Setup,
    first: int = 0,
    condensed_from: int | None = None,
) -> Scenes:
    """What a method works on, from `(scene, element, snapshot)`."""
    snapshots = np.asarray(snapshots, complex)
    if calibration := setup.receiver.calibration:
        # It has no gain for a channel that was dead, so that channel stays unused.
        scale = (
            1 / calibration.gains
            if METHODS[name].takes_gains_alone
            else np.ones(snapshots.shape[1])
        )
        scale[list(calibration.dead_elements)] = 0
        snapshots = snapshots * scale[:, None]
    return decompose(snapshots, first, condensed_from, may_be_faint=bool(setup.receiver.patterns))


def locate(
    name: str,
    snapshots: np.ndarray,
    sources: int | None,
    setup: Setup,
    condensed_from: int | None = None,
) -> Located:
    """Run a method on `(scene, element, snapshot)`, counting the sources if `sources` is None."""
    return locate_in_band(name, snapshots[:, None], sources, [setup], condensed_from)


def locate_in_band(
    name: str,
    snapshots: np.ndarray,
    sources: int | None,
    setups: Sequence[Setup],
    condensed_from: int | None = None,
) -> Located:
    """The same for `(scene, frequency, element, snapshot)`, with frequencies ascending.

    Lengths in the answer are in wavelengths at the middle frequency.
    """
    total, frequencies, elements, length = snapshots.shape
    setup = setups[frequencies // 2]
    limit = source_limit(name, sources, setup, wideband=frequencies > 1)
    if sources is None and (condensed_from or length) < 3:
        raise NfpipeError(
            f"sources cannot be counted from {length} snapshot(s). Give the number of sources."
        )
    block = max(_BLOCK_ENTRIES // elements**2, _BLOCK_SCENES)
    block = max(
        1, min(block, _BLOCK_VALUES // (frequencies * elements * max(length, 4 * elements)))
    )
    parts = []
    unusable = np.zeros(total, bool)
    for first in range(0, total, block):
        band = [
            scenes_of(name, snapshots[first : first + block, index], own, first, condensed_from)
            for index, own in enumerate(setups)
        ]
        usable = np.any([scenes.usable for scenes in band], axis=0)
        if not all(scenes.usable.all() for scenes in band):
            # A band may have silent frequencies, such as unused subcarriers, but no NaN.
            usable &= np.isfinite(snapshots[first : first + block]).all(axis=(1, 2, 3))
        unusable[first : first + block] = ~usable
        counted = np.full(len(usable), sources) if sources else _count_in_band(band)
        counts = np.minimum(counted, limit) * usable
        for count in sorted(set(counts.tolist()) - {0}):
            rows = np.flatnonzero(counts == count)
            group = band if len(rows) == len(counts) else [scenes.take(rows) for scenes in band]
            if frequencies == 1:
                part = METHODS[name].locate(group[0], count, setup)
            else:
                part = ml.locate_in_band(group, count, list(setups))
            flag_circumstances(part, group[frequencies // 2], setup)
            if sources is None:
                is_unclear = is_count_unclear(group[0], counted[rows]) & (frequencies == 1)
                part.flags[(counted[rows] > limit) | is_unclear] |= Flag.count_uncertain
            parts.append((first + rows, part))
    found = Located.gather(total, parts, sources or int(unusable.any()))
    found.flags[unusable] = Flag.bad_data
    return found


def _count_in_band(band: list[Scenes]) -> np.ndarray:
    """A source may fill only part of a band, but one stray frequency does not make one."""
    witnesses = max(min(len(band) // 2, 2), len(band) // 10, 1)
    return np.sort([count_sources(scenes) for scenes in band], axis=0)[-witnesses]


def spectrum(
    name: str,
    snapshots: np.ndarray,
    sources: int | None,
    setup: Setup,
    condensed_from: int | None = None,
) -> Spectrum:
    """A grid method's spectra for one scene, `(element, snapshot)`."""
    limit = source_limit(name, sources, setup)
    compute = METHODS[name].spectrum
    if compute is None:
        others = ", ".join(key for key, method in METHODS.items() if method.spectrum)
        raise InapplicableError(f"method '{name}' has no spectrum. Choose from: {others}.")
    scenes = scenes_of(name, snapshots[None], setup, 0, condensed_from)
    count = sources or min(int(count_sources(scenes)[0]), limit)
    if not scenes.usable[0]:
        raise NfpipeError("snapshots hold NaN or infinity, or only zeros. Check the data.")
    if count == 0:
        raise InapplicableError("the scene holds no source, so it has no spectrum.")
    return compute(scenes, count, setup)
