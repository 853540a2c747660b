"""Measuring on a noisy machine."""

import statistics
import subprocess
import sys
import time


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def printed_by(code, *arguments, folder=None):
    """Return the numbers that a fresh Python prints. A shell stands between, or it would inherit our peak memory."""
    command = ["sh", "-c", '"$@"; :', "sh", sys.executable, "-c", code, *arguments]
    return list(map(float, subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout.split()))


def medians(*measurements, rounds=5):
    """Take the measurements in turn, so that a slow spell hits them all, after one round to warm up."""
    samples = [[measure() for measure in measurements] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*samples[1:], strict=True)]


def show(what, ratio, detail, *, at_least=0.0, at_most=float("inf")):
    bounds = [f">= {at_least:g}"] * (at_least > 0) + [f"<= {at_most:g}"] * (at_most < float("inf"))
    met = "met" if at_least <= ratio <= at_most else "MISSED"
    if bounds:
        detail = f"target {' and '.join(bounds)}: {met}; {detail}"
    print(f"{what}: {ratio:.3g} ({detail})", flush=True)
