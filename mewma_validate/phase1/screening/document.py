"""The report of a screened reference."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ...report.axes import Result
from ...report.document import Block, Bullets, Document, Picture, Section, Table, Text
from ...report.labels import records
from ...report.numbers import counted, with_error
from ..diagnostics import Diagnostic
from .picture import draw_screening

_LISTED_ROWS = 200
_HEADINGS = {"t2": "T²", "within_t2": "T² of the farthest row", "within_limit": "its limit"}
_NUMBERS = ("t2", "limit", "within_t2", "within_limit")
_METHOD = (
    "Each point is held against the mean and covariance of the points that do not stand out, so outliers cannot hide "
    "one another. A member of a group that stands out as a whole has a lower limit."
)


def _listing(outliers: pd.DataFrame) -> Section:
    names = [str(name) for name in outliers.columns if name not in ("outlier", "contributors")]
    rows = [
        [
            *("" if row[name] is None else f"{row[name]:{'.5g' * (name in _NUMBERS)}}" for name in names),
            row["contributors"],
        ]
        for row in records(outliers.head(_LISTED_ROWS))
    ]
    prose = [at for at, name in enumerate(names) if not pd.api.types.is_numeric_dtype(outliers[name])]
    table = Table(
        [*(_HEADINGS.get(name, name) for name in names), "main contributors"], rows, prose=[*prose, len(names)]
    )
    return Section("Outliers" if len(outliers) <= _LISTED_ROWS else "The first outliers", [table], brief=True)


def _step_line(step: Mapping[str, Any] | None) -> str:
    if not step:
        return "There are too few points to test for a step."
    where = f"at {step['index']}, by a distance of {step['size']:.2g}, mainly in {step['contributors']}"
    p_value = "p < 0.001" if step["p_value"] < 0.001 else f"p = {with_error(step['p_value'], step['p_value_error'])}"
    if step["significant"]:
        return f"The mean steps {where} ({p_value})."
    if step["autocorrelated"]:
        return f"The likeliest step is {where}, but the test cannot tell a step from autocorrelation."
    return f"No step in the mean: the likeliest, {where}, has {p_value}."


def screening_document(
    table: pd.DataFrame, drops: pd.DataFrame, step: Mapping[str, Any] | None, doubts: Sequence[Diagnostic], alpha: float
) -> Document:
    """Return the report."""
    points, outliers = counted(len(table), "subgroup" if "size" in table else "observation"), table[table["outlier"]]
    found, at = counted(len(outliers), "outlier"), step["index"] if step and step["significant"] else None
    conclusion = f"{found if len(outliers) else 'No outlier'} in {points}"
    conclusion += f", and a step at {at}." if at else ", and no step." if step and not step["autocorrelated"] else "."
    conclusion += f" The limits are in doubt: {'; '.join(map(str, doubts))}." * bool(doubts)
    level = f"Independent normal data would show an outlier in {100 * alpha:g}% of such files, at most."
    caption = f"The Phase I chart. {level}"
    drawn = Result(table, {"step": step})
    size = (10.0, 6.0 if "within_limit" in table else 4.0)
    chart: list[Block] = [Picture("screen", caption, lambda figure: draw_screening(figure, drawn, drops), size)]
    sections = [
        Section("The chart", [*chart, Text(_METHOD)]),
        *[_listing(outliers)] * bool(len(outliers)),
        Section(
            "Stability", [Bullets([_step_line(step), *(f"In doubt: {doubt.text}" for doubt in doubts)])], brief=True
        ),
    ]
    tone = "bad" if len(outliers) or at else "doubt" if doubts else "good"
    return Document("Phase I screen", conclusion, tone, sections)
