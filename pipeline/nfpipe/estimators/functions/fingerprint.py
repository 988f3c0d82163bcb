"""Whether a user's function is still the one that stored estimates were made with."""

import hashlib
import inspect
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic, type(...))


def code_fingerprint(function: Any, file: str | None) -> str:
    """A hash of its file, and of its code as it is in memory, with the values that this reads.

    If it holds an object whose state cannot be read, the hash is random. Then the function's
    estimates are always computed again.
    """
    digest = hashlib.sha256(Path(file).read_bytes() if file else b"")
    for part in _parts(function, [], is_from_file=False):
        digest.update(part if isinstance(part, bytes) else part.encode(errors="replace"))
    return digest.hexdigest()[:32]


def _parts(value: Any, callers: list[Any], is_from_file: bool) -> Iterator[bytes | str]:
    """`is_from_file` says that a module's file made the value, so that its hash covers it."""
    if isinstance(value, _PLAIN):
        yield repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield from (str(value.shape), value.tobytes())
    elif isinstance(value, CodeType):
        yield from (value.co_code, str(value.co_names))
        yield from _parts(value.co_consts, callers, is_from_file)
    elif isinstance(value, frozenset):
        yield str(sorted(map(repr, value)))
    elif isinstance(value, tuple):
        for each in value:
            yield from _parts(each, callers, is_from_file)
    elif isinstance(value, partial):
        parts = value.func, value.args, tuple(sorted(value.keywords.items()))
        yield from _parts(parts, callers, is_from_file)
    elif isinstance(value, FunctionType) and (
        not callers or value.__globals__ is callers[0].__globals__
    ):
        if value not in callers:
            yield from _function_parts(value, [*callers, value])
    elif isinstance(value, ModuleType | FunctionType | np.ufunc) or inspect.isbuiltin(value):
        yield value.__name__
    elif not is_from_file:
        yield os.urandom(16)


def _function_parts(function: FunctionType, callers: list[Any]) -> Iterator[bytes | str]:
    names, namespace = sorted(set(_names_in(function.__code__))), function.__globals__
    # A script's or a notebook's variables may come from anywhere.
    is_module = "__file__" in namespace and namespace.get("__name__") != "__main__"
    cells = tuple(inspect.getclosurevars(function).nonlocals.values())
    defaults = function.__defaults__, tuple((function.__kwdefaults__ or {}).items())
    read = tuple(namespace[name] for name in names if name in namespace)
    yield from _parts((function.__code__, cells), callers, is_from_file=False)
    yield from _parts((defaults, read), callers, is_from_file=is_module)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield from _names_in(each)
