"""What held-out runs say: which are outliers, how large errors are, and which fits are poor.

The thresholds for outliers are judgements.
"""

from dataclasses import replace

import numpy as np

from nfpipe.calibration.elements import fit_gains
from nfpipe.calibration.measurements import misfit_ratio
from nfpipe.calibration.runs import KnownRuns
from nfpipe.calibration.validation import HeldOutResult, is_clearly_worse, losses
from nfpipe.errors import listing
from nfpipe.estimators.quality import POOR_MISFIT
from nfpipe.model.calibration import ResponseError, covariance_from, range_ends_wl
from nfpipe.model.placement import point_text
from nfpipe.schemas.calibration import UNCALIBRATED
from nfpipe.vocabulary import Flag

# The coverage that intervals aim at, and the half-width of such a normal interval.
_LEVEL, _SIGMAS = 0.95, 1.96
# A cap on the second scaling of the error, in case a direction hardly responds to it.
_MOST_SECOND_FACTOR = 10.0
# A wavefront's curvature tells range with an error that grows as its square. Echoes that change
# with distance can slow that growth by these powers, which it takes many places to choose among.
_RANGE_POWERS, _MANY_PLACES = (0.0, 0.5, 1.0), 20
# A run is suspect when it leaves this many times the usual power unexplained, and this much of its
# amplitude. It is bad if it also fits far better somewhere else, or hardly at all.
_SUSPECT_RATIO, _SUSPECT_MISFIT, _BETTER_ELSEWHERE, _NO_FIT = 16.0, 0.05, 0.5, 0.6
# Echoes that spoil the phases that much also change the levels, by more than this share.
_STEADY_LEVELS = 0.2
#: With no run held out, nothing tells a usual misfit from a poor one, short of this.
UNTESTED_POOR_MISFIT = 0.8
# A run that is right at all is never so far from its response as this.
_MOST_POOR_MISFIT = 0.95


def bad_runs(trials: list[dict[str, HeldOutResult]]) -> dict[int, str]:
    """Why each bad run is bad, by its index. It must be so at most of the judged frequencies."""
    outliers = [_bad_at_one_frequency(own) for own in trials]
    every = {run: why for own in outliers for run, why in own.items()}
    return {
        run: why
        for run, why in sorted(every.items())
        if 2 * sum(run in own for own in outliers) > len(outliers)
    }


def _bad_at_one_frequency(trials: dict[str, HeldOutResult]) -> dict[int, str]:
    known, index = trials[UNCALIBRATED].known, trials[UNCALIBRATED].frequency_index
    if len(known.runs) < 3:
        return {}
    measured, held_out = (
        known.measured_steering(index),
        [t for n, t in trials.items() if n != UNCALIBRATED],
    )
    # Among very few runs a bad one spoils every fold but its own, and only a fit to all shows it.
    of_all = measured.misfits(fit_gains(measured, known.nominal(index)).at(measured.points_wl))
    misfits = np.min([of_all, *(trial.true_misfit for trial in held_out)], axis=0)
    is_suspect = misfit_ratio(misfits) > _SUSPECT_RATIO * np.median(misfit_ratio(misfits))
    is_suspect &= misfits > _SUSPECT_MISFIT
    best = min(held_out, key=lambda trial: np.median(trial.true_misfit), default=None)
    causes = {}
    for run in np.flatnonzero(is_suspect).tolist():
        if best and best.found.misfit[run] < _BETTER_ELSEWHERE * misfits[run]:
            causes[run] = (
                f"it fits a source at {_place_text(best, run)} far better. Check its truth"
            )
        elif misfits[run] > _NO_FIT:
            causes[run] = "it does not fit the array that the other runs show. Check the recording"
    return causes


def _place_text(trial: HeldOutResult, run: int) -> str:
    if trial.known.line_axis is None:
        return point_text((trial.rays_m[run] + trial.known.array.placement.centre_m).round(3))
    range_m = np.linalg.norm(trial.rays_m[run])
    return f"{trial.found.angle_deg[run, 0]:.1f} deg from the axis and {range_m:.3g} m"


def _in_right_beam(trial: HeldOutResult) -> np.ndarray:
    """The runs that were found in their own beam, or failing that, anywhere."""
    is_found = np.isfinite(trial.found.misfit)
    is_near = is_found & ~trial.is_in_wrong_beam
    return is_near if is_near.any() else is_found


def _unambiguous(trial: HeldOutResult) -> np.ndarray:
    """The runs that errors are judged by. No error bar reaches another lobe: flags are for that."""
    is_near = _in_right_beam(trial)
    is_clear = is_near & ~trial.found.has(Flag.ambiguous)
    return is_clear if 2 * is_clear.sum() > is_near.sum() else is_near


def _margin(count: int) -> float:
    """Few runs understate a high quantile."""
    return 1 + 2 / count


def response_error(trial: HeldOutResult) -> ResponseError:
    """Such that 95% intervals hold 95% of the held-out errors."""
    rows, found, geometry = _unambiguous(trial), trial.found, trial.geometry
    wavelength_m = trial.known.wavelength_m(trial.frequency_index)
    coordinates, range_wl = trial.coordinates_of(trial.rays_m)[rows], found.range_wl[rows, 0]
    lengths_wl = np.array([trial.range_error_m, trial.position_error_m]) / wavelength_m
    # Each of these is `(angle, range and position; run)`.
    errors = np.array([trial.angle_error_deg, *lengths_wl])[:, rows]
    stds_wl = [found.columns[name] / wavelength_m for name in ("range_std_m", "position_std_m")]
    own = np.array([found.columns["angle_std_deg"], *stds_wl])[:, rows, 0]
    places = len(set(trial.known.places[rows].tolist()))
    missing = np.sqrt(np.maximum((_margin(places) * errors / _SIGMAS) ** 2 - own**2, 0))

    def added(error: ResponseError) -> np.ndarray:
        covariance = covariance_from(geometry, coordinates, error.at(range_wl))
        spread = geometry.first_order_errors(
            coordinates, covariance, np.zeros(coordinates.shape, bool)
        )
        return np.array([spread.angle_deg, spread.range_wl, spread.position_wl])

    def shortfall(error: ResponseError) -> np.ndarray:
        return np.quantile(np.nan_to_num(missing / (added(error) + 1e-12)), _LEVEL, axis=1)

    def enough(power: float) -> ResponseError:
        ends_wl = range_ends_wl(trial.known.local_points_m / wavelength_m)
        error = ResponseError(1e-3, 1e-3, 1e-3 * (ends_wl[0] / ends_wl[1]) ** power, ends_wl)
        error = _scaled(error, *shortfall(error)[:2])
        # Where a coordinate is fixed the two act together, and a position has a third direction.
        factor = min(shortfall(error).max(), _MOST_SECOND_FACTOR)
        return _scaled(error, factor, factor)

    def width(error: ResponseError) -> float:
        return float(np.log(np.hypot(own, added(error))[1] + 1e-12).mean())

    return min(map(enough, _RANGE_POWERS if places >= _MANY_PLACES else (0.0,)), key=width)


def _scaled(error: ResponseError, across: float, along: float) -> ResponseError:
    return ResponseError(
        across * error.across, along * error.near, along * error.far, error.ends_wl
    )


def poor_misfit(trial: HeldOutResult) -> float:
    """A little more than nearly all well-placed runs leave beyond their noise."""
    rows = _in_right_beam(trial)
    noise = trial.known.measured_steering(trial.frequency_index).noise
    misfits = np.sqrt(np.maximum(trial.found.misfit**2 - noise, 0))[rows]
    limit = misfit_ratio(np.quantile(misfits, _LEVEL)) * (1.1 * _margin(len(misfits))) ** 2
    return float(np.clip(np.sqrt(limit / (1 + limit)), POOR_MISFIT, _MOST_POOR_MISFIT))


def _has_changing_phases(trial: HeldOutResult) -> bool:
    """Whether held-out runs are far from their predicted response, and in phase alone."""
    measured = trial.known.measured_steering(trial.frequency_index)
    levels = np.abs(measured.vectors)
    level_misfits = replace(measured, vectors=levels).misfits(levels.mean(axis=0, keepdims=True))
    is_explained = np.median(trial.true_misfit**2 - measured.noise) < _NO_FIT**2
    return not is_explained and bool(np.median(level_misfits) < _STEADY_LEVELS)


def warning_notes(
    known: KnownRuns, trials: list[dict[str, HeldOutResult]], model: str
) -> list[str]:
    """Notes on a calibration that does its runs little good."""
    if known.place_count == 1:
        runs = "there is one run" if len(known.runs) == 1 else "all runs are at one place"
        return [
            f"{runs}, so only gains were learnt, and none could be held out to test them. "
            "Standard errors are a guess. Add runs at other places"
        ]
    notes, trial = [], trials[len(trials) // 2][model]
    if _has_changing_phases(trial):
        notes.append(
            "the channels' levels agree from run to run, but their phases fit no one array. "
            "Either the phases change between runs, as when receivers restart or retune, or the "
            "truth is wrong. Do not use this calibration: it may be worse than none. Keep the "
            "receivers running, or calibrate after each start with --model splitter"
        )
    elif (lost := int(trial.is_in_wrong_beam.sum())) > len(known.runs) / 2:
        notes.append(
            f"even with this calibration, {lost} of {len(known.runs)} held-out runs are a "
            "beamwidth or more off. Check the truth, the search region, the order of the "
            "elements and snapshots.time_convention"
        )
    if is_clearly_worse(*losses(trials, [model, UNCALIBRATED])):
        notes.append(
            "the held-out runs are localized better without this calibration than with it. "
            "Add runs, or do without it"
        )
    return notes


def bad_run_notes(known: KnownRuns, causes: dict[int, str], most: int = 5) -> list[str]:
    notes = [f"left out {known.runs[run].name} as a bad run: {why}" for run, why in causes.items()]
    rest = [known.runs[run].name for run in list(causes)[most:]]
    return notes[:most] + [f"also left out as bad runs: {listing(rest, 20)}"] * bool(rest)
