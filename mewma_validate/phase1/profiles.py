"""A chart's ARLs for a process whose parameters are exact, with or without an autoregression."""

import contextlib
import functools
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..choices import DEFAULT_SEED, MEASURES
from ..errors import AccuracyWarning, UnsupportedError
from ..integral import Integral
from ..model.autoregression import shifted_means
from ..model.chart import Chart
from ..model.estimate import Estimate
from ..model.fitting import Fit
from ..model.quantity import Quantity, cross
from ..model.rows import result_row, tidy
from ..run_lengths.tables import arl_table
from ..simulation import MonteCarlo
from .residual_arl import Effort, scheduled_arl

_SHIFTS = (0, 0.5, 1, 1.5, 2, 3)
_MEASURES = ("zero-state", "conditional")
_VALUES, _GLANCE_VALUES = 3e7, 3e6  # simulated for an ARL that was asked for, and for one of a profile's twenty


@functools.lru_cache(maxsize=64)
def _solved(chart: Chart, shift: float) -> dict[Quantity, Estimate | None]:
    quantities = cross(shift, _MEASURES)
    with contextlib.suppress(UnsupportedError):  # an extreme chart can still be monitored
        return dict(zip(quantities, Integral(1e-5).evaluate(chart, quantities), strict=True))
    return dict.fromkeys(quantities)


def _residual_row(chart: Chart, quantity: Quantity, means: Floats, found: Estimate | None) -> dict[str, Any]:
    row = result_row(chart, quantity, MonteCarlo.name if quantity.shift else Integral.name, found)
    return row | {"lasting_shift": float(np.linalg.norm(means[-1])), "note": found.note if found else ""}


@functools.lru_cache(maxsize=4)
def _residual_profile(chart: Chart, whitened_weights: bytes, seed: int) -> pd.DataFrame:
    """Take the directions of which the residuals keep least and most."""
    weights = np.frombuffer(whitened_weights).reshape(-1, chart.p)
    axes, rows = np.linalg.svd(shifted_means(weights, np.eye(chart.p))[-1])[0].T, []
    for case, axis in ({"slowest": axes[-1], "fastest": axes[0]} if chart.p > 1 else {"": axes[0]}).items():
        for quantity in cross(_SHIFTS, _MEASURES):
            means, found = shifted_means(weights, quantity.shift * axis), None
            with contextlib.suppress(UnsupportedError):
                if quantity.shift:
                    found = scheduled_arl(chart, means, quantity.measure, Effort(_GLANCE_VALUES, seed))
            found = found if quantity.shift else _solved(chart, 0)[quantity]
            rows.append(_residual_row(chart, quantity, means, found) | {"case": case})
    return tidy(rows)


def arl_profile(chart: Chart, fit: Fit, seed: int = DEFAULT_SEED) -> pd.DataFrame:
    """Return the zero-state and conditional ARLs for a range of shifts; those out of reach are missing."""
    if fit.order:
        return _residual_profile(chart, fit.whitened.weights.tobytes(), seed).copy()
    found = (item for shift in _SHIFTS for item in _solved(chart, shift).items())
    return tidy([result_row(chart, quantity, Integral.name, estimate) for quantity, estimate in found])


def effort_of(seed: int | None, replications: int | None = None, precision: float | None = None) -> Effort:
    """Check how the ARLs of a residual chart are to be simulated."""
    checked = MonteCarlo(replications, precision=precision, seed=DEFAULT_SEED if seed is None else seed)
    return Effort(_VALUES, checked.seed, None if replications is None else checked.replications, checked.precision)


def shift_table(
    chart: Chart, fit: Fit, shift: Floats, measures: str | Iterable[str] | None, effort: Effort
) -> pd.DataFrame:
    """Return the ARLs after a lasting `shift` in the points: by default every measure that applies."""
    means = shifted_means(fit.weights, shift) @ fit.whitener.T
    distance = float(np.linalg.norm(means[0]))
    if measures is None:
        measures = _MEASURES if chart.covariance == "exact" else MEASURES[:-1] if fit.order else MEASURES
    if not (fit.order and distance):
        table = arl_table(chart, distance, measures)
        return table.assign(lasting_shift=0.0, note="") if fit.order else table
    rows = []
    for quantity in cross(distance, measures):
        quantity.check(chart)
        if quantity.measure == "worst-case":
            raise UnsupportedError("the worst-case measure is not supported with an autoregression")
        found = scheduled_arl(chart, means, quantity.measure, effort)
        rows.append(_residual_row(chart, quantity, means, found))
        if not found.converged:
            warnings.warn(f"do not trust the {quantity.measure} ARL: {found.note}", AccuracyWarning, stacklevel=3)
    return tidy(rows)
