"""The options of the two stages that write files. They are part of each file's fingerprint."""

from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, ValidationError, field_validator, model_validator

from nfpipe import units
from nfpipe.errors import NfpipeError, suggestion
from nfpipe.schemas.arrays import Record, first_problem
from nfpipe.schemas.fields import is_band
from nfpipe.vocabulary import COUPLINGS, METHOD_TITLES

DEFAULT_SNAPSHOTS = 200


class Settings(Record):
    def changes(self) -> list[str]:
        """The options that are not at their defaults, in words."""
        changed = self.model_dump(exclude_defaults=True)
        changed |= {key: "given" for key in changed if key == "coupling_matrix"}
        if bands := changed.get("frequency_bands"):
            changed["frequency_bands"] = tuple(
                "..".join(map(units.hertz_text, each)) for each in bands
            )
        return [
            f"{key} = {' '.join(map(str, value)) if isinstance(value, tuple) else value}"
            for key, value in changed.items()
        ]

    @classmethod
    def checked(cls, **options: Any) -> Self:
        """From a user's options, where None means the default."""
        try:
            return cls(**{name: value for name, value in options.items() if value is not None})
        except ValidationError as error:
            key, message = first_problem(error)
            raise NfpipeError(f"option '{key.partition('[')[0]}': {message}") from None


class IngestSettings(Settings):
    frequency: tuple[float, ...] = ()
    """Working frequencies in hertz. Empty takes the manifest's."""
    frequency_bands: tuple[tuple[float, float], ...] = ()
    """Least and greatest hertz. Every sample of the sweep between them is a working frequency."""
    snapshots: int | None = Field(None, ge=1, le=1_000_000)
    """How many. The default is 200 from a solver, and all of a recording."""
    snr_db: float | None = Field(None, ge=-100, le=300)
    """Null adds no noise."""
    seed: int = Field(0, ge=0)

    @model_validator(mode="before")
    @classmethod
    def _bands_apart(cls, options: Any) -> Any:
        """Users give bands, such as "4.8GHz..5.2GHz", among the frequencies."""
        given = options.get("frequency", ()) if isinstance(options, dict) else ()
        given = (
            list(given) if hasattr(given, "__iter__") and not isinstance(given, str) else [given]
        )
        bands = [each for each in given if is_band(each)]
        if not given:
            return options
        singles = {"frequency": [each for each in given if each not in bands]}
        return options | singles | ({"frequency_bands": bands} if bands else {})

    @field_validator("frequency", mode="before")
    @classmethod
    def _in_hertz(cls, value: Any) -> list[float]:
        return [units.frequency_hz(each) for each in value]

    @field_validator("frequency_bands", mode="before")
    @classmethod
    def _ends_in_hertz(cls, value: Any) -> list[Any]:
        return [units.band_hz(each) if isinstance(each, str) else each for each in value]


class LocalizeSettings(Settings):
    method: tuple[str, ...] = ()
    """Empty runs every method that suits the array."""
    coupling: str = "auto"
    sources: int | None = Field(None, ge=1)
    range: tuple[str, str] | None = None
    """The ends of the search interval, with units. Null is the Fresnel region."""
    band: int = Field(3, ge=1)
    angle_step_deg: float | None = Field(None, gt=0)
    range_step: str | None = None
    exhaustive: bool = False
    refine: bool = False
    """Whether the paper's methods polish their peak off the grid."""
    wideband: bool = False
    """Whether one position is fitted to all the working frequencies."""
    calibration: str | None = None
    """The absolute path of a calibration. Null takes the manifest's, if it names one."""
    coupling_matrix: list[list[tuple[float, float]]] | None = None
    """Real and imaginary parts of C, with elements in the cube's order."""

    @field_validator("method", mode="before")
    @classmethod
    def _known_methods(cls, value: Any) -> list[str]:
        names = [str(name).lower() for name in ([value] if isinstance(value, str) else value)]
        for name in names:
            if name not in METHOD_TITLES:
                raise ValueError(f"unknown method '{name}'. {suggestion(name, METHOD_TITLES)}")
        return [name for name in METHOD_TITLES if name in names]

    @field_validator("coupling")
    @classmethod
    def _known_coupling(cls, name: str) -> str:
        if name.lower() not in (choices := COUPLINGS):
            raise ValueError(f"unknown coupling '{name}'. {suggestion(name, choices)}")
        return name.lower()

    @field_validator("calibration", mode="before")
    @classmethod
    def _absolute(cls, value: Any) -> Any:
        return str(Path(value).absolute()) if isinstance(value, str | PathLike) else value

    @field_validator("coupling_matrix", mode="before")
    @classmethod
    def _as_pairs(cls, value: Any) -> Any:
        is_matrix = np.ndim(value) == 2
        return np.stack([np.real(value), np.imag(value)], axis=-1).tolist() if is_matrix else value

    @field_validator("range", "range_step", mode="before")
    @classmethod
    def _has_units(cls, value: Any) -> Any:
        for length in value if isinstance(value, list | tuple) else [value] * (value is not None):
            if units.length_m(length, wavelength_m=1.0) <= 0:
                raise ValueError(f"'{length}' must be more than zero.")
        return value
