"""One sheet of an .xlsx workbook, as rows of text."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ..errors import InputError
from ..files import PathLike
from .account import Account, listing
from .numerals import UNCOMPUTED, is_measurement

SIGNATURE = b"PK\x03\x04"  # of a zip archive
_MOST_UNPACKING = 10  # times the limit on the file's size

# In a number format: quoted text, colours and currencies in brackets, and escapes, spacers and fills.
_LITERALS = re.compile(r'"[^"]*"|\[[^]]*]|[\\_*].')
_FORMULA_OR_MERGE = re.compile(rb"<(\w+:)?(f[ >/]|mergeCell )")

Rows = list[list[str]]


def is_workbook(path: PathLike) -> bool:
    """Say whether a file is a workbook, without reading from a pipe."""
    return Path(path).is_file() and zipfile.is_zipfile(path)


def _with_displayed_zeros(value: float, number_format: str) -> str:
    """A format such as 0.00 tells us of trailing zeros. It never takes stored digits away."""
    pattern = _LITERALS.sub("", number_format).split(";")[0]
    if "0" not in pattern:
        return repr(value)
    decimals = len(found[1]) if (found := re.search(r"\.(0+)", pattern)) else 0
    if re.search("[eE][-+]", pattern):
        padded = f"{Decimal(f'{value:.{decimals}e}'):f}"
    else:
        padded = f"{value:.{decimals + 2 * pattern.count('%')}f}"
    return padded if float(padded) == value else repr(value)


def _shown(cell: Any, as_displayed: bool) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else " ".join(str(value).split())
    return _with_displayed_zeros(value, cell.number_format or "") if as_displayed else repr(value)


def _texts(sheet: Any) -> Iterator[str]:
    return (str(cell) for row in sheet.iter_rows(values_only=True) for cell in row if cell is not None)


def _chosen(book: Any, wanted: str | int | None) -> tuple[Any, list[str]]:
    """Return the sheet to read, and the titles of the others that it was preferred to."""
    sheets = book.worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs write wrong ones
    if wanted is None:
        filled = [sheet for sheet in sheets if sheet.sheet_state == "visible" and any(map(str.strip, _texts(sheet)))]
        # A cover sheet has words alone.
        chosen = next((sheet for sheet in filled if any(map(is_measurement, _texts(sheet)))), (filled or sheets)[0])
        return chosen, [sheet.title for sheet in filled if sheet is not chosen]
    by_key = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    if isinstance(wanted, str):
        by_key |= {sheet.title.strip().casefold(): sheet for sheet in sheets}
    if (key := str(wanted).strip().casefold()) not in by_key:
        titles = listing(f"{number} {sheet.title!r}" for number, sheet in enumerate(sheets, 1))
        raise InputError(f"has no sheet {wanted!r}; give --sheet one of {titles}")
    return by_key[key], []


def _unstored(archive: zipfile.ZipFile, part: str) -> tuple[list[str], list[str]]:
    """Return the cells whose formulas have no stored value, and the merged ranges.

    openpyxl's streaming reader shows neither, and its other reader needs a kilobyte for each cell.
    """
    source = archive.read(part)
    if not _FORMULA_OR_MERGE.search(source):
        return [], []
    stored: dict[str, str | None] = {}
    merged = []
    for _, element in ElementTree.iterparse(io.BytesIO(source)):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            merged.append(element.attrib["ref"])
        elif tag == "c" and element.find("{*}f") is not None:
            value = element.findtext("{*}v")
            stored[element.attrib["r"]] = value if element.get("t") == "str" else value or None
        elif tag == "row":
            element.clear()
    # XlsxWriter stores 0 for every formula, and asks the spreadsheet to compute them on opening.
    placeholders = set(stored.values()) == {"0"} and b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    return [cell for cell, value in stored.items() if value is None or placeholders], merged


def _put(rows: Rows, row: int, column: int, text: str) -> None:
    cells = rows[row - 1]
    cells += [""] * (column - len(cells))
    cells[column - 1] = text


def _complete(rows: Rows, uncomputed: list[str], merged: list[str]) -> None:
    """Mark the formulas without values, and give every cell of a merged range the range's value."""
    from openpyxl.worksheet.cell_range import CellRange

    for name in uncomputed:
        cell = CellRange(name)
        _put(rows, cell.min_row, cell.min_col, UNCOMPUTED + name)
    filled = [number for number, row in enumerate(rows, 1) if any(row)]
    width = max(map(len, rows), default=0)
    margin = min((next(at for at, cell in enumerate(rows[number - 1], 1) if cell) for number in filled), default=0)
    for area in map(CellRange, merged):
        first = rows[area.min_row - 1] if area.min_row <= len(rows) else []
        text = "".join(first[area.min_col - 1 : area.min_col])
        is_title = area.min_col <= margin and area.max_col > area.min_col and sum(map(bool, first)) == 1
        if text and not is_title:
            for row in range(area.min_row, min(area.max_row, filled[-1]) + 1):
                for column in range(area.min_col, min(area.max_col, width) + 1):
                    _put(rows, row, column, text)


def workbook_rows(
    content: bytes, account: Account, max_bytes: int, wanted: str | int | None, *, as_displayed: bool
) -> Rows:
    """Return every row of the `wanted` sheet, or of the first with numbers. Formulas give their stored values."""
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(item.file_size for item in archive.infolist()) > _MOST_UNPACKING * max_bytes:
            raise InputError(f"unpacks to more than the limit of {_MOST_UNPACKING * max_bytes / 1e6:,.0f} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that we do not read
            sheet, others = _chosen(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True), wanted)
            rows = [[_shown(cell, as_displayed) for cell in row] for row in sheet.iter_rows()]
        uncomputed, merged = _unstored(archive, sheet._worksheet_path)
        _complete(rows, uncomputed, merged)
    except InputError as cause:
        raise InputError(f"{account.source} {cause}") from None
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{account.source} is not a readable .xlsx workbook: {error}") from None
    merging = f", with merged cells at {listing(merged, 3)}" if merged else ""
    account.note(f"sheet {sheet.title!r}{merging}")
    if others:
        account.doubt(f"only the sheet {sheet.title!r} was read; --sheet chooses {listing(map(repr, others))}")
    return rows
