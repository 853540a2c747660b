"""What `verify` adds to the time of the code under test, and how often it starts a program."""

import sys

import mewma_validate as mv

from .timing import printed_by, show

BUDGET = 10  # seconds for our own part of 200 cases, on one core

# In a fresh process, so that loading the library counts and nothing is remembered. The Markov chain stands for the
# user's code, since it shares no cache with the solver.
_OWN_PART = """
import os, sys, tempfile, time
started, theirs = time.perf_counter(), 0
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import numpy as np
import mewma_validate as mv
random, kind = np.random.default_rng(1), sys.argv[1]

def mine(p, smoothing, threshold, shift):
    global theirs
    began = time.perf_counter()
    chart = mv.Chart(p, smoothing, threshold)
    value = mv.arl(chart, shift**2 if "wrong" in kind else shift, method=mv.MarkovChain(rtol=1e-4)).value
    theirs += time.perf_counter() - began
    return (value * random.normal(1, 0.005), 0.005 * value) if "simulator" in kind else value

report = mv.verify(mine)
report.summary()
assert report.passed != ("wrong" in kind)
before_saving = time.perf_counter()
with tempfile.TemporaryDirectory() as folder:
    report.save(folder)
print(before_saving - started - theirs, time.perf_counter() - before_saving, theirs)
"""

# For one variable and λ = 1, the ARL has a closed form.
_PROGRAM = """
import csv, sys
from statistics import NormalDist
print("value")
for case in csv.DictReader(sys.stdin):
    limit, shift = float(case["threshold"]) ** 0.5, float(case["shift"])
    value = 1 / (NormalDist().cdf(shift - limit) + NormalDist().cdf(-shift - limit))
    if 1.5 < shift < 1.59:
        {fault}
    print(value)
"""
_FAULTS = {"right": "pass", "wrong in 3%": "value *= 2", "NaN in 3%": "value = 'NaN'", "crashing in 3%": "sys.exit(1)"}


def run():
    for kind in ("right function", "wrong function", "right simulator", "wrong simulator"):
        ours, saving, theirs = printed_by(_OWN_PART, kind)
        detail = f"{ours:.1f} s, and {saving:.1f} s to save a report; the code under test took {theirs:.1f} s"
        show(f"Our part of verifying a {kind} / {BUDGET} s", ours / BUDGET, detail, at_most=1)
    for kind, fault in _FAULTS.items():
        report = mv.verify(command=[sys.executable, "-c", _PROGRAM.format(fault=fault)], p=1, smoothing=1)
        starts, cases = report.inputs["starts"], len(report.table)
        crashes = int((report.table.verdict == "error").sum()) if "crashing" in kind else 0
        detail = f"{starts} starts for {cases} cases, of which {crashes} crash"
        # Each crash needs a start to go on after it, and one to show that the case alone is at fault.
        show(f"Starts / cases, for a program that is {kind}", starts / cases, detail, at_most=(8 + 2 * crashes) / cases)
