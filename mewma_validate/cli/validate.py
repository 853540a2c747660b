"""The commands that check or compare results and write a report: reproduce, compare, verify, run and audit.

All of them give each result a verdict: agree, disagree, inconclusive (the errors are too large to tell),
refused (the result could not be checked) or error (the method under test failed).

Each function here declares one command. Its decorators are the options, its docstring is the text of --help, and its
body only checks that the options fit together. `Command` then runs the function that does the work, which is in the
subpackage `actions`. In a docstring, a backspace character stops Click from rewrapping the paragraph that follows.

`options.together` joins groups of shared options. The group `options.quantity` selects the run lengths to compute:
after which change, from which state of the chart, and on which data.
"""
# ruff: noqa: D301

from collections.abc import Callable
from typing import Any

import click

from ..errors import InputError
from ..support import choices
from ..support.choices import ACROSS_NAMES, BRACKET_NAMES, DEFAULT_ALPHA, DEFAULT_MARGIN, MEASURES, PARTS
from . import options
from .command import Command
from .help_layout import CommandFunction, Heading, option

_alpha = option(
    Heading.VERDICTS,
    "--alpha",
    type=options.NUMBER,
    default=DEFAULT_ALPHA,
    show_default=True,
    help="Family-wise significance level: the probability that simulation noise causes any false disagreement.",
)
_strict = option(
    Heading.VERDICTS, "--strict", is_flag=True, help="Exit with status 3 if any verdict is inconclusive or refused."
)
_plot = options.plot("the differences on which the verdicts are based")


@click.command("reproduce", cls=Command)
@click.argument("part", type=click.Choice([*PARTS, "all"]))
@option(
    Heading.METHOD,
    "--prove",
    is_flag=True,
    help="For table2: also compute proved bounds on every ARL. Needs the optional extra 'proof' (python-flint).",
)
@options.together(options.resumable_out, options.simulation, _strict, options.output_format)
@_plot
def reproduce_command(**values: Any) -> None:
    """Recompute the tables and figures of Knoth (2018).

    The report shows the new values beside the published ones. The paper is "The steady-state behavior of multivariate
    exponentially weighted moving average control charts", Sequential Analysis 37(4), 511-529.

    Without --out, the report is saved in reports/PART, such as reports/table2. With "all", each part gets a subfolder
    of reports or of --out.

    \b
    Examples:
      mewma-validate reproduce table2
      mewma-validate reproduce table2 --prove
      mewma-validate reproduce table2 --engine quasi --precision paper
    """
    if values["plot"] and values["part"] == "all":
        raise InputError(
            "--plot draws a single part, so it cannot be used with 'all'. Name one part, or see the pictures in the "
            "saved reports."
        )


@click.command("compare", cls=Command)
@options.together(options.chart, options.quantity, options.sampling())
@option(Heading.RUN_LENGTH, "--sd", is_flag=True, help="Also compute the standard deviation of the run length.")
@option(
    Heading.RUN_LENGTH,
    "--quantile",
    type=options.NUMBERS,
    help="Also compute the quantiles of the run length at these levels, in (0, 1).",
)
@options.together(options.statistics, options.method(for_comparison=True), _alpha)
@option(
    Heading.VERDICTS,
    "--margin",
    type=options.NUMBER,
    default=DEFAULT_MARGIN,
    show_default=True,
    help="Methods agree only if a relative difference larger than this can be ruled out.",
)
@options.together(options.resumable_out, _strict, options.output_format)
@_plot
def compare_command(**values: Any) -> None:
    """Check whether independent methods give the same run lengths.

    By default, each ARL is computed by the integral equation, by a Markov chain and by simulation. The first two
    apply only to a MEWMA chart on independent normal data, so collocation takes their place for any other chart or
    data. The chart, the change and the data are described as for the command arl.

    The verdict is "disagree" if two results differ by more than their errors allow, and "agree" if the errors are also
    small enough to rule out a difference beyond --margin. Otherwise it is "inconclusive". A method that does not cover
    a result is "refused". The exit status is 1 if any method disagrees or fails. --strict does not count the
    refusals of the default methods that collocation replaces.

    \b
    Examples:
      mewma-validate compare -p 4 --lambda 0.1 --threshold 12.73 --shift 0,1 --measure cyclical
      mewma-validate compare -p 2 --lambda 0.2 --arl0 370 --shift 1 --sd --quantile 0.5 --out check
      mewma-validate compare -p 2 --lambda 0.1 --arl0 200 --shift 0,1 --method mine.py:arl
      mewma-validate compare --chart mcusum -p 2 --allowance 0.5 --arl0 200 --shift 1
    """
    options.require_chart(values)
    options.require_threshold_or_arl0(values)


def _domain_option(
    flag: str, name: str, description: str, default: tuple[float, float]
) -> Callable[[CommandFunction], CommandFunction]:
    """Return an option of `verify` that gives the range, or the list of values, of one parameter."""
    help_text = f"{description}  [default: {default[0]}:{default[1]}]"
    return option(Heading.DOMAIN, flag, name, type=options.RangeOrList(), help=help_text)


@click.command("verify", cls=Command)
@click.argument("code", required=False, metavar="[FILE.py:NAME]")
@option(
    Heading.CODE,
    "--command",
    metavar="PROGRAM",
    help="In place of FILE.py:NAME: the command line of a program to verify. It is run without a shell.",
)
@option(
    Heading.CODE,
    "--chart",
    metavar="NAME",
    help="Chart for which the code is written: mewma, hotelling, mcusum, or FILE.py:NAME for a rule that you define in "
    "Python.  [default: mewma]",
)
@_domain_option("-p", "p", "Numbers of variables.", choices.DEFAULT_P)
@_domain_option("--lambda", "smoothing", "Smoothing constants.", choices.DEFAULT_SMOOTHING)
@_domain_option("--allowance", "allowance", "Reference values k of a CUSUM chart.", choices.DEFAULT_ALLOWANCE)
@option(
    Heading.DOMAIN,
    "--set",
    "constants",
    type=options.NamedValues(ranges=True),
    multiple=True,
    callback=options.by_name,
    metavar="NAME=LOW:HIGH|LIST",
    help="Values of any constant of the chart, such as k=2:6. May be repeated.  [default: the chart's own]",
)
@_domain_option("--arl0", "arl0", "In-control ARLs, which determine the thresholds.", choices.DEFAULT_ARL0)
@_domain_option("--shift", "shift", "Shifts, as Mahalanobis distances (not squared).", choices.DEFAULT_SHIFT)
@option(
    Heading.DOMAIN,
    "--measure",
    type=options.CommaList(MEASURES),
    default="zero-state",
    show_default=True,
    help=options.MEASURE_HELP,
)
@option(
    Heading.CODE,
    "--covariance",
    type=click.Choice(choices.COVARIANCES),
    help="For MEWMA: the covariance of the EWMA vector that the code uses in T². exact is time-varying.  "
    "[default: asymptotic]",
)
@option(
    Heading.VERDICTS,
    "--rtol",
    type=options.NUMBER,
    help=f"Relative difference from the true ARL that is allowed.  [default: {choices.DEFAULT_RTOL}]",
)
@option(
    Heading.SEARCH,
    "--cases",
    type=options.NUMBER,
    help="Number of cases to try. Investigating a failure may add more.  "
    f"[default: {choices.DEFAULT_CASES} for MEWMA, and {choices.DEFAULT_RULE_CASES} for other charts]",
)
@option(
    Heading.SEARCH,
    "--seed",
    type=options.NUMBER,
    help=f"Seed for choosing the cases.  [default: {choices.DEFAULT_SEED}]",
)
@option(
    Heading.VERDICTS,
    "--alpha",
    type=options.NUMBER,
    help=f"Largest acceptable probability that a correct simulator fails by chance.  [default: {DEFAULT_ALPHA}]",
)
@option(
    Heading.CODE,
    "--timeout",
    type=options.NUMBER,
    help=f"Time limit for one case, in seconds.  [default: {choices.DEFAULT_TIMEOUT}]",
)
@option(
    Heading.CODE,
    "--isolated/--no-isolated",
    default=None,
    help="Whether to call a Python function in a separate process, where a crash or a hang affects only one case.  "
    "[default: isolated]",
)
@options.together(options.out, _strict, options.output_format)
@options.plot("the cases, each marked by its verdict")
def verify_command(**values: Any) -> None:
    """Search for the cases in which code gives wrong ARLs.

    The code is tried on many charts and shifts. Its ARLs are compared with those of the integral equation or, for a
    chart other than MEWMA, with those of collocation. The report gives the simplest failing call, the likely mistake
    and the region in which the code is wrong. The exit status is 1 unless the code passes.

    To verify a Python function, give FILE.py:NAME. The file is run, and the function NAME is called with the keywords
    p, smoothing, threshold and shift, and with measure if it accepts that keyword. It must return the ARL or, if it
    simulates, the pair (ARL, standard error).

    To verify a program in any language, give --command. The program reads CSV with the header
    p,lambda,threshold,shift,measure from its standard input. It must print CSV with a row for each case, in the same
    order. The ARL goes in the column "value", and any standard error in the column "se".

    With --chart, the constants of that chart, such as allowance, take the place of smoothing and lambda. If the chart
    has a p of its own, that is the default of -p. A rule object also supplies the defaults of its constants.

    Each parameter of the domain is a range such as 1:10, or a list such as 1,2,5.

    \b
    Examples:
      mewma-validate verify mine.py:arl --out verified
      mewma-validate verify --command "Rscript mine.R" -p 2:10 --lambda 0.05:0.5 --arl0 200,370
      mewma-validate verify mine.py:mcusum_arl --chart mcusum -p 2:5 --allowance 0.5:1
    """
    if (values["code"] is None) == (values["command"] is None):
        raise InputError("Give exactly one of FILE.py:NAME (a Python function) and --command (a program).")


@click.command("run", cls=Command)
@click.argument("study", type=options.FILE, metavar="STUDY.toml")
@options.together(options.resumable_out, options.simulation, _strict, options.output_format)
@_plot
def run_command(**values: Any) -> None:
    """Run a comparison that is described in a study file.

    A study is a TOML file that lists charts, changes and methods. Every combination of a chart and a run length is
    checked as by the command compare, up to a limit of 10,000 combinations. The options under Simulation override the
    settings in the file.

    \b
    A small study file:
      shifts = [0, 1]
      measures = ["zero-state", "conditional"]
      [[charts]]
      p = [2, 4]
      lambda = 0.1
      arl0 = 200
      [monte-carlo]
      replications = 1e6

    \b
    Example:
      mewma-validate run study.toml --out study
    """


@click.command("audit", cls=Command, single_valued=(*options.CHART_SETTINGS, "shift", "drift", "scale", "measure"))
@click.argument("table", type=options.FILE, metavar="TABLE.csv")
@options.together(options.dimension(required=False), options.smoothing(required=False))
# --threshold, -L and --arl0 are kept as text, because the audit needs the digits that were typed.
@option(
    Heading.CHART,
    "--threshold",
    type=options.TEXTS,
    metavar="NUMBER",
    help="Threshold h. It is taken to be rounded to the digits that you type.",
)
@option(
    Heading.CHART,
    "-L",
    "L",
    metavar="NUMBER",
    help="For one variable, in place of --threshold: the control limit in standard deviations, so that h = L².",
)
@option(
    Heading.CHART,
    "--arl0",
    type=options.TEXTS,
    metavar="NUMBER",
    help="In-control ARL. For a table of thresholds, it is the claim to check. For a table of ARLs, it is the value "
    "for which the charts were designed.",
)
@option(Heading.CHANGE, "--shift", type=options.NUMBERS, help=f"{options.SHIFT_HELP}  [default: 0]")
@options.drift_and_scale
@option(
    Heading.RUN_LENGTH,
    "--measure",
    type=options.CommaList(MEASURES),
    help=f"{options.MEASURE_HELP}  [default: zero-state]",
)
@options.together(options.head_start, options.covariance, _alpha)
@option(
    Heading.VERDICTS,
    "--tolerance",
    type=options.NUMBER,
    help="Relative difference to allow in addition to the rounding of a claim, such as 0.01.",
)
@options.repeatable(
    Heading.READING, "--ignore", metavar="NAMES", help="Columns to ignore, because they do not affect the claims."
)
@options.repeatable(
    Heading.READING,
    "--rename",
    metavar="OLD=NEW",
    help="Translate a name in the table to one that the audit knows, as in k=lambda.",
)
@option(
    Heading.READING,
    "--across",
    type=click.Choice(ACROSS_NAMES),
    help="Parameter whose values stand in the header as numbers without a name.",
)
@option(
    Heading.READING,
    "--brackets",
    type=click.Choice(BRACKET_NAMES),
    help="Meaning of a number in brackets after a claim: a standard error (se), or the standard deviation (sdrl) or "
    "median (mrl) of the run length.",
)
@option(
    Heading.VERDICTS,
    "--prove",
    is_flag=True,
    help="Try to prove that each wrong claim is wrong. Needs the optional extra 'proof' (python-flint).",
)
@options.table_location
@options.together(options.out, _strict, options.output_format)
@_plot
def audit_command(**values: Any) -> None:
    """Check a table of claimed run lengths or thresholds.

    Each claim in the table is compared with the value from the integral equation, with an allowance for its rounding.
    A claim may be an ARL, a standard deviation (SDRL), a median, a quantile or a threshold. The exit status is 1 if
    any claim is wrong.

    The parameters (p, lambda, threshold, shift, measure and so on) may stand in columns, in the header, or in rows
    that divide the table into blocks. The options under Chart, Change and Run length supply any parameter that the
    table lacks, and each takes one value. If the audit does not understand something that could affect a claim, it
    refuses that claim and names the option that would resolve the matter.

    The file may be text, LaTeX, Parquet or a workbook, with at most 10 MB and 10,000 claims.

    \b
    Examples:
      mewma-validate audit table.csv --out audit
      mewma-validate audit limits.xlsx --lambda 0.1 --arl0 200 --covariance exact
      mewma-validate audit paper.txt -p 3 --tolerance 0.01 --ignore year
    """
