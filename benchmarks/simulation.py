"""The compiled and the NumPy engine, and how a simulation scales with p, workers and replications."""

import sys
import time
from functools import partial

import mewma_validate as mv

from .solver import MEASURES, SHIFTS, TABLE2
from .timing import medians, printed_by, seconds, show

_ALONE = """
import resource, time, mewma_validate as mv
measures = ["zero-state", "conditional", "cyclical"]
table = lambda n: mv.arl_table({chart}, [0, 1], measures, mv.MonteCarlo(n, jobs=1), data={data})
table(1000)
started = time.perf_counter()
table({replications})
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def step_time(p, engine, replications):
    """Return a measurement of the nanoseconds for an in-control step, with all bookkeeping."""
    chart, method = mv.calibrate(p, 0.1, 200), mv.MonteCarlo(replications, engine=engine, jobs=1)

    def measure():
        started = time.perf_counter()
        steps = mv.arl(chart, method=method).value * replications
        return 1e9 * (time.perf_counter() - started) / steps

    return measure


def in_fresh_process(replications, chart="mv.Chart(4, 0.1, 12.73)", data=None):
    """Return the seconds and the peak megabytes of a process that does a worker's job."""
    taken, peak = printed_by(_ALONE.format(replications=replications, chart=chart, data=data))
    return taken, peak / (2**20 if sys.platform == "darwin" else 2**10)


def shared_paths():
    method = mv.MonteCarlo(2**19, jobs=1)
    for chart in TABLE2:
        work = partial(mv.arl_table, chart, SHIFTS, MEASURES, method), partial(mv.arl, chart, method=method)
        every, one = medians(*(partial(seconds, item) for item in work), rounds=9)
        what = f"18 cells / the in-control zero-state cell, p = {chart.p}"
        show(what, every / one, f"{every:.2f} s against {one:.2f} s", at_most=2.5)


def run():
    shared_paths()
    for p, target in ((2, 35), (4, 35), (10, 60)):
        plain, fast = medians(step_time(p, "numpy", 2**15), step_time(p, "compiled", 2**20), rounds=9)
        show(f"NumPy / compiled step, p = {p}", plain / fast, f"{plain:.1f} ns against {fast:.2f} ns", at_least=target)
    many, few = medians(step_time(200, "compiled", 2**20), step_time(10, "compiled", 2**20))
    show("Compiled step, p = 200 / p = 10", many / few, f"{many:.2f} ns against {few:.2f} ns", at_most=2)

    work = (partial(mv.arl, mv.Chart(4, 0.1, 12.73), method=mv.MonteCarlo(10**7, jobs=jobs)) for jobs in (1, 2))
    one, two = medians(*(partial(seconds, item) for item in work), rounds=3)
    show("One worker / two workers", one / two, f"{one:.1f} s against {two:.1f} s", at_least=1.8)

    (short, small), (long, large) = map(in_fresh_process, (10**6, 10**7))
    show("Time, 1e7 / 1e6 replications", long / short, f"{long:.1f} s against {short:.1f} s", at_least=8, at_most=12)
    show("Peak memory, 1e7 / 1e6 replications", large / small, f"{large:.0f} MB against {small:.0f} MB", at_most=1.05)
    show("Peak memory of a worker, in MB", large, "the same run", at_most=500)
