"""Field types for the TOML files that users write: quantities with units, and `{name}`."""

import re
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, ValidationInfo, WithJsonSchema

from nfpipe import units
from nfpipe.errors import suggestion


@dataclass
class Context:
    """What a value may refer to."""

    parameters: dict[str, str] = field(default_factory=dict)
    wavelength_m: float | None = None
    length_unit: str | None = None

    def substitute(self, value: Any) -> Any:
        """Replace each `{name}` by the run's parameter, as text."""
        return re.sub(r"\{([^{}]*)\}", self._lookup, value) if isinstance(value, str) else value

    def _lookup(self, match: re.Match[str]) -> str:
        name = match[1].strip()
        # CST's own parameter names ignore letter case.
        by_lower = {key.lower(): value for key, value in self.parameters.items()}
        if name.lower() in by_lower:
            return self.parameters.get(name, by_lower[name.lower()])
        fix = (
            suggestion(name, self.parameters)
            if self.parameters
            else "Export with the Parameters line, add result_navigator.csv, or type the value."
        )
        raise ValueError(f"this run has no parameter '{name}'. {fix}")


def _context(info: ValidationInfo) -> Context:
    return info.context or Context()


def _frequency(value: Any, info: ValidationInfo) -> float:
    return units.frequency_hz(_context(info).substitute(value))


def _length(value: Any, info: ValidationInfo) -> float:
    context = _context(info)
    return units.length_m(context.substitute(value), context.wavelength_m, context.length_unit)


def _angle(value: Any, info: ValidationInfo) -> float:
    angle_deg = units.quantity(_context(info).substitute(value), units.ANGLE_DEG)
    if not 0 <= angle_deg <= 180 + 1e-3:
        raise ValueError(
            f"{angle_deg:g} deg is outside 0 to 180 deg. Angle runs from the array axis, "
            "so broadside is 90 deg."
        )
    return min(angle_deg, 180.0)


def _positive(length_m: float) -> float:
    if length_m <= 0:
        raise ValueError("must be more than zero.")
    return length_m


def _point(value: Any) -> Any:
    """A lone length is a point on the x axis."""
    if isinstance(value, list) and len(value) != 3:
        raise ValueError(f"a point has three coordinates, [x, y, z], not {len(value)}.")
    return value if isinstance(value, list) else [value, "0 m", "0 m"]


def _name(value: Any, info: ValidationInfo) -> str:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError("must be a port number, or a name in quotes.")
    return str(_context(info).substitute(value)).strip()


def listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def unit_of(table: dict[str, float]) -> AfterValidator:
    def check(unit: str) -> str:
        if units.scale(unit, table) is None:
            raise ValueError(f"unknown unit '{unit}'. Use one of: {', '.join(table)}.")
        return unit

    return AfterValidator(check)


def any_case(*choices: str) -> BeforeValidator:
    def check(value: Any) -> str:
        word = str(value).replace(" ", "").lower()
        for choice in choices:
            if choice.lower() == word:
                return choice
        raise ValueError(f"'{value}' is not known. Choose from: {', '.join(choices)}.")

    return BeforeValidator(check)


_QUANTITY = {"type": ["string", "number"]}
_TRIPLE = {"type": "array", "items": _QUANTITY, "minItems": 3, "maxItems": 3}

Hertz = Annotated[float, BeforeValidator(_frequency), WithJsonSchema(_QUANTITY)]
HertzList = Annotated[
    list[Hertz],
    BeforeValidator(listed),
    WithJsonSchema({"anyOf": [_QUANTITY, {"type": "array", "items": _QUANTITY}]}),
]
Metres = Annotated[float, BeforeValidator(_length), WithJsonSchema(_QUANTITY)]
PositiveMetres = Annotated[Metres, AfterValidator(_positive)]
Degrees = Annotated[float, BeforeValidator(_angle), WithJsonSchema({"type": "string"})]
Point = Annotated[
    tuple[Metres, Metres, Metres],
    BeforeValidator(_point),
    WithJsonSchema({"anyOf": [_QUANTITY, _TRIPLE]}),
]
Name = Annotated[str, BeforeValidator(_name), WithJsonSchema({"type": ["integer", "string"]})]
