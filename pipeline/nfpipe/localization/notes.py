"""Warnings on what a user gave and no method used. A setting is never ignored in silence."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

from nfpipe.errors import InapplicableError, in_words
from nfpipe.estimators import registry
from nfpipe.estimators.contract import Batch, Estimator
from nfpipe.model.manifolds.polarizations import pattern_manifolds

# A sweep may give a note for each of its frequencies.
_MAX_NOTES = 6
# Nearly every call sets these. Skipping them spares it the import of all the methods.
_ALWAYS_READ = ("method", "sources")


def unused_notes(
    estimators: Sequence[Estimator], batches: Sequence[Batch], given: Iterable[str] | None = None
) -> list[str]:
    """`given` names the options that the user set. By default it is all that are changed."""
    given = batches[0].options.changes() if given is None else given
    notes = [*_unused_options(estimators, batches[0], given)]
    notes += _gate_mismatch(batches[0])
    for batch in batches:
        notes += _unused_patterns(estimators, batch)
    return list(dict.fromkeys(notes))[:_MAX_NOTES]


def _unused_options(
    estimators: Sequence[Estimator], batch: Batch, given: Iterable[str]
) -> Iterator[str]:
    array, options = batch.array, batch.options
    if options.wideband and len(batch.arrays) == 1:
        yield (
            "wideband has no effect on one working frequency. Ingest a band, as with "
            "--frequency 4.8GHz..5.2GHz"
        )
    is_calibrated = (
        array.calibration or array.delay_reference or array.channel_correction is not None
    )
    if options.calibration is not None and not is_calibrated:
        readers_of_delay = _built_in_that(lambda each: each.ranges_by_delay)
        yield f"the delay calibration has no effect: it is only for {readers_of_delay}"
    names_by_reason = defaultdict(list)
    for name in (each for each in given if each not in _ALWAYS_READ):
        readers = [each for each in estimators if name in each.option_names]
        reasons = [each.ignored_options(array, options).get(name) for each in readers]
        if readers and all(reasons):
            names_by_reason[reasons[0]].append(name)
        elif not readers and (others := _readers_of(name)):
            names_by_reason[f"it is only for {others}"].append(name)
    for reason, names in names_by_reason.items():
        yield f"{in_words(names)} {'has' if len(names) == 1 else 'have'} no effect: {reason}"


def _gate_mismatch(batch: Batch) -> Iterator[str]:
    calibration, is_gated = batch.array.calibration, batch.gated is not None
    if calibration and is_gated and not calibration.is_gated:
        yield (
            "these runs are gated, but the calibration was learnt without --gate, so it may hold "
            "their room's echoes. Calibrate again with --gate"
        )
    if calibration and calibration.is_gated and batch.can_be_gated:
        yield "the calibration was learnt with --gate, but these runs are not gated. Add --gate"


def _unused_patterns(estimators: Sequence[Estimator], batch: Batch) -> Iterator[str]:
    array, options = batch.array, batch.options
    are_read = any(each.reads_patterns(array, options) for each in estimators)
    if are_read and array.lacks_patterns_at_hz:
        yield f"the patterns are not used: {array.why_no_patterns}"
    if are_read and array.patterns and options.coupling == "auto":
        try:
            pattern_manifolds(array, options.sources or 1)
        except InapplicableError as error:
            yield f"the patterns are not used: {error}"
    if array.patterns and not are_read and options.coupling == "auto" and not array.calibration:
        readers = _built_in_that(
            lambda each: each.reads_patterns(array, options) and not each.ranges_by_delay
        )
        yield f"the patterns have no effect: they are only for {readers}"
    if array.polarization and not (array.patterns and are_read):
        yield "polarization has no effect: it is only for a fit with embedded patterns"


def _readers_of(option: str) -> str:
    """A method that ranges by delay takes its options from the one that finds its direction."""
    return _built_in_that(lambda each: option in each.option_names and not each.ranges_by_delay)


def _built_in_that(does: Callable[[Estimator], bool]) -> str:
    return in_words([f"'{each.name}'" for each in registry.all_built_in() if does(each)])
