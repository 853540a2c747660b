"""The claims in someone's table."""

import math
import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

from .. import checks
from ..design.specification import ChartSpecification
from ..errors import InputError, UnsupportedError
from ..model.chart import Chart, State
from ..model.quantity import Quantity
from ..reading.account import listing
from ..reading.place import key
from ..report import numbers
from .describing import describe, unread
from .grid import MAX_CLAIMS, Grid, printed
from .layout import Layout
from .parameters import Exact, apply_options, apply_titles, name_bare_numbers, settle_claims
from .rows import Entry
from .vocabulary import Vocabulary
from .words import ERROR, IGNORED, SQUARES, STEADY, WORDED, usual

# The columns that describe a claim, with their defaults.
DESCRIPTION = {"p": math.nan, "lambda": math.nan, "threshold": math.nan, "head_start": 0.0, "covariance": "asymptotic"}
DESCRIPTION |= {"shift": 0.0, "measure": "zero-state", "change_point": None, "start_t2": math.nan}
DESCRIPTION |= {"start_angle": math.nan, "statistic": "mean", "level": math.nan, "drift": 0.0, "scale": 1.0}
_SPOKEN_CHANGES = {
    "drift": r"\b(drift|linear trend)",
    "scale": r"\b(variance|dispersion|scale) (shift|change|increase)",
}
_TWIN_ERRORS = 3  # standard errors by which two simulations of one number may differ


def half_unit(digits: str) -> float:
    """Return half a unit of the last digit written, or 0 for a number that is exact."""
    return 0.0 if isinstance(digits, Exact) else numbers.half_unit(digits)


@dataclass(frozen=True)
class Claim:
    """A claimed number, and what it is about. `thresholds` are the least and greatest that print as its own.

    A claim that cannot be judged has a `refusal`, and no chart or quantity. It is `invalid` if one of its
    values is none that any chart has.
    """

    entry: Entry
    digits: str
    description: dict[str, Any]
    chart: ChartSpecification | None = None
    quantity: Quantity | None = None
    thresholds: tuple[float, float] | None = None
    standard_error: float | None = None
    refusal: str = ""
    invalid: bool = False

    @property
    def value(self) -> float:
        return float(self.digits)


def _claim(entry: Entry) -> Claim:
    facts = entry.facts
    digits = facts["arl0"] if entry.digits is None else entry.digits
    values: dict[str, Any] = {name: text if name in WORDED else float(text) for name, text in facts.items()}
    thresholds = None
    for name, power in (("threshold", 1), ("multiple", 2)):
        if name in facts:
            thresholds = (
                max(values[name] - half_unit(facts[name]), 0) ** power,
                (values[name] + half_unit(facts[name])) ** power,
            )
            values = {"p": 1.0} | values | {"threshold": math.copysign(abs(values[name]) ** power, values[name])}
            values.pop("arl0", None)
    for name, square in SQUARES.items():
        values |= {name: math.copysign(abs(values[square]) ** 0.5, values[square])} if square in values else {}
    if (level := values.get("percentile")) is not None:
        values |= {"statistic": "quantile", "level": level / 100 if level >= 1 else level}
    if "start_t2" in values:
        values.setdefault("start_angle", 0.0)
    description = {name: values.get(name, default) for name, default in DESCRIPTION.items()}
    description["p"] = int(p) if (p := description["p"]).is_integer() else p
    claim = Claim(entry, digits, description, thresholds=thresholds, standard_error=values.get(ERROR))
    if entry.is_foreign:
        return replace(claim, refusal=entry.refusal or "it is about another chart than MEWMA")
    try:
        if values.get("measure") == STEADY:
            raise InputError("there are two steady-state measures; write conditional or cyclical, or give --measure")
        if "multiple" in facts and values["p"] != 1:
            raise InputError(f"L is a limit for one variable, but p is {values['p']:g}; if it is h, give --rename L=h")
        checks.number("the standard error", values.get(ERROR, 0), 0)
        if 0 < values.get("threshold", math.inf) < values.get("head_start", 0):
            raise UnsupportedError("head_start must not be above the threshold")
        start = State(values["start_t2"], values["start_angle"]) if "start_t2" in values else None
        options = {
            name: values[name]
            for name in ("shift", "drift", "scale", "measure", "change_point", "statistic", "level")
            if name in values
        }
        chart = ChartSpecification.of(values | {"chart": Chart.name})
        quantity = Quantity(**options, start=start)
    except InputError as cause:
        return replace(
            claim,
            refusal=str(cause),
            invalid=not isinstance(cause, UnsupportedError),
            description=description | {"change_point": None},
        )
    return replace(claim, chart=chart, quantity=quantity)


def _check_complete(grid: Grid, layout: Layout, entries: list[Entry]) -> None:
    for entry in entries:
        if entry.is_foreign and entry.digits:
            continue
        have = {usual(name) for name in entry.facts} | ({"p"} if "multiple" in entry.facts else set())
        lacking = [name for name in ("p", "lambda") if name not in have]
        if not have & {"threshold", "arl0"}:
            lacking.append("threshold")
        if entry.digits is None and "arl0" not in have:
            lacking.append("the claimed ARL (arl, arl0 or value)")
        if lacking:
            found = listing(repr(head.name) for head in layout.header.heads.values())
            raise grid.error(
                entry.line, None,
                f"there is no column for {' or '.join(lacking)}, nor was it given; the table has {found}. "
                "Give it as an option, or name its column with --rename",
            )  # fmt: skip


def _without_twins(claims: list[Claim]) -> list[Claim]:
    """Refuse claims that contradict each other, where only numbers that we do not understand set them apart."""
    groups: dict[object, list[int]] = defaultdict(list)
    for at, claim in enumerate(claims):
        words = [
            str(cell)
            for name, cell in claim.entry.others.items()
            if name not in claim.entry.unused and not printed(str(cell))
        ]
        if claim.chart and not claim.entry.is_design:
            groups[claim.chart, claim.quantity, *words].append(at)
    claims = list(claims)
    for places in groups.values():
        twins = [claims[at] for at in places]
        names = dict.fromkeys(name for claim in twins for name in claim.entry.unused)
        varied = [name for name in names if len({claim.entry.unused.get(name) for claim in twins}) > 1]
        reach = [half_unit(claim.digits) + _TWIN_ERRORS * (claim.standard_error or 0) for claim in twins]
        ends = [(claim.value - own, claim.value + own) for claim, own in zip(twins, reach, strict=True)]
        if varied and max(low for low, _ in ends) > min(high for _, high in ends):
            refusal = (
                f"other claims differ from it only in {listing(map(repr, varied))}, which is not modelled; "
                f"if that does not bear on them, give --ignore {','.join(varied)!r}"
            )
            for at in places:
                claims[at] = replace(claims[at], chart=None, quantity=None, refusal=refusal)
    return claims


def _in_lowrys_notation(grid: Grid, vocabulary: Vocabulary, texts: Collection[str]) -> bool:
    """Say whether the table has an r but no shift, and a column λ that no smoothing constant can fill."""
    if not any(key(text).partition("=")[0].strip() == "r" for text in texts):
        return False
    if any(usual(vocabulary.meaning(text).role or "") == "shift" for text in texts):
        return False
    columns = [column for column in zip(*grid.rows.values(), strict=True) if {"λ", "lambda"} & set(map(key, column))]
    values = (float(cell) for column in columns for cell in column if re.fullmatch(r"\d*\.?\d+", cell, re.ASCII))
    return any(not 0 < value <= 1 for value in values)


def _apply_ignore(grid: Grid, layout: Layout, names: set[str], ignore: Collection[str]) -> None:
    """Check the names to ignore, and apply those that are not the text of one cell."""
    known = set(map(key, {*names, *(table.name(at) for table in layout.tables for at in table.heads)}))
    for name in ignore:
        if key(name) not in known:
            raise InputError(f"{grid.account.source} has no column {name!r} to ignore{checks.suggestion(name, known)}")
    ignored = set(map(key, ignore))
    for entry in layout.entries:
        entry.unused = {name: value for name, value in entry.unused.items() if key(name) not in ignored}


def _doubt_steps(grid: Grid, texts: Collection[str], entries: list[Entry]) -> None:
    """Warn if the table speaks of a change of which no claim has a value."""
    for name, pattern in _SPOKEN_CHANGES.items():
        if any(re.search(pattern, text, re.IGNORECASE) for text in texts) and not any(
            name in map(usual, entry.facts) for entry in entries if entry.role != "arl0"
        ):
            grid.account.doubt(f"the table may speak of a change by {name}, but gives none; --rename names its column")


def read_claims(
    grid: Grid, given: dict[str, str], ignore: Collection[str], across: str | None, brackets: str | None
) -> tuple[list[Claim], list[str]]:
    """Return a claim for each claimed number, and the names of what might bear on them but is not used."""
    texts = {cell for row in grid.rows.values() for cell in row if cell and not printed(cell)}
    # A word to the right of a number is a label's value, not a name.
    leading = {cell for row in grid.rows.values() for cell in takewhile(lambda cell: not printed(cell), row) if cell}
    vocabulary = Vocabulary(leading, texts, given, ignore)
    if _in_lowrys_notation(grid, vocabulary, leading):
        vocabulary.follow_lowry()
        grid.account.doubt("r is taken as the smoothing constant, and λ as the shift")
    layout = Layout(grid, vocabulary, brackets)
    if len(entries := layout.entries) > MAX_CLAIMS:
        raise InputError(f"{grid.account.source} has more claims than the limit of {MAX_CLAIMS:,}")
    _apply_ignore(grid, layout, {*texts, *(name for text in texts for name in vocabulary.meaning(text).extras)}, ignore)
    name_bare_numbers(entries, given, layout.header.corner, across, grid.account)
    apply_titles(entries, given, grid.account)
    apply_options(entries, given, grid.account)
    if not (entries := settle_claims(entries)):
        raise InputError(f"{grid.account.source} has no claims")
    _check_complete(grid, layout, entries)
    unnoticed = [text for text in texts - {*unread(entries)} if vocabulary.meaning(text).role != IGNORED]
    _doubt_steps(grid, unnoticed, entries)
    describe(grid.account, layout, entries, given)
    return _without_twins([_claim(entry) for entry in entries]), unread(entries)
