"""The gate as a step of ingestion: from a run's response to that of its direct paths."""

from dataclasses import dataclass, replace

import numpy as np

from nfpipe import units
from nfpipe.errors import NfpipeError, file_error
from nfpipe.estimators.contract import LEAST_BAND_FREQUENCIES
from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.frequencies import FrequencyRequest, nearest
from nfpipe.ingestion.gating import sweeps
from nfpipe.ingestion.gating.arrival import Arrival, first_arrival
from nfpipe.ingestion.gating.delays import DelayTransform, transform_of
from nfpipe.ingestion.gating.gate import SHORTEST, TimeGate, aligned_sweep, design_gate
from nfpipe.ingestion.responses.interface import Response
from nfpipe.model.array import ArrayModel
from nfpipe.model.geometry.choice import UNBOXED
from nfpipe.options import IngestOptions
from nfpipe.schemas.cube import GateRecord
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# A gated sweep changes slowly, so this many frequencies hold all that it has.
_BAND_FREQUENCIES = 21
# The stored profile covers these resolutions about the first arrival.
_PROFILE_RESOLUTIONS = (-12, 52)
# A first arrival this far below the strongest is worth a note.
_NOTED_LEVEL_DB = -1.0
# More than this before the first arrival is about the misfit that makes a fit poor.
_QUIET_DB = -35.0
_FLOOR_DB = -150


@dataclass(frozen=True)
class Gated:
    #: At the working frequencies alone.
    response: Response
    #: `(frequency, element, source)` at those, in the cube's order. A recording has one source.
    transfers: np.ndarray
    arrival_s: np.ndarray  # (source,)
    error: np.ndarray  # (source,) as in `TimeGate`
    period_s: float
    record: GateRecord


def with_whole_band(
    context: BuildContext, frequency_hz: np.ndarray, settings: IngestOptions
) -> FrequencyRequest:
    """Samples spread over a sweep but for its edges, unless the request is a band already."""
    wanted = context.wanted
    if wanted.bands_hz or len(wanted.single_hz) >= LEAST_BAND_FREQUENCIES:
        return wanted
    if settings.frequency:
        context.note("--frequency is not used: a band is needed, so the sweep's own is taken")
    margin_hz = sweeps.EDGE_SHARE * np.ptp(frequency_hz)
    ends_hz = frequency_hz[0] + margin_hz, frequency_hz[-1] - margin_hz
    samples = np.unique(nearest(frequency_hz, np.linspace(*ends_hz, _BAND_FREQUENCIES)))
    return FrequencyRequest(tuple(frequency_hz[samples].tolist()))


def gate_response(
    context: BuildContext, response: Response, working_hz: np.ndarray, length: str | None
) -> Gated:
    """Each source has a gate of its own. `length` is as the user gave it."""
    try:
        notes = sweeps.check_band(response.frequency_hz)
        gated = _gated(context, response, working_hz, length)
    except NfpipeError as error:
        raise file_error(response.path, str(error)) from None
    for note in (*notes, *_edge_notes(response.frequency_hz, working_hz)):
        context.note(note)
    return gated


def _gated(
    context: BuildContext, response: Response, working_hz: np.ndarray, length: str | None
) -> Gated:
    values, is_recording = response.in_order(), response.sources is None
    if is_recording and len(context.manifest.sources) > 1:
        raise NfpipeError(
            "is a recording of several sources at once, and each needs a gate of its own. Record "
            "one source at a time, or leave out the gate."
        )
    if not values.any(axis=(0, 1)).all() and not is_recording:
        raise NfpipeError("the response to a source is zero. Check the excitation.")
    by_source = [values] if is_recording else np.split(values, values.shape[-1], axis=-1)
    sources = [_gated_source(context, response, own, working_hz, length) for own in by_source]
    kept = np.concatenate([each.columns for each in sources], axis=-1)
    unsorted = kept[:, np.argsort(response.placement.order)]
    return Gated(
        response=replace(response, frequency_hz=working_hz, values=unsorted),
        transfers=np.stack([each.transfer for each in sources], axis=-1),
        arrival_s=np.array([each.arrival_s for each in sources]),
        error=np.array([each.gate.error for each in sources]),
        period_s=DelayTransform(response.frequency_hz).period_s,
        record=GateRecord(
            gate_start_s=np.array([each.gate.start_s for each in sources]),
            gate_stop_s=np.array([each.gate.stop_s for each in sources]),
            delay=sources[0].delay_s,
            profile_db=np.transpose([each.profile_db for each in sources]),
        ),
    )


@dataclass(frozen=True)
class _GatedSource:
    gate: TimeGate
    #: `(frequency, element, column)` at the working frequencies, and their mean in phase.
    columns: np.ndarray
    transfer: np.ndarray
    arrival_s: float
    #: `(delay,)`, as in `GateRecord`.
    delay_s: np.ndarray
    profile_db: np.ndarray


def _gated_source(
    context: BuildContext,
    response: Response,
    columns: np.ndarray,
    working_hz: np.ndarray,
    length: str | None,
) -> _GatedSource:
    """`columns (frequency, element, column)` are one source's sweep, or repeats of it."""
    weights = _principal_weights(columns)
    decimation = sweeps.Decimation.of(response.frequency_hz, columns @ weights)
    transform = transform_of(decimation.averaged(response.frequency_hz))
    columns = decimation.applied(columns)
    sweep = columns @ weights
    sweep /= np.abs(sweep).max()
    arrival = _checked_arrival(context, response, transform, sweep)
    gate = design_gate(transform, sweep, arrival, _length_s(length, transform), working_hz)
    delay_s, profile_db = _profile(gate, sweep)
    _note_unless_quiet(context, transform, delay_s, profile_db)
    kept = decimation.undone(gate.apply(columns, working_hz), working_hz)
    arrival_s = arrival.delay_s + decimation.delay_s
    return _GatedSource(gate, kept, kept @ weights, arrival_s, delay_s, profile_db)


def _principal_weights(columns: np.ndarray) -> np.ndarray:
    """`(column,)` that add repeated sweeps `(frequency, element, column)` in phase."""
    if columns.shape[-1] == 1:
        return np.ones(1)
    flat = columns.reshape(-1, columns.shape[-1])
    strongest = flat[:, np.linalg.norm(flat, axis=0).argmax()]
    weights = (strongest.conj() @ flat).conj()
    return weights / np.abs(weights).sum()


def _checked_arrival(
    context: BuildContext, response: Response, transform: DelayTransform, sweep: np.ndarray
) -> Arrival:
    sweeps.check_steps(transform)
    sweeps.check_delays(transform, sweep)
    region, facing = context.manifest.search.region(), context.manifest.array.facing
    array = ArrayModel(
        response.placement,
        transform.centre_hz,
        facing=None if facing is None else np.array(facing),
        range_m=region.range_m if region else None,
        box_m=(region.x_m, region.y_m, region.z_m) if region else UNBOXED,
    )
    arrival = first_arrival(transform, sweep, array)
    if arrival.follows_leakage:
        context.note(
            "the gate passes over an earlier arrival that is alike on all elements, as leakage "
            "between an analyser's ports is"
        )
    if arrival.level_db < _NOTED_LEVEL_DB:
        context.note(
            "the gate keeps a first arrival that is weaker than a later one, as when the direct "
            f"path is blocked. If it is not, that may be a late echo. {sweeps.wrap_text(transform)}"
        )
    return arrival


def _length_s(length: str | None, transform: DelayTransform) -> float | None:
    if length is None:
        return None
    length_s = units.delay_s(length, SPEED_OF_LIGHT_M_S / transform.centre_hz)
    least_s, most_s = SHORTEST * transform.resolution_s, transform.period_s / 2
    if not least_s * (1 - 1e-6) <= length_s <= most_s:
        raise NfpipeError(
            f"a gate of {length} does not suit this sweep, which allows {1e9 * least_s:.3g} to "
            f"{1e9 * most_s:.3g} ns. A shorter gate needs a wider band, and a longer one needs "
            "finer steps."
        )
    return length_s


def _profile(gate: TimeGate, sweep: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Delays from the first arrival, and the power there in dB from the strongest."""
    transform, (first, last) = gate.transform, _PROFILE_RESOLUTIONS
    start_s = max(first * transform.resolution_s, -transform.period_s / 4)
    power = transform.profile(aligned_sweep(transform, sweep, gate.arrival), start_s)
    delay_s = start_s + transform.delay_s
    is_kept = delay_s <= last * transform.resolution_s
    return delay_s[is_kept], 10 * np.log10(power[is_kept] / power.max() + 10 ** (_FLOOR_DB / 10))


def _note_unless_quiet(
    context: BuildContext, transform: DelayTransform, delay_s: np.ndarray, profile_db: np.ndarray
) -> None:
    """Nothing comes before the first arrival. What is there is inside the gate as well."""
    before_db = np.median(profile_db[delay_s < -3 * transform.resolution_s])
    if before_db - profile_db[np.abs(delay_s).argmin()] > _QUIET_DB:
        context.note(
            "there is power before the first arrival, so the gate also lets in noise, or late "
            f"echoes that have wrapped. {sweeps.wrap_text(transform)}"
        )


def _edge_notes(sweep_hz: np.ndarray, working_hz: np.ndarray) -> list[str]:
    # The whole band's own ends are rounded to the nearest sample.
    margin_hz = sweeps.EDGE_SHARE * np.ptp(sweep_hz) - np.diff(sweep_hz).max()
    low_hz, high_hz = sweep_hz[0] + margin_hz, sweep_hz[-1] - margin_hz
    outside_hz = working_hz[(working_hz < low_hz) | (working_hz > high_hz)]
    if not outside_hz.size:
        return []
    which = f"{outside_hz.size} working frequencies are"
    if outside_hz.size == 1:
        which = f"{units.hertz_text(outside_hz[0])} is"
    inner = " and ".join(units.hertz_text(float(f"{end:.3g}")) for end in (low_hz, high_hz))
    return [
        f"{which} near an edge of the sweep, where the gate is least exact. Work between {inner}, "
        "or widen the sweep"
    ]
