"""Run a chart on data."""

import functools
import hashlib
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .. import checks
from ..arrays import Floats
from ..chart import Chart
from ..errors import InputError, InputWarning, UnsupportedError
from ..report import Report
from ..run_lengths import chart_row
from .measurements import Data, Measurements, read_measurements
from .model import Process
from .presenting import arl_profile, monitoring_document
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
    def profile(self) -> pd.DataFrame:
        """The chart's ARL for a range of shifts, as from `arl_table`."""
        return arl_profile(self.state.chart)


def _matched(
    data: Data, process: Process, subgroup: str | None, columns: Any, encoding: str | None
) -> tuple[Measurements, Process]:
    """Read the process's variables, by name wherever both sides have names."""
    names = None if columns is None else checks.listed("columns", columns)
    if names and process.names and {name.casefold() for name in names} != {name.casefold() for name in process.names}:
        raise InputError(f"columns names {', '.join(names)}, but the process has {', '.join(process.names)}")
    measurements = read_measurements(data, subgroup, process.names or names, encoding, process.p)
    if measurements.values.shape[1] != process.p:
        found = f" ({', '.join(measurements.names)})" if measurements.names else ""
        raise InputError(
            f"{measurements.source} has {measurements.values.shape[1]} variables{found}, but the process has "
            f"{process.p}; name the columns to use"
        )
    return measurements, Process(
        process.mean, process.sigma, process.subgroup_size, process.names or measurements.names
    )


def _contributors(drops: Floats, names: Sequence[str]) -> Any:
    """Name each signal's largest contributor, and the next ones that are notable by themselves."""
    order = np.argsort(-drops, axis=1, kind="stable")[:, :_NAMED_CONTRIBUTORS]
    order[:, 1:][np.take_along_axis(drops, order, axis=1)[:, 1:] < _NOTABLE_DROP] = -1
    codes = (order + 1) @ (len(names) + 1) ** np.arange(order.shape[1])
    _, examples, inverse = np.unique(codes, return_index=True, return_inverse=True)
    texts = [", ".join(names[at] for at in order[row] if at >= 0) for row in examples]
    return np.array(texts, dtype=object)[inverse]


def _points(measurements: Measurements, process: Process, state: MonitorState | None) -> tuple[Floats, Any, bool]:
    """Return the sums and sizes to smooth, the state's last point first; say if this batch continues it."""
    sums, sizes = measurements.sums(process.mean), measurements.sizes
    if state is None:
        return sums, sizes, False
    first = _subgroup_at(measurements, 0)
    if first is None or first != state.last_subgroup:
        return np.vstack([state.last_sum, sums]), np.append(state.last_size, sizes), False
    message = f"subgroup {first!r} continues from the last batch, so point {state.points} is given again, complete"
    warnings.warn(message, InputWarning, stacklevel=3)
    sums[0] += state.last_sum
    sizes[0] += state.last_size
    return sums, sizes, True


def _subgroup_at(measurements: Measurements, at: int) -> str | None:
    return measurements.subgroup and str(measurements.labels[measurements.subgroup].iloc[at]).strip()


def monitor(
    data: Data,
    chart: Chart,
    process: Process,
    *,
    subgroup: str | None = None,
    columns: Sequence[str] | None = None,
    state: MonitorState | None = None,
    encoding: str | None = None,
) -> Monitoring:
    """Compute T² for each observation or subgroup, and find the signals and their likely causes.

    The chart runs on after a signal. A subgroup of n enters as √n times its mean deviation, so the
    in-control ARL holds for unequal sizes too.

    Parameters
    ----------
    data : path, DataFrame or array
        A row for each observation, in time order.
    chart : Chart
        From `calibrate`, with the covariance convention that you want plotted.
    process : Process
        The in-control mean and covariance, given or from `estimate_process`.
    subgroup, columns, encoding
        As for `estimate_process`. Columns are matched with the process's by name.
    state : MonitorState, optional
        From the previous batch.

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
    from scipy import signal

    started = time.perf_counter()
    if not isinstance(process, Process):
        raise InputError(f"process must be a Process, not {type(process).__name__}")
    process.check(chart)
    if chart.head_start:
        raise UnsupportedError("monitor does not support head_start: data give its direction no meaning")
    if state is not None and not isinstance(state, MonitorState):
        raise InputError(f"state must be a MonitorState, such as MonitorState.load(path), not {state!r}")
    measurements, process = _matched(
        data, state.adopt(chart, process) if state else process, subgroup, columns, encoding
    )
    if process.subgroup_size > 1 and subgroup is None:
        raise InputError(f"the process has subgroups of {process.subgroup_size}; name the data's subgroup column")
    batch = hashlib.sha256(measurements.values.tobytes()).hexdigest()
    if state and state.last_batch == batch:
        warnings.warn("this batch equals the last one, and is counted again", InputWarning, stacklevel=2)

    sums, sizes, continued = _points(measurements, process, state)
    before = np.array(state.smoothed) if state else np.zeros(process.p)
    scaled = sums / np.sqrt(sizes)[:, None]
    smoothed = signal.lfilter([chart.smoothing], [1, -chart.memory], scaled, axis=0, zi=[chart.memory * before])[0]
    steps = np.arange(len(smoothed)) + (state.points if state else 1)
    after = MonitorState(
        chart, process, int(steps[-1]), (smoothed[-2] if len(steps) > 1 else before).tolist(),
        sums[-1].tolist(), int(sizes[-1]), _subgroup_at(measurements, -1), batch,
    )  # fmt: skip
    new = slice(int(state is not None and not continued), None)
    table, contributions = _statistics(chart, process, smoothed[new], steps[new])
    if subgroup is not None:
        table["size"] = sizes[new]
    for name, cells in measurements.labels.items():
        table[f"input_{name}" if name in table else str(name)] = cells
    inputs = chart_row(chart) | {
        "variables": process.labels,
        "mean": process.mean.tolist(),
        "sigma": process.sigma.tolist(),
    }
    document = functools.cache(lambda: monitoring_document(chart, process, table, contributions))
    return Monitoring(table, inputs, time.perf_counter() - started, document, after, contributions)


def _statistics(chart: Chart, process: Process, smoothed: Floats, steps: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    variances = np.full(len(steps), chart.smoothing / (2 - chart.smoothing))
    if chart.covariance == "exact" and chart.smoothing < 1:
        variances *= -np.expm1(2 * steps * np.log1p(-chart.smoothing))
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
