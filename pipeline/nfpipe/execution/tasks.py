"""What every executor has in common: how a task is called, and how its death is told."""

from collections.abc import Callable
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
    with _thread_pools().limit(limits=1):
        return function(task)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
