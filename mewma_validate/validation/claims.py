"""The claims in someone's table."""

import re
import unicodedata
import warnings
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import pandas as pd

from .. import checks
from ..chart import COVARIANCES, State
from ..errors import InputError, InputWarning
from ..files import PathLike
from ..quantity import MEASURES, Quantity
from ..reading.sheet import Sheet, is_missing, read_sheet
from .wanted import WantedChart

MAX_BYTES = 10_000_000
MAX_CLAIMS = 10_000

_COLUMNS = {
    "p": "p dim dimension dimensions variables nvar",
    "lambda": "lambda λ lam lamda smoothing smoothingconstant smoothingparameter",
    "threshold": "threshold h h4 ucl limit controllimit uppercontrollimit",
    "shift": "shift shiftsize d distance mahalanobis mahalanobisdistance sqrtδ sqrtdelta δ delta",
    "measure": "measure arltype",
    "arl": "arl arl1 value claimed claim claimedarl averagerunlength",
    "arl0": "arl0 incontrolarl",
    "standard_error": "standarderror se stderr stderror error mcse",
    "head_start": "headstart",
    "covariance": "covariance",
    "change_point": "changepoint τ tau",
    "start_t2": "startt2",
    "start_angle": "startangle",
    "statistic": "statistic",
    "level": "level",
}
_FIELD_OF = {alias: field for field, aliases in _COLUMNS.items() for alias in aliases.split()}
_WORDS = {word.replace("-", ""): word for word in (*MEASURES, *COVARIANCES)}
_WORDS |= {"zero": "zero-state", "zs": "zero-state", "worst": "worst-case", "cond": "conditional", "cycl": "cyclical"}
_WORDS |= {"cyclic": "cyclical", "conditionalsteadystate": "conditional", "cyclicalsteadystate": "cyclical"}


def _simplified(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold().replace("√", "sqrt"))


def _field(name: str) -> str | None:
    """Return what a column holds. "Smoothing (λ)" may be known by either of its parts."""
    parts = [name, *re.split(r"[(\[]", name, maxsplit=1)]
    return next((_FIELD_OF[part] for part in map(_simplified, parts) if part in _FIELD_OF), None)


def half_unit(digits: str) -> float:
    """Return half a unit of the last digit written."""
    return 0.5 * 10.0 ** int(Decimal(digits).as_tuple().exponent)


@dataclass(frozen=True)
class Claim:
    """A claimed number with the rounding of it and of its threshold, and the user's other columns."""

    line: Any
    chart: WantedChart
    threshold_rounding: float
    quantity: Quantity
    digits: str
    standard_error: float | None
    others: dict[str, Any]


def _columns(sheet: Sheet, defaults: dict[str, Any]) -> dict[str, str]:
    """Return the column of each field, checking that the claims are fully described."""
    columns: dict[str, str] = {}
    for name in sheet.frame.columns:
        if (field := _field(name)) in columns:
            raise InputError(f"{sheet.name}: the columns {columns[field]!r} and {name!r} both give the {field}")
        if field:
            columns[field] = name
        elif len(name) > 3 and (hint := checks.suggestion(_simplified(name), ["shift", "measure", "covariance"], 0.78)):
            warnings.warn(f"{sheet.name}: the column {name!r} is not used{hint}", InputWarning, stacklevel=2)
    for field in columns.keys() & defaults.keys():
        raise InputError(f"{field} was given, but {sheet.name} has its own column {columns[field]!r}")
    have = columns.keys() | defaults.keys()
    lacking = [field for field in ("p", "lambda") if field not in have]
    lacking += ["threshold"] * (not ("threshold" in have or {"arl", "arl0"} <= have))
    lacking += ["the claimed ARL (arl, arl0 or value)"] * (not have & {"arl", "arl0"})
    if lacking:
        found = ", ".join(map(repr, sheet.frame.columns[:12]))
        raise InputError(f"{sheet.name} has no column for {' or '.join(lacking)}, nor was it given; it has {found}")
    if {"threshold", "arl", "arl0"} <= have:
        message = f"{sheet.name}: {columns['arl']!r} is audited; arl0 is not used, since there is a threshold"
        warnings.warn(message, InputWarning, stacklevel=2)
    if _simplified(columns.get("shift", "")) in ("δ", "delta"):
        message = f"{sheet.name}: {columns['shift']!r} is read as the Mahalanobis distance, not its square"
        warnings.warn(message, InputWarning, stacklevel=2)
    return columns


def _claim(sheet: Sheet, line: Any, row: dict[str, Any], columns: dict[str, str], defaults: dict[str, Any]) -> Claim:
    claimed = "arl" if "arl" in columns else "arl0"
    required = {"p", "lambda", "shift", "threshold" if "threshold" in columns else "arl0", claimed}
    texts = {field: str(value).removesuffix(".0") for field, value in defaults.items()}
    for field, name in columns.items():
        if field in required or not is_missing(row[name]):
            word = field in ("measure", "covariance", "statistic")
            texts[field] = str(row[name]).strip() if word else sheet.digits(line, name, row[name])
    words = {field: texts.pop(field) for field in ("measure", "covariance", "statistic") if field in texts}
    values: dict[str, Any] = {field: float(text) for field, text in texts.items()}
    values |= {field: _WORDS.get(_simplified(word), word.lower()) for field, word in words.items()}
    try:
        if _simplified(values.get("measure", "")) in ("steadystate", "steady", "ss"):
            raise InputError("there are two steady-state measures; write conditional or cyclical")
        if claimed == "arl0" and values.get("shift"):
            raise InputError(f"arl0 is an in-control ARL, but the shift is {values['shift']:g}; name the column arl")
        start = State(values["start_t2"], values.get("start_angle", 0)) if "start_t2" in values else None
        options = {
            key: values[key] for key in ("shift", "measure", "change_point", "statistic", "level") if key in values
        }
        error = checks.number("the standard error", values["standard_error"], 0) if "standard_error" in values else None
        chart = WantedChart.of({k: v for k, v in values.items() if k != "arl0" or "threshold" not in values})
        quantity = Quantity(**options, start=start)
    except InputError as cause:
        raise sheet.error(line, None, str(cause)) from None
    others = {name: None if pd.isna(cell) else cell for name, cell in row.items() if name not in columns.values()}
    others = {name: cell.strip() if isinstance(cell, str) else cell for name, cell in others.items()}
    rounding = half_unit(texts["threshold"]) if "threshold" in texts else 0.0
    return Claim(line, chart, rounding, quantity, texts[claimed], error, others)


def read_claims(table: PathLike | pd.DataFrame, defaults: dict[str, Any], encoding: str | None) -> list[Claim]:
    """Return a claim for each row. `defaults` stand in for columns that the table lacks."""
    for field, value in defaults.items():
        if field not in ("measure", "covariance"):
            checks.number(field, value)
    if isinstance(table, pd.DataFrame):
        sheet = Sheet.of(table, "the table")
    else:
        sheet = read_sheet(
            table, MAX_BYTES, encoding=encoding, known=lambda name: bool(_field(name)), as_text=lambda _: True,
            max_rows=MAX_CLAIMS,
        )  # fmt: skip
    if len(sheet.frame) > MAX_CLAIMS:
        raise InputError(f"{sheet.name} has more rows than the limit of {MAX_CLAIMS:,}")
    columns, names = _columns(sheet, defaults), list(sheet.frame.columns)
    rows = zip(sheet.frame.index, zip(*(sheet.frame[name].array for name in names), strict=True), strict=True)
    return [
        _claim(sheet, line, dict(zip(names, cells, strict=True)), columns, defaults)
        for line, cells in rows
        if [str(cell).strip() for cell in cells] != names  # a header repeated on each page
    ]
