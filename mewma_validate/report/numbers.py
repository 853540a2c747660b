"""Numbers as people read them."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

_MOST_DIGITS = 12  # of a printed value
_SECOND_DIGIT_SHARE = 0.06  # of a number; half a unit of its second digit is at most 0.05, and the rest is a margin


def with_error(value: float, error: float) -> str:
    """Return "value ± error", with the digits that the error supports."""
    if not math.isfinite(value):
        return "–"
    if error == 0:
        return f"{value:.12g}"
    return f"{supported(value, error)} ± {two_digits(error)}" if error < 10 else f"{value:.0f} ± {error:.0f}"


def two_digits(error: float) -> str:
    """Return an error to two digits. A last zero stays, so that it ends at the same place as its value."""
    return f"{error:#.2g}".rstrip(".") if error else "0"


def supported(value: float, error: float) -> str:
    """Return `value` to the place of the second digit of `error`, and at most 12 significant digits."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.12g}"
    most = _MOST_DIGITS - 1 - math.floor(math.log10(abs(value))) if value else _MOST_DIGITS
    place = 1 - math.floor(math.log10(float(two_digits(error))))
    return f"{value:.{max(min(place, most, 15), 0)}f}"


def printable_error(value: float, error: float, error_kind: str | None) -> float:
    """Return the error to print beside a value. A proved one grows by what `supported` rounds away."""
    if error_kind != "proved" or not 0 < error < math.inf:
        return error
    # The value is rounded at its last digit, or at the second digit of the printed error.
    last_digit = 10.0 ** (math.floor(math.log10(value)) + 1 - _MOST_DIGITS)
    return float(Context(2, ROUND_CEILING).create_decimal((error + last_digit / 2) / (1 - _SECOND_DIGIT_SHARE)))


def interval(low: float, high: float, digits: int) -> str:
    """Return "12.14 to 12.15", rounded outward to so many significant digits."""
    below = Context(digits, ROUND_FLOOR).create_decimal(low)
    above = "∞" if high == math.inf else f"{Context(digits, ROUND_CEILING).create_decimal(high):f}"
    return f"{below:f} to {above}"


def duration(seconds: float) -> str:
    """Return a time in the unit that suits it."""
    if seconds < 1:
        return f"{1000 * seconds:.0f} ms"
    return f"{seconds:.1f} s" if seconds < 200 else f"{seconds / 60:.0f} min"


def counted(count: int, noun: str) -> str:
    """Return "1 cell" or "2 cells"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(share: float) -> str:
    """Return a share in per cent, to two digits."""
    return f"{float(f'{100 * share:.2g}'):g}%"


def rounded_up(error: float) -> float:
    """Return an error to one digit, and no smaller than it is."""
    if not 0 < error < math.inf:
        return error
    unit = 10 ** math.floor(math.log10(error))
    return float(f"{math.ceil(error / unit) * unit:.1g}")


def relative_size(share: float) -> str:
    """Return a relative error or difference: 2.5e-07 if it is small, 0.98 if it is gross, and a dash for NaN."""
    if math.isnan(share):
        return "–"
    return f"{share:.1e}" if 0 < share < 0.1 else f"{share:.3g}"


def half_unit(digits: str) -> float:
    """Return half a unit of the last digit written."""
    return 0.5 * 10.0 ** int(Decimal(digits).as_tuple().exponent)
