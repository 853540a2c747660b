"""The report of an audit."""

from collections.abc import Sequence

import pandas as pd

from ..choices import DEFAULT_MARGIN
from ..model.verdicts import VAGUE_MARGINS, VERDICTS
from ..reading.account import listing
from ..report.axes import on_one_axes
from ..report.document import Bullets, Cell, Document, Picture, Section, Table
from ..report.labels import STYLES, chart_label, quantity_label, records, worst_verdict
from ..report.numbers import counted, percent
from .claims import Claim
from .picture import draw_claims

_PRINTED_CLAIMS = 30  # with more, the terminal gets only the findings


def _conclusion(name: str, table: pd.DataFrame, unread: Sequence[str], tolerance: float) -> str:
    verdicts = table["verdict"].tolist()
    wrong, right, total = verdicts.count("disagree"), verdicts.count("agree"), counted(len(verdicts), "claim")
    conclusion = f"{wrong:,} of {total} in {name} {'is' if wrong == 1 else 'are'} WRONG"
    if not wrong:
        within = f"within {100 * tolerance:g}%" if tolerance else "the digits printed"
        conclusion = f"{right:,} of {total} in {name} hold{'s' * (right == 1)} to {within}"
    for verdict, words in (("inconclusive", "could not be confirmed"), ("refused", "could not be checked")):
        conclusion += f"; {verdicts.count(verdict):,} {words}" * (verdict in verdicts)
    if (largest := table["relative_miss"][table["verdict"] == "disagree"].abs().max()) > 0:
        conclusion += f". The {'largest ' * (wrong > 1)}miss is {percent(largest)}"
    if unread:
        conclusion += f". The verdicts take no account of {listing(map(repr, unread), len(unread))}"
    return conclusion + "."


def audit_document(
    name: str, claims: Sequence[Claim], table: pd.DataFrame, unread: Sequence[str], tolerance: float
) -> Document:
    """Return the report. `unread` names the columns and words that might bear on the claims."""
    rows = records(table)
    others = list(dict.fromkeys(name for claim in claims for name in claim.entry.others))
    headed = any(claim.entry.heading for claim in claims)
    lines: list[list[str | Cell]] = []
    found = []
    for claim, row in zip(claims, rows, strict=True):
        entry, known = claim.entry, row["computed"] is not None
        own = {name: row[name] for name in claim.description}  # the table's own columns may bear any name
        about = "–" if claim.invalid else f"{chart_label(own)}; {quantity_label(own)}"
        claimed = claim.digits + (f" ± {claim.standard_error:g}" if claim.standard_error else "")
        lines.append(
            [
                str(entry.line),
                *[entry.heading] * headed,
                about,
                claimed,
                f"{row['computed']:.8g}" if known else "–",
                f"{row['lowest']:.6g} to {row['highest']:.6g}" if known else "–",
                Cell(row["verdict"], STYLES[row["verdict"]]),
                *("" if entry.others.get(name) is None else str(entry.others[name]) for name in others),
            ]
        )
        if row["verdict"] != "agree":
            place = (
                f"Line {entry.line}"
                + f", {entry.heading!r}" * bool(entry.heading)
                + f" ({about})" * (not claim.invalid)
            )
            truth = f", {'but' if row['verdict'] == 'disagree' else 'and'} it is {row['computed']:.6g}" if known else ""
            gravity = VERDICTS.index(row["verdict"]), -abs(row["relative_miss"] or 0)
            found.append((gravity, f"{place} claims {claimed}{truth}: {row['explanation'].rstrip('.')}."))
    # A long list is cut short at the prompt, so the largest misses come first.
    findings = [text for _, text in sorted(found, key=lambda item: item[0])]
    header = ["Line", *["Column"] * headed, "Claim about", "Claimed", "Computed", "Accepted", "Verdict", *others]
    rules = [
        "The computed value comes from the integral equation, at the printed threshold; its error is in results.csv.",
        "A claim is accepted within half a unit of its last digit, plus an allowance for its standard error"
        + f", plus {100 * tolerance:g}% of the computed value." * bool(tolerance)
        + "." * (not tolerance),
        "The threshold may be any that rounds to the printed one, but claims that print the same share one value.",
        f"A claim is inconclusive if its standard error and the threshold's rounding would excuse a miss of over "
        f"{VAGUE_MARGINS * DEFAULT_MARGIN:.0%}.",
    ]
    prose = (*range(1, 2 + headed), *range(5 + headed, len(header)))
    sections = [Section("Findings", [Bullets(findings)], brief=True)] * bool(findings)
    caption = "Each claim's distance from the true value, beside the range that its digits and errors allow."
    sections += [
        Section("Agreement", [Picture("agreement", caption, on_one_axes(draw_claims, table))]),
        Section("Every claim", [Table(header, lines, prose=prose)], len(rows) <= _PRINTED_CLAIMS),
        Section("How the verdicts are reached", [Bullets(rules)]),
    ]
    conclusion = _conclusion(name, table, unread, tolerance)
    return Document(f"Audit of {name}", conclusion, STYLES[worst_verdict(rows)], sections)
