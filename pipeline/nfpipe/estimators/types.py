"""What every estimator takes and returns."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from nfpipe.model.coupling import Hardware
from nfpipe.model.geometry import LineArray
from nfpipe.vocabulary import Flag


@dataclass(frozen=True)
class Setup:
    """The receiver and the search settings, common to a batch of scenes."""

    hardware: Hardware
    range_wl: tuple[float, float]
    coupling: str = "auto"
    angle_step_deg: float | None = None
    range_step_wl: float | None = None
    exhaustive: bool = False

    @property
    def array(self) -> LineArray:
        return self.hardware.array

    @property
    def inverse_range_limits(self) -> tuple[float, float]:
        return 1 / self.range_wl[1], 1 / self.range_wl[0]


@dataclass
class Rows:
    """A dataclass whose fields are all arrays with one row for each scene."""

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def put(self, rows: np.ndarray, other: Self) -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)


@dataclass
class Located(Rows):
    """Estimates for a batch. Fields are `(scene, source)` unless marked; unknowns are NaN."""

    angle_deg: np.ndarray
    range_wl: np.ndarray
    angle_std_deg: np.ndarray
    range_std_wl: np.ndarray
    flags: np.ndarray
    coupling: np.ndarray  # (scene, source, coefficient)
    coupling_model: np.ndarray  # (scene,)
    misfit: np.ndarray  # (scene,)

    @classmethod
    def blank(cls, scenes: int, sources: int, coefficients: int) -> Self:
        shape = (scenes, sources)
        return cls(
            angle_deg=np.full(shape, np.nan),
            range_wl=np.full(shape, np.nan),
            angle_std_deg=np.full(shape, np.nan),
            range_std_wl=np.full(shape, np.nan),
            flags=np.full(shape, int(Flag.absent)),
            coupling=np.full((*shape, coefficients), complex(np.nan, np.nan)),
            coupling_model=np.full(scenes, "", object),
            misfit=np.full(scenes, np.nan),
        )

    def fill(self, rows: np.ndarray, part: "Located") -> None:
        """Copy in `part`, which may have fewer sources and coefficients, sorted by angle."""
        order = np.arange(len(rows))[:, None], np.argsort(part.angle_deg, axis=1, kind="stable")
        _, sources, coefficients = part.coupling.shape
        for name in ("angle_deg", "range_wl", "angle_std_deg", "range_std_wl", "flags"):
            getattr(self, name)[rows, :sources] = getattr(part, name)[order]
        self.coupling[rows, :sources, :coefficients] = part.coupling[order]
        self.coupling_model[rows] = part.coupling_model
        self.misfit[rows] = part.misfit


@dataclass(frozen=True)
class Spectrum:
    """One scene's pseudo-spectra, linear. Each is over the named axes that it is keyed with."""

    angle_deg: np.ndarray
    range_wl: np.ndarray
    power: Mapping[str, tuple[tuple[str, ...], np.ndarray]]
