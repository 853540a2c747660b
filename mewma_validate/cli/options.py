"""The options that several commands share, the types of their values, and checks of their usage.

Each option is a Click decorator, or a function that returns one. `together` joins decorators into a group such as
`chart` or `simulation`, and a command is declared by stacking these groups. The first argument of `option` is the
heading under which --help lists the option.

A command receives its parsed options as a dictionary, here called `values`. An option that was not given is usually
None, so that the library applies its own default. That is why most help texts state their default themselves.

The types check only the form of a value. Its range is checked by the library, which is not imported here.
"""

import contextlib
import functools
import json
import re
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import click

from ..errors import InputError
from ..model.statistics import STATISTICS
from ..support import checks
from ..support.choices import (
    CHART_NAMES,
    COVARIANCES,
    DEFAULT_METHODS,
    DEFAULT_SEED,
    DISTRIBUTIONS,
    ENGINE_NAMES,
    ESTIMATED,
    ESTIMATORS,
    FIRST_SAMPLE_MEANINGS,
    MEASURES,
    METHOD_NAMES,
    PAPER_PRECISION,
    PICTURE_FORMATS,
    UNITS,
)
from .help_layout import CommandFunction, Heading, option

# The parsed options of a command, by the names of their parameters.
Values = dict[str, Any]


# Types of values


class Number(click.ParamType):  # type: ignore[type-arg]
    """A number such as 4, 0.1 or 1e6. It becomes an int if it is written as one, and otherwise a float."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        for number_type in (int, float):
            with contextlib.suppress(ValueError):
                return number_type(str(value))
        raise click.BadParameter(f"{value!r} is not a number.", ctx, param)


class NumberOrPaper(Number):
    """A precision, which is a number or the word "paper"."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if str(value).lower() == PAPER_PRECISION:
            return PAPER_PRECISION
        try:
            return super().convert(value, param, ctx)
        except click.BadParameter:
            raise click.BadParameter(f"{value!r} is neither a number nor the word paper.", ctx, param) from None


class CommaList(click.ParamType):  # type: ignore[type-arg]
    """A comma-separated list of numbers or, if `choices` are given, of words from those choices."""

    name = "list"

    def __init__(self, choices: Collection[str] = ()) -> None:
        self._choices = choices

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        entries = [entry.strip() for entry in str(value).split(",")]
        if self._choices:
            return [checks.choice(param.opts[0] if param else "", entry.lower(), self._choices) for entry in entries]
        return [NUMBER.convert(entry, param, ctx) for entry in entries]


class TextList(click.ParamType):  # type: ignore[type-arg]
    """A comma-separated list whose entries are kept as text. An empty list becomes None."""

    name = "list"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return [entry.strip() for entry in str(value).split(",") if entry.strip()] or None


class RangeOrList(click.ParamType):  # type: ignore[type-arg]
    """A range such as 1:10, which becomes a tuple, or comma-separated numbers, which become a list."""

    name = "low:high|list"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        ends = str(value).split(":")
        if len(ends) == 1:
            return NUMBERS.convert(value, param, ctx)
        if len(ends) > 2 or "," in str(value):
            raise click.BadParameter(f"{value!r} is neither a range such as 1:10 nor a list such as 1,2,5.", ctx, param)
        return tuple(NUMBER.convert(end, param, ctx) for end in ends)


class MethodList(click.ParamType):  # type: ignore[type-arg]
    """A comma-separated list of methods. Each is the name of a built-in method, or FILE.py:NAME for a user's code."""

    name = "list"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        allowed = [*METHOD_NAMES, "FILE.py:NAME"]
        return [
            entry if _names_user_code(entry) else checks.choice("--method", entry.lower(), allowed)
            for entry in split_list(str(value))
        ]


class StatisticList(CommaList):
    """A comma-separated list of statistics, such as "sd,quantile=0.5". Each becomes a pair (name, level or None)."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        requests = []
        for entry in str(value).split(","):
            name, _, level = entry.partition("=")
            name = checks.choice("--statistic", name.strip().lower(), STATISTICS)
            requests.append((name, NUMBER.convert(level, param, ctx) if level else None))
        return requests


class NamedValues(click.ParamType):  # type: ignore[type-arg]
    """A name with a comma-separated list of values, such as "k=2,3.5". It becomes the pair (name, list).

    A value is a number, true or false, an array in brackets such as [1,2], or else text. Double quotes keep any value
    as text. With `ranges`, the form "k=2:6" is allowed too, and gives a tuple in place of the list.
    """

    name = "name=list"

    def __init__(self, *, ranges: bool = False) -> None:
        self._ranges = ranges

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        name, _, text = (part.strip() for part in str(value).partition("="))
        if not name.isidentifier() or not text:
            raise click.BadParameter(f"{value!r} must be a name with its values, as in k=3.5 or k=2,3.", ctx, param)
        name = "smoothing" if name == "lambda" else name
        if re.fullmatch(r"[-+.\deE ]+:[-+.\deE ]+", text):
            if not self._ranges:
                raise click.BadParameter(f"{value!r} is a range. List the values, as in k=2,3.", ctx, param)
            return name, RangeOrList().convert(text, param, ctx)
        entries: list[str] = []
        for piece in text.split(","):
            # A comma inside brackets or quotes does not end a value.
            if entries and (entries[-1].count("[") > entries[-1].count("]") or entries[-1].count('"') % 2):
                entries[-1] += f",{piece}"
            else:
                entries.append(piece)
        try:
            return name, [self._value(entry.strip()) for entry in entries]
        except ValueError as error:
            raise click.BadParameter(f"{value!r} has a missing or malformed value.", ctx, param) from error

    @staticmethod
    def _value(entry: str) -> Any:
        """Convert one entry of the list, or raise a ValueError."""
        if entry.lower() in ("", "nan") or "=" in entry.partition('"')[0]:
            raise ValueError(entry)
        if entry.lower() in ("true", "false"):
            return entry.lower() == "true"
        if entry[0] in '["':
            return json.loads(entry)
        with contextlib.suppress(click.BadParameter):
            return NUMBER.convert(entry, None, None)
        return entry


def by_name(_: click.Context, parameter: click.Parameter, pairs: Sequence[tuple[str, Any]]) -> Values | None:
    """Collect the uses of a repeatable `NamedValues` option in a dictionary. Lists for the same name are joined."""
    values: Values = {}
    for name, new in pairs:
        if name in values and (isinstance(new, tuple) or isinstance(values[name], tuple)):
            raise click.BadParameter(f"{name} has a range, so it can be given only once.", param=parameter)
        if isinstance(new, tuple):
            values[name] = new
            continue
        values.setdefault(name, [])
        for value in new:
            if value not in values[name]:
                values[name].append(value)
    return values or None


class Vector(CommaList):
    """Comma-separated numbers that together form one value, such as a direction or the two ends of a range."""


NUMBER = Number()
NUMBERS = CommaList()
VECTOR = Vector()
TEXTS = TextList()
FILE = click.Path(path_type=Path)


def is_list_option(parameter: click.Option, texts: Sequence[str]) -> bool:
    """Return whether the values of a repeated option can be joined with commas. `texts` are the values as typed.

    For example, "--shift 1 --shift 2" is read as "--shift 1,2". A range such as 1:10 cannot be part of a list, and two
    vectors would merge into one longer vector, so neither is joined. The caller then keeps the last value and warns.
    """
    if isinstance(parameter.type, RangeOrList):
        return not any(":" in text for text in texts)
    if parameter.name in ("transform", "shift_vector"):
        # These two options can be joined only if they name their variables, as in "bore=log" and "depth=log".
        return all("=" in text for text in texts)
    is_list = isinstance(parameter.type, CommaList | TextList | MethodList) or parameter.name == "distribution"
    return is_list and not isinstance(parameter.type, Vector)


def _names_user_code(entry: str) -> bool:
    """Return whether an entry of a list refers to a user's Python file, as in FILE.py:NAME."""
    return ":" in entry or entry.lower().endswith(".py")


def split_list(text: str) -> list[str]:
    """Split a list at its commas, but keep any commas in the file name of a leading entry FILE.py:NAME.

    The text before the last colon is kept whole if it names an existing file. For example, "a,b.py:rule,mewma" gives
    ["a,b.py:rule", "mewma"] if the file "a,b.py" exists. In every other case, including a list with two entries of the
    form FILE.py:NAME, the text is split at every comma.
    """
    file = text.rpartition(":")[0]
    leading_file = file if Path(file).is_file() else ""
    first, *others = text.removeprefix(leading_file).split(",")
    return [entry.strip() for entry in (leading_file + first, *others)]


def together(*decorators: Callable[[Any], Any]) -> Callable[[CommandFunction], CommandFunction]:
    """Join option decorators into one. Within each heading, the help lists the options in the order given."""

    def decorate(command: CommandFunction) -> CommandFunction:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


# fmt: off

# The chart


def dimension(*, required: bool = True) -> Callable[[CommandFunction], CommandFunction]:
    """Return the option -p."""
    return option(Heading.CHART, "-p", "p", type=NUMBERS, required=required, help="Number of variables.")


def smoothing(*, required: bool = True) -> Callable[[CommandFunction], CommandFunction]:
    """Return the option --lambda, whose parameter is called `smoothing`."""
    return option(
        Heading.CHART, "--lambda", "smoothing", type=NUMBERS, required=required,
        help="Smoothing constant of the MEWMA chart, in (0, 1].",
    )


threshold = option(
    Heading.CHART, "--threshold", type=NUMBERS,
    help="Threshold h. The chart alarms when its statistic (T² for MEWMA) exceeds h.",
)
arl0 = option(
    Heading.CHART, "--arl0", type=NUMBERS,
    help="In place of --threshold: use the threshold that gives this in-control ARL.",
)
head_start = option(
    Heading.CHART, "--head-start", type=NUMBERS,
    help="Value of T² at which the chart starts, in a random direction.  [default: 0]",
)
covariance = option(
    Heading.CHART, "--covariance", type=CommaList(COVARIANCES),
    help="Covariance of the EWMA vector that T² uses: asymptotic, or exact (time-varying).  [default: asymptotic]",
)
# These options describe a MEWMA chart, for the commands that support no other kind.
mewma = together(dimension(), smoothing(), threshold, arl0, head_start, covariance)
CHART_SETTINGS = ("p", "smoothing", "threshold", "arl0", "head_start", "covariance")

set_constants = option(
    Heading.CHART, "--set", "constants", type=NamedValues(), multiple=True, callback=by_name,
    help="Values for a constant of the chart, which is an argument of its class, such as k=3,3.5. They apply to each "
    "chart that has this constant. May be repeated.",
)
# These options select a kind of chart and its constants, but not its threshold.
chart_kind = together(
    option(
        Heading.CHART, "--chart", multiple=True, metavar="NAME",
        help=f"Kind of chart: {', '.join(CHART_NAMES)}, or FILE.py:NAME for a rule that you define in Python. "
        "Several may be given.  [default: mewma]",
    ),
    dimension(required=False),
    smoothing(required=False),
    option(Heading.CHART, "--allowance", type=NUMBERS, help="Reference value k of the CUSUM charts mcusum and mc1."),
    set_constants,
)
chart = together(chart_kind, threshold, arl0, head_start, covariance)


# The change in the process

SHIFT_HELP = "Size of the shift in the mean, as a Mahalanobis distance (not squared)."
shift = option(Heading.CHANGE, "--shift", type=NUMBERS, default="0", help=f"{SHIFT_HELP}  [default: 0]")
drift_and_scale = together(
    option(
        Heading.CHANGE, "--drift", type=NUMBERS,
        help="Linear drift: the amount added to the shift at each observation after the change.  [default: 0]",
    ),
    option(
        Heading.CHANGE, "--scale", type=NUMBERS,
        help="Factor by which the change multiplies every standard deviation.  [default: 1]",
    ),
)
sigma_after = option(
    Heading.CHANGE, "--sigma-after", multiple=True, metavar="MATRIX",
    help='Covariance matrix after the change, as a file or as rows such as "2,0;0,1". May be repeated.',
)
direction = option(
    Heading.CHANGE, "--direction", type=VECTOR, multiple=True, metavar="VECTOR",
    help="Direction in which the mean moves, such as 1,1. May be repeated.  [default: the first axis]",
)


# The data that the chart receives

SUBGROUP_SIZE_HELP = (
    "Number of observations that are averaged in each point of the chart. --shift is then the shift of their mean.  "
    "[default: 1]"
)
ESTIMATED_HELP = "Parameters that are estimated from the Phase I sample"
distribution = together(
    option(
        Heading.DATA, "--distribution", metavar="LIST",
        help=f"Distribution of the observations: {', '.join(DISTRIBUTIONS)}, a file of rows to resample, or "
        "FILE.py:NAME for a function that draws them.  [default: normal]",
    ),
    option(Heading.DATA, "--df", type=NUMBERS, help="Degrees of freedom of the t distribution, above 2."),
    option(Heading.DATA, "--skewness", type=NUMBERS, help="Skewness of the skewed (gamma) distribution.  [default: 2]"),
    option(Heading.DATA, "--lag1", type=NUMBERS, help="Lag-1 autocorrelation of each variable.  [default: 0]"),
    option(
        Heading.DATA, "--sigma", metavar="MATRIX",
        help='In-control covariance matrix, as a file or as rows such as "4,1;1,9".  [default: the identity]',
    ),
)
data = together(
    distribution,
    option(
        Heading.DATA, "--phase1-size", type=NUMBERS,
        help="Estimate the in-control parameters from a Phase I sample of this many observations, drawn anew for each "
        "run.  [default: known parameters]",
    ),
    option(
        Heading.DATA, "--estimator", type=CommaList(ESTIMATORS),
        help=f"Estimator of the covariance matrix: {', '.join(ESTIMATORS)}.  [default: sample]",
    ),
    # The last choice, "none", is offered only by the command `stress`.
    option(
        Heading.DATA, "--estimated", type=CommaList(ESTIMATED[:-1]),
        help=f"{ESTIMATED_HELP}: both, mean or covariance.  [default: both]",
    ),
    option(Heading.DATA, "--subgroup-size", type=NUMBERS, help=SUBGROUP_SIZE_HELP),
)
# These options belong to `threshold --guarantee`, which finds a threshold that allows for estimated parameters. One
# threshold is computed for each combination of the GUARANTEE_LISTS. The GUARANTEE_SETTINGS go to the library unchanged.
GUARANTEE_LISTS = ("guarantee", "phase1_size", "subgroup_size")
GUARANTEE_SETTINGS = ("estimator", "estimated", "shift")


# The run length

MEASURE_HELP = (
    "State of the chart when the change arrives: zero-state (just started), conditional (steady state, given no false "
    "alarm), cyclical (steady state, with a restart after each false alarm) or worst-case."
)
measure = option(
    Heading.RUN_LENGTH, "--measure", type=CommaList(MEASURES), default="zero-state", show_default=True,
    help=MEASURE_HELP,
)
# These options say which run lengths of a chart are wanted: after which change, from which state, and on which data.
quantity = together(
    shift,
    drift_and_scale,
    sigma_after,
    direction,
    measure,
    option(
        Heading.RUN_LENGTH, "--change-point", type=NUMBERS,
        help="With the conditional or cyclical measure: let the change arrive at this observation, not in the steady "
        "state.",
    ),
    option(
        Heading.RUN_LENGTH, "--start-t2", type=NUMBERS,
        help="With the zero-state measure: start the chart from a state with this value of T².",
    ),
    option(
        Heading.RUN_LENGTH, "--start-angle", type=NUMBERS,
        help="With --start-t2: the angle between that state and the shift, from 0 to pi.  [default: 0]",
    ),
    data,
)
statistics = together(
    option(
        Heading.RUN_LENGTH, "--survival", type=NUMBERS,
        help="Also compute the probability that the run length exceeds each of these values.",
    ),
    option(
        Heading.RUN_LENGTH, "--statistic", type=StatisticList(),
        help="Also compute these statistics, each written as NAME or NAME=LEVEL, such as quantile=0.9. The names are "
        f"{', '.join(STATISTICS)}.",
    ),
)


def sampling(*, hidden: bool = False) -> Callable[[CommandFunction], CommandFunction]:
    """Return the options of variable sampling. A command that can only refuse them hides them from its help."""
    declare = functools.partial(option, Heading.SAMPLING, hidden=hidden)
    return together(
        declare(
            "--intervals", type=VECTOR, multiple=True, metavar="LONG,SHORT",
            help="Time until the next sample after a point at or below the warning limit, and after a point above it, "
            "such as 1.9,0.1. One number gives a fixed interval. May be repeated.  [default: 1]",
        ),
        declare(
            "--sizes", type=VECTOR, multiple=True, metavar="SMALL,LARGE",
            help="Size of the next sample in the same two cases, such as 2,8. A sample of n observations sees the "
            "shift multiplied by √n. One number gives a fixed size. May be repeated.  [default: 1]",
        ),
        declare("--warning", type=NUMBERS, help="Warning limit for the chart's statistic, at most the threshold."),
        declare(
            "--average-interval", type=NUMBERS,
            help="In place of --warning: use the limit that gives this average interval in control.  "
            "[default: 1, unless --warning or --average-size sets the limit]",
        ),
        declare(
            "--average-size", type=NUMBERS,
            help="In place of --warning: use the limit that gives this average sample size in control.",
        ),
        declare(
            "--first", type=TEXTS,
            help=f"How the first sample after a start or restart is taken: {FIRST_SAMPLE_MEANINGS}.  [default: start]",
        ),
        declare(
            "--unit", type=CommaList(UNITS),
            help="What to count up to the signal: samples (ANSS), time (ATS) or observations (ANOS).  "
            "[default: samples]",
        ),
    )


# Simulation and the other methods


def _runs(precision_type: Number, precision_remark: str = "") -> Callable[[CommandFunction], CommandFunction]:
    """Return the options that every command that simulates takes."""
    return together(
        option(
            Heading.SIMULATION, "--replications", type=NUMBER,
            help="Number of simulated runs for each result, such as 1e6.",
        ),
        option(
            Heading.SIMULATION, "--precision", type=precision_type,
            help=f"In place of --replications: the relative standard error to reach, such as 0.001.{precision_remark}",
        ),
        option(
            Heading.SIMULATION, "--seed", type=NUMBER, help=f"Seed of the random numbers.  [default: {DEFAULT_SEED}]"
        ),
        option(
            Heading.SIMULATION, "--jobs", type=NUMBER,
            help="Number of parallel workers. The results do not depend on it.  [default: all cores]",
        ),
        option(
            Heading.SIMULATION, "--scheduler", metavar="ADDRESS",
            help="Run on the workers of the Dask scheduler at this address.",
        ),
    )


runs = _runs(NUMBER)
RUNS = ("replications", "precision", "seed", "jobs", "scheduler")

engine = option(
    Heading.SIMULATION, "--engine", type=click.Choice(ENGINE_NAMES),
    help="Simulation engine. numpy follows the plain definition of the chart, and is slower. quasi uses quasi-random "
    "numbers, and is far more precise for MEWMA ARLs.  [default: compiled]",
)
max_steps = option(
    Heading.SIMULATION, "--max-steps", type=NUMBER,
    help="Refuse to simulate a result that needs more than this many steps over all its runs.  [default: 1e13]",
)
# These options are the arguments of the class `MonteCarlo`.
simulation = together(
    _runs(NumberOrPaper(), " The word paper asks for the standard error of 1e9 independent runs."),
    engine,
    option(
        Heading.SIMULATION, "--warm-up", type=NUMBER,
        help="Number of in-control observations before the change, for a steady-state measure.  "
        "[default: chosen automatically]",
    ),
    max_steps,
)
SIMULATION = (*RUNS, "engine", "warm_up", "max_steps")
checkpoint = option(
    Heading.SIMULATION, "--checkpoint", type=FILE, metavar="DIR",
    help="Save the progress of simulations in this folder, and resume from it.",
)


def method(*, for_comparison: bool = False) -> Callable[[CommandFunction], CommandFunction]:
    """Return the option --method, together with the settings of every method.

    For a comparison, --method also accepts a user's code.
    """
    names = ", ".join(METHOD_NAMES)
    if for_comparison:
        choice = option(
            Heading.METHOD, "--method", type=MethodList(),
            help=f"Methods to compare: {names}, or FILE.py:NAME for a function or method that you define in Python.  "
            f"[default: {','.join(DEFAULT_METHODS)}, and collocation where integral does not apply]",
        )
    else:
        choice = option(
            Heading.METHOD, "--method", type=CommaList(METHOD_NAMES),
            help=f"Methods to use: {names}.  [default: integral, but monte-carlo for other charts, other data or "
            "--sigma-after]",
        )
    return together(
        choice,
        option(
            Heading.METHOD, "--rtol", type=NUMBERS,
            help="Relative error to reach. It applies to the first of integral, markov, proof and collocation that is "
            "in use.  [default: 1e-8, 1e-6, 1e-9 and 1e-4 respectively]",
        ),
        option(
            Heading.METHOD, "--nodes", type=NUMBERS,
            help="For integral: use the scheme of Knoth (2018) with this number r of quadrature nodes.  "
            "[default: refine until --rtol is met]",
        ),
        option(
            Heading.METHOD, "--states", type=NUMBERS,
            help="For markov: use the chain of Runger and Prabhu (1996) with this number m of states.  "
            "[default: extrapolate from ever finer chains]",
        ),
        simulation,
    )


# Input and output files

# These options locate a table within a file of any format.
table_location = together(
    option(
        Heading.READING, "--sheet", metavar="NAME|N",
        help="Sheet of a workbook, by name or by number from 1.  [default: the first that has numbers]",
    ),
    option(Heading.READING, "--skip-lines", type=NUMBER, help="Skip this many lines at the top of the file."),
    option(
        Heading.READING, "--encoding",
        help="Text encoding, such as cp1250. Needed only if the file is neither Unicode nor Western European.",
    ),
)
output_format = option(
    Heading.OUTPUT, "--format", "output_format", type=click.Choice(["table", "csv", "json", "latex", "markdown"]),
    default="table", show_default=True,
    help="Format of the printed results. latex and markdown give a table for a paper.",
)
out = option(Heading.OUTPUT, "--out", type=FILE, metavar="DIR", help="Save a report in this folder.")
resumable_out = option(
    Heading.OUTPUT, "--out", type=FILE, metavar="DIR",
    help="Save a report in this folder. An interrupted simulation resumes from there.",
)

# fmt: on


def repeatable(heading: Heading, *names: str, metavar: str, help: str) -> Callable[[CommandFunction], CommandFunction]:
    """Return an option that may be repeated, and whose values refer to the columns of a file.

    The values are not split at their commas here. The name of a column may itself contain a comma, and only the reader
    of the file knows the names. Blank values are dropped, so `--where ''` gives an empty list, whereas an option that
    was not given is None.
    """

    def as_list(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[str] | None:
        return [value for value in values if value.strip(", ")] if values else None

    return option(heading, *names, multiple=True, metavar=metavar, callback=as_list, help=help)


def _checked_picture_file(_: click.Context, parameter: click.Parameter, file: Path | None) -> Path | None:
    if file and file.suffix[1:].lower() not in PICTURE_FORMATS:
        raise click.BadParameter(f"{file} must end in one of .{', .'.join(PICTURE_FORMATS)}.", param=parameter)
    return file


def plot(subject: str) -> Callable[[CommandFunction], CommandFunction]:
    """Return the option --plot. `subject` completes the sentence "Save a plot of ..." in the help."""
    return option(
        Heading.OUTPUT,
        "--plot",
        type=click.Path(dir_okay=False, path_type=Path),
        metavar=f"FILE.{'|'.join(PICTURE_FORMATS)}",
        callback=_checked_picture_file,
        help=f"Save a plot of {subject}.",
    )


# Checks of the parsed options


def given(values: Values, names: Collection[str]) -> Values:
    """Return those of the named options that have a value."""
    return {name: values[name] for name in names if values.get(name) is not None}


def reject_if_given(values: Values, names: Collection[str], applies_to: str) -> None:
    """Raise an `InputError` if any of the named options was given.

    The message says that the option "applies only to" the phrase `applies_to`, such as "--guarantee".
    """
    checks.unused(applies_to, {checks.spelt(name): value for name, value in given(values, names).items()})


def require_chart(values: Values) -> None:
    """Raise an `InputError` if the default MEWMA chart lacks -p or --lambda.

    A chart that is named with --chart is checked later, because only the library knows its parameters.
    """
    settings = (values.get("constants") or {}) | given(values, ("p", "smoothing"))
    missing = [flag for flag, name in (("-p", "p"), ("--lambda", "smoothing")) if name not in settings]
    if missing and not values["chart"]:
        raise InputError(f"The MEWMA chart needs {' and '.join(missing)}.")


def require_threshold_or_arl0(values: Values) -> None:
    """Raise an `InputError` unless exactly one of --threshold and --arl0 was given."""
    if (values.get("threshold") is None) == (values["arl0"] is None):
        raise InputError("Give exactly one of --threshold and --arl0.")
