"""The code under test, and what the ways of running it share."""

from collections.abc import Callable, Sequence

from ..model.estimate import Estimate
from ..validation.outcomes import Failure, Outcome
from .domain import Case

Advance = Callable[[float], None]

_FRUITLESS_ATTEMPTS = 10  # costly failures, after which code that has never answered is given up


class TimedOut(Failure):
    """A failure that cost the whole timeout, so that the search should not look for more like it."""

    @classmethod
    def after(cls, seconds: float) -> "TimedOut":
        return cls(f"timed out: no answer within the timeout of {seconds:g} s")


class NotTried(Failure):
    """The outcome of a case that came after the code was given up."""


class Implementation:
    """Someone's way to compute an ARL. `name` is its label, and `language` that of its `call`."""

    name: str
    language: str

    def __init__(self) -> None:
        self._has_answered = False
        self._costly_failures: list[str] = []

    def answers(self, cases: Sequence[Case], advance: Advance) -> list[Outcome]:
        """Return an outcome for each case, and call `advance` with the number of cases that are done."""
        raise NotImplementedError

    def call(self, case: Case) -> str:
        """Return the code that asks for a case, ready to paste."""
        raise NotImplementedError

    def close(self) -> None:
        """End any process that is still running."""

    def _remember(self, outcome: Outcome, *, is_costly: bool) -> None:
        """Keep count. A failure is costly if it took the whole timeout, or the start of a process."""
        if isinstance(outcome, Estimate):
            self._has_answered = True
        elif is_costly:
            self._costly_failures.append(outcome)

    @property
    def given_up(self) -> NotTried | None:
        """The outcome of all further cases, if the code has only ever failed."""
        if self._has_answered or len(self._costly_failures) < _FRUITLESS_ATTEMPTS:
            return None
        return NotTried(
            f"not tried, since the first {_FRUITLESS_ATTEMPTS} cases all failed: {self._costly_failures[0]}"
        )
