"""Run a chart on data."""

import functools
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError, UnsupportedError
from ..model.built_in import smoothed_path
from ..model.chart import Chart
from ..model.rows import chart_row
from ..reading.place import key
from ..report.documents.monitoring import arl_profile, monitoring_document
from ..report.reading import with_reading
from ..report.saving import Report
from .measurements import Measurements, read_measurements
from .model import Process
from .overlap import digest, rows_seen
from .sources import Codes, Columns, Data, DataOptions
from .state import MonitorState

_NAMED_CONTRIBUTORS = 3
_NOTABLE_DROP = 3.84  # the upper 5% point of χ²(1)


@dataclass(frozen=True, eq=False)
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

    state: MonitorState = field(repr=False)
    contributions: pd.DataFrame = field(repr=False)

    @property
    def _verdicts(self) -> set[str]:
        return set()  # a column of that name is the user's own

    @property
    def passed(self) -> bool:
        """Whether no point signals. The command line exits with 0 either way."""
        return not self.table["signal"].any()

    @property
    def profile(self) -> pd.DataFrame:
        """The chart's ARL for a range of shifts, as from `arl_table`."""
        return arl_profile(self.state.chart)


def _check_units(batch: Measurements, names: Sequence[str], units: Mapping[str, str]) -> None:
    """Warn of a batch in other units than the reference. Per cent against none may be a factor of 100."""
    for name, unit in zip(names, batch.units, strict=True):
        if (theirs := units.get(name)) is None or key(theirs) == key(unit):
            continue
        cause = f"{name!r} is in {unit or 'no stated unit'} here, and in {theirs or 'no stated unit'} in the reference"
        if (unit and theirs) or "%" in (unit, theirs):
            batch.account.doubt(f"{cause}; the numbers are charted as they stand, so convert them if the units differ")


def _contributors(drops: Floats, names: Sequence[str]) -> Any:
    """Name each signal's largest contributor, and the next ones that are notable by themselves."""
    order = np.argsort(-drops, axis=1, kind="stable")[:, :_NAMED_CONTRIBUTORS]
    order[:, 1:][np.take_along_axis(drops, order, axis=1)[:, 1:] < _NOTABLE_DROP] = -1
    codes = (order + 1) @ (len(names) + 1) ** np.arange(order.shape[1])
    _, examples, inverse = np.unique(codes, return_index=True, return_inverse=True)
    texts = [", ".join(names[at] for at in order[row] if at >= 0) for row in examples]
    return np.array(texts, dtype=object)[inverse]


def _points(
    batch: Measurements, process: Process, state: MonitorState | None, *, continued: bool
) -> tuple[Floats, Any]:
    """Return the sums and sizes to smooth, the state's last point first, unless this batch completes that."""
    sums, sizes = batch.sums(process.mean), batch.sizes
    if state is None:
        return sums, sizes
    if not continued:
        return np.vstack([state.last_sum, sums]), np.append(state.last_size, sizes)
    name = f"subgroup {state.last_subgroup!r}" if state.last_subgroup else "a subgroup"
    batch.account.doubt(f"{name} continues from the last batch, so point {state.points} is given again, complete")
    sums[0] += state.last_sum
    sizes[0] += state.last_size
    return sums, sizes


def _subgroup_at(batch: Measurements, at: int) -> str | None:
    return batch.subgroup and str(batch.labels[batch.subgroup].iloc[at]).strip()


def _continues(batch: Measurements, seen: int, state: MonitorState | None) -> bool:
    """Say whether the first new row belongs to the subgroup that ended the last batch."""
    if state is None or batch.groups is None or seen == len(batch.values):
        return False
    if seen:
        return bool(batch.groups[seen] == batch.groups[seen - 1])
    return batch.subgroup is not None and _subgroup_at(batch, 0) == state.last_subgroup


def monitor(
    data: Data,
    chart: Chart,
    process: Process,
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
    missing: str = "error",
    missing_code: Codes | None = None,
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
        From the previous batch. Rows that it has charted are not charted again.
    subgroup_size : int, optional
        Group this many consecutive rows, in place of `subgroup`.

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
    if not isinstance(process, Process):
        raise InputError(f"process must be a Process, not {type(process).__name__}")
    process.check(chart)
    if chart.head_start:
        raise UnsupportedError("monitor does not support head_start: data give its direction no meaning")
    if state is not None and not isinstance(state, MonitorState):
        raise InputError(f"state must be a MonitorState, such as MonitorState.load(path), not {state!r}")
    options = DataOptions(
        subgroup=subgroup, columns=columns, subgroup_size=subgroup_size, encoding=encoding, exclude=exclude,
        sheet=sheet, skip_lines=skip_lines, header=header, layout=layout, missing=missing, missing_code=missing_code,
    )  # fmt: skip
    given, process = process, state.adopt(chart, process) if state else process
    whole = read_measurements(data, options, process.names, process.p)
    if process.subgroup_size > 1 and not whole.grouped and subgroup is None:
        raise InputError(
            f"the process has subgroups of {process.subgroup_size}; name the data's subgroup column with --subgroup, "
            "or give --subgroup-size"
        )
    _check_units(whole, process.labels, given.units)
    process = Process(process.mean, process.sigma, process.subgroup_size, process.names or whole.names)
    table, contributions, after = _charted(chart, process, whole, state)
    inputs = chart_row(chart) | {
        "variables": process.labels,
        "mean": process.mean.tolist(),
        "sigma": process.sigma.tolist(),
    }
    document = functools.partial(monitoring_document, chart, process, table, contributions)
    result = Monitoring(table, inputs, time.perf_counter() - started, document, after, contributions)
    return with_reading(result, [*given.reading, whole.account])


def _charted(
    chart: Chart, process: Process, whole: Measurements, state: MonitorState | None
) -> tuple[pd.DataFrame, pd.DataFrame, MonitorState]:
    """Return the points of the rows that are new, the contributions to their signals, and the state after them."""
    seen = 0
    if state:
        whole.account.note(f"the chart goes on from point {state.points:,}")
        seen = rows_seen(whole, state)
    batch, continued = whole.after(seen), _continues(whole, seen, state)
    sums, sizes = _points(batch, process, state, continued=continued)
    before = np.array(state.smoothed) if state else np.zeros(process.p)
    scaled = sums / np.sqrt(sizes)[:, None]
    smoothed = smoothed_path(chart.smoothing, before, scaled)
    steps = np.arange(len(smoothed)) + (state.points if state else 1)
    after = MonitorState(
        chart, process, int(steps[-1]), (smoothed[-2] if len(steps) > 1 else before).tolist(),
        sums[-1].tolist(), int(sizes[-1]), _subgroup_at(whole, -1), digest(whole.values),
        len(whole.values), whole.time_at(-1), whole.values[-1].tolist(), bool(seen),
    )  # fmt: skip
    new = slice(int(state is not None and not continued), None)
    table, contributions = _statistics(chart, process, smoothed[new], steps[new])
    labels = batch.labels
    if batch.grouped:
        table["size"], labels = sizes[new], labels.iloc[batch.firsts]
    for name, cells in labels.reset_index(drop=True).items():
        table[f"input_{name}" if name in table else str(name)] = cells
    return table, contributions, after


def _statistics(chart: Chart, process: Process, smoothed: Floats, steps: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    variances = chart.smoothing / (2 - chart.smoothing) * chart.variance_shares(steps)
    whitener = process.whitener
    with np.errstate(over="ignore", invalid="ignore"):
        white = smoothed @ whitener.T / np.sqrt(variances)[:, None]
        t2 = np.einsum("ij,ij->i", white, white)
    if not np.isfinite(t2).all():
        raise InputError(f"T² overflows at point {steps[np.isfinite(t2).argmin()]}: a value there is far too large")
    signals = t2 > chart.threshold
    drops = (white[signals] @ whitener) ** 2 / (whitener**2).sum(axis=0)
    contributors = np.full(len(t2), "", dtype=object)
    contributors[signals] = _contributors(drops, process.labels)
    table = pd.DataFrame(
        {"index": steps, "t2": t2, "threshold": chart.threshold, "signal": signals, "contributors": contributors}
    )
    return table, pd.DataFrame(drops, index=pd.Index(steps[signals], name="index"), columns=list(process.labels))
