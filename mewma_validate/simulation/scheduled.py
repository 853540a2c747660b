"""The ARL when the mean takes a few steps to settle, as that of residuals does after a lasting shift."""

import math
from dataclasses import asdict

import numpy as np
from scipy import special

from ..arrays import Floats, Integers, one_blas_thread
from ..choices import DEFAULT_SEED
from ..model.change import Change
from ..model.chart import Chart
from ..model.chart_rule import ChartRule
from ..model.data import Scheduled
from ..model.estimate import Estimate
from . import limits
from .job import stream
from .tally import Tally
from .vector_engine import Engine

_PILOT_RUNS, _FEWEST_RUNS, _MOST_RUNS = 100, 400, 200_000
_CAP = 30  # in ARLs of the lasting shift
_VALUES_PER_STEP = 500  # whose time a step of the loop takes by itself
_PILOT_EXCESS = 4  # times the values that a pilot may take if its runs do not end
_WORST_ERROR = 0.1  # relative


def scheduled_arl(chart: Chart, means: Floats, measure: str, values: float) -> Estimate:
    """Simulate about so many `values`, with the mean at each row of `means` in turn, and then at the last."""
    first, last = (float(np.linalg.norm(means[at])) for at in (0, -1))
    random = np.random.Generator(np.random.PCG64(stream(DEFAULT_SEED, [asdict(chart), first, last, measure])))
    engine = Engine(ChartRule(chart, random), Scheduled(lambda runs: random.standard_normal((runs, chart.p)), means))
    warm_up = 0 if measure == "zero-state" else limits.default_warm_up(chart, measure)
    limits.check_warm_up(warm_up)
    lasting = limits.rough_arl(chart, Change(last))
    cap = int(min(_CAP * (lasting + len(means)), values / (_VALUES_PER_STEP + _PILOT_RUNS * chart.p / _PILOT_EXCESS)))

    def lengths(runs: int) -> Integers:
        state = engine.warmed_up(runs, chart.threshold, measure, warm_up, runs // 4)[0]
        return engine.follow(state, [chart.threshold], Change(1.0), cap)[0].ravel()

    with one_blas_thread():
        if (found := lengths(_PILOT_RUNS)).max() <= cap:
            found = lengths(int(np.clip(values / (chart.p + 1) / (found.mean() + warm_up), _FEWEST_RUNS, _MOST_RUNS)))
    value, error = Tally.of(found).mean()
    # A run that slips past the first residuals may be very long, and the sample may hold none.
    slipping = min(1 / len(found), float(special.ndtr(chart.radius * (1 + chart.memory) - first)))
    error = math.hypot(error, slipping * lasting) if found.max() <= cap else error
    note = "rare long runs may carry the average" * (error > _WORST_ERROR * value)
    note = f"a lower bound: some runs had no alarm after {cap:,} steps" if found.max() > cap else note
    details = {"replications": len(found), "seed": DEFAULT_SEED, "warm_up": warm_up or None}
    return Estimate(value, error, "standard-error", not note, note=note, **details)  # type: ignore[arg-type]
