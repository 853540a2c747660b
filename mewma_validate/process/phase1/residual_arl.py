"""Simulate the ARL of a MEWMA chart on autoregressive residuals, after a sustained shift in the process mean.

In control, the standardised residuals of a known autoregression are independent standard normal vectors. After the
process mean shifts, the first residual contains the whole shift. Later predictions use the shifted points, so the mean
of the residuals changes for as many steps as the autoregression has lags, and then stays constant. That final mean is
called the lasting shift. The numerical solvers do not cover such a path of means, so the ARL is simulated. Throughout,
p is the number of variables, and the horizon is the step at which a run without an alarm is stopped.

`profiles.py` computes the path of means and calls `residual_arl`.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from ...errors import UnsupportedError
from ...methods.checked_rule import CheckedRule
from ...methods.simulation import limits
from ...methods.simulation.compiled.engine import CompiledEngine
from ...methods.simulation.execution.runner import Runner
from ...methods.simulation.options import SimulationOptions
from ...methods.simulation.sizing import sized_by_pilots
from ...methods.simulation.vectorised.rule_job import RuleJob
from ...methods.simulation.vectorised.rule_on_data import RuleOnData
from ...methods.simulation.vectorised.stepper import WarmUpResult
from ...model.change import Change
from ...model.chart import Chart
from ...model.data.description import IDEAL
from ...model.data.single_runs import RunData
from ...model.data.source import Schedule, Source
from ...model.estimate import Estimate
from ...model.rules import as_rule_chart
from ...support.arrays import Floats, Integers
from ...support.execution.interrupts import shielded_from_interrupts

# Work is measured in simulated values. One step of one run costs p + 1 values, and each step of the vectorised loop has
# a fixed overhead that is equivalent to this many values.
_STEP_OVERHEAD = 500
# More work than this, which is a few hours on one core, is refused.
_MAX_WORK = 5e11
# A trial with this many runs shows whether the runs end, and how long they are. If they do not end, the trial may cost
# up to `_TRIAL_BUDGET_FACTOR` times the budget, which is the amount of work that the caller allows by default.
_TRIAL_RUNS = 100
_TRIAL_BUDGET_FACTOR = 4
# A pilot with this many runs determines how many runs a requested precision needs.
_PILOT_RUNS = 2000
# These are the limits on the number of runs when the budget determines it.
_MIN_DEFAULT_RUNS = 400
_MAX_DEFAULT_RUNS = 200_000
# A run is stopped after about this many times the ARL at the lasting shift.
_HORIZON_IN_ARLS = 30
# A result with a larger relative error is marked as not converged.
_MAX_RELATIVE_ERROR = 0.1


@dataclass(frozen=True)
class _ChartOnResiduals(RuleOnData):
    """A chart together with its data, which are normal residuals whose mean follows a given path.

    After the change, the mean takes the value of each row of `means` in turn, and then stays at the last row.
    """

    means: Floats = field(compare=False)

    def _source(self, entropy: np.random.SeedSequence, direction: tuple[float, ...], replications: int) -> Source:
        return replace(super()._source(entropy, direction, replications), mean_path=Schedule(self.means))


@dataclass(frozen=True, kw_only=True)
class _ResidualJob(RuleJob):
    """A job that simulates `chart` on residuals with the path `means`, by compiled code wherever that applies.

    The general simulation handles the cyclical measure, and a conditional warm-up that very few runs pass.
    """

    chart: Chart
    means: Floats = field(compare=False)

    def lengths(self, first: int, count: int) -> tuple[Integers, WarmUpResult]:
        # The import is deferred because it loads Numba, which is slow.
        from .residual_runs import residual_run_lengths

        if self.measure != "cyclical":
            random = np.random.default_rng(self.rule_on_data.entropy(self.seed, self._identity, first))
            # The wrapper runs the function outside the main thread, because compiled code mishandles Ctrl-C.
            lengths = shielded_from_interrupts(residual_run_lengths)(
                self.chart, self.means, count, self.warm_up, self.horizon or self.step_limit, random
            )
            if lengths is not None:
                return lengths[None], WarmUpResult(state=None)
        return super().lengths(first, count)


def _number_of_runs(job: RuleJob, options: SimulationOptions, budget: float, runner: Runner) -> int:
    """Return the number of runs: as requested, or enough for the requested precision, or as the budget allows."""
    # `job.steps` is the expected number of steps in a run.
    work_per_run = (job.rule.p + 1) * job.steps
    runs = options.replications or int(np.clip(budget / work_per_run, _MIN_DEFAULT_RUNS, _MAX_DEFAULT_RUNS))
    if options.precision:
        # A job with another `purpose` has independent random numbers.
        [runs] = sized_by_pilots([replace(job, purpose="size")], options.precision, runner, pilot_size=_PILOT_RUNS)
    if runs * work_per_run > _MAX_WORK:
        raise UnsupportedError(
            f"Simulating this ARL with {runs:,} replications would take hours. Ask for at most "
            f"{_MAX_WORK / work_per_run:,.0f} replications, or for a coarser precision."
        )
    return runs


def residual_arl(chart: Chart, means: Floats, measure: str, options: SimulationOptions, budget: float) -> Estimate:
    """Simulate the ARL of a chart whose standardised residuals have a given path of means.

    Parameters
    ----------
    chart : Chart
        The MEWMA chart.
    means : ndarray
        The mean of the residuals at each step after the change, with shape (steps, p). The last row applies from then
        on.
    measure : str
        "zero-state", or a steady-state measure, for which the chart first runs in control.
    options : SimulationOptions
        The seed, the workers, and optionally the number of replications or the precision.
    budget : float
        The approximate number of values to simulate if `options` sets neither replications nor a precision.

    Returns
    -------
    Estimate
        The ARL and its standard error. The estimate is not `converged` if runs had to be stopped, which makes it a
        lower bound, or if its error is too large.
    """
    first_shift, lasting_shift = np.linalg.norm(means[[0, -1]], axis=1).tolist()
    warm_up = 0 if measure == "zero-state" else limits.default_warm_up(chart, measure)
    limits.check_warm_up(warm_up)

    # The lasting shift may be close to zero, which makes runs very long. Stop them at a horizon that is affordable.
    lasting_arl = limits.rough_arl(chart, Change(lasting_shift))
    # At this horizon, a trial in which no run ends costs at most about `_TRIAL_BUDGET_FACTOR` times the budget.
    affordable_steps = budget / (_STEP_OVERHEAD + _TRIAL_RUNS * chart.p / _TRIAL_BUDGET_FACTOR)
    horizon = int(min(_HORIZON_IN_ARLS * (lasting_arl + len(means)), affordable_steps))
    # Start from independent standard normal data (`IDEAL`). The data's `identity` enters the random seed, so that other
    # shifts get other random numbers.
    data = replace(RunData.of(IDEAL, chart.p), identity=(("shifts", (first_shift, lasting_shift)),))
    # The simulation on full vectors takes the chart as a rule, which is its step-by-step recursion.
    chart_on_residuals = _ChartOnResiduals(CheckedRule(as_rule_chart(chart)), data, CompiledEngine(), means)
    job = _ResidualJob(
        chart_on_residuals,
        chart=chart,
        means=means,
        thresholds=(chart.threshold,),
        seed=options.seed,
        # The simulation multiplies the path of means by this shift, so a shift of 1 leaves the path unchanged.
        change=Change(shift=1.0),
        measure=measure,
        warm_up=warm_up,
        horizon=horizon,
        purpose="trial",
        steps=warm_up + min(lasting_arl, horizon),
    )

    # Run the main simulation only if every run of a small trial ends before the horizon. A tally summarises the run
    # lengths: `mean()` gives the ARL with its standard error, and `unfinished` counts the stopped runs.
    [tally] = job.run(first=0, count=_TRIAL_RUNS)
    if not tally.unfinished:
        runner = options.runner()
        job = replace(job, purpose="main", steps=warm_up + tally.mean()[0])
        [[tally]] = runner.run([(job, _number_of_runs(job, options, budget, runner))])

    value, error = tally.mean()
    note = ""
    if tally.unfinished:
        note = f"the value is only a lower bound, because some runs had no alarm after {horizon:,} steps"
    else:
        # A run "escapes" if it gives no alarm on the first, large residuals. Such a run then lasts about `lasting_arl`
        # steps, but may be too rare to occur in the simulation, so its possible contribution is added to the error.
        #
        # The chart's state is the EWMA vector divided by λ. Each step multiplies the state by `memory` = 1 - λ and adds
        # a residual, and the chart alarms if the state is then longer than `radius`. An escape is likeliest from the
        # state at that radius opposite the shift. From there, the first residual causes no alarm only if its component
        # along the shift is below radius·(1 + memory).
        worst_escape_probability = float(special.ndtr(chart.radius * (1 + chart.memory) - first_shift))
        # Escapes that the simulation has missed are also taken to be no more frequent than one in all its runs.
        escape_probability = min(1 / tally.count, worst_escape_probability)
        error = math.hypot(error, escape_probability * lasting_arl)
        if error > min(_MAX_RELATIVE_ERROR, options.precision or math.inf) * value:
            note = "rare, very long runs may dominate the average"
    return Estimate(
        value,
        error,
        "standard-error",
        converged=not note,
        note=note,
        replications=tally.count,
        seed=options.seed,
        warm_up=warm_up or None,
    )
