"""A chart as a rule: how its state takes in an observation, and the statistic that it then shows."""

from typing import Any, Protocol

from ..arrays import Floats


class Rule(Protocol):
    """All that simulation needs to know of a chart."""

    def start(self, runs: int) -> Any:
        """Return an array with a row of state for each run."""

    def update(self, state: Any, x: Floats) -> tuple[Any, Floats]:
        """Return the states after the observations `x`, and their statistics."""
