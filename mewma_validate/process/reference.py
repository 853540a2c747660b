"""A Phase I sample that is fit to build a chart from: long enough, screened, and with its doubts."""

from dataclasses import dataclass, field, replace

import numpy as np

from .. import checks
from ..errors import InputError
from ..model import autoregression
from ..model.dependence import LEVEL
from ..model.fitting import Fit, Recipe, Sample
from .doubts import Doubt
from .findings import Findings, examine
from .matrices import check_covariance
from .measurements import Measurements
from .outliers import can_screen

DEFAULT_ALPHA = 0.05
_ROUNDING = 1e-14  # of a column's largest value


@dataclass(frozen=True, eq=False)
class Reference:
    """What a process was estimated from. A monitor state keeps all but the `sample`."""

    source: str
    recipe: Recipe
    rows: int
    degrees: int  # of the covariance
    doubts: tuple[Doubt, ...]
    dropped: tuple[int, ...]
    sample: Sample | None = field(default=None, repr=False)


def checked_alpha(alpha: float | None) -> float:
    """Return the chance of a false outlier in the whole sample."""
    return checks.number("alpha", DEFAULT_ALPHA if alpha is None else alpha, 1e-12, 1, ends="[)")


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


def screened(data: Measurements, recipe: Recipe, alpha: float) -> Findings:
    """Return the findings, or say why there can be none."""
    sample = data.sample
    check_length(sample, recipe, data.source, "a screen", spare=1)
    if not can_screen(sample, recipe):
        check_covariance(checked_fit(sample, recipe, data, data.source).sigma, data.variables)
        raise InputError(f"{data.source} cannot be screened: it needs two subgroups, and variables that all vary")
    return examine(sample, recipe, alpha)


@dataclass(frozen=True, eq=False)
class Estimated:
    """The `data` that are kept, their `fit` and `findings`, and the index of each point that was dropped."""

    data: Measurements
    fit: Fit
    findings: Findings
    dropped: tuple[int, ...]


def estimated_from(data: Measurements, recipe: Recipe, *, drop_outliers: bool, alpha: float | None) -> Estimated:
    """Take the steps from measurements to a chart's parameters, and record them in the account."""
    source, dropped, lots = data.source, [], None
    if drop_outliers:
        first = screened(data, recipe, checked_alpha(alpha))
        assert first.outliers
        places, lots = first.outliers.places[first.outliers.flagged], first.lots
        if 2 * len(places) > len(data.sizes):
            advice = "; if subgroups always differ, give --estimator subgroup-means" * (recipe.estimator == "pooled")
            raise InputError(
                f"{source}: {len(places):,} of {len(data.sizes):,} points are outliers, too many to drop{advice}"
            )
        listed = f"dropped as outliers: {data.named(places, most=len(places))}"
        data.account.note(listed if len(places) else "no outliers to drop")
        dropped, source = data.numbers[places].tolist(), source + " without its outliers" * bool(len(places))
        data = data.without(places)
    else:
        checks.unused("drop_outliers", {"alpha": alpha})
    fit = checked_fit(data.sample, recipe, data, source)
    findings = examine(data.sample, replace(recipe, order=fit.order), LEVEL)
    if drop_outliers:  # subgroups that all differ look more alike without the farthest
        findings = replace(findings, outliers=None, lots=lots if lots and lots.differ() else findings.lots)
    chosen = ", chosen by held-out prediction" * isinstance(recipe.order, str)
    model = f"autoregression of order {fit.order}{chosen}" if recipe.order else ""
    for fact in filter(None, (model, "" if fit.order else f"{recipe.estimator} covariance")):
        data.account.note(fact)
    return Estimated(data, fit, findings, tuple(dropped))
