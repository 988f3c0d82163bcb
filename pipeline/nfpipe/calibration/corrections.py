"""The empirical models, each a ridge regression on what a simpler model leaves.

With the runs' unexplained responses as the targets, each minimises over its coefficients B

    |targets - features B|^2 + penalty |B|^2

The features are the elements' waves for a full matrix, and Gaussian kernels for a smooth
correction.
Leave-one-out cross-validation chooses the penalty. See Hastie, Tibshirani and Friedman, The
Elements of Statistical Learning, 2nd ed., sections 3.4.1 and 7.10.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from nfpipe.calibration.measurements import LEAST_MISFIT, MeasuredSteering
from nfpipe.model.linear_algebra import squared_norm
from nfpipe.model.manifolds.calibrated import CalibratedResponse, RbfCorrection, kernel_features

# Penalties, as shares of the strongest feature's power.
_PENALTIES = np.geomspace(1e-9, 1e2, 23)
_MAX_ROUNDS, _CONVERGED = 25, 0.02
_MAX_CENTRES = 256
# The kernels' widths in direction and in inverse range, as shares of the runs' own spread in each.
_WIDTHS = (0.1, 0.2, 0.4, 0.8, 1.6, 3.2)
_LEAST_SPREAD = 0.01


@dataclass(frozen=True)
class Regression:
    coefficients: np.ndarray  # (feature, element)
    #: The mean log of the power that is left in a run that was left out.
    score: float


def fit_matrix(measured: MeasuredSteering, start: CalibratedResponse) -> CalibratedResponse:
    """Every element's wave may reach every channel."""
    waves = start.wave(measured.points_wl)
    added = _regress(
        measured, start.at(measured.points_wl), waves, np.ones(waves.shape), _MAX_ROUNDS
    )
    return replace(start, mixing=start.matrix + added.coefficients.T)


def fit_smooth(measured: MeasuredSteering, start: CalibratedResponse) -> CalibratedResponse:
    """A Gaussian process over direction and inverse range, for each channel's gain."""
    points_wl, softening_wl = measured.points_wl, start.softening_wl
    centres = points_wl[
        np.unique(np.linspace(0, len(measured) - 1, _MAX_CENTRES).round().astype(int))
    ]
    variances = kernel_features(points_wl, softening_wl).var(axis=0)
    spreads = np.maximum(np.sqrt([variances[:3].sum(), variances[3]]), _LEAST_SPREAD)
    responses, waves = start.at(points_wl), start.wave(points_wl)

    @cache
    def fitted(shares: tuple[float, float], rounds: int = 1) -> tuple[float, RbfCorrection]:
        blank = RbfCorrection(centres, np.repeat(spreads * shares, [3, 1]), np.zeros(0))
        values, modes = np.linalg.eigh(blank.kernel(centres, softening_wl))
        is_kept = values > 1e-9 * values[-1]
        whitening = modes[:, is_kept] / np.sqrt(values[is_kept])
        features = blank.kernel(points_wl, softening_wl) @ whitening
        found = _regress(measured, responses, features, waves, rounds)
        return found.score, replace(blank, weights=whitening @ found.coefficients)

    def best_of(tried: list[tuple[float, float]]) -> tuple[float, float]:
        return min(tried, key=lambda shares: fitted(shares)[0])

    best = best_of([(width, width) for width in _WIDTHS])
    best = best_of([(best[0], width) for width in _WIDTHS])
    best = best_of([(width, best[1]) for width in _WIDTHS])
    return replace(start, correction=fitted(best, _MAX_ROUNDS)[1])


def _regress(
    measured: MeasuredSteering,
    start: np.ndarray,
    features: np.ndarray,
    waves: np.ndarray,
    rounds: int,
) -> Regression:
    """Explain the runs by `start + waves * (features @ coefficients)`, each `(run, element)`.

    Each round takes the runs' amplitudes, and their missing elements, from the round before.
    """
    root = np.sqrt(measured.weights(start) / squared_norm(start))[:, None]
    left, values, right = np.linalg.svd(root * features, full_matrices=False)
    kept = values**2 / (values**2 + _PENALTIES[:, None] * values[0] ** 2)
    leverage = np.minimum(kept @ np.abs(left.T) ** 2, 1 - 1e-12)
    responses, best = start, Regression(np.zeros((features.shape[1], start.shape[1])), np.inf)
    for _ in range(rounds):
        # A run that is nothing like its response must not be scaled up without bound.
        amplitudes = measured.amplitudes(responses)
        least = 0.25 / squared_norm(responses)[:, None]
        scale = amplitudes.conj() / np.maximum(np.abs(amplitudes) ** 2, least)
        targets = root * (responses + scale * measured.residual(responses) - start) / waves
        spectrum = left.conj().T @ targets
        errors = (targets - left @ (kept[..., None] * spectrum)) * (waves * measured.live)
        powers = squared_norm(errors) / (1 - leverage) ** 2
        scores = np.log(powers + np.median(powers, axis=1)[:, None] + LEAST_MISFIT**2).mean(axis=1)
        if not scores.min() < best.score - _CONVERGED:
            break
        gain = kept[scores.argmin()] / (values + 1e-300)
        best = Regression(right.conj().T @ (gain[:, None] * spectrum), scores.min())
        responses = start + waves * (features @ best.coefficients)
    return best
