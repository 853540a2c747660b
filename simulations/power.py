"""The replications at which `compare` catches each planted fault, and `verify` each planted mistake."""

import itertools
import time

import joblib
import pandas as pd
from scipy import stats

import mewma_validate as mv
from mewma_validate.report.axes import COLOURS, DASHES, MARKERS
from mewma_validate.report.document import Bullets, Document, Picture, Section, Table

from . import plain_simulator
from .faults import FAULTS, Double, honest, too_few_nodes

CHART = mv.Chart(4, 0.1, 12.73)
SIZES = (10, 30, 100, 300, 1000, 3000, 10**4, 3 * 10**4, 10**5, 3 * 10**5, 10**6, 3 * 10**6)
TRIALS = 20
CONTROL = "No fault"


def caught(compute, replications, seed):
    """Say whether one comparison gives a `disagree` verdict."""
    simulation = mv.MonteCarlo(replications, seed=seed, jobs=1)
    double = Double("double", compute, simulation)
    # The solver would catch a faulty solver at once, so only simulation is allowed to.
    methods = [double, simulation] if compute is too_few_nodes else [mv.Integral(), double]
    return not mv.compare(CHART, [0, 0.5, 2], ["zero-state", "conditional"], methods).passed


def _curve(name, compute):
    for size in SIZES if name != CONTROL else SIZES[:-1]:
        trials = (joblib.delayed(caught)(compute, size, size * TRIALS + trial) for trial in range(TRIALS))
        hits = sum(joblib.Parallel(n_jobs=-1)(trials))
        low, high = stats.binomtest(hits, TRIALS).proportion_ci()
        yield {"fault": name, "replications": size, "trials": TRIALS, "caught": hits, "low": low, "high": high}
        if hits == TRIALS:
            return


def _draw(figure, table):
    axes = figure.subplots()
    styles = zip(*map(itertools.cycle, (COLOURS, MARKERS[:5], DASHES)), strict=False)
    for (name, own), (colour, marker, dash) in zip(table.groupby("fault", sort=False), styles, strict=False):
        axes.plot(own.replications, own.caught / TRIALS, color=colour, marker=marker, linestyle=dash, label=name)
    axes.set(xscale="log", xlabel="replications a cell", ylabel="share of comparisons that disagree")
    figure.legend(loc="outside right center")


def report():
    started = time.perf_counter()
    table = pd.DataFrame([row for item in {**FAULTS, CONTROL: honest}.items() for row in _curve(*item)])
    rows, missed = [], []
    for name in FAULTS:
        own = table[table.fault == name]
        firsts = [own[own.caught >= hits].replications.min() for hits in (TRIALS / 2, TRIALS)]
        rows.append([name, *("never" if pd.isna(size) else f"{size:,}" for size in firsts)])
        missed += [name] * bool(pd.isna(firsts[1]))
    control = table[table.fault == CONTROL]
    table["verdict"] = ["disagree" if name in missed else "agree" for name in table.fault]
    facts = [
        "Each comparison has six cells (p = 4, λ = 0.1, h = 12.73; shifts 0, 0.5 and 2; zero-state and conditional) "
        f"at α = 0.001, and is repeated with {TRIALS} seeds. {TRIALS} of {TRIALS} means a power above "
        f"{table.low.max():.0%}, with 95% confidence; results.csv has every interval.",
        f"With no fault, {control.caught.sum()} of {control.trials.sum()} comparisons disagreed.",
        "Chunks that reuse one stream leave the mean right. The calibration study catches them.",
    ]
    blocks = [
        Table(["Planted fault", "Caught half the time from", "Caught every time from"], rows),
        Bullets(facts),
        Picture("power", "How often each fault is caught.", lambda figure: _draw(figure, table), (11, 4.5)),
    ]
    plain_rows, plain_section, plain_missed = plain_simulator.study()
    plain = pd.DataFrame(plain_rows)
    plain["verdict"] = ["disagree" if name in plain_missed else "agree" for name in plain.fault]
    mistakes = len(plain_simulator.MISTAKES)
    conclusion = (
        f"compare catches {len(FAULTS) - len(missed)} of {len(FAULTS)} planted faults in every trial, "
        f"with at most {table.replications.max():,} replications. "
        f"verify catches {mistakes - len(plain_missed)} of {mistakes} mistakes in a plain simulator in every trial, "
        f"with at most {plain.replications.max():,} runs a case."
    )
    document = Document(
        "Can the validation fail?",
        conclusion,
        "bad" if missed or plain_missed else "good",
        [Section("Faults in our own methods, by compare", blocks, brief=True), plain_section],
    )
    both = pd.concat([table.assign(command="compare"), plain.assign(command="verify")], ignore_index=True)
    return mv.Report(both, {"sizes": SIZES, "trials": TRIALS}, time.perf_counter() - started, lambda: document)
