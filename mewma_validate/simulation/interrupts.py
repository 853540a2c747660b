"""Keep Ctrl-C out of compiled code and the compiler, which lose it or turn it into a SystemError."""

import functools
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_THREAD_NAME = "mewma-validate engine"


def sheltered(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `function` off the main thread, which alone gets signals. An interrupted caller leaves it to finish."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if threading.current_thread() is not threading.main_thread():
            return function(*arguments, **keywords)
        executor = ThreadPoolExecutor(1, _THREAD_NAME)
        future = executor.submit(function, *arguments, **keywords)
        executor.shutdown(wait=False)
        future.exception()  # waits
        executor.shutdown()
        return future.result()

    return call


def is_busy() -> bool:
    """Say whether a sheltered function is still running."""
    return any(thread.name.startswith(_THREAD_NAME) for thread in threading.enumerate())
