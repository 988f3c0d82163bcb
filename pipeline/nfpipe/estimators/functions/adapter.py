"""A plain function behind the estimator contract. Its faults cost only its own estimates."""

import inspect
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from nfpipe.errors import InapplicableError, NfpipeError
from nfpipe.estimators.batches import check_array_size, check_scan_size
from nfpipe.estimators.contract import Estimator, Need, Problem
from nfpipe.estimators.functions import peak_search
from nfpipe.estimators.functions.fingerprint import code_fingerprint
from nfpipe.estimators.functions.response import can_use_patterns
from nfpipe.estimators.functions.results import checked_arrays, checked_spectrum, located
from nfpipe.estimators.functions.scene import Scene
from nfpipe.estimators.known_coupling import GRID_STEP_OPTIONS, ignored_with_known_coupling
from nfpipe.estimators.located import Located, Spectrum
from nfpipe.estimators.paper.grid import search_grid
from nfpipe.model.array import ArrayModel
from nfpipe.options import Options

Function = Callable[[Scene], Any]
#: The attribute in which `nfpipe.estimator` leaves a function's `Declaration`.
DECLARATION = "_nfpipe_declaration"
_MAX_MESSAGE_LENGTH = 300


@dataclass(frozen=True)
class Declaration:
    name: str | None = None
    title: str | None = None
    version: str = "1"
    needs: tuple[Need, ...] = ()
    takes_batches: bool = False
    has_grid: bool = False


def innermost(function: Any) -> Any:
    """The plain function inside partials, decorators and callable objects."""
    while isinstance(function, partial):
        function = function.func
    function = inspect.unwrap(function)
    return function if hasattr(function, "__name__") else type(function).__call__


class FunctionEstimator(Estimator):
    # If the function returns none, and calls no `Scene.peaks`, `spectrum` says so.
    spectrum_kind = "plane"

    def __init__(
        self, function: Function, reload: tuple[Any, ...] | None = None, name: str | None = None
    ) -> None:
        """`reload` is a callable and its arguments, which make this again in a worker process.

        `name` is that of an entry point, and takes the place of the function's own.
        """
        self.function, self._reload = function, reload
        self._declared = declared = getattr(function, DECLARATION, Declaration())
        plain = innermost(function)
        own_name = type(function).__name__ if plain.__name__ == "__call__" else plain.__name__
        self.name = declared.name or name or own_name.strip("<>")
        self.title, self.version = declared.title or self.name, declared.version
        self.needs = declared.needs
        self.option_names = ("coupling", "coupling_matrix", *GRID_STEP_OPTIONS * declared.has_grid)
        self._code = getattr(plain, "__code__", None)
        is_in_a_file = self._code and Path(self._code.co_filename).is_file()
        self.file = str(Path(plain.__code__.co_filename).absolute()) if is_in_a_file else None

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers get this process's fingerprint, which is the one that the ledger is held against.
        remake = self._reload or (FunctionEstimator, (self.function,))
        return *remake, {"code_fingerprint": self.code_fingerprint}

    @cached_property
    def code_fingerprint(self) -> str:  # type: ignore[override]
        return code_fingerprint(self.function, self.file)

    def ignored_options(self, array: ArrayModel, options: Options) -> dict[str, str]:
        ignored = ignored_with_known_coupling(self.name, array, options)
        if options.coupling == "patterns" and array.patterns and can_use_patterns(array, options):
            ignored.pop("coupling", None)
        return ignored

    def reads_patterns(self, array: ArrayModel, options: Options) -> bool:
        return can_use_patterns(array, options)

    def locate(self, problem: Problem) -> Located:
        count, sources = len(problem.scenes.scene), problem.sources
        arrays: dict[str, np.ndarray] = {}
        failure, spectra = np.full(count, "", object), np.full(count, None, object)
        time_s = np.full(count, np.nan)

        def attempt(rows: int | slice) -> None:
            """Sets the results of these rows, or their failure."""
            shape = (*time_s[rows].shape, sources)
            scene = Scene(problem, rows)
            try:
                started = time.perf_counter()
                result = self._call(scene)
                time_s[rows] = (time.perf_counter() - started) / time_s[rows].size
                checked = checked_arrays(result, shape)
                if "spectrum" in result:
                    spectra[rows] = _small_spectra(result["spectrum"], shape, scene.wavelength_m)
            except _FunctionError as error:
                failure[rows] = str(error)
            except NfpipeError as error:
                failure[rows] = f"{self._whose()}{error}"
            else:
                failure[rows] = ""
                for key, values in checked.items():
                    if key not in arrays:
                        arrays[key] = np.full((count, *values.shape[len(shape) - 1 :]), np.nan)
                    arrays[key][rows] = values

        if not self._declared.takes_batches:
            for row in range(count):
                attempt(row)
        else:
            attempt(slice(None))
            # Alone, each scene shows whether it was the cause.
            for row in range(count if count > 1 and failure[0] else 0):
                attempt(slice(row, row + 1))
        found = located(problem, arrays, failure, self._whose())
        found.columns["time_s"], found.spectrum = time_s, spectra
        return found

    def spectrum(self, problem: Problem) -> Spectrum:
        is_batch = self._declared.takes_batches
        scene = Scene(problem, slice(1) if is_batch else 0)
        result = self._call(scene)
        checked_arrays(result, (1,) * is_batch + (problem.sources,))
        if (given := result.get("spectrum")) is not None:
            return checked_spectrum(_of_scene(given, 0) if is_batch else given, scene.wavelength_m)
        if (evaluate := scene._first_spectrum) is None:
            raise InapplicableError(f"method '{self.name}' returns no spectrum.")
        grid = search_grid(problem)
        points = np.stack(np.meshgrid(grid.cosine, grid.inverse_range, indexing="ij"), axis=-1)
        power = peak_search.scan(evaluate, points.reshape(-1, 2), problem.array.geometry.size)
        return Spectrum.over(grid.angle_deg, grid.range_wl, power.reshape(points.shape[:2]))

    def _call(self, scene: Scene) -> Any:
        try:
            return self.function(scene)
        except (Exception, SystemExit) as error:
            file = self._code.co_filename if self._code else None
            raise _FunctionError(
                f"method '{self.name}' failed {describe_error(error, file)}"
            ) from error

    def _whose(self) -> str:
        where = ""
        if code := self._code:
            where = f" in {Path(code.co_filename).name}, line {code.co_firstlineno}"
        return f"method '{self.name}' failed{where}: "


class BaselineEstimator(FunctionEstimator):
    """One of nfpipe's own functions. It scans the whole region, so it has limits of size."""

    def __init__(self, function: Function, reload: tuple[Any, ...]) -> None:
        super().__init__(function, reload)
        # nfpipe's own version stands for the code.
        self.file, self.code_fingerprint = None, ""

    def max_sources(self, array: ArrayModel, options: Options) -> int:
        check_array_size(array, options, self.name)
        check_scan_size(array)
        return super().max_sources(array, options)


class _FunctionError(NfpipeError):
    """The user's code raised an exception."""


def describe_error(error: BaseException, file: str | None) -> str:
    """Such as "in mine.py, line 3 (1 / 0): ZeroDivisionError: ...", at its last line in `file`."""
    frames = [each for each in traceback.extract_tb(error.__traceback__) if each.filename == file]
    cause = " ".join(f"{type(error).__name__}: {error}".split())[:_MAX_MESSAGE_LENGTH]
    if not frames:
        return f"with {cause}"
    text = f" ({frames[-1].line})" if frames[-1].line else ""
    return f"in {Path(frames[-1].filename).name}, line {frames[-1].lineno}{text}: {cause}"


def _of_scene(spectrum: Any, row: int) -> Any:
    """In a batch, only the power has a scene axis."""
    try:
        return {**spectrum, "power": spectrum["power"][row]}
    except (TypeError, KeyError, IndexError):
        return None


def _small_spectra(given: Any, shape: tuple[int, ...], wavelength_m: float) -> Any:
    """One, or for the `shape` of a batch a list. They are kept, so only what a picture can show."""
    if len(shape) == 1:
        return checked_spectrum(given, wavelength_m).reduced()
    return [checked_spectrum(_of_scene(given, k), wavelength_m).reduced() for k in range(shape[0])]
