"""Compute a guaranteed threshold for a planned Phase I sample, on behalf of `threshold(..., guarantee=...)`.

At a guaranteed threshold, a chosen fraction of Phase I samples gives a chart with at least the target in-control ARL
(ARL0). No data are needed here. For independent normal observations, the threshold depends on the size of the sample
and on the estimator, but not on the true mean and covariance. Samples are therefore simulated from the standard normal
distribution.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ....design.thresholds import nominal_threshold
from ....errors import InputError
from ....methods.simulation.options import SimulationOptions
from ....model.chart import Chart
from ....model.data.description import MAX_ROWS, MAX_SUBGROUP_SIZE
from ....model.data.distributions import Normal
from ....model.data.estimator import Estimator
from ....model.data.process_model import ProcessModel
from ....model.target import Target
from ....support import checks
from .bootstrap import guarantee_for
from .requirements import check_arl0, check_rows, checked_share, checked_shifts
from .result import Guarantee


def _normal_model(p: int, rows: Any, subgroup_size: Any, name: str | None, estimated: str | None) -> ProcessModel:
    """Validate the user's description of the Phase I sample, and return the standard normal model that generates it.

    `rows` is the number of observations, `name` is the estimator of the covariance, and `estimated` says which
    parameters are estimated.
    """
    if rows is None:
        raise InputError("A guarantee needs phase1_size, the number of observations in the Phase I sample.")
    rows = checks.whole("phase1_size", rows, 1, MAX_ROWS)
    size = checks.whole("subgroup_size", 1 if subgroup_size is None else subgroup_size, 1, MAX_SUBGROUP_SIZE)
    # `order` is the order of the autoregression, so 0 means independent observations.
    estimator = Estimator.of(name, order=0, estimated=estimated or "both", grouped=size > 1)
    if estimator.estimated == "none":
        raise InputError("A guarantee allows for estimation error, so estimated cannot be none.")
    if rows % size:
        raise InputError(
            f"phase1_size counts observations, so it must be a multiple of {size} (the subgroup size), not {rows}."
        )
    # The list `sizes` is repeated as often as needed, so every Phase I subgroup has the same size.
    return ProcessModel.standard(Normal(p), estimator, rows=rows, sizes=np.array([size]), subgroup_size=size)


def planned_guarantee(
    template: Chart,
    target: Target,
    guarantee: float,
    options: SimulationOptions,
    *,
    phase1_size: int | None,
    subgroup_size: int | None,
    estimator: str | None,
    estimated: str | None,
    shift: float | Iterable[float] | None,
) -> Guarantee:
    """Return the threshold at which a fraction `guarantee` of Phase I samples gives at least the ARL0 of `target`.

    `template` is the chart, whose threshold is ignored. The keywords are those of `threshold`, and are validated here.
    `shift` gives the shifts at which the result reports detection delays.
    """
    share = checked_share(guarantee)
    options = options.checked()
    shifts = checked_shifts(1 if shift is None else shift)
    # The nominal threshold is the one that meets the target when the parameters are known.
    chart = replace(template, threshold=nominal_threshold(template, target).value)
    model = _normal_model(chart.p, phase1_size, subgroup_size, estimator, estimated)
    # `rough_arl0` is the target ARL0. For any other kind of target, it is the mean of a geometric run length that meets
    # that target.
    check_arl0(target.rough_arl0)
    check_rows(model, "The Phase I sample")
    label = f"{model.rows:,} Phase I observations"
    if model.subgroup_size > 1:
        label += f" in subgroups of {model.subgroup_size}"
    return guarantee_for(chart, target.rough_arl0, model, share, shifts=shifts, options=options, sample_label=label)
