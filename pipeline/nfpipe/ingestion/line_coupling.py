"""The spacing and the port order of a line array, estimated from its S-matrix.

On a uniform line with a spacing of d wavelengths, the coupling between elements `lag` apart has
the phase -2 pi d lag, plus a constant. With S the S-matrix,

    means[lag] = mean over i of (S[i, i + lag] + S[i + lag, i]),    lag = 2, 3, ...
    steps[k]   = means[k + 2] conj(means[k + 3]),                   k = 0 ... K - 1
    d          = sum(weights[k] arg steps[k]) / (2 pi sum(weights)),  modulo 1.

With weights[k] = (k + 1) (K - k) this is the least-squares slope of phase against lag: S. Kay,
"A fast and accurate single frequency estimator", IEEE Trans. Acoust., Speech, Signal Process.,
1989. The port order is a heuristic: a chain grown greedily along the largest |S| + |S^T|.
"""

import cmath
import math
from functools import lru_cache
from itertools import takewhile
from statistics import fmean

import numpy as np

# The declared order gets a warning if its weakest link is below this fraction of the weakest link
# of the strongest chain. A judgement.
_WEAKER_RATIO = 0.8
# -120 dB. Weaker coupling is taken for a solver's or an analyser's noise. A judgement.
_NOISE_FLOOR = 1e-6
# |sum| / sum of magnitudes, along the diagonals and over the steps. It is 1 for an ideal line;
# below this no spacing is estimated. A judgement.
_MIN_COHERENCE = 0.9
# How many diagonals are used. Both limits are judgements; three give two steps to compare.
_MAX_LAGS = 12
_MIN_LAGS = 3
# A step this far from the mean phase step is noise, and it ends the fit. A judgement.
_MAX_DEVIATION_RAD = 0.6
# A smaller estimate means that the phase is constant and shows no wave. A judgement.
_MIN_SPACING_WL = 0.05
# The error allowed to the estimate: in wavelengths, relative to the spacing, and in wavelengths
# times the array's length in wavelengths. Judgements, with no derivation.
_ABSOLUTE_ERROR_WL, _RELATIVE_ERROR, _SHORT_ARRAY_ERROR = 0.04, 0.06, 0.08
# On a uniform line, the weakest coupling between neighbours exceeds this fraction of the strongest.
# A judgement.
_MIN_NEIGHBOUR_RATIO = 0.6
# And all other coupling is below this fraction of the neighbours' median. A judgement.
_MAX_NON_NEIGHBOUR_RATIO = 0.75


def spacing_by_phase_wl(s_matrix: np.ndarray, near_wl: float) -> float | None:
    """The spacing of a uniform line, or None if its `(element, element)` matrix does not show it.

    The phase gives the spacing modulo a wavelength, so the value nearest to `near_wl` is returned.
    Adjacent elements are left out, because they also couple through the reactive field.
    """
    if len(s_matrix) < 2 + _MIN_LAGS:
        return None
    rows, columns, starts = _far_diagonals(len(s_matrix))
    pairs, lengths = (
        s_matrix[rows, columns] + s_matrix[columns, rows],
        len(s_matrix) - columns[starts],
    )
    means = np.add.reduceat(pairs, starts) / lengths
    steps = means[:-1] * means[1:].conj()
    magnitude, mean_step = np.abs(means), steps.sum()
    if magnitude[:_MIN_LAGS].min() < _NOISE_FLOOR:
        return None
    coherence = magnitude.sum() / (np.add.reduceat(np.abs(pairs), starts) / lengths).sum()
    if min(coherence, abs(mean_step) / np.abs(steps).sum()) < _MIN_COHERENCE:
        return None
    # Far diagonals have the least reactive coupling, so all are used up to the first noisy one.
    deviations = np.angle(steps * mean_step.conjugate()).tolist()
    deviations = list(takewhile(lambda rad: abs(rad) < _MAX_DEVIATION_RAD, deviations)) or [0.0]
    # These weights make the mean step a least-squares slope.
    weights = [(k + 1) * (len(deviations) - k) for k in range(len(deviations))]
    fraction = (cmath.phase(mean_step) + fmean(deviations, weights)) / math.tau
    spacing_wl = fraction + round(near_wl - fraction)
    return None if abs(spacing_wl) < _MIN_SPACING_WL else spacing_wl + (spacing_wl < 0)


@lru_cache(maxsize=8)
def _far_diagonals(magnitude: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows and columns of the diagonals from the second on, end to end, and where each starts."""
    lags = range(2, min(magnitude, 2 + _MAX_LAGS))
    rows, columns = np.array([(row, row + lag) for lag in lags for row in range(magnitude - lag)]).T
    return rows, columns, np.flatnonzero(rows == 0)


def spacing_tolerance_wl(spacing_wl: float, elements: int) -> float:
    """The error to allow in the result of `spacing_by_phase_wl`.

    On a short array even the far elements are in each other's reactive field.
    """
    return max(
        _ABSOLUTE_ERROR_WL,
        _RELATIVE_ERROR * spacing_wl,
        _SHORT_ARRAY_ERROR / (spacing_wl * max(elements - 1, 1)),
    )


def is_uniform_line(s_matrix: np.ndarray) -> bool:
    """False if the coupling clearly shows another shape, such as rows or a ring."""
    strength = np.abs(s_matrix) + np.abs(s_matrix.T)
    neighbours, others = np.diagonal(strength, 1), np.triu(strength, 2)
    if (
        len(strength) < 4
        or others.max() < _NOISE_FLOOR
        or np.ptp([*neighbours, others.max()]) < _NOISE_FLOOR
    ):
        return True
    is_even = neighbours.min() > _MIN_NEIGHBOUR_RATIO * neighbours.max()
    return bool(is_even and others.max() < _MAX_NON_NEIGHBOUR_RATIO * np.median(neighbours))


def physical_order(s_matrix: np.ndarray) -> list[int] | None:
    """The chain of strongest couplings, if it clearly differs from the matrix's own order."""
    strength = np.abs(s_matrix) + np.abs(s_matrix.T)
    np.fill_diagonal(strength, 0)
    links = 2 * (len(strength) - 1)
    # An upper bound on any chain's weakest link, which spares most ordered matrices the search.
    best_possible = np.partition(strength, -links, axis=None)[-links]
    if np.diagonal(strength, 1).min() >= _WEAKER_RATIO * best_possible:
        return None
    chain = [int(index) for index in np.unravel_index(strength.argmax(), strength.shape)]
    if chain[0] == chain[1]:
        return None
    while len(chain) < len(strength):
        ends = strength[[chain[0], chain[-1]]]
        ends[:, chain] = -1
        end, port = np.unravel_index(ends.argmax(), ends.shape)
        chain.insert(len(chain) if end else 0, int(port))
    if np.diag(strength, 1).min() >= _WEAKER_RATIO * strength[chain[:-1], chain[1:]].min():
        return None
    return chain if chain[0] < chain[-1] else chain[::-1]
