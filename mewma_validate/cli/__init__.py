"""The command line: parsing and printing only."""

import sys
import warnings
from collections.abc import Sequence

import click

from ..errors import AccuracyWarning, InputError, InputWarning, SimulationError
from ..report.text import printable
from ..version import __version__
from . import calculate, process, validate

BAD_INPUT, INTERRUPTED = 2, 130


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="mewma-validate")
def program() -> None:
    """Run lengths of MEWMA control charts by three independent methods, each with its error.

    A shift is a Mahalanobis distance, not its square. Numeric options take comma-separated lists.

    \b
    Examples:
      mewma-validate reproduce table2
      mewma-validate threshold -p 4 --lambda 0.1 --arl0 200
      mewma-validate compare -p 4 --lambda 0.1 --arl0 200 --shift 0,1

    Exit status: 0 done, 1 a "disagree" verdict, 2 bad input, 130 interrupted.
    """  # noqa: D301


for _command in (*calculate.COMMANDS, *validate.COMMANDS, *process.COMMANDS):
    program.add_command(_command)


def _say(kind: str, message: object) -> None:
    click.echo(f"{kind}: {printable(str(message))}", err=True)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the program, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a legacy console has no λ
    try:
        with warnings.catch_warnings():
            for category in (AccuracyWarning, InputWarning):
                warnings.simplefilter("default", category)
            warnings.showwarning = lambda message, *_, **__: _say("Warning", message)
            status = program.main(arguments or ["--help"], "mewma-validate", standalone_mode=False, obj=arguments)
        return int(status or 0)
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted. With --out, the same command resumes a simulation.", err=True)
        return INTERRUPTED
    except click.ClickException as error:
        _say("Error", " ".join(error.format_message().split()))
    except (InputError, SimulationError) as error:
        _say("Error", error)
    except OSError as error:
        _say(
            "Error", f"{error.filename or 'cannot write'}: {error.strerror or error}. What was saved before is intact."
        )
    return BAD_INPUT
