"""Tests of the results that do not assume normal, independent Phase I data.

These are the robust guarantee, the lowest ARL0 that a reference sample cannot rule out, and the interval that `stress`
reports. All three simulate plausible processes, which are random processes consistent with the reference. Expected
values come from closed forms, from the integral equation, and from `PlainChart`, a separate simulation in
simulations/plain_chart.py that runs a chart on the true process.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mewma_validate as mv
from mewma_validate.model.data.distributions import Resampled
from mewma_validate.model.data.estimator import Estimator, Fit
from mewma_validate.model.data.process_model import ProcessModel
from mewma_validate.process.phase1.guarantee.chart_runs import in_control_arls, needed_thresholds
from mewma_validate.process.phase1.guarantee.requirements import plausible_processes
from mewma_validate.process.phase1.guarantee.result import Guarantee
from simulations.plain_chart import PlainChart, Truth
from tests.processes import autoregressive, lots, normal

pytestmark = pytest.mark.filterwarnings("ignore::mewma_validate.AccuracyWarning")

ARL0 = 30
CHART = mv.calibrate(2, 0.2, ARL0)
QUICK = {"replications": 100, "jobs": 1}
LINE = "--reference ref.csv --lambda 0.2 --arl0 30"
GUARANTEE = "--guarantee 0.9 --replications 100 --jobs 1"


def reference(distribution, rows, p=2, lag1=0.0, seed=0):
    return Truth.with_lag1(p, distribution, lag1).samples(np.random.default_rng(seed), rows)[0]


def write(name, values):
    pd.DataFrame(values, columns=["a", "b"]).to_csv(name, index=False)


def printed_text(outcome):
    """Return all that a command printed, with each run of white space replaced by one space."""
    return " ".join((outcome.out + outcome.err).split())


def draws(values, count=400, **options):
    """Estimate a process from the values, and return it with `count` plausible processes."""
    process = mv.estimate_process(values, **options)
    processes = plausible_processes(process.reference, process.subgroup_size, ARL0)
    random = np.random.default_rng(1)
    return process, [processes.draw(random) for _ in range(count)]


def resampling(pool):
    """Return a model whose observations are drawn with replacement from the rows of `pool`."""
    distribution = Resampled(pool.shape[1], pool, np.atleast_2d(np.cov(pool.T)))
    return ProcessModel.standard(distribution, Estimator(), rows=100, sizes=np.array([1]), subgroup_size=1)


@pytest.mark.slow
def test_the_search_on_a_pool_has_the_geometric_arl():
    # At λ = 1, an alarm depends only on the current point. Of these 120 points, 3 alarm at a threshold of 100, and 4
    # alarm at a threshold below 81.
    pool = np.vstack([np.ones((116, 2)), [[0, 9], [12, 0], [0, -12], [12, 12]]])
    model = resampling(pool)
    options = {"runs": 600, "repeats": 20, "random": np.random.default_rng(0)}
    arls = in_control_arls(mv.Chart(2, 1, 100), 1000, model, model.known, **options)
    assert abs(arls.mean() - 40) < 4 * stats.sem(arls) < 2
    assert in_control_arls(mv.Chart(2, 1, 100), 10, model, model.known, **options) == pytest.approx(10)
    assert np.median(needed_thresholds(mv.Chart(2, 1, 1), 35, model, model.known, **options)) == pytest.approx(81, 0.01)


@pytest.mark.slow
def test_the_search_ends_where_no_run_can_alarm():
    # A threshold below 9 gives an ARL of 10, and any other gives no alarm at all.
    model = resampling(np.array([[1.0]] * 9 + [[-3.0]]))
    options = {"runs": 32, "repeats": 3, "random": np.random.default_rng(0)}
    assert needed_thresholds(mv.Chart(1, 1, 1), 200, model, model.known, **options) == pytest.approx(9, rel=0.005)
    assert in_control_arls(mv.Chart(1, 1, 9.001), 200, model, model.known, **options) == pytest.approx(200)


@pytest.mark.slow
def test_the_arl_of_the_search_is_the_solvers():
    fit = Fit(np.array([0.3, 0]), np.eye(2), np.zeros((0, 2)))
    model = resampling(np.vstack([normal(10**5, 2), -normal(10**5, 2)]))
    arls = in_control_arls(CHART, 1000, model, fit, runs=500, repeats=40, random=np.random.default_rng(0))
    assert abs(arls.mean() - mv.arl(CHART, 0.3).value) < 4 * stats.sem(arls) < 0.04 * arls.mean()


def test_plausible_tails_are_those_of_a_tolerance_limit():
    # For any continuous distribution, the probability beyond the farthest of n points is Beta(1, n) (Wilks).
    process = mv.estimate_process(reference("t5", 101, p=1), robust=True)
    processes = plausible_processes(process.reference, 1, 1000)
    random = np.random.default_rng(2)
    lengths = [np.abs(processes._draw_innovations(random)[0]) / np.abs(processes.held_out).max() for _ in range(400)]
    assert stats.kstest([np.mean(ratios > 1 + 1e-9) for ratios in lengths], stats.beta(1, 100).cdf).pvalue > 0.001
    beyond = np.concatenate([ratios[ratios > 1 + 1e-9][:5] for ratios in lengths])
    assert stats.kstest(beyond, stats.pareto(4).cdf).pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize("order", [0, 1])
def test_plausible_weights_vary_as_their_estimate_does(order):
    _, models = draws(autoregressive(2000, np.array([[0.5]])), autoregression=order)
    weights = np.array([model.weights.item() for model in models])
    error = np.sqrt((1 - 0.5**2) / 2000)
    assert abs(weights.mean() - 0.5) < 4 * error
    assert abs(weights.std() / error - 1) < 4 / np.sqrt(2 * len(weights))


def test_plausible_means_vary_as_their_estimate_does():
    # The mean of n points of this autoregression has the variance 1/(n·(1 - 0.5)²), in units of an innovation.
    _, models = draws(autoregressive(2000, np.array([[0.5]])), autoregression=1)
    ratio = np.std([model.known.mean.item() for model in models]) * np.sqrt(2000) * 0.5
    # The 4% allows for the error of the estimated coefficient.
    assert abs(ratio - 1) < 4 * np.hypot(1 / np.sqrt(2 * len(models)), 0.04)
    _, on_target = draws(normal(100, 1), count=3, mean=[0.1])
    assert [model.known.mean.item() for model in on_target] == [0, 0, 0]


def test_noise_in_many_weights_is_not_taken_for_dependence():
    weights = np.diag([0.6] + [0] * 9)
    _, models = draws(autoregressive(400, weights), count=50)
    # The estimate alone has a squared error of 100/400, and the draw's own noise would double that.
    assert np.mean([np.sum((model.weights - weights) ** 2) for model in models]) < 100 / 400
    assert np.mean([model.weights[0, 0] for model in models]) == pytest.approx(0.6, abs=4 * 0.04)


@pytest.mark.slow
@pytest.mark.without("cost of a guarantee")
@pytest.mark.parametrize("robust", [True, False], ids=["residuals", "the user's own chart"])
def test_the_robust_guarantee_holds_where_the_ordinary_one_fails(robust):
    truth = Truth.with_lag1(2, "t5", 0.3)
    random = np.random.default_rng(3)
    ordinary = mv.threshold(2, 0.2, ARL0, guarantee=0.9, phase1_size=150, **QUICK)
    covered = []
    for values in truth.samples(random, 150, count=10):
        process = mv.estimate_process(values, robust=robust)
        estimate = process.guarantee(CHART, 0.9, robust=True, shift=3, **QUICK)
        charts = PlainChart.of(0.2, estimate, process), PlainChart.of(0.2, ordinary, mv.estimate_process(values))
        covered.append([chart.reaches(random, truth, ARL0) for chart in charts])
    with_robust, without = np.sum(covered, axis=0)
    assert stats.binom.cdf(without, 10, 0.9) < 0.001 < stats.binom.cdf(with_robust, 10, 0.9)


@pytest.mark.slow
@pytest.mark.without("cost of a guarantee")
def test_a_long_normal_reference_costs_almost_nothing():
    estimate = mv.estimate_process(normal(20_000, 2), robust=True).guarantee(CHART, 0.9, robust=True, shift=3, **QUICK)
    assert estimate.converged
    assert estimate.robust
    assert estimate.autoregression == 1
    # A reference of this size leaves a variance uncertain by about 1.28·2/√n, or 2%.
    assert -4 * estimate.error < estimate.value - CHART.threshold < 0.03 * CHART.threshold + 4 * estimate.error


@pytest.mark.slow
@pytest.mark.without("cost of a guarantee")
@pytest.mark.parametrize("distribution", ["t8", "skewness 1"])
def test_mild_departures_are_answered_at_a_small_lambda(distribution):
    process = mv.estimate_process(reference(distribution, 300, p=3), robust=True)
    chart = mv.calibrate(3, 0.1, 200)
    assert process.guarantee(chart, 0.9, robust=True, shift=3, **QUICK).converged
    assert "--robust" in process.guarantee(chart, 0.9, shift=3, **QUICK).note


@pytest.mark.slow
def test_a_short_reference_says_what_would_be_enough_and_that_is_enough():
    values = reference("t8", 462)

    def guarantee(rows, smoothing):
        process = mv.estimate_process(values[:rows], robust=True)
        return process.guarantee(mv.calibrate(2, smoothing, 200), 0.9, robust=True, shift=5, **QUICK)

    # The tail probability of the farthest of n residuals is below 1/200 with probability 1 - exp(-n/200), which reaches
    # 90% at n = 461.
    with pytest.raises(mv.UnsupportedError, match=r"462 rows.*--lambda 0\.2\b"):
        guarantee(300, 0.5)
    assert guarantee(462, 0.5).converged
    assert guarantee(300, 0.2).converged


@pytest.mark.slow
@pytest.mark.without("cost of a guarantee")
def test_dropped_heavy_tails_still_raise_the_threshold_but_gross_errors_do_not():
    def threshold(values, **options):
        process = mv.estimate_process(values, robust=True, **options)
        estimate = process.guarantee(mv.calibrate(2, 1, 100), 0.9, robust=True, shift=9, **QUICK)
        # Convert the threshold to the units of the data.
        return estimate.value * np.trace(process.sigma) / 2

    heavy = reference("t3", 600)
    assert threshold(heavy, drop_outliers=True) == pytest.approx(threshold(heavy), rel=0.25)
    contaminated = normal(600, 2)
    contaminated[[5, 90, 300]] += 1000
    assert threshold(contaminated, drop_outliers=True) == pytest.approx(threshold(normal(600, 2)), rel=0.25)


@pytest.mark.slow
def test_lowest_arl0_is_a_tight_lower_bound():
    truth = Truth.with_lag1(2, "skewness 1", 0.15)
    random = np.random.default_rng(4)
    ratios = []
    for values in truth.samples(random, 200, count=12):
        process = mv.estimate_process(values)
        true_arl = PlainChart.of(0.2, CHART.threshold, process).run_lengths(random, truth, 2000, 1000).mean()
        ratios.append(process.lowest_arl0(CHART).value / true_arl)
    assert stats.binom.sf(np.sum(np.array(ratios) > 1) - 1, 12, 0.05) > 0.001
    assert 0.5 < np.median(ratios) < 0.9


def test_lowest_arl0_says_why_it_is_unknown():
    estimate = mv.estimate_process(normal(12, 2)).lowest_arl0(CHART)
    assert np.isnan(estimate.value)
    assert not estimate.converged
    assert "19 rows" in estimate.note
    assert "too long" in mv.estimate_process(normal(60, 2)).lowest_arl0(mv.calibrate(2, 0.2, 1e6)).note
    stepped = mv.estimate_process(normal(200, 2) + (np.arange(200) > 100)[:, None]).lowest_arl0(CHART)
    assert stepped.value > 1
    assert not stepped.converged
    assert re.search(r"\bstep\b", stepped.note)
    with pytest.raises(mv.InputError, match="reference") as caught:
        mv.Process([0, 0], np.eye(2)).lowest_arl0(CHART)
    caught.match("lowest_arl0")


@pytest.mark.slow
@pytest.mark.parametrize("command", ["monitor ref.csv", "monitor ref.csv --format csv", "profile --shift-vector 1,0"])
@pytest.mark.parametrize("guarantee", ["", GUARANTEE], ids=["nominal", "guaranteed"])
def test_every_stated_arl0_comes_with_its_conditions_and_its_risk(cli, command, guarantee):
    write("ref.csv", normal(80, 2))
    text = printed_text(cli(f"{command} {LINE} {guarantee}"))
    assert text.count("rule out") == 1
    assert "--robust" in text
    assert "normal" in text
    assert "independent" in text
    ordinary = Guarantee(9, 0.1, "standard-error", True, share=0.9, arl0=ARL0, nominal_threshold=CHART.threshold)
    assert (ordinary.conditions in text) == bool(guarantee)


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "size"), [(12, 1), (40, 1), (80, 4)])
def test_the_number_of_rows_that_is_advised_for_robust_is_enough(cli, rows, size):
    values = normal(1000, 2)
    line = f"profile --shift-vector 9,0 --measure zero-state {LINE} --subgroup-size {size}"
    write("ref.csv", values[:rows])
    needed = int(re.search(r"--robust\D*(\d+) rows", printed_text(cli(line)))[1])
    assert cli(f"{line} {GUARANTEE} --robust").status == 2
    write("ref.csv", values[:needed])
    outcome = cli(f"{line} {GUARANTEE} --robust")
    assert outcome.status == 0, outcome.err
    assert "Warning" not in outcome.err
    assert "trust" not in outcome.err


@pytest.mark.slow
def test_a_costly_guarantee_names_a_lambda_that_is_faster():
    truth = Truth(2, "t3")
    random = np.random.default_rng(6)
    process = mv.estimate_process(truth.samples(random, 200)[0], robust=True)
    summaries = []
    delays = []
    for smoothing in (0.6, 0.1):
        chart = mv.calibrate(2, smoothing, 60)
        result = mv.monitor(normal(3, 2), chart, process, guarantee=0.9, robust=True, **QUICK)
        summaries.append(" ".join(result.summary().split()))
        plain = PlainChart.of(smoothing, result.guarantee, process)
        delays.append(plain.run_lengths(random, truth, 400, 1000, np.array([1, 0])))
    assert "--lambda 0.1" in summaries[0]
    assert "--lambda" not in summaries[1]
    assert stats.ttest_ind(*delays, equal_var=False, alternative="greater").pvalue < 1e-6


@pytest.mark.slow
def test_threshold_states_its_conditions(cli):
    estimate = mv.threshold(2, 0.2, ARL0, guarantee=0.9, phase1_size=80, **QUICK)
    assert "normal" in estimate.conditions
    assert "independent" in estimate.conditions
    assert f"conditions={estimate.conditions!r}" in repr(estimate)
    [row] = cli(f"threshold -p 2 --lambda 0.2 --arl0 30 --phase1-size 80 {GUARANTEE} --format json").rows
    assert row["conditions"] == estimate.conditions


@pytest.mark.slow
def test_command_and_python_agree_and_the_state_remembers(cli):
    values = reference("t5", 200, lag1=0.4)
    write("ref.csv", values)
    write("new.csv", normal(4, 2))
    first = cli(f"monitor new.csv {LINE} {GUARANTEE} --robust --state s.json --format json")
    assert "Warning" not in first.err
    assert "doubt" not in first.err
    assert "rule out" not in printed_text(first)
    assert "any distribution" in printed_text(first)
    result = mv.monitor("new.csv", CHART, mv.estimate_process("ref.csv"), guarantee=0.9, robust=True, **QUICK)
    assert result.state.process.autoregression == 1
    assert [row["t2"] for row in first.rows] == pytest.approx(result.table.t2.tolist())
    assert first.rows[0]["threshold"] == pytest.approx(result.guarantee.value)
    for later in ("", "--robust", f"{LINE} --guarantee 0.9 --robust"):
        assert "any distribution" in printed_text(cli(f"monitor ref.csv --state s.json --details {later}"))
    refused = cli(f"monitor new.csv --state s.json {LINE} --guarantee 0.9")
    assert refused.status == 2, refused.err
    assert "robust guarantee" in refused.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("guarantee", "causes"), [("", ["robust", "only", "guarantee"]), (GUARANTEE, ["state", "not robust"])]
)
def test_a_state_cannot_become_robust(cli, guarantee, causes):
    write("ref.csv", normal(80, 2))
    cli(f"monitor ref.csv {LINE} {guarantee} --state s.json")
    outcome = cli("monitor ref.csv --state s.json --robust")
    assert outcome.status == 2, outcome.err
    for cause in causes:
        assert re.search(cause, outcome.err)


@pytest.mark.slow
@pytest.mark.without("cost of a guarantee")
def test_subgroups_that_differ_need_what_their_means_need():
    data = lots(150, 4, 0.5)
    grouped = mv.estimate_process(data, subgroup="lot", robust=True).guarantee(CHART, 0.9, robust=True, **QUICK)
    means = mv.estimate_process(data.groupby("lot", sort=False).mean().to_numpy(), robust=True)
    single = means.guarantee(CHART, 0.9, robust=True, **QUICK)
    assert grouped.converged
    assert abs(grouped.value - single.value) < 4 * np.hypot(grouped.error, single.error) < 0.3 * single.value


@pytest.mark.parametrize(
    ("line", "causes"),
    [
        (f"monitor ref.csv {LINE} --robust", ["--robust", "only", "--guarantee"]),
        (f"monitor ref.csv {LINE} --robust --state s.json", ["--robust", "only", "--guarantee"]),
        (f"monitor ref.csv {LINE} --robust {GUARANTEE}", [r"\b50 rows"]),
        (f"monitor ref.csv {LINE} --robust {GUARANTEE} --autoregression 0", ["robust", "autoregression", r"\b0\b"]),
        (
            f"monitor ref.csv {LINE} --robust {GUARANTEE} --estimator successive-difference",
            ["robust", "successive-difference"],
        ),
        (
            f"monitor ref.csv --mean 0,0 --sigma 1,0;0,1 --lambda 0.2 --arl0 30 --robust {GUARANTEE}",
            ["guarantee", "reference"],
        ),
        ("threshold -p 2 --lambda 0.2 --arl0 30 --guarantee 0.9 --phase1-size 80 --robust", ["monitor", "profile"]),
    ],
)
def test_refusals(cli, line, causes):
    write("ref.csv", normal(40, 2))
    outcome = cli(line)
    assert outcome.status == 2, outcome.err
    for cause in causes:
        assert re.search(cause, outcome.err)


@pytest.mark.slow
def test_interval_covers_the_effect_of_autocorrelation_that_is_too_weak_to_detect():
    truth = Truth.with_lag1(2, "normal", 0.15)
    random = np.random.default_rng(5)
    charts = [
        PlainChart(0.2, CHART.threshold, values.mean(axis=0), np.cov(values.T))
        for values in truth.samples(random, 100, count=300)
    ]
    true_arl = np.mean([chart.run_lengths(random, truth, 20, 2000).mean() for chart in charts])
    references = truth.samples(random, 100, count=8)
    table = pd.concat([mv.stress(CHART, reference=sample, replications=2000, jobs=1) for sample in references])
    covered = (table.lowest < true_arl) & (true_arl < table.highest)
    assert stats.binom.cdf(covered.sum(), 8, 0.9) > 0.001
    # The simulation's standard error alone often fails to cover the true ARL.
    assert ((table.value - true_arl).abs() > 4 * table.error).sum() >= 4
    assert (table.highest / table.lowest).between(1.2, 3).all()


@pytest.mark.slow
def test_the_command_says_what_the_interval_is(cli):
    write("ref.csv", normal(80, 2))
    options = "--lambda 0.2 --arl0 30 --replications 1000 --jobs 1"
    outcome = cli(f"stress --reference ref.csv {options}")
    for term in ("lowest", "highest", "90%", "interval"):
        assert term in outcome.err
    assert "interval" not in cli(f"stress -p 2 --phase1-size 80 {options}").err


@pytest.mark.slow
def test_interval_narrows_to_the_solver_and_says_when_there_is_none():
    options = {"replications": 4000, "jobs": 1}
    table = mv.stress(CHART, [0, 1], reference=normal(20_000, 2), estimated="none", **options)
    # The plausible processes hardly differ here. The interval must still be wider than the simulation's error.
    assert ((table.lowest < table.nominal - table.error) & (table.nominal + table.error < table.highest)).all()
    assert table.lowest.tolist() == pytest.approx(table.nominal.tolist(), rel=0.12)
    assert table.highest.tolist() == pytest.approx(table.nominal.tolist(), rel=0.12)
    [short] = mv.stress(replace(CHART, threshold=4), reference=normal(15, 2), **options).itertuples()
    assert np.isnan(short.lowest)
    assert "19 rows" in short.interval_note
