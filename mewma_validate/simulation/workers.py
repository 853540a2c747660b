"""Where tasks run: in this process, in local workers, or on a Dask cluster. All go through joblib."""

import contextlib
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ..errors import InputError, SimulationError

_CONNECT_SECONDS = 10


def _serve_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit when it dies: nobody would collect the results."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.3)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[None]:
    import joblib

    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        raise InputError('a scheduler needs Dask: install this package with its "dask" extra') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers") from None
        try:
            with joblib.parallel_config(backend="dask", n_jobs=-1):
                yield
        except (KilledWorker, CommClosedError) as error:
            raise SimulationError(f"the Dask cluster at {address} failed: {error}") from error


@contextlib.contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl-C back while workers start. They inherit the mask, and so print no traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from joblib.externals.loky.backend import resource_tracker

    resource_tracker.ensure_running()  # it would lift the mask if it started later
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


@contextlib.contextmanager
def results_in_order(
    function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], jobs: int, scheduler: str | None
) -> Iterator[Iterator[Any]]:
    """Give the results of `function(*task)` as they arrive, holding only a few tasks at a time."""
    import joblib

    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="joblib")  # it reports the tasks dropped on an interrupt
        if scheduler:
            stack.enter_context(_cluster(scheduler))
        else:
            stack.enter_context(
                joblib.parallel_config("loky", n_jobs=jobs, initializer=_serve_parent, initargs=(os.getpid(),))
            )
        with _interrupts_deferred() if jobs != 1 and not scheduler else contextlib.nullcontext():
            parallel = joblib.Parallel(return_as="generator", batch_size=1, max_nbytes=None)
            results = parallel(joblib.delayed(function)(*task) for task in tasks)
            stack.enter_context(contextlib.closing(results))
        yield results
