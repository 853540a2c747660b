"""What a proof costs: of Table 2, and of the largest charts that are not refused."""

import subprocess
import sys
import tempfile

from .timing import medians, printed_by, seconds, show

# p, λ and the threshold. Each R is within 1% of the largest that is accepted for its p.
LARGEST = {"p = 2": (2, 0.001, 5.75), "p = 50": (50, 0.019, 64.6), "p = 450": (450, 0.83, 531)}
ONE_SHIFT = """
import resource, sys, time
import mewma_validate as mv
chart = mv.Chart(int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3]))
started = time.perf_counter()
table = mv.arl_table(chart, 0.25, ["zero-state", "conditional", "cyclical"], "proof")
assert table.converged.all()
print(chart.radius, time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""


def report_seconds(*options):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "mewma_validate", "reproduce", "table2", *options]
        return seconds(lambda: subprocess.run(command, cwd=folder, capture_output=True, check=True))


def run():
    plain, proved = medians(report_seconds, lambda: report_seconds("--prove"), rounds=3)
    show("Table 2 with --prove / without", proved / plain, f"{proved:.1f} s against {plain:.1f} s", at_most=20)
    for name, chart in LARGEST.items():
        radius, taken, gigabytes = printed_by(ONE_SHIFT, *map(str, chart))
        detail = f"R = {radius:.0f}, {taken:.0f} s, {gigabytes:.1f} GB"
        show(f"Three measures at one shift, {name} / the default report of Table 2", taken / plain, detail)
