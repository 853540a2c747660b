"""Run a chart on data."""

import functools
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..choices import DEFAULT_SEED
from ..errors import InputError, UnsupportedError
from ..model.chart import Chart
from ..model.rows import chart_row
from ..phase1.guarantee.bootstrap import Guarantee, checked_share
from ..phase1.process import Process, fit_of, refuse_settings, restated, warn_if_short
from ..phase1.profiles import arl_profile, effort_of
from ..reading.measurements.measurements import Measurements, read_measurements
from ..reading.measurements.sources import Codes, Columns, Data, DataOptions
from ..reading.place import key
from ..reading.workbook import is_workbook
from ..report.reading import with_reading
from ..report.saving import Report
from .charting import charted
from .document import monitoring_document
from .state import MonitorState


@dataclass(frozen=True, eq=False, repr=False)
class Monitoring(Report):
    """What `monitor` returns: a `Report` whose `table` has a row for each point of the chart.

    Attributes
    ----------
    state : MonitorState
        Pass it with the next batch.
    contributions : DataFrame
        For each signal, by its `index`: how far T² would fall without each variable.

    Examples
    --------
    >>> from mewma_validate import Chart, Process
    >>> result = monitor([0.0, 9.0], Chart(1, 0.1, 6), Process(0, 1))
    >>> result.contributions.round(2).to_dict()
    {'x1': {2: 15.39}}
    """

    state: MonitorState
    contributions: pd.DataFrame
    _seed: int = DEFAULT_SEED  # of the profile, which is simulated if there is an autoregression

    @property
    def _verdicts(self) -> set[str]:
        return set()  # a column of that name is the user's own

    @property
    def passed(self) -> bool:
        """Whether no point signals. The command line exits with 0 either way."""
        return not self.table["signal"].any()

    @property
    def profile(self) -> pd.DataFrame:
        """The chart's ARL for a range of shifts, as from `arl_table`, if the process's parameters are exact."""
        return arl_profile(self.state.chart, fit_of(self.state.process), self._seed)

    @property
    def guarantee(self) -> Guarantee | None:
        """The guaranteed threshold with its error and its cost, if there is one."""
        return self.state.guarantee


def _check_units(batch: Measurements, names: Sequence[str], units: Mapping[str, str]) -> None:
    """Warn of a batch in other units than the reference. Per cent against none may be a factor of 100."""
    for name, unit in zip(names, batch.units, strict=True):
        if (theirs := units.get(name)) is None or key(theirs) == key(unit):
            continue
        cause = f"{name!r} is in {unit or 'no stated unit'} here, and in {theirs or 'no stated unit'} in the reference"
        if (unit and theirs) or "%" in (unit, theirs):
            batch.account.doubt(f"{cause}; the numbers are charted as they stand, so convert them if the units differ")


def _options(data: Data, given: dict[str, Any], stored: Mapping[str, Any]) -> DataOptions:
    """Return the options that were given, and for the rest those of the last batch that apply to this one."""
    given, stale = {name: value for name, value in given.items() if value is not None}, set()
    if given.keys() & {"subgroup", "subgroup_size"}:
        stale |= {"subgroup", "subgroup_size"}
    if not isinstance(data, str | os.PathLike):
        stale |= {"sheet", "skip_lines", "header"}
    elif not is_workbook(data):
        stale |= {"sheet"}
    return DataOptions(**{name: value for name, value in stored.items() if name not in stale} | given)


def _check_subgroups(batch: Measurements, process: Process, subgroup: object, old: MonitorState | None) -> None:
    """Refuse to chart rows in place of subgroups. An `old` state does not say how its subgroups were made."""
    remedy = "name the data's subgroup column with --subgroup, or give --subgroup-size"
    if not batch.grouped and subgroup is None:
        if process.subgroup_size > 1:
            raise InputError(f"the process has subgroups of {process.subgroup_size}; {remedy}")
        if old and (old.last_size > 1 or old.last_subgroup is not None):
            raise InputError(f"the state has charted subgroups, but is too old to say how; this once, {remedy}")
    estimator = process.reference and process.reference.recipe.estimator
    if estimator == "subgroup-means" and (others := int((batch.sizes != process.subgroup_size).sum())):
        batch.account.doubt(
            f"the covariance of subgroup means holds for {process.subgroup_size} rows, but the size differs in "
            f"{others:,} here; larger subgroups signal too often, and smaller ones too seldom"
        )


def _inputs(state: MonitorState) -> dict[str, Any]:
    process, guarantee = state.process, state.guarantee
    inputs = chart_row(state.chart) | {"variables": process.labels, "mean": process.mean.tolist()}
    inputs |= {"sigma": process.sigma.tolist(), "autoregression": process.autoregression}
    inputs |= {"coefficients": process.coefficients.tolist(), "dropped": list(process.dropped)}
    inputs |= {"doubts": [doubt.text for doubt in state.doubts], "guarantee": guarantee and vars(guarantee)}
    return inputs | ({"seed": guarantee.seed} if guarantee else {})


def monitor(
    data: Data,
    chart: Chart | None = None,
    process: Process | None = None,
    *,
    subgroup: str | int | None = None,
    columns: Columns | None = None,
    state: MonitorState | None = None,
    encoding: str | None = None,
    subgroup_size: int | None = None,
    exclude: Columns | None = None,
    sheet: str | int | None = None,
    skip_lines: int | None = None,
    header: bool | None = None,
    layout: str | None = None,
    missing: str | None = None,
    missing_code: Codes | None = None,
    guarantee: float | None = None,
    replications: int | None = None,
    precision: float | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Monitoring:
    """Compute T² for each observation or subgroup, and find the signals and their likely causes.

    The chart runs on after a signal. A subgroup of n enters as √n times its mean deviation, so the
    in-control ARL holds for unequal sizes too.

    Parameters
    ----------
    data : path, DataFrame or array
        The observations, in time order.
    chart : Chart
        From `calibrate`, with the covariance convention that you want plotted.
    process : Process
        The in-control mean and covariance, given or from `estimate_process`.
    subgroup, columns, encoding, exclude, sheet, skip_lines, header, layout, missing, missing_code
        As for `estimate_process`. Columns are matched with the process's by name.
    state : MonitorState, optional
        From the previous batch. Rows that it has charted are not charted again. With it, `chart` and `process`
        may be left out; without `process`, the data are read as that batch was.
    subgroup_size : int, optional
        Group this many consecutive rows, in place of `subgroup`.
    guarantee : float, optional
        Replace the chart's threshold by the one at which this share of references gives its nominal ARL0.
    replications, precision, seed, jobs, scheduler, progress
        For the guarantee, as in `threshold`.

    Returns
    -------
    Monitoring

    Examples
    --------
    >>> from mewma_validate import Process, calibrate
    >>> process = Process(mean=[0, 0], sigma=[[1, 0.5], [0.5, 1]])
    >>> result = monitor([[0.2, 0.1], [3, -2], [4, -1]], calibrate(2, 0.1, arl0=200), process)
    >>> result.table.signal.tolist()
    [False, False, True]
    """
    started = time.perf_counter()
    if state is not None and not isinstance(state, MonitorState):
        raise InputError(f"state must be a MonitorState, such as MonitorState.load(path), not {state!r}")
    share, resumed = None if guarantee is None else checked_share(guarantee), state if process is None else None
    settings: dict[str, Any] = {"replications": replications, "precision": precision, "seed": seed, "jobs": jobs}
    settings |= {"scheduler": scheduler, "progress": progress}
    if share is None:
        refuse_settings(settings)
    profile_seed = effort_of(seed).seed
    if state and chart is None:
        chart = state.chart if share is None else state.nominal_chart(share)
    if chart is None or (given := resumed.process if resumed else process) is None:
        raise InputError("give a chart and a process, or a state")
    if not isinstance(given, Process):
        raise InputError(f"process must be a Process, not {type(given).__name__}")
    given.check(chart)
    if chart.head_start:
        raise UnsupportedError("monitor does not support head_start: data give its direction no meaning")
    process = state.adopt(chart, given, share) if state else given
    reading = {
        "subgroup": subgroup, "columns": columns, "subgroup_size": subgroup_size, "encoding": encoding,
        "exclude": exclude, "sheet": sheet, "skip_lines": skip_lines, "header": header, "layout": layout,
        "missing": missing, "missing_code": missing_code,
    }  # fmt: skip
    options = _options(data, reading, (resumed and resumed.options) or {})
    whole = read_measurements(data, options, process.names, process.p)
    _check_subgroups(whole, process, options.subgroup, resumed if resumed and resumed.options is None else None)
    _check_units(whole, process.labels, process.units)
    found = state.guarantee if state else None if share is None else given.guarantee(chart, share, **settings)
    if found:
        chart = replace(chart, threshold=found.value)
        if (size := whole.sample.usual_size) > process.subgroup_size:
            sizes = f"points of {process.subgroup_size}, and these have {size} rows"
            whole.account.doubt(f"the guarantee is for {sizes}, which magnify the error of the estimated mean")
    elif not resumed:
        warn_if_short(given, chart)
    table, contributions, after = charted(chart, restated(process, process.names or whole.names, process), whole, state)
    after = replace(after, options=options.stored, guarantee=found)
    profile = functools.partial(arl_profile, chart, fit_of(process), profile_seed)
    document = functools.partial(monitoring_document, after, table, contributions, profile)
    result = Monitoring(
        table, _inputs(after), time.perf_counter() - started, document, after, contributions, profile_seed
    )
    return with_reading(result, [*(() if resumed else given.reading), whole.account])
