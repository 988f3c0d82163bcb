"""The matplotlib settings that figures are drawn under: nfpipe's own, and a user's over them."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib import font_manager

from nfpipe.errors import NfpipeError, file_error, suggestion

#: Values of matplotlib's `rcParams`, by key.
StyleSheet = Mapping[str, Any]
# These belong to a program, and not to the look of a figure.
_NOT_STYLE = ("backend", "interactive", "toolbar", "webagg.")
_BEFORE_COMMENT = re.compile(r'(?:"[^"]*"|[^#])*')
_LIMITS = {
    "figure.figsize": (1, 50),
    "font.size": (1, 100),
    "figure.dpi": (10, 2400),
    "savefig.dpi": (10, 2400),
}
_GENERIC_FAMILIES = ("serif", "sans-serif", "monospace", "cursive", "fantasy")


def read_style(style: str | PathLike[str]) -> StyleSheet:
    """From a file, or by the name of one of matplotlib's styles."""
    if not isinstance(style, str | PathLike):
        raise NfpipeError("option 'style': give a .mplstyle file, or a matplotlib style's name.")
    named = {"default": _of_style(matplotlib.rcParamsDefault), **matplotlib.style.library}
    if (path := Path(style)).is_file():
        return _read_file(path)
    if str(style) in named:
        return _of_style(named[str(style)])
    problem = "is no file, and none of matplotlib's styles."
    public = (name for name in named if not name.startswith("_"))
    hint = "Check the path." if path.suffix == ".mplstyle" else suggestion(str(style), public)
    raise NfpipeError(f"option 'style': '{style}' {problem} {hint}")


def session_changes() -> StyleSheet:
    """What the calling program has changed, as with `matplotlib.style.use`."""
    now, at_start = _of_style(matplotlib.rcParams), _of_style(matplotlib.rcParamsOrig)
    return {key: value for key, value in now.items() if value != at_start[key]}


def _of_style(settings: Any) -> dict[str, Any]:
    # To read the key "backend" would choose one.
    return {key: settings[key] for key in settings if not key.startswith(_NOT_STYLE)}


def _read_file(path: Path) -> StyleSheet:
    """Matplotlib's own reader only logs a bad line, and goes on without it."""
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except OSError as error:
        raise file_error(path, f"cannot be read: {error.strerror}. Check the file.") from None
    except UnicodeDecodeError:
        raise file_error(path, "is not UTF-8 text. Give a matplotlib style file.") from None
    settings: Any = matplotlib.RcParams()
    for number, line in enumerate(lines, 1):
        if not (text := _BEFORE_COMMENT.findall(line)[0].strip()):
            continue
        key, colon, value = (part.strip() for part in text.partition(":"))
        if not colon:
            raise file_error(path, "has no colon. Write a setting as in 'font.size: 9'.", number)
        if key.startswith(_NOT_STYLE):
            raise file_error(path, f"'{key}' has no effect in a style. Remove the line.", number)
        if key not in matplotlib.rcParams:
            hint = suggestion(key, matplotlib.rcParams)
            raise file_error(path, f"'{key}' is no setting of matplotlib. {hint}", number)
        try:
            settings[key] = re.sub(r'^"([^"]*)"$', r"\1", value)
            _check(key, settings[key])
        except (ValueError, TypeError, RuntimeError) as error:
            cause = str(error).removeprefix(f"Key {key}: ").rstrip(".")
            cause += "." * (not cause.endswith("?"))
            hint = " A '#' starts a comment, so write a colour without it." * ("#" in line)
            raise file_error(path, f"'{key}' has a bad value: {cause}{hint}", number) from None
    return dict(settings)


def _check(key: str, value: Any) -> None:
    """Matplotlib accepts these, and then fails or draws nothing."""
    if key == "image.cmap" and value not in matplotlib.colormaps:
        raise ValueError(f"there is no such colour map. {suggestion(value, matplotlib.colormaps)}")
    if key in _LIMITS and value != "figure":
        least, most = _LIMITS[key]
        if not all(least <= each <= most for each in np.ravel(value)):
            raise ValueError(f"it must be from {least} to {most}")


@cache
def _own_style() -> StyleSheet:
    # The defaults come first, so that a matplotlibrc changes no report.
    own = _read_file(Path(__file__).with_name("paper.mplstyle"))
    return {**_of_style(matplotlib.rcParamsDefault), **own}


@contextmanager
def applied(sheet: StyleSheet | None) -> Iterator[None]:
    """Draw and save within this. Afterwards, matplotlib's settings are as they were."""
    settings: Any = {**_own_style(), **(sheet or {})}
    settings["font.family"] = _font_families(settings)
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        # A browser has fonts of its own for these, and in a PDF the gap is plain to see.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _font_families(settings: StyleSheet) -> list[str]:
    """A font's own name comes first, since "serif" would mean another once the style is left."""
    if settings["text.usetex"]:
        return settings["font.family"]
    installed = {font.name.lower() for font in font_manager.fontManager.ttflist}
    families = ["sans-serif" if each == "sans" else each for each in settings["font.family"]]
    generic = [each for each in families if each in _GENERIC_FAMILIES]
    found = []
    for family in families:
        names = settings[f"font.{family}"] if family in generic else [family]
        found += [name for name in names if name.lower() in installed][:1]
    if not found:
        wanted = ", ".join(settings[f"font.{generic[0]}"] if generic else families)
        raise NfpipeError(f"the style's font is not installed: {wanted}. Name another.")
    # DejaVu comes with matplotlib, and has many letters that other fonts lack.
    return list(dict.fromkeys([*found, *generic, "DejaVu Sans"]))
