"""What an estimator returns: the estimates for a batch of scenes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from nfpipe.columns import COLUMNS
from nfpipe.model.array import ArrayModel
from nfpipe.model.geometry.base import ReportedPosition
from nfpipe.vocabulary import Flag

_MOST_POINTS = {"angle_deg": 181, "range_m": 60}


@dataclass
class Located:
    """Arrays have a row for each scene. NaN is unknown, and fills the places of absent sources."""

    angle_deg: np.ndarray  # (scene, source)
    range_wl: np.ndarray  # (scene, source)
    position_wl: np.ndarray  # (scene, source, 3) from the centre
    flags: np.ndarray  # (scene, source) bits of `Flag`
    coupling: np.ndarray  # (scene, source, coefficient)
    coupling_model: np.ndarray  # (scene,) its name
    #: `(scene,)`: the share of the signal's amplitude that the estimates leave unexplained.
    misfit: np.ndarray
    #: `(scene,)`: the part of the misfit that noise cannot explain.
    model_misfit: np.ndarray
    #: `(scene,)`: why the method gave no estimate, or empty text.
    failure: np.ndarray
    #: `(scene,)`: a `Spectrum` that came with the estimates and cannot be computed later, or None.
    spectrum: np.ndarray
    #: Further columns of `nfpipe.columns`, such as standard errors, in the units of that table.
    columns: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def blank(cls, scenes: int, sources: int, coefficients: int = 0) -> Self:
        shape = (scenes, sources)
        return cls(
            angle_deg=np.full(shape, np.nan),
            range_wl=np.full(shape, np.nan),
            position_wl=np.full((*shape, 3), np.nan),
            flags=np.full(shape, int(Flag.absent)),
            coupling=np.full((*shape, coefficients), complex(np.nan, np.nan)),
            coupling_model=np.full(scenes, "", object),
            misfit=np.full(scenes, np.nan),
            model_misfit=np.full(scenes, np.nan),
            failure=np.full(scenes, "", object),
            spectrum=np.full(scenes, None, object),
        )

    def set_place(self, place: ReportedPosition) -> None:
        self.angle_deg, self.range_wl = place.angle_deg, place.range_wl
        self.position_wl = place.position_wl

    def has(self, flag: Flag) -> np.ndarray:
        """`(scene,)`: whether any source has one of these flags."""
        return (self.flags & int(flag)).any(axis=1)

    def table(self, array: ArrayModel) -> dict[str, np.ndarray]:
        """Every column of `nfpipe.columns`, `(scene, source)` or `(scene,)`."""
        x, y, z = self.position_wl.transpose(2, 0, 1)
        point_m = array.placement.centre_m + self.position_wl * array.wavelength_m
        known = self.columns | {
            "angle_deg": self.angle_deg,
            "range_m": self.range_wl * array.wavelength_m,
            "x_m": point_m[..., 0],
            "y_m": point_m[..., 1],
            "z_m": point_m[..., 2],
            "theta_deg": np.degrees(np.arctan2(np.hypot(x, y), z)),
            "phi_deg": np.degrees(np.arctan2(y, x)) % 360,
            "misfit": self.misfit,
        }
        return {
            each.name: known[each.name]
            if each.name in known
            else np.full(self.flags.shape[: 1 + each.is_per_source], np.nan)
            for each in COLUMNS
        }

    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: each for name, each in vars(self).items() if name != "columns"}

    def take(self, rows: np.ndarray) -> Self:
        arrays = {name: each[rows] for name, each in self._arrays().items()}
        return type(self)(**arrays, columns={k: each[rows] for k, each in self.columns.items()})

    def by_angle(self) -> Self:
        """With each scene's sources in ascending order of angle."""
        if (self.angle_deg[:, :-1] <= self.angle_deg[:, 1:]).all():
            return self
        order = np.arange(len(self.flags))[:, None], np.argsort(self.angle_deg, kind="stable")

        def in_order(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: each[order] if each.ndim > 1 else each for name, each in arrays.items()}

        return type(self)(**in_order(self._arrays()), columns=in_order(self.columns))

    @classmethod
    def gather(cls, scenes: int, parts: list[tuple[np.ndarray, Self]], sources: int = 0) -> Self:
        """One batch from parts, each with its ascending rows. Sources come sorted by angle.

        There is room for at least `sources`. Where parts share a row, the later one wins.
        """
        if len(parts) == 1 and parts[0][1].flags.shape == (scenes, sources):
            return parts[0][1].by_angle()
        sources = max([sources, *(part.flags.shape[1] for _, part in parts)])
        coefficients = max((part.coupling.shape[2] for _, part in parts), default=0)
        found = cls.blank(scenes, sources, coefficients)
        for rows, unsorted in parts:
            part = unsorted.by_angle()
            found.coupling[rows] = complex(np.nan, np.nan)
            for name, values in part.columns.items():
                if name not in found.columns:
                    found.columns[name] = np.full((scenes, sources)[: values.ndim], np.nan)
            whole = found._arrays() | found.columns
            for name, values in (part._arrays() | part.columns).items():
                corner: tuple[Any, ...] = (rows, *(slice(size) for size in values.shape[1:]))
                whole[name][corner] = values
        return found

    def with_rows(self, rows: np.ndarray, other: Self) -> Self:
        """A copy in which `other` replaces `rows`."""
        every = np.arange(len(self.flags))
        return self.gather(len(every), [(every, self), (rows, other)])


@dataclass(frozen=True)
class Spectrum:
    """One scene's pseudo-spectra, in linear power."""

    angle_deg: np.ndarray
    range_wl: np.ndarray
    #: By name: the dimensions, and the values over them.
    power: Mapping[str, tuple[tuple[str, ...], np.ndarray]]
    #: What a reader of its picture should know.
    remark: str = ""

    @classmethod
    def over(cls, angle_deg: np.ndarray, range_wl: np.ndarray, power: np.ndarray) -> Self:
        """From one array of power, over angle and range or over angle alone."""
        if power.ndim == 1:
            return cls(angle_deg, range_wl, {"angle_power": (("angle_deg",), power)})
        return cls(angle_deg, range_wl, {"power": (("angle_deg", "range_m"), power)})

    def reduced(self) -> "Spectrum":
        """With no more points than a picture shows. Each keeps the highest that it stands for."""
        axes = {"angle_deg": self.angle_deg, "range_m": self.range_wl}
        starts = {
            dim: np.arange(0, len(axis), -(-len(axis) // _MOST_POINTS[dim]) or 1)
            for dim, axis in axes.items()
        }
        power = {}
        for name, (dims, values) in self.power.items():
            for axis, dim in enumerate(dims):
                values = np.maximum.reduceat(values, starts[dim], axis)
            power[name] = dims, values
        angle_deg, range_wl = (
            np.add.reduceat(axis, starts[dim]) / np.diff(starts[dim], append=len(axis))
            for dim, axis in axes.items()
        )
        return Spectrum(angle_deg, range_wl, power, self.remark)
