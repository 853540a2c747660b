"""Simulation of one batch of paths by the quasi engine, which uses the Array-RQMC method.

Before each step (observation), the paths are sorted by state. The i-th path then takes its noise from the i-th point of
the Sobol' sequence, randomised by a fresh digital shift (an exclusive or with random bits). Whichever point a path
receives, that point is uniform and independent of the past. Each path is therefore exactly a MEWMA path, and the mean
run length is unbiased. However, paths in similar states receive evenly spread noise, so the mean varies far less than
that of independent paths.

A `Population` is a set of paths that are sorted and moved together. In control, no direction is special, so a
population stores only the radius of each path, which is the length of its smoothed vector divided by λ.

A job describes the runs to simulate: a chart, some variants (changes of the process), and some measures, which say in
which state the change finds the chart. Under the zero-state measure, the chart has just started. The two steady-state
measures begin with a warm-up of in-control steps. A false alarm in the warm-up restarts the path under the cyclical
measure, and discards the path under the conditional measure. `QuasiJob.run` calls `simulate`, which returns a tally (an
integer summary of run lengths) for each measure and variant.

References
----------
L'Ecuyer, P., Lécot, C. and Tuffin, B. (2008). A randomized quasi-Monte Carlo simulation method for Markov chains.
Operations Research, 56(4), 958-975.
"""

import numpy as np

from ....support.execution.interrupts import shielded_from_interrupts
from ..chart_job import ChartJob
from ..execution.job import stream
from ..execution.tally import Tally
from .population import Population, tally_of_alarms


def _redrawn(job: ChartJob, count: int, entropy: np.random.SeedSequence) -> tuple[Population, int]:
    """Start new paths until exactly `count` have passed the warm-up without an alarm.

    Return those paths, and the number of paths that were discarded. `entropy` seeds the digital shifts.
    """
    passed_radii = [np.empty(0, np.float32)]
    missing = count
    discarded = 0
    while missing:
        # Each round starts one path for each that is still missing, with new digital shifts.
        attempts = Population.fresh(job.chart, count=missing, entropy=entropy.spawn(1)[0])
        survivors, _ = attempts.warmed_up(steps=job.warm_up)
        passed_radii.append(survivors.running)
        missing -= len(survivors.running)
        # The paths that are still missing are exactly those that alarmed in this round.
        discarded += missing
    # Pool the survivors of all rounds, in order of radius. Their age is the number of steps that they have taken.
    radii = np.sort(np.concatenate(passed_radii))
    return Population(job.chart, radii=radii, entropy=entropy, age=job.warm_up), discarded


def _finished(job: ChartJob, population: Population) -> list[Tally]:
    """Follow a copy of the paths to their alarms under each of the job's variants, and return a tally for each."""
    return [population.finish(variant.change) for variant in job.variants]


def _tallies(job: ChartJob, first: int, count: int) -> list[Tally]:
    """Simulate a batch, and return its tallies, ordered first by measure and then by variant."""
    # Derive three independent seeds from the user's seed, the job's chart and initial state, and the batch's position.
    main, for_restarts, for_redrawing = stream(job.seed, [job.engine_name, job.path_identity], first).spawn(3)
    paths = Population.fresh(job.chart, count=count, entropy=main, start=job.start)
    # A job without a steady-state measure needs no warm-up.
    if not job.is_steady:
        return _finished(job, paths)

    # Drop each path at its first alarm in the warm-up. `alarms` holds the number of such alarms at each step. The
    # survivors serve both steady-state measures, and each measure replaces the other paths in a separate population.
    survivors, alarms = paths.warmed_up(steps=job.warm_up)
    alarmed = int(alarms.sum())
    # This maps each steady-state measure to the tallies of the paths that replace the alarmed ones.
    after_alarm = {}
    discarded = 0
    if "cyclical" in job.measures:
        # This population begins empty. Each path joins it at the step of its first alarm, and restarts at every alarm.
        empty = Population.fresh(job.chart, count=0, entropy=for_restarts)
        restarted, _ = empty.warmed_up(steps=job.warm_up, arrivals=alarms)
        after_alarm["cyclical"] = _finished(job, restarted)
    if "conditional" in job.measures:
        redrawn, discarded = _redrawn(job, count=alarmed, entropy=for_redrawing)
        after_alarm["conditional"] = _finished(job, redrawn)

    # For each measure, add the survivors' tallies to those of the replacements, which restores `count` runs. The times
    # of the first alarms are used only if the job also asks for the in-control zero-state run length.
    return job.assembled(
        without_alarm=_finished(job, survivors),
        after_alarm=after_alarm,
        first_alarms=tally_of_alarms(alarms),
        discarded=alarmed + discarded,
    )


@shielded_from_interrupts
def simulate(job: ChartJob, first: int, count: int) -> list[Tally]:
    """Simulate the batch of `count` paths that begins with path number `first`, and return its tallies.

    The decorator runs the function outside the main thread, because compiled code mishandles Ctrl-C.
    """
    # The runs of a batch depend on each other. `as_one_batch` records their number and total length as one batch, so
    # that the standard error is later computed from the variation between batches, and not between runs.
    return [tally.as_one_batch() for tally in _tallies(job, first, count)]
