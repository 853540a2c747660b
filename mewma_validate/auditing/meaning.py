"""What a text in a table of claims was found to mean."""

from dataclasses import dataclass, field

from .words import CLAIM, ERROR, IGNORED, IN_CONTROL, NEUTRAL, PARAMETERS, REMARK, WORDED, name_of

_STATISTICS = {"mean": "ARL", "sd": "SDRL"}
_COVARIANCES = {"exact": "exact covariance"}


@dataclass(frozen=True)
class Meaning:
    """A text's `role` as a column's name, the `facts` that it states, and what was not understood of it.

    `extras` are its assignments to unknown names, `bracket` says what stands in brackets after the numbers,
    and `doubt` is a reading that the user should check.
    """

    role: str | None = None
    facts: dict[str, str] = field(default_factory=dict)
    extras: dict[str, str] = field(default_factory=dict)
    unknown: tuple[str, ...] = ()
    bracket: str | None = None
    doubt: str | None = None

    @property
    def is_known(self) -> bool:
        return bool(self.role or self.facts)

    @property
    def assigned(self) -> list[str]:
        """The parameters to which it gives a number."""
        return [name for name in self.facts if name in PARAMETERS and name not in (*WORDED, "level")]

    @property
    def is_label(self) -> bool:
        """Whether it is wholly understood as a description of a row, as "SDRL" or "λ = 0.1" are."""
        return not self.unknown and self.role in (None, CLAIM, ERROR, IGNORED)

    @property
    def in_usual_words(self) -> str:
        """A text that has this meaning, apart from what is unknown."""
        words = [] if self.role in (None, CLAIM, REMARK, IGNORED) else [name_of(str(self.role))]
        if "level" in self.facts and self.facts.get("statistic") == "quantile":
            words.append(f"Q({self.facts['level']})")
        elif "level" in self.facts and self.facts.get("statistic") == "survival":
            words.append(f"P(N > {self.facts['level']})")
        elif self.role == CLAIM or "statistic" in self.facts:
            words.append(_STATISTICS.get(self.facts.get("statistic", "mean"), "ARL"))
        for name, value in self.facts.items():
            if name in ("measure", "covariance") or (name, value) in (("chart", "MEWMA"), *IN_CONTROL.items()):
                words.append(_COVARIANCES.get(value, value))
            elif name in self.assigned:
                words.append(f"{name_of(name)}={value}")
        words += [f"{name}={value}" for name, value in self.extras.items()]
        return " ".join([*(words or [NEUTRAL]), *([f"({self.bracket.upper()})"] if self.bracket else [])])
