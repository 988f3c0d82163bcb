"""What the S-matrix of a line array tells of its geometry."""

import cmath
import math
from functools import lru_cache
from itertools import takewhile
from statistics import fmean

import numpy as np

# How much weaker than a true neighbour a declared one must couple to raise a warning.
_WEAKER_RATIO = 0.8
# Coupling below this is lost in a solver's or an analyser's floor.
_NOISE_FLOOR = 1e-6
# The share of a perfect agreement, along diagonals and between them, that a line reaches.
_MIN_COHERENCE = 0.9
_MAX_LAGS = 12
_MIN_LAGS = 3
_MAX_DEVIATION_RAD = 0.6


def spacing_by_phase_wl(s_matrix: np.ndarray, near_wl: float) -> float | None:
    """The spacing of a uniform line, or None if its `(element, element)` matrix does not tell.

    The wave from one element to another is delayed by one spacing for each element between. That
    gives the spacing modulo a wavelength, so the value nearest to `near_wl` is returned.
    Neighbours are left out, as they couple through the reactive field too.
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
    # The far diagonals are the truest, so all count, up to the first that noise has turned.
    deviations = np.angle(steps * mean_step.conjugate()).tolist()
    deviations = list(takewhile(lambda rad: abs(rad) < _MAX_DEVIATION_RAD, deviations)) or [0.0]
    # These weights make the mean step a least-squares slope.
    weights = [(k + 1) * (len(deviations) - k) for k in range(len(deviations))]
    fraction = (cmath.phase(mean_step) + fmean(deviations, weights)) / math.tau
    spacing_wl = fraction + round(near_wl - fraction)
    # A matrix whose phase does not turn at all shows no wave.
    return None if abs(spacing_wl) < 0.05 else spacing_wl + (spacing_wl < 0)


@lru_cache(maxsize=8)
def _far_diagonals(magnitude: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows and columns of the diagonals from the second on, end to end, and where each starts."""
    lags = range(2, min(magnitude, 2 + _MAX_LAGS))
    rows, columns = np.array([(row, row + lag) for lag in lags for row in range(magnitude - lag)]).T
    return rows, columns, np.flatnonzero(rows == 0)


def spacing_tolerance_wl(spacing_wl: float, elements: int) -> float:
    """By how much `spacing_by_phase_wl` may miss the truth.

    On a short array even the far elements are in each other's reactive field.
    """
    return max(0.04, 0.06 * spacing_wl, 0.08 / (spacing_wl * max(elements - 1, 1)))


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
    is_even = neighbours.min() > 0.6 * neighbours.max()
    return bool(is_even and others.max() < 0.75 * np.median(neighbours))


def physical_order(s_matrix: np.ndarray) -> list[int] | None:
    """The chain of strongest couplings, if it clearly differs from the matrix's own order."""
    strength = np.abs(s_matrix) + np.abs(s_matrix.T)
    np.fill_diagonal(strength, 0)
    links = 2 * (len(strength) - 1)
    # No chain's weakest link can beat this, so a matrix in order is mostly settled here.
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
