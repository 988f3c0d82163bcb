"""A line array that a file describes."""

from pathlib import Path
from typing import Any

import numpy as np

from nfpipe.ingestion.layout import layout_points, placed

__all__ = ["Line", "fit_line", "layout_points"]
Line = Any


def fit_line(points_m: np.ndarray, wavelength_m: float, path: Path, listed: bool) -> Line:
    return placed(points_m, wavelength_m, path, listed)
