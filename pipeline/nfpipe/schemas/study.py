"""The file of `nfpipe study FILE.toml`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from nfpipe.model.manifolds.coupled import MODELS
from nfpipe.schemas.arrays import Record
from nfpipe.schemas.fields import Degrees, Hertz, PositiveMetres, any_case
from nfpipe.schemas.manifest import Layout
from nfpipe.vocabulary import METHOD_TITLES

Decibels = Annotated[float, Field(ge=-100, le=120)]
Snapshots = Annotated[int, Field(ge=1, le=100_000)]


class StudySource(Record):
    angle: Degrees
    range: PositiveMetres
    power_db: Decibels = 0
    """Relative to the power that the SNR refers to."""
    coefficients: list[tuple[float, float]] | None = None
    """For Toeplitz coupling: c2, c3 and so on, each as [magnitude, degrees]."""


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
    true_coupling: (
        Annotated[Literal["none", "dipole", "toeplitz"], any_case("none", "dipole", "toeplitz")]
        | None
    ) = None
    """The default is toeplitz if a source lists coefficients, and else none."""
    known_coupling: bool = False
    """As in the paper: 2D-MUSIC and TSRARE get the first source's coupling for all, and know it."""
    methods: list[Annotated[str, any_case(*METHOD_TITLES)]] = []
    """The default is all that suit the array."""
    coupling: Annotated[str, any_case("auto", *MODELS)] = "auto"
    """The model that ml fits."""
    range: tuple[PositiveMetres, PositiveMetres] | None = None
    """The search interval. The default is the Fresnel region."""
    trials: int = Field(500, ge=1, le=1_000_000)
    seed: int = Field(0, ge=0)
    snr_db: Decibels = 10
    snapshots: Snapshots = 200
    array: Layout | None = None
    sources: list[StudySource] = []
    sweep: Sweeps = Sweeps()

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
        if not (self.array.positions or (self.array.elements and self.array.spacing)):
            raise ValueError("[array] needs elements and spacing, or positions.")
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
        angles = [self.sources[0].angle + step for step in self.sweep.separation_deg]
        if angles and (len(self.sources) < 2 or min(angles) < 0 or max(angles) > 180):
            raise ValueError("sweep.separation_deg needs two sources, and angles of 0 to 180 deg.")
        return self
