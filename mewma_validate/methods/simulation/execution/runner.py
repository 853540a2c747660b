"""The runner, which splits simulation jobs into chunks, runs the chunks on workers, and combines the results.

A job (see `Job`) is a numbered sequence of replications, which is divided into chunks of a size that the job fixes. A
plan is a job together with its requested number of replications. A task is a group of consecutive chunks that is sent
to one worker. Most jobs return tallies, which are integer summaries of run lengths that add exactly.

`chunk_at(job, first)` is the full size of the chunk that begins with replication number `first`. If the requested
replications end inside a chunk, that final chunk is *partial*. A job sets `runs_in_threads` if it releases the
interpreter lock while it works, as compiled code can.

Results are collected in the order of the tasks, and the complete chunks are added to a checkpoint. Chunks that the
checkpoint already holds are skipped, so the same mechanism resumes an interrupted simulation, extends a finished one,
and recovers from the death of a worker.
"""

import contextlib
import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from ....errors import InputError, SimulationError
from ....support.arrays import Floats
from ....support.execution.interrupts import shielded_from_interrupts
from ....support.execution.workers import results_in_order
from ....support.progress import progress_bar
from ....support.usage import record_use
from .checkpoint import Checkpoint
from .job import Job, chunk_at
from .tally import Tally, merged

# Short chunks are grouped into tasks of about this duration.
_TASK_SECONDS = 0.3
# Starting worker processes takes about this long, so shorter work does not use them.
_WORTH_WORKERS_SECONDS = 2.0
# Work up to this duration runs in threads if the jobs allow it, because threads start at once. Longer work goes to
# processes, which share no interpreter lock and can be replaced if they die.
_THREADS_SECONDS = 5.0
# The simulation is abandoned if the workers die this many times without delivering a result in between.
_ATTEMPTS = 3
# Work that is planned in rounds assumes that a cluster has this many workers.
_CLUSTER_WORKERS = 16

# A job and its number of replications.
Plan = tuple[Job[Any], int]


class _Task(NamedTuple):
    """Work for one worker: either consecutive complete chunks of a job, or the job's final, partial chunk.

    `first` is the number of the task's first replication.
    """

    plan_index: int
    job: Job[Any]
    first: int
    replications: int


def _run_chunks(job: Job[Any], first: int, count: int) -> Any:
    """Run `count` replications from number `first`, one chunk at a time, and return their combined result."""
    results = []
    start = first
    while start < first + count:
        size = min(chunk_at(job, start), first + count - start)
        results.append(job.run(start, size))
        start += size
    return np.concatenate(results) if isinstance(results[0], np.ndarray) else functools.reduce(merged, results)


def _run_task(plan_index: int, job: Job[Any], first: int, count: int) -> tuple[int, int, int, Any]:
    """Run a task on a worker, and return (plan_index, first, count, result)."""
    # Compiled code mishandles Ctrl-C, so it must run outside the main thread. The whole task is moved to another thread
    # here, because starting a thread for each small chunk would double the cost of the chunk.
    run = shielded_from_interrupts(_run_chunks) if getattr(job, "runs_in_threads", False) else _run_chunks
    return plan_index, first, count, run(job, first, count)


class Store(Protocol):
    """A place for the results of complete chunks, such as a `Checkpoint`."""

    def done(self, key: str, /) -> int:
        """Return the number of replications that the job with this key has finished."""

    def extend(self, key: str, results: Any, /) -> None:
        """Add the results of the job's next chunks."""


class _RowStore:
    """A `Store` for jobs that return arrays, which keeps the arrays in memory."""

    def __init__(self) -> None:
        self.arrays: dict[str, list[Floats]] = defaultdict(list)

    def done(self, key: str) -> int:
        return sum(map(len, self.arrays[key]))

    def extend(self, key: str, rows: Floats) -> None:
        self.arrays[key].append(rows)


def _tasks(plans: Sequence[Plan], finished: Store, partial_results: dict[int, Any]) -> Iterator[_Task]:
    """Yield the tasks that remain to be run.

    `finished` holds the complete chunks that are already done. `partial_results` holds the results of the final,
    partial chunks that are already done, by the index of the plan.

    Suppose that a new plan asks for 550 replications in chunks of 100, and that 250 replications fit into
    `_TASK_SECONDS`. Its tasks are then [0, 200), [200, 400), [400, 500) and the partial chunk [500, 550). A chunk is
    never split, so one that takes longer than `_TASK_SECONDS` forms a task by itself.
    """
    for plan_index, (job, replications) in enumerate(plans):
        # `job.seconds` is the time of one replication, and `job.key` identifies the job's stored results.
        replications_per_task = _TASK_SECONDS / job.seconds
        first = finished.done(job.key)
        end = first
        # Add complete chunks to the task [first, end) until one more chunk would make the task too long.
        while (next_end := end + chunk_at(job, end)) <= replications:
            if end > first and next_end - first > replications_per_task:
                yield _Task(plan_index, job, first, end - first)
                first = end
            end = next_end
        if end > first:
            yield _Task(plan_index, job, first, end - first)
        # The replications that do not fill a chunk form a task of their own.
        if end < replications and plan_index not in partial_results:
            yield _Task(plan_index, job, end, replications - end)


@dataclass
class Runner:
    """Runs simulation jobs on local workers or on a Dask cluster.

    The runner remembers the complete chunks that have finished, so running a job again with more replications only
    simulates the additional ones. A final, partial chunk is not remembered. An extended simulation therefore has the
    same chunks, and the same results, as a fresh simulation of the same size.

    Attributes
    ----------
    checkpoint : Checkpoint
        The store for the tallies of finished chunks.
    jobs : int
        The number of local workers, or -1 for one on each core. This is the user's argument `jobs`, and is unrelated to
        the simulation jobs.
    scheduler : str or None
        The address of a Dask scheduler, whose workers replace the local ones.
    progress : bool
        Whether to show a progress bar.
    """

    checkpoint: Checkpoint
    jobs: int = -1
    scheduler: str | None = None
    progress: bool = False
    _rows: _RowStore = field(default_factory=_RowStore, init=False)

    @classmethod
    def in_memory(cls, jobs: int, scheduler: str | None, progress: bool) -> "Runner":
        """Return a runner whose checkpoint is never written to disk."""
        return cls(Checkpoint(folder=None, samplers=["none"], settings={}, cells=[]), jobs, scheduler, progress)

    @property
    def workers(self) -> int:
        """The number of tasks that can run at once. For a cluster, whose workers come and go, this is a guess."""
        import joblib

        return _CLUSTER_WORKERS if self.scheduler else int(joblib.effective_n_jobs(self.jobs))

    def run(self, plans: Sequence[tuple[Job[list[Tally]], int]], label: str = "Simulating") -> list[list[Tally]]:
        """Run each (job, replications) in `plans`, and return the tallies of each. `label` names the progress bar."""
        for job, replications in plans:
            done = self.checkpoint.done(job.key)
            if done > replications:
                raise InputError(
                    f"The checkpoint already holds {done:,} replications, which is more than the {replications:,} "
                    "requested. Ask for at least as many replications, or choose another folder."
                )
        with self._saving():
            partial_results = self._run_missing_chunks(plans, self.checkpoint, label)
        # Add the tallies of each job's complete chunks to those of its partial chunk, element by element.
        return [
            merged(self.checkpoint.tallies(job.key), partial_results.get(plan_index, []))
            for plan_index, (job, _) in enumerate(plans)
        ]

    def run_into(self, store: Store, plans: Sequence[Plan], label: str) -> None:
        """Run `plans` that have no partial chunks, and pass their results to a `store` that fills the checkpoint."""
        with self._saving():
            self._run_missing_chunks(plans, store, label)

    def collect(self, job: Job[Floats], replications: int, label: str) -> Floats:
        """Run a job whose result is an array, and return one row for each replication. No checkpoint is written."""
        partial_results = self._run_missing_chunks([(job, replications)], self._rows, label)
        return np.concatenate([*self._rows.arrays[job.key], *partial_results.values()])

    def _run_missing_chunks(self, plans: Sequence[Plan], finished: Store, label: str) -> dict[int, Any]:
        """Run the chunks that are not yet done, and add the complete ones to `finished`.

        Return the result of each plan's final, partial chunk, by the index of the plan.
        """
        keys = [job.key for job, _ in plans]
        # Note which seeds have influenced a result.
        for job, _ in plans:
            record_use("seed", getattr(job, "seed", None))
        partial_results: dict[int, Any] = {}

        # `seconds` is the expected duration of the remaining work on one core. Short work runs in threads if every job
        # allows that. Other work goes to processes, unless it is too short to repay their start and so gets one worker.
        seconds = sum((replications - finished.done(job.key)) * job.seconds for job, replications in plans)
        in_threads = seconds <= _THREADS_SECONDS and all(getattr(job, "runs_in_threads", False) for job, _ in plans)
        workers = self.jobs if in_threads or seconds > _WORTH_WORKERS_SECONDS else 1

        # The loop runs while any task remains, which is normally once. If the workers die, the next pass starts new
        # workers on the tasks that are still missing. Each result that arrives resets the count of failures.
        failures = 0
        with progress_bar(label, seconds, shown=self.progress) as advance:
            while next(_tasks(plans, finished, partial_results), None):
                try:
                    tasks = _tasks(plans, finished, partial_results)
                    with results_in_order(_run_task, tasks, workers, self.scheduler, in_threads=in_threads) as results:
                        for plan_index, first, count, result in results:
                            job = plans[plan_index][0]
                            # A task that is smaller than its first chunk is a partial chunk.
                            if count < chunk_at(job, first):
                                partial_results[plan_index] = result
                            else:
                                finished.extend(keys[plan_index], result)
                            advance(count * job.seconds)
                            failures = 0
                except (BrokenExecutor, CancelledError, ConnectionError) as error:
                    failures += 1
                    if failures == _ATTEMPTS:
                        raise SimulationError(
                            f"The simulation stopped because its workers died {failures} times in a row. "
                            "Check whether they are running out of memory or being killed."
                        ) from error
        return partial_results

    @contextlib.contextmanager
    def _saving(self) -> Iterator[None]:
        """Save the checkpoint when the block ends, even if the block is interrupted or raises an error.

        A checkpoint without tallies is saved only if the block succeeded.
        """
        succeeded = False
        try:
            yield
            succeeded = True
        finally:
            self.checkpoint.save(even_if_empty=succeeded)
