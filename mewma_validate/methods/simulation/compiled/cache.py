"""The disk cache of compiled functions, which is Numba's cache with three additions.

- An entry depends on the sources of all the kernels. Numba's standard cache would not notice an edit of a called
  function in another file.
- A damaged file or a failed write only causes the function to be compiled again.
- Worker processes that need the same function take turns, so that one compiles it and the others load the result.
"""

import contextlib
import multiprocessing
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ....support.version import source_digest

# These digests of the source files are part of every cache key. Each function that a kernel may call is in one of the
# two folders, so any edit of such a function invalidates the cache.
_SOURCES = tuple(source_digest(Path(__file__).parents[1] / engine) for engine in ("compiled", "quasi"))
# A process waits this long for another that is compiling, and which may have been suspended. It then compiles too.
_LONGEST_WAIT_SECONDS = 30.0


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Hold the lock file at `path` during the block. If the lock cannot be had, run the block without it."""
    from filelock import FileLock

    with contextlib.ExitStack() as stack:
        # A timeout is an OSError. A file system without locks raises a NotImplementedError.
        with contextlib.suppress(OSError, NotImplementedError):
            stack.enter_context(FileLock(path, timeout=_LONGEST_WAIT_SECONDS))
        yield


def cache_for(function: Callable[..., Any], on_miss: Callable[[], None]) -> Any:
    """Return a disk cache for a function, which calls `on_miss` if the function has to be compiled.

    The cache extends private parts of Numba. If those are missing, an `ImportError` or `AttributeError` is raised. If
    no folder is writable, a `RuntimeError` is raised.
    """
    from numba.core.caching import FunctionCache

    index_key, load, save = FunctionCache._index_key, FunctionCache.load_overload, FunctionCache.save_overload

    class Cache(FunctionCache):  # type: ignore[misc]
        # A worker that must compile the function keeps the file lock in `turn`, which the caller closes afterwards.
        turn = contextlib.ExitStack()

        def _index_key(self, *arguments: Any) -> Any:
            return (*index_key(self, *arguments), _SOURCES)

        def _load(self, *arguments: Any) -> Any:
            try:
                return load(self, *arguments)
            except Exception:
                # Unpickling a damaged file can raise any exception. Clear the cache, and compile the function again.
                with contextlib.suppress(OSError):
                    self.flush()
                return None

        def load_overload(self, *arguments: Any) -> Any:
            if (loaded := self._load(*arguments)) is not None:
                return loaded
            on_miss()
            # A main process has no competitors, and saves the time that it takes to import the lock.
            if multiprocessing.parent_process() is None:
                return None
            # Another worker may be compiling the function. Wait for that worker, and look again.
            self.turn.enter_context(_locked(Path(self.cache_path) / f"{function.__module__}.{function.__name__}.lock"))
            return self._load(*arguments)

        def save_overload(self, *arguments: Any) -> None:
            # If saving fails, the only cost is that the next process compiles the function again.
            with contextlib.suppress(Exception):
                save(self, *arguments)

    return Cache(function)
