"""Where work runs: in this process, in local processes, or on a dask.distributed cluster."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from itertools import islice
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from nfpipe._version import __version__
from nfpipe.errors import NfpipeError

Task = TypeVar("Task")
Result = TypeVar("Result")

# Starting a process costs about this much, so less work than this is not shared out.
_WORTH_A_PROCESS_S = 1.0
_MAX_ON_WINDOWS = 61
_QUEUED_PER_WORKER = 3
_CLUSTER_WINDOW = 2000
_CONNECT_TIMEOUT_S = 15


@dataclass(frozen=True)
class Crash:
    """Stands for the result of a task that killed its worker."""

    message: str = (
        "the worker process died on this run, perhaps for lack of memory. "
        "Try fewer --jobs, or check the run's files."
    )


@dataclass(frozen=True)
class Executor:
    #: None uses all cores when there is enough work.
    jobs: int | None = 1
    scheduler: str | None = None
    #: Modules that are slow to import and needed afterwards. They load while local workers start.
    preload: tuple[str, ...] = ()

    def map(
        self, function: Callable[[Task], Result], tasks: Sequence[Task], expected_s: float
    ) -> Generator[tuple[int, Result | Crash], None, None]:
        """Each task's index and result, as they finish. Closing the iterator stops the work."""
        jobs = min(self.jobs or min(_cores(), int(expected_s / _WORTH_A_PROCESS_S)), len(tasks))
        if self.scheduler and tasks:
            yield from _on_cluster(function, tasks, self.scheduler)
        elif jobs > 1:
            jobs = min(jobs, _MAX_ON_WINDOWS) if os.name == "nt" else jobs
            yield from _in_processes(function, tasks, jobs, self.preload)
        else:
            for index, task in enumerate(tasks):
                yield index, _call(function, task, __version__)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _call(function: Callable[[Task], Result], task: Task, version: str) -> Result:
    if version != __version__:
        raise NfpipeError(
            f"a worker has nfpipe {__version__}, not {version}. Install the same one."
        )
    # One BLAS thread avoids oversubscription, and gives the same digits on every executor.
    with _thread_pools().limit(limits=1):
        return function(task)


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


def _in_processes(
    function: Callable[[Task], Result], tasks: Sequence[Task], jobs: int, preload: Sequence[str]
) -> Iterator[tuple[int, Result | Crash]]:
    waiting = deque(range(len(tasks)))
    while waiting:
        suspects = yield from _until_broken(function, tasks, waiting, jobs, preload)
        # One death breaks the whole pool. Each task that was in it gets another try, alone.
        for index in suspects:
            if (yield from _until_broken(function, tasks, deque([index]), 1, ())):
                yield index, Crash()


def _until_broken(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    waiting: deque[int],
    jobs: int,
    preload: Sequence[str],
) -> Generator[tuple[int, Result], None, list[int]]:
    """Yields results, and returns the indices that were in the pool if it broke."""
    running: dict[Future[Result], int] = {}
    with _pool(jobs) as pool:
        try:
            while waiting or running:
                while waiting and len(running) < _QUEUED_PER_WORKER * jobs:
                    with _interrupts_held():
                        future = pool.submit(_call, function, tasks[waiting[0]], __version__)
                    running[future] = waiting.popleft()
                for module in preload:
                    import_module(module)
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    result = future.result()
                    yield running.pop(future), result
        except BrokenProcessPool:
            pass
    return sorted(running.values())


@dataclass(frozen=True)
class _Sealed:
    """A call that dask passes on whole. It would search a bare task's fields for its own keys."""

    function: Callable[[Any], Any]
    task: Any
    version: str

    def __call__(self) -> Any:
        return _call(self.function, self.task, self.version)


def _on_cluster(
    function: Callable[[Task], Result], tasks: Sequence[Task], address: str
) -> Iterator[tuple[int, Result | Crash]]:
    try:
        import distributed
    except ImportError:
        raise NfpipeError(
            "--scheduler needs dask. Install nfpipe with its 'cluster' extra."
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise NfpipeError(
            f"no dask scheduler answers at {address} ({error}). Check the address."
        ) from None
    with client:
        waiting, running, finished = (
            iter(range(len(tasks))),
            {},
            distributed.as_completed(loop=client.loop),
        )

        def submit(count: int) -> None:
            for index in islice(waiting, count):
                future = client.submit(_Sealed(function, tasks[index], __version__), pure=False)
                running[future] = index
                finished.add(future)

        submit(_CLUSTER_WINDOW)
        for future in finished:
            try:
                result = future.result()
            except distributed.KilledWorker:
                result = Crash()
            except (OSError, CancelledError, ImportError) as error:
                raise NfpipeError(
                    f"the cluster at {address} failed ({error}). Check that it is up and that its "
                    "workers have nfpipe, then run the same command again."
                ) from None
            yield running.pop(future), result
            submit(1)
