"""The vectorised engine: any rule, on any data, under any change, by the plain definition.

A run is a row, and all runs are at the same step. With a `Chart` it works on full p-vectors, and so checks the
reduction to two coordinates on which the compiled lanes and both numerical methods rely.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Floats, Integers
from ...errors import UnsupportedError
from ...model.change import IN_CONTROL, Change
from ...model.data.source import Source
from ...model.rules import Recursion

_HOPELESS_ATTEMPTS = 10_000  # warm-ups for each run that survives one
_LUCKLESS = 20  # survivors that mere bad luck could withhold


def rows_of(state: Any, rows: Integers) -> Any:
    """Return some rows, laid out in memory as they were."""
    return state.take(rows, axis=0) if state.flags.c_contiguous else state.T.take(rows, axis=-1).T


@dataclass(frozen=True)
class Engine:
    """Runs a `rule` on the observations of a `source`.

    Dropping the finished runs costs a copy, so it waits until the others fill less than `fill` of the rows.
    """

    rule: Recursion
    source: Source
    fill: float = 0.9

    def step(self, state: Any, change: Change = IN_CONTROL, step: int = 0) -> tuple[Any, Floats]:
        """Return the states and statistics after one more observation."""
        return self.rule.update(state, self.source.observe(len(state), change, step))

    def step_together(
        self, groups: Sequence[Any], change: Change = IN_CONTROL, step: int = 0
    ) -> list[tuple[Any, Floats]]:
        """Return the states and statistics of each group, after they have all seen the same observations."""
        observed = self.source.observe(len(groups[0]), change, step)
        # A rule may write into what it is given.
        copies = [observed.copy(order="K") for _ in groups[1:]]
        return [self.rule.update(state, x) for state, x in zip(groups, [observed, *copies], strict=True)]

    def follow(self, state: Any, thresholds: Sequence[float], change: Change, steps: int) -> tuple[Integers, Any]:
        """Run until each row has passed all the rising `thresholds`, or for `steps`.

        Returns
        -------
        lengths : ndarray
            A row for each threshold, with `steps` + 1 for the runs that did not pass it.
        state : ndarray
            The states of the runs that did not pass the last threshold.
        """
        limits = np.append(thresholds, np.inf)
        running = len(state)
        lengths = np.full((len(thresholds), running), steps + 1)
        numbers = np.arange(running)
        next_limits = np.full(running, limits[0])
        for step in range(1, steps + 1):
            state, statistics = self.step(state, change, step)
            crossed = (statistics > next_limits).nonzero()[0]
            if not len(crossed):
                continue
            passed = limits.searchsorted(statistics[crossed])
            lengths[passed - 1, numbers[crossed]] = step
            next_limits[crossed] = limits[passed]
            running -= int(np.count_nonzero(passed == len(thresholds)))
            if not running:
                break
            if running < self.fill * len(numbers):
                kept = (next_limits < np.inf).nonzero()[0]
                state = rows_of(state, kept)
                numbers = numbers[kept]
                next_limits = next_limits[kept]
                self.source.keep(kept)
        # A run that passes several thresholds at once was entered for the highest only.
        return np.minimum.accumulate(lengths[::-1])[::-1], rows_of(state, (next_limits < np.inf).nonzero()[0])

    def cyclical(self, count: int, threshold: float, steps: int) -> Any:
        """Return the states after `steps` in control, with a restart at each alarm."""
        state = self.rule.start(count)
        for _ in range(steps):
            state, statistics = self.step(state)
            if len(alarmed := (statistics > threshold).nonzero()[0]):
                state[alarmed] = self.rule.start(len(alarmed))
        return state

    def conditional(self, count: int, threshold: float, steps: int, fewest: int) -> tuple[Any, int]:
        """Return the states of runs with no alarm in `steps`, and how many others were discarded.

        Each round tries at least the `fewest` runs. Runs after the last survivor that is needed are not counted.
        """
        kept = []
        missing = count
        discarded = 0
        while missing:
            tried = max(missing, fewest)
            [lengths], state = self.follow(self.rule.start(tried), [threshold], IN_CONTROL, steps)
            kept.append(state[:missing])
            used = tried if len(state) < missing else int(np.flatnonzero(lengths > steps)[missing - 1]) + 1
            missing = missing - len(kept[-1])
            discarded = discarded + used - len(kept[-1])
            if discarded > _HOPELESS_ATTEMPTS * (count - missing + _LUCKLESS):
                raise UnsupportedError(f"almost no run passes a warm-up of {steps:,} steps without an alarm")
        return np.concatenate(kept), discarded

    def warmed_up(self, count: int, threshold: float, measure: str, steps: int, fewest: int) -> tuple[Any, int]:
        """Return the states in which the change finds the runs, and how many were discarded on the way."""
        if measure == "conditional":
            return self.conditional(count, threshold, steps, fewest)
        return self.cyclical(count, threshold, steps), 0
