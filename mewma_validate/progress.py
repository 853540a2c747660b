"""Progress on standard error: a bar on a terminal, an occasional line in a log."""

import contextlib
import datetime
import sys
import time
from collections.abc import Callable, Iterator

_SECONDS_BETWEEN_LINES = 30.0


@contextlib.contextmanager
def progress_bar(label: str, total: float, *, shown: bool) -> Iterator[Callable[[float], None]]:
    """Give a function that adds to the work done, out of `total`."""
    if not shown or total <= 0:
        yield lambda _: None
    elif sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        columns = (
            label,
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            "elapsed,",
            progress.TimeRemainingColumn(),
            "remaining",
        )
        with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=total)
            yield lambda work: bar.advance(task, work)
    else:
        yield _log_lines(label, total)


def _log_lines(label: str, total: float) -> Callable[[float], None]:
    started = time.monotonic()
    next_line, done = started + 2.0, 0.0

    def advance(work: float) -> None:
        nonlocal next_line, done
        done += work
        now = time.monotonic()
        if now >= next_line and done > 0:
            next_line = now + _SECONDS_BETWEEN_LINES
            left = datetime.timedelta(seconds=round(max(total / done - 1, 0) * (now - started)))
            print(f"{label}: {done / total:.0%}, {left} remaining", file=sys.stderr, flush=True)

    return advance
