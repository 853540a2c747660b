"""A claim beside its true value, and how near it is to other values."""

from dataclasses import dataclass

from .sharing import Target
from .solver import Range, Span


@dataclass(frozen=True)
class Miss:
    """A claim, the range of its true value, and the `span` of the thresholds that print as its own."""

    target: Target
    found: Range
    span: Span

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
