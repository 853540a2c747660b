"""Whether a Phase I sample is long enough, and varies enough, to have estimates."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..model.data import autoregression
from ..model.data.estimator import Estimator
from ..model.data.fit import Fit
from ..model.data.sample import Sample
from ..reading.measurements.measurements import Measurements
from .covariance import check_covariance

_ROUNDING = 1e-14  # of a column's largest value


def check_length(sample: Sample, estimator: Estimator, source: str, purpose: str = "", spare: int = 0) -> None:
    """Refuse a sample that is too short for the estimator, with `spare` degrees of freedom for some `purpose`."""
    count, p, size = len(sample.values), sample.p, sample.usual_size
    advice = "; if each row is a variable, give --layout transposed" * (count < p)
    if order := estimator.least_order:
        usable = int(autoregression.has_lags(sample.follows, order).sum()) + order
        if usable < (needed := autoregression.points_needed(p, order)):
            gaps = f", of which its gaps leave {usable * size:,}" * (order < usable < len(sample.sizes))
            raise InputError(
                f"{source} has too few rows for an autoregression of order {order}: with p = {p} it needs at least "
                f"{needed * size:,}, and has {count:,}{gaps}{advice}"
            )
    elif (missing := p + spare - estimator.degrees(count, len(sample.sizes))) > 0:
        needed = count + missing * (size if estimator.name == "subgroup-means" else 1)
        raise InputError(
            f"{source} has too few rows: {p} variables need at least {needed} "
            f"for {purpose or f'the {estimator.name} covariance'}, and it has {count}{advice}"
        )


def checked_fit(sample: Sample, estimator: Estimator, data: Measurements, source: str) -> Fit:
    """Return the estimates, or say why the sample has none."""
    check_length(sample, estimator, source)
    spreads, sizes = np.abs(estimator.deviations(sample)).max(axis=0), np.abs(sample.values).max(axis=0)
    for at in np.flatnonzero(spreads <= _ROUNDING * sizes).tolist():
        where = {"pooled": " within every subgroup", "subgroup-means": " in its means"}.get(estimator.name, "")
        raise InputError(f"{source}: the column {data.variables[at]!r} is constant{where}; leave it out with --exclude")
    if estimator.order:
        check_covariance(replace(estimator, order=0).fit(sample).sigma, data.variables, warn=False)
    fit = estimator.fit(sample)
    for at in np.flatnonzero(np.sqrt(np.diag(fit.sigma)) <= np.sqrt(_ROUNDING) * spreads).tolist() if fit.order else ():
        name = data.variables[at]
        raise InputError(f"{source}: the column {name!r} follows from the rows before; leave it out with --exclude")
    return fit
