"""Where a table lies in its text: the delimiter, the header and the first line of data."""

import csv
import io
import itertools
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from ..errors import InputError, InputWarning
from .numerals import MISSING, Convention, is_number

WHITESPACE = " "
_SAMPLE_LINES = 300

Rows = dict[int, list[str]]  # by the line on which each ends


@dataclass(frozen=True)
class Layout:
    """A table's column names, the lines above its data, and how its fields and numbers are written."""

    delimiter: str
    names: list[str]
    skipped: int
    convention: Convention
    named: bool


def _rows(sample: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    return {line: row for line, row in rows if any(row)}


def _delimiter(sample: str) -> str:
    """Prefer the rarer marks: a comma may be a decimal one, and a space part of a name."""
    if stated := re.match(r'"?sep=([^\n"])"?\n', sample):
        return stated[1]
    # Titles and notes may outnumber the data, so each mark is scored by the numbers that it sets free.
    found = {
        mark: sum(len(row) > 1 and any(map(is_number, row)) for row in _rows(sample, mark).values())
        for mark in ("\t", ";", "|", ",", WHITESPACE)
    }
    whole_lines = sum(is_number(line) and "," not in line for line in sample.splitlines())
    most = max(*(count for mark, count in found.items() if mark != WHITESPACE), whole_lines)
    for mark, count in found.items():
        if 2 * count > most:
            return mark
    return next((mark for mark in "\t;," if any(len(row) > 1 for row in _rows(sample, mark).values())), ",")


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _header_by_shape(rows: Rows, name: str) -> int | None:
    """Return the last full line of words above the numbers, or None if the numbers come first."""
    widths = sorted(map(_filled, rows.values()))
    width = widths[len(widths) // 2]
    above = dict(itertools.takewhile(lambda item: not _is_data(item[1], width), rows.items()))
    if len(above) == len(rows):
        return next((line for line, row in rows.items() if _filled(row) >= width), None)
    full = [line for line, row in above.items() if _filled(row) >= min(max(width - 1, 2), width)]
    if not full and above and not any(next(iter(row)).startswith("#") for row in above.values()):
        line = max(above)
        raise InputError(
            f"{name}, line {line}: {_filled(above[line])} name(s) stand above {width} columns. Name every column; "
            "with decimal commas, separate the columns by semicolons."
        )
    if len(full) > 1 and _filled(rows[full[-2]]) >= _filled(rows[full[-1]]):
        message = f"{name}: line {full[-1]} was taken as the header, and line {full[-2]} as a title"
        warnings.warn(message, InputWarning, stacklevel=2)
    return full[-1] if full else None


def _is_data(row: list[str], width: int) -> bool:
    if row[0].startswith("# "):  # without the space it may be a spreadsheet's #DIV/0!
        return False
    values = sum(is_number(cell) or cell.lower() in MISSING - {""} for cell in row)
    counts = [str(count) for count in range(len(row) + 1)]
    if len(row) > 2 and row[1:] == counts[: len(row) - 1] and not row[0]:
        return False  # the header that pandas gives to an index and unnamed columns
    return values > 0 and (2 * _filled(row) > width or width <= 2)


def _unique_names(row: list[str], where: str) -> list[str]:
    names = [" ".join(unicodedata.normalize("NFC", cell).split()) for cell in row]
    names[0] = names[0].removeprefix("# ")
    for name, count in Counter(filter(None, names)).items():
        if count > 1:
            raise InputError(f"{where}: the column {name!r} appears twice")
    return names


def find_layout(text: str, name: str, known: Callable[[str], bool] | None, delimiter: str | None = None) -> Layout:
    """Study the first lines. `known` recognises column names, where the caller expects certain ones."""
    sample = "".join(itertools.islice(io.StringIO(text[:5_000_000]), _SAMPLE_LINES))
    try:
        delimiter = delimiter or _delimiter(sample)
        rows = _rows(sample, delimiter)
    except csv.Error as error:
        raise InputError(f"{name} cannot be read as a table: {error}") from None
    rows = {line: row for line, row in rows.items() if not (line == 1 and row[0].startswith("sep="))}
    if not rows:
        raise InputError(f"{name} is empty")
    scores = {line: sum(map(known, row)) if known else 0 for line, row in rows.items()}
    header = max(scores, key=scores.__getitem__) if any(scores.values()) else _header_by_shape(rows, name)
    if header is None:
        first = next((line for line, row in rows.items() if not row[0].startswith("#")), 1)
        names, skipped = ([f"x{at + 1}" if cell else "" for at, cell in enumerate(rows.get(first, []))], first - 1)
    else:
        names, skipped = _unique_names(rows[header], f"{name}, line {header}"), header
    body = [row for line, row in rows.items() if line > skipped]
    names += [""] * (max(map(len, body), default=0) - len(names))
    convention = Convention.seen_in(itertools.chain.from_iterable(body), delimiter)
    return Layout(delimiter, names, skipped, convention, named=header is not None)
