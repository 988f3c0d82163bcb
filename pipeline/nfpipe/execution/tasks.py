"""What every executor has in common: how a task is called, and how its death is told."""

import pickle
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Crash:
    """Stands for the result of a task that killed its worker."""

    message: str = (
        "the worker process died on this run, perhaps for lack of memory. "
        "Try fewer --jobs, or check the run's files."
    )


def call(function: Callable[[Task], Result], task: Task) -> Result:
    # One BLAS thread for each task, since the tasks already fill the cores.
    # What a user's function prints must not get into the JSON on standard output.
    with _thread_pools().limit(limits=1), redirect_stdout(sys.stderr):
        return function(task)


def try_loading(sealed: bytes) -> str | None:
    """Why a worker cannot load what this same command has pickled, if it cannot."""
    try:
        pickle.loads(sealed)
    except Exception as error:
        return str(error)
    return None


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
