"""Field types for the TOML files that users write: quantities with units, and `{name}`."""

import re
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ValidationInfo, WithJsonSchema

from nfpipe import units
from nfpipe.errors import suggestion
from nfpipe.limits import MAX_PORTS
from nfpipe.model.placement import direction

PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
_PORT_RANGE = re.compile(r"([0-9]{1,9})\s*(?:[-\N{EN DASH}]|\.\.)\s*([0-9]{1,9})")
_POLARIZATIONS = {"linear": "linear", "elliptical": "elliptical", "circular": "elliptical"}
# A limit given in rounded radians, such as 3.1416, may overshoot by this much.
_ANGLE_MARGIN_DEG = 1e-3


@dataclass
class Context:
    """The parameters, wavelength and default unit that a value may refer to."""

    parameters: dict[str, str] = field(default_factory=dict)
    wavelength_m: float | None = None
    length_unit: str | None = None
    #: What to tell someone who names a parameter that the run lacks.
    advice: str = ""
    #: Set during validation: the unit that each parameter is given, as in "{d} mm".
    parameter_units: dict[str, str] = field(default_factory=dict)
    #: Set during validation: whether any length has taken `length_unit`.
    has_bare_lengths: bool = False

    def substitute(self, value: Any) -> Any:
        """Replace each `{name}` by the run's parameter, as text."""
        if not isinstance(value, str) or "{" not in value:
            return value
        return PLACEHOLDER.sub(lambda match: self.parameters[self._spelling(match[1])], value)

    def quantity(self, value: Any, bare_unit: str | None = None) -> Any:
        """`substitute` for a number with a unit."""
        text = self.substitute(value)
        if text is not value and (match := re.fullmatch(r"\s*\{([^{}]*)\}([^{}\d]*)", value)):
            name = self._spelling(match[1])
            has_own_unit = self.parameters[name][-1:].isalpha()
            if (unit := match[2].strip() or bare_unit) and not has_own_unit:
                self.parameter_units.setdefault(name, unit)
        return text

    def _spelling(self, name: str) -> str:
        if (name := name.strip()) in self.parameters:
            return name
        # CST's own parameter names ignore letter case.
        for known in reversed(self.parameters):
            if known.lower() == name.lower():
                return known
        fix = self.advice or (
            suggestion(name, self.parameters)
            if self.parameters
            else "Export with the Parameters line, add result_navigator.csv or runs.csv, "
            "or type the value."
        )
        raise ValueError(f"this run has no parameter '{name}'. {fix}")


def _context(info: ValidationInfo) -> Context:
    return info.context or Context()


def _frequency(value: Any, info: ValidationInfo) -> float:
    return units.frequency_hz(_context(info).quantity(value))


def is_band(value: Any) -> bool:
    return isinstance(value, str) and ".." in value


def bands_hz(value: Any, info: ValidationInfo) -> tuple[tuple[float, float], ...]:
    """The bands, such as "4.8GHz..5.2GHz", among one or more frequencies."""
    bands = filter(is_band, listed(value))
    return tuple(units.band_hz(_context(info).substitute(band)) for band in bands)


def _without_bands(value: Any, info: ValidationInfo) -> list[Any]:
    bands_hz(value, info)
    return [each for each in listed(value) if not is_band(each)]


def _length(value: Any, info: ValidationInfo) -> float:
    context = _context(info)
    text = context.quantity(value, context.length_unit)
    context.has_bare_lengths |= str(text).strip()[-1:].isdigit()
    return units.length_m(text, context.wavelength_m, context.length_unit)


def degrees_within(min_deg: float, max_deg: float, meaning: str) -> BeforeValidator:
    def check(value: Any, info: ValidationInfo) -> float:
        angle_deg = units.quantity(_context(info).quantity(value), units.ANGLE_DEG)
        if not min_deg - _ANGLE_MARGIN_DEG <= angle_deg <= max_deg + _ANGLE_MARGIN_DEG:
            raise ValueError(
                f"{angle_deg:g} deg is outside {min_deg:g} to {max_deg:g} deg. {meaning}"
            )
        return min(max(angle_deg, min_deg), max_deg)

    return BeforeValidator(check)


def _interval(value: Any, info: ValidationInfo) -> Any:
    """The two ends of a list, of "A..B" or of a lone value. In "1..3 m" both are in metres."""
    ends = value.split("..") if is_band(value) else listed(value)
    if len(ends) not in (1, 2):
        raise ValueError('give one value, or the least and the greatest, as ["0 m", "8 m"].')
    first, last = ends[0], ends[-1]
    if is_band(value):
        # A parameter may bring its own unit. `first` keeps its `{name}`, so that the unit given
        # to that parameter is recorded.
        first += units.inherited_unit(*map(_context(info).substitute, ends))
    return [first, last]


def _ascending(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError("give the least value first.")
    return ends


def _direction(value: Any, info: ValidationInfo) -> tuple[float, float, float]:
    substitute = _context(info).substitute
    return direction(list(map(substitute, value)) if isinstance(value, list) else substitute(value))


def _polarization(value: Any, info: ValidationInfo) -> Any:
    value = _context(info).substitute(value)
    if kind := _POLARIZATIONS.get(str(value).strip().lower()):
        return kind
    try:
        return _direction(value, info)
    except ValueError as error:
        if "{" in str(value):
            raise
        raise ValueError(f'{str(error).rstrip(".")}, or "linear" or "elliptical".') from None


def _expanded_ranges(value: Any, info: ValidationInfo) -> list[Any]:
    """The text "1-3, 7" is 1, 2, 3 and 7, alone or in a list. "3-1" counts down."""
    names: list[Any] = []
    for entry in map(_context(info).substitute, listed(value)):
        if not isinstance(entry, str):
            names.append(entry)
            continue
        parts = [part.strip() for part in entry.split(",")]
        is_numbers = all(_PORT_RANGE.fullmatch(part) or part.isdecimal() for part in parts)
        for part in parts if is_numbers or not isinstance(value, list) else [entry]:
            if not (ends := _PORT_RANGE.fullmatch(part)):
                names.append(part)
                continue
            first, last = int(ends[1]), int(ends[2])
            if len(names) + abs(last - first) >= MAX_PORTS:
                raise ValueError(f"lists over {MAX_PORTS} ports, the limit.")
            step = 1 if first <= last else -1
            names += range(first, last + step, step)
    # Ports may be labelled by row and column, as "1-2" is. Taken as ranges, those would overlap.
    are_labels = (
        isinstance(value, list) and len(value) > 2 and all(isinstance(each, str) for each in value)
    )
    return value if are_labels and len(set(map(str, names))) < len(names) else names


def _positive(length_m: float) -> float:
    if length_m <= 0:
        raise ValueError("must be more than zero.")
    return length_m


def _point(value: Any) -> Any:
    """A lone length is a point on the x axis."""
    if isinstance(value, list) and len(value) != 3:
        raise ValueError(f"a point has three coordinates, [x, y, z], not {len(value)}.")
    return value if isinstance(value, list) else [value, "0 m", "0 m"]


def _pattern_origin(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, list) and len(value) == 3:
        return tuple(_length(part, info) for part in value)
    if str(_context(info).substitute(value)).strip().lower() != "element":
        raise ValueError('give a point, [x, y, z], or "element".')
    return "element"


def _name(value: Any, info: ValidationInfo) -> str:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError("must be a port number, or a name in quotes.")
    return str(_context(info).substitute(value)).strip()


def _substituted(value: Any, info: ValidationInfo) -> Any:
    return _context(info).substitute(value)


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
_TEXT = {"type": "string"}
_NAME = {"type": ["integer", "string"]}


def _one_or_list(schema: dict[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [schema, {"type": "array", "items": schema}]})


Hertz = Annotated[float, BeforeValidator(_frequency), WithJsonSchema(_QUANTITY)]
HertzList = Annotated[list[Hertz], BeforeValidator(listed), _one_or_list(_QUANTITY)]
HertzBesideBands = Annotated[list[Hertz], BeforeValidator(_without_bands), _one_or_list(_QUANTITY)]
Metres = Annotated[float, BeforeValidator(_length), WithJsonSchema(_QUANTITY)]
PositiveMetres = Annotated[Metres, AfterValidator(_positive)]
Span = Annotated[
    tuple[Metres, Metres],
    BeforeValidator(_interval),
    AfterValidator(_ascending),
    _one_or_list(_QUANTITY),
]
Angle = Annotated[float, WithJsonSchema(_TEXT)]
Degrees = Annotated[
    Angle, degrees_within(0, 180, "Angle runs from the array axis, so broadside is 90 deg.")
]
Theta = Annotated[Angle, degrees_within(0, 180, "Theta runs from the z axis.")]
Phi = Annotated[Angle, degrees_within(-360, 360, "Phi runs from x toward y.")]
Direction = Annotated[
    tuple[float, float, float],
    BeforeValidator(_direction),
    WithJsonSchema({"anyOf": [_TEXT, _TRIPLE]}),
]
Polarization = Annotated[
    Literal["linear", "elliptical"] | tuple[float, float, float],
    BeforeValidator(_polarization),
    WithJsonSchema({"anyOf": [_TEXT, _TRIPLE]}),
]
Point = Annotated[
    tuple[Metres, Metres, Metres],
    BeforeValidator(_point),
    WithJsonSchema({"anyOf": [_QUANTITY, _TRIPLE]}),
]
PatternOrigin = Annotated[
    Literal["element"] | tuple[float, float, float],
    BeforeValidator(_pattern_origin),
    WithJsonSchema({"anyOf": [_TEXT, _TRIPLE]}),
]
Name = Annotated[str, BeforeValidator(_name), WithJsonSchema(_NAME)]
Ports = Annotated[list[Name], BeforeValidator(_expanded_ranges), _one_or_list(_NAME)]
FilePatterns = Annotated[list[str], BeforeValidator(listed), _one_or_list(_TEXT)]
Text = Annotated[str, BeforeValidator(_substituted)]
Count = Annotated[int, BeforeValidator(_substituted)]
