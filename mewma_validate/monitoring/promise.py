"""What a chart promises: its guarantee, its ARL profile, and the doubts about both."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..model.rows import chart_row
from ..phase1.diagnostics import Diagnostic
from ..phase1.guarantee.result import Guarantee
from ..report.document import Block, Bullets, Section, Table, Text
from ..report.labels import chart_label, records
from ..report.numbers import with_error
from .state import MonitorState

_CAVEAT = (
    "Average run lengths in points of the chart, to the digits shown, for normal data with exactly these parameters. "
    "If they were estimated, or the data are not normal, the stress command shows what to expect."
)
_RESIDUALS = (
    "The shift is what the first residual sees. Later ones see another share of it, since the prediction follows. "
    "The ARLs after a shift are simulated, with standard errors."
)
_INDEPENDENT = (
    "It takes the points as independent, and can fail on autocorrelation that is too weak to show in the reference. "
    "If that is possible, give --autoregression 1."
)


def doubt_lines(doubts: Sequence[Diagnostic]) -> list[str]:
    """Return what must stand beside a nominal ARL."""
    return [f"These ARLs are in doubt: {doubt}." for doubt in doubts]


def guarantee_section(found: Guarantee, order: int) -> Section:
    """Return the promise, and what it costs."""
    lines = [
        f"With the threshold {with_error(found.value, found.error)}, in place of {found.nominal_threshold:.4g}, "
        f"{100 * found.share:g}% of references like this one give an in-control ARL of at least {found.arl0:.6g} "
        f"({found.replications:,} were simulated). It costs the delays below, averaged over references and directions."
    ]
    lines += [f"Do not trust it: {found.note}."] * (not found.converged)
    lines += [_INDEPENDENT] * (found.converged and not order)
    delays = [
        with_error(row["delay"], row["delay_error"]) + " or more" * (not row["delay_converged"]) for row in found.costs
    ]
    nominal = [with_error(row["nominal_delay"], row["nominal_delay_error"]) for row in found.costs]
    header = ["Mahalanobis shift", *(f"{row['shift']:g}" for row in found.costs)]
    table = Table(header, [["guaranteed", *delays], ["nominal threshold", *nominal]])
    return Section("Guarantee", [Bullets(lines), table], brief=True)


def _arl(row: dict[str, Any]) -> str:
    if (value := row["value"]) is None:
        return "out of reach"
    if row["error_kind"] == "bound":
        return f"{value:.4g}" if value < 1e4 else f"{value:.3g}"
    return with_error(value, row["error"]) + " or more" * (not row["converged"])


def _profile_table(profile: pd.DataFrame) -> Table:
    """Return the profile with a column for each shift."""
    rows: list[list[str] | str] = []
    for case, own in profile.groupby("case", sort=False) if "case" in profile else [("", profile)]:
        rows += [f"In the {case} direction"] * bool(case)
        if "lasting_shift" in own:
            rows.append(
                ["shift that lasts", *(f"{shift:.3g}" for shift in own.drop_duplicates("shift")["lasting_shift"])]
            )
        rows += [[str(measure), *map(_arl, records(part))] for measure, part in own.groupby("measure", sort=False)]
    return Table(["Mahalanobis shift", *(f"{shift:g}" for shift in profile["shift"].unique())], rows)


def promise_sections(state: MonitorState, profile: pd.DataFrame) -> list[Section]:
    """Return them for the terminal, where the doubts have been spelled out as warnings, and for the saved report."""
    exact = ", if the estimates were exact" * bool(state.process.reference)
    title, table = f"ARL profile ({chart_label(chart_row(state.chart))}){exact}", _profile_table(profile)
    short, full = doubt_lines(state.doubts), [f"In doubt, by the reference: {doubt.text}" for doubt in state.doubts]
    caveats: list[Block] = [Text(_CAVEAT), *[Text(_RESIDUALS)] * bool(state.process.autoregression)]
    return [
        *([guarantee_section(state.guarantee, state.process.autoregression)] if state.guarantee else []),
        Section(title, [table, *[Bullets(short)] * bool(short)], brief=True, saved=False),
        Section(title, [*caveats, table, *[Bullets(full)] * bool(full)]),
    ]
