"""How often the true error exceeds the reported one, for random cases over the envelope."""

import math
import time
import warnings

import joblib
import numpy as np
import pandas as pd

import mewma_validate as mv
from mewma_validate.arrays import one_blas_thread
from mewma_validate.integral import polar
from mewma_validate.integral.resolution import Resolution
from mewma_validate.quantity import MEASURES, cross
from mewma_validate.report import Bullets, Document, Picture, Section, Table
from mewma_validate.validation.outcomes import each_alone_if_need_be

SEED = 1
CASES = 1200
CHECKS = {
    "finer": "Integral equation against a finer solve",
    "dense": "Integral equation against the paper's dense scheme",
    "markov": "Markov chain against the integral equation",
}


def draw(number, largest_radius=110):
    """Return a case whose p, λ, ARL0 and shift are log-uniform over the envelope, its edges included."""
    random = np.random.default_rng([SEED, number])

    def spread(low, high):
        return float(np.clip(low * (high / low) ** random.uniform(-0.05, 1.05), low, high))

    while True:
        p, smoothing, arl0 = round(spread(1, 500)), spread(0.001, 1), spread(2, 1e7)
        shift = 0.0 if random.random() < 0.1 else spread(0.01, 20)
        head_start = random.random() if random.random() < 0.15 else 0.0
        try:
            with warnings.catch_warnings(record=True) as doubts:
                warnings.simplefilter("always")
                threshold = mv.threshold(p, smoothing, arl0).value
        except mv.UnsupportedError:  # R is far above 110
            continue
        chart = mv.Chart(p, smoothing, threshold, head_start=head_start * threshold)
        if chart.radius <= largest_radius:
            if doubts:
                raise RuntimeError(f"inside the envelope, at {chart}: {doubts[0].message}")
            return chart, arl0, shift, int(random.choice([10, 25, 50, 100]))


def _finer(chart, quantities, nodes):
    """Solve with at least 1.25 times the nodes in each direction, and a far tighter linear solver."""
    for density in 1.5 * 1.2 ** np.arange(8):
        readings, _ = Resolution(chart, density, 1e-13).read(quantities)
        if readings[0].nodes >= nodes * (1.25 if quantities[0].shift == 0 or chart.p == 1 else 1.56):
            return [(reading.value, 0.0) for reading in readings]
    raise RuntimeError("no finer resolution")


def _dense(chart, quantities, longest):
    """Return the paper's scheme with its own uncertainty, if it can be accurate enough to tell."""
    single = quantities[0].shift == 0 or chart.p == 1
    if chart.head_start or longest > 1e4 or not (single or (chart.radius < 9 and chart.p <= 30)):
        return []
    nodes = math.ceil(3 * chart.radius + 2 * math.sqrt(chart.p) + 20) if single else math.ceil(4 * chart.radius + 16)
    coarse, fine = (polar.means(chart, quantities[:3], count) for count in (nodes - 4, nodes))
    return [(new, abs(new - old)) for old, new in zip(coarse, fine, strict=True)]


def run_case(number, largest_radius=110):
    chart, arl0, shift, states = draw(number, largest_radius)
    quantities = cross(shift, MEASURES)
    started = time.perf_counter()
    estimates = mv.Integral().evaluate(chart, quantities)
    case = {"case": number, "p": chart.p, "lambda": chart.smoothing, "threshold": chart.threshold}
    case |= {"head_start": chart.head_start, "arl0": arl0, "radius": chart.radius, "shift": shift}
    case |= {"seconds": round(time.perf_counter() - started, 3)}
    with one_blas_thread():
        checks = {
            "finer": (estimates, _finer(chart, quantities, max(item.nodes for item in estimates))),
            "dense": (estimates, _dense(chart, quantities, estimates[3].value)),
        }
    if chart.radius < 20:
        chain = mv.MarkovChain(states)
        found = each_alone_if_need_be(chain, chart, quantities)
        checks["markov"] = ([found[chart, item] for item in quantities], [(e.value, e.error) for e in estimates])
    return [
        case
        | {"check": check, "measure": measure, "value": mine.value, "error": mine.error, "converged": mine.converged}
        | {"states": mine.states, "true_error": abs(mine.value - truth), "reference_error": slack}
        | {"verdict": "agree" if abs(mine.value - truth) <= mine.error + slack else "disagree"}
        for check, (found, truths) in checks.items()
        for measure, mine, (truth, slack) in zip(MEASURES, found, truths, strict=False)
        if isinstance(mine, mv.Estimate)
    ]


def _draw_errors(figure, table):
    for axes, (check, title) in zip(figure.subplots(1, 3), CHECKS.items(), strict=True):
        own = table[table.check == check]
        axes.plot(own.radius, (own.true_error / own.error).clip(lower=1e-7), ".", ms=3, alpha=0.5)
        axes.axhline(1, color="black", linestyle="--")
        axes.set(xscale="log", yscale="log", xlabel="radius R", ylabel="true error / reported error")
        axes.set_title(title.replace(" against", "\nagainst"))


def report():
    started = time.perf_counter()
    cases = joblib.Parallel(n_jobs=-1)(joblib.delayed(run_case)(number) for number in range(CASES))
    table = pd.DataFrame([row for rows in cases for row in rows]).astype({"states": "Int64"})
    rows = [
        [
            title,
            f"{own.case.nunique():,}",
            f"{len(own):,}",
            f"{(own.verdict == 'disagree').sum()}",
            f"{(own.true_error / (own.error + own.reference_error)).max():.2g}",
            f"{(own.true_error / own.value).max():.1e}",
        ]
        for check, title in CHECKS.items()
        for own in [table[table.check == check]]
    ]
    header = ["Check", "Cases", "Values", "Error exceeded", "Largest true / reported", "Largest relative error"]
    solver, exceeded = table[table.check == "finer"], (table.verdict == "disagree").sum()
    facts = [
        "p from 1 to 500, λ from 0.001 to 1, ARL0 from 2 to 10⁷ and the shift from 0.01 to 20 are log-uniform, with "
        "R ≤ 110. A tenth of the cases are in control, and 15% have a head start. Each has all four measures.",
        f"{solver.converged.sum():,} of the {len(solver):,} integral values converged to 1e-8. A case took "
        f"{solver.seconds.median():.2f} s at the median and {solver.seconds.max():.1f} s at most.",
        "The dense scheme is used where it is affordable and its rounding small: ARLs below 10⁴, and one coordinate "
        "or R < 9. Its own uncertainty, from two node counts, is allowed for.",
        "The chain has 10, 25, 50 or 100 states, and is used where R < 20.",
    ]
    caption = "A point above the dashed line would be an error that the estimate did not cover."
    picture = Picture("coverage", caption, lambda figure: _draw_errors(figure, table), (11, 4))
    conclusion = (
        f"In {CASES:,} random cases, the true error exceeded the reported one for {exceeded} of {len(table):,} values."
    )
    section = Section("Reported against true errors", [Table(header, rows), Bullets(facts), picture], brief=True)
    document = Document("Do the reported errors hold?", conclusion, "bad" if exceeded else "good", [section])
    return mv.Report(table, {"seed": SEED, "cases": CASES}, time.perf_counter() - started, lambda: document)
