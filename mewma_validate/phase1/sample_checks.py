"""Whether a Phase I sample is long enough, and varies enough, to have estimates."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..model import autoregression
from ..model.fitting import Fit, Recipe, Sample
from ..reading.measurements.measurements import Measurements
from .covariance import check_covariance

_ROUNDING = 1e-14  # of a column's largest value


def check_length(sample: Sample, recipe: Recipe, source: str, purpose: str = "", spare: int = 0) -> None:
    """Refuse a sample that is too short for the recipe, with `spare` degrees of freedom for some `purpose`."""
    count, p, size = len(sample.values), sample.p, sample.usual_size
    advice = "; if each row is a variable, give --layout transposed" * (count < p)
    if order := recipe.least_order:
        usable = int(autoregression.has_lags(sample.follows, order).sum()) + order
        if usable < (needed := autoregression.points_needed(p, order)):
            gaps = f", of which its gaps leave {usable * size:,}" * (order < usable < len(sample.sizes))
            raise InputError(
                f"{source} has too few rows for an autoregression of order {order}: with p = {p} it needs at least "
                f"{needed * size:,}, and has {count:,}{gaps}{advice}"
            )
    elif (missing := p + spare - recipe.degrees(count, len(sample.sizes))) > 0:
        needed = count + missing * (size if recipe.estimator == "subgroup-means" else 1)
        raise InputError(
            f"{source} has too few rows: {p} variables need at least {needed} "
            f"for {purpose or f'the {recipe.estimator} covariance'}, and it has {count}{advice}"
        )


def checked_fit(sample: Sample, recipe: Recipe, data: Measurements, source: str) -> Fit:
    """Return the estimates, or say why the sample has none."""
    check_length(sample, recipe, source)
    spreads, sizes = np.abs(recipe.deviations(sample)).max(axis=0), np.abs(sample.values).max(axis=0)
    for at in np.flatnonzero(spreads <= _ROUNDING * sizes).tolist():
        where = {"pooled": " within every subgroup", "subgroup-means": " in its means"}.get(recipe.estimator, "")
        raise InputError(f"{source}: the column {data.variables[at]!r} is constant{where}; leave it out with --exclude")
    if recipe.order:
        check_covariance(replace(recipe, order=0).fit(sample).sigma, data.variables, warn=False)
    fit = recipe.fit(sample)
    for at in np.flatnonzero(np.sqrt(np.diag(fit.sigma)) <= np.sqrt(_ROUNDING) * spreads).tolist() if fit.order else ():
        name = data.variables[at]
        raise InputError(f"{source}: the column {name!r} follows from the rows before; leave it out with --exclude")
    return fit


def recipe_for(data: Measurements, estimator: str | None, order: int | str | None, what: str = "both") -> Recipe:
    """Return a user's choices for these data."""
    return Recipe.of(estimator, order, what, grouped=data.grouped)
