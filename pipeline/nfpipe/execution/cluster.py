"""Tasks on a dask.distributed cluster, whose scheduler need not have nfpipe."""

import logging
import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from nfpipe._version import __version__
from nfpipe.errors import NfpipeError
from nfpipe.execution.tasks import Crash, Result, Task, call

_SUBMITTED_AT_ONCE, _PER_MESSAGE = 2000, 50
_CONNECT_TIMEOUT_S = 15
_LOOK_FOR_WORKERS_EVERY_S = 1.0


def on_cluster(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    address: str,
    notify: Callable[[str], None],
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
    with (
        _without_dasks_tracebacks(),
        client,
        _telling_of_waits(client, address, notify),
        _failures_explained(client, address),
    ):
        waiting = iter(range(len(tasks)))
        running: dict[Any, int] = {}
        finished = distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            if indices := list(islice(waiting, count)):
                sealed = [pickle.dumps(_Call(pickle.dumps((function, tasks[k])))) for k in indices]
                futures = client.map(pickle.loads, sealed, pure=False, batch_size=_PER_MESSAGE)
                running.update(zip(futures, indices, strict=True))
                finished.update(futures)

        submit(_SUBMITTED_AT_ONCE)
        for futures in finished.batches():
            sound = [future for future in futures if future.status != "error"]
            for future, result in zip(sound, client.gather(sound), strict=True):
                yield running.pop(future), pickle.loads(result)
            for future in futures:
                if future in running:
                    if not isinstance(cause := future.exception(), distributed.KilledWorker):
                        raise cause
                    yield running.pop(future), Crash()
            submit(len(futures))


@dataclass(frozen=True)
class _Call:
    """Makes its call as it is unpickled, which only a worker does.

    The scheduler unpickles whatever is submitted, so it is given nothing but bytes and
    `pickle.loads`. These pickles come from this process alone, never from a user's file.
    """

    function_and_task: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _on_worker, (__version__, self.function_and_task)


def _on_worker(version: str, function_and_task: bytes) -> bytes:
    if version != __version__:
        raise NfpipeError(
            f"a worker has nfpipe {__version__}, not {version}. Install the same one."
        )
    return pickle.dumps(call(*pickle.loads(function_and_task)))


@contextmanager
def _without_dasks_tracebacks() -> Iterator[None]:
    """The client logs one for a lost scheduler, of which our own error tells in a sentence."""

    def is_plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_plain)
    try:
        yield
    finally:
        logger.removeFilter(is_plain)


@contextmanager
def _failures_explained(client: Any, address: str) -> Iterator[None]:
    try:
        yield
    except NfpipeError:
        raise
    except ImportError as error:
        raise NfpipeError(
            f"a worker of the cluster at {address} cannot import nfpipe {__version__} ({error}). "
            "Install it for every worker, then run the same command again."
        ) from None
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        raise NfpipeError(
            f"the cluster at {address} failed ({str(error).partition(chr(10))[0]}). Check that "
            "it is up, then run the same command again."
        ) from None


@contextmanager
def _telling_of_waits(client: Any, address: str, notify: Callable[[str], None]) -> Iterator[None]:
    """Workers may be in a queue, so their absence is told but is no error.

    A thread looks, because dask can also block while it fetches a result whose worker has died.
    """
    is_over = threading.Event()

    def watch() -> None:
        was_idle = False
        while not is_over.wait(_LOOK_FOR_WORKERS_EVERY_S):
            # The loss of the scheduler reaches the main thread too, which explains it.
            with suppress(Exception):
                is_idle = not client.nthreads()
                if is_idle and not was_idle and not is_over.is_set():
                    notify(
                        f"the dask scheduler at {address} has no workers; waiting for one to "
                        "join. Ctrl-C stops, and the same command then goes on."
                    )
                was_idle = is_idle

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()
