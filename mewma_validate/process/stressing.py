"""The ARL that a chart really has when its parameters are estimated or its data are not normal."""

import itertools
import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import checks
from ..errors import AccuracyWarning, InputError, UnsupportedError
from ..model.chart import Chart
from ..model.data import Scenario
from ..model.rows import chart_row, table_of
from ..model.rules import mewma_for
from ..run_lengths.tables import arl
from ..simulation import MonteCarlo
from ..simulation.checkpoint import Checkpoint
from ..simulation.method import DEFAULT_SEED, size_from_pilot
from ..simulation.runner import Runner
from ..simulation.tally import Tally
from .measurements import Measurements, read_measurements
from .model import process_of
from .sources import Codes, Columns, Data, DataOptions
from .stress_job import StressJob

DISTRIBUTIONS = ("normal", "t", "skewed")
MAX_NOMINAL = 1e5
_MAX_SECONDS = 4 * 3600.0
_FEWEST_SAMPLES = 30
_PILOT_RUNS = 4000
_PILOT_CAP = 8  # in nominal ARLs
_RUNG, _RUNGS_BELOW, _RUNGS_ABOVE = 1.04, 75, 135  # the pilot tries from a 19th of the threshold to 200 times it


def _scenario(
    p: int, distribution: str, df: Any, skewness: Any, pool: Any, phase1_size: Any, subgroup_size: int
) -> Scenario:
    checks.choice("distribution", distribution, DISTRIBUTIONS)
    for name, value, owner in (("df", df, "t"), ("skewness", skewness, "skewed")):
        if value is not None and distribution != owner:
            raise InputError(f"{name} applies only to the distribution {owner}")
    parameter = None
    if distribution == "t":
        parameter = checks.number("df (at 2 or less there is no covariance)", df, 2, ends="()")
    elif distribution == "skewed":
        parameter = checks.number("skewness", 2.0 if skewness is None else skewness, 0.001, 20)
    if pool is not None and distribution != "normal":
        raise InputError(f"give a reference to resample or the distribution {distribution}, not both")
    if phase1_size is not None:
        largest = 10**12 if distribution == "normal" and pool is None else 2 * 10**7 // p
        phase1_size = checks.whole("phase1_size", phase1_size, p + 1, largest)
    size = checks.whole("subgroup_size", subgroup_size, 1, 10_000)
    return Scenario(p, distribution if pool is None else "resampled", parameter, pool, phase1_size, size)


def _resampling_pool(measurements: Measurements) -> tuple[Any, int]:
    """Return the reference's rows with mean 0 and identity covariance, and its subgroup size."""
    process = process_of(measurements, "sample", None)
    count = len(measurements.values)
    white = (measurements.values - process.mean) @ process.whitener.T * math.sqrt(count / (count - 1))
    return white, process.subgroup_size


@dataclass(frozen=True)
class _Result:
    """The runs at one threshold: their `totals` for each Phase I sample, and the `singles`."""

    threshold: float
    totals: Tally
    singles: Tally

    @property
    def runs(self) -> int:
        return self.singles.count // self.totals.count

    @property
    def mean(self) -> tuple[float, float]:
        value, error = self.totals.mean()
        return value / self.runs, error / self.runs

    @property
    def spread(self) -> tuple[float, float]:
        """The SD of the ARL between Phase I samples, with the noise of their runs taken out."""
        if self.runs == 1:
            return math.nan, math.nan
        sd, sd_error = (part / self.runs for part in self.totals.sd())
        within = (self.singles.sums[2] - self.totals.sums[2] / self.runs) / (self.singles.count - self.totals.count)
        between, between_error = max(sd**2 - within / self.runs, 0.0), 2 * sd * sd_error
        return math.sqrt(between), between_error / max(2 * math.sqrt(between), math.sqrt(between_error), 1e-300)

    def doubt(self, scenario: Scenario, cap: int) -> str:
        """Say why the average is not to be trusted, or nothing."""
        if unfinished := self.totals.discarded:
            return f"{unfinished:,} runs had no alarm after {cap:,} steps, so the average is only a lower bound"
        # The ARL grows like exp(h·v/2) in the least sample variance v, whose tail is exp(-(m - 1)·p·v/2).
        if scenario.phase1_size and (scenario.phase1_size - 1) * scenario.p <= 2 * self.threshold:
            return "with so small a Phase I sample the ARL has infinite variance, so the standard error is too small"
        sd, sd_error = self.totals.sd()
        if sd and sd_error > 0.15 * sd:
            return "a few very long runs carry the average, so its standard error is unreliable"
        return ""


def _results(job: StressJob, tallies: list[Tally]) -> list[_Result]:
    return [_Result(*parts) for parts in zip(job.thresholds, tallies[::2], tallies[1::2], strict=True)]


def _reaching(results: Sequence[_Result], target: float) -> tuple[float, float, _Result] | None:
    """Interpolate the threshold whose ARL is `target`; also give its standard error and the rung above."""
    for below, above in itertools.pairwise(results):
        if below.mean[0] < target <= above.mean[0]:
            slope = math.log(above.mean[0] / below.mean[0]) / (above.threshold - below.threshold)
            threshold = below.threshold + math.log(target / below.mean[0]) / slope
            return threshold, max(item.mean[1] / item.mean[0] for item in (below, above)) / slope, above
    return None


def _plan(chart: Chart, scenario: Scenario, nominals: dict[float, float], seed: int, runner: Runner) -> list[StressJob]:
    """Return a job for each shift. A short pilot finds the thresholds worth trying, and a safe cap."""
    target = nominals[0.0]
    ladder = tuple((chart.threshold * _RUNG ** np.arange(-_RUNGS_BELOW, _RUNGS_ABOVE + 1)).tolist())
    short = math.ceil(_PILOT_CAP * target) + 20
    pilot = StressJob(chart, scenario, 0.0, ladder, short, seed, "pilot", short)
    runs = _PILOT_RUNS if target < 2000 else _PILOT_RUNS // 4
    _refuse_if_slow([(pilot, runs // scenario.runs)])
    found = _results(pilot, runner.run([(pilot, runs // scenario.runs)], "Sizing")[0])
    own = found[_RUNGS_BELOW]
    low, high = (_reaching(found, 1 + factor * (target - 1)) for factor in (0.45, 1.5))
    rungs = np.linspace(low[0], high[0], 9).tolist() if low and high else []
    longest = max(own, high[2] if high else own, key=lambda result: result.threshold)
    # The more paths outlast the pilot, the sooner they are stopped: the work stays near ten ARLs a run.
    cap = int(min(max(10 / max(longest.totals.discarded / runs, 1e-3), 20) * target, max(20 * target, 5e5))) + 100
    in_control = replace(pilot, thresholds=tuple(sorted({chart.threshold, *rungs})), cap=cap, purpose="main")
    return [
        replace(in_control, shift=shift, thresholds=(chart.threshold,), steps=2 * nominal)
        if shift
        else replace(in_control, steps=longest.mean[0] + cap * longest.totals.discarded / runs / 4)
        for shift, nominal in nominals.items()
    ]


def _refuse_if_slow(plans: Sequence[tuple[StressJob, int]]) -> None:
    if (seconds := sum(job.seconds * count for job, count in plans)) > _MAX_SECONDS:
        raise UnsupportedError(
            f"this stress test would take about {seconds / 3600:.0f} hours of one core, over the limit of "
            f"{_MAX_SECONDS / 3600:.0f}; ask for fewer replications, or a lower ARL0"
        )


def _sizes(jobs: list[StressJob], settings: MonteCarlo, runner: Runner) -> list[int]:
    runs = jobs[0].scenario.runs
    if settings.precision is None:
        if (settings.replications or 0) < _FEWEST_SAMPLES * runs:
            raise InputError(
                f"replications must be at least {_FEWEST_SAMPLES * runs} here, not {settings.replications}"
            )
        return [-(-(settings.replications or 0) // runs)] * len(jobs)
    pilots = [replace(job, thresholds=(job.chart.threshold,), purpose="size") for job in jobs]
    tallies = runner.run([(job, max(10_000 // runs, 1000)) for job in pilots], "Sizing")
    return [size_from_pilot(found[:1], settings.precision) for found in tallies]


def stress(
    chart: Chart,
    shifts: float | Iterable[float] = 0.0,
    *,
    phase1_size: int | None = None,
    distribution: str = "normal",
    df: float | None = None,
    skewness: float | None = None,
    reference: Data | Measurements | None = None,
    subgroup: str | int | None = None,
    columns: Columns | None = None,
    subgroup_size: int | None = None,
    encoding: str | None = None,
    exclude: Columns | None = None,
    sheet: str | int | None = None,
    skip_lines: int | None = None,
    header: bool | None = None,
    layout: str | None = None,
    missing: str = "error",
    missing_code: Codes | None = None,
    reference_sheet: str | int | None = None,
    reference_skip_lines: int | None = None,
    reference_layout: str | None = None,
    replications: int | None = None,
    precision: float | None = None,
    seed: int = DEFAULT_SEED,
    jobs: int = -1,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Simulate the zero-state ARL that a chart really has, and the threshold that restores its ARL0.

    Parameters
    ----------
    chart : Chart
        With a nominal in-control ARL of at most 10⁵.
    shifts : float or list of float
        Mahalanobis distances. Each run draws its own direction.
    phase1_size : int, optional
        Estimate the mean and sample covariance from this many observations, afresh for every 20 runs.
    distribution : {"normal", "t", "skewed"}
        Multivariate t with `df` degrees of freedom, or independent gamma variables with `skewness`
        (2 by default). Both are scaled to the nominal covariance.
    reference : path, DataFrame or array, optional
        Resample these rows instead.
    subgroup, columns, encoding, exclude, sheet, skip_lines, header, layout, missing, missing_code
        How to read the reference, as for `estimate_process`. The result's `attrs["reading"]` says how it was read.
    reference_sheet, reference_skip_lines, reference_layout
        The command line's names for three of those, which they override.
    subgroup_size : int, optional
        Observations averaged into each point: 1, or the median in the reference.
    replications, precision, seed, jobs, scheduler
        As for `MonteCarlo`, but with 10⁵ replications by default, and fewer if ARL0 is above 500.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    DataFrame
        A row for each shift: `nominal`, `value` and its `error`, the `spread` between Phase I samples, and
        the `corrected_threshold`. Where `converged` is False, `note` says why not to trust the average.

    Examples
    --------
    >>> from mewma_validate import calibrate
    >>> row = stress(calibrate(2, 0.2, arl0=50), phase1_size=30, replications=20_000).iloc[0]
    >>> bool(row.value < row.nominal and row.corrected_threshold > row.threshold)
    True
    """
    chart = mewma_for("stress", chart)
    options = DataOptions(
        subgroup=subgroup, columns=columns, encoding=encoding, exclude=exclude, header=header, missing=missing,
        missing_code=missing_code, sheet=sheet if reference_sheet is None else reference_sheet,
        skip_lines=skip_lines if reference_skip_lines is None else reference_skip_lines,
        layout=reference_layout or layout,
    )  # fmt: skip
    pool, size, reading = None, 1, []
    if reference is not None:
        measurements = read_measurements(reference, options)
        (pool, size), reading = _resampling_pool(measurements), [str(measurements.account)]
        if pool.shape[1] != chart.p:
            raise InputError(f"the chart has p = {chart.p}, but the reference has {pool.shape[1]} variables")
    else:
        options.refuse_without("reference")
    size = size if subgroup_size is None else subgroup_size
    scenario = _scenario(chart.p, distribution, df, skewness, pool, phase1_size, size)
    wanted = [checks.number("shift", shift, 0) for shift in checks.listed("shifts", shifts)]
    nominals = {shift: arl(chart, shift) for shift in dict.fromkeys([0.0, *wanted])}
    if (target := nominals[0.0].value) > MAX_NOMINAL * (1 + 1e-6):
        raise UnsupportedError(f"stress supports a nominal ARL0 up to {MAX_NOMINAL:.0e}, not {target:.3g}")
    if replications is None and precision is None:
        replications = int(min(max(round(5e7 / target, -3), 2000), 1e5))
    settings = MonteCarlo(replications, precision=precision, seed=seed, jobs=jobs, scheduler=scheduler)
    runner = Runner(Checkpoint(None, "numpy", {}, []), settings.jobs, scheduler, progress)
    planned = _plan(chart, scenario, {shift: item.value for shift, item in nominals.items()}, settings.seed, runner)
    plans = list(zip(planned, _sizes(planned, settings, runner), strict=True))
    _refuse_if_slow(plans)
    results = {job.shift: _results(job, found) for job, found in zip(planned, runner.run(plans), strict=True)}

    cap, corrected = planned[0].cap, _reaching(results[0.0], target)
    common = chart_row(chart) | {"distribution": scenario.distribution, "df": checks.unwrapped(df)}
    common |= {"skewness": scenario.parameter if distribution == "skewed" else None}
    common |= {"phase1_size": scenario.phase1_size, "subgroup_size": scenario.subgroup_size}
    rows = []
    for shift in dict.fromkeys(wanted):
        own = next(result for result in results[shift] if result.threshold == chart.threshold)
        (value, error), (spread, spread_error), doubt = own.mean, own.spread, own.doubt(scenario, cap)
        if not doubt and error > (settings.precision or math.inf) * value:
            doubt = "the precision was not reached"
        rows.append(
            common
            | {"shift": shift, "nominal": nominals[shift].value, "nominal_error": nominals[shift].error}
            | {"value": value, "error": error, "error_kind": "standard-error", "converged": not doubt}
            | {"spread": spread, "spread_error": spread_error}
            | {"corrected_threshold": corrected[0] if corrected else math.nan}
            | {"corrected_threshold_error": corrected[1] if corrected else math.nan}
            | {"corrected_converged": bool(corrected and not corrected[2].doubt(scenario, cap))}
            | {
                "replications": own.singles.count,
                "unfinished": own.totals.discarded,
                "seed": settings.seed,
                "note": doubt,
            }
        )
        if doubt:
            warnings.warn(f"do not trust the ARL at shift {shift:g}: {doubt}", AccuracyWarning, stacklevel=2)
    if doubt := corrected[2].doubt(scenario, cap) if corrected else "no threshold that was tried restores the ARL0":
        warnings.warn(f"do not trust the corrected threshold: {doubt}", AccuracyWarning, stacklevel=2)
    table = table_of(rows)
    table.attrs["reading"] = reading
    return table
