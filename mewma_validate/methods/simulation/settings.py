"""The validated settings of a simulation, and the functions that run jobs under those settings.

`SimulationSettings` is the base class of the public `MonteCarlo`. It is separate so that the planning modules can use
the settings without importing `MonteCarlo`, which imports them.

A job describes a set of runs that are simulated together, and its result is a list of tallies (integer summaries of run
lengths). The size of a job is its number of replications. The user either gives that number, or gives a `precision` (a
relative standard error) for the simulation to reach.

An *engine* is an implementation of the simulation, such as "numpy". A `ChartJob` simulates a MEWMA chart. A `RuleJob`
simulates a *rule* (`RuleChart`), which is a chart with its own update function.
"""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from ...errors import InputError, UnsupportedError
from ...model.rules import AnyChart, RuleChart
from ...support import checks
from ...support.choices import DEFAULT_ENGINE, DEFAULT_SEED, PAPER_PRECISION, EngineName, Precision
from ...support.files import PathLike, claimed_folder
from . import limits
from .chart_job import ChartJob
from .engine import SequentialEngine
from .engines import engine_named
from .execution.checkpoint import Checkpoint
from .execution.runner import Runner
from .execution.tally import Tally
from .sizing import sized_by_pilots
from .vectorised.rule_job import RuleJob

AnyJob = ChartJob | RuleJob


class _DefaultCount(int):
    """A number of replications that is a default, and was not chosen by the user.

    The type marks the number as a default. That mark survives `dataclasses.replace` and pickling.
    """


DEFAULT_REPLICATIONS = _DefaultCount(10**6)
# The precision "paper" is the standard error of this many independent runs, which Knoth (2018) used.
PAPER_REPLICATIONS = 10**9
# That target is computed from the simulated SD. Lowering the target by 0.1% covers the sampling error of that SD.
_SD_MARGIN = 0.999


@dataclass(frozen=True)
class SimulationSettings:
    """The validated arguments of `MonteCarlo`, whose docstring describes each one.

    After construction, exactly one of `replications` and `precision` is None.
    """

    replications: int | None = None
    _: KW_ONLY
    precision: Precision | None = None
    seed: int = DEFAULT_SEED
    jobs: int = -1  # This is the number of parallel workers, and not a number of simulation jobs.
    engine: EngineName = DEFAULT_ENGINE
    warm_up: int | None = None
    scheduler: str | None = None
    max_steps: float = limits.MAX_STEPS

    def __post_init__(self) -> None:
        # The dataclass is frozen, so the validated values cannot be stored by ordinary assignment.
        store = object.__setattr__
        engine = engine_named(self.engine)
        if self.precision is None:
            count = DEFAULT_REPLICATIONS if self.replications is None else self.replications
            # Each check takes the argument's name, its value, and its lower and upper limits, and returns the value.
            store(self, "replications", checks.whole("replications", count, 2, 10**15))
        elif self.replications is not None:
            raise InputError("Give either replications or precision, but not both.")
        elif not isinstance(self.precision, str):
            store(self, "precision", checks.number("precision", self.precision, 1e-8, 1, ends="[)"))
        elif self.precision != PAPER_PRECISION:
            raise InputError(f"precision must be a number such as 0.001, or 'paper', not {self.precision!r}.")
        elif not isinstance(engine, SequentialEngine):
            # Independent runs reach the paper's precision with the paper's number of replications.
            store(self, "replications", PAPER_REPLICATIONS)
            store(self, "precision", None)
        store(self, "seed", checks.whole("seed", self.seed, 0))
        store(self, "jobs", checks.jobs(self.jobs))
        if self.replications is not None:
            engine.check_replications(self.replications)
        if self.warm_up is not None:
            store(self, "warm_up", checks.whole("warm_up", self.warm_up, 0, limits.MAX_WARM_UP))
        if not isinstance(self.scheduler, str | None):
            raise InputError(f"scheduler must be an address such as tcp://host:8786, not {self.scheduler!r}.")
        store(self, "max_steps", checks.number("max_steps", self.max_steps, 1))


def has_size(settings: SimulationSettings) -> bool:
    """Return whether the user gave `replications` or `precision`. If not, the caller may choose its own default."""
    return not isinstance(settings.replications, _DefaultCount)


def nominal_size(settings: SimulationSettings) -> int:
    """Return the number of replications or, if a precision was given, a rough guess of the number that is needed."""
    return settings.replications or engine_named(settings.engine).rough_size(numeric_precision(settings) or 1.0)


def numeric_precision(settings: SimulationSettings) -> float | None:
    """Return the precision if it is a number, and None if it is "paper" or was not given."""
    return None if isinstance(settings.precision, str) else settings.precision


def precision_for(settings: SimulationSettings, tally: Tally) -> float | None:
    """Return the relative standard error that the mean of the `tally` must reach, or None if none was requested."""
    if settings.precision != PAPER_PRECISION:
        return numeric_precision(settings)
    return _SD_MARGIN * tally.sd()[0] / math.sqrt(PAPER_REPLICATIONS) / tally.mean()[0]


def check_steps(settings: SimulationSettings, chart: AnyChart, steps: float, *, quoted: float = 0.0) -> None:
    """Raise an `UnsupportedError` if simulating `steps` observations of the chart would exceed `max_steps`.

    `steps` is the total over all the replications of one quantity. It is weighted by the cost of a step in the chosen
    engine. That cost may be higher for a rule, because a rule is simulated on all p components of each observation.
    If `steps` is only a low estimate, `quoted` is a high one for the message.
    """
    is_rule = isinstance(chart, RuleChart)
    cost = engine_named(settings.engine).step_cost(chart.p, on_vectors=is_rule)
    if steps * cost > settings.max_steps:
        amount = f"up to {quoted * cost:.1e}" if quoted else f"about {steps * cost:.1e}"
        subject = f"the rule {chart.name!r}" if is_rule else "the chart"
        less_work = "fewer replications" if settings.precision is None else "a coarser precision"
        alternatives = "or raise max_steps" if is_rule else "raise max_steps, or use the integral method"
        raise UnsupportedError(
            f"Simulating {subject} at threshold {chart.threshold:g} would take {amount} steps, which exceeds "
            f"the limit max_steps = {settings.max_steps:.1e}. Ask for {less_work}, {alternatives}."
        )


@contextlib.contextmanager
def running(settings: SimulationSettings, cells: Any, folder: PathLike | None, progress: bool) -> Iterator[Runner]:
    """Provide the `Runner` that distributes jobs to workers, and lock the checkpoint's folder while it is in use.

    `cells` is a JSON-compatible description of what is simulated. An existing checkpoint in `folder` is resumed only if
    it has the same description, seed, warm-up and sampler (the engine's version of its sampling scheme). If `folder` is
    None, nothing is saved.
    """
    engine = engine_named(settings.engine)
    inputs = {"seed": settings.seed, "warm_up": settings.warm_up}
    with contextlib.nullcontext() if folder is None else claimed_folder(folder) as path:
        checkpoint = Checkpoint(path, [engine.sampler, *engine.earlier_samplers], inputs, cells)
        yield Runner(checkpoint, settings.jobs, settings.scheduler, progress)


def run_jobs(
    settings: SimulationSettings, charts: Mapping[AnyJob, AnyChart], runner: Runner, label: str = "Simulating"
) -> list[list[Tally]]:
    """Run each job with the requested replications, or with enough for the requested precision in all its tallies.

    `charts` maps each job to the chart that the job simulates, and `label` is the text of the progress bar. The result
    has a list of tallies for each job, in the order of `charts`. With a precision, the runs must be independent.
    """
    sizes = [nominal_size(settings)] * len(charts)
    if precision := numeric_precision(settings):
        # A job with another `purpose` has independent random numbers.
        sizes = sized_by_pilots([replace(job, purpose="pilot") for job in charts], precision, runner)
    for (job, chart), size in zip(charts.items(), sizes, strict=True):
        # A MEWMA job with a given number of replications has already been checked, when its plan was made.
        if precision or isinstance(job, RuleJob):
            # `job.steps` is the approximate number of observations in one replication.
            check_steps(settings, chart, job.steps * size)
    return runner.run(list(zip(charts, sizes, strict=True)), label)
