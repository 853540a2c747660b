"""Time whole commands, from the start of the process to its end.

Most of a short command's time goes on imports. Each command is therefore compared with a Python process that only
imports the libraries that the command cannot do without.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from .releases import ROOT, checked_out
from .solver import has_spc
from .tables import compared, print_table
from .timing import medians, seconds

PROGRAM = Path(sys.executable).with_name("mewma-validate")
# An installed package has cached bytecode, so a checkout must be allowed to write its own.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
BEFORE_VECTOR_FIGURES = "4117d23"
BEFORE_SHORT_COMPILATION = "41a81e5"
LIBRARIES = "import numpy, scipy.special, scipy.linalg"
# Each of our commands is paired with the call that asks the R package spc the same question, with its default nodes.
QUESTIONS = {
    "arl -p 4 --lambda 0.1 --threshold 12.73 --shift 1": "mewma.arl(0.1, 12.73, 4, delta = 1)",
    "threshold -p 4 --lambda 0.1 --arl0 200": "mewma.crit(0.1, 200, 4)",
}
# These commands are timed with an empty cache of compiled code. The word "{folder}" stands for a new folder.
FIRST_COMMANDS = (
    "arl -p 4 --lambda 0.1 --threshold 12.73 --shift 1 --method monte-carlo",
    "compare -p 4 --lambda 0.1 --arl0 200 --shift 0,1 --out {folder}",
    "reproduce table2 --out {folder}",
    "arl --chart mcusum -p 4 --allowance 0.5 --threshold 5.5 --shift 1 --method monte-carlo",
    "arl -p 4 --lambda 0.1 --threshold 12.73 --shift 1 --method monte-carlo --engine quasi",
)
_HEADER = ["Command", "Whole command", "Importing NumPy and SciPy", "Ratio", "Target"]


def process(*command, check=True):
    """Return a function that runs a command and returns the seconds it took."""
    return partial(seconds, partial(subprocess.run, command, capture_output=True, env=ENVIRONMENT, check=check))


def without_computing():
    """Time help and usage errors, which must not load the numerical libraries."""
    rows = []
    for line in ("--help", "monitor --help", "arl --no-such-option", "arl -p 4"):
        commands = process(sys.executable, "-c", "import click"), process(PROGRAM, *line.split(), check=False)
        imports, command = medians(*commands, rounds=21)
        rows.append([f"mewma-validate {line}", *compared(command, imports, at_most=3)])
    print_table(
        "Time to print help or a usage error", ["Command", "Whole command", "Importing Click", "Ratio", "Target"], rows
    )


def by_the_solver():
    """Time commands that solve the integral equation once, and the same calls of spc if it is installed."""
    rows = []
    for line, call in QUESTIONS.items():
        commands = [process(sys.executable, "-c", LIBRARIES), process(PROGRAM, *line.split())]
        if has_spc():
            commands.append(process("Rscript", "-e", f"library(spc); {call}"))
        imports, command, *in_r = medians(*commands, rounds=21)
        rows.append([f"mewma-validate {line}", *compared(command, imports, at_most=1.5)])
        rows += [[f"Rscript with spc: {call}", *compared(taken, imports), ""] for taken in in_r]
    print_table("Time to compute one result", _HEADER, rows)


def reproduction():
    """Time the command that recomputes Table 2 of Knoth (2018) by all three methods."""

    def reproduce():
        # Each run needs a new folder, or it would resume from the last run's checkpoint.
        with tempfile.TemporaryDirectory() as folder:
            return process(PROGRAM, "reproduce", "table2", "--out", folder)()

    imports, command = medians(process(sys.executable, "-c", LIBRARIES), reproduce, rounds=9)
    row = ["mewma-validate reproduce table2", *compared(command, imports, at_most=16)]
    print_table("Time to reproduce Table 2 of Knoth (2018)", _HEADER, [row])


def against_earlier_release():
    """Time the default report beside that of the last release whose pages had no vector figures."""

    def reproduce(checkout):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "mewma_validate", "reproduce", "table2", "--out", folder]
            return seconds(partial(subprocess.run, command, cwd=checkout, capture_output=True, check=True))

    with checked_out(BEFORE_VECTOR_FIGURES) as earlier:
        times = medians(partial(reproduce, ROOT), partial(reproduce, earlier), rounds=5)
    rows = [["mewma-validate reproduce table2", *compared(*times, at_most=1)]]
    print_table("Time for the default report", ["Command", "Now", BEFORE_VECTOR_FIGURES, "Ratio", "Target"], rows)


def first_and_second_run(checkout, line):
    """Return the seconds of a command with an empty cache of compiled code, and of the same command repeated."""

    def run_once(cache):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "mewma_validate", *(word.format(folder=folder) for word in line.split())]
            options = {"cwd": checkout, "env": ENVIRONMENT | {"NUMBA_CACHE_DIR": cache}}
            return seconds(partial(subprocess.run, command, capture_output=True, check=True, **options))

    with tempfile.TemporaryDirectory() as cache:
        return run_once(cache), run_once(cache)


def first_simulation(rounds=3):
    """Time the first simulation after an installation, beside the last release that compiled every kernel for it."""
    whole_rows, compilation_rows = [], []
    with checked_out(BEFORE_SHORT_COMPILATION) as earlier:
        # This unmeasured run writes the bytecode of the new checkout.
        first_and_second_run(earlier, FIRST_COMMANDS[1])
        for line in FIRST_COMMANDS:
            # The axes are the round, the checkout, and the first or second run.
            times = np.array([[first_and_second_run(root, line) for root in (ROOT, earlier)] for _ in range(rounds)])
            name = f"mewma-validate {line.removesuffix(' --out {folder}')}"
            whole_rows.append([name, *compared(*np.median(times[..., 0], axis=0), at_most=0.5)])
            compilation_rows.append([name, *compared(*np.median(times[..., 0] - times[..., 1], axis=0), at_most=0.5)])
    header = ["Command", "Now", BEFORE_SHORT_COMPILATION, "Ratio", "Target"]
    print_table("Time for the first command, with an empty cache of compiled code", header, whole_rows)
    print_table("Time for compilation: the first run minus the second", header, compilation_rows)


def run():
    without_computing()
    by_the_solver()
    reproduction()
    against_earlier_release()
    first_simulation()
