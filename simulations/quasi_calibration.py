"""Study whether the errors and verdicts of the quasi-random simulation engine are calibrated.

The module `calibration` calls `study`, and includes the result in its report. A cell is one average run length of a
chart. Each cell is simulated many times, and is compared with its value from the integral equation. The 95% intervals
should cover that value, and the verdict "disagree" (a false alarm) should have a probability of at most α.

Quasi-random paths are not independent, so the engine estimates its error from a few independent batches of paths. Its
intervals therefore use Student's t distribution.
"""

import numpy as np
import pandas as pd
from scipy import stats

import mewma_validate as mv
from mewma_validate.methods.simulation.quasi.sizing import FEWEST_PATHS
from mewma_validate.model.quantity import cross
from mewma_validate.report.document import Bullets, Cell, Section, Table
from mewma_validate.report.labels import records
from mewma_validate.support.choices import MEASURES

from .faults import batches_in_pairs, honest
from .rates import ALPHAS, against_the_solver, coverage, false_alarms, keeps_every_alpha, repeated

CHART = mv.Chart(4, 0.1, 12.73)
CELLS = cross([0, 1], MEASURES[:3])
# This maps a number of paths to the number of simulations. The larger number of paths has batches of five different
# sizes.
SIMULATIONS = {FEWEST_PATHS: 4000, 100_000: 1000}
OTHER_SIMULATIONS = 1000
# Each of these cases is a chart and a quantity, and is simulated with the fewest paths that the engine accepts.
OTHER_CASES = {
    "p = 1, shift 0.5": (mv.Chart(1, 0.1, 6), mv.Quantity(0.5)),
    "p = 50, cyclical, shift 2": (mv.Chart(50, 0.2, 78), mv.Quantity(2, "cyclical")),
    "change point 5, shift 1": (CHART, mv.Quantity(1, "conditional", change_point=5)),
    "drift 0.02": (CHART, mv.Quantity(drift=0.02)),
    "scale 1.5, conditional": (CHART, mv.Quantity(measure="conditional", scale=1.5)),
    "λ = 1, shift 2": (mv.Chart(2, 1, 10.6), mv.Quantity(2)),
}
# Under a large shift nearly all runs have the same length, and the error of the mean comes from the few that differ.
# Each case in RARE_EVENTS is a chart, a quantity and a number of paths. The smallest batch has 256 paths.
SLOW_CHART = mv.Chart(2, 0.02, 5.3838)
HOTELLING = mv.Chart(2, 1, 10.6)
RARE_EVENTS = {
    "rare events: λ = 0.02, shift 8.5": (SLOW_CHART, mv.Quantity(8.5), FEWEST_PATHS),
    "rare events: λ = 0.02, shift 9": (SLOW_CHART, mv.Quantity(9), FEWEST_PATHS),
    "rare events: λ = 0.02, shift 9, larger batches": (SLOW_CHART, mv.Quantity(9), 4 * FEWEST_PATHS),
    "rare events: λ = 0.02, shift 15": (SLOW_CHART, mv.Quantity(15), FEWEST_PATHS),
    "rare events: λ = 1, shift 5.75": (HOTELLING, mv.Quantity(5.75), FEWEST_PATHS),
    "rare events: λ = 1, shift 6": (HOTELLING, mv.Quantity(6), FEWEST_PATHS),
    "rare events: λ = 1, shift 6.5": (HOTELLING, mv.Quantity(6.5), FEWEST_PATHS),
    "rare events: λ = 1, shift 7": (HOTELLING, mv.Quantity(7), FEWEST_PATHS),
}
PLANTED = "quasi, batches in pairs"


def simulate(compute, chart, cells, replications, seeds):
    """Return a row for each seed and cell, whose `z` is the normal score with the tail probability of its t value."""
    runs = against_the_solver(compute, chart, cells, replications, seeds, "quasi")
    rarity = stats.t.sf(runs.z.abs(), runs.degrees_of_freedom)
    return runs.assign(z=np.copysign(stats.norm.isf(rarity), runs.z))


def summary_row(method, name, replications, runs, *, must_cover=True):
    """Summarise the simulations of one cell. Every method but the planted fault should be calibrated."""
    share, error, fits = coverage(runs)
    # Coverage above 95% is accepted, because the engine widens its error to allow for rare events.
    covers = fits or share > 0.95
    calibrated = keeps_every_alpha(runs) and (covers or not must_cover)
    return {
        "method": method,
        "replications": replications,
        "cell": name,
        "simulations": len(runs),
        "coverage": share,
        "coverage_error": error,
        **false_alarms(runs),
        "calibrated": calibrated,
        "verdict": "agree" if calibrated == (method != PLANTED) else "disagree",
    }


def _one_cell(compute, chart, quantity, paths=FEWEST_PATHS):
    return repeated(simulate, compute, chart, [quantity], replications=paths, times=OTHER_SIMULATIONS)


def rates_table(summary, columns):
    """Tabulate rows from `summary_row`. `columns` maps the heading of each further column to a function of a row."""
    rows = [
        [
            Cell(row["cell"], "" if row["verdict"] == "agree" else "bad"),
            *(text_of(row) for text_of in columns.values()),
            f"{100 * row['coverage']:.1f} ± {100 * row['coverage_error']:.1f}",
            *(f"{100 * row[f'false_alarms_at_{alpha}'] / row['simulations']:.2f}" for alpha in ALPHAS),
        ]
        for row in records(summary)
    ]
    header = ["Case", *columns, "Coverage (%)", *(f"α = {100 * alpha:g}%" for alpha in ALPHAS)]
    return Table(header, rows, [("", 2 + len(columns)), ("False disagreements (%)", len(ALPHAS))])


def study(heavy_tails):
    """Return the rows for the table, the section for the report, and a sentence for its remarks.

    `heavy_tails` maps names to pairs of a chart and a shift whose run lengths are heavy-tailed.
    """
    rows = []
    facts = [
        "An interval is the value ± Student's t times the error, with the result's degrees of freedom. The first "
        "cases are of p = 4, λ = 0.1, h = 12.73. With heavy tails only the verdicts are tested, as for the other "
        "engine. In the cases of rare events, p is 2 and nearly all runs have the same length."
    ]
    for paths, times in SIMULATIONS.items():
        runs = repeated(simulate, honest, CHART, CELLS, replications=paths, times=times)
        rows += [summary_row("quasi", name, paths, group) for name, group in runs.groupby("cell", sort=False)]
        reports = runs.groupby("seed").holm.min()
        rates = " / ".join(f"{100 * (reports <= alpha).mean():.2f}%" for alpha in ALPHAS)
        facts.append(f"With {paths:,} paths, whole reports of those six cells disagree in {rates}, at the three α.")
    for name, (chart, quantity) in OTHER_CASES.items():
        rows.append(summary_row("quasi", name, FEWEST_PATHS, _one_cell(honest, chart, quantity)))
    for name, (chart, quantity, paths) in RARE_EVENTS.items():
        rows.append(summary_row("quasi", name, paths, _one_cell(honest, chart, quantity, paths)))
    for name, (chart, shift) in heavy_tails.items():
        runs = _one_cell(honest, chart, mv.Quantity(shift))
        rows.append(summary_row("quasi, heavy tails", name, FEWEST_PATHS, runs, must_cover=False))
    planted = _one_cell(batches_in_pairs, CHART, mv.Quantity(1))
    rows.append(summary_row(PLANTED, "planted: two batches share each stream", FEWEST_PATHS, planted))

    summary = pd.DataFrame(rows)
    sound = summary[summary.method != PLANTED]
    sentence = (
        f"The quasi engine is calibrated in {sound.calibrated.sum()} of {len(sound)} cases, and its intervals cover "
        f"{sound.coverage.min():.1%} to {sound.coverage.max():.1%} of the time."
    )
    sizes = {"Paths": lambda row: f"{row['replications']:,}", "Simulations": lambda row: f"{row['simulations']:,}"}
    return rows, Section("The quasi engine", [rates_table(summary, sizes), Bullets(facts)], brief=True), sentence
