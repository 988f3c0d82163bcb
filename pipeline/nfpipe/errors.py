"""The errors and warnings that nfpipe raises on purpose, and help with wording them."""

import re
import sys
import warnings
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path

# h5py reports a damaged file through all of these.
HDF5_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, AttributeError)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class NfpipeError(ValueError):
    """Bad input or usage. The message names the file, the cause and the fix.

    Every error that nfpipe raises on purpose is one of these, and so also a `ValueError`.

    See Also
    --------
    NfpipeWarning : For what does not stop the work.

    Examples
    --------
    >>> import nfpipe
    >>> try:
    ...     nfpipe.run("demo", method="musik2d")
    ... except nfpipe.NfpipeError as error:
    ...     print(error)
    option 'method': unknown method 'musik2d'. Did you mean 'music2d'?
    """


class InapplicableError(NfpipeError):
    """A method or coupling model does not suit this array or this many sources."""


class NewerFormatError(NfpipeError):
    """A stored file comes from a later release, so it is neither read nor replaced."""


class OutputError(NfpipeError):
    """The output folder cannot be written, so no further run is worth trying."""


class FileInUseError(NfpipeError):
    """Another program keeps one file from being changed. The others can still be written."""


class NfpipeWarning(UserWarning):
    """An assumption that nfpipe made, or something odd in the input.

    The commands print the same texts after "warning:". Python's `warnings` filters silence them,
    or turn them into errors.

    See Also
    --------
    NfpipeError : For what stops the work.

    Examples
    --------
    >>> import os, warnings
    >>> import nfpipe
    >>> os.remove("demo/nfpipe.toml")  # after: nfpipe example demo
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", nfpipe.NfpipeWarning)
    ...     cube = nfpipe.ingest("demo")
    >>> "there is no manifest" in " ".join(str(each.message) for each in caught)
    True
    """


def warn(text: str) -> None:
    """Issue an `NfpipeWarning` at the caller's own line, however deep in nfpipe this is."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("nfpipe.", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, NfpipeWarning, stacklevel=level)


def file_error(path: Path | str, problem: str, line: int | None = None) -> NfpipeError:
    """An error that starts with the file and, where known, its one-based line."""
    place = f"{path}, line {line}" if line else str(path)
    return NfpipeError(f"{place}: {problem}")


def printable(text: str) -> str:
    """A user's text with control characters spelt out, so that it cannot drive a terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def listing(items: Iterable[object], limit: int = 12) -> str:
    """Comma-separated items, cut short so that a message stays readable."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest if names else "none"


def in_words(items: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else all of them."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word.lower(), by_lower, n=1)
    if close:
        return f"Did you mean '{by_lower[close[0]]}'?"
    return f"Choose from: {listing(by_lower.values(), 20)}."
