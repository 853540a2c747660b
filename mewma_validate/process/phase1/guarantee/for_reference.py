"""Compute a guaranteed threshold for the user's own reference sample, on behalf of `Process.guarantee`.

Suppose that a chart's mean and covariance were estimated from 200 in-control rows, which are called the reference. With
known parameters, the chart would have an in-control ARL (ARL0) of 370. Estimation error may make the true ARL0 much
lower. With share=0.9, this module returns a threshold at which the ARL0 is at least 370 with probability 0.9.

The threshold is found by simulation from a model of the process, and there are two kinds of model:

- `normal_guarantee` treats the estimates as the true parameters of a normal process. The threshold must suffice for 90%
  of the charts that are estimated from new samples of 200 rows.
- `robust_guarantee` keeps the user's chart, and varies the process instead. The threshold must suffice for 90% of the
  plausible processes, which are random autoregressions that could have produced the 200 rows.

Both functions build the model, check it against the reference, and leave the simulation to `guarantee_for`. A
reference that is too short is refused. Any other failed check becomes a caveat: a clause that appears in a warning and
in the `note` of the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....errors import InputError, UnsupportedError
from ....methods.simulation.execution.job import chunk_size, fingerprint, stream
from ....methods.simulation.options import SimulationOptions
from ....model.chart import Chart
from ....model.data.autoregression import FOLDS, has_lags
from ....model.data.estimator import Estimator
from ....model.data.process_model import ProcessModel
from ....model.data.sample import Sample
from ....model.data.smoothing import smoothed_series
from ....support.arrays import Floats, one_blas_thread
from ....support.sentences import explained
from ..plausible import can_fit_dependence, resampled_part
from ..reference import FittedReference, Reference
from .bootstrap import guarantee_for
from .length import check_persistence, check_robust_length
from .requirements import check_arl0, check_rows, nominal_arl0, plausible_processes, unmodelled_problems
from .result import Guarantee


def held_out_t2(sample: Sample, estimator: Estimator, smoothing: float) -> float:
    """Return the mean of the MEWMA statistic T², when each part of the sample is charted with estimates from the rest.

    A point is what the chart plots: a row, or the mean of a subgroup of rows. A sample of 200 points is cut into five
    (`FOLDS`) folds of 40 consecutive points. Points 1 to 40 are charted with the estimates from points 41 to 200, and
    so on. If the estimates describe the held-out points well, the result is near p, the number of variables.
    """
    # `sample.sizes` has the number of rows in each point. `folds` has each point's fold: 40 zeros, 40 ones, and so on.
    folds = np.arange(len(sample.sizes)) * FOLDS // len(sample.sizes)
    squares = []
    for fold in np.unique(folds):
        # Estimate the parameters without this fold, and standardise the whole sample with them.
        fit = estimator.fit(sample.only(folds != fold))
        residuals = fit.standardised(sample)
        # `fit.order` is the number of lags of the chart's autoregression, or 0 for none. With two lags, the first two
        # points have no residual, and neither do the two after a gap in time. `has_lags` marks all the other points.
        fold_of_residual = folds[has_lags(sample.follows, fit.order)]
        points = residuals[fold_of_residual == fold]
        # Run the MEWMA recursion over this fold, starting from zero, and keep the squared length of each vector.
        smoothed = smoothed_series(smoothing, before=np.zeros(sample.p), points=points)
        squares.append((smoothed**2).sum(axis=1))
    # The smoothed vector has the asymptotic variance λ/(2 - λ), where λ is the smoothing constant.
    return float(np.concatenate(squares).mean()) * (2 - smoothing) / smoothing


@dataclass(frozen=True)
class HeldOutJob:
    """A simulation of the values that `held_out_t2` takes if `model` is true.

    Each replication draws one sample from the model. A runner divides the replications into chunks, and calls `run`
    for each chunk, possibly in another process.
    """

    model: ProcessModel
    smoothing: float
    seed: int

    @property
    def key(self) -> str:
        """A hash of the settings, which identifies this simulation's results and selects its random numbers."""
        return fingerprint([self.model.identity, self.smoothing, self.seed, "held out"])

    @property
    def seconds(self) -> float:
        """The approximate time of one replication, which makes one fit for each fold."""
        # `sample_seconds` is the time to draw and fit a sample. The second term is a rough cost of 30 ns for each value
        # that is charted, where `width` is the number of values in a point and its lags.
        return FOLDS * (self.model.sample_seconds + 3e-8 * self.model.rows * self.model.width)

    @property
    def chunk(self) -> int:
        """The number of replications in a chunk."""
        return chunk_size(self.seconds, smallest=1, largest=16)

    def run(self, first: int, count: int) -> Floats:
        """Return the `held_out_t2` of `count` replications, starting with replication number `first`."""
        # Each chunk has its own random stream, so the results do not depend on which process runs the chunk.
        random = np.random.Generator(np.random.PCG64(stream(self.seed, self.key, first // self.chunk)))
        samples = (self.model.sample(random) for _ in range(count))
        with one_blas_thread():
            return np.array([held_out_t2(sample, self.model.estimator, self.smoothing) for sample in samples])


# A reference that fits the model has a higher mean T² than all of 199 simulated ones with probability 1/200.
_SIMULATED_REFERENCES = 199
# This many are simulated first. Usually one of them already has a higher mean, and the rest cannot change the outcome.
_FIRST_REFERENCES = 16
# A smaller excess of the mean T² is ignored. An excess of 10% lowers the ARL0 by about a third.
_NOTABLE_RATIO = 1.1
# Only this many points at the end of a longer reference are checked.
_MAX_HELD_OUT_POINTS = 5000


def _held_out_caveats(sample: Sample, model: ProcessModel, chart: Chart, options: SimulationOptions) -> list[str]:
    """Return a caveat if the held-out T² is too large for the model, which is then wrong or overfitted.

    The reference fails only if its `held_out_t2` is above those of all 199 samples from the model, and is also more
    than 1.1 times their median. If the simulated values have the median 2.0 and the maximum 3.0, then 3.5 gives a
    caveat, whereas 2.8 gives an empty list.
    """
    # Compute the statistic for the reference, or for its last points if it is very long.
    points_from_end = np.arange(len(sample.sizes))[::-1]
    sample = sample.only(points_from_end < _MAX_HELD_OUT_POINTS)
    # `model.known.order` is the order of the autoregression in the user's chart. Every fold uses that order, even if it
    # was originally chosen automatically.
    estimator = replace(model.estimator, order=model.known.order)
    try:
        with np.errstate(divide="raise", invalid="raise"):
            observed = held_out_t2(sample, estimator, chart.smoothing)
    except (np.linalg.LinAlgError, FloatingPointError):
        # For example, a variable that changes only in the first fold has the variance 0 when that fold is held out.
        return ["the model cannot be cross-validated, because a variable varies in only one part of the reference"]

    # Simulate the statistic for samples of the same size. The second round extends the first 16 samples to 199.
    model = replace(model, estimator=estimator, rows=len(sample.values), sizes=sample.sizes)
    job = HeldOutJob(model, chart.smoothing, options.seed)
    runner = options.runner()
    for count in (_FIRST_REFERENCES, _SIMULATED_REFERENCES):
        simulated = runner.collect(job, count, "Checking the model")
        if observed <= simulated.max():
            return []
    expected = float(np.median(simulated))
    if observed <= _NOTABLE_RATIO * expected:
        return []
    evidence = f"T² averages {observed:.3g} on held-out rows of the reference, but the model predicts {expected:.3g}"
    # An autoregression with several lags may be overfitted. Otherwise, the likely cause is an unstable process.
    if model.known.order > 1:
        return [f"{evidence} (try a lower order with --autoregression)"]
    return [f"{evidence} (keep only a part of the reference in which the process was stable)"]


def _with_data(reference: Reference | None) -> tuple[Reference, FittedReference]:
    """Return the reference together with its data and their fit, or raise `InputError` if the data are unavailable.

    The second result holds the measurements as they were read (`all_data`), and without dropped outliers (`kept_data`).
    """
    if reference is None or reference.fitted is None:
        raise InputError(
            "A guarantee needs the reference data from which the process was estimated. "
            "Give --reference, or use estimate_process in Python."
        )
    return reference, reference.fitted


def normal_guarantee(
    reference: Reference | None,
    subgroup_size: int,
    chart: Chart,
    share: float,
    shifts: Sequence[float],
    options: SimulationOptions,
) -> Guarantee:
    """Return the guaranteed threshold for a chart that is estimated from this reference, assuming normal data.

    Each point of the chart is the mean of `subgroup_size` observations. The detection delays are reported at `shifts`.
    """
    reference, fitted = _with_data(reference)
    sample = fitted.kept_data.sample
    estimator = reference.estimator
    rows = reference.rows
    if estimator.name == "successive-difference":
        # No difference is taken across a gap in the reference. The simulated samples have no gaps, so they need fewer
        # rows to reach the reference's degrees of freedom (`degrees`): n rows without a gap give n - 1 differences.
        rows = reference.degrees + 1
    # Build the model: a normal process whose true parameters are the estimates, and whose samples have `rows` rows.
    model = ProcessModel.fitted(
        estimator.fit(sample), estimator, rows=rows, sizes=sample.sizes, subgroup_size=subgroup_size
    )
    # The target is the chart's ARL0 with known parameters, which is 370 in the example.
    arl0 = nominal_arl0(chart)
    check_arl0(arl0)
    # Raise an error if the sample has too few rows for its autoregression, or to estimate the covariance reliably. The
    # first check comes first because the length that it advises also passes the second.
    check_persistence(reference)
    check_rows(model, reference.source)
    # The held-out check also needs at least one point in each fold.
    if len(sample.sizes) < FOLDS:
        raise InputError(
            f"{reference.source} is too short for a guarantee. At least {FOLDS} subgroups "
            f"({FOLDS * sample.usual_size:,} rows) are needed, but it has {len(sample.sizes)}."
        )
    # `doubts` lists the problems that were found in the reference when the parameters were estimated, such as heavy
    # tails. Each serious (`grave`) one is a reason to distrust the normal model.
    caveats = [str(diagnostic) for diagnostic in reference.doubts if diagnostic.grave]
    caveats += _held_out_caveats(sample, model, chart, options)
    return guarantee_for(chart, arl0, model, share, shifts=shifts, options=options, caveats=caveats)


def robust_guarantee(
    reference: Reference | None,
    subgroup_size: int,
    chart: Chart,
    share: float,
    shifts: Sequence[float],
    options: SimulationOptions,
) -> Guarantee:
    """Return a guaranteed threshold that allows for any autocorrelation and tails that the reference cannot rule out.

    The arguments are as for `normal_guarantee`.
    """
    reference, fitted = _with_data(reference)
    arl0 = nominal_arl0(chart)
    check_arl0(arl0)
    sample = resampled_part(fitted)
    if sample.usual_size == subgroup_size and not can_fit_dependence(sample):
        # Advise the length that the guarantee needs, which is more than the length that the next step needs.
        check_robust_length(reference, chart, share, order=None)
    # Fit an autoregression to the reference. A plausible process perturbs the coefficients by their sampling error, and
    # resamples the residuals with random probabilities. Dropped outliers are put back first, unless they clearly had a
    # special cause, so the threshold allows for more values like them.
    try:
        processes = plausible_processes(reference, subgroup_size, arl0)
    except UnsupportedError as error:
        raise UnsupportedError(explained(f"{reference.source} cannot support a robust guarantee", error)) from None
    # The checks need a single model, so they use the best-fitting process, which has no random perturbation.
    model = processes.fitted
    check_robust_length(reference, chart, share, model.order)
    # Dropped outliers count towards the tails, but not towards the estimates. The model has an autoregression even if
    # the chart has none, so require as many kept rows as if the chart's estimator had to fit that autoregression.
    check_rows(replace(model, estimator=replace(model.estimator, order=model.order)), reference.source)

    # There are two kinds of caveat. The first is a problem that no plausible process has, such as a step in the mean.
    caveats = unmodelled_problems(reference, processes)
    # The second is a held-out T² that is too large for the model.
    caveats += _held_out_caveats(fitted.kept_data.sample, model, chart, options)
    return guarantee_for(chart, arl0, processes, share, shifts=shifts, options=options, caveats=caveats)
