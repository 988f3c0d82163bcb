"""The manifest, nfpipe.toml: what an export leaves out. Validation converts to SI units."""

from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, ValidationInfo, model_validator
from pydantic.functional_validators import ModelWrapValidatorHandler

from nfpipe import units
from nfpipe.limits import MAX_PORTS
from nfpipe.options import checked_gate
from nfpipe.schemas.arrays import Record
from nfpipe.schemas.fields import (
    Angle,
    Count,
    Degrees,
    Direction,
    FilePatterns,
    HertzBesideBands,
    Name,
    PatternOrigin,
    Phi,
    Point,
    Polarization,
    Ports,
    PositiveMetres,
    Span,
    Text,
    Theta,
    any_case,
    bands_hz,
    degrees_within,
    unit_of,
)
from nfpipe.schemas.recording import Recording
from nfpipe.schemas.region import Region

COMPONENTS = ("Ex", "Ey", "Ez", "Hx", "Hy", "Hz", "Etheta", "Ephi", "Htheta", "Hphi")
#: The keys of a source that say where it truly is.
TRUTH_KEYS = ("angle", "broadside_angle", "positive_toward", "theta", "phi", "range", "position")
_WAVE_DEFINITIONS = ("power", "pseudo", "traveling")


def _no_repeats(key: str, names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{key} lists {name} {count} times. List each once.")


class Layout(Record):
    """Where the elements are."""

    elements: Count | None = Field(None, ge=3, le=MAX_PORTS)
    """How many elements there are, when no list says so."""
    spacing: PositiveMetres | None = None
    """The distance between neighbours."""
    positions: list[Point] | None = Field(None, min_length=3, max_length=MAX_PORTS)
    """One for each element: a length along x, or [x, y, z]. They may form any shape."""
    centre: Point | None = None
    """With spacing: the middle of the array. The default is the origin."""
    axis: Direction | None = None
    """What angles run from: "x", "-z" and so on, or a vector. A line lies along it."""
    facing: Direction | None = None
    """For a flat array, the side that the sources are on, such as "+y", or a vector."""

    def counts(self) -> dict[str, int]:
        """The number of elements, by each key that implies one."""
        lists = {
            key: len(value)
            for key, value in self
            if isinstance(value, list) and key not in ("files", "patterns")
        }
        return lists | ({"elements": self.elements} if self.elements else {})

    @property
    def count(self) -> int | None:
        return next(iter(self.counts().values()), None)

    @model_validator(mode="after")
    def _is_one_array(self) -> Self:
        if self.positions and (self.spacing or self.centre):
            raise ValueError("give positions, or spacing with centre and axis, but not both.")
        if self.centre and not self.spacing:
            raise ValueError("centre places an array by its spacing. Give spacing too.")
        if len(set(self.counts().values())) > 1:
            counts = " but ".join(f"{key} gives {size}" for key, size in self.counts().items())
            raise ValueError(f"{counts} elements. Make them agree.")
        return self


class Array(Layout):
    """The receiving array."""

    ports: Ports | None = Field(None, min_length=3, max_length=MAX_PORTS)
    """In the elements' order, as a list or as "1-11". The default is all but the sources."""
    probes: list[Name] | None = Field(None, min_length=3, max_length=MAX_PORTS)
    """Labels of renamed probes or other curves, in the elements' order."""
    files: FilePatterns | None = Field(None, min_length=1, max_length=MAX_PORTS)
    """One file for each element: a pattern such as "element*.s2p", or names in order."""
    component: Annotated[str, any_case(*COMPONENTS)] | None = None
    """The field component that the elements receive, such as "Ez"."""
    patterns: FilePatterns | None = Field(None, min_length=1, max_length=MAX_PORTS)
    """The far-field files, such as "port*.ffe", where nothing else gives their ports."""
    pattern_origin: PatternOrigin | None = None
    """What the far fields' phase refers to: [x, y, z], or "element" for each port's own."""

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        _no_repeats("ports", self.ports or [])
        _no_repeats("probes", self.probes or [])
        if self.files and (self.ports or self.probes):
            other = "ports" if self.ports else "probes"
            raise ValueError(f"files and {other} both pick the elements. Keep one of them.")
        return self


class Search(Record):
    """Where to look for sources: the least and greatest value, or one value that fixes it."""

    range: Span | None = None
    """From the array's centre."""
    x: Span | None = None
    y: Span | None = None
    z: Span | None = None

    def region(self) -> Region | None:
        ends_m = {f"{name}_m": ends for name, ends in self if ends}
        return Region(**ends_m) if ends_m else None

    @model_validator(mode="after")
    def _range_is_positive(self) -> Self:
        if self.range and self.range[0] <= 0:
            raise ValueError("range must be more than zero.")
        return self


class Source(Record):
    """One source. Its place is the truth, which is optional and reaches only the report."""

    port: Name | None = None
    """The excitation: a port number, or a name such as "pw"."""
    angle: Degrees | None = None
    """From the array axis; broadside is 90 deg."""
    broadside_angle: (
        Annotated[Angle, degrees_within(-90, 90, "This angle runs from broadside.")] | None
    ) = None
    """In place of angle: from broadside, with the sign that positive_toward gives."""
    positive_toward: Annotated[Literal["first", "last"], any_case("first", "last")] | None = None
    """The end of the line, "first" or "last", toward which broadside_angle is positive."""
    theta: Theta | None = None
    """With phi, in place of angle: from the z axis, about the array's centre."""
    phi: Phi | None = None
    """From the x axis toward y."""
    range: PositiveMetres | None = None
    """From the array's centre."""
    position: (
        Annotated[Point, Field(description="[x, y, z], in place of angle and range.")] | None
    ) = None
    polarization: Polarization | None = None
    """For patterns: an axis such as "z", a vector, "linear" or "elliptical"."""

    @property
    def cone_angle_deg(self) -> float | None:
        """From the axis, where the manifest gives that or the angle from broadside."""
        if self.broadside_angle is None:
            return self.angle
        return 90 + (1 if self.positive_toward == "first" else -1) * self.broadside_angle

    @model_validator(mode="after")
    def _has_one_position(self) -> Self:
        if (self.broadside_angle is None) != (self.positive_toward is None):
            raise ValueError(
                "broadside_angle and positive_toward go together. Data sets differ in sign, so "
                'say toward which element the angle is positive: "first" or "last".'
            )
        if (self.theta is None) != (self.phi is None):
            raise ValueError("give theta and phi together.")
        directions = sum(
            each is not None for each in (self.angle, self.broadside_angle, self.theta)
        )
        if directions > 1:
            raise ValueError("give only one of angle, broadside_angle, and theta with phi.")
        if directions != (self.range is not None) or (directions and self.position):
            raise ValueError("give angle and range together, or position, or none of them.")
        return self


class Manifest(Record):
    """What CST leaves out of an export. `{name}` in a value takes a parameter of the run."""

    frequency: HertzBesideBands = []
    """The working frequency, a band such as "4.8GHz..5.2GHz", or a list of them."""
    length_unit: Annotated[str, unit_of(units.LENGTH_M)] | None = None
    """Of coordinates in probe labels, and of lengths given here as bare numbers."""
    frequency_unit: Annotated[str, unit_of(units.FREQUENCY_HZ)] | None = None
    """Of headerless curves, and of "f=" in the names of monitor files."""
    magnitude: Annotated[Literal["linear", "dB"], any_case("linear", "dB")] | None = None
    """The scale of curves whose title says only [Magnitude]."""
    reciprocal: bool = False
    """Read S(source, element) where the source's own port was not driven."""
    wave_definition: Annotated[str, any_case(*_WAVE_DEFINITIONS)] | None = None
    """Of S-parameters with complex reference impedances: "power", "pseudo" or "traveling"."""
    calibration: Text | None = Field(None, min_length=1)
    """A file from 'nfpipe calibrate', relative to the manifest."""
    gate: Annotated[bool | str, AfterValidator(checked_gate)] = False
    """Keep only the first arrival of the sweep: true, or the gate's length such as "2 ns"."""
    ignore: FilePatterns = []
    """Patterns of file and folder names to leave out, such as "old_*"."""
    array: Array = Array()
    sources: list[Source] = []
    search: Search = Search()
    snapshots: Recording | None = None

    _bands_hz: tuple[tuple[float, float], ...] = PrivateAttr(())

    @property
    def bands_hz(self) -> tuple[tuple[float, float], ...]:
        """The bands that the key `frequency` gives. The field keeps its single frequencies."""
        return self._bands_hz

    @model_validator(mode="wrap")
    @classmethod
    def _keeps_bands(
        cls, values: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        manifest = handler(values)
        if isinstance(values, dict):
            manifest._bands_hz = bands_hz(values.get("frequency", []), info)
        return manifest

    @model_validator(mode="after")
    def _ports_have_one_role(self) -> Self:
        ports = [source.port for source in self.sources if source.port]
        _no_repeats("sources", ports)
        if ports and len(ports) < len(self.sources):
            raise ValueError("some [[sources]] have a port and some do not. Give each its port.")
        return self
