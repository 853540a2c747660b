"""Compare the quasi-random simulation engine with the ordinary compiled engine, on Table 2 of Knoth (2018).

A cell is one average run length (ARL) of that table. The paper's precision is that of 10⁹ independent runs, whose
standard errors are stored in results/table2-billion. The time of independent runs is proportional to their number, so
the compiled engine's time for that precision is projected from a smaller simulation.
"""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import pandas as pd
from scipy import stats

import mewma_validate as mv
from mewma_validate.methods.simulation.engines import ENGINES
from mewma_validate.methods.simulation.planning import Planner
from mewma_validate.methods.simulation.quasi.sizing import batch_size

from .solver import MEASURES, SHIFTS, TABLE2
from .tables import compared, megabytes, print_table, target
from .timing import printed_by, seconds

BILLION_RUN = Path(__file__).parents[1] / "results" / "table2-billion" / "results.csv"
PAPER_REPLICATIONS = 10**9
COMMAND = "reproduce table2 --engine quasi --precision paper"
CELL = ["p", "shift", "measure"]
# The compiled engine is timed with these numbers of runs, for the whole table and for a single cell.
COMPILED_SAMPLE = 10**7
COMPILED_CELL_SAMPLE = 2**20

_PEAK_MEMORY_SCRIPT = """
import resource, mewma_validate as mv
mv.arl(mv.Chart(4, 0.1, 12.73), 3, "conditional", mv.MonteCarlo({replications}, engine="quasi", jobs=1))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def simulate_table(replications):
    """Simulate Table 2 with the compiled engine."""
    mv.arl_table(TABLE2, SHIFTS, MEASURES, mv.MonteCarlo(replications))


def at_paper_precision():
    """Run the whole command with the quasi engine, and return its simulated rows and its seconds."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "mewma_validate", *COMMAND.split(), "--out", folder]
        taken = seconds(partial(subprocess.run, command, capture_output=True, check=True))
        return simulated_rows(Path(folder) / "results.csv"), taken


def simulated_rows(file):
    return pd.read_csv(file).query("method == 'monte-carlo'").set_index(CELL)


def seconds_per_path(engine, chart, quantity, paths):
    """Return the CPU time per path when one cell is simulated alone, in a single chunk of `paths` paths."""
    job, _ = Planner(ENGINES[engine], 0, None).jobs(chart, [quantity], {})[quantity]
    # A short run loads the engine before the timing starts.
    job.run(0, 256)
    started = time.process_time()
    job.run(0, paths)
    return (time.process_time() - started) / paths


def speed_ups(paths):
    """Return, for each cell alone, the CPU time of 10⁹ independent runs divided by that of its quasi-random `paths`."""
    charts = {chart.p: chart for chart in TABLE2}
    ratios = {}
    for (p, shift, measure), size in paths.astype(int).items():
        cost = partial(seconds_per_path, chart=charts[p], quantity=mv.Quantity(shift, measure))
        compiled = PAPER_REPLICATIONS * cost("compiled", paths=COMPILED_CELL_SAMPLE)
        # The cell's largest batch is timed.
        ratios[f"p = {p}, shift {shift:g}, {measure}"] = compiled / (size * cost("quasi", paths=batch_size(size - 1)))
    return pd.Series(ratios)


def run():
    # Untimed runs compile both engines, and start the worker processes.
    mv.arl(TABLE2[-1], 1, "cyclical", mv.MonteCarlo(8192, engine="quasi"))
    simulate_table(COMPILED_SAMPLE // 4)
    # The compiled engine is timed before and after, in case the machine's speed drifts.
    compiled_sample = partial(seconds, partial(simulate_table, COMPILED_SAMPLE))
    before = compiled_sample()
    rows, taken = at_paper_precision()
    projected = (before + compiled_sample()) / 2 * PAPER_REPLICATIONS / COMPILED_SAMPLE
    shares = rows.error / simulated_rows(BILLION_RUN).error
    print_table(
        f"Standard errors of `{COMMAND}`, as fractions of those of 1e9 independent runs",
        ["Cells of Table 2", "Fraction", "Target"],
        [["Largest", f"{shares.max():.3f}", target(shares.max(), at_most=1)], ["Median", f"{shares.median():.3f}", ""]],
    )
    print_table(
        f"Time to reach the paper's precision. The compiled engine's time is projected from {COMPILED_SAMPLE:,} runs.",
        ["Task", "Compiled engine", "Whole quasi command", "Speed-up", "Target"],
        [["Table 2", *compared(projected, taken, at_least=25)]],
    )

    by_cell = speed_ups(rows.replications)
    mean, smallest = stats.gmean(by_cell), by_cell.min()
    print_table(
        "Speed-up in CPU time for a single cell at the paper's precision",
        ["Cells of Table 2", "Speed-up", "Target"],
        [
            ["Geometric mean", f"{mean:.1f}", target(mean, at_least=10)],
            [f"Smallest ({by_cell.idxmin()})", f"{smallest:.1f}", target(smallest, at_least=6)],
            ["Largest", f"{by_cell.max():.1f}", ""],
        ],
    )

    # macOS reports peak memory in bytes, and Linux in kilobytes.
    unit = 2**20 if sys.platform == "darwin" else 2**10
    small, large = (
        printed_by(_PEAK_MEMORY_SCRIPT.format(replications=size))[0] / unit for size in (2 * 10**7, 6 * 10**7)
    )
    print_table(
        "Peak memory of the quasi engine",
        ["Task", "6e7 paths", "2e7 paths", "Ratio", "Target"],
        [["One conditional ARL", *compared(large, small, megabytes, at_most=1.05)]],
    )
