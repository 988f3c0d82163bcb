"""The stored estimates of one run, method by method, so that one can be replaced alone."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nfpipe.columns import ECHO_COLUMNS, MAX_ECHOES
from nfpipe.estimators import registry
from nfpipe.estimators.contract import Batch, Estimator
from nfpipe.estimators.located import Located, Spectrum
from nfpipe.schemas.estimates import Estimates, MethodRecord, StoredSpectra
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S, flag_text

_OF_ECHOES = [each.name for each in ECHO_COLUMNS]
_OF_A_METHOD = [
    name
    for name, each in Estimates.variables().items()
    if len(each.dims) > 1 and name not in _OF_ECHOES
]
_DRAWN_FREQUENCIES = 3


@dataclass(frozen=True)
class MethodEstimates:
    """What one method made of one run."""

    record: MethodRecord
    #: The variables of `Estimates`, each `(frequency, ...)`.
    variables: dict[str, np.ndarray]
    notes: list[str]
    #: By frequency in hertz.
    spectra: dict[float, Spectrum]


def record_of(estimator: Estimator) -> MethodRecord:
    return MethodRecord(
        title=estimator.title,
        version=estimator.version,
        origin="function" if estimator.code_fingerprint else "built-in",
        code_fingerprint=estimator.code_fingerprint,
        file=estimator.file and Path(estimator.file).name,
    )


def stored_record(estimates: Estimates, name: str) -> MethodRecord:
    """Also for an older file, and for a method that its user added to the file by hand."""
    if record := estimates.methods.get(name):
        return record
    if name in registry.BUILT_IN:
        return record_of(registry.built_in(name))
    return MethodRecord(title=name, origin="imported")


def drawn_frequencies(count: int) -> list[int]:
    """The indices of the frequencies that a run's page has pictures of: the ends and the middle."""
    return list(
        dict.fromkeys(np.linspace(0, count - 1, _DRAWN_FREQUENCIES).round().astype(int).tolist())
    )


def by_scene(
    record: MethodRecord, batches: list[Batch], answers: list[Located], notes: list[list[str]]
) -> list[MethodEstimates]:
    """From one method's answer for each batch."""
    count = len(batches[0].snapshots)
    rows = np.arange(len(batches) * count).reshape(len(batches), count)
    whole = Located.gather(rows.size, list(zip(rows, answers, strict=True)), sources=1)
    tables = [whole.take(own).table(batch.array) for batch, own in zip(batches, rows, strict=True)]
    flags = np.array([flag_text(bits) for bits in whole.flags.ravel().tolist()], object)
    variables = {name: np.array([each[name] for each in tables]) for name in tables[0]} | {
        "flags": flags.reshape(whole.flags.shape)[rows],
        "coupling": whole.coupling[rows],
        "coupling_model": whole.coupling_model[rows],
    }
    variables |= {name: values[rows] for name, values in whole.echoes().items()}
    drawn = {batches[k].centre_hz: answers[k].spectrum for k in drawn_frequencies(len(batches))}
    return [
        MethodEstimates(
            record,
            {name: values[:, scene] for name, values in variables.items()},
            notes[scene],
            {hertz: spectra[scene] for hertz, spectra in drawn.items() if spectra[scene]},
        )
        for scene in range(count)
    ]


def taken_apart(estimates: Estimates) -> dict[str, MethodEstimates]:
    keys = _OF_A_METHOD + [key for key in _OF_ECHOES if getattr(estimates, key) is not None]
    return {
        name: MethodEstimates(
            stored_record(estimates, name),
            {key: getattr(estimates, key)[:, index] for key in keys},
            estimates.method_notes.get(name, []),
            _spectra_of(estimates.spectra, name),
        )
        for index, name in enumerate(estimates.estimator.tolist())
    }


def put_together(methods: dict[str, MethodEstimates], notes: list[str], **fields: Any) -> Estimates:
    """`notes` are those about no one method, and `fields` the rest of `Estimates`."""
    names = registry.in_column_order(methods)
    parts = [methods[name].variables for name in names]
    # There is room for as many sources and coefficients as this run needs, and for at least one.
    sizes = [
        max(1, *(np.isfinite(part[key]).sum(axis=-1).max() for part in parts))
        for key in ("angle_deg", "coupling")
    ]
    return Estimates(
        estimator=np.array(names),
        methods={name: methods[name].record for name in names},
        method_notes={name: methods[name].notes for name in names if methods[name].notes},
        notes=[*notes, *(note for name in names for note in methods[name].notes)],
        spectra=_stored_spectra(methods),
        **{key: _stacked([part[key] for part in parts], sizes, axis=1) for key in _OF_A_METHOD},
        **_stacked_echoes(parts, sizes[0]),
        **fields,
    )


def _stacked_echoes(parts: list[dict[str, np.ndarray]], sources: int) -> dict[str, np.ndarray]:
    """Nothing, unless a method sought echoes."""
    if not any(_OF_ECHOES[0] in part for part in parts):
        return {}
    none = np.full((len(parts[0]["angle_deg"]), 1, 1), np.nan)
    return {
        key: _stacked([part.get(key, none) for part in parts], [sources, MAX_ECHOES], axis=1)
        for key in _OF_ECHOES
    }


def _stacked(arrays: list[np.ndarray], sizes: list[int], axis: int) -> np.ndarray:
    """Along a new `axis`. The axes after it are cut, or padded, to the first of `sizes`."""
    first = arrays[0]
    sizes = sizes[: first.ndim - axis]
    if first.dtype.kind in "fc" and all(each.shape[axis:] == tuple(sizes) for each in arrays):
        return np.stack(arrays, axis)
    blank: Any = {"f": np.nan, "c": complex(np.nan, np.nan)}.get(first.dtype.kind, "absent")
    dtype = first.dtype if first.dtype.kind in "fc" else object
    whole = np.full((len(arrays), *first.shape[:axis], *sizes), blank, dtype)
    for target, array in zip(whole, arrays, strict=True):
        corner: tuple[Any, ...] = (
            ...,
            *(slice(min(pair)) for pair in zip(sizes, array.shape[axis:], strict=True)),
        )
        target[corner] = array[corner]
    return np.moveaxis(whole, 0, axis)


def _stored_spectra(methods: dict[str, MethodEstimates]) -> StoredSpectra | None:
    listed = [(name, *pair) for name, own in methods.items() for pair in own.spectra.items()]
    if not listed:
        return None
    names, hertz, spectra = zip(*listed, strict=True)
    powers = [power.reshape(len(power), -1) for each in spectra for _, power in each.power.values()]
    sizes = np.max([each.shape for each in powers], axis=0).tolist()
    ranges_m = [
        each.range_wl * SPEED_OF_LIGHT_M_S / own for each, own in zip(spectra, hertz, strict=True)
    ]
    return StoredSpectra(
        spectrum_estimator=np.array(names),
        spectrum_frequency=np.array(hertz),
        spectrum_angle_deg=_stacked([each.angle_deg for each in spectra], sizes, axis=0),
        spectrum_range_m=_stacked(ranges_m, sizes[1:], axis=0),
        power=_stacked(powers, sizes, axis=0),
    )


def _spectra_of(stored: StoredSpectra | None, name: str) -> dict[float, Spectrum]:
    if stored is None:
        return {}
    spectra = {}
    for index in np.flatnonzero(stored.spectrum_estimator == name):
        hertz = float(stored.spectrum_frequency[index])
        angle_deg, range_m = (
            axis[index][np.isfinite(axis[index])]
            for axis in (stored.spectrum_angle_deg, stored.spectrum_range_m)
        )
        power = stored.power[index, : len(angle_deg), : len(range_m) or 1]
        range_wl = range_m * hertz / SPEED_OF_LIGHT_M_S
        spectra[hertz] = Spectrum.over(angle_deg, range_wl, power if range_m.size else power[:, 0])
    return spectra
