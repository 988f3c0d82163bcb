"""One method on a batch of scenes: the steps before and after `locate` that all methods share."""

import numpy as np

from nfpipe.errors import InapplicableError, NfpipeError
from nfpipe.estimators import registry
from nfpipe.estimators.contract import Batch, Estimator, Problem
from nfpipe.estimators.counting import count_sources, is_count_unclear
from nfpipe.estimators.located import Located, Spectrum
from nfpipe.estimators.quality import flag_circumstances
from nfpipe.estimators.scan import scan_points_of
from nfpipe.estimators.subspace import Scenes, decompose
from nfpipe.limits import LARGE_ARRAY_ELEMENTS, MAX_BAND_VALUES
from nfpipe.model.array import ArrayModel
from nfpipe.model.geometry.base import ScanTooLargeError
from nfpipe.options import Options
from nfpipe.vocabulary import Flag

# Scenes are worked in blocks that stay in the cache. For M elements a block holds
# max(_BLOCK_ENTRIES / M^2, _BLOCK_SCENES) scenes, but no more than _BLOCK_VALUES values.
_BLOCK_ENTRIES, _BLOCK_SCENES, _BLOCK_VALUES = 32_000, 48, 2_000_000
# A scene's work holds a few M by M matrices, but on a large array only about this many columns.
_MAX_BLOCK_COLUMNS = 512
# Counting needs one eigenvalue for a source, and two to judge the noise by.
_LEAST_SNAPSHOTS_TO_COUNT = 3

# A grid search of one scene takes up to 10 seconds at the second size, and a minute at the first.
MAX_SEARCHED_ELEMENTS, _MAX_ELEMENTS_BY_DEFAULT = 1024, 512


def unmet_need(estimator: Estimator, batch: Batch) -> str | None:
    """Why the batch is not of the kind that the method declares that it works on."""
    array = batch.array
    if len(batch.arrays) > 1 and not estimator.is_wideband:
        return (
            "it works at one frequency, but --wideband, --echoes and a range from delay take a "
            f"band. For those, use '{registry.PRIMARY}'."
        )
    if "s_matrix" in estimator.needs and array.s_matrix is None:
        return "it needs the array's own S-matrix. Export it with every array port driven."
    if "line" in estimator.needs and array.geometry.resolves_xyz:
        problem = "it needs a line array"
        if array.placement.is_line:
            problem = "it searches a line's angle and range, and cannot keep to bounds on x, y or z"
        return f"{problem}. Use method {methods_for_any_array()}."
    return None


def methods_for_any_array() -> str:
    others = (each for each in registry.all_built_in() if each.is_default and not each.needs)
    return " or ".join(f"'{each.name}'" for each in others)


def check_array_size(array: ArrayModel, options: Options, name: str) -> None:
    """For a method whose time grows about as the cube of the number of elements."""
    if (size := array.geometry.size) > MAX_SEARCHED_ELEMENTS:
        raise InapplicableError(
            f"it takes at most {MAX_SEARCHED_ELEMENTS:,} elements, not {size:,}, since it would "
            f"be too slow. Use method '{registry.PRIMARY}'."
        )
    if size > _MAX_ELEMENTS_BY_DEFAULT and name not in options.method:
        raise InapplicableError(
            f"it is slow on more than {_MAX_ELEMENTS_BY_DEFAULT} elements, so it runs only when "
            "it is named with --method."
        )


def check_scan_size(array: ArrayModel) -> None:
    """For a method that visits every one of the geometry's scan points."""
    try:
        scan_points_of(array.geometry)
    except ScanTooLargeError as error:
        raise InapplicableError(str(error)) from None


def source_limit(estimator: Estimator, batch: Batch) -> int:
    """The most sources that the method can find. Raises if it cannot do what is asked."""
    name, sources = estimator.name, batch.options.sources or 1
    try:
        if problem := unmet_need(estimator, batch):
            raise InapplicableError(problem)
        limit = estimator.max_sources(batch.array, batch.options)
    except InapplicableError as error:
        raise InapplicableError(f"method '{name}' cannot run: {error}") from None
    if sources > limit:
        raise InapplicableError(
            f"too many sources: method '{name}' finds at most {max(limit, 0)} with these "
            f"{batch.array.geometry.size} elements, not {sources}. "
            "Lower --sources, or --band for Toeplitz coupling."
        )
    return limit


def locate(estimator: Estimator, batch: Batch) -> Located:
    """One answer for each scene, from all the batch's frequencies, which must ascend."""
    total, frequencies, elements, length = batch.snapshots.shape
    limit, sources = source_limit(estimator, batch), batch.options.sources
    if sources is None and (batch.condensed_from or length) < _LEAST_SNAPSHOTS_TO_COUNT:
        raise NfpipeError(
            f"sources cannot be counted from {length} snapshot(s). Give the number of sources."
        )
    _check_band_size(frequencies, elements, length)
    block = max(_BLOCK_ENTRIES // elements**2, _BLOCK_SCENES)
    columns = max(length, min(4 * elements, _MAX_BLOCK_COLUMNS))
    block = max(1, min(block, _BLOCK_VALUES // (frequencies * elements * columns)))
    parts = []
    unusable = np.zeros(total, bool)
    for first in range(0, total, block):
        snapshots = batch.snapshots[first : first + block]
        band = [
            _scenes(estimator, snapshots[:, index], array, first, batch.condensed_from)
            for index, array in enumerate(batch.arrays)
        ]
        usable = np.any([scenes.usable for scenes in band], axis=0)
        if not all(scenes.usable.all() for scenes in band):
            # A band may have silent frequencies, such as unused subcarriers, but no NaN.
            usable &= np.isfinite(snapshots).all(axis=(1, 2, 3))
        unusable[first : first + block] = ~usable
        counted = np.full(len(usable), sources) if sources else _count_in_band(band)
        counts = np.minimum(counted, limit) * usable
        for count in sorted(set(counts.tolist()) - {0}):
            rows = np.flatnonzero(counts == count)
            group = band if len(rows) == len(counts) else [scenes.take(rows) for scenes in band]
            problem = Problem(group, batch.arrays, count, batch.options, batch.snapshots)
            part = estimator.locate(problem)
            flag_circumstances(part, problem.scenes, problem.array)
            if sources is None:
                is_unclear = is_count_unclear(group[0], counted[rows]) & (frequencies == 1)
                part.flags[(counted[rows] > limit) | is_unclear] |= Flag.count_uncertain
            parts.append((first + rows, part))
    found = Located.gather(total, parts, sources or int(unusable.any()))
    found.flags[unusable] = Flag.bad_data
    return found


def _check_band_size(frequencies: int, elements: int, length: int) -> None:
    """Each frequency keeps matrices over the elements, or on a large array its thin SVD."""
    columns = elements if elements <= LARGE_ARRAY_ELEMENTS else min(elements, length)
    most = max(MAX_BAND_VALUES // (elements * columns), 1)
    if frequencies > most:
        raise NfpipeError(
            f"a wideband fit of these {elements:,} elements takes at most {most:,} frequencies, "
            f"and {frequencies:,} are {frequencies / most:,.1f} times that. Choose fewer with "
            "--frequency."
        )


def single_scene(estimator: Estimator, batch: Batch) -> Problem:
    """The batch's first scene, at its middle frequency."""
    batch = batch.at_frequency(len(batch.arrays) // 2)
    limit = source_limit(estimator, batch)
    scenes = _scenes(estimator, batch.snapshots[:1, 0], batch.array, 0, batch.condensed_from)
    count = batch.options.sources or min(int(count_sources(scenes)[0]), limit)
    return Problem([scenes], batch.arrays, count, batch.options, batch.snapshots)


def spectrum(estimator: Estimator, batch: Batch) -> Spectrum:
    """The method's spectra for the batch's first scene."""
    problem = single_scene(estimator, batch)
    if estimator.spectrum_kind is None:
        others = ", ".join(each.name for each in registry.all_built_in() if each.spectrum_kind)
        raise InapplicableError(
            f"method '{estimator.name}' has no spectrum. Choose from: {others}."
        )
    if batch.array.geometry.resolves_xyz:
        raise InapplicableError("spectra are over a line's angle and range, so they need a line.")
    if not problem.scenes.usable[0]:
        raise NfpipeError("snapshots hold NaN or infinity, or only zeros. Check the data.")
    if problem.sources == 0:
        raise InapplicableError("the scene holds no source, so it has no spectrum.")
    return estimator.spectrum(problem)


def _scenes(
    estimator: Estimator,
    snapshots: np.ndarray,
    array: ArrayModel,
    first: int,
    condensed_from: int | None,
) -> Scenes:
    """What the method works on, from `(scene, element, snapshot)`."""
    snapshots = np.asarray(snapshots, complex)
    if calibration := array.calibration:
        scale = np.ones(snapshots.shape[1])
        if estimator.wants_equalized_gains:
            scale = 1 / calibration.gains
        # It has no gain for a channel that was dead, so that channel stays unused.
        scale[list(calibration.dead_elements)] = 0
        snapshots = snapshots * scale[:, None]
    return decompose(snapshots, first, condensed_from, may_be_faint=bool(array.patterns))


def _count_in_band(band: list[Scenes]) -> np.ndarray:
    """The largest count of sources that several frequencies reach: a tenth of them, or two.

    A source may fill only part of a band, but one stray frequency does not make a source.
    """
    agreeing = max(min(len(band) // 2, 2), len(band) // 10, 1)
    return np.sort([count_sources(scenes) for scenes in band], axis=0)[-agreeing]
