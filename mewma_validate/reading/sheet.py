"""A table from a file or a DataFrame, which remembers the line of every row."""

import csv
import io
import math
import re
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError, InputWarning
from ..files import PathLike
from .decoding import decode, read_bytes
from .layout import WHITESPACE, Layout, find_layout
from .numerals import MISSING, Convention, is_number
from .workbook import workbook_text


def is_missing(cell: Any) -> bool:
    """Say whether a cell is empty, or holds a word for that."""
    return cell.strip().lower() in MISSING if isinstance(cell, str) else bool(pd.isna(cell))


@dataclass(frozen=True, eq=False)
class Sheet:
    """`frame` has a column for each name, and line numbers as its index. `named` is False without a header."""

    name: str
    frame: pd.DataFrame
    convention: Convention = field(default_factory=Convention)
    unit: str = "line"
    named: bool = True

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str, *, named: bool = True) -> "Sheet":
        """Wrap a DataFrame, whose rows are counted from 1."""
        names = pd.Index([str(column).strip() for column in frame.columns])
        if names.has_duplicates:
            raise InputError(f"{name}: the column {names[names.duplicated()][0]!r} appears twice")
        if frame.empty:
            raise InputError(f"{name} has no rows")
        return cls(
            name, frame.set_axis(names, axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1)), unit="row", named=named
        )

    def error(self, line: Any, column: str | None, cause: str) -> InputError:
        """Return an error that names the place."""
        return InputError(f"{self.name}, {self.unit} {line}{f', column {column!r}' if column else ''}: {cause}")

    def digits(self, line: Any, column: str, cell: Any) -> str:
        """Return a cell in Python's notation, with the digits that were written."""
        if is_missing(cell):
            raise self.error(line, column, "the value is missing")
        text = repr(float(cell)).removesuffix(".0") if isinstance(cell, float | np.floating) else str(cell)
        text = str(cell).removesuffix(".0") if isinstance(cell, np.float32) else text
        try:
            plain = (self.convention if isinstance(cell, str) else Convention()).plain(text)
        except ValueError as cause:
            raise self.error(line, column, f"{text[:40]!r} {cause}") from None
        if not math.isfinite(float(plain)):
            raise self.error(line, column, f"{text[:40]!r} is too large")
        return plain

    def numbers(self, column: str) -> Floats:
        """Return a column of finite numbers, or name the first cell that is not one."""
        cells = self.frame[column]
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy(dtype=float, na_value=np.nan)
            doubtful = np.flatnonzero(~np.isfinite(values))
        else:
            values = np.full(len(cells), np.nan)
            if "," not in self.convention.marks and cells.dtype.kind == "O":
                values = pd.to_numeric(cells.astype(str), errors="coerce").to_numpy(dtype=float, copy=True)
            doubtful = np.flatnonzero(~np.isfinite(values))
        for at, line, cell in zip(doubtful, cells.index[doubtful], cells.iloc[doubtful], strict=True):
            values[at] = float(self.digits(line, column, cell))
        return values


def _body(text: str, layout: Layout, name: str, text_columns: Collection[int]) -> pd.DataFrame:
    start = 0
    for _ in range(layout.skipped):
        start = text.find("\n", start) + 1 or len(text)
    body = text[start:]
    try:
        frame = pd.read_csv(
            io.BytesIO(body.encode(errors="replace")),
            sep=r"\s+" if layout.delimiter == WHITESPACE else layout.delimiter,
            header=None,
            names=range(len(layout.names)),
            dtype=dict.fromkeys(text_columns, object),
            decimal="," if layout.convention.marks == {","} and layout.delimiter != "," else ".",
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.EmptyDataError:
        return pd.DataFrame()
    except pd.errors.ParserError as error:
        if ragged := re.search(r"Expected (\d+) fields in line (\d+), saw (\d+)", str(error)):
            cause = f"line {int(ragged[2]) + layout.skipped}: {ragged[3]} fields, but {ragged[1]} columns"
        elif unclosed := re.search(r"EOF inside string starting at row (\d+)", str(error)):
            cause = f"line {int(unclosed[1]) + 1 + layout.skipped}: a quotation mark is never closed"
        else:
            cause = f"its fields cannot be told apart: {error}"
        raise InputError(f"{name}, {cause}") from None
    lines = np.arange(1, len(frame) + 1)
    if '"' in body and body.count("\n") > len(frame):  # some quoted field spans lines
        reader = csv.reader(io.StringIO(body), delimiter=layout.delimiter, skipinitialspace=True)
        ends = [reader.line_num for _ in reader]
        lines = np.array(ends) if len(ends) == len(frame) else lines
    return frame.set_axis(lines + layout.skipped)


def _is_prose(row: "pd.Series[Any]", *, set_apart: bool) -> bool:
    """Tell a note under the table from a labelled row whose values are missing."""
    cells = [str(cell) for cell in row.dropna()]
    if any(map(is_number, cells)) or all(map(is_missing, cells)):
        return False
    return set_apart or (len(cells) == 1 and len(re.findall(r"[^\W\d]{2,}", cells[0])) > 1)


def _without_notes(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Drop blank rows, comments, and lines of prose under the table."""
    counts = frame.notna().sum(axis=1)
    dropped = set(frame.index[counts == 0])
    if frame[0].dtype.kind == "O":
        firsts = frame[0].astype(str).str.strip()
        dropped |= set(frame.index[(counts == 1) & ((firsts == "") | firsts.str.startswith("# "))])
    notes = []
    for line in reversed(frame.index[-50:]):
        if line not in dropped:
            set_apart = line - 1 in dropped and counts[line] < counts.max()
            if counts.max() == 1 or not _is_prose(frame.loc[line], set_apart=set_apart):
                break
            notes.append(line)
    if notes:
        warnings.warn(f"{name}: the text from line {min(notes)} on was taken as a note", InputWarning, stacklevel=2)
    return frame.drop([*dropped, *notes]) if dropped or notes else frame


def _known_names(known: Callable[[str], bool] | None, text: str) -> int:
    return sum(map(known, re.split(r"[,;\t\r\n]", text))) if known else 0


def read_sheet(
    path: PathLike,
    max_bytes: int,
    *,
    encoding: str | None = None,
    known: Callable[[str], bool] | None = None,
    as_text: Callable[[str], bool] = lambda _: False,
    max_rows: float = math.inf,
) -> Sheet:
    """Read a CSV or .xlsx file, however it was saved. docs/formats.md says what is accepted.

    `known` recognises column names, and `as_text` picks the columns whose spelling must be kept.
    """
    name, content = str(path), read_bytes(Path(path), max_bytes)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel file; save it as .xlsx or CSV")
    if workbook := content.startswith(b"PK\x03\x04"):
        text = workbook_text(content, name, max_bytes, as_displayed=known is not None)
    else:
        text = decode(content, name, encoding, partial(_known_names, known))
    if max_rows < math.inf and len(re.findall(r"(?m)^.*?\d", text)) > max_rows + 100:
        raise InputError(f"{name} has more rows than the limit of {max_rows:,}")
    layout = find_layout(text, name, known, "\t" if workbook else None)
    frame = _body(text, layout, name, [at for at, column in enumerate(layout.names) if as_text(column)])
    if not frame.empty:
        frame = _without_notes(frame, name)
    if frame.empty:
        raise InputError(f"{name} has no rows under its header")
    sheet = Sheet(name, frame, layout.convention, "row" if workbook else "line", layout.named)
    last_named = max((at for at, column in enumerate(layout.names) if column), default=-1)
    for at in range(last_named + 1, len(layout.names)):
        if not (extra := frame[at].dropna()).empty:
            raise sheet.error(extra.index[0], None, f"{str(extra.iloc[0])[:40]!r} stands beyond the last named column")
    kept = [at for at, column in enumerate(layout.names) if column or frame[at].notna().any()]
    names = [layout.names[at] or f"unnamed {at + 1}" for at in kept]
    return replace(sheet, frame=frame[kept].set_axis(names, axis=1))
