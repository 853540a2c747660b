"""The parameters that a table leaves open: bare numbers in its header, and what the options give."""

from collections.abc import Callable
from decimal import Decimal
from numbers import Integral

from .. import checks
from ..errors import InputError
from ..reading.account import Account
from .headers import UNNAMED
from .layout import Entry
from .vocabulary import STANDS_FOR, STEADY, WORDED, Vocabulary

_LARGEST_USUAL_SHIFT = 10
# What each parameter can be, when nothing names it.
ACROSS: dict[str, Callable[[float], bool]] = {
    "p": lambda value: value >= 1 and value.is_integer(),
    "lambda": lambda value: 0 < value <= 1,
    "shift": lambda value: 0 <= value <= _LARGEST_USUAL_SHIFT,
    "threshold": lambda value: value > 0,
    "arl0": lambda value: value > 1,
}


class Exact(str):
    """The text of a number that was not rounded."""

    __slots__ = ()


def option_text(name: str, value: object) -> str:
    """Return an option as a table's cell. Text keeps the digits typed, and a float is exact."""
    if name in WORDED:
        return Vocabulary().meaning(str(value)).facts.get(name, str(value).strip().lower())
    if isinstance(value, str):
        try:
            checks.number(name, float(value))
        except ValueError:
            raise InputError(f"{name} must be a finite number, not {value!r}") from None
        return f"{Decimal(value):f}"  # 1e3 is a thousand to the unit
    number = checks.number(name, value)
    return str(value) if name == "arl0" and isinstance(value, Integral) else Exact(repr(number).removesuffix(".0"))


def _stated(entry: Entry) -> dict[str, str]:
    return entry.context | entry.facts


def _fits(entries: list[Entry], found_as: str, name: str) -> bool:
    values = {float(entry.facts[found_as]) for entry in entries if found_as in entry.facts}
    return all(map(ACROSS.get(STANDS_FOR.get(name, name), lambda _: True), values))


def name_bare_numbers(
    entries: list[Entry], given: dict[str, str], corner: str | None, across: str | None, account: Account
) -> None:
    """Say which parameter the header's bare numbers are: `across`, or else the only one that they can be."""
    bare = [entry for entry in entries if UNNAMED in entry.facts]
    if not bare:
        if across:
            raise InputError(f"across was given, but the header of {account.source} has no bare numbers")
        return
    have = {STANDS_FOR.get(name, name) for entry in bare for name in (*_stated(entry), *given)}
    lacking = [name for name in ("p", "lambda") if name not in have]
    lacking += ["arl0"] * (not have & {"threshold", "arl0"} or (bare[0].digits is None and "arl0" not in have))
    other = across if across not in (None, corner) else (lacking or ["shift"])[0]
    # The corner's name heads its column, or else names the numbers beside it.
    readings = [{UNNAMED: other}] + ([{UNNAMED: corner, corner: other}] if corner else [])
    if across:
        readings = [reading for reading in readings if reading[UNNAMED] == across]
    else:
        readings = [reading for reading in readings if all(_fits(bare, *item) for item in reading.items())]
    if len(readings) != 1 or other in have or (not across and (len(lacking) > 1 or other == "arl0")):
        example = (
            f"{bare[0].facts[UNNAMED]} in {bare[0].column!r}"
            if bare[0].facts[UNNAMED] != bare[0].column
            else bare[0].column
        )
        raise InputError(
            f"{account.source}: nothing says which parameter the bare numbers are, such as {example}; "
            f"give --across with one of {', '.join(ACROSS)}, or write them as in λ=0.1"
        )
    [reading] = readings
    for entry in bare:
        entry.facts = {reading.get(name, name): value for name, value in entry.facts.items()}
    if not across:
        beside = f", and those under {corner!r} as {other}" * (corner in reading)
        account.doubt(f"the numbers without a name are taken as {reading[UNNAMED]}{beside}; --across says otherwise")


def _same(name: str, one: str, other: str) -> bool:
    return one == other if name in WORDED else float(one) == float(other)


def apply_options(entries: list[Entry], given: dict[str, str], account: Account) -> None:
    """Put all that is known of each entry in its `facts`. An option fills what the table leaves open."""
    for name in {name for entry in entries for name in entry.context}:
        values = {entry.context[name] for entry in entries if name in entry.context}
        titled = [entry for entry in entries if name in entry.context and name not in entry.facts]
        if len(values) == 1 and name in given and STEADY not in values:
            continue  # an option comes before a title
        for entry in titled:
            if not {STANDS_FOR.get(own, own) for own in entry.facts} & {STANDS_FOR.get(name, name)}:
                if name != "level" or entry.facts.get("statistic", "quantile") == "quantile":
                    entry.facts[name] = entry.context[name]
        if titled and name != "chart" and values != {"mean"}:
            account.note(f"{name} from the text around the numbers")
    for name, value in given.items():
        spellings = [name, *(own for own, usual in STANDS_FOR.items() if usual == name)]
        stating = [entry for entry in entries if any(own in entry.facts for own in spellings)]
        steady = [entry for entry in stating if entry.facts.get(name) == STEADY]
        others = [entry for entry in stating if name not in entry.facts or not _same(name, entry.facts[name], value)]
        if steady and value in ("conditional", "cyclical"):
            for entry in steady:
                entry.facts[name] = value
            continue
        if steady and all(entry.context.get(name) == STEADY for entry in entries):
            others, stating = [], []
        if others and len(stating) == len(entries):
            own = next(others[0].facts[own] for own in spellings if own in others[0].facts)
            raise InputError(
                f"{name} was given as {value}, but {account.source} has its own, {own}; leave out the option"
            )
        kept = set(map(id, stating))
        for entry in (entry for entry in entries if id(entry) not in kept):
            entry.facts[name] = value
