"""Whether a first signal names the variables that moved, and says when they did."""

import time

import numpy as np
import pandas as pd

import mewma_validate as mv
from examples.generate import CORRELATIONS, NAMES
from mewma_validate.report.document import Bullets, Document, Section, Table

from .shares import share, share_text, trials

SERIES = 1000
CHANGE = 31  # the index of the first changed point
AFTER = 200  # points
NEAR = 3
MOST_INNOCENT = 0.2
REFERENCE_ROWS = 200
# Each variable's shift in its own standard deviations, and whether the parameters are estimated.
CASES = [
    *(({name: 1}, False) for name in NAMES),
    ({"bore": 0.5}, False),
    ({"bore": 2}, False),
    ({"bore": 1}, True),
    ({"bore": 1, "length": 1}, False),
]


def trial(number, chart, seed):
    """Describe the first signal after the change, in a series that has none before it."""
    shifts, is_estimated = CASES[number]
    random = np.random.default_rng([number, seed])
    mean = np.zeros(len(NAMES))
    sigma = CORRELATIONS
    if is_estimated:
        reference = random.multivariate_normal(mean, CORRELATIONS, REFERENCE_ROWS)
        mean = reference.mean(axis=0)
        sigma = np.cov(reference.T)
    process = mv.Process(mean, sigma, names=NAMES)
    while True:
        values = random.multivariate_normal(np.zeros(len(NAMES)), CORRELATIONS, CHANGE + AFTER)
        values[CHANGE - 1 :] += [shifts.get(name, 0) for name in NAMES]
        signals = mv.monitor(values, chart, process).table.query("signal")
        if len(signals) and signals["index"].iloc[0] >= CHANGE:
            break
    named = set(signals.contributors.iloc[0].split(", "))
    return {
        "innocent": bool(named - shifts.keys()),
        "guilty": bool(named & shifts.keys()),
        "near": abs(signals.began.iloc[0] - CHANGE) <= NEAR,
        "near_later": abs(signals.began.iloc[:10].iloc[-1] - CHANGE) <= NEAR,
    }


def _row(number, chart):
    shifts, is_estimated = CASES[number]
    found = trials(trial, number, chart, count=SERIES)
    row = {"case": ", ".join(f"{name} + {shift:g} SD" for name, shift in shifts.items())}
    if is_estimated:
        row["case"] += f", estimates from {REFERENCE_ROWS} rows"
    for name in found:
        row |= share(name, found[name])
    return row


def report():
    started = time.perf_counter()
    chart = mv.calibrate(len(NAMES), 0.1, 200)
    found = [_row(number, chart) for number in range(len(CASES))]
    table = pd.DataFrame(found)
    shares = {
        "innocent": "names one that did not move",
        "guilty": "names one that did",
        "near": f"began within {NEAR}",
        "near_later": "the same, at the tenth signal",
    }
    rows = [[row["case"], *(share_text(row, name) for name in shares)] for row in found]
    facts = [
        f"{SERIES:,} series for each case, with the tutorial's correlations, λ = 0.1 and ARL0 = 200. The change comes "
        f"at point {CHANGE}. A series with a false alarm before it is drawn again. Errors are standard errors."
    ]
    document = Document(
        "What moved, and when?",
        f"A first signal names a variable that did not move in {table.innocent.min():.0%} to "
        f"{table.innocent.max():.0%} of the series.",
        "good" if table.innocent.max() <= MOST_INNOCENT else "doubt",
        [Section("First signals", [Table(["Change", *shares.values()], rows), Bullets(facts)], brief=True)],
    )
    return mv.Report(table, {"series": SERIES}, time.perf_counter() - started, lambda: document)
