"""A process's parameters, and where they came from."""

from typing import TYPE_CHECKING

import numpy as np

from ..document import Block, Bullets, Document, Section, Table
from ..numbers import counted

if TYPE_CHECKING:
    from ...process import Process

_CORRELATED = 8  # variables; the correlations of more would not fit across


def variables_table(process: "Process", *, correlations: bool = False) -> Table:
    """Return each variable's mean and standard deviation."""
    deviations, sd = np.sqrt(np.diag(process.sigma)), "Residual SD" if process.autoregression else "SD"
    rows = [
        [name, f"{mean:.6g}", f"{deviation:.4g}"]
        for name, mean, deviation in zip(process.labels, process.mean, deviations, strict=True)
    ]
    if not (correlations and 1 < process.p <= _CORRELATED):
        return Table(["Variable", "Mean", sd], rows)
    for row, own in zip(rows, process.sigma / np.outer(deviations, deviations), strict=True):
        row += [f"{value:.3f}" for value in own]
    return Table(["Variable", "Mean", sd, *process.labels], rows, groups=[("", 3), ("correlation", process.p)])


def process_document(process: "Process") -> Document:
    """Return the document."""
    reference, doubts = process.reference, process.doubts()
    source = "Its parameters were given, and are taken as exact."
    if reference:
        source = (
            f"It was estimated from {counted(reference.rows, 'row')}, with the {reference.recipe.estimator} covariance."
        )
    facts = [f"Each point is the mean of {process.subgroup_size} observations."] * (process.subgroup_size > 1)
    facts += [f"The chart smooths the residuals of order {process.autoregression}."] * bool(process.autoregression)
    facts += [f"The screen left out {counted(len(process.dropped), 'outlier')}."] * bool(process.dropped)
    lines = [*map(str, process.reading), *(f"In doubt: {doubt}." for doubt in doubts)]
    blocks: list[Block] = [variables_table(process, correlations=True), *[Bullets(lines)] * bool(lines)]
    title, tone = f"Process of {counted(process.p, 'variable')}", "doubt" if doubts else "good"
    return Document(title, " ".join([source, *facts]), tone, [Section("In control", blocks, brief=True)])
