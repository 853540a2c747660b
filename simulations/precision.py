"""Study whether the quasi engine stays calibrated when it stops at a requested precision.

The engine stops at the first batch after which a result's own standard error is small enough. Such a rule could favour
samples whose error is too small by chance, or whose mean is off. Each case is therefore simulated with many seeds, and
compared with the integral equation. A model with normal batch means extends the study to rarer errors than the engine
itself could show in a reasonable time.
"""

import time
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

import mewma_validate as mv
from mewma_validate.methods.simulation.quasi.sizing import FEWEST_PATHS, batch_size
from mewma_validate.methods.simulation.statistics import degrees_after_stopping
from mewma_validate.report.document import Bullets, Document, Section, Table

from . import quasi_calibration
from .rates import LEVEL, repeated

CHART = mv.Chart(4, 0.1, 12.73)
SIMULATIONS = 1000
# Each case is a chart, a quantity and a precision. Stopping is most dangerous with small batches, whose means are the
# least normal, so these precisions need only two to fifteen times the fewest paths.
CASES = {
    "p = 4, λ = 0.1, shift 1": (CHART, mv.Quantity(1), 6e-4),
    "p = 4, λ = 0.1, shift 3, cyclical": (CHART, mv.Quantity(3, "cyclical"), 8e-4),
    "p = 3, λ = 0.3, in control, conditional": (mv.Chart(3, 0.3, 9), mv.Quantity(0, "conditional"), 2.5e-3),
    "p = 2, λ = 1, shift 2": (mv.Chart(2, 1, 10.6), mv.Quantity(2), 8e-4),
    "rare events: p = 2, λ = 0.02, shift 8.5": (quasi_calibration.SLOW_CHART, mv.Quantity(8.5), 8e-5),
}
MODEL_TRIALS = 4 * 10**6
MODEL_ALPHAS = (0.05, 1e-2, 1e-3, 1e-4, 1e-5)
# The variance of a batch's mean falls like its size to the power −(1 + exponent).
MODEL_EXPONENTS = (0.0, 0.4)
# The modelled precision needs about this many paths, and no trial needs eight times as many.
MODEL_PATHS = 6 * FEWEST_PATHS


def simulate(chart, quantity, precision, seeds):
    """Return a row for each seed, as `quasi_calibration.simulate` does, with the paths that the precision needed."""
    paths = []

    def to_precision(simulation, chart, quantities):
        [estimate] = replace(simulation, replications=None, precision=precision).evaluate(chart, quantities)
        paths.append(estimate.replications)
        return [estimate]

    return quasi_calibration.simulate(to_precision, chart, [quantity], FEWEST_PATHS, seeds).assign(replications=paths)


def is_unbiased(runs):
    """Return whether the mean difference from the integral equation is consistent with 0."""
    return stats.ttest_1samp(runs.difference, 0).pvalue > LEVEL


def _engine_row(name, chart, quantity, precision):
    def simulation(_, seeds):
        return simulate(chart, quantity, precision, seeds)

    runs = repeated(simulation, replications=FEWEST_PATHS, times=SIMULATIONS)
    row = quasi_calibration.summary_row("quasi", name, int(runs.replications.median()), runs)
    error = runs.error.mean()
    row |= {"bias": runs.difference.mean() / error, "bias_error": stats.sem(runs.difference) / error}
    return row if is_unbiased(runs) else row | {"calibrated": False, "verdict": "disagree"}


def modelled_p_values(exponent, trials, seed):
    """Return the p-value of the true mean in each trial of the stopping rule, for batches with normal totals."""
    random = np.random.default_rng(seed)
    sizes = []
    while sum(sizes) < 8 * MODEL_PATHS:
        sizes.append(batch_size(sum(sizes)))
    sizes = np.array(sizes, dtype=float)
    variances = sizes ** (1 - exponent)
    wanted = variances[sizes.cumsum() <= MODEL_PATHS].sum() / MODEL_PATHS**2

    p_values = []
    count = size_squares = 0.0
    total, products, squares = np.zeros((3, trials))
    for size, variance in zip(sizes, variances, strict=True):
        batch = np.sqrt(variance) * random.standard_normal(len(total))
        count, size_squares = count + size, size_squares + size**2
        total, products, squares = total + batch, products + size * batch, squares + batch**2
        if count >= FEWEST_PATHS:
            mean = total / count
            variance_of_mean = (squares - 2 * mean * products + mean**2 * size_squares) / (count**2 - size_squares)
            stops = variance_of_mean <= wanted
            t = mean[stops] / np.sqrt(variance_of_mean[stops])
            p_values.append(2 * stats.t.sf(np.abs(t), degrees_after_stopping(count**2 // size_squares - 1)))
            total, products, squares = total[~stops], products[~stops], squares[~stops]
    assert not len(total)
    return np.concatenate(p_values)


def _model_table():
    """Return the table of the model's rates of false disagreement, and whether every rate is within its α."""
    rows = []
    keeps_alpha = True
    for seed, exponent in enumerate(MODEL_EXPONENTS):
        p_values = modelled_p_values(exponent, MODEL_TRIALS, seed)
        row = [f"{exponent:g}"]
        for alpha in MODEL_ALPHAS:
            found, expected = int((p_values <= alpha).sum()), alpha * MODEL_TRIALS
            keeps_alpha &= stats.binomtest(found, MODEL_TRIALS, alpha, alternative="greater").pvalue > LEVEL
            row.append(f"{found / expected:.2f} ± {np.sqrt(found) / expected:.2f}")
        rows.append(row)
    header = ["Exponent of the gain", *(f"α = {alpha:g}" for alpha in MODEL_ALPHAS)]
    return Table(header, rows, [("", 1), ("False disagreements (multiples of α)", len(MODEL_ALPHAS))]), keeps_alpha


def report():
    started = time.perf_counter()
    table = pd.DataFrame([_engine_row(name, *case) for name, case in CASES.items()])
    model_table, keeps_alpha = _model_table()
    calibrated = int((table.verdict == "agree").sum())
    conclusion = (
        f"When it stops at a requested precision, the quasi engine is calibrated in {calibrated} of {len(table)} "
        f"cases. Its 95% intervals cover {table.coverage.min():.1%} to {table.coverage.max():.1%} of the time. With "
        f"normal batch means, the verdicts {'keep' if keeps_alpha else 'DO NOT keep'} every α down to "
        f"{min(MODEL_ALPHAS):g}."
    )
    engine_facts = [
        f"Each case is simulated with {SIMULATIONS:,} seeds. A case is calibrated if its bias is not significant, and "
        "its coverage and its rates of false disagreement are not significantly worse than promised."
    ]
    model_facts = [
        f"Each row has {MODEL_TRIALS:,} trials of the same stopping rule, with the engine's batch sizes. The gain is "
        "the factor by which a batch has less variance than independent runs, and grows like a power of its size."
    ]
    columns = {
        "Median paths": lambda row: f"{row['replications']:,}",
        "Bias ÷ error": lambda row: f"{row['bias']:+.2f} ± {row['bias_error']:.2f}",
    }
    sections = [
        Section("The engine", [quasi_calibration.rates_table(table, columns), Bullets(engine_facts)], brief=True),
        Section("A model with normal batch means", [model_table, Bullets(model_facts)], brief=True),
    ]
    tone = "good" if keeps_alpha and calibrated == len(table) else "bad"
    document = Document("Stopping the quasi engine at a precision", conclusion, tone, sections)
    model_row = {"cell": "normal batch means", "verdict": "agree" if keeps_alpha else "disagree"}
    table = pd.concat([table, pd.DataFrame([model_row])], ignore_index=True)
    return mv.Report(table, {"simulations": SIMULATIONS}, time.perf_counter() - started, lambda: document)
