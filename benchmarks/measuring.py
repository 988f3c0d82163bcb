"""Timing and tables for the benchmarks."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from statistics import median


def seconds(work: Callable[[], object], repeats: int) -> float:
    """The median, after one call that fills any caches."""
    work()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return median(times)


def in_child(*arguments: object) -> tuple[float, float, str]:
    """Seconds, peak megabytes of the largest process, and output, of `python ARGUMENTS`.

    A child's peak starts from its parent's, so a small go-between launches it.
    """
    launcher = (
        "import resource, subprocess, sys, time; t = time.perf_counter(); "
        "subprocess.run(sys.argv[1:], check=True); "
        "print(time.perf_counter() - t, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", launcher, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    output, _, last = done.stdout.rstrip().rpartition("\n")
    elapsed_s, peak = map(float, last.split())
    return elapsed_s, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), output


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, ready for the manual."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def machine() -> str:
    return f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
