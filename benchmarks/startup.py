"""How soon the command line answers when it has nothing to compute."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from .timing import medians, seconds, show

PROGRAM = Path(sys.executable).with_name("mewma-validate")


def process(*command):
    return partial(seconds, partial(subprocess.run, command, capture_output=True))


def run():
    for line in ("--help", "monitor --help", "arl --no-such-option", "arl -p 4"):
        bare, ours = medians(process(sys.executable, "-c", "import click"), process(PROGRAM, *line.split()), rounds=21)
        detail = f"{1000 * ours:.0f} ms against {1000 * bare:.0f} ms"
        show(f"mewma-validate {line} / importing click", ours / bare, detail, at_most=3)
