"""Long and wide tables: how to recognise them, and how to rearrange them into a row for each observation."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...arrays import Floats
from ...errors import InputError
from ..account import listing
from ..sheet import Sheet, as_text
from .clocks import is_time
from .roles import CODE_NAME, TIME_NAME, holds_numbers, is_label, plain_values

_TAG_NAME = re.compile(
    r"(?i)_?(tag|variable|parameter|characteristic|sensor|signal|channel|feature|metric|field|measure|name)"
    r"([ _.]?(name|id))?"
)
_VALUE_NAME = re.compile(r"(?i)_?(value|val|reading|result|measurement|measured value)")
_SAMPLED_ROWS = 5000
_UNLIKE = 1e-6  # the p-value below which columns, or tags, are not repeats of one variable
_BETWEEN_TAGS = 0.5  # the share of the variance at which tags are different variables

Replicates = dict[str, list[str]]  # the columns of each variable


def _replicates(names: Sequence[str]) -> Replicates:
    """Return the columns by variable, if their names number equal sets of repeats, as a.1 b.1 a.2 b.2 do."""
    # The number of the repeat is the last in the name, or else the first.
    for pattern in (r"[._ -]*\(?(\d+)\)?(?=\D*$)", r"(\d+)[._ -]*"):
        numbered: dict[str, dict[int, str]] = defaultdict(dict)
        stems = {name: re.sub(pattern, "", name, count=1).strip("._ -") for name in names}
        for name in names:
            if name in stems.values() and (name != stems[name] or list(stems.values()).count(name) > 1):
                numbered[name][-1] = name  # pandas numbers only the second and later ones
            elif (found := re.search(pattern, name)) and stems[name]:
                numbered[stems[name]][int(found[1])] = name
        repeated = {stem: columns for stem, columns in numbered.items() if len(columns) > 1}
        if len({tuple(sorted(columns)) for columns in repeated.values()}) == 1:
            return {stem: [columns[at] for at in sorted(columns)] for stem, columns in repeated.items()}
    return {}


def _between(values: Floats, groups: Any) -> tuple[float, float]:
    """Return the share of the variance that lies between groups, and the p-value of their means being equal."""
    frame = pd.DataFrame({"value": values, "group": groups}).dropna()
    count = len(frame)
    kinds = frame["group"].nunique()
    total = frame["value"].var(ddof=0)
    if not (total > 0 and 1 < kinds < count):
        return 0.0, 1.0
    share = min(float(frame.groupby("group")["value"].transform("mean").var(ddof=0) / total), 1.0)
    return share, float(special.betainc((count - kinds) / 2, (kinds - 1) / 2, 1 - share))


def check_not_wide(sheet: Sheet, variables: Sequence[str]) -> None:
    """Refuse, or doubt, columns that seem to be the repeats of fewer variables."""
    found = _replicates(variables)
    frame = sheet.frame.head(_SAMPLED_ROWS)
    if len(found) < 2 or sum(map(len, found.values())) < len(variables):
        return
    for columns in found.values():
        values = np.concatenate([plain_values(frame[name]) for name in columns])
        if _between(values, np.repeat(np.arange(len(columns)), len(frame)))[1] < _UNLIKE:
            return
    first = next(iter(found.values()))
    cause = (
        f"{listing(map(repr, first), 3)} look like repeats of one variable; "
        "give --layout wide if each row is a subgroup, or else --layout rows"
    )
    # Two sensors are often called t1 and t2. R and pandas number repeats with a dot.
    if len(first) > 2 or re.search(r"\.\d+$", first[-1]):
        raise InputError(f"{sheet.name}: {cause}")
    sheet.account.doubt(cause)


def layout_advice(sheet: Sheet, wanted: Collection[str], p: int) -> str:
    """Say which layout would give the variables that a table lacks, if one would."""
    frame = sheet.frame.head(_SAMPLED_ROWS)
    found = _replicates(sheet.columns)
    if len(found) == p and set(wanted) <= set(found):
        return "; if each row is a subgroup, give --layout wide"
    if len(frame) - p in (0, 1) and len(sheet.columns) > p:
        return "; if each row is a variable, give --layout transposed"
    if wanted and any(set(wanted) <= set(cells.map(as_text)) for _, cells in frame.items()):
        return "; if each row is one value of one variable, give --layout long"
    return ""


def stack_wide(sheet: Sheet, excluded: Collection[str]) -> tuple[Sheet, int]:
    """Return a wide table with a row for each repeat, and the number of repeats in one of its old rows."""
    frame = sheet.frame
    found = _replicates([name for name in sheet.columns if name not in (*excluded, *sheet.labels)])
    if not found:
        raise InputError(
            f"{sheet.name}: --layout wide needs the same numbered repeats of every variable, as in a.1, b.1, a.2, "
            f"b.2, but it has {listing(map(repr, sheet.columns))}; leave others out with --exclude"
        )
    size = len(next(iter(found.values())))
    labels = [name for name in sheet.columns if not any(name in columns for columns in found.values())]
    stacked = frame[labels].iloc[np.repeat(np.arange(len(frame)), size)]
    for stem, columns in found.items():
        stacked[stem] = frame[columns].to_numpy().ravel()
    rows = np.arange(len(frame))
    for name in set(labels) - {*excluded, *sheet.labels}:
        if holds_numbers(frame[name]) and not is_label(name, frame[name], rows):
            sheet.account.doubt(f"{name!r} has no numbered repeats, so it is taken as a label")
    sheet.account.note("a row for each subgroup")
    units = {stem: sheet.units[columns[0]] for stem, columns in found.items() if columns[0] in sheet.units}

    def origin(at: int, name: str) -> str:
        return sheet.place(at // size, found[name][at % size] if name in found else name)

    return replace(sheet, frame=stacked, units=units, labels=labels, origin=origin), size


def _repeats_in(cells: "pd.Series[Any]") -> bool:
    """Say whether a column's values keep coming back, as the tags of a long table do."""
    return 1 < cells.nunique() <= len(cells) / 2


def check_not_long(sheet: Sheet, variables: Sequence[str]) -> None:
    """Refuse a column of values that seems to hold several variables, one under the other."""
    frame = sheet.frame.iloc[:_SAMPLED_ROWS]
    values = list(variables) if len(variables) == 1 else [name for name in variables if _VALUE_NAME.fullmatch(name)]
    for value in values[:1]:
        for name in sheet.columns:
            cells = frame[name]
            is_named = _TAG_NAME.fullmatch(name) and _VALUE_NAME.fullmatch(value)
            if name == value or not (_repeats_in(cells) or (is_named and sheet.frame[name].nunique() > 1)):
                continue
            # Lots differ too, but each has one stretch of rows; a tag comes back.
            returns = (cells != cells.shift()).sum() >= 2 * cells.nunique() or _TAG_NAME.fullmatch(name)
            share, chance = _between(plain_values(frame[value]), cells.to_numpy())
            if is_named or (returns and share > _BETWEEN_TAGS and chance < _UNLIKE):
                tags = listing(map(as_text, sheet.frame[name].dropna().unique()), 3)
                raise InputError(
                    f"{sheet.name}: {value!r} seems to hold several variables, named in {name!r} ({tags}); "
                    "give --layout long, or else --layout rows"
                )


def _only(sheet: Sheet, candidates: list[str], usual: re.Pattern[str], what: str) -> str:
    """Return the one column of `what` among the candidates. Those with a `usual` name are preferred."""
    chosen = [name for name in candidates if usual.fullmatch(name)] or candidates
    if len(chosen) != 1:
        found = f"it could be {listing(map(repr, chosen))}; leave the others out with --exclude"
        raise InputError(
            f"{sheet.name}: --layout long needs one column of {what}, and {found if chosen else 'has none'}"
        )
    return chosen[0]


def _long_columns(sheet: Sheet, excluded: Collection[str], subgroup: str | None) -> tuple[str, str, list[str]]:
    """Return a long table's column of values, its column of tags, and the keys that say which rows belong together."""
    frame = sheet.frame
    rows = np.arange(len(sheet.frame))
    names = [name for name in sheet.columns if name not in (*excluded, subgroup)]
    times = [name for name in names if is_time(frame[name])]
    numeric = [name for name in names if name not in times and holds_numbers(frame[name])]
    codes = [
        name
        for name in numeric
        if not _VALUE_NAME.fullmatch(name) and (TIME_NAME.fullmatch(name) or is_label(name, frame[name], rows))
    ]
    value = _only(sheet, [name for name in numeric if name not in codes], _VALUE_NAME, "values")
    rest = [name for name in names if name not in (value, *times)]
    words = [name for name in rest if name not in numeric and not CODE_NAME.fullmatch(name)]
    varied = [name for name in words if frame[name].nunique() > 1]
    numbered = sorted((name for name in codes if _repeats_in(frame[name])), key=lambda name: frame[name].nunique())
    named = [name for name in rest if _TAG_NAME.fullmatch(name)]
    tag = _only(sheet, named or varied or words or numbered[:1], _TAG_NAME, "tags")
    # A column that only numbers the rows says nothing about which of them belong together.
    shared = [name for name in rest if name != tag and frame[name].duplicated().any()]
    keys = times or [name for name in shared if name in codes or CODE_NAME.fullmatch(name)]
    return value, tag, keys if subgroup is None else [subgroup, *keys]


def pivot_long(sheet: Sheet, excluded: Collection[str], subgroup: str | None) -> Sheet:
    """Return a long table with a row for each time, in the order of the file, and a column for each tag."""
    frame = sheet.frame
    rows = np.arange(len(frame))
    value, tag, keys = _long_columns(sheet, excluded, subgroup)
    for name in (tag, *keys):
        if frame[name].isna().any():
            raise sheet.error(int(frame[name].isna().argmax()), name, "it is empty; fill it in, or remove the row")
    kinds, tags = pd.factorize(frame[tag].map(as_text))
    # Among the rows with the same keys, the k-th row of each tag belongs to the k-th observation.
    moment = frame.groupby(keys, sort=False).ngroup().to_numpy() if keys else np.zeros(len(frame), dtype=int)
    repeat = pd.Series(rows).groupby([moment, kinds]).cumcount().to_numpy()
    observation = pd.factorize(moment * len(frame) + repeat)[0]
    count = observation.max() + 1
    if len(tags) > 1 and count * len(tags) > 2 * len(frame) - 1:  # half of the table would be gaps
        raise InputError(
            f"{sheet.name}: the tags in {tag!r} seldom share a value of {listing(map(repr, keys))}; "
            "give each observation one time, or leave that column out with --exclude to pair them by their order"
        )
    source = np.full((count, len(tags)), -1)  # the old row of each new cell, or -1 for a gap
    source[observation, kinds] = rows
    firsts = np.unique(observation, return_index=True)[1]
    others = [name for name in sheet.columns if name not in (tag, value) and name not in tags]
    labels = [name for name in others if frame[name].groupby(observation).nunique(dropna=False).max() == 1]
    pivoted = frame[labels].iloc[firsts]
    cells = frame[value].reset_index(drop=True)
    columns = {name: cells.reindex(source[:, at]).set_axis(pivoted.index) for at, name in enumerate(tags)}
    paired = f"by {listing(keys)}" if keys else "by their order"
    sheet.account.note(f"values in {value}, named by {tag} and paired {paired}")
    if dropped := [name for name in others if name not in labels]:
        sheet.account.note(f"not used: {listing(dropped)}")

    def origin(at: int, name: str) -> str:
        if name not in columns:
            return sheet.place(int(firsts[at]), name)
        row = source[at, tags.get_loc(name)]
        return f"{sheet.place(int(row if row >= 0 else firsts[at]), value)} (for {name!r})"

    pivoted = pd.concat([pivoted, pd.DataFrame(columns)], axis=1)
    return replace(sheet, frame=pivoted, named=True, units={}, labels=labels, origin=origin)
