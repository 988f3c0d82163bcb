"""The order of files that are named by a counter or by a coordinate, such as x-0.025.s2p.

A dash or a point may be part of a number, or may only separate two parts of a name. One name cannot
tell which, so the numbers that stand at the same place in all the names are read together.
"""

import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

from nfpipe.errors import listing
from nfpipe.exports.run_files import natural_key

# People write p for the point where a name should have only one dot.
_NUMBER = re.compile(r"(?P<signs>[-+]*)(?P<whole>[0-9]{1,18})(?:[.,p](?P<fraction>[0-9]{1,18}))?")
_COORDINATE_AFTER_A_DASH = re.compile(r"(?<![a-z])[xyz]-[0-9]|-[0-9.]+ ?(?:[mcu]?m|deg)(?![a-z])")


def in_numeric_order(paths: Sequence[Path]) -> list[Path]:
    """Files sorted by the numbers in their names, each with its sign and its decimal point."""
    plain = _in_natural_order(paths)
    numbers = numbers_in(plain)
    if numbers is None:
        return plain
    return [path for _, path in sorted(zip(numbers, plain, strict=True), key=lambda pair: pair[0])]


def numbers_in(paths: Sequence[Path]) -> list[tuple[Decimal, ...]] | None:
    """The numbers in each file's name. None if the names differ in more than their numbers."""
    names = [_name(path) for path in paths]
    if len({_NUMBER.sub("#", name) for name in names}) != 1:
        return None
    columns = [
        column
        for place in zip(*(_NUMBER.finditer(name) for name in names), strict=True)
        for column in _values(place)
    ]
    return list(zip(*columns, strict=True)) or None


def order_note(paths: Sequence[Path]) -> str | None:
    """A warning for files in numeric order, where a user might expect another order."""
    if list(paths) != _in_natural_order(paths):
        how = "in the order of the signed or decimal numbers in their names"
    elif all(_COORDINATE_AFTER_A_DASH.search(path.stem.lower()) for path in paths) and not any(
        min(numbers) < 0 for numbers in numbers_in(paths) or ()
    ):
        how = "as if the dash in their names were no minus sign"
    else:
        return None
    return (
        f"took the element files {how}: {listing((path.name for path in paths), 4)}. "
        "For another order, list them in array.files"
    )


def _name(path: Path) -> str:
    return path.with_suffix("").as_posix().lower()


def _in_natural_order(paths: Sequence[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: natural_key(str(path).lower()))


def _values(place: Sequence[re.Match[str]]) -> list[list[Decimal]]:
    """One column of values, or two where the point separates two counters, as in 2.9 and 2.10."""
    signs = [-1 if is_negative else 1 for is_negative in _are_negative(place)]
    fractions = [number["fraction"] or "" for number in place]
    wholes = [sign * Decimal(number["whole"]) for sign, number in zip(signs, place, strict=True)]
    # Decimals are either all padded to one length, or have no zero at their end.
    has_spare_zero = any(len(digits) > 1 and digits.endswith("0") for digits in fractions)
    if has_spare_zero and len({len(digits) for digits in fractions if digits}) > 1:
        return [wholes, [Decimal(digits or 0) for digits in fractions]]
    parts = zip(wholes, signs, fractions, strict=True)
    return [[whole + sign * Decimal(f"0.{digits}0") for whole, sign, digits in parts]]


def _are_negative(place: Sequence[re.Match[str]]) -> list[bool]:
    """A dash that all names have is a separator, unless another separator stands before it."""
    dashes = [number["signs"].count("-") for number in place]
    before = place[0].string[: place[0].start()][-1:]
    separators = min(*dashes, 1) if before.isalnum() else 0
    return [count > separators for count in dashes]
