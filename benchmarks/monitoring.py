"""The monitor command on a million rows, beside pandas reading and writing them, and from Parquet."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import mewma_validate as mv

from .timing import medians, printed_by, seconds, show

_PEAK = """
import resource, sys
import scipy.signal
import mewma_validate as mv

process = mv.estimate_process("phase1.csv")
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
mv.monitor(sys.argv[1], mv.Chart(10, 0.1, 22.67), process)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
"""


def added_megabytes(folder, name):
    """Return how far monitoring a file raises the peak memory of a fresh process."""
    [kilobytes] = printed_by(_PEAK, name, folder=folder)
    return kilobytes / 1024


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data = pd.DataFrame(np.random.default_rng(0).normal(50, 2, (10**6, 10)).round(4)).add_prefix("x")
        data.to_csv(folder / "new.csv", index=False)
        data.to_parquet(folder / "new.parquet")
        data[:5000].to_csv(folder / "phase1.csv", index=False)
        data[:250_000].to_csv(folder / "quarter.csv", index=False)
        small, large = (added_megabytes(folder, name) for name in ("quarter.csv", "new.csv"))
        line = "-m mewma_validate monitor new.csv --reference phase1.csv --lambda 0.1 --arl0 200 --out out --format"

        def ours(output_format):
            command = [sys.executable, *line.split(), output_format]
            return seconds(lambda: subprocess.run(command, cwd=folder, capture_output=True, check=True))

        def theirs():
            return seconds(lambda: pd.read_csv(folder / "new.csv").to_csv(folder / "copy.csv", index=False))

        process = mv.estimate_process(folder / "phase1.csv")

        def from_file(file):
            return seconds(lambda: mv.monitor(folder / file, mv.Chart(10, 0.1, 22.67), process))

        text, parquet = medians(lambda: from_file("new.csv"), lambda: from_file("new.parquet"), rounds=3)
        baseline, *times = medians(theirs, lambda: ours("table"), lambda: ours("csv"), lambda: ours("json"), rounds=1)
    for output_format, taken in zip(("table", "csv", "json"), times, strict=True):
        detail = f"{taken:.1f} s with start-up and report, against {baseline:.1f} s"
        show(f"monitor --format {output_format} / pandas, 10⁶ × 10", taken / baseline, detail, at_most=3)
    show("monitor from Parquet / from CSV", parquet / text, f"{parquet:.1f} s against {text:.1f} s", at_most=1)
    show("Added memory, 10⁶ / 250,000 rows", large / small, f"{large:.0f} MB against {small:.0f} MB", at_most=4.5)
