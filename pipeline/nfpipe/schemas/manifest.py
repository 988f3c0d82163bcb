"""The manifest, nfpipe.toml: what an export leaves out. Validation converts to SI units."""

from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from nfpipe import units
from nfpipe.limits import MAX_PORTS
from nfpipe.schemas.arrays import Record
from nfpipe.schemas.fields import (
    Degrees,
    HertzList,
    Name,
    Point,
    PositiveMetres,
    any_case,
    unit_of,
)
from nfpipe.schemas.recording import Recording

COMPONENTS = ("Ex", "Ey", "Ez", "Hx", "Hy", "Hz", "Etheta", "Ephi", "Htheta", "Hphi")
_DIRECTIONS = {"x": (1, 0, 0), "y": (0, 1, 0), "z": (0, 0, 1)}


def _no_repeats(key: str, names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{key} lists {name} {count} times. List each once.")


class Layout(Record):
    """Where the elements are."""

    elements: int | None = Field(None, ge=3, le=MAX_PORTS)
    """How many elements there are, when no list says so."""
    spacing: PositiveMetres | None = None
    """The distance between neighbours."""
    positions: list[Point] | None = Field(None, min_length=3, max_length=MAX_PORTS)
    """One for each element: a length along x, or [x, y, z]."""
    centre: Point | None = None
    """With spacing: the middle of the array. The default is the origin."""
    axis: tuple[float, float, float] | str | None = None
    """With spacing: "x" (the default), "y", "z", "-x" and so on, or a vector."""

    @field_validator("axis", mode="before")
    @classmethod
    def _as_vector(cls, value: Any) -> Any:
        if isinstance(value, str) and (unit := _DIRECTIONS.get(value.lower().lstrip("+-"))):
            return [-part if value.startswith("-") else part for part in unit]
        if not isinstance(value, list) or len(value) != 3 or not any(value):
            raise ValueError('must be "x", "y", "z", or a vector such as [1, 1, 0].')
        return value

    def counts(self) -> dict[str, int]:
        """The number of elements, by each key that implies one."""
        lists = {key: len(value) for key, value in self if isinstance(value, list)}
        return lists | ({"elements": self.elements} if self.elements else {})

    @property
    def count(self) -> int | None:
        return next(iter(self.counts().values()), None)

    @model_validator(mode="after")
    def _is_one_array(self) -> Self:
        if self.positions and (self.spacing or self.centre or self.axis):
            raise ValueError("give positions, or spacing with centre and axis, but not both.")
        if (self.centre or self.axis) and not self.spacing:
            raise ValueError("centre and axis place an array by its spacing. Give spacing too.")
        if len(set(self.counts().values())) > 1:
            told = " but ".join(f"{key} gives {size}" for key, size in self.counts().items())
            raise ValueError(f"{told} elements. Make them agree.")
        return self


class Array(Layout):
    """The receiving line array."""

    ports: list[Name] | None = Field(None, min_length=3, max_length=MAX_PORTS)
    """CST's port numbers, in order along the axis. The default is every port but the sources."""
    probes: list[Name] | None = Field(None, min_length=3, max_length=MAX_PORTS)
    """Labels of renamed probes or other curves, in order along the axis."""
    component: Annotated[str, any_case(*COMPONENTS)] | None = None
    """The field component that the elements receive, such as "Ez"."""

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        _no_repeats("ports", self.ports or [])
        _no_repeats("probes", self.probes or [])
        return self


class Source(Record):
    """One source. Its place is the truth, which is optional and reaches only the report."""

    port: Name | None = None
    """The excitation: a port number, or a name such as "pw"."""
    angle: Degrees | None = None
    """From the array axis; broadside is 90 deg."""
    range: PositiveMetres | None = None
    """From the array's centre."""
    position: (
        Annotated[Point, Field(description="[x, y, z], in place of angle and range.")] | None
    ) = None

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        polar = (self.angle is not None) + (self.range is not None)
        if polar == 1 or (polar and self.position):
            raise ValueError("give angle and range together, or position, or none of them.")
        return self


class Manifest(Record):
    """What CST leaves out of an export. `{name}` in a value takes a parameter of the run."""

    frequency: HertzList = []
    """The working frequency, or a list. "lambda" is the wavelength at the first."""
    length_unit: Annotated[str, unit_of(units.LENGTH_M)] | None = None
    """Of coordinates in probe labels, and of lengths given here as bare numbers."""
    frequency_unit: Annotated[str, unit_of(units.FREQUENCY_HZ)] | None = None
    """Of headerless curves, and of "f=" in the names of monitor files."""
    magnitude: Annotated[Literal["linear", "dB"], any_case("linear", "dB")] | None = None
    """The scale of curves whose title says only [Magnitude]."""
    reciprocal: bool = False
    """Read S(source, element) where the source's own port was not driven."""
    ignore: list[str] = []
    """Patterns of file and folder names to leave out, such as "old_*"."""
    array: Array = Array()
    sources: list[Source] = []
    snapshots: Recording | None = None

    @model_validator(mode="after")
    def _ports_have_one_role(self) -> Self:
        ports = [source.port for source in self.sources if source.port]
        _no_repeats("sources", ports)
        if ports and len(ports) < len(self.sources):
            raise ValueError("some [[sources]] have a port and some do not. Give each its port.")
        return self
