"""A user's rule against the loop that its author would write, and the cost of its threshold."""

import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import mewma_validate as mv

from .simulation import in_fresh_process
from .timing import medians, seconds, show

RUNS = 10**5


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


def plain_loop(chart):
    """Return the in-control ARL. All runs move together, and each is dropped at its alarm."""
    random, state, steps = np.random.default_rng(1), chart.rule.start(RUNS), 0
    while len(state):
        steps += len(state)
        state, statistics = chart.rule.update(state, random.standard_normal((len(state), chart.p)))
        state = state[statistics <= chart.threshold]
    return steps / RUNS


def ours(chart, runs=RUNS):
    """Return the same, with the examination of the rule and every check. A new rule has no pilot in the cache."""
    return mv.arl(replace(chart, rule=replace(chart.rule)), method=mv.MonteCarlo(runs, jobs=1)).value


def step_time(simulate, chart):
    started = time.perf_counter()
    steps = simulate(chart) * RUNS
    return 1e9 * (time.perf_counter() - started) / steps


def run():
    for kind in (Largest, Mewma, Mcusum):
        for p in (2, 10):
            chart = mv.calibrate_rule(kind(p), 200, mv.MonteCarlo(10**4))
            plain, fast = medians(*(partial(step_time, simulate, chart) for simulate in (plain_loop, ours)))
            detail = f"{plain:.1f} ns against {fast:.1f} ns"
            show(f"Plain loop / our step, {kind.__name__}, p = {p}", plain / fast, detail, at_least=3)

    for replications in (10**3, 10**4, 10**5):
        method = mv.MonteCarlo(replications, jobs=1)
        calibrate = partial(mv.calibrate_rule, Largest(3), 200, method)
        work = (calibrate, partial(ours, calibrate(), replications))
        threshold, arl = medians(*(partial(seconds, item) for item in work))
        detail = f"{threshold:.2f} s against {arl:.2f} s"
        show(f"Threshold / in-control ARL, {replications:,} replications", threshold / arl, detail, at_most=3)

    (_, small), (_, large) = (in_fresh_process(n, "mv.RuleChart(mv.Mcusum(2, 0.5), 4)") for n in (10**5, 2 * 10**6))
    show("Peak memory, 2e6 / 1e5 replications", large / small, f"{large:.0f} MB against {small:.0f} MB", at_most=1.05)
