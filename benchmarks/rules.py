"""A user's rule against the loop that its author would write, and the cost of its threshold."""

import itertools
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import mewma_validate as mv

from .simulation import in_fresh_process
from .timing import medians, seconds, show

RUNS = 10**5
DF = 5
DATA = {"normal": mv.Data(), "t": mv.Data("t", df=DF)}
ESTIMATED_T = "mv.Data('t', df=5, lag1=0.2, phase1_size=100)"
TARGETS = {"normal": 3, "t": 2}  # how many times faster than the plain loop


@dataclass
class Largest:
    p: int

    def start(self, runs):
        return np.zeros((runs, self.p))

    def update(self, state, x):
        state = 0.8 * state + 0.2 * x
        return state, np.abs(state).max(axis=1)


class Mewma(Largest):
    def update(self, state, x):
        state = 0.9 * state + 0.1 * x
        return state, 19 * (state**2).sum(axis=1)


class Mcusum(Largest):
    def update(self, state, x):
        sums = state + x
        lengths = np.linalg.norm(sums, axis=1)
        return sums * np.maximum(0, 1 - 0.5 / lengths)[:, None], np.maximum(lengths - 0.5, 0)


def plain_loop(chart, distribution):
    """Return the in-control ARL. All runs move together, and each is dropped at its alarm."""
    random, state, steps = np.random.default_rng(1), chart.rule.start(RUNS), 0
    while len(state):
        steps += len(state)
        x = random.standard_normal((len(state), chart.p))
        if distribution == "t":
            x *= np.sqrt((DF - 2) / random.chisquare(DF, (len(state), 1)))
        state, statistics = chart.rule.update(state, x)
        state = state[statistics <= chart.threshold]
    return steps / RUNS


def ours(chart, distribution="normal", runs=RUNS):
    """Return the same, with the examination of the rule and every check. A new rule has no pilot in the cache."""
    method = mv.MonteCarlo(runs, jobs=1)
    return mv.arl(replace(chart, rule=replace(chart.rule)), method=method, data=DATA[distribution]).value


def step_time(simulate, chart, distribution):
    started = time.perf_counter()
    steps = simulate(chart, distribution) * RUNS
    return 1e9 * (time.perf_counter() - started) / steps


def run():
    for (distribution, target), kind, p in itertools.product(TARGETS.items(), (Largest, Mewma, Mcusum), (2, 10)):
        chart = mv.calibrate_rule(kind(p), 200, mv.MonteCarlo(10**4), data=DATA[distribution])
        plain, fast = medians(*(partial(step_time, simulate, chart, distribution) for simulate in (plain_loop, ours)))
        what = f"Plain loop / our step, {distribution} data, {kind.__name__}, p = {p}"
        show(what, plain / fast, f"{plain:.1f} ns against {fast:.1f} ns", at_least=target)

    for replications in (10**3, 10**4, 10**5):
        method = mv.MonteCarlo(replications, jobs=1)
        calibrate = partial(mv.calibrate_rule, Largest(3), 200, method)
        work = (calibrate, partial(ours, calibrate(), runs=replications))
        threshold, arl = medians(*(partial(seconds, item) for item in work))
        detail = f"{threshold:.2f} s against {arl:.2f} s"
        show(f"Threshold / in-control ARL, {replications:,} replications", threshold / arl, detail, at_most=3)

    chart = "mv.RuleChart(mv.Mcusum(2, 0.5), 4)"
    for name, data in (("normal data", None), ("dependent t data with estimates", ESTIMATED_T)):
        (_, small), (_, large) = (in_fresh_process(n, chart, data) for n in (10**5, 2 * 10**6))
        detail = f"{large:.0f} MB against {small:.0f} MB"
        show(f"Peak memory, 2e6 / 1e5 replications, {name}", large / small, detail, at_most=1.05)
