"""What every estimator takes and returns."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from nfpipe.errors import InapplicableError
from nfpipe.model.geometry.base import Geometry
from nfpipe.model.geometry.line import Line
from nfpipe.model.receiver import Receiver
from nfpipe.vocabulary import Flag


@dataclass(frozen=True)
class Setup:
    """A receiver and how to search with it, common to a batch of scenes."""

    receiver: Receiver
    geometry: Geometry
    #: Whether nobody chose the range interval, so that `ml` may follow a source out of it.
    is_range_open: bool = False
    coupling: str = "auto"
    angle_step_deg: float | None = None
    range_step_wl: float | None = None
    exhaustive: bool = False
    refine: bool = False

    @property
    def line(self) -> Line:
        """The geometry, for a method that works on a line alone."""
        if isinstance(self.geometry, Line):
            return self.geometry
        problem = (
            "it searches a line's angle and range, and cannot keep to bounds on x, y or z"
            if self.receiver.placement.is_line
            else "it needs a line array"
        )
        raise InapplicableError(f"{problem}. Use method 'ml' or 'music2d'.")


@dataclass
class Rows:
    """A dataclass whose fields are all arrays with one row for each scene."""

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*[values[rows] for values in vars(self).values()])

    def put(self, rows: np.ndarray, other: Self) -> None:
        for values, new in zip(vars(self).values(), vars(other).values(), strict=True):
            values[rows] = new


@dataclass
class Located(Rows):
    """Estimates for a batch. Fields are `(scene, source)` unless marked; unknowns are NaN."""

    angle_deg: np.ndarray
    range_wl: np.ndarray
    #: Standard errors, with model error and without.
    angle_std_deg: np.ndarray
    range_std_wl: np.ndarray
    position_std_wl: np.ndarray
    angle_noise_std_deg: np.ndarray
    range_noise_std_wl: np.ndarray
    position_noise_std_wl: np.ndarray
    #: Of the grid that the estimate lies on.
    angle_step_deg: np.ndarray
    range_step_wl: np.ndarray
    position_wl: np.ndarray  # (scene, source, 3) from the centre
    flags: np.ndarray
    coupling: np.ndarray  # (scene, source, coefficient)
    coupling_model: np.ndarray  # (scene,)
    misfit: np.ndarray  # (scene,)
    #: `(scene,)` the part of the misfit that noise cannot explain.
    model_misfit: np.ndarray

    @classmethod
    def blank(cls, scenes: int, sources: int, coefficients: int) -> Self:
        shape = (scenes, sources)
        return cls(
            **dict(zip(_OF_SOURCE, np.full((len(_OF_SOURCE), *shape), np.nan), strict=True)),
            position_wl=np.full((*shape, 3), np.nan),
            flags=np.full(shape, int(Flag.absent)),
            coupling=np.full((*shape, coefficients), complex(np.nan, np.nan)),
            coupling_model=np.full(scenes, "", object),
            misfit=np.full(scenes, np.nan),
            model_misfit=np.full(scenes, np.nan),
        )

    @classmethod
    def gather(cls, scenes: int, parts: list[tuple[np.ndarray, Self]], sources: int = 0) -> Self:
        """From the ascending rows of each part. Sources come sorted by angle; later parts win."""
        if len(parts) == 1 and parts[0][1].flags.shape == (scenes, sources):
            return parts[0][1].by_angle()
        sizes = [part.coupling.shape[1:] for _, part in parts]
        found = cls.blank(scenes, *map(max, zip((sources, 0), *sizes, (0, 0), strict=True)))
        for rows, unsorted in parts:
            part = unsorted.by_angle()
            _, count, coefficients = part.coupling.shape
            for name in (*_OF_SOURCE, "position_wl", "flags"):
                getattr(found, name)[rows, :count] = getattr(part, name)
            found.coupling[rows] = complex(np.nan, np.nan)
            found.coupling[rows, :count, :coefficients] = part.coupling
            for name in ("coupling_model", "misfit", "model_misfit"):
                getattr(found, name)[rows] = getattr(part, name)
        return found

    def by_angle(self) -> Self:
        """With each scene's sources in ascending order of angle."""
        if (self.angle_deg[:, :-1] <= self.angle_deg[:, 1:]).all():
            return self
        order = np.arange(len(self.flags))[:, None], np.argsort(self.angle_deg, kind="stable")
        return type(self)(*[each[order] if each.ndim > 1 else each for each in vars(self).values()])

    def with_rows(self, rows: np.ndarray, other: Self) -> Self:
        """A copy in which `other` replaces `rows`."""
        every = np.arange(len(self.flags))
        return self.gather(len(every), [(every, self), (rows, other)])

    def has(self, flag: Flag) -> np.ndarray:
        """`(scene,)`: whether any source has one of these flags."""
        return (self.flags & int(flag)).any(axis=1)


_OF_SOURCE = tuple(
    each.name
    for each in fields(Located)
    if each.name.endswith(("_deg", "_wl")) and each.name != "position_wl"
)


@dataclass(frozen=True)
class Spectrum:
    """One scene's pseudo-spectra, linear. Each is over the named axes that it is keyed with."""

    angle_deg: np.ndarray
    range_wl: np.ndarray
    power: Mapping[str, tuple[tuple[str, ...], np.ndarray]]
