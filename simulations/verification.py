"""How often `verify` finds a fault in 3% of the domain, and how often it fails a correct simulator."""

import functools
import itertools
import sys
import time
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from scipy import stats

import mewma_validate as mv
from mewma_validate.report.document import Bullets, Document, Section, Table

from .small_faults import NAMED_FAULTS, SHARE, in_balls, in_bands, in_boxes, shares_of_domain

SEEDS = 300
PROMISED = 0.99  # of the seeds must find a fault
SHAPES = {"boxes": (in_boxes, 2000), "balls": (in_balls, 200), "slanting bands": (in_bands, 200)}  # on each scale
PLANS = 10  # seeds of `verify`, among which a simulator's trials rotate, so that the true values are solved once
LEVEL = 0.01  # of the test that a rate is above its promise
BATCH = 25


class Simulator(NamedTuple):
    """Our compiled engine as a user's function, perhaps with a fault planted in what it returns."""

    name: str
    trials: int
    alphas: tuple[float, ...]
    runs: int = 10_000
    rtol: float = 1e-3
    value_factor: float = 1.0
    error_factor: float = 1.0

    @property
    def is_correct(self):
        return self.value_factor == self.error_factor == 1

    def function(self, first_seed):
        """Return the function. It remembers its answers, so that one trial serves every α."""
        seeds = itertools.count(first_seed)

        @functools.cache
        def simulate(p, smoothing, threshold, shift):
            method = mv.MonteCarlo(self.runs, seed=next(seeds), jobs=1)
            estimate = mv.arl(mv.Chart(p, smoothing, threshold), shift, method=method)
            return self.value_factor * estimate.value, self.error_factor * estimate.error

        return simulate


SIMULATORS = [
    Simulator("Correct, 10⁴ runs", 1000, (0.001, 0.01, 0.1)),
    Simulator("Correct, 10⁴ runs, rtol = 0", 200, (0.1,), rtol=0),
    Simulator("Correct, 100 runs", 200, (0.1,), runs=100),
    Simulator("0.2% too high", 50, (0.001,), value_factor=1.002),
    Simulator("Standard error × 0.7", 50, (0.001,), error_factor=0.7),
]


def _solver(p, smoothing, threshold, shift):
    return mv.arl(mv.Chart(p, smoothing, threshold), shift).value


def _hits(seed):
    """Say for each fault whether the cases of one seed fall into it.

    Until a case fails, the search asks faulty code exactly what it asks correct code. So one run serves all faults.
    """
    cases = mv.verify(_solver, seed=seed).table
    hits = {name: np.array([is_inside(cases).any()]) for name, is_inside in NAMED_FAULTS.items()}
    for (shape, (holds, count)), scale in itertools.product(SHAPES.items(), ("linear", "logarithmic")):
        hits[f"{count:,} random {shape}, {scale} scale"] = holds(shares_of_domain(cases, scale), count).any(axis=1)
    return hits


def _detection_rows():
    found = joblib.Parallel(n_jobs=-1)(joblib.delayed(_hits)(seed) for seed in range(SEEDS))
    for name in found[0]:
        hits = np.array([own[name] for own in found])  # a row for each seed, and a column for each fault
        by_fault = hits.sum(axis=0)
        falls_short = stats.binom.cdf(by_fault, SEEDS, PROMISED) < LEVEL / len(by_fault)
        yield {
            "part": "small fault",
            "name": name,
            "trials": SEEDS,
            "share": hits.mean(),
            "share_error": stats.sem(hits.mean(axis=1)),
            "least_share": by_fault.min() / SEEDS,
            "faults_falling_short": int(falls_short.sum()),
            "verdict": "agree" if hits.mean() >= PROMISED else "disagree",
        }


def _failures(simulator, first_trial):
    """Return, for some trials and each α, whether `verify` found a fault, and whether it blamed the standard error."""
    found = []
    for trial in range(first_trial, first_trial + BATCH):
        function = simulator.function(10**7 * SIMULATORS.index(simulator) + 1000 * trial)
        reports = [
            mv.verify(function, seed=trial % PLANS, alpha=alpha, rtol=simulator.rtol) for alpha in simulator.alphas
        ]
        found.append([(not own.passed, own.inputs["pooled"]["errors_too_small"]) for own in reports])
    return found


def _simulator_rows(simulator):
    batches = (joblib.delayed(_failures)(simulator, first) for first in range(0, simulator.trials, BATCH))
    counts = np.concatenate(joblib.Parallel(n_jobs=-1)(batches)).sum(axis=0)
    for alpha, (failed, blamed) in zip(simulator.alphas, counts, strict=True):
        low, high = stats.binomtest(failed, simulator.trials).proportion_ci()
        too_often = stats.binom.sf(failed - 1, simulator.trials, alpha) < LEVEL
        print(f"{simulator.name}, α = {alpha}: {failed} of {simulator.trials} failed", file=sys.stderr)
        yield {
            "part": "simulator",
            "name": simulator.name,
            "alpha": alpha,
            "trials": simulator.trials,
            "failed": failed,
            "standard_error_blamed": blamed,
            "share": failed / simulator.trials,
            "low": low,
            "high": high,
            "verdict": "agree" if too_often != simulator.is_correct else "disagree",
        }


def _detection_section(rows):
    cells = [
        [
            row["name"],
            f"{row['share']:.2%} ± {100 * row['share_error']:.2f}",
            f"{row['least_share']:.1%}",
            f"{row['faults_falling_short']:,}",
        ]
        for row in rows
    ]
    facts = [
        f"Each fault fills {SHARE:.0%} of the default domain, and counts as found if one of the default 200 cases "
        f"falls into it. There are {SEEDS} seeds. Errors are standard errors over the seeds.",
        "On the logarithmic scale, the size of a fault is counted in log λ and log ARL0.",
        f"The verdict is on the mean of a row, which must reach {PROMISED:.0%}. Among many faults, a few come out "
        f"lower by chance, so the last column counts those that are significantly below {PROMISED:.0%}.",
    ]
    table = Table(["Fault", "Found", "The least-found fault", f"Faults below {PROMISED:.0%}"], cells)
    return Section(f"A fault in {SHARE:.0%} of the domain", [table, Bullets(facts)], brief=True)


def _simulator_section(rows):
    cells = [
        [
            row["name"],
            f"{row['alpha']:g}",
            f"{row['failed']:,} of {row['trials']:,}",
            f"{row['low']:.2%} to {row['high']:.2%}",
            f"{row['standard_error_blamed']:,}",
        ]
        for row in rows
    ]
    facts = [
        "The simulator is the compiled engine, with new random numbers in every case and trial. A trial is a whole "
        f"verification of the default domain. The trials take turns among {PLANS} seeds of the search.",
        "The rows of one simulator at several α come from the same trials.",
    ]
    table = Table(["Simulator", "α", "Failed", "95% interval", "Standard error named as too small"], cells)
    return Section("Simulators", [table, Bullets(facts)], brief=True)


def report():
    started = time.perf_counter()
    faults = list(_detection_rows())
    simulators = [row for simulator in SIMULATORS for row in _simulator_rows(simulator)]
    table, usual = pd.DataFrame(faults + simulators), simulators[0]
    least = min(row["share"] for row in faults)
    conclusion = (
        f"On average, each kind of fault in {SHARE:.0%} of the domain is found in at least {least:.1%} of seeds."
    )
    if short := [
        f"{row['faults_falling_short']} of the {row['name']}" for row in faults if row["faults_falling_short"]
    ]:
        conclusion += f" These single faults are found in fewer than {PROMISED:.0%}: {'; '.join(short)}."
    conclusion += (
        f" A correct simulator of 10⁴ runs failed in {usual['failed']} of {usual['trials']:,} verifications "
        f"at α = {usual['alpha']:g}."
    )
    broken = table[table.verdict == "disagree"].name.tolist()
    if broken:
        conclusion += f" A promise is NOT kept for: {'; '.join(broken)}."
    sections = [_detection_section(faults), _simulator_section(simulators)]
    tone = "bad" if broken else "doubt" if short else "good"
    document = Document("Does verify keep its promises?", conclusion, tone, sections)
    inputs = {"seeds": SEEDS, "plans": PLANS}
    return mv.Report(table, inputs, time.perf_counter() - started, lambda: document)
