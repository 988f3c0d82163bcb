"""Loads the function that a command line or a Python caller names.

This is the only module that runs a user's code in order to find it. Nothing that is read from a
manifest, a study file or an output folder may be passed to it.
"""

import hashlib
import importlib
import linecache
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import lru_cache
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from nfpipe.errors import NfpipeError, file_error, suggestion
from nfpipe.estimators import registry
from nfpipe.estimators.contract import Estimator
from nfpipe.estimators.functions.adapter import FunctionEstimator, describe_error

ENTRY_POINT_GROUP = "nfpipe.estimators"


def load_estimator(method: Any) -> Estimator:
    """From a function, "FILE.py:name", "package.module:name", or the name of an entry point."""
    if callable(method):
        return FunctionEstimator(method)
    if not isinstance(method, str):
        raise NfpipeError(f"{method!r} is neither the name of a method nor a function.")
    place, _, name = method.rpartition(":")
    if method.lower().endswith(".py"):
        raise NfpipeError(f"say which function of the file to run, as in {method}:NAME.")
    if not place:
        return _from_entry_point(method)
    if place.lower().endswith(".py"):
        if not (path := Path(place).expanduser().absolute()).is_file():
            raise file_error(place, "no such file. Give the path of your Python file.")
        return from_source(str(path), path.read_bytes(), name)
    return from_module(place, name)


def from_source(path: str, source: bytes, name: str) -> FunctionEstimator:
    """Workers get the text itself, so they run the same code even if the file changes meanwhile."""
    function = _function_in(_module_of(path, source), name, path)
    return FunctionEstimator(function, reload=(from_source, (path, source, name)))


@lru_cache(maxsize=8)
def _module_of(path: str, source: bytes) -> ModuleType:
    # A name of its own keeps a file called, say, random.py from replacing that module.
    module = ModuleType(f"nfpipe_user_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__, sys.modules[module.__name__] = path, module
    _allow_imports_from(Path(path).parent)
    with _errors_explained(path, path):
        text = decode_source(source)
        linecache.cache[path] = len(text), None, text.splitlines(keepends=True), path
        exec(compile(text, path, "exec"), vars(module))
    return module


def from_module(module_name: str, name: str, entry_point: str | None = None) -> FunctionEstimator:
    _allow_imports_from(Path.cwd())
    with _errors_explained(module_name, None):
        module = importlib.import_module(module_name)
    function = _function_in(module, name, module_name)
    return FunctionEstimator(function, (from_module, (module_name, name, entry_point)), entry_point)


def _from_entry_point(name: str) -> FunctionEstimator:
    from importlib.metadata import entry_points

    points = list(entry_points(group=ENTRY_POINT_GROUP))
    targets = {
        (each.module, each.attr): each.name for each in points if each.name.lower() == name.lower()
    }
    if not targets:
        known = [*registry.BUILT_IN, *(each.name for each in points)]
        raise NfpipeError(f"unknown method '{name}'. {suggestion(name, known)}")
    if len(targets) > 1:
        choices = " or ".join(sorted(f"{module}:{attribute}" for module, attribute in targets))
        raise NfpipeError(f"several packages offer the method '{name}'. Give {choices}.")
    (module, attribute), spelling = targets.popitem()
    return from_module(module, attribute or spelling, spelling)


def _allow_imports_from(folder: Path) -> None:
    """It goes last, so that a file there cannot replace an installed package."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


@contextmanager
def _errors_explained(place: str, file: str | None) -> Iterator[None]:
    try:
        # What the code prints must not get into the JSON.
        with redirect_stdout(sys.stderr):
            yield
    except SyntaxError as error:
        where = error.filename or place
        raise file_error(where, f"{error.msg}. Correct the code.", error.lineno) from None
    except (Exception, SystemExit) as error:
        file = file or _first_module_file(error)
        raise file_error(place, f"loading it failed {describe_error(error, file)}") from None


def _first_module_file(error: BaseException) -> str | None:
    trace = error.__traceback__
    while trace and trace.tb_frame.f_code.co_name != "<module>":
        trace = trace.tb_next
    return trace.tb_frame.f_code.co_filename if trace else None


def _function_in(module: ModuleType, name: str, place: str) -> Any:
    found: Any = module
    for part in name.split("."):
        found = getattr(found, part, None)
    if not callable(found):
        raise file_error(place, f"has no function '{name}'. {suggestion(name, _functions(module))}")
    return found


def _functions(module: ModuleType) -> Iterable[str]:
    members = vars(module).items()
    return [name for name, each in members if getattr(each, "__module__", None) == module.__name__]
