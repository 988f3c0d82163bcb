"""Tasks in local processes."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from types import ModuleType

from nfpipe.execution.tasks import Crash, Result, Task, call

_MAX_ON_WINDOWS = 61
_QUEUED_PER_WORKER = 3


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def die_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=die_with_parent, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A worker inherits this mask, so Ctrl-C cannot make it print a traceback as it starts."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _script_hidden(function: Callable[..., object]) -> Iterator[None]:
    """Python has a new worker run the parent's script, in case it defines the function.

    A script with no `__main__` guard would start its campaign again there, and wait for ever for
    the lock that the parent holds. Ours are never in the script, so workers need not see it.
    """
    script = sys.modules["__main__"]
    if function.__module__ != "__main__":
        sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


@contextmanager
def _pool(jobs: int) -> Iterator[ProcessPoolExecutor]:
    others = set(multiprocessing.active_children())
    # Forking is unsafe beside HDF5 and BLAS threads, and Windows has no fork.
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker) as pool:
        try:
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def in_processes(
    function: Callable[[Task], Result], tasks: Sequence[Task], jobs: int
) -> Iterator[tuple[int, Result | Crash]]:
    jobs = min(jobs, _MAX_ON_WINDOWS) if os.name == "nt" else jobs
    waiting = deque(range(len(tasks)))
    while waiting:
        suspects = yield from _until_broken(function, tasks, waiting, jobs)
        # One death breaks the whole pool. Each task that was in it gets another try, alone.
        for index in suspects:
            if (yield from _until_broken(function, tasks, deque([index]), 1)):
                yield index, Crash()


def _until_broken(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    waiting: deque[int],
    jobs: int,
) -> Generator[tuple[int, Result], None, list[int]]:
    """Yields results, and returns the indices that were in the pool if it broke."""
    running: dict[Future[Result], int] = {}
    with _pool(jobs) as pool:
        try:
            while waiting or running:
                while waiting and len(running) < _QUEUED_PER_WORKER * jobs:
                    with _interrupts_held(), _script_hidden(function):
                        future = pool.submit(call, function, tasks[waiting[0]])
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    result = future.result()
                    yield running.pop(future), result
        except BrokenProcessPool:
            pass
    return sorted(running.values())
