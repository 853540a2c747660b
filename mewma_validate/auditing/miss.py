"""A claim that was found wrong."""

from dataclasses import dataclass

from .sharing import Target
from .solver import Range


@dataclass(frozen=True)
class Miss:
    """A wrong claim, and the range of its true value."""

    target: Target
    found: Range

    def distance(self, other: float, offset: int = 0) -> float | None:
        """Return how far the claim is from another value at the printed threshold, if rounding could cover that."""
        value = self.found.estimate.value or 1.0
        low, high = (other * end / value + offset for end in (self.found.low, self.found.high))
        return abs(self.target.value - other - offset) if self.target.is_within(low, high) else None

    def could_lie_within(self, least: float, greatest: float, offset: int = 0) -> bool:
        """Say whether `distance` could accept any value from `least` to `greatest`."""
        value = self.found.estimate.value or 1.0
        return self.target.is_within(
            least * self.found.low / value + offset, greatest * self.found.high / value + offset
        )
