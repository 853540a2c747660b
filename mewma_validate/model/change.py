"""What happens to the process."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from .covariance import Matrix, matrix_label, matrix_text


@dataclass(frozen=True, order=True)
class Change:
    """At the k-th changed observation the mean lies at `shift` + k·`drift`, and every SD is multiplied by `scale`.

    If there is a `sigma_after`, it is the covariance from the change on, before that factor.
    """

    shift: float = 0.0
    drift: float = 0.0
    scale: float = 1.0
    sigma_after: Matrix = ()

    def __str__(self) -> str:
        parts = []
        if self.shift or self.is_step:
            parts.append(f"shift {self.shift:g}")
        if self.drift:
            parts.append(f"drift {self.drift:g}")
        if self.scale != 1:
            parts.append(f"scale {self.scale:g}")
        if text := matrix_text(self.sigma_after):
            parts.append(f"sigma after {matrix_label(text)}")
        return ", ".join(parts)

    @property
    def sizes(self) -> dict[str, Any]:
        """Its parts that are single numbers, by the names of their keywords and columns."""
        return {"shift": self.shift, "drift": self.drift, "scale": self.scale}

    def distance(self, step: int) -> float:
        """Return the mean's Mahalanobis distance at the `step`-th changed observation."""
        return self.shift + step * self.drift

    @property
    def standardised(self) -> "Change":
        """The change as it looks once the data are divided by its scale, which is how `Chart.scaled` sees them."""
        return Change(self.shift / self.scale, self.drift / self.scale)

    def steps_to(self, distance: float) -> float:
        """Return the number of observations that the drift takes to carry the mean to this `distance`."""
        return max(distance - self.shift, 0.0) / self.drift

    @property
    def at_scale(self) -> str:
        """A clause for messages, if the scale changes."""
        return "" if self.scale == 1 else f" at scale {self.scale:g}"

    @property
    def moves_mean(self) -> bool:
        """Whether one direction is special. If none is, a MEWMA's length alone is Markov."""
        return bool(self.shift or self.drift)

    @property
    def is_step(self) -> bool:
        """Whether it is no more than a step in the mean."""
        return not self.drift and self.scale == 1 and not self.sigma_after


IN_CONTROL = Change()


def overall_text(shifts: Sequence[float], change: Change) -> str:
    """Return "mean over the shifts 0.5, 1, 2", and what else the `change` does beside its shift."""
    rest = replace(change, shift=0.0)
    text = f"mean over the shifts {', '.join(f'{shift:g}' for shift in shifts)}"
    return text if rest == IN_CONTROL else f"{text}, with {rest}"
