"""Execution of independent tasks in this process, in threads, in local worker processes or on a Dask cluster.

A task is a tuple of arguments for a function. `results_in_order` streams the results, as a long simulation needs.
`run_tasks` collects them in a list, and can show progress. Local parallel work uses joblib.
"""

import contextlib
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from .. import compilation_note
from ..progress import progress_bar
from .interrupts import deferred

# A worker checks at this interval whether its parent is still alive.
_PARENT_POLL_SECONDS = 0.3

Value = TypeVar("Value")


def _wait_for_death(parent: int) -> None:
    """Block until this process's parent, which has the process ID `parent`, has ended."""
    # On Windows, an orphan keeps the ID of its parent, so polling that ID would not work.
    if sys.platform == "win32":
        import _winapi

        with contextlib.suppress(OSError):  # The parent may have ended already.
            _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(_PARENT_POLL_SECONDS)


def serve_parent(parent: int) -> None:
    """Initialise a worker process, so that it ignores Ctrl-C and exits when the process `parent` ends.

    The parent handles Ctrl-C for all its workers. Once the parent has ended, nothing would collect their results.
    """

    def watch() -> None:
        _wait_for_death(parent)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _start_worker(parent: int, connection: Any) -> None:
    """Initialise a worker of a local pool, which tells its `parent` through the `connection` when it compiles code."""
    serve_parent(parent)
    compilation_note.pass_to(connection)


@contextlib.contextmanager
def _local_results(
    function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], jobs: int, *, in_threads: bool
) -> Iterator[Iterator[Any]]:
    """Yield an iterator over the results of the tasks, which run in `jobs` local threads or processes."""
    import joblib

    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        # After an interrupt, joblib would warn about the tasks that were dropped.
        warnings.filterwarnings("ignore", module="joblib")
        if in_threads:
            stack.enter_context(joblib.parallel_config("threading", n_jobs=jobs))
        else:
            # With one job, joblib starts no worker.
            arguments = os.getpid(), compilation_note.connection_for_workers() if jobs != 1 else None
            stack.enter_context(
                joblib.parallel_config("loky", n_jobs=jobs, initializer=_start_worker, initargs=arguments)
            )
        # `deferred` delays Ctrl-C while worker processes start, because an interrupted start prints a traceback.
        with deferred() if jobs != 1 and not in_threads else contextlib.nullcontext():
            parallel = joblib.Parallel(return_as="generator", batch_size=1, max_nbytes=None)
            results = parallel(joblib.delayed(function)(*task) for task in tasks)
            stack.enter_context(contextlib.closing(results))
        yield results


def results_in_order(
    function: Callable[..., Any],
    tasks: Iterable[tuple[Any, ...]],
    jobs: int,
    scheduler: str | None,
    *,
    in_threads: bool = False,
) -> contextlib.AbstractContextManager[Iterator[Any]]:
    """Return a context manager for an iterator over ``function(*task)``, in the order of the tasks.

    Only a few tasks are in progress at a time. If `scheduler` is an address, the tasks run on that Dask cluster.
    Otherwise, they run in `jobs` local processes, or in threads if `in_threads` is true.
    """
    if not scheduler:
        return _local_results(function, tasks, jobs, in_threads=in_threads)
    from .cluster import cluster_results

    return cluster_results(function, tasks, scheduler)


def run_tasks(
    function: Callable[..., Value], tasks: Sequence[tuple[Any, ...]], workers: int, label: str, *, progress: bool
) -> list[Value]:
    """Return ``function(*task)`` for each task. With one worker, the tasks are run in this process."""
    results = []
    with contextlib.ExitStack() as stack:
        advance = stack.enter_context(progress_bar(label, len(tasks), shown=progress and len(tasks) > 1))
        if workers == 1:  # A quick calculation would take less time than loading joblib.
            arriving: Iterable[Value] = (function(*task) for task in tasks)
        else:
            arriving = stack.enter_context(results_in_order(function, tasks, workers, scheduler=None))
        for result in arriving:
            results.append(result)
            advance(1)
    return results
