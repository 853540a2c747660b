"""The report of a ranking."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from ..model.change import IN_CONTROL, Change
from ..model.rows import BEST_MEWMA
from ..report.document import Block, Bullets, Cell, Document, Picture, Section, Table, Text
from ..report.labels import records
from ..report.numbers import percent, with_error
from . import pictures

Row = dict[str, Any]

_MEASURES = {
    "conditional": "in the conditional steady state",
    "cyclical": "in the cyclical steady state",
    "worst-case": "in the worst case",
    "zero-state": "from the zero state",
}  # the conclusion is about the first of these that was computed
_VERSUS = {"faster": "faster", "slower": "slower", "unclear": "not significantly different"}


def _grouped(rows: Iterable[Row], key: Callable[[Row], Any]) -> dict[Any, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return dict(groups)


def _joined(items: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), items[-1])))


def _where(changes: Iterable[Change]) -> str:
    """Return "shift 0.5 and 1", or the changes in full if they differ in more than a last number."""
    texts = [str(change) for change in dict.fromkeys(changes)]
    if any("," in text for text in texts):
        return _joined([f"({text})" for text in texts])
    if len({text.partition(" ")[0] for text in texts}) > 1:
        return _joined(texts)
    return _joined([texts[0], *(text.rpartition(" ")[2] for text in texts[1:])])


def _winner(cell: list[Row]) -> str | None:
    return next((row["label"] for row in cell if row["winner"]), None)


def _shown(row: Row | None) -> Cell:
    """Return a chart's ARL, with * if it beats the best MEWMA and (?) if it did not converge."""
    if row is None:
        return Cell("–")
    is_solved = row["converged"] and row["error_kind"] == "bound"
    text = f"{row['value']:.5g}" if is_solved else with_error(row["value"], row["total_error"])
    if row["against_best_mewma"] == "faster":
        text += " *"
    if not row["converged"]:
        return Cell(f"{text} (?)", "doubt")
    return Cell(text, "good" if row["winner"] else "")


def _profile(rows: list[Row], labels: list[str]) -> Table:
    lines: list[list[str | Cell] | str] = []
    for measure, own in _grouped(rows, lambda row: row["measure"]).items():
        lines.append(_MEASURES[measure].capitalize())
        for change, cell in _grouped(own, lambda row: row["change"]).items():
            by_label = {row["label"]: row for row in cell}
            best = by_label.get(BEST_MEWMA)
            line: list[str | Cell] = [str(change), *(_shown(by_label.get(label)) for label in (*labels, BEST_MEWMA))]
            line.append(f"{best['lambda']:.3g}" if best else "–")
            if len(labels) > 1:
                line.append(_winner(cell) or Cell("none significant", "quiet"))
            lines.append(line)
    header = ["Change", *labels, BEST_MEWMA, "its λ"]
    if len(labels) > 1:
        header.append("Winner")
    return Table(header, lines, prose=(0, len(labels) + 3))


def _curves(rows: list[Row], labels: list[str]) -> Table:
    lines: list[list[str | Cell] | str] = []
    for change, own in _grouped(rows, lambda row: row["change"]).items():
        lines.append(str(change).capitalize())
        for point, cell in _grouped(own, lambda row: row["change_point"]).items():
            by_label = {row["label"]: row for row in cell}
            lines.append([str(point), *(_shown(by_label.get(label)) for label in (*labels, BEST_MEWMA))])
    return Table(["τ", *labels, BEST_MEWMA], lines)


def _calibration(rows: list[Row]) -> Table:
    lines: list[list[str | Cell]] = []
    for row in rows:
        threshold = (
            with_error(row["threshold"], row["threshold_error"])
            if row["threshold_error"]
            else f"{row['threshold']:.7g}"
        )
        lines.append(
            [row["label"], threshold, _shown(row), row["method"], Cell(row["note"], "doubt" if row["note"] else "")]
        )
    return Table(["Chart", "Threshold", "ARL0, computed afresh", "Method", "Note"], lines, prose=(0, 3, 4))


def _misleading(rows: list[Row]) -> tuple[list[str], list[Change]]:
    """Return what the zero state gets wrong, and the changes at which it puts charts in the wrong order."""
    findings = []
    changes = []
    for (label, rivals), own in _grouped(rows, lambda row: (row["label"], row["overtaken_by"])).items():
        if rivals:
            changes += [row["change"] for row in own]
            findings.append(
                f"At {_where(row['change'] for row in own)}, {label} is ahead of {_joined(rivals.split(' | '))} "
                "from the zero state, but behind in the steady state."
            )
    for label, own in _grouped((row for row in rows if row["understated"]), lambda row: row["label"]).items():
        least, most = (percent(pick(row["understated"] for row in own)) for pick in (min, max))
        size = most if least == most else f"{least} to {most}"
        where = _where(row["change"] for row in own)
        findings.append(f"The zero state flatters {label}: at {where} its ARL is {size} below its steady-state delay.")
    return findings, sorted(set(changes), key=[row["change"] for row in rows].index)


def _outcome(rows: list[Row], labels: list[str]) -> str:
    """Return who wins in the cells of one measure, and how the charts do against the best MEWMA."""
    given = [row for row in rows if row["label"] != BEST_MEWMA]
    if len(labels) == 1:
        words = _grouped((row for row in given if row["against_best_mewma"]), lambda row: row["against_best_mewma"])
        parts = [f"{_VERSUS[word]} at {_where(row['change'] for row in own)}" for word, own in words.items()]
        return f"against the best MEWMA, {labels[0]} is {'; '.join(parts) or 'not compared'}."
    cells = _grouped(given, lambda row: row["change"])
    winners = _grouped(
        ({"change": change, "label": _winner(cell)} for change, cell in cells.items()), lambda row: row["label"]
    )
    parts = [
        f"{f'{label} wins' if label else 'there is no significant winner'} at {_where(row['change'] for row in own)}"
        for label, own in sorted(winners.items(), key=lambda item: item[0] is None)
    ]
    faster = _grouped((row for row in given if row["against_best_mewma"] == "faster"), lambda row: row["label"])
    beaten = [f"by {label} at {_where(row['change'] for row in own)}" for label, own in faster.items()]
    versus = f"The best MEWMA is beaten {'; '.join(beaten)}." if beaten else "None is shown to beat the best MEWMA."
    return f"{'; '.join(parts)}. {versus}"


def _method(inputs: dict[str, Any], rows: list[Row]) -> Bullets:
    low, high = inputs["smoothing_range"]
    direction = next((row["direction"] for row in rows if row["direction"]), None)
    return Bullets(
        [
            f"Every chart has the zero-state in-control ARL {inputs['arl0']:g}. MEWMA and Hotelling's chart are solved "
            "by the integral equation, to the digits shown. The others are simulated, and ± is a standard error that "
            "includes the threshold's.",
            "A winner is significantly faster than each of the other charts given. By Holm's method, the chance that "
            f"any stated difference is false is at most {inputs['alpha']:g}. More replications may break a tie.",
            f"The best MEWMA has the λ from {low:g} to {high:g} that suits each change and measure, so no single MEWMA "
            "is as fast everywhere. It does not compete for the win; * marks a chart that is significantly faster.",
            f"The mean moves along {f'({direction})' if direction else 'the first axis'}. A chart that does not treat "
            "all directions alike may rank otherwise along another.",
        ]
    )


def _doubts(rows: list[Row], in_control: list[Row]) -> list[str]:
    """Return a line for each chart and reason, with the changes that it concerns."""
    lines = []
    for (label, note), noted in _grouped(rows, lambda row: (row["label"], row["note"])).items():
        line = f"{label}: {note or 'it did not converge'}"
        if noted[0] not in in_control:
            line += f" (at {_where(row['change'] for row in noted)})."
        lines.append(line)
    return lines


def _delay_section(changed: pd.DataFrame, curves: list[Row], labels: list[str], changes: int) -> Section:
    draw = functools.partial(pictures.delay_panels, changed=changed, charts=labels)
    caption = f"D_τ, the {curves[0]['measure']} delay of a change at observation τ. D_1 is the zero-state ARL."
    height = 0.8 + 2.8 * pictures.grid(changes)[0]
    blocks: list[Block] = [Picture("delays", caption, draw, (10, height)), _curves(curves, labels)]
    if changes > pictures.MOST_PANELS:
        blocks.append(Text(f"The picture has the first {pictures.MOST_PANELS} changes."))
    return Section("Delay by change point", blocks)


def ranking_document(table: pd.DataFrame, inputs: dict[str, Any]) -> Document:
    """Return the report of a ranking."""
    rows = [row | {"change": Change(row["shift"], row["drift"], row["scale"])} for row in records(table)]
    labels = list(inputs["charts"])
    curves = [row for row in rows if row["change_point"]]
    ranked = [row for row in rows if row["change"] != IN_CONTROL and not row["change_point"]]
    in_control = [row for row in rows if row["change"] == IN_CONTROL and row["measure"] == "zero-state"]
    doubtful = [row for row in rows if row["note"] or not row["converged"]]

    by_measure = _grouped(ranked, lambda row: row["measure"])
    measure = next(name for name in _MEASURES if name in by_measure)
    conclusion = f"At ARL0 {inputs['arl0']:g}, {_MEASURES[measure]}: {_outcome(by_measure[measure], labels)}"
    findings, reversed_at = _misleading(ranked)
    if reversed_at:
        conclusion += f" The zero state misleads at {_where(reversed_at)}."
    elif findings:
        conclusion += " The zero state flatters some, but changes no order."
    elif measure == "zero-state":
        conclusion += " No steady state was asked for, and the zero state flatters some charts."
    elif "zero-state" in by_measure and by_measure.keys() & {"conditional", "cyclical"}:
        findings = ["Nowhere significantly: it reverses no order, and understates no chart's delay."]
    is_doubtful = any(row["label"] != BEST_MEWMA for row in doubtful)
    if is_doubtful:
        conclusion += " Some results are in doubt, and decide nothing that the doubt could explain."

    changed = table[[row["change"] != IN_CONTROL for row in rows]]
    caption = "The ARL under each change, and its ratio to the best MEWMA's. Bars are two standard errors."
    draw = functools.partial(pictures.profiles, ranked=changed[changed["change_point"].isna()], charts=labels)
    profiles = Picture("profiles", caption, draw, (10, 6.5))
    sections = [Section("ARL profiles", [_profile(ranked, labels), profiles], brief=True)]
    if findings:
        sections.append(Section("Where the zero state misleads", [Bullets(findings)], brief=True))
    if doubtful:
        sections.append(Section("Doubts", [Bullets(_doubts(doubtful, in_control))], brief=True))
    if curves:
        sections.append(_delay_section(changed, curves, labels, changes=len({row["change"] for row in ranked})))
    sections += [
        Section("Calibration", [_calibration(in_control)], brief=True),
        Section("Method", [_method(inputs, rows)], brief=True),
    ]
    title = f"Charts ranked at p = {rows[0]['p']} and ARL0 = {inputs['arl0']:g}"
    return Document(title, conclusion, "doubt" if is_doubtful else "good", sections)
