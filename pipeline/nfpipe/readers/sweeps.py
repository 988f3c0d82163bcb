"""Sorting a sweep, and averaging the points that were measured more than once.

A repeat is accepted if |change| <= _REPEATABILITY |original| + noise floor. For an S-matrix, |.|
is the norm of each column without its diagonal entry.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error, listing

# Relative difference between two measurements of one point that counts as noise. A judgement.
_REPEATABILITY = 0.03
# -80 dB: weaker transfers are taken for an analyser's noise, and need not agree. A judgement.
_NOISE_FLOOR = 1e-4


class OrderedSweep(NamedTuple):
    axis: np.ndarray  # (sample,) ascending
    values: np.ndarray  # (sample, ...)
    #: Where two values that differ a little were averaged.
    averaged: np.ndarray

    def notes(self) -> list[str]:
        """For an axis in hertz."""
        if not len(self.averaged):
            return []
        places = listing(map(units.hertz_text, self.averaged), 3)
        return [f"measured more than once at {places}, as where segments overlap; took the mean"]


def in_order(
    axis: np.ndarray, values: np.ndarray, path: Path, line: int | None = None
) -> OrderedSweep:
    """Sort curves `(sample,)` or S-matrices `(sample, port, port)`, and merge repeated samples.

    Repeats that disagree, or that make up most of the sweep, are two runs in one file.
    """
    if (np.diff(axis) > 0).all():
        return OrderedSweep(axis, values, axis[:0])
    points, first, inverse, counts = np.unique(
        axis, return_index=True, return_inverse=True, return_counts=True
    )
    merged = values[first]
    later = np.setdiff1d(np.arange(len(axis)), first)
    originals = merged[inverse[later]]
    change = values[later] - originals
    differs = change.any(axis=tuple(range(1, values.ndim)))
    averaged = np.unique(axis[later][differs])
    is_far = (_norms(change) > _REPEATABILITY * _norms(originals) + _floor(values)).any(axis=1)
    if is_far.any() or len(averaged) > max(len(points) / 2, 1):
        where = axis[later][is_far][0] if is_far.any() else averaged[0]
        raise file_error(
            path,
            f"gives conflicting values at {where:.10g}, which occurs twice. "
            "Export each run on its own.",
            line,
        )
    np.add.at(merged, inverse[later], (change.T / counts[inverse[later]]).T)
    return OrderedSweep(points, merged, averaged)


def _floor(values: np.ndarray) -> float:
    return _NOISE_FLOOR * min(float(np.abs(values).max()), 1.0)


def _norms(values: np.ndarray) -> np.ndarray:
    """`(sample, driven port)`. A port's reflection is left out, since it would hide the rest."""
    if values.ndim == 1:
        return np.abs(values)[:, None]
    ports = values.shape[-1]
    return np.linalg.norm(values * (1 - np.eye(ports) * (ports > 1)), axis=1)
