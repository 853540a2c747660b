"""Time the computation of a guaranteed threshold.

When a chart's parameters are estimated from a Phase I sample, its in-control average run length (ARL0) depends on that
sample. A guaranteed threshold is one at which a given share of samples reach the target ARL0. The library is compared
with the nested NumPy loop that a statistician would write. A robust guarantee, which assumes neither normality nor
independence, is also compared with an ordinary one. Two whole commands are compared with an earlier release.
"""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import mewma_validate as mv

from .releases import ROOT, checked_out
from .startup import ENVIRONMENT
from .tables import compared, duration, print_table
from .timing import medians, seconds

SMOOTHING, ARL0, SHARE = 0.1, 200, 0.9
# A guarantee uses this many Phase I samples. For each, the plain loop simulates RUNS paths of STEPS observations.
SAMPLES, RUNS, STEPS = 1024, 128, 5 * ARL0
# The plain loop takes the same time for every sample, so it is timed on this many, and the time is scaled up.
_TIMED_SAMPLES = 64
EARLIER_RELEASE = "ed306d8"


def needed_threshold(random, p, rows):
    """Estimate a chart's parameters from a new Phase I sample, and return the threshold that gives it the target ARL0.

    One set of simulated paths gives the ARL at every threshold, because a run is still going at a step exactly if the
    running maximum of T² is below the threshold.
    """
    sample = random.standard_normal((rows, p))
    mean, whitener = sample.mean(axis=0), np.linalg.inv(np.linalg.cholesky(np.cov(sample.T))).T
    smoothed, t2 = np.zeros((RUNS, p)), np.empty((STEPS, RUNS))
    for step in range(STEPS):
        smoothed = (1 - SMOOTHING) * smoothed + SMOOTHING * (random.standard_normal((RUNS, p)) - mean) @ whitener
        t2[step] = np.einsum("ij,ij->i", smoothed, smoothed)
    # The mean run length is ARL0 if this many steps, over all the runs, pass without an alarm.
    passed = (ARL0 - 1) * RUNS
    return np.partition(np.maximum.accumulate(t2).ravel(), passed)[passed] * (2 - SMOOTHING) / SMOOTHING


def plain_guarantee(p, rows):
    """Return the guaranteed threshold by the plain loop: a quantile of the thresholds that the samples need."""
    random = np.random.default_rng(1)
    return np.quantile([needed_threshold(random, p, rows) for _ in range(_TIMED_SAMPLES)], SHARE)


def library_guarantee(p, rows, **options):
    """Return the library's guarantee. Its time includes a pilot simulation and the ARLs after a shift."""
    return mv.threshold(p, SMOOTHING, ARL0, guarantee=SHARE, phase1_size=rows, **options)


def for_reference(values, *, robust):
    """Estimate an autoregression from Phase I data, and return the default guarantee for its residuals."""
    process = mv.estimate_process(values, robust=True) if robust else mv.estimate_process(values, autoregression=1)
    return process.guarantee(mv.calibrate(process.p, SMOOTHING, ARL0), SHARE, robust=robust, jobs=1)


def compare_robust():
    """Time a robust guarantee and an ordinary one on the same data."""
    random = np.random.default_rng(1)
    normal = random.standard_normal((300, 3))
    heavy_tailed = normal / np.sqrt(random.chisquare(5, (300, 1)))
    rows = []
    for distribution, values in {"Normal": normal, "t with 5 degrees of freedom": heavy_tailed}.items():
        work = (partial(seconds, partial(for_reference, values, robust=robust)) for robust in (True, False))
        with warnings.catch_warnings():
            # The ordinary guarantee warns of the heavy tails.
            warnings.simplefilter("ignore", mv.AccuracyWarning)
            robust, ordinary = medians(*work, rounds=3)
        rows.append([distribution, *compared(robust, ordinary, at_most=2)])
    print_table(
        "Time for a guarantee from 300 rows of 3 variables, with an autoregression, on one core",
        ["Data", "Robust", "Ordinary", "Ratio", "Target"],
        rows,
    )


def compare_with_plain_loop():
    """Time the plain loop and the library on the same number of samples, and the library with its defaults."""
    rows = []
    for p, size in ((5, 100), (52, 500)):
        tasks = (
            partial(plain_guarantee, p, size),
            partial(library_guarantee, p, size, replications=SAMPLES, jobs=1),
            partial(library_guarantee, p, size),
        )
        plain, library, default = medians(*(partial(seconds, task) for task in tasks), rounds=3 if p < 10 else 1)
        plain *= SAMPLES / _TIMED_SAMPLES
        rows.append([f"p = {p}, {size} rows", *compared(plain, library, at_least=5), duration(default)])
    print_table(
        f"Time for a guarantee from {SAMPLES:,} Phase I samples, on one core. The last column is for mewma-validate "
        "with its default settings, on all cores.",
        ["Phase I sample", "Plain NumPy loop", "mewma-validate", "Speed-up", "Target", "With defaults"],
        rows,
    )


def write_persistent_series(folder):
    """Write 500 reference rows and 960 new rows of 52 variables, which follow a first-order autoregression.

    The shape is that of the Tennessee Eastman data. The process has modes with persistences from 0 to 0.95.
    """
    random = np.random.default_rng(1)
    modes = random.standard_normal((2000, 52))
    for row in range(1, len(modes)):
        modes[row] += np.linspace(0, 0.95, 52) * modes[row - 1]
    values = modes @ np.linalg.qr(random.standard_normal((52, 52))).Q
    header = ",".join(f"x{number}" for number in range(1, 53))
    for name, rows in (("reference.csv", values[-1460:-960]), ("new.csv", values[-960:])):
        np.savetxt(folder / name, rows, delimiter=",", header=header, comments="")


def timed_guarantee(checkout, new, reference, *options):
    """Run `monitor` with a guarantee from a checkout. Return its CPU seconds, and the threshold with its error.

    The time is user plus system time. It includes the worker processes, because the command waits for them as it ends.
    """
    with tempfile.TemporaryDirectory() as folder:
        state = Path(folder) / "state.json"
        chart = f"--lambda {SMOOTHING} --arl0 {ARL0} --guarantee {SHARE}".split()
        arguments = ["monitor", new, "--reference", reference, *chart, *options, "--state", state]
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        command = [sys.executable, "-m", "mewma_validate", *arguments]
        # The checkout is the first place in which Python looks for the package, in the workers too.
        environment = ENVIRONMENT | {"PYTHONPATH": str(checkout)}
        outcome = subprocess.run(command, cwd=checkout, env=environment, capture_output=True, text=True, check=False)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        # A signal in the new data also gives a nonzero status, so only a missing state shows a failure.
        if not state.exists():
            raise RuntimeError(outcome.stderr)
        guarantee = json.loads(state.read_text(encoding="utf-8"))["guarantee"]
    taken = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return taken, f"{guarantee['value']:.2f} ± {guarantee['error']:.2f}"


def compare_with_earlier_release():
    """Measure the CPU time of two whole commands, here and in an earlier release."""
    tutorial = ROOT / "examples" / "batch1.csv", ROOT / "examples" / "phase1.csv", "--robust"
    rows = []
    with checked_out(EARLIER_RELEASE) as earlier, tempfile.TemporaryDirectory() as folder:
        write_persistent_series(Path(folder))
        wide = Path(folder) / "new.csv", Path(folder) / "reference.csv", "--autoregression", "auto"
        # The tutorial's command uses all the compiled code that the other does, so it fills the caches for both.
        for checkout in (earlier, ROOT):
            timed_guarantee(checkout, *tutorial)
        cases = ("Robust, as in the tutorial", tutorial, 5, 2), ("52 variables, --autoregression auto", wide, 1, 4)
        for name, arguments, rounds, speed_up in cases:
            # The releases take turns, so that a slow period of the machine affects both.
            results = [[timed_guarantee(path, *arguments) for path in (earlier, ROOT)] for _ in range(rounds)]
            times = [statistics.median(taken for taken, _ in column) for column in zip(*results, strict=True)]
            rows.append([name, *compared(*times, at_least=speed_up), *(threshold for _, threshold in results[0])])
    print_table(
        "CPU time of the command monitor with a guarantee, including all workers, and the thresholds with their "
        "standard errors",
        ["Guarantee", EARLIER_RELEASE, "Now", "Speed-up", "Target", f"Threshold, {EARLIER_RELEASE}", "Threshold, now"],
        rows,
    )


def run():
    compare_robust()
    compare_with_plain_loop()
    compare_with_earlier_release()
