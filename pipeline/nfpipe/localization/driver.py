"""The one driver of the estimators, for Python, the commands, studies and calibration.

A caller reads its options with `parse_options`, makes its scenes into `batches`, and calls
`localize`. What comes back is the same for all of them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nfpipe.errors import InapplicableError, NfpipeError, file_error
from nfpipe.estimators import registry
from nfpipe.estimators.batches import locate, source_limit, unmet_need
from nfpipe.estimators.contract import Batch, Estimator
from nfpipe.estimators.located import Located
from nfpipe.localization import arguments
from nfpipe.localization.notes import unused_notes
from nfpipe.model.array import ArrayModel
from nfpipe.model.placement import shared_point_m, shared_position_error
from nfpipe.options import Options

if TYPE_CHECKING:
    from nfpipe.localization.calibrations import Calibration


@dataclass(frozen=True)
class Localization:
    #: In the order of a report's columns.
    estimators: list[Estimator]
    #: By the method's name, an answer for each batch.
    found: dict[str, list[Located]]
    #: On methods that were left out, and on options that had no effect.
    notes: list[str]
    #: For each scene, what would mend a poor fit.
    advice: list[list[str]]


def parse_options(given: Mapping[str, Any]) -> tuple[Options, list[Estimator]]:
    """A user's options, where None is the default, and the methods that they name."""
    given = dict(given)
    if isinstance(path := given.get("coupling_matrix"), str | PathLike):
        given["coupling_matrix"] = _read_matrix(Path(path))
    method = given.pop("method", None)
    try:
        estimators = registry.estimators_named(arguments.several(method))
    except NfpipeError as error:
        raise NfpipeError(f"option 'method': {error}") from None
    return Options.checked(**given, method=[each.name for each in estimators]), estimators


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


def calibration_of(options: Options) -> "Calibration | None":
    if (given := options.calibration) is None:
        return None
    from nfpipe.localization.calibrations import Calibration, open_calibration

    if isinstance(given, str):
        return open_calibration(Path(given))
    if not isinstance(given, Calibration):
        raise NfpipeError("calibration must come from nfpipe.calibrate, or be the path of one.")
    return given


def batches(
    arrays: list[ArrayModel],
    snapshots: np.ndarray,
    options: Options,
    condensed_from: int | None = None,
) -> list[Batch]:
    """One for each frequency of `(scene, frequency, element, snapshot)`, or one for the band."""
    arrays = configured(arrays, options)
    whole = Batch(arrays, snapshots, options, condensed_from)
    if not options.wideband:
        return [whole.at_frequency(index) for index in range(len(arrays))]
    if (np.diff(whole.frequency_hz) > 0).all():
        return [whole]
    order = np.argsort(whole.frequency_hz)
    return [replace(whole, arrays=[arrays[k] for k in order], snapshots=snapshots[:, order])]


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
    models = []
    for array in arrays:
        changes = dict(common)
        if options.range:
            changes["range_m"] = options.range_m(array.wavelength_m)
        if calibration:
            changes["calibration"] = calibration.at(placement, array.frequency_hz)
        models.append(replace(array, **changes) if changes else array)
        _check_shared_positions(models[-1])
    return models


def _check_shared_positions(array: ArrayModel) -> None:
    """Only patterns tell two ports at one place apart."""
    if array.why_no_patterns:
        point_m = shared_point_m(array.placement.points_m, array.wavelength_m)
        if point_m is not None:
            raise NfpipeError(f"{shared_position_error(point_m)} But {array.why_no_patterns}")


def default_estimators(batch: Batch) -> tuple[list[Estimator], list[str]]:
    """Those that run when none is named, and a note on each that would usually suit but cannot."""
    chosen, notes = [], []
    for estimator in registry.all_built_in():
        if estimator.is_default and not unmet_need(estimator, batch):
            try:
                source_limit(estimator, batch)
                chosen.append(estimator)
            except InapplicableError as error:
                if estimator.name == registry.PRIMARY:
                    raise
                notes.append(f"left out {estimator.title}: {error}")
    return chosen, notes


def localize(batches: list[Batch], named: Sequence[Estimator], advise: bool) -> Localization:
    """The batches hold the same scenes, each at a frequency or a band of its own."""
    estimators, notes = (list(named), []) if named else default_estimators(batches[0])
    found = {each.name: [locate(each, batch) for batch in batches] for each in estimators}
    advice: list[list[str]] = [[] for _ in batches[0].snapshots]
    for estimator in estimators if advise else []:
        for batch, answer in zip(batches, found[estimator.name], strict=True):
            # Once for each scene: what is wrong at one frequency is wrong at the others.
            if not all(advice):
                new = estimator.advise(batch, answer)
                advice = [first or later for first, later in zip(advice, new, strict=True)]
    return Localization(estimators, found, notes + unused_notes(estimators, batches), advice)
