"""The ARL when the mean takes a few steps to settle, as that of residuals does after a lasting shift."""

import math
from dataclasses import asdict, dataclass

import numpy as np
from scipy import special

from ..arrays import Floats, one_blas_thread
from ..choices import DEFAULT_SEED
from ..errors import UnsupportedError
from ..model.change import Change
from ..model.chart import Chart
from ..model.chart_rule import ChartRule
from ..model.data import Scheduled
from ..model.estimate import Estimate
from ..simulation import limits
from ..simulation.execution.job import stream
from ..simulation.execution.tally import Tally
from ..simulation.method import size_from_pilot
from ..simulation.vectorised.engine import Engine

_PILOT_RUNS, _FEWEST_RUNS, _MOST_RUNS = 100, 400, 200_000
_SIZING_RUNS = 2000  # of the pilot that sizes a run for a precision
_CAP = 30  # in ARLs of the lasting shift
_VALUES_PER_STEP = 500  # whose time a step of the loop takes by itself
_PILOT_EXCESS = 4  # times the values that a pilot may take if its runs do not end
_WORST_ERROR = 0.1  # relative
_MOST_VALUES = 5e11  # a few hours on one core


@dataclass(frozen=True)
class Effort:
    """How much to simulate: the `replications`, or enough for the `precision`, or else about so many `values`."""

    values: float
    seed: int = DEFAULT_SEED
    replications: int | None = None
    precision: float | None = None


def scheduled_arl(chart: Chart, means: Floats, measure: str, effort: Effort) -> Estimate:
    """Simulate the chart, with the mean at each row of `means` in turn, and then at the last."""
    first, last = (float(np.linalg.norm(means[at])) for at in (0, -1))
    random = np.random.Generator(np.random.PCG64(stream(effort.seed, [asdict(chart), first, last, measure])))
    engine = Engine(ChartRule(chart, random), Scheduled(lambda runs: random.standard_normal((runs, chart.p)), means))
    warm_up = 0 if measure == "zero-state" else limits.default_warm_up(chart, measure)
    limits.check_warm_up(warm_up)
    lasting = limits.rough_arl(chart, Change(last))
    affordable_steps = effort.values / (_VALUES_PER_STEP + _PILOT_RUNS * chart.p / _PILOT_EXCESS)
    cap = int(min(_CAP * (lasting + len(means)), affordable_steps))

    def simulated(runs: int) -> Tally:
        tally = Tally()
        for done in range(0, runs, _MOST_RUNS):  # in batches, so that memory does not grow
            count = min(_MOST_RUNS, runs - done)
            state = engine.warmed_up(count, chart.threshold, measure, warm_up, count // 4)[0]
            lengths = engine.follow(state, [chart.threshold], Change(1.0), cap)[0].ravel()
            tally.add(Tally.of(lengths, histogram=True))
        return tally

    with one_blas_thread():
        found = simulated(_PILOT_RUNS)
        if max(found.histogram) <= cap:
            values_per_run = (chart.p + 1) * (found.mean()[0] + warm_up)
            runs = effort.replications or int(np.clip(effort.values / values_per_run, _FEWEST_RUNS, _MOST_RUNS))
            if effort.precision:
                runs = size_from_pilot([simulated(_SIZING_RUNS)], effort.precision)
            if runs * values_per_run > _MOST_VALUES:
                raise UnsupportedError(
                    f"{runs:,} replications of this ARL would take hours; "
                    f"ask for at most {_MOST_VALUES / values_per_run:,.0f}, or for less precision"
                )
            found = simulated(runs)
    value, error = found.mean()
    note = ""
    if max(found.histogram) > cap:
        note = f"a lower bound: some runs had no alarm after {cap:,} steps"
    else:
        # A run that slips past the first residuals may be very long, and the sample may hold none.
        slipping = min(1 / found.count, float(special.ndtr(chart.radius * (1 + chart.memory) - first)))
        error = math.hypot(error, slipping * lasting)
        if error > min(_WORST_ERROR, effort.precision or math.inf) * value:
            note = "rare long runs may carry the average"
    details = {"replications": found.count, "seed": effort.seed, "warm_up": warm_up or None}
    return Estimate(value, error, "standard-error", not note, note=note, **details)  # type: ignore[arg-type]
