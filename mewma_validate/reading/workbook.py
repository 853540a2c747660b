"""The first filled sheet of an .xlsx workbook, as tab-separated text."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from typing import Any

from ..errors import InputError, InputWarning

_FIXED = re.compile(r"[#,]*0(?:\.(0+))?")
_MAX_COLUMNS = 2_000


def _shown(cell: Any, as_displayed: bool) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else " ".join(str(value).split())
    fixed = _FIXED.fullmatch(cell.number_format or "") if as_displayed else None
    padded = f"{value:.{len(fixed[1] or '')}f}" if fixed else ""
    # A format such as 0.00 tells us of trailing zeros. It never takes stored digits away.
    return padded if padded and float(padded) == value else repr(value)


def workbook_text(content: bytes, name: str, max_bytes: int, *, as_displayed: bool) -> str:
    """Return one line for each row of the sheet. Formulas give their last computed values."""
    import openpyxl

    try:
        if sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist()) > 10 * max_bytes:
            raise InputError(f"{name} unpacks to more than the limit of {10 * max_bytes / 1e6:,.0f} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that we do not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            texts = {}
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible" and (text := _sheet_text(sheet, as_displayed)).strip():
                    texts[sheet.title] = text
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{name} is not a readable .xlsx workbook: {error}") from None
    if len(texts) > 1:
        message = f"{name} has {len(texts)} filled sheets; only the first, {next(iter(texts))!r}, was read"
        warnings.warn(message, InputWarning, stacklevel=2)
    return next(iter(texts.values()), "")


def _sheet_text(sheet: Any, as_displayed: bool) -> str:
    sheet.reset_dimensions()  # some programs write wrong ones
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter="\t", lineterminator="\n")
    for row in sheet.iter_rows():
        cells = [_shown(cell, as_displayed) for cell in row[:_MAX_COLUMNS]]
        while cells and not cells[-1]:
            cells.pop()
        writer.writerow(cells)
    return buffer.getvalue()
