"""The entry point of the `mewma-validate` program, which `python -m mewma_validate` also runs.

The commands themselves are in the package `cli`. This module manages the process around them: it handles Ctrl-C,
pauses the garbage collector while the libraries load, and makes sure that the process exits with the intended status.

Nothing slow is imported at the top of this module, because Ctrl-C must be handled from the first moment.
"""

import _thread
import contextlib
import gc
import os
import signal
import sys
import threading
from typing import Any, NoReturn

from .support.statuses import INTERRUPTED, UNEXPECTED

# An interrupt that Python could not deliver is sent again after this delay.
_RETRY_SECONDS = 0.05
# The garbage collector runs after this many allocations. With Python's usual 700, Numba and Matplotlib, which are
# imported only when they are needed, load more slowly.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def _resend_lost_interrupt(unraisable: Any) -> None:
    """Send Ctrl-C again if it arrived where no exception can be raised, as in a callback or a finaliser.

    This function serves as `sys.unraisablehook`. Any other unraisable exception is reported as usual.
    """
    if not issubclass(unraisable.exc_type, KeyboardInterrupt):
        sys.__unraisablehook__(unraisable)
    else:
        threading.Timer(_RETRY_SECONDS, _thread.interrupt_main).start()


def _discard_unwritable_output() -> None:
    """Redirect standard output and standard error to the null device if they cannot be flushed.

    Otherwise Python would try to flush them again as it exits, and would replace the exit status by 120.
    """
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def run() -> NoReturn:
    """Run the command line, and exit with its status."""
    # A shell's background job ignores Ctrl-C, and must go on ignoring it.
    handles_interrupts = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if handles_interrupts:
        # While the libraries load there is nothing to save, so Ctrl-C ends the process at once.
        signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))
    # Imports create no garbage, and the search for garbage would add a tenth to their time.
    gc.disable()
    try:
        from .cli import main
        from .support import compilation_note
    except Exception as error:
        with contextlib.suppress(OSError):
            cause = f"{type(error).__name__}: {error}"
            print(f"Error: The installation is broken ({cause}). Reinstall mewma-validate.", file=sys.stderr)
        sys.exit(UNEXPECTED)
    sys.unraisablehook = _resend_lost_interrupt
    compilation_note.show_always()

    def on_loaded() -> None:
        """Restore garbage collection and the usual handling of Ctrl-C, once the command's imports are done."""
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        gc.enable()
        if handles_interrupts:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    try:
        status = main(on_loaded=on_loaded)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    except KeyboardInterrupt:
        # `main` catches the first Ctrl-C. This is a second one, which arrived while the first was being reported.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        status = INTERRUPTED
    _discard_unwritable_output()

    # An interrupted Numba compilation may still be running in another thread, and an orderly exit would wait for it.
    # The module that knows about that thread is slow to import, so it is consulted only if it is already loaded.
    interrupts = sys.modules.get(f"{__package__}.support.execution.interrupts")
    if interrupts and interrupts.is_busy():
        os._exit(status)
    # Freezing saves Python from searching every loaded object for garbage as it exits.
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    run()
