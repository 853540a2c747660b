"""The allowed values and the defaults of the options that the library and the command line share.

The command line builds its parser and its help from these constants. This module must therefore not import NumPy, or
any other module that is slow to load.
"""

from typing import Literal, get_args

Measure = Literal["zero-state", "conditional", "cyclical", "worst-case"]
Covariance = Literal["asymptotic", "exact"]
# A unit is what is counted up to a signal, and `FirstSample` says how the first sample after a start is taken.
Unit = Literal["samples", "time", "observations"]
FirstSample = Literal["start", "warning"]
MethodName = Literal["integral", "markov", "monte-carlo", "proof", "collocation"]
EngineName = Literal["compiled", "numpy", "quasi"]
# These are the parts of Knoth (2018) that the command `reproduce` recomputes.
PaperPart = Literal["table2", "table1", "figures"]
StressMethodName = Literal["monte-carlo", "integral"]

MEASURES: tuple[Measure, ...] = get_args(Measure)
COVARIANCES: tuple[Covariance, ...] = get_args(Covariance)
UNITS: tuple[Unit, ...] = get_args(Unit)
FIRST_SAMPLES: tuple[FirstSample, ...] = get_args(FirstSample)
FIRST_SAMPLE_MEANINGS = "start (normally the long interval and the small size) or warning (the short and the large)"
METHOD_NAMES: tuple[MethodName, ...] = get_args(MethodName)
ENGINE_NAMES: tuple[EngineName, ...] = get_args(EngineName)
PARTS: tuple[PaperPart, ...] = get_args(PaperPart)
STRESS_METHODS: tuple[StressMethodName, ...] = get_args(StressMethodName)
# These arguments of `Sampling` are also options of the command line and keys of a study.
SAMPLING_KEYS = ("intervals", "sizes", "first", "warning", "average_interval", "average_size")
PICTURE_FORMATS = ("png", "svg", "pdf")

# These are the estimators of the covariance matrix.
ESTIMATORS = ("sample", "successive-difference", "pooled", "subgroup-means")
# These are the parameters that a chart may estimate. "none" must stay last, because most commands offer only
# ESTIMATED[:-1].
ESTIMATED = ("both", "mean", "covariance", "none")
# This word requests the automatic choice of an autoregression's order.
AUTO = "auto"
DISTRIBUTIONS = ("normal", "t", "skewed")
# One row of a data file holds, respectively, an observation, a variable, a single value or a subgroup.
LAYOUTS = ("rows", "transposed", "long", "wide")
# A row with a missing value either is an error or is skipped.
GAP_POLICIES = ("error", "skip")
# This word requests the logarithmic transformation of a variable.
LOG = "log"

# The next three tuples repeat the keys of dictionaries in modules that are slow to import. A test checks the copies.
CHART_NAMES = ("mewma", "hotelling", "mcusum", "mc1")
# In a table that `audit` reads, unnamed numbers across the header may be the values of one of these parameters.
ACROSS_NAMES = ("p", "lambda", "shift", "drift", "scale", "threshold", "arl0")
# In such a table, a number in brackets is a standard error, or the standard deviation or median of the run length.
BRACKET_NAMES = ("se", "sdrl", "mrl")

# By default, a comparison uses these methods.
DEFAULT_METHODS: tuple[MethodName, ...] = ("integral", "markov", "monte-carlo")
# A precision is a relative standard error, or this word for the standard error of the simulations in Knoth (2018).
Precision = float | Literal["paper"]
PAPER_PRECISION = "paper"
DEFAULT_ENGINE: EngineName = "compiled"
DEFAULT_SEED = 2018
DEFAULT_ALPHA = 0.001  # This is the family-wise significance level of a comparison.
DEFAULT_MARGIN = 0.01  # A relative difference between two methods is negligible up to this size.

# These are the defaults of `verify`. The five ranges cover the charts that are used in practice. The last four values
# are the relative tolerance, the numbers of test cases for MEWMA and for other charts, and the timeout in seconds.
DEFAULT_P = (1, 10)
DEFAULT_SMOOTHING = (0.02, 1)
DEFAULT_ALLOWANCE = (0.25, 1.5)
DEFAULT_ARL0 = (50, 1000)
DEFAULT_SHIFT = (0, 3)
DEFAULT_RTOL = 1e-3
DEFAULT_CASES = 200
DEFAULT_RULE_CASES = 60
DEFAULT_TIMEOUT = 60
