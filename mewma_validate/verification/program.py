"""Run a program in any language: many cases to a start, and fewer only to find those at fault."""

import contextlib
import math
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from ..errors import InputError, NoNumberError
from ..validation.outcomes import Failure, Outcome
from .domain import Case
from .implementation import Advance, Implementation, TimedOut
from .program_output import excerpt, outcomes_in

HEADER = "p,lambda,threshold,shift,measure"

_POLL_SECONDS = 0.05
_MOST_BYTES = 2**26  # on either stream; a program that prints more is in an endless loop
_LAST_BYTES = 2**12  # of standard error, in which its message is sought
_SHRINKING = 4  # of a batch that failed
_PACE = 0.5  # the share of the timeout that a batch is meant to take, once one has timed out


def _line(case: Case) -> str:
    point = case.point
    numbers = (repr(value).removesuffix(".0") for value in (point.p, point.smoothing, case.threshold, point.shift))
    return ",".join([*numbers, point.measure])


def _words(command: str | Sequence[str | os.PathLike[str]]) -> list[str]:
    """Split a command as a shell would. No shell runs it, so `|`, `>` and `$` mean nothing."""
    try:
        if not isinstance(command, str):
            return [os.fspath(word) for word in command]
        if sys.platform == "win32":  # where a backslash is part of a path
            return [word.strip('"') for word in shlex.split(command, posix=False)]
        return shlex.split(command)
    except (TypeError, ValueError) as error:
        raise InputError(f"command must be a line or a list of words, not {command!r}: {error}") from None


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """End a program, and any that it has started."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def _last_words(file: Path) -> str:
    with file.open("rb") as stream:
        stream.seek(max(file.stat().st_size - _LAST_BYTES, 0))
        return excerpt(stream.read().decode(errors="replace"), from_end=True)


class Program(Implementation):
    """A command that reads cases as CSV on its standard input, and prints a row for each.

    A start that fails says little about which case was at fault, since its output may be buffered or may lack any
    row. So none of that output is used, and the cases are tried again in smaller batches.
    """

    language = "sh"

    def __init__(self, command: str | Sequence[str | os.PathLike[str]], timeout: float | None) -> None:
        super().__init__()
        self._words = _words(command)
        if not self._words:
            raise InputError("command is empty")
        self.name = shlex.join(self._words)
        self.starts = 0
        self._timeout = timeout or math.inf
        self._batch_size = sys.maxsize
        self._has_timed_out = False

    def call(self, case: Case) -> str:
        return f"printf '{HEADER}\\n{_line(case)}\\n' | {self.name}"

    def _wait(
        self, process: "subprocess.Popen[bytes]", streams: Sequence[Path], rows: int, printed: Callable[[int], None]
    ) -> Failure | None:
        """Wait for the program to end. Each row that it prints gives it the whole timeout anew."""
        lines, deadline = 0, time.monotonic() + self._timeout
        with streams[0].open("rb") as output:
            while True:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(_POLL_SECONDS)
                if any(stream.stat().st_size > _MOST_BYTES for stream in streams):
                    return Failure(f"it printed more than {_MOST_BYTES // 2**20} MB")
                if process.returncode is not None:
                    return None
                if lines <= rows and (new_lines := output.read().count(b"\n")):
                    lines, deadline = lines + new_lines, time.monotonic() + self._timeout
                    printed(min(lines - 1, rows))
                if time.monotonic() > deadline:
                    return TimedOut.after(self._timeout)

    def _run(self, cases: Sequence[Case], printed: Callable[[int], None]) -> list[Outcome] | Failure:
        """Start the program once. Files stand in for pipes, which would block when they are full."""
        self.starts += 1
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            given, output, messages = (Path(folder, name) for name in ("input", "output", "messages"))
            given.write_bytes("".join(f"{line}\n" for line in (HEADER, *map(_line, cases))).encode())
            with given.open("rb") as stdin, output.open("wb") as stdout, messages.open("wb") as stderr:
                try:
                    process = subprocess.Popen(
                        self._words, stdin=stdin, stdout=stdout, stderr=stderr, start_new_session=True
                    )
                except OSError as error:
                    cause = f"cannot start {self._words[0]}: {error.strerror}"
                    raise InputError(f"{cause}. The command is run without a shell") from error
            try:
                failure = self._wait(process, (output, messages), len(cases), printed)
            finally:
                _kill(process)
            if failure:
                return failure
            if process.returncode:
                ending = f"ended with status {process.returncode}"
                if process.returncode < 0:
                    ending = f"was killed by signal {-process.returncode}"
                return Failure(f"it {ending}: {_last_words(messages) or _last_words(output)}".removesuffix(": "))
            try:
                return outcomes_in(output.read_bytes(), len(cases))
            except NoNumberError as error:
                said = _last_words(messages)
                return Failure(f"{error}; it said: {said}" if said else error)

    def _resize(self, count: int, seconds: float, failure: Failure | None) -> None:
        """Choose the next batch's size, after one of `count` cases."""
        if isinstance(failure, TimedOut):
            # One case may hang, or all may be slow. To go on singly costs the fewest timeouts.
            self._has_timed_out = True
            self._batch_size = 1
        elif failure:
            self._batch_size = max(count // _SHRINKING, 1)
        else:
            self._batch_size = max(self._batch_size, 2 * count)
            if self._has_timed_out:
                self._batch_size = min(self._batch_size, math.ceil(count * _PACE * self._timeout / seconds))

    def answers(self, cases: Sequence[Case], advance: Advance) -> list[Outcome]:
        outcomes: list[Outcome] = []
        shown = 0

        def printed(rows: int) -> None:
            """Show the progress, which never goes back when a batch is tried again."""
            nonlocal shown
            advance(max(len(outcomes) + rows - shown, 0))
            shown = max(len(outcomes) + rows, shown)

        while len(outcomes) < len(cases) and not self.given_up:
            batch = cases[len(outcomes) :][: self._batch_size]
            started = time.perf_counter()
            found = self._run(batch, printed)
            failure = found if isinstance(found, Failure) else None
            self._resize(len(batch), time.perf_counter() - started, failure)
            if isinstance(found, Failure):
                found = [found] if len(batch) == 1 else []
            for outcome in found:
                self._remember(outcome, is_costly=failure is not None)
            outcomes += found
            printed(0)
        if self.given_up:
            outcomes += [self.given_up] * (len(cases) - len(outcomes))
        return outcomes
