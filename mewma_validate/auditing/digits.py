"""How much the digits of a printed number say."""

from decimal import Decimal

from ..report import numbers

_ROUGHEST = 0.05  # of an approximate number, so that "about 100" does not stand for 50


class Exact(str):
    """The text of a number that was not rounded."""

    __slots__ = ()


class About(str):
    """The text of a number that is marked as approximate, as in ~370. Its last zeros say nothing."""

    __slots__ = ()


def half_unit(digits: str) -> float:
    """Return how far the number behind these digits may be from them."""
    if isinstance(digits, Exact):
        return 0.0
    half = numbers.half_unit(digits)
    if isinstance(digits, About):
        rough = numbers.half_unit(str(Decimal(digits).normalize())) if "." not in digits else half
        return max(half, min(rough, _ROUGHEST * abs(float(digits))))
    return half
