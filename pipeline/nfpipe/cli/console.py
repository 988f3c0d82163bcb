"""Messages and progress, on standard error."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

from nfpipe.errors import printable

_COLOURS = {"error": "red", "failed": "red", "warning": "yellow"}


def say(text: str, level: str | None = None) -> None:
    prefix = click.style(f"{level}: ", fg=_COLOURS[level]) if level else ""
    click.echo(prefix + printable(text), err=True)


def warn(text: str) -> None:
    say(text, "warning")


@contextmanager
def reader_may_leave() -> Iterator[None]:
    """For output that comes before files are written, which a closed pipe must not prevent."""
    try:
        yield
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """A callback that takes the number done and the total. It draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from nfpipe.estimators.progress import watching_scans

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(description, total=None)
        scan = bar.add_task("Scanning the region", visible=False)
        with watching_scans(
            lambda done, total: bar.update(scan, completed=done, total=total, visible=done < total)
        ):
            yield lambda done, total: bar.update(task, completed=done, total=total)
