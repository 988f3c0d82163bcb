"""Numbers with units, as people type them and as solvers print them."""

import math
import re

from nfpipe.errors import NfpipeError, listing
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

FREQUENCY_HZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}
LENGTH_M = {
    "m": 1.0,
    "cm": 1e-2,
    "mm": 1e-3,
    "um": 1e-6,
    "nm": 1e-9,
    "in": 0.0254,
    "mil": 2.54e-5,
    "ft": 0.3048,
}
ANGLE_DEG = {"deg": 1.0, "rad": 180 / math.pi}
TIME_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}

#: Data within this fraction of a requested frequency are accepted for it. A judgement.
NEAR_FREQUENCY = 0.01

_SPELLINGS = {
    "\N{GREEK SMALL LETTER MU}m": "um",
    "\N{GREEK SMALL LETTER MU}s": "us",
    "\N{GREEK SMALL LETTER LAMDA}": "lambda",
    "wavelength": "lambda",
    "wavelengths": "lambda",
    "inch": "in",
    "\N{DEGREE SIGN}": "deg",
    "degree": "deg",
    "degrees": "deg",
}
_QUANTITY = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(\D*)")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# A smaller frequency with no unit has probably lost its unit, and is refused. A judgement.
_MIN_BARE_HZ = 1e6


def scale(unit: str, table: dict[str, float]) -> float | None:
    """What one `unit` is worth, in any letter case, or None if the table lacks it."""
    name = unit.strip().casefold()
    name = _SPELLINGS.get(name, name)
    return next((value for key, value in table.items() if key.casefold() == name), None)


def quantity(value: object, table: dict[str, float], bare_unit: str | None = None) -> float:
    """The value of text such as "5 GHz". A number alone counts in `bare_unit`, if there is one."""
    number, unit = _split(value)
    factor = scale(unit or bare_unit or "", table)
    if factor is None:
        problem = f"has the unknown unit '{unit}'" if unit else "has no unit"
        raise NfpipeError(f"'{value}' {problem}. Use one of: {listing(table)}.")
    if not math.isfinite(number * factor):
        raise NfpipeError(f"'{value}' is too large. Check the number.")
    return number * factor


def frequency_hz(value: object) -> float:
    number, _ = _split(value)
    hertz = quantity(value, FREQUENCY_HZ, "Hz" if number >= _MIN_BARE_HZ else None)
    if hertz <= 0:
        raise NfpipeError(f"'{value}' is not a positive frequency. Give one such as '5 GHz'.")
    return hertz


def inherited_unit(first: str, last: str) -> str:
    """What to append to the first end of "A..B": the last end's unit, unless it has its own."""
    return "" if _split(first)[1] else _split(last)[1]


def band_hz(text: str) -> tuple[float, float]:
    """The ends of a band such as "4.8GHz..5.2GHz". One unit at the end serves both."""
    first, _, last = text.partition("..")
    low, high = frequency_hz(first + inherited_unit(first, last)), frequency_hz(last)
    if low >= high:
        raise NfpipeError(f"'{text}' is no band. Give its lower end first, as in 4.8GHz..5.2GHz.")
    return low, high


def length_m(value: object, wavelength_m: float | None, bare_unit: str | None = None) -> float:
    if wavelength_m is None and scale(_split(value)[1], {"lambda": 1.0}):
        raise NfpipeError(f"'{value}' needs a wavelength. Set frequency, or give a length in mm.")
    return quantity(value, LENGTH_M | {"lambda": wavelength_m or math.nan}, bare_unit)


def delay_s(value: object, wavelength_m: float) -> float:
    """A time such as "2 ns", or the length of path that takes as long."""
    paths_s = {name: metres / SPEED_OF_LIGHT_M_S for name, metres in LENGTH_M.items()}
    return quantity(value, TIME_S | paths_s | {"lambda": wavelength_m / SPEED_OF_LIGHT_M_S})


def hertz_text(hertz: float) -> str:
    """Such as "4.95 GHz"."""
    unit = next((name for name, size in reversed(FREQUENCY_HZ.items()) if hertz >= size), "Hz")
    return f"{hertz / FREQUENCY_HZ[unit]:.7g} {unit}"


def _split(value: object) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(str(value).replace("\N{MINUS SIGN}", "-").strip())
    if not match:
        raise NfpipeError(
            f"'{value}' is not a number with a unit, such as '5 GHz' or '30 mm'. "
            "Expressions are not evaluated."
        )
    if _THOUSANDS.fullmatch(match[1]):
        raise NfpipeError(
            f"in '{value}' the comma could mark decimals or thousands. Use a decimal point."
        )
    return float(match[1].replace(",", ".")), match[2]
