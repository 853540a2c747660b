"""Other work, done while the main thread waits for a simulation."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator

from .interrupts import ENGINE_THREAD


@contextlib.contextmanager
def meanwhile(tasks: Iterable[Callable[[], object]]) -> Iterator[None]:
    """Do as many of the tasks as there is time for, in another thread.

    The caller must be able to do without them: a task that fails, or is not begun, is left to it.
    """
    is_over = threading.Event()

    def work() -> None:
        for task in tasks:
            if is_over.is_set():
                return
            with contextlib.suppress(Exception):
                task()

    thread = threading.Thread(target=work, name=ENGINE_THREAD, daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
    thread.join()  # but not after an error or Ctrl-C, which should not have to wait
