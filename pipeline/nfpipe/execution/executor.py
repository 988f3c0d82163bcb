"""Where work runs: in this process, in local processes, or on a dask.distributed cluster."""

import os
import pickle
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

from nfpipe.errors import NfpipeError, warn
from nfpipe.execution.tasks import Crash, Result, Task, call, try_loading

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

    def able_to_run(self, by_name: Mapping[str, object], expected_s: float) -> "Executor":
        """Itself if its workers can load these methods. Otherwise one that runs them here."""
        if not by_name or not (self.scheduler or self.workers_for(expected_s) > 1):
            return self
        for name, each in by_name.items():
            if problem := self._why_not_loaded(each):
                self.notify(
                    f"method '{name}' cannot be sent to the workers ({problem}), so everything "
                    "runs in this process. To use them, put it in a file and name it FILE.py:NAME"
                )
                return Executor(notify=self.notify)
        return self

    def _why_not_loaded(self, item: object) -> str | None:
        try:
            sealed = pickle.dumps(item)
        except Exception as error:
            return str(error)
        ((_, problem),) = replace(self, jobs=1, isolated=True).map(try_loading, [sealed], 0)
        return "it ended the worker's process" if isinstance(problem, Crash) else problem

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
