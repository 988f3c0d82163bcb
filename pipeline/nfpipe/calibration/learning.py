"""From runs at known places to a calibration: try the models, choose one, and learn it from all."""

from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np

from nfpipe._version import __version__
from nfpipe.calibration import assessment, checks
from nfpipe.calibration.corrections import fit_matrix
from nfpipe.calibration.models import candidates, learn, one_for_each_place
from nfpipe.calibration.runs import KnownRuns
from nfpipe.calibration.validation import HeldOutResult, choose, cross_validate, folds_of
from nfpipe.errors import listing
from nfpipe.estimators.ml.wideband import evenly_spaced
from nfpipe.localization.calibrations.base import is_dead
from nfpipe.localization.calibrations.response import Calibration
from nfpipe.schemas.calibration import StoredCalibration

Progress = Callable[[int, int], None]
# Every frequency is calibrated, but runs are held out at no more than this many.
_JUDGED_FREQUENCIES = 3


def calibrate_runs(
    known: KnownRuns, model: str, notes: list[str], progress: Progress = lambda done, total: None
) -> Calibration:
    """`model` may be "auto". `notes` are those made so far, which the calibration keeps."""
    checks.check_conventions(known)
    known, of_side = checks.facing_its_sources(known)
    known, of_region = checks.reaching_its_sources(known)
    notes = notes + of_side + of_region
    notes += checks.too_far_notes(known) or checks.unsearched_notes(known)
    # Bad runs count as used too: a report must not take them for a fair test.
    digests = np.unique([digest for run in known.runs for digest in run.digests])
    judged = evenly_spaced(len(known.frequency_hz), _JUDGED_FREQUENCIES)
    names, left_out, trials = _tried(known, model, judged, progress)
    causes = assessment.bad_runs(trials)
    bad_names = [known.runs[run].name for run in causes]
    if causes:
        notes = notes + assessment.bad_run_notes(known, causes)
        known = known.without(np.isin(np.arange(len(known.runs)), list(causes)))
        names, left_out, trials = _tried(known, model, judged, progress)
    model = choose(trials, names)
    responses = _responses(known, model, "positions" in names, progress)
    notes = notes + left_out + assessment.warning_notes(known, trials, model)
    placement = known.array.placement
    stored = StoredCalibration(
        nfpipe_version=__version__,
        model=model,
        is_line=placement.is_line,
        is_gated=known.is_gated,
        bad_runs=bad_names,
        notes=notes + dead_channel_notes(known.elements, responses["gain"]),
        frequency=known.frequency_hz,
        element=np.array(known.elements),
        element_position_m=placement.points_m,
        axis=placement.axis,
        run=np.array([run.name for run in known.runs]),
        source_position_m=known.local_points_m,
        run_digest=digests,
        candidate=np.array(list(trials[0])),
        judged_frequency=known.frequency_hz[judged],
        **responses,
        **_limits(known, [own.get(model) for own in trials], judged),
        **{
            measure: np.array(
                [[getattr(own[name], measure) for own in trials] for name in trials[0]]
            )
            for measure in ("angle_error_deg", "range_error_m", "position_error_m")
        },
    )
    return Calibration(stored)


def _tried(
    known: KnownRuns, model: str, judged: list[int], progress: Progress
) -> tuple[list[str], list[str], list[dict[str, HeldOutResult]]]:
    """The models that suit, notes on the others, and the trials at each judged frequency."""
    names, notes = candidates(model, known.place_count, len(known.elements))
    folds = folds_of(known)
    done, total = count(1), len(judged) * len(folds)
    trials = [
        cross_validate(known, k, names, folds, lambda: progress(next(done), total)) for k in judged
    ]
    return names, notes, trials


def _responses(
    known: KnownRuns, model: str, with_shifts: bool, progress: Progress
) -> dict[str, Any]:
    """The file's variables that describe the model, learnt from all runs at every frequency."""
    rows, centres = [], {}
    for index in range(len(known.frequency_hz)):
        progress(index, len(known.frequency_hz))
        measured, nominal = known.measured_steering(index), known.nominal(index)
        fitted = learn(measured, nominal, [model] + ["positions"] * with_shifts)
        wavelength_m = known.wavelength_m(index)
        chosen, row = fitted[model], {"gain": fitted["gains"].mixing}
        if moved := fitted.get("positions"):
            row["shift_m"] = (moved.elements_wl - nominal.elements_wl) * wavelength_m
            row["shifted_gain"] = moved.mixing
        if chosen.mixing.ndim == 2:
            row["matrix"] = chosen.mixing
        if chosen.correction:
            centres = {"anchor_m": chosen.correction.centres * wavelength_m}
            row |= {
                "bump_width": chosen.correction.widths,
                "bump_weight": chosen.correction.weights,
            }
        # On a line, the paper's methods can take a matrix and nothing finer.
        if model != "gains" and known.line_axis is not None:
            merged = one_for_each_place(measured, nominal)
            row["nominal_matrix"] = fit_matrix(merged, fitted["gains"]).mixing
        rows.append(row)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]} | centres


def _limits(
    known: KnownRuns, trials: list[HeldOutResult | None], judged: list[int]
) -> dict[str, Any]:
    """The response's error and the poor misfit, interpolated between the judged frequencies."""
    if all(trials):
        found = [(assessment.response_error(t), assessment.poor_misfit(t)) for t in trials if t]
        rows = [[error.across, error.near, error.far, poor] for error, poor in found]
    else:
        # Gains from one place are at least as wrong as their runs were noisy.
        noise = np.mean([run.noise[judged] for run in known.runs], axis=0) / len(known.runs)
        errors = np.sqrt(noise / (2 * len(known.elements) - 2))
        rows = [[error, error, error, assessment.UNTESTED_POOR_MISFIT] for error in errors]
    hertz = known.frequency_hz
    table = np.array([np.interp(hertz, hertz[judged], column) for column in np.transpose(rows)]).T
    return {"response_error": table[:, :-1], "poor_misfit": table[:, -1]}


def dead_channel_notes(elements: list[str], gains: np.ndarray) -> list[str]:
    dead = np.array(elements)[is_dead(gains).any(axis=0)]
    if not dead.size:
        return []
    return [
        f"dead channel(s) {listing(dead)}: they recorded nothing, or only noise, so they count for "
        "nothing. Calibrate again once they are mended"
    ]
