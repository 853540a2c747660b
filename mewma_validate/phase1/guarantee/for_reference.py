"""The guarantee for a user's own reference, and a check that the reference is like those that were simulated."""

import math
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...model import autoregression
from ...model.chart import Chart
from ...model.fitting import Sample
from ...model.plant import Plant
from ...run_lengths.tables import arl
from ...simulation import MonteCarlo
from ...simulation.execution.runner import Runner
from ..reference import Reference
from .bootstrap import Guarantee, check_guarantee, guarantee_for
from .held_out import HeldOutJob, held_out_t2
from .job import logarithms_in

_SHIFTS = (0.5, 1.0, 2.0, 3.0)
_RIVALS = 199  # simulated references; a sound one does worse than all of them once in 200
_NOTABLE_RATIO = 1.1  # in the mean T²; it costs a third of the ARL0
_MOST_HELD_OUT = 5000  # points; a longer reference is judged by its last ones
_ARL0_DIGITS = 7  # those to which a threshold is solved


def _held_out_doubt(sample: Sample, plant: Plant, chart: Chart, settings: MonteCarlo, progress: bool) -> list[str]:
    """Hold the chart against rows that it was not fitted to, which shows a model that is wrong or overfitted."""
    sample = sample.only(np.arange(len(sample.sizes))[::-1] < _MOST_HELD_OUT)
    recipe = replace(plant.recipe, order=plant.known.order)
    job = HeldOutJob(
        replace(plant, recipe=recipe, rows=len(sample.values), sizes=sample.sizes), chart.smoothing, settings.seed
    )
    try:
        with np.errstate(divide="raise", invalid="raise"):
            own = held_out_t2(sample, recipe, chart.smoothing)
    except (np.linalg.LinAlgError, FloatingPointError):
        return ["some variable varies in only one part of the reference"]
    runner = Runner.in_memory(settings.jobs, settings.scheduler, progress)
    [[tally]] = runner.run([(job, _RIVALS)], "Checking the model")
    rivals = np.exp(logarithms_in(tally))
    if own <= max(rivals.max(), _NOTABLE_RATIO * (usual := float(np.median(rivals)))):
        return []
    advice = "; try a lower --autoregression" * (plant.known.order > 1)
    return [f"on rows that it was not fitted to, T² averages {own:.3g} where the model expects {usual:.3g}{advice}"]


def guarantee_of(
    reference: Reference | None, size: int, chart: Chart, share: float, settings: MonteCarlo, progress: bool
) -> Guarantee:
    """Return the guarantee for a chart whose points have `size` rows."""
    if not reference or not (sample := reference.sample):
        raise InputError("a guarantee allows for estimates from a reference, so it needs that reference")
    plant = Plant.fitted(reference.recipe.fit(sample), reference.recipe, reference.rows, sample.sizes, size)
    arl0 = arl(chart).value
    arl0 = round(arl0, _ARL0_DIGITS - 1 - math.floor(math.log10(arl0)))
    check_guarantee(plant, arl0, reference.source)
    if len(sample.sizes) < (folds := autoregression.FOLDS):
        needed = f"{folds} subgroups ({folds * sample.usual_size:,} rows), and has {len(sample.sizes)}"
        raise InputError(f"{reference.source} is too short for a guarantee: it needs at least {needed}")
    doubts = [str(doubt) for doubt in reference.doubts if doubt.grave]
    doubts += _held_out_doubt(sample, plant, chart, settings, progress)
    return guarantee_for(chart, arl0, plant, share, _SHIFTS, settings, progress, doubts)
