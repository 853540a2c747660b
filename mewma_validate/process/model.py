"""A process in its own units."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from .. import checks
from ..arrays import Floats
from ..errors import AccuracyWarning, InputError
from ..files import PathLike
from ..model.chart import Chart
from ..model.quantity import MEASURES
from ..reading.account import Account
from ..run_lengths.tables import arl_table
from .matrices import check_covariance, read_sigma
from .measurements import Measurements, read_measurements
from .sources import Codes, Columns, Data, DataOptions

ESTIMATORS = ("sample", "successive-difference", "pooled")


def _array(name: str, values: Any) -> Floats:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, in rows of equal length") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite numbers, not {array[~np.isfinite(array)].flat[0]}")
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False, init=False)
class Process:
    """The in-control mean and covariance of one observation.

    Parameters
    ----------
    mean : array_like
    sigma : array_like, DataFrame or path
        The covariance matrix. Names, on it or on a Series `mean`, are matched with those of the data.
    subgroup_size : int
        Observations averaged into each point of the chart.
    names : list of str, optional
        The variables' names.

    Attributes
    ----------
    reading : tuple
        An account of each file that it was read from; print them.
    units : dict
        The units that those files state, by variable.

    Examples
    --------
    >>> Process([10, 50], [[4, 0], [0, 9]], subgroup_size=4).distance([1, 0])
    1.0
    """

    mean: Floats
    sigma: Floats = field(repr=False)
    subgroup_size: int
    names: tuple[str, ...] | None
    reading: tuple[Account, ...] = field(default=(), repr=False)
    units: Mapping[str, str] = field(default_factory=dict, repr=False)

    def __init__(
        self,
        mean: ArrayLike,
        sigma: ArrayLike | pd.DataFrame | PathLike,
        subgroup_size: int = 1,
        names: Sequence[str] | None = None,
    ) -> None:
        accounts = []
        if isinstance(sigma, str | os.PathLike):
            sigma, account = read_sigma(sigma)
            accounts.append(account)
        if names is None and isinstance(mean, pd.Series) and not isinstance(mean.index, pd.RangeIndex):
            names = list(mean.index)
        if isinstance(sigma, pd.DataFrame) and not isinstance(sigma.columns, pd.RangeIndex):
            names = list(sigma.columns) if names is None else list(names)
            if set(names) != set(sigma.columns):
                raise InputError(f"sigma has the columns {list(sigma.columns)}, but the variables are {names}")
            if len(sigma) == len(names) and set(sigma.index) != set(names):
                sigma = sigma.set_axis(sigma.columns)
            sigma = sigma.loc[names, names] if len(sigma) == len(names) else sigma
        if names is not None and isinstance(mean, pd.Series) and set(names) == set(mean.index):
            mean = mean[list(names)]
        centre, matrix = np.atleast_1d(_array("mean", mean)), np.atleast_2d(_array("sigma", sigma))
        if centre.ndim != 1 or not centre.size or matrix.shape != (centre.size, centre.size):
            shape = " by ".join(map(str, matrix.shape))
            raise InputError(
                f"mean has {centre.size} values, so sigma must be {centre.size} by {centre.size}, not {shape}"
            )
        if names is not None and not len(names) == len(set(names)) == centre.size:
            raise InputError(
                f"there must be {centre.size} distinct names, one for each value of the mean, not {list(names)}"
            )
        store = object.__setattr__
        store(self, "mean", centre)
        store(self, "sigma", matrix)
        store(self, "subgroup_size", checks.whole("subgroup_size", subgroup_size, 1))
        store(self, "names", None if names is None else tuple(str(name).strip() for name in names))
        check_covariance(matrix, self.labels)
        read_from(self, accounts, {})

    @property
    def p(self) -> int:
        """The number of variables."""
        return len(self.mean)

    @property
    def labels(self) -> tuple[str, ...]:
        """The names, or x1, x2, ... if there are none."""
        return self.names or tuple(f"x{at + 1}" for at in range(self.p))

    @property
    def whitener(self) -> Floats:
        """A matrix that gives deviations from the mean the identity covariance."""
        scales = np.sqrt(np.diag(self.sigma))
        return np.linalg.inv(np.linalg.cholesky(self.sigma / np.outer(scales, scales))) / scales

    def check(self, chart: Chart) -> None:
        """Refuse a chart of another dimension."""
        if not isinstance(chart, Chart):
            raise InputError(f"chart must be a Chart, not {chart!r}")
        if chart.p != self.p:
            raise InputError(f"the chart has p = {chart.p}, but the process has {self.p}: {', '.join(self.labels)}")

    def distance(self, shift: ArrayLike | Mapping[str, float]) -> float:
        """Return the Mahalanobis shift that a subgroup's mean sees when the process mean moves by `shift`.

        `shift` has a value for each variable, or maps the names of those that move.
        """
        if isinstance(shift, pd.Series) and not isinstance(shift.index, pd.RangeIndex):
            shift = {str(name): value for name, value in shift.items()}
        if isinstance(shift, Mapping):
            for name in shift:
                checks.choice("a shifted variable", name, self.labels)
            shift = [shift.get(name, 0.0) for name in self.labels]
        vector = np.atleast_1d(_array("shift", shift))
        if vector.shape != (self.p,):
            raise InputError(f"the shift must have {self.p} values, for {', '.join(self.labels)}, not {vector.size}")
        return float(np.sqrt(self.subgroup_size) * np.linalg.norm(self.whitener @ vector))

    def arl_table(
        self, chart: Chart, shift: ArrayLike | Mapping[str, float], measures: str | Iterable[str] | None = None
    ) -> pd.DataFrame:
        """Return the ARLs, in subgroups, when the mean moves by `shift`: by default every measure."""
        self.check(chart)
        every = MEASURES if chart.covariance == "asymptotic" else MEASURES[:2]
        return arl_table(chart, self.distance(shift), every if measures is None else measures)


def read_from(process: Process, accounts: Iterable[Account], units: Mapping[str, str]) -> Process:
    """Record where a new process came from, and return it."""
    object.__setattr__(process, "reading", tuple(accounts))
    object.__setattr__(process, "units", dict(units))
    return process


def _warn_if_autocorrelated(measurements: Measurements, names: Sequence[str]) -> None:
    series = measurements.sums(measurements.values.mean(axis=0)) / np.sqrt(measurements.sizes)[:, None]
    count, p = series.shape
    if count < 10:
        return
    lagged = np.einsum("ij,ij->j", series[1:], series[:-1]) / np.maximum(np.einsum("ij,ij->j", series, series), 1e-300)
    worst = int(np.abs(lagged).argmax())
    # Clearly so: large enough to matter, and significant at 0.1% over all the variables.
    if abs(lagged[worst] + 1 / count) > max(0.1, -special.ndtri(0.0005 / p) / np.sqrt(count)):
        warnings.warn(
            f"{measurements.source}: {names[worst]!r} is autocorrelated (lag 1: {lagged[worst]:.2f}). "
            "The ARLs assume independent observations and do not hold.",
            AccuracyWarning,
            stacklevel=3,
        )


def _usual_estimator(measurements: Measurements) -> str:
    return "pooled" if measurements.grouped else "sample"


def process_of(measurements: Measurements, estimator: str | None, subgroup_size: int | None) -> Process:
    """Estimate a process from measurements that have been read."""
    values, (count, p) = measurements.values, measurements.values.shape
    estimator = checks.choice("estimator", estimator or _usual_estimator(measurements), ESTIMATORS)
    mean, sizes = values.mean(axis=0), measurements.sizes
    if estimator == "pooled":
        if not measurements.grouped:
            raise InputError("the pooled estimator needs a subgroup column, or a subgroup size")
        deviations = values - mean - np.repeat(measurements.sums(mean) / sizes[:, None], sizes, axis=0)
        degrees = count - len(sizes)
    else:
        deviations, degrees = (values - mean if estimator == "sample" else np.diff(values, axis=0) / 2**0.5, count - 1)
    if degrees < p:
        raise InputError(
            f"{measurements.source} has too few rows: {p} variables need at least {count + p - degrees} "
            f"for the {estimator} covariance, and it has {count}"
            + "; if each row is a variable, give --layout transposed"
            * (count < p)
        )
    names = measurements.names or [f"x{at + 1}" for at in range(p)]
    for name, spread, size in zip(names, np.abs(deviations).max(axis=0), np.abs(values).max(axis=0), strict=True):
        if spread <= 1e-14 * size:
            within = " within every subgroup" * (estimator == "pooled")
            raise InputError(
                f"{measurements.source}: the column {name!r} is constant{within}; leave it out with --exclude"
            )
    size = int(np.median(sizes)) if subgroup_size is None else subgroup_size
    process = Process(mean, deviations.T @ deviations / degrees, size, measurements.names)
    _warn_if_autocorrelated(measurements, names)
    return read_from(process, [measurements.account], dict(zip(names, measurements.units, strict=True)))


def estimate_process(
    data: Data,
    *,
    subgroup: str | int | None = None,
    columns: Columns | None = None,
    estimator: str | None = None,
    subgroup_size: int | None = None,
    encoding: str | None = None,
    exclude: Columns | None = None,
    sheet: str | int | None = None,
    skip_lines: int | None = None,
    header: bool | None = None,
    layout: str | None = None,
    missing: str = "error",
    missing_code: Codes | None = None,
) -> Process:
    """Estimate a process from in-control (Phase I) data.

    Parameters
    ----------
    data : path, DataFrame or array
        The observations, in time order.
    subgroup : str or int, optional
        The column that names each row's subgroup, or its position from 0.
    columns : list of str or int, optional
        The variables, by name or by position from 0. By default every numeric column that is not a label,
        a counter or a clock.
    estimator : {"sample", "successive-difference", "pooled"}, optional
        Of the covariance. By default pooled within subgroups if the data name any, and otherwise sample.
    subgroup_size : int, optional
        For ARLs. By default the median size in the data. With the pooled estimator and no `subgroup`,
        it also groups consecutive rows.
    encoding : str, optional
        Of a file that is neither Unicode nor Western.
    exclude : list of str or int, optional
        Columns that are not variables.
    sheet : str or int, optional
        A workbook's sheet, by name or counted from 1. By default the first with numbers.
    skip_lines : int, optional
        Lines to pass over at the top of the file.
    header : bool, optional
        Whether the file's first row holds names, where numbers leave that in doubt.
    layout : {"rows", "transposed", "long", "wide"}, optional
        A row for each observation, variable, single value or subgroup. By default rows, unless the data
        look otherwise, which is an error.
    missing : {"error", "skip"}
        Whether a row with a gap is refused or dropped.
    missing_code : list of str or float, optional
        Values that stand for a gap, such as -9999.

    Returns
    -------
    Process
        Its `reading` says how the data were read.

    Examples
    --------
    >>> estimate_process([[1, 2], [3, 1], [2, 6]]).sigma.tolist()
    [[1.0, -0.5], [-0.5, 7.0]]
    """
    groups_rows = estimator == "pooled" and subgroup is None and layout != "wide"
    options = DataOptions(
        subgroup=subgroup, columns=columns, subgroup_size=subgroup_size if groups_rows else None, encoding=encoding,
        exclude=exclude, sheet=sheet, skip_lines=skip_lines, header=header, layout=layout, missing=missing,
        missing_code=missing_code,
    )  # fmt: skip
    measurements = read_measurements(data, options)
    process = process_of(measurements, estimator, subgroup_size)
    measurements.account.note(f"{estimator or _usual_estimator(measurements)} covariance")
    return process
