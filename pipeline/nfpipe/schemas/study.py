"""The file of `nfpipe study FILE.toml`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from nfpipe.limits import MAX_PORTS
from nfpipe.options import Options
from nfpipe.schemas.arrays import Record
from nfpipe.schemas.fields import (
    Degrees,
    Hertz,
    HertzList,
    Phi,
    Point,
    PositiveMetres,
    Theta,
    any_case,
)
from nfpipe.schemas.manifest import Layout, Search
from nfpipe.vocabulary import COUPLINGS

Decibels = Annotated[float, Field(ge=-100, le=120)]
Snapshots = Annotated[int, Field(ge=1, le=100_000)]


class StudyLayout(Layout):
    shape: Annotated[Literal["line", "planar", "ring"], any_case("line", "planar", "ring")] = "line"
    """With elements and spacing. A planar array lies in x-z, and a ring in x-y."""
    rows: int | None = Field(None, ge=2)
    """Of a planar array, each of as many elements. The default is a square."""
    row_spacing: PositiveMetres | None = None
    """The default is the spacing."""

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        if not (self.positions or (self.elements and self.spacing)):
            raise ValueError("[array] needs elements and spacing, or positions.")
        if self.positions and "shape" in self.model_fields_set:
            raise ValueError("positions give the shape already. Remove shape.")
        if self.shape != "planar" and (self.rows or self.row_spacing):
            raise ValueError('only a planar array has rows. Add shape = "planar".')
        if self.row_count * (self.elements or 0) > MAX_PORTS:
            raise ValueError(f"has over {MAX_PORTS} elements, the limit. Use fewer rows.")
        return self

    @property
    def row_count(self) -> int:
        return (self.rows or self.elements or 1) if self.shape == "planar" else 1


class StudySource(Record):
    angle: Degrees | None = None
    """From a line's axis."""
    theta: Theta | None = None
    """With phi, in place of angle: from the z axis, about the array's centre."""
    phi: Phi | None = None
    range: PositiveMetres | None = None
    position: Point | None = None
    """[x, y, z], in place of a direction and a range."""
    power_db: Decibels = 0
    """Relative to the power that the SNR refers to."""
    coefficients: list[tuple[float, float]] | None = None
    """For Toeplitz coupling: c2, c3 and so on, each as [magnitude, degrees]."""

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        given = {key for key, value in self if value is not None} - {"power_db", "coefficients"}
        if given not in ({"angle", "range"}, {"theta", "phi", "range"}, {"position"}):
            raise ValueError("give angle and range; or theta, phi and range; or position.")
        return self


class Sweeps(Record):
    """Each list is a sweep of its own, with everything else held."""

    snr_db: list[Decibels] = []
    snapshots: list[Snapshots] = []
    separation_deg: list[float] = []
    """Puts the second source this far beyond the first."""


class Study(Record):
    """A Monte Carlo study of a synthetic scene, or of a full-wave cube with noise added."""

    title: str = "Study"
    cube: str | None = None
    """Its path from this file's folder. It replaces array, sources and true_coupling."""
    frequency: Hertz | None = None
    """With a cube, picks one of its working frequencies."""
    wideband: bool = False
    """Whether ml fits several frequencies together: those of `frequencies`, or all of a cube's."""
    frequencies: HertzList = []
    """For wideband."""
    true_coupling: (
        Annotated[Literal["none", "dipole", "toeplitz"], any_case("none", "dipole", "toeplitz")]
        | None
    ) = None
    """The default is toeplitz if a source lists coefficients, and else none."""
    known_coupling: bool = False
    """As in the paper: 2D-MUSIC and TSRARE get the first source's coupling for all, and know it."""
    methods: list[str] = []
    """The default is all that suit the array."""
    coupling: Annotated[str, any_case(*COUPLINGS)] = "auto"
    """The model that ml fits."""
    range: tuple[PositiveMetres, PositiveMetres] | None = None
    """The search interval. The default is the Fresnel region."""
    search: Search = Search()
    """With a cube, each bound given here replaces the cube's own."""
    refine: bool = False
    """Whether the paper's methods refine their peak off the grid."""
    trials: int = Field(500, ge=1, le=1_000_000)
    seed: int = Field(0, ge=0)
    snr_db: Decibels = 10
    snapshots: Snapshots = 200
    array: StudyLayout | None = None
    sources: list[StudySource] = []
    sweep: Sweeps = Sweeps()

    def options(self) -> Options:
        """Its keys that are options of localization."""
        return Options.checked(coupling=self.coupling, range_m=self.range, refine=self.refine)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.range and self.search.range:
            raise ValueError("range and search.range say the same. Remove one of the two.")
        if self.frequencies and not self.wideband:
            raise ValueError("frequencies are fitted together. Add wideband = true.")
        if self.wideband and (self.frequencies or not self.cube) and len(set(self.frequencies)) < 2:
            raise ValueError('wideband needs two or more frequencies = ["4.5 GHz", "5 GHz"].')
        if self.wideband and self.known_coupling:
            raise ValueError("known_coupling is for methods that take one frequency. Remove it.")
        return self

    @model_validator(mode="after")
    def _has_one_scene(self) -> Self:
        if self.cube:
            if (
                self.array
                or self.sources
                or self.true_coupling
                or self.known_coupling
                or self.sweep.separation_deg
            ):
                raise ValueError(
                    "a cube brings its own scene. Remove array, sources, true_coupling, "
                    "known_coupling and separation_deg."
                )
            return self
        if not (self.frequency and self.array and self.sources):
            raise ValueError("give frequency, [array] and [[sources]], or a cube.")
        if self.true_coupling in ("none", "dipole") and any(
            each.coefficients for each in self.sources
        ):
            raise ValueError(
                'coefficients belong to true_coupling = "toeplitz". Remove one of the two.'
            )
        if len({bool(each.coefficients) for each in self.sources}) > 1:
            raise ValueError(
                "some [[sources]] list coefficients and some do not. Give each its own."
            )
        if self.sweep.separation_deg and len(self.sources) < 2:
            raise ValueError("sweep.separation_deg needs two sources.")
        return self
