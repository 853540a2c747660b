"""Recognise the words for conditions that the integral equation does not cover, such as estimated parameters.

A condition may be stated in a column of its own, in a heading, in a row's label or in a caption.
"""

import functools
import re
from typing import NamedTuple

from ..reading.sheet import is_missing


class Kind(NamedTuple):
    """A kind of condition.

    `names` matches the name of a column or of an assignment that states the condition, and `usual` matches the values
    under which the claim is an ordinary one. `option` is the keyword of `Data` that takes the value.
    """

    subject: str
    names: str
    usual: str = ""
    option: str = ""

    @property
    def assignment(self) -> re.Pattern[str]:
        """The pattern of "name = value", with a group for each. A value may contain commas within brackets."""
        return re.compile(rf"\b({self.names}) ?= ?([^,;(]*\([^)]*\)|[^,;]*[^,;.\s])", re.IGNORECASE)


class Condition(NamedTuple):
    """One condition that a table states, such as "Phase I size = 50".

    `name` and `value` are spelt as in the table. A condition that is stated in words, such as "non-normal data", may
    have no value, and `text` is then the heading or caption that contains those words.
    """

    kind: Kind
    name: str
    value: str = ""
    text: str = ""

    def __str__(self) -> str:
        return f"{self.name} is {self.value}" if self.value not in ("", self.name) else f"the table says {self.name!r}"


_ESTIMATED = "a chart with estimated parameters"
_NOT_NORMAL = "data that are not normal"
_INFINITE = r"∞|inf\w*|known"
_PHASE_I_SIZE = Kind(
    _ESTIMATED, r"(?:size of )?phase ?(?:1|i)(?: samples?| data)?(?: size)?(?: \(?[mn]\)?)?", _INFINITE, "phase1_size"
)
_DISTRIBUTION = Kind(_NOT_NORMAL, "distribution", r"(?:multivariate |multi)?normal|gaussian|mvn", "distribution")
_AUTOCORRELATION = Kind("autocorrelated data", "lag ?1", r"0[.,]?0*", "lag1")
_KINDS = (
    _PHASE_I_SIZE,
    _DISTRIBUTION,
    _AUTOCORRELATION,
    Kind(_ESTIMATED, "estimator", option="estimator"),
    Kind(_ESTIMATED, "estimated", "none", "estimated"),
    Kind(_NOT_NORMAL, "df", _INFINITE, "df"),
    Kind(_NOT_NORMAL, "skewness", r"0[.,]?0*", "skewness"),
    Kind("subgroups", "subgroup size", r"1(?:[.,]0*)?", "subgroup_size"),
    Kind("a change of the covariance matrix", "sigma after"),
    Kind("a mean over several shifts", "overall|mean over shifts"),
    Kind("a threshold that is guaranteed for most Phase I samples", "guarantee"),
    Kind("properties of the steady-state distribution", "quantity", r"(?!eigenvalue|restart-|.*-density).*"),
)
# These names have other uses, so they state a condition only in our own results.
_OWN_NAMES = ("df", "estimated", "estimator", "overall", "subgroup size")
# These phrases state a condition without an assignment. A group in the pattern is the value for the option.
_PHRASES = {
    r"\b(t|skewed)[ -](?:data|distribut\w+)": _DISTRIBUTION,
    r"\b(?:gamma[ -](?:data|distribut\w+)|non-?normal|heavy[ -]tail\w*|resampled|function \S+ data)": _DISTRIBUTION,
    r"\bautocorrelat\w+": _AUTOCORRELATION,
    r"\bestimated parameters": _PHASE_I_SIZE,
}


def _plain(text: str) -> str:
    return " ".join(text.replace("_", " ").replace("~", " ").split())


def is_usual(kind: Kind, value: str) -> bool:
    """Say whether a value is one under which a claim is an ordinary one, such as the distribution "normal"."""
    return is_missing(value) or bool(re.fullmatch(kind.usual, value, re.IGNORECASE))


@functools.lru_cache(1024)
def kind_of_column(name: str, *, is_own: bool) -> Kind | None:
    """Return the kind of condition that a column states. `is_own` means that the table holds our own results."""
    if _plain(name).lower() in _OWN_NAMES and not is_own:
        return None
    return next((kind for kind in _KINDS if re.fullmatch(kind.names, _plain(name), re.IGNORECASE)), None)


@functools.lru_cache(1024)
def conditions_in(written: str) -> tuple[Condition, ...]:
    """Return the conditions that a heading, a label or a caption states."""
    text = _plain(written)
    conditions = []
    for pattern, kind in _PHRASES.items():
        if match := re.search(pattern, text, re.IGNORECASE):
            value = match[1].lower() if match.groups() else ""
            conditions.append(Condition(kind, "the distribution" if value else match[0], value, written))
    for kind in _KINDS:
        match = kind.assignment.search(text)
        if match and not is_usual(kind, match[2]):
            conditions.append(Condition(kind, match[1], match[2]))
    return tuple(conditions)


def without_usual_conditions(text: str, replacement: str) -> str:
    """Return a text with each assignment of an ordinary value, such as "lag1 = 0", replaced."""
    for kind in _KINDS if "=" in text else ():
        if (match := kind.assignment.search(text)) and kind.option and is_usual(kind, match[2]):
            text = text.replace(match[0], replacement)
    return text
