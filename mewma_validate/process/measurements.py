"""Measurements from a file, a DataFrame or an array, with their labels and subgroups."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import checks
from ..arrays import Floats, Integers
from ..errors import InputError, InputWarning
from ..files import PathLike
from ..reading.numerals import is_number
from ..reading.sheet import Sheet, is_missing, read_sheet

MAX_BYTES = 1_000_000_000

Data = PathLike | pd.DataFrame | ArrayLike

_LABEL = re.compile(
    r"(?i)(.*[ _.])?(id|no|nr|index|row|obs|observation|sample|subgroup|batch|lot|serial|label|date|timestamp)\.?"
    r"|#|unnamed:? \d+"
)
_SUMMARY = re.compile(r"(?i)\s*((grand )?totals?|sum|mean|average|avg|median|min|max|sd|std|stdev)\s*:?\s*")
_TIME = re.compile(r"(?i)t|time|day|week|month|year|hour|period")


@dataclass(frozen=True, eq=False)
class Measurements:
    """Rows in time order. `firsts` holds the first row of each subgroup; without subgroups, of each row."""

    source: str
    values: Floats
    names: tuple[str, ...] | None
    labels: pd.DataFrame
    firsts: Integers
    subgroup: str | None

    @property
    def sizes(self) -> Integers:
        return np.diff(self.firsts, append=len(self.values))

    def sums(self, centre: Floats) -> Floats:
        """Return each subgroup's sum of deviations from `centre`."""
        deviations = self.values - centre
        return np.add.reduceat(deviations, self.firsts) if self.subgroup else deviations


def _key(name: str) -> str:
    return " ".join(name.split()).casefold()


def _sheet(data: Data, keep_text: str | None, wanted: Sequence[str], encoding: str | None) -> Sheet:
    if isinstance(data, str | os.PathLike):
        keys = set(map(_key, wanted))

        def as_text(name: str) -> bool:
            return _key(name) == _key(keep_text or "") or (bool(_LABEL.fullmatch(name)) and _key(name) not in keys)

        sheet = read_sheet(data, MAX_BYTES, encoding=encoding, as_text=as_text)
        if not sheet.named:
            _warn(f"{sheet.name} has no header, so its columns are taken by position")
        lines = sheet.frame.index.to_numpy()
        if len(gaps := np.flatnonzero(np.diff(lines) > 1)):
            _warn(
                f"{sheet.name}: {sheet.unit} {lines[gaps[0]] + 1} holds no values, and was passed over with any like it"
            )
        return sheet
    if isinstance(data, pd.Series):
        data = data.to_frame()
    if isinstance(data, pd.DataFrame):
        named = not isinstance(data.columns, pd.RangeIndex)
        if not data.index.equals(pd.RangeIndex(len(data))):  # a label, never the time
            data = data.rename_axis([name or "label" for name in data.index.names]).reset_index(allow_duplicates=True)
        return Sheet.of(data, "the data", named=named)
    try:
        array: Floats = np.ma.filled(np.ma.asarray(data, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"the data must be a file, a DataFrame or an array of numbers: {error}") from None
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"the data must have a row for each observation, not the shape {array.shape}")
    frame = pd.DataFrame(array.reshape(len(array), -1))
    return Sheet.of(frame.set_axis([f"x{at + 1}" for at in range(frame.shape[1])], axis=1), "the data", named=False)


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def _column(sheet: Sheet, name: str) -> str:
    names = list(sheet.frame.columns)
    matches = [name] if name in names else [column for column in names if _key(column) == _key(name)]
    if len(matches) != 1:
        hint = checks.suggestion(name, names) or f"; it has {', '.join(map(repr, names[:12]))}"
        raise InputError(f"{sheet.name} has no column {name!r}{hint}")
    return matches[0]


def _firsts(sheet: Sheet, subgroup: str | None) -> Integers:
    """Find the subgroups in the order of the file, never that of their names."""
    if subgroup is None:
        return np.arange(len(sheet.frame))
    cells = sheet.frame[subgroup]
    if cells.isna().any():
        raise sheet.error(cells.isna().idxmax(), subgroup, "the subgroup is missing")
    codes, names = pd.factorize(cells.astype(str).str.strip())
    if len(back := np.flatnonzero(np.diff(codes) < 0)):
        cause = f"subgroup {names[codes[back[0] + 1]]!r} returns after another; keep each subgroup's rows together"
        raise sheet.error(cells.index[back[0] + 1], subgroup, cause)
    return np.flatnonzero(np.diff(codes, prepend=-1))


def _holds_numbers(cells: "pd.Series[Any]") -> bool:
    """Say whether a column is meant to be numeric, even if some cell in it is not."""
    if cells.dtype.kind != "O":
        return cells.dtype.kind in "iuf"
    sample = [str(cell) for cell in cells.iloc[:: max(len(cells) // 500, 1)] if not is_missing(cell)]
    return 3 * sum(map(is_number, sample)) >= len(sample)


def _is_label(name: str, cells: "pd.Series[Any]", firsts: Integers) -> bool:
    """Say whether a numeric column is a code, a clock, or a running number overall or within subgroups."""
    if _LABEL.fullmatch(name) or _TIME.fullmatch(name):
        # "melt index" and "cure time" are measurements, so the name alone does not decide.
        values = pd.to_numeric(cells, errors="coerce").dropna().to_numpy(dtype=float)
        codes = bool(_LABEL.fullmatch(name) and (values % 1 == 0).all())
        return codes or (len(values) > 2 and bool((np.diff(values) >= 0).all()))
    if cells.dtype.kind not in "iuf":
        return False
    steps = np.diff(cells.to_numpy(dtype=float, na_value=np.nan))
    inside = np.delete(steps, firsts[1:] - 1) if len(firsts) < len(cells) else steps
    return len(inside) >= 4 and bool((inside == 1).all())


def _variables(sheet: Sheet, subgroup: str | None, firsts: Integers, expected: int | None) -> list[str]:
    frame = sheet.frame
    numeric = [name for name in frame.columns if name not in (subgroup, "label") and _holds_numbers(frame[name])]
    if not sheet.named or (len(numeric) == expected and not any(map(_LABEL.fullmatch, numeric))):
        return numeric
    return [name for name in numeric if not _is_label(name, frame[name], firsts)]


def read_measurements(
    data: Data, subgroup: str | None, columns: Sequence[str] | None, encoding: str | None, expected: int | None = None
) -> Measurements:
    """Read the named `columns`, or else those that hold measurements, `expected` in number. The rest are labels."""
    sheet = _sheet(data, subgroup, columns or (), encoding)
    subgroup = None if subgroup is None else _column(sheet, subgroup)
    firsts = _firsts(sheet, subgroup)
    if columns is None or not (sheet.named or set(columns) <= set(sheet.frame.columns)):
        chosen = _variables(sheet, subgroup, firsts, expected)
    else:
        chosen = [_column(sheet, name) for name in columns]
    if not chosen:
        raise InputError(f"{sheet.name} has no column of measurements; name them with columns")
    if len(set(chosen)) < len(chosen) or subgroup in chosen:
        raise InputError(f"columns must be distinct, and must not include the subgroup: {', '.join(chosen)}")
    for name in sheet.frame.columns.difference(chosen):
        cells = sheet.frame[name]
        if _SUMMARY.fullmatch(str(cells.iloc[-1])) and not _SUMMARY.fullmatch(str(cells.iloc[0])):
            raise sheet.error(
                cells.index[-1], name, f"{cells.iloc[-1]!r} marks a summary, not a measurement; remove it"
            )
    values = np.column_stack([sheet.numbers(name) for name in chosen])
    labels = sheet.frame.drop(columns=chosen).iloc[firsts].reset_index(drop=True)
    unused = [name for name in labels.columns if name not in (subgroup, "label") and _holds_numbers(sheet.frame[name])]
    if unused and columns is None:
        _warn(f"{sheet.name}: {', '.join(map(repr, unused))} taken as labels; name the columns to choose otherwise")
    return Measurements(sheet.name, values, tuple(chosen) if sheet.named else None, labels, firsts, subgroup)
