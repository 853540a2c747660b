"""Results with the digits that their errors support, and the notes that say how to read them."""

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from ..numbers import printable_error, supported, two_digits
from .notations import Notation

DIGITS = 6  # significant ones of a precise result: more than papers print, and few enough to read
_SMALLEST_IN_DECIMALS = 1e-5
_NOTES = {
    "rounded": "Computed values without an error are correct to the digits shown.",
    "standard-error": "Each simulated value has its standard error.",
    "bound": "The error of a computed value is a bound.",
    "†": "This value did not converge, so its error may be larger.",
    "‡": "This value disagrees with the reference.",
}


def rounded(value: float, digits: int = DIGITS) -> str:
    """Return so many significant digits, last zeros included."""
    text = f"{value:.{digits - 1}e}"
    return f"{Decimal(text):f}" if _SMALLEST_IN_DECIMALS <= abs(value) < 10**digits else text


def _correctly_rounded(value: float, error: float) -> str | None:
    """Return digits that every value within the error shares. A value beside a boundary needs other digits."""
    for digits in (DIGITS, DIGITS + 1, DIGITS - 1):
        if rounded(value - error, digits) == rounded(value + error, digits):
            return rounded(value, digits)
    return None


def _with_error(value: float, error: float) -> str:
    if max(abs(value), error) < _SMALLEST_IN_DECIMALS:
        return f"{float(supported(value, error)):g} ± {two_digits(error)}"
    return f"{supported(value, error)} ± {Decimal(two_digits(error) if error < 10 else round(error)):f}"


class Numbers:
    """Writes the results of one table, and remembers which notes they need."""

    def __init__(self, notation: Notation) -> None:
        self._notation = notation
        self._needed: set[str] = set()

    def result(self, value: float | None, error: float | None, error_kind: str | None, marks: str = "") -> str:
        """Return a value. Its error is left out if it is too small to change a digit."""
        if value is None or not math.isfinite(value):
            return self._notation.text("–")
        is_simulated = error_kind == "standard-error"
        if error is None or not math.isfinite(error):
            text = f"{value:.{DIGITS}g}"
        elif error == 0 and float(value).is_integer():
            text = f"{value:.0f}"
        elif not is_simulated and (digits := _correctly_rounded(value, error)):
            text = digits
            self._needed.add("rounded")
        else:
            text = _with_error(value, printable_error(value, error, error_kind))
            self._needed.add("standard-error" if is_simulated else "bound")
        self._needed.update(marks)
        return self._notation.formula(text + marks)

    def of_row(self, row: Mapping[str, Any], name: str) -> str:
        """Return a row's main result, which stands in the column `name`, with the marks of its doubts."""
        marks = "†" if row.get("converged") is False else ""
        marks += "‡" if row.get("verdict") == "disagree" and name == "value" else ""
        return self.result(row[name], row["error"], row.get("error_kind"), marks)

    @property
    def notes(self) -> list[str]:
        notation = self._notation
        return [
            f"{notation.formula(key)} {notation.text(note)}" if len(key) == 1 else notation.text(note)
            for key, note in _NOTES.items()
            if key in self._needed
        ]
