"""Split jobs into chunks, run those that the checkpoint lacks, and add up the tallies."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from dataclasses import dataclass

from ...errors import InputError, SimulationError
from ...progress import progress_bar
from .checkpoint import Checkpoint, merged
from .job import Job
from .tally import Tally
from .workers import results_in_order

_TASK_SECONDS = 0.3
_WORTH_WORKERS_SECONDS = 2.0  # starting them takes about this long
_ATTEMPTS = 3


def _run_task(number: int, job: Job, first: int, count: int) -> tuple[int, int, list[Tally]]:
    chunks = (job.run(at, min(job.chunk, first + count - at)) for at in range(first, first + count, job.chunk))
    return number, count, functools.reduce(merged, chunks)


@dataclass
class Runner:
    """Runs jobs on `jobs` local workers, or on the Dask cluster at `scheduler`."""

    checkpoint: Checkpoint
    jobs: int = -1
    scheduler: str | None = None
    progress: bool = False

    @classmethod
    def in_memory(cls, jobs: int, scheduler: str | None, progress: bool) -> "Runner":
        """Return a runner that saves nothing."""
        return cls(Checkpoint(None, "numpy", {}, []), jobs, scheduler, progress)

    def run(self, plans: Sequence[tuple[Job, int]], label: str = "Simulating") -> list[list[Tally]]:
        """Return the tallies of each (job, replications).

        Only whole chunks are checkpointed, so an extended run cuts its chunks where a fresh one would.
        """
        keys = [job.key for job, _ in plans]
        for key, (_, replications) in zip(keys, plans, strict=True):
            if (done := self.checkpoint.done(key)) > replications:
                raise InputError(
                    f"the checkpoint already holds {done:,} replications, more than the {replications:,} "
                    "asked for. Ask for at least as many, or choose another folder."
                )
        remainders: dict[int, list[Tally]] = {}
        seconds = sum(count * job.seconds for _, job, _, count in self._tasks(plans, remainders, whole=True))
        jobs = self.jobs if seconds > _WORTH_WORKERS_SECONDS else 1
        failures = 0
        with progress_bar(label, seconds, shown=self.progress) as advance, self._saving():
            while next(self._tasks(plans, remainders), None):
                try:
                    tasks = self._tasks(plans, remainders)
                    with results_in_order(_run_task, tasks, jobs, self.scheduler) as results:
                        for number, count, tallies in results:
                            job = plans[number][0]
                            if count < job.chunk:
                                remainders[number] = tallies
                            else:
                                self.checkpoint.extend(keys[number], tallies)
                            advance(count * job.seconds)
                            failures = 0
                except (BrokenExecutor, CancelledError, ConnectionError) as error:
                    failures += 1
                    if failures == _ATTEMPTS:
                        raise SimulationError(f"the workers died {failures} times in a row") from error
        return [merged(self.checkpoint.tallies(key), remainders.get(at, [])) for at, key in enumerate(keys)]

    @contextlib.contextmanager
    def _saving(self) -> Iterator[None]:
        finished = False
        try:
            yield
            finished = True
        finally:
            self.checkpoint.save(even_if_empty=finished)

    def _tasks(
        self, plans: Sequence[tuple[Job, int]], remainders: dict[int, list[Tally]], *, whole: bool = False
    ) -> Iterator[tuple[int, Job, int, int]]:
        """Yield (plan, job, first replication, count) for the work left; `whole` leaves it uncut."""
        for number, (job, replications) in enumerate(plans):
            chunk = job.chunk
            end = replications - replications % chunk
            size = max(end, 1) if whole else chunk * max(1, int(_TASK_SECONDS / (chunk * job.seconds)))
            for first in range(self.checkpoint.done(job.key), end, size):
                yield number, job, first, min(size, end - first)
            if end < replications and number not in remainders:
                yield number, job, end, replications - end
