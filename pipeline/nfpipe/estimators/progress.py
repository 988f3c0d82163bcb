"""How a long scan tells whoever is watching how far it has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: Takes the number of pieces done, and their total.
Listener = Callable[[int, int], None]
_listener: ContextVar[Listener | None] = ContextVar("scan_listener", default=None)


@contextmanager
def watching_scans(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report_scan(done: int, total: int) -> None:
    if listener := _listener.get():
        listener(done, total)
