"""The one driver of the estimators, for Python, the commands, studies and calibration.

A caller reads its options with `parse_options`, makes its scenes into `batches`, and calls
`localize`. What comes back is the same for all of them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nfpipe.errors import InapplicableError, NfpipeError, file_error
from nfpipe.estimators import registry
from nfpipe.estimators.batches import MAX_SEARCHED_ELEMENTS, source_limit, unmet_need
from nfpipe.estimators.contract import Batch, Estimator, GatedSweeps
from nfpipe.estimators.located import Located
from nfpipe.localization import arguments
from nfpipe.localization.notes import unused_notes
from nfpipe.model.array import ArrayModel
from nfpipe.model.placement import shared_point_m, shared_position_error
from nfpipe.options import Options
from nfpipe.vocabulary import BOUND_NAMES

if TYPE_CHECKING:
    from nfpipe.localization.calibrations.base import CalibrationFile

_LONGEST_NAME = 60


@dataclass(frozen=True)
class Localization:
    #: In the order of a report's columns.
    estimators: list[Estimator]
    #: By the method's name, an answer for each batch. It lacks the methods that were done already.
    found: dict[str, list[Located]]
    #: On methods that were left out, and on options that had no effect.
    notes: list[str]
    #: By the method's name, for each scene: why it failed, or what would mend a poor fit.
    scene_notes: dict[str, list[list[str]]]


def parse_options(given: Mapping[str, Any]) -> tuple[Options, list[Estimator]]:
    """A user's options, where None is the default, and the methods that they name."""
    given = dict(given)
    if isinstance(path := given.get("coupling_matrix"), str | PathLike):
        given["coupling_matrix"] = _read_matrix(Path(path))
    methods = arguments.several(given.pop("method", None))
    # The options are checked first, so that a slip in them does not wait for a user's imports.
    options = Options.checked(**given)
    try:
        estimators = _estimators_for([each for each in methods if not _is_default(each)])
    except NfpipeError as error:
        raise NfpipeError(f"option 'method': {error}") from None
    names = [registry.DEFAULT] * any(map(_is_default, methods)) + [each.name for each in estimators]
    return options.changed(method=tuple(names)), estimators


def _is_default(method: Any) -> bool:
    return isinstance(method, str) and method.lower() == registry.DEFAULT


def _estimators_for(methods: list[Any]) -> list[Estimator]:
    """Each once, in the order of a report's columns. This is where a user's code is loaded."""
    by_name: dict[str, Estimator] = {}
    for method in [each for k, each in enumerate(methods) if each not in methods[:k]]:
        if isinstance(method, str) and method.lower() in registry.BUILT_IN:
            estimator = registry.built_in(method.lower())
        else:
            from nfpipe.estimators.functions.loading import load_estimator

            estimator = load_estimator(method)
            check_method_name(estimator.name)
        _add_once(by_name, estimator)
    return [by_name[name] for name in registry.in_column_order(by_name)]


def _add_once(by_name: dict[str, Estimator], estimator: Estimator) -> None:
    if by_name.setdefault(estimator.name, estimator) is not estimator:
        raise NfpipeError(
            f"two methods are called '{estimator.name}'. Rename your function, or give it a name "
            'with nfpipe.estimator(name="...").'
        )


def check_method_name(name: object) -> None:
    """Of a method that is not built in."""
    if not isinstance(name, str) or not 0 < len(name) <= _LONGEST_NAME or not name.isprintable():
        raise NfpipeError(
            f"{name!r} cannot name a method. Use 1 to {_LONGEST_NAME} printable characters."
        )
    if name in (registry.DEFAULT, *BOUND_NAMES):
        raise NfpipeError(f"nfpipe uses the name '{name}' itself. Give your method another.")


def _read_matrix(path: Path) -> np.ndarray:
    from nfpipe.readers.matrices import read_matrix

    name, matrix = read_matrix(path, allow_real=True)
    if matrix.ndim != 2 or len(matrix) != len(matrix.T):
        raise file_error(path, f"'{name}' has shape {matrix.shape}. Give a square matrix.")
    return matrix


def with_defaults(options: Options, sources: int | None, calibration: str | None) -> Options:
    """With a cube's own count of sources and calibration, where the options give none."""
    if options.calibration is not None:
        calibration = options.calibration
    return options.changed(sources=options.sources or sources, calibration=calibration)


def calibration_of(options: Options) -> "CalibrationFile[Any] | None":
    if (given := options.calibration) is None:
        return None
    from nfpipe.localization.calibrations.base import CalibrationFile
    from nfpipe.localization.calibrations.opening import open_calibration

    if isinstance(given, str):
        return open_calibration(Path(given))
    if not isinstance(given, CalibrationFile):
        raise NfpipeError("calibration must come from nfpipe.calibrate, or be the path of one.")
    return given


def batches(
    arrays: list[ArrayModel],
    snapshots: np.ndarray,
    options: Options,
    condensed_from: int | None = None,
    gated: GatedSweeps | None = None,
    can_be_gated: bool = False,
) -> list[Batch]:
    """One for each frequency of `(scene, frequency, element, snapshot)`, or one for the band."""
    if fits_delays(options) and len(arrays) > 1:
        options = options.changed(wideband=True)
    arrays = configured(arrays, options)
    if arrays[0].channel_correction is not None:
        correction = np.array([each.channel_correction for each in arrays])[..., None]
        snapshots = snapshots * correction
        gated = gated and replace(gated, response=gated.response * correction)
    whole = Batch(arrays, snapshots, options, condensed_from, gated, can_be_gated)
    if not options.wideband:
        return [whole.at_frequency(index) for index in range(len(arrays))]
    if (np.diff(whole.frequency_hz) > 0).all():
        return [whole]
    return [whole.at_frequencies(np.argsort(whole.frequency_hz).tolist())]


def fits_delays(options: Options) -> bool:
    """Whether what is asked for needs a gated band: the echoes, or a range from delay."""
    return options.echoes or ranges_by_delay(options)


def ranges_by_delay(options: Options) -> bool:
    named = (registry.built_in(name) for name in options.method if name in registry.BUILT_IN)
    return any(each.ranges_by_delay for each in named)


def configured(arrays: list[ArrayModel], options: Options) -> list[ArrayModel]:
    """With what the options say of the array: its range interval, coupling and calibration."""
    placement, calibration = arrays[0].placement, calibration_of(options)
    common: dict[str, Any] = {}
    if (matrix := options.coupling_matrix) is not None:
        common["coupling_matrix"] = arguments.square("coupling_matrix", matrix, placement.order)
    lacking_hz = [each.frequency_hz for each in arrays if each.lacks_patterns_at_hz]
    if options.wideband and lacking_hz:
        # A band is fitted with one kind of manifold, so it needs patterns at every frequency.
        common |= {"patterns": None, "lacks_patterns_at_hz": min(lacking_hz)}
    models, band_hz = [], np.array([each.frequency_hz for each in arrays])
    for array in arrays:
        changes = dict(common)
        if options.range:
            changes["range_m"] = options.range_m(array.wavelength_m)
        if calibration:
            changes |= calibration.fields_of(array, band_hz if ranges_by_delay(options) else None)
        models.append(replace(array, **changes) if changes else array)
        _check_shared_positions(models[-1])
    return models


def _check_shared_positions(array: ArrayModel) -> None:
    """Only patterns tell two ports at one place apart."""
    if array.why_no_patterns:
        point_m = shared_point_m(array.placement.points_m, array.wavelength_m)
        if point_m is not None:
            raise NfpipeError(f"{shared_position_error(point_m)} But {array.why_no_patterns}")


def chosen_estimators(
    named: Sequence[Estimator], batch: Batch
) -> tuple[list[Estimator], list[str]]:
    """Those named, and the default ones if none is named or the options ask for them.

    With them comes a note on each default method that would usually suit, and here cannot run.
    """
    by_name, notes = {each.name: each for each in named}, []
    wants_defaults = not named or registry.DEFAULT in batch.options.method
    for estimator in registry.all_built_in() if wants_defaults else []:
        if estimator.is_default and not unmet_need(estimator, batch):
            try:
                source_limit(estimator, batch)
            except InapplicableError as error:
                if estimator.name == registry.PRIMARY:
                    raise
                if batch.array.geometry.size <= MAX_SEARCHED_ELEMENTS:
                    notes.append(f"left out {estimator.title}: {error}")
            else:
                _add_once(by_name, estimator)
    return [by_name[name] for name in registry.in_column_order(by_name)], notes


def localize(
    batches: list[Batch],
    named: Sequence[Estimator],
    advise: bool,
    is_done: Callable[[Estimator], bool] = lambda estimator: False,
) -> Localization:
    """The batches hold the same scenes, each at a frequency or a band of its own.

    A method that `is_done` counts among those chosen, and is not run again.
    """
    estimators, notes = chosen_estimators(named, batches[0])
    found, scene_notes = {}, {}
    for each in estimators:
        if not is_done(each):
            found[each.name] = [each.locate_batch(batch) for batch in batches]
            scene_notes[each.name] = _scene_notes(each, batches, found[each.name], advise)
    return Localization(estimators, found, notes + unused_notes(estimators, batches), scene_notes)


def _scene_notes(
    estimator: Estimator, batches: list[Batch], answers: list[Located], advise: bool
) -> list[list[str]]:
    """Once for each scene: what is wrong at one frequency is wrong at the others."""
    notes: list[list[str]] = [[] for _ in batches[0].snapshots]
    for batch, found in zip(batches, answers, strict=True):
        for row in np.flatnonzero(found.failure != ""):
            notes[row] = notes[row] or [found.failure[row]]
        if advise and not all(notes):
            advice = estimator.advise(batch, found)
            notes = [first or later for first, later in zip(notes, advice, strict=True)]
    return notes
