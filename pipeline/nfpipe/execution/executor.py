"""Where work runs: in this process, in local processes, or on a dask.distributed cluster."""

import os
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from numbers import Integral

from nfpipe.errors import NfpipeError, warn
from nfpipe.execution.tasks import Crash, Result, Task, call

__all__ = ["Crash", "Executor"]

# Starting a process costs about this much, so less work than this is not shared out.
_WORTH_A_PROCESS_S = 1.0
# A cluster may grow after the work is cut up, so its present size says little.
_ASSUMED_CLUSTER_WORKERS = 64


@dataclass(frozen=True)
class Executor:
    #: None or 0 uses all cores when there is enough work. -1 is all cores, -2 all but one, and so
    #: on.
    jobs: int | None = 1
    scheduler: str | None = None
    #: Is told what the work is waiting for.
    notify: Callable[[str], None] = warn
    #: Whether even a single task gets a process of its own.
    isolated: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, Integral | None):
            raise NfpipeError(f"jobs is {self.jobs!r}. Give a whole number, or None for all cores.")

    def workers_for(self, expected_s: float) -> int:
        """How many workers to share out this much work among."""
        if self.scheduler:
            return _ASSUMED_CLUSTER_WORKERS
        if self.jobs and self.jobs < 0:
            return max(1, _cores() + 1 + self.jobs)
        return max(1, self.jobs or min(_cores(), int(expected_s / _WORTH_A_PROCESS_S)))

    def map(
        self, function: Callable[[Task], Result], tasks: Sequence[Task], expected_s: float
    ) -> Generator[tuple[int, Result | Crash], None, None]:
        """Each task's index and result, as they finish. Closing the iterator stops the work."""
        jobs = min(self.workers_for(expected_s), len(tasks))
        if self.scheduler and tasks:
            from nfpipe.execution.cluster import on_cluster

            yield from on_cluster(function, tasks, self.scheduler, self.notify)
        elif jobs > 1 or self.isolated:
            from nfpipe.execution.processes import in_processes

            yield from in_processes(function, tasks, jobs)
        else:
            for index, task in enumerate(tasks):
                yield index, call(function, task)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
