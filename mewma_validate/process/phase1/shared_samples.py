"""Simulate a chart with estimated parameters, with several runs for each simulated Phase I sample.

A chart's ARL depends on the Phase I sample from which its parameters were estimated. When several runs share one
sample, the variation of the ARL between samples can be separated from the noise of the individual run lengths. `stress`
uses this module for its ARLs and their spread.

`shared_job` builds the simulation from a chart and a `ProcessModel`, which describes the true process and how the
chart's parameters are estimated from it. One replication is one Phase I sample with all its runs, or a single run if
nothing is estimated. Running the job gives a `Tally` (the running sums of the results) for each threshold, and
`results_by_threshold` turns those tallies into ARLs.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...methods.checked_rule import CheckedRule
from ...methods.simulation.execution.job import chunk_size, fingerprint
from ...methods.simulation.execution.tally import Tally
from ...methods.simulation.tails import heavy_tail_warning, mewma_tail_index
from ...methods.simulation.vectorised.engine import NumpyEngine
from ...methods.simulation.vectorised.rule_job import RuleJob
from ...methods.simulation.vectorised.rule_on_data import RuleOnData
from ...model.chart import Chart
from ...model.covariance import Matrix
from ...model.data.process_model import ProcessModel
from ...model.data.single_runs import RunData
from ...model.data.source import OneDirection, Source
from ...model.rules import AnyChart, as_rule_chart, plain_mewma

# A chunk is a batch of replications that are simulated together, from one random stream. It has at most this many runs.
_MAX_CHUNK_RUNS = 2**14
# The runs of a chunk hold at most this many numbers, even if each run needs a p by p matrix.
_MAX_CHUNK_VALUES = 2**22
# The size of a chunk is chosen as if every run had this many steps.
_ASSUMED_RUN_LENGTH = 50


@dataclass(frozen=True)
class SharedSamples(RuleOnData):
    """A chart together with its data, arranged so that the runs of each replication share a Phase I sample.

    The base class holds the chart as a general update `rule`, the `data` (whose `model` is the `ProcessModel`), and the
    `engine` that supplies random numbers. For a MEWMA chart, `mewma` also holds the chart's parameters, from which
    theory says how heavy the tail of the run length is. For any other chart, `mewma` is None.
    """

    mewma: Chart | None

    @property
    def runs(self) -> int:
        """The number of runs in one replication."""
        return self.data.model.runs

    @property
    def chunk(self) -> int:
        """The number of replications in a chunk."""
        max_runs = min(_MAX_CHUNK_RUNS, _MAX_CHUNK_VALUES // self.rule.p**2)
        return chunk_size(self.seconds(_ASSUMED_RUN_LENGTH), smallest=1, largest=max(max_runs // self.runs, 1))

    def seconds(self, steps: float) -> float:
        """Return the approximate time of one replication whose runs each have this many steps."""
        model = self.data.model
        return steps * model.runs * model.step_seconds + model.sample_seconds

    def _source(self, entropy: np.random.SeedSequence, direction: tuple[float, ...], replications: int) -> Source:
        """Draw the Phase I samples of these replications, and return the source of their runs' observations."""
        # `along` converts the direction of the shift to a unit vector in standardised variables.
        mean_path = OneDirection.along(direction, self.data.sigma) if direction else None
        source = self.data.model.source(self.engine.variates(entropy).generator, replications, mean_path)
        return replace(source, sigma=self.data.sigma)


def shared_job(
    chart: AnyChart,
    model: ProcessModel,
    seed: int,
    *,
    direction: tuple[float, ...] | None = None,
    sigma: Matrix | None = None,
) -> RuleJob:
    """Return the simulation job for a chart's zero-state, in-control ARL on the process `model`.

    The caller then sets the job's `horizon` (the step at which runs are stopped), its `steps` (the expected run length)
    and any shift. `direction` is the direction of that shift, in variables whose covariance is `sigma`. By default,
    each run of a MEWMA chart draws a random direction, and any other chart is shifted along the first axis.
    """
    mewma = plain_mewma(chart)
    # Express the chart as a general update rule, in a wrapper that checks the rule's output.
    rule = CheckedRule(as_rule_chart(chart))
    if rule.is_built_in:
        # A built-in rule accepts either memory layout. The model's observations are stored row by row, and converting
        # them would cost more than it saves.
        rule.order = "C"
    # The `identity` of the data selects the random streams. A `digest` is a hash of trial draws from a user's
    # function, and is left empty here.
    data = RunData(model, sigma, identity=(("model", fingerprint(model.identity)),), digest="")
    chart_on_data = SharedSamples(rule, data, NumpyEngine(), mewma)
    # An empty direction stands for a random direction in each run.
    default_direction = () if mewma else (1.0,)
    return RuleJob(chart_on_data, thresholds=(chart.threshold,), seed=seed, direction=direction or default_direction)


@dataclass(frozen=True)
class RunsAtThreshold:
    """The results of a job at one of its thresholds.

    `totals` tallies one number for each Phase I sample: the sum of the lengths of that sample's runs.
    """

    job: RuleJob
    threshold: float
    totals: Tally

    @property
    def count(self) -> int:
        """The total number of runs."""
        return self.totals.count * self.job.rule_on_data.runs

    @property
    def unfinished(self) -> int:
        """The number of runs that were stopped at the horizon without an alarm."""
        return self.totals.unfinished

    @property
    def mean(self) -> tuple[float, float]:
        """The ARL averaged over Phase I samples, and its standard error."""
        total, error = self.totals.mean()
        runs = self.job.rule_on_data.runs
        return total / runs, error / runs

    @property
    def spread(self) -> tuple[float, float]:
        """The standard deviation of the ARL between Phase I samples, and its standard error.

        The mean run length of a sample varies for two reasons: the samples have different ARLs, and each mean has the
        noise of its runs. As in a one-way analysis of variance, the variance of that noise is subtracted. Suppose that
        the means of 20 runs have the SD 100, and that the variance of the run lengths within a sample is 72,000. The
        spread is then √(100² - 72,000/20) = 80. A negative difference counts as 0.

        Both values are NaN if nothing is estimated, because a replication is then a single run.
        """
        runs = self.job.rule_on_data.runs
        if runs == 1:
            return math.nan, math.nan
        sd_of_means, sd_error = (value / runs for value in self.totals.sd())
        # Pool the variance within the samples. `run_squares` is the sum of the squared run lengths, and `sums[2]` is
        # the sum of the squared totals. The degrees of freedom are the number of runs minus the number of samples.
        within_variance = (self.totals.run_squares - self.totals.sums[2] / runs) / (self.count - self.totals.count)
        between_variance = max(sd_of_means**2 - within_variance / runs, 0.0)
        # By the delta method, the error of a variance is 2·SD times the error of the SD. The first use converts the
        # error of `sd_of_means` to that of the variance, and neglects the error of `within_variance`. The second use
        # converts back by dividing by 2·`between_sd`. That divisor may be 0, so a floor limits the resulting error to
        # √`variance_error`.
        variance_error = 2 * sd_of_means * sd_error
        between_sd = math.sqrt(between_variance)
        return between_sd, variance_error / max(2 * between_sd, math.sqrt(variance_error), 1e-300)

    @property
    def caveat(self) -> str:
        """A clause that says why the average ARL is unreliable, or an empty string if it is reliable."""
        if self.unfinished:
            return (
                f"{self.unfinished:,} of the runs had no alarm after {self.job.horizon:,} steps, "
                "so the average is only a lower bound"
            )
        # With estimated parameters, the run length may have a power-law tail and hence infinite variance. The index of
        # that tail is known for some MEWMA charts. Otherwise, the tail is judged from the simulated totals alone.
        chart_on_data = self.job.rule_on_data
        known_tail_index = math.inf
        if isinstance(chart_on_data, SharedSamples) and chart_on_data.mewma:
            chart = replace(chart_on_data.mewma, threshold=self.threshold, head_start=0.0)
            known_tail_index = mewma_tail_index(chart, chart_on_data.data.model)
        return heavy_tail_warning(self.totals, known_tail_index)


def results_by_threshold(job: RuleJob, tallies: list[Tally]) -> dict[float, RunsAtThreshold]:
    """Map each of a job's thresholds to its results, given the `tallies` that running the job returned."""
    return {
        threshold: RunsAtThreshold(job, threshold, totals)
        for threshold, totals in zip(job.thresholds, tallies, strict=True)
    }
