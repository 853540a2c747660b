"""The note on standard error that explains the wait while simulation code is being compiled.

The command line always shows the note. A Python program shows it only if a person is waiting at a terminal or in a
notebook, so that the output of scripts, tests and automatically executed notebooks does not depend on the state of the
cache of compiled code.

A process shows at most one note. A local worker process passes its note to the parent instead, because the parent
controls the progress bar, and because many workers would all say the same.
"""

import contextlib
import functools
import sys
import threading
from dataclasses import dataclass, field
from typing import Any


@dataclass
class _Settings:
    """The state of this process. `parent` is the connection through which a worker reaches its parent."""

    is_always_shown: bool = False
    parent: Any = None
    # The first note acquires this lock, and never releases it.
    first_note: threading.Lock = field(default_factory=threading.Lock)


_settings = _Settings()


def show_always() -> None:
    """Show the note even if standard error is a file or a pipe."""
    _settings.is_always_shown = True


def pass_to(parent: Any) -> None:
    """Make this worker process send its note through a connection that `connection_for_workers` returned."""
    _settings.parent = parent


@functools.cache
def connection_for_workers() -> Any:
    """Return a connection through which worker processes can send their notes to this process."""
    from multiprocessing import Pipe

    receiver, sender = Pipe(duplex=False)

    def listen() -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                announce(receiver.recv_bytes().decode())

    threading.Thread(target=listen, daemon=True).start()
    return sender


def _is_watched() -> bool:
    """Return whether a person is probably waiting for this process."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if kernel := getattr(shell, "kernel", None):
        # A notebook's front end offers keyboard input to the running cell. A program that executes a notebook does not.
        return bool(kernel.get_parent().get("content", {}).get("allow_stdin"))
    return sys.stderr.isatty()


def announce(sentence: str) -> None:
    """Show the `sentence` as a note, unless this process has already had a note or nobody would read it."""
    # A missing or closed stream, or an unusual notebook kernel, must not stop the simulation.
    with contextlib.suppress(AttributeError, OSError, ValueError):
        is_wanted = _settings.parent is not None or _settings.is_always_shown or _is_watched()
        if not is_wanted or not _settings.first_note.acquire(blocking=False):
            return
        if _settings.parent is not None:
            _settings.parent.send_bytes(sentence.encode())
        else:
            # A progress bar replaces `sys.stderr` while it is shown, and prints whole lines above itself.
            sys.stderr.write(f"Note: {sentence}\n")
            sys.stderr.flush()
