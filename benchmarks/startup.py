"""How soon whole commands answer, from the start of the process to its end."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from .solver import has_spc
from .timing import medians, seconds, show

PROGRAM = Path(sys.executable).with_name("mewma-validate")
# An installed package has its bytecode, so a checkout must be allowed to write it.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
LIBRARIES = "import numpy, scipy.special, scipy.linalg"
# The same question as a command of ours and as a call of spc, which keeps its default nodes.
QUESTIONS = {
    "arl -p 4 --lambda 0.1 --threshold 12.73 --shift 1": "mewma.arl(0.1, 12.73, 4, delta = 1)",
    "threshold -p 4 --lambda 0.1 --arl0 200": "mewma.crit(0.1, 200, 4)",
}


def process(*command, check=True):
    return partial(seconds, partial(subprocess.run, command, capture_output=True, env=ENVIRONMENT, check=check))


def in_milliseconds(first, second):
    return f"{1000 * first:.0f} ms against {1000 * second:.0f} ms"


def without_computing():
    for line in ("--help", "monitor --help", "arl --no-such-option", "arl -p 4"):
        commands = process(sys.executable, "-c", "import click"), process(PROGRAM, *line.split(), check=False)
        bare, ours = medians(*commands, rounds=21)
        show(f"mewma-validate {line} / importing click", ours / bare, in_milliseconds(ours, bare), at_most=3)


def by_the_solver():
    for line, call in QUESTIONS.items():
        commands = [process(sys.executable, "-c", LIBRARIES), process(PROGRAM, *line.split())]
        if has_spc():
            commands.append(process("Rscript", "-e", f"library(spc); {call}"))
        bare, ours, *in_r = medians(*commands, rounds=21)
        show(
            f"mewma-validate {line} / importing NumPy and SciPy", ours / bare, in_milliseconds(ours, bare), at_most=1.5
        )
        for theirs in in_r:
            show(f"Rscript with {call} / the same imports", theirs / bare, in_milliseconds(theirs, bare))


def main_job():
    def reproduce():
        with tempfile.TemporaryDirectory() as folder:  # a new one, or the checkpoint would be resumed
            return process(PROGRAM, "reproduce", "table2", "--out", folder)()

    bare, ours = medians(process(sys.executable, "-c", LIBRARIES), reproduce, rounds=9)
    show("mewma-validate reproduce table2 / the same imports", ours / bare, in_milliseconds(ours, bare), at_most=13)


def run():
    without_computing()
    by_the_solver()
    main_job()
