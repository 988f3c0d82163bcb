"""The working frequencies that were requested, and the matching samples of a sweep."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error

# Relative margin on a band's edges. It covers a frequency axis stored in single precision.
_ROUNDING = 1e-6
# A sample further than this, relatively, from the requested frequency gets a note. A judgement.
_NOTE_THRESHOLD = 1e-4


@dataclass(frozen=True)
class FrequencyRequest:
    """Single frequencies, and bands in which every sample counts."""

    single_hz: tuple[float, ...] = ()
    bands_hz: tuple[tuple[float, float], ...] = ()

    def __bool__(self) -> bool:
        return bool(self.single_hz or self.bands_hz)

    @property
    def nominal_hz(self) -> tuple[float, ...]:
        """One frequency for each entry: a band is represented by its centre."""
        return (*self.single_hz, *(sum(band) / 2 for band in self.bands_hz))

    def in_bands(self, sweep_hz: np.ndarray, path: Path) -> np.ndarray:
        """A mask over an ascending sweep. Raises if a band holds none of it."""
        mask = np.zeros(len(sweep_hz), bool)
        for low, high in self.bands_hz:
            inside = (sweep_hz >= low * (1 - _ROUNDING)) & (sweep_hz <= high * (1 + _ROUNDING))
            if not inside.any():
                raise file_error(
                    path,
                    f"has no sample in the band {_span_text(low, high)}; its sweep is "
                    f"{_span_text(*sweep_hz[[0, -1]])}. Choose a band that holds some.",
                )
            mask |= inside
        return mask

    def samples(
        self, sweep_hz: np.ndarray, path: Path, tolerance: float
    ) -> tuple[np.ndarray, list[str]]:
        """Indices into an ascending sweep, and notes on what differs from the request.

        Each single frequency takes its nearest sample, because over a long path the phase changes
        too fast to interpolate. It may lie beyond the sweep's ends by the fraction `tolerance`.
        """
        mask, notes = self.in_bands(sweep_hz, path), []
        low_hz, high_hz = sweep_hz[0] * (1 - tolerance), sweep_hz[-1] * (1 + tolerance)
        sweep = _span_text(*sweep_hz[[0, -1]])
        for hertz in sorted(self.single_hz):
            index = nearest(sweep_hz, np.array(hertz))
            if not low_hz <= hertz <= high_hz or sweep_hz[index] <= 0:
                raise file_error(
                    path,
                    f"frequency {units.hertz_text(hertz)} is outside its sweep, {sweep}. "
                    "Choose one inside it, or check that the file is whole.",
                )
            if abs(sweep_hz[index] / hertz - 1) > _NOTE_THRESHOLD:
                notes.append(
                    f"used the sample at {units.hertz_text(sweep_hz[index])}, the nearest to "
                    f"{units.hertz_text(hertz)}"
                )
            mask[index] = True
        notes += [
            f"the band {_span_text(low, high)} reaches beyond the sweep, {sweep}"
            for low, high in self.bands_hz
            if low < low_hz or high > high_hz
        ]
        return np.flatnonzero(mask), notes


def nearest(sweep_hz: np.ndarray, wanted_hz: np.ndarray) -> np.ndarray:
    """For each wanted frequency, the index of the nearest in an ascending sweep."""
    return np.searchsorted((sweep_hz[1:] + sweep_hz[:-1]) / 2, wanted_hz)


def _span_text(low_hz: float, high_hz: float) -> str:
    return f"{units.hertz_text(low_hz)} to {units.hertz_text(high_hz)}"
