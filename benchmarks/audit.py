"""What it costs to look for the mistakes behind a table of wrong claims."""

import itertools
import tempfile
from pathlib import Path

import numpy as np

import mewma_validate as mv

from .solver import cold
from .timing import medians, show

ERROR = 1.07  # a factor that none of the usual mistakes explains, so every one has to be ruled out
# Each shape has 1,000 claims: its p, λ and shifts.
SHAPES = {
    "4 charts": ((2, 3, 4, 10), (0.1,), np.linspace(0.2, 4, 250)),
    "100 charts": (range(2, 12), np.linspace(0.05, 0.5, 10), np.linspace(0.25, 4, 10)),
}


def true_table(dimensions, smoothings, shifts):
    designs = itertools.product(dimensions, np.round(smoothings, 2))
    charts = [mv.Chart(p, smoothing, round(mv.threshold(p, smoothing, 200).value, 2)) for p, smoothing in designs]
    table = mv.arl_table(charts, np.round(shifts, 3))
    return table[["p", "lambda", "threshold", "shift", "value"]].rename(columns={"value": "arl"})


def run():
    for name, shape in SHAPES.items():
        table = true_table(*shape)
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, "right.csv"), Path(folder, "wrong.csv")]
            for path, factor in zip(paths, (1, ERROR), strict=True):
                table.assign(arl=(factor * table.arl).map("{:.2f}".format)).to_csv(path, index=False)
            right, wrong = medians(*(cold(mv.audit, path) for path in paths), rounds=3)
        show(f"Audit of 1,000 claims on {name}, wrong / right", wrong / right, f"{wrong:.1f} s against {right:.1f} s")
