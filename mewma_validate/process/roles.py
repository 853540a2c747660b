"""What a column is: a measurement, or a label such as a code, a counter or a clock."""

import math
import re
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..arrays import Floats, Integers
from ..reading.numerals import is_meant_as_number, is_number, is_unit, without_unit
from ..reading.sheet import Sheet, as_text, is_missing

CODE_NAME = re.compile(
    r"(?i)(.*[ _.])?(id|no|nr|index|row|obs|observation|sample|subgroup|batch|lot|serial|label|date|timestamp)\.?"
    r"|#|unnamed:? \d+"
)
TIME_NAME = re.compile(r"(?i)(t|time|day|week|month|year|hour|period|epoch|elapsed)(\s*[(\[].*)?")
_STAMP = re.compile(r"\d[-/.]\d+[-/.]\d|\d:\d\d|\d{4}-\d\d$|\d[-. ]+[A-Za-z]{3,}[-. ,]+\d|[A-Za-z]{3,}\.? \d+,? \d{4}")

NUMERIC = 1 / 3  # of a column's filled cells; the rest are then gaps or mistakes
_SAMPLED_CELLS = 200
_FEWEST_STEPS = 4  # of one size, before a column is called a counter
_REGULAR_SHARE = 0.8  # of a counter's steps; the rest may skip or restart
_JITTER = 0.1  # of a clock's usual step
_CHANCE = 1e-4  # that a measurement comes in order by accident
_EPOCH = 1e9  # seconds from 1970 to 2001


def _sample(cells: "pd.Series[Any]") -> list[str]:
    """Return filled cells from all along a column."""
    filled = cells.iloc[:: max(len(cells) // _SAMPLED_CELLS, 1)]
    filled = cells.dropna() if filled.hasnans else filled
    return [as_text(cell) for cell in filled.iloc[:: max(len(filled) // _SAMPLED_CELLS, 1)] if not is_missing(cell)]


def numeric_share(cells: "pd.Series[Any]") -> float:
    """Return the share of numbers among a column's filled cells, or NaN if it is empty."""
    if cells.dtype.kind in "iuf":
        return 1.0 if cells.notna().any() else math.nan
    if not (sample := _sample(cells)):
        return math.nan
    numbers = [cell for cell in sample if is_meant_as_number(cell)]
    # "1.1 Cut" and "1.2 Drill" are no numbers with a unit.
    words = [unit for _, unit in map(without_unit, numbers) if unit and not is_unit(unit)]
    return (len(numbers) - len(words) * (len(set(words)) > 1)) / len(sample)


def holds_numbers(cells: "pd.Series[Any]") -> bool:
    """Say whether a column is meant to be numeric, even if most cells in it are not."""
    return numeric_share(cells) >= NUMERIC


def _has_units(cells: "pd.Series[Any]") -> bool:
    return cells.dtype.kind == "O" and not any(map(is_number, _sample(cells)))


def plain_values(cells: "pd.Series[Any]") -> Floats:
    """Return a column's numbers as far as they are plain, or have a unit, with NaN for the rest."""
    if _has_units(cells):
        cells = cells.map({cell: without_unit(as_text(cell))[0] for cell in cells.unique()})
    values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def _is_unlikely(values: Floats, orders: float) -> bool:
    """Say whether a shuffle of the values would hardly ever give one of so many (log) `orders`."""
    ties = np.unique(values, return_counts=True)[1]
    return bool(orders + special.gammaln(ties + 1).sum() - special.gammaln(len(values) + 1) < math.log(_CHANCE))


def _is_ordered(values: Floats) -> bool:
    """Say whether values only rise or only fall, and not by chance."""
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all()) and _is_unlikely(values, math.log(2))


def _steps_evenly(values: Floats) -> bool:
    """Say whether most steps are the same, as those of a counter or of a sampling clock are."""
    steps = np.diff(values)
    usual = np.median(steps[:_SAMPLED_CELLS])
    if (values % 1 == 0).all():
        return bool(usual and (steps == usual).mean() >= _REGULAR_SHARE)
    return bool(usual and (np.abs(steps / usual - 1) <= _JITTER).mean() >= _REGULAR_SHARE)


def _comes_in_stretches(values: Floats) -> bool:
    """Say whether each value has one stretch of rows, as the number of a day or a lot has."""
    stretches = np.count_nonzero(np.diff(values)) + 1
    return stretches == len(pd.unique(values)) and _is_unlikely(values, special.gammaln(stretches + 1))


def _cycles(values: Floats) -> bool:
    """Say whether values repeat exactly, or rise by one and fall only to their start, as hours and days do."""
    steps = np.diff(values)
    period = int(np.argmax(values[1:] == values[0])) + 1
    if 2 * period <= len(values) and (values[period:] == values[:-period]).all():
        return _is_unlikely(values, special.gammaln(period + 1))
    rises, falls = steps[steps > 0], steps[steps < 0]
    restarts = (falls < -1).all() and (values[1:][steps < 0] == values.min()).all() and values.min() in (0, 1)
    return bool(restarts and (rises == 1).all() and len(rises) >= 2 * _FEWEST_STEPS)


def _counts(values: Floats, firsts: Integers) -> bool:
    """Say whether values run like a counter or a clock, overall or within subgroups."""
    steps = np.diff(values)
    inside = np.delete(steps, firsts[1:] - 1) if len(firsts) < len(values) else steps
    if len(inside) >= _FEWEST_STEPS and (inside == 1).all():
        return True
    if len(values := values[~np.isnan(values)]) <= _FEWEST_STEPS:
        return False
    if (values[:_SAMPLED_CELLS] % 1 != 0).any():
        return _is_ordered(values) and (values.min() > _EPOCH or _steps_evenly(values))
    return any(test(values) for test in (_steps_evenly, _is_ordered, _comes_in_stretches, _cycles))


def _wanders(cells: "pd.Series[Any]") -> bool:
    """Say whether the first values have decimals, and rise and fall. That settles most columns of a large file."""
    values = plain_values(cells.iloc[:_SAMPLED_CELLS])
    steps = np.diff(values)
    return (
        bool((values % 1 > 0).any() and min((steps > 0).mean(), (steps < 0).mean()) > 1 - _REGULAR_SHARE)
        if len(steps)
        else False
    )


def is_in_order(cells: "pd.Series[Any]") -> bool:
    """Say whether a column only rises or only falls, and not by chance."""
    return not _wanders(cells) and _is_ordered(plain_values(cells))


def is_label(name: str, cells: "pd.Series[Any]", firsts: Integers) -> bool:
    """Say whether a numeric column is a code, a clock or a counter."""
    if _wanders(cells):
        return False
    if _has_units(cells) and cells.nunique() == 1 < len(cells):
        return True  # a nominal size, such as "12 mm"
    values = plain_values(cells)
    known = values[~np.isnan(values)]
    # "melt index" and "cure time" are measurements, so the name alone does not decide.
    if CODE_NAME.fullmatch(name) and len(known) and (known % 1 == 0).all():
        return True
    if (CODE_NAME.fullmatch(name) or TIME_NAME.fullmatch(name)) and len(known) > 2:
        steps = np.diff(known)
        if (steps >= 0).all() or _is_ordered(known):
            return True
    return _counts(values, firsts)


def is_time(cells: "pd.Series[Any]") -> bool:
    """Say whether a column holds dates or times of day."""
    if cells.dtype.kind != "O":
        return cells.dtype.kind in "Mm"
    sample = _sample(cells)
    return 2 * sum(bool(_STAMP.search(cell)) for cell in sample) > len(sample)


def clocks(sheet: Sheet, names: Collection[str]) -> list[str]:
    """Return those of the named columns that tell the time, or else those that count the rows."""
    frame = sheet.frame
    if times := [name for name in names if is_time(frame[name])]:
        return times
    numeric = [name for name in names if name not in sheet.labels and holds_numbers(frame[name])]
    return [name for name in numeric if TIME_NAME.fullmatch(name) or is_in_order(frame[name])]


def moments(texts: list[str]) -> list[Floats]:
    """Return the texts as numbers that rise with time, in each way that they can be read."""
    if not np.isnan(numbers := plain_values(pd.Series(texts))).any():
        return [numbers]
    readings = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas says which format it guessed
        for day_first in (False, True)[: 1 if re.match(r"\d{4}", texts[0]) else 2]:
            parsed = pd.to_datetime(pd.Series(texts), errors="coerce", dayfirst=day_first, utc=True)
            if parsed.notna().all():
                readings.append((parsed - parsed.iloc[0]).dt.total_seconds().to_numpy(dtype=float))
    return readings


def runs_backwards(cells: "pd.Series[Any]") -> bool:
    """Say whether a clock mostly falls, however its days and months are read."""
    sample = _sample(cells)
    steps = [np.diff(reading) for reading in moments(sample)] if sample else []
    return bool(steps) and all((own < 0).sum() > max((own > 0).sum(), 1) for own in steps)
