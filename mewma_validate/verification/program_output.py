"""Read what a program printed: CSV with the column `value`, and perhaps `se`."""

import codecs
import csv
import math
import re

from ..errors import NoNumberError
from ..report.numbers import counted
from ..report.text import printable
from ..run_lengths.functions import estimate_of
from ..validation.outcomes import Failure, Outcome

_QUOTED_CHARACTERS = 300  # of a program's output, in a message
_NO_ERROR = ("", "na")  # a standard error that is left out, as R writes it too
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d+$)")
# Other names for a standard error. Such a column must not be passed over, or noise would be judged as error.
_LIKE_SE = re.compile(r"(?:std|standard|s)[ ._-]?e(?:rr(?:or)?|m)?\.?|error|err")


def excerpt(text: str, *, from_end: bool = False) -> str:
    """Return a program's words on one line, cut short."""
    line = " ".join(printable(text).split())
    if len(line) <= _QUOTED_CHARACTERS:
        return line
    return f"…{line[-_QUOTED_CHARACTERS:]}" if from_end else f"{line[:_QUOTED_CHARACTERS]}…"


def _cells(line: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], skipinitialspace=True))] or [""]
    except csv.Error:
        return [line]


def _names(line: str) -> list[str]:
    return [cell.lower() for cell in _cells(line)]


def _number(cell: str) -> float:
    return float(_FORTRAN_EXPONENT.sub("e", cell))


def _outcome(line: str, header: list[str] | None) -> Outcome:
    cells = _cells(line)
    names = header or ["value", "se"][: len(cells)]
    if len(cells) != len(names):
        return Failure(f"it printed {excerpt(line)!r}, which is not a row of {','.join(names)}")
    row = dict(zip(names, cells, strict=True))
    try:
        standard_error = None if row.get("se", "").lower() in _NO_ERROR else _number(row["se"])
        return estimate_of(_number(row["value"]), standard_error, math.nan)
    except NoNumberError as error:
        return Failure(error)
    except ValueError:
        return Failure(f"it printed {excerpt(line)!r} in place of a number")


def _checked_header(line: str) -> list[str]:
    names = _names(line)
    if names.count("value") > 1 or names.count("se") > 1:
        raise NoNumberError(f"its header {excerpt(line)!r} names a column twice")
    if "se" not in names and (other := next(filter(_LIKE_SE.fullmatch, names), None)):
        raise NoNumberError(f"it printed a column {other!r}: call it se if it is a standard error, or leave it out")
    return names


def outcomes_in(output: bytes, count: int) -> list[Outcome]:
    """Return the outcomes of `count` cases, or raise `NoNumberError` if the rows cannot be matched with them.

    Lines above the header, such as a library's greeting, are passed over. Without a header, a row is the value and
    perhaps its standard error.
    """
    is_wide = output.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as Windows PowerShell writes
    text = output.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    lines = re.split(r"\r*\n|\r", text.removesuffix("\n").removesuffix("\r")) if text else []
    header = None
    top = next((at for at, line in enumerate(lines) if "value" in line.lower() and "value" in _names(line)), None)
    if top is not None:
        header, lines = _checked_header(lines[top]), lines[top + 1 :]
    filled = [line for line in lines if line.strip()]
    # A blank line is a missing value if the count needs it, and otherwise only spacing.
    rows = lines if len(lines) == count else filled
    if len(rows) != count:
        advice = "" if header or not filled else "; a header must name the column value"
        quoted = f" ({excerpt(' / '.join(filled[: count + 1]))!r})" if filled else ""
        raise NoNumberError(f"it printed {counted(len(rows), 'row')} for {counted(count, 'case')}{quoted}{advice}")
    return [_outcome(row, header) for row in rows]
