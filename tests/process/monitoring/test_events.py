"""Tests of the events that `monitor` reports: their kinds, variables, starts and sizes.

Expected values come from changes that are planted in the data, and from direct least-squares fits.
"""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import mewma_validate as mv
from mewma_validate.process.monitoring.events.evidence import DRIFT, SINGLE, STEP, Fits, Sums, changed_variables
from mewma_validate.process.monitoring.events.series import Response, Series
from simulations.events import Case, early_trial, event_trial
from tests.process.monitoring.lines import CHART, MEAN, NAMES, SD, SIGMA, chart, four_days, in_batches, rows
from tests.processes import COUPLED, normal


def real_events(result):
    return result.events[result.events.kind != "unclear"]


def change_of(result, event, variable):
    return result.changes.set_index(["event", "variable"]).loc[event, variable]


def assert_rate_reaches(hits, target):
    """Check that a proportion is not significantly below its target, by three standard errors."""
    assert np.mean(hits) >= target - 3 * np.sqrt(target * (1 - target) / len(hits))


def step(data):
    data.loc[41:, ["bore", "mass"]] += [0.02, -1]


def drift(data):
    data.loc[41:, "length"] += 0.004 * np.arange(1, 41)


def spread(data):
    data.loc[41:, "wall"] += 4 * (data.loc[41:, "wall"] - 2.5)


def single(data):
    data.loc[41, "wall"] += 0.15


@pytest.mark.parametrize(
    ("plant", "changes", "words"),
    [
        (step, {"bore": 0.02, "mass": -1}, r"is a step: .*bore rose by 0\.0\d+ ± 0\.00\d+ \(\d\.\d SD\)"),
        (drift, {"length": 0.16}, r"is a drift: length rose by .* still moving"),
        (spread, {"wall": 0.02}, r"is a larger spread: the SD of wall rose by .* \(a factor of [456]\.\d\)"),
        (single, {"wall": 0.15}, r"is a single reading: wall rose by .*, at 2026-03-02 16:00 \(point 41\)"),
    ],
)
def test_each_kind_is_named_dated_and_measured(plant, changes, words):
    data = rows(80)
    plant(data)
    result = chart(data)
    [event] = real_events(result).to_dict("records")
    assert event["kind"] == plant.__name__
    assert set(event["variables"].split(", ")) == changes.keys()
    assert abs(event["began"] - 41) <= 4
    assert event["began_at"] == data.time[event["began"]]
    signals = result.table.loc[result.table.event == event["event"], "index"]
    assert (event["first"], event["last"]) == (signals.min(), signals.max())
    for name in NAMES:
        change = change_of(result, event["event"], name)
        assert abs(change.change - changes.get(name, 0)) < 3.5 * change.error
        assert change.moved == (name in changes)
        assert change.parameter == ("sd" if plant is spread else "mean")
    assert re.search(words, result.conclusion)


def test_a_clear_step_is_the_mean_of_its_rows_with_the_usual_error():
    data = rows(60)
    data.loc[21:, "bore"] += 0.1
    result = chart(data)
    change = change_of(result, result.events.event.iloc[-1], "bore")
    assert change.change == pytest.approx(data.loc[21:, "bore"].mean() - 20)
    assert change.error == pytest.approx(max(data.loc[21:, "bore"].std(), SD[0]) / np.sqrt(40))


def test_the_error_of_the_reference_is_included_and_blames_no_other_variable():
    process = mv.estimate_process(rows(100, seed=1).reset_index(drop=True))
    data = rows(3000)
    data["bore"] += 0.05
    result = mv.monitor(data.reset_index(drop=True), CHART, process)
    longest = result.events.loc[(result.events["last"] - result.events["first"]).idxmax()]
    assert longest.variables == "bore"
    # The mean of 100 rows has a standard error of a tenth of the SD, which more new rows cannot reduce.
    assert change_of(result, longest.event, "bore").error == pytest.approx(np.sqrt(process.sigma[0, 0] / 100), rel=0.1)


def test_one_extreme_last_reading_is_unclear_until_the_next_batch():
    data = rows(60)
    data.loc[30, "mass"] += 10
    first, second = in_batches(data, 30)
    assert first.events.kind.iloc[-1] == "unclear"
    assert "mass rose by" in first.conclusion
    assert second.events.kind.iloc[0] == "single"
    assert second.events.event.iloc[0] == first.events.event.iloc[-1]


def test_an_unclear_event_is_settled_by_a_batch_without_a_signal():
    data = rows(60)
    data.loc[30, "mass"] += 6
    first = mv.monitor(data[NAMES].to_numpy()[:30], mv.Chart(4, 1, 30), mv.Process(MEAN, SIGMA, names=NAMES))
    second = mv.monitor(data[NAMES].to_numpy()[30:], state=first.state)
    assert second.passed
    assert re.search(r"No signal.*single reading: mass rose", second.conclusion)


@pytest.mark.slow
def test_a_second_fault_is_dated_apart_from_a_repaired_one():
    hits = []
    for seed in range(25):
        event = chart(four_days(seed)).events.iloc[-1]
        hits.append(abs(event.began - 81) <= 4 and event.variables == "mass" and event.event > 1)
    assert_rate_reaches(hits, 0.9)


@pytest.mark.parametrize("second", ["bore", "mass"])
def test_a_fault_during_the_recovery_is_a_new_event(second):
    data = rows(90)
    data.loc[21:50, "bore"] += 0.06
    data.loc[63:, second] += 4 * SD[NAMES.index(second)]
    result = chart(data)
    assert result.table.signal.iloc[25:62].all()
    events = real_events(result)
    assert events.variables.tolist() == ["bore", second]
    assert events.began.tolist() == pytest.approx([21, 63], abs=4)
    assert events.ended.iloc[0] == 50


def test_a_fault_on_top_of_a_lasting_one_is_a_new_event():
    data = rows(120)
    data.loc[21:, "bore"] += 0.04
    data.loc[81:, "mass"] -= 2
    result = chart(data)
    events = real_events(result)
    assert events.began.tolist() == pytest.approx([21, 81], abs=4)
    assert events.variables.iloc[0].startswith("bore")
    assert "mass" not in events.variables.iloc[0]
    assert events.variables.iloc[1] == "mass"
    assert "earlier change of bore was still present when event 2 began" in result.remarks[0]


@pytest.mark.parametrize("spike", [25, 1e9])
def test_an_extreme_reading_does_not_hide_a_lasting_change(spike):
    data = rows(100)
    data.loc[31:, "bore"] += 0.02
    data.loc[91, "mass"] += spike
    result = chart(data)
    event = result.events.iloc[-1]
    assert (event.kind, event.variables, event.began) == ("step", "bore", pytest.approx(31, abs=4))
    assert re.search(r"extreme reading of mass at [^(]*\(point 91\)", result.conclusion)
    assert "is over" not in result.conclusion


def test_a_reading_that_gave_no_signal_is_no_part_of_an_event():
    values = 0.5 * normal(40, 1)
    values[[20, 26], 0] = 12, -12
    result = mv.monitor(values, mv.Chart(1, 0.1, 20), mv.Process(0, 1))
    assert not result.table.signal.iloc[26:].any()
    assert result.events[["began", "kind"]].to_numpy().tolist() == [[21, "single"]]


@pytest.mark.filterwarnings("ignore::mewma_validate.InputWarning")
@pytest.mark.parametrize("code", [2147483647, 9.9e37, 1e150])
def test_an_overflow_code_is_a_single_reading(code):
    data = rows(60)
    data.loc[31, "bore"] = code
    result = chart(data)
    event = result.events.iloc[-1]
    assert (event.kind, event.variables, event.began) == ("single", "bore", 31)
    assert change_of(result, event.event, "bore").change == pytest.approx(code)
    assert len(result.conclusion) < 400


@pytest.mark.parametrize("size", [2, 4])
def test_a_jump_of_a_masked_variable_is_a_new_event(size):
    data = rows(160)
    data.loc[21:, "bore"] += size * SD[0]
    data.loc[71:, "mass"] -= size * SD[3]
    data.loc[131:, "bore"] += 0.3
    event = chart(data).events.iloc[-1]
    assert (event.began, event.variables) == (131, "bore")


@pytest.mark.parametrize("last_level", [4, 8])
def test_two_steps_are_not_called_a_drift(last_level):
    data = rows(110)
    data.loc[31:70, "bore"] += 0.02
    data.loc[71:, "bore"] += 0.01 * last_level
    result = chart(data)
    event = result.events.iloc[-1]
    assert (event.kind, event.began) == ("unclear", pytest.approx(31, abs=4))
    change = change_of(result, event.event, "bore")
    assert abs(change.change - 0.01 * last_level) < 3.5 * change.error


def test_the_conclusion_describes_the_strongest_event_and_the_latest():
    data = rows(400)
    for first, name, size in [(21, "bore", 0.2), (151, "mass", 2), (251, "wall", 0.02), (381, "length", 0.08)]:
        data.loc[first : first + 19, name] += size
    assert re.findall(r"step: (\w+) rose", chart(data).conclusion) == ["bore", "length"]


def test_the_error_of_a_fall_of_a_logarithm_includes_that_of_the_reference():
    process = mv.estimate_process(np.exp(0.5 * normal(100, 1)), transform="log")
    result = mv.monitor(1e-4 * np.exp(0.5 * normal(40, 1, seed=1)), mv.Chart(1, 0.1, 9), process)
    # The new level is almost 0, so the change is as uncertain as the geometric mean of 100 rows.
    assert result.changes.error.iloc[-1] == pytest.approx(
        np.exp(process.mean[0]) * np.sqrt(process.sigma[0, 0] / 100), rel=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 7, 24])
def test_events_do_not_depend_on_the_batches(tmp_path, size):
    data = four_days()
    whole = chart(data)
    results = in_batches(data, size, tmp_path if size > 1 else None)
    joined = pd.concat([result.table for result in results], ignore_index=True)
    pd.testing.assert_frame_equal(joined, whole.table)
    pd.testing.assert_series_equal(results[-1].events.iloc[-1], whole.events.iloc[-1], check_names=False)
    assert results[-1].changes.change.tolist()[-4:] == pytest.approx(whole.changes.change.tolist()[-4:])


@pytest.mark.parametrize("kind", ["step", "drift"])
def test_a_very_long_event_uses_all_its_rows_in_a_bounded_state(kind):
    data = rows(12_000)
    truth = 0.05 * (np.ones(11_900) if kind == "step" else np.linspace(0, 40, 11_901)[1:])
    data.loc[101:, "bore"] += truth
    results = in_batches(data, 2000)
    event = results[-1].events.iloc[-1]
    assert (event.kind, event.variables) == (kind, "bore")
    assert event.began_at == data.time[event.began]
    change = change_of(results[-1], event.event, "bore")
    assert abs(change.change - truth[-1]) < 4 * change.error
    # An error this small needs nearly all the rows. The last 1,500 alone would give 0.026 SD for a step.
    assert change.error < 0.022 * SD[0] if kind == "drift" else change.error < 0.011 * SD[0]
    assert max(len(result.state.recent.points) for result in results) <= 1500


def test_subgroups_of_unequal_sizes_are_weighted_by_their_rows():
    sizes = np.tile([1, 9], 20)
    data = rows(200).assign(lot=np.repeat([f"L{number}" for number in range(40)], sizes))
    data.loc[101:, "mass"] += 5
    result = chart(data, subgroup="lot")
    event = result.events.iloc[-1]
    assert (event.kind, event.began, event.began_at) == ("step", 21, data.time[101])
    assert change_of(result, event.event, "mass").change == pytest.approx(data.loc[101:, "mass"].mean() - 100)


def test_a_change_of_a_logarithm_is_given_in_the_variables_own_unit():
    values = 50 * np.exp(0.1 * normal(80, 1))
    values[40:] *= 2
    result = mv.monitor(values, mv.Chart(1, 0.1, 9), mv.Process(np.log(50), 0.01, transform="log"))
    assert result.changes.change.iloc[-1] == pytest.approx(stats.gmean(values[40:, 0]) - 50)
    # By the delta method, the error is the new level times the error of the logarithm.
    assert result.changes.error.iloc[-1] == pytest.approx(100 * 0.1 / np.sqrt(40), rel=0.2)


@pytest.mark.parametrize(("kind", "length"), [("step", 60), ("single", 1)])
def test_an_autoregression_does_not_hide_the_kind_or_the_size(kind, length):
    # The residuals of a step are one large value and then small ones. Those of a single reading are two large values.
    values = signal.lfilter([1], [1, -0.8], normal(100, 2), axis=0)
    values[40 : 40 + length, 1] += 15
    result = mv.monitor(values, mv.Chart(2, 0.2, 14), mv.Process([0, 0], np.eye(2), coefficients=0.8 * np.eye(2)))
    [event] = real_events(result).to_dict("records")
    assert (event["kind"], event["began"], event["variables"]) == (kind, 41, "x2")
    change = change_of(result, event["event"], "x2")
    assert abs(change.change - 15) < 3.5 * change.error < 4


@pytest.mark.parametrize("coefficients", [None, [COUPLED, -0.2 * COUPLED.T]])
@pytest.mark.parametrize(("kind", "start", "end"), [(STEP, 3, 19), (STEP, 5, 6), (DRIFT, 2, 15), (SINGLE, 18, 18)])
def test_a_fit_from_cumulative_sums_is_the_least_squares_fit(coefficients, kind, start, end):
    process = mv.Process([0, 0], [[4, 1], [1, 1]], coefficients=coefficients)
    indices = np.delete(np.arange(101, 124), [8, 9, 10])
    series = Series(normal(20, 2), indices, np.tile([1, 4], 10))
    fits = Fits(Sums(series, Response.of(process)), *np.array([[kind], [start], [end]]))

    def shape(time):
        first, last = indices[start], indices[end]
        return (first <= time <= last) * ((time - first + 1) / (last - first + 1) if kind == DRIFT else 1)

    def mean_residual(time):
        lagged = (matrix * shape(time - lag) for lag, matrix in enumerate(process.coefficients, 1))
        return np.eye(2) * shape(time) - sum(lagged)

    blocks = [
        np.sqrt(size) * process.whitener @ mean_residual(time) for time, size in zip(indices, series.sizes, strict=True)
    ]
    design = np.vstack(blocks) * [2, 1]
    [changes], [variances] = fits.estimates([0, 1])
    assert changes == pytest.approx(np.linalg.lstsq(design, series.points.ravel())[0])
    assert variances == pytest.approx(np.diag(np.linalg.inv(design.T @ design)))


def test_the_selected_variables_are_nearly_always_the_best_subset():
    random = np.random.default_rng(0)
    limit = stats.chi2.isf(0.02 / 5, 1)
    subsets = [list(subset) for size in range(1, 6) for subset in itertools.combinations(range(5), size)]
    hits = []
    for _ in range(100):
        information = np.linalg.inv(np.corrcoef(random.standard_normal((5, 12))))
        truth = 8.0 * (random.random(5) < 0.4)
        score = information @ truth + np.linalg.cholesky(information) @ random.standard_normal(5)
        gains = [score[s] @ np.linalg.solve(information[np.ix_(s, s)], score[s]) - limit * len(s) for s in subsets]
        hits.append(sorted(changed_variables(score[None], information)) == subsets[np.argmax(gains)])
    assert_rate_reaches(hits, 0.97)


def test_false_alarms_are_unclear_and_their_intervals_cover_zero():
    result = chart(rows(20_000))
    assert len(result.events) > 50
    assert_rate_reaches(result.events.kind == "unclear", 0.98)
    named = result.changes[result.changes.moved]
    assert_rate_reaches(named.change.abs() <= 2 * named.error, 0.95)


def test_empty_tables_have_the_same_columns():
    empty, full = chart(rows(5)), chart(four_days())
    for name in ("table", "events", "changes"):
        assert getattr(empty, name).dtypes.to_dict().keys() == getattr(full, name).dtypes.to_dict().keys()
    assert empty.events.empty
    assert empty.events.dtypes.to_dict() == full.events.dtypes.to_dict()


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        Case("step"),
        Case("drift", kind="drift", points=30),
        Case("spread", kind="spread"),
        Case("second step", earlier="wall", earlier_start=53),
    ],
    ids=lambda case: case.title,
)
def test_events_at_a_distance_of_two_are_diagnosed_correctly(case):
    three = mv.calibrate(3, 0.1, 200)
    outcomes = pd.DataFrame([event_trial(case, three, seed) for seed in range(300)]).dropna().astype(bool)
    for name in ("variables", "kind", "near"):
        assert_rate_reaches(outcomes[name], 0.8)
    assert_rate_reaches(outcomes.covered, 0.95)


@pytest.mark.slow
def test_the_interval_covers_a_small_step_at_its_first_signal_where_the_plain_one_fails():
    case, three = Case("small", distance=0.5, points=300), mv.calibrate(3, 0.1, 200)
    outcomes = pd.DataFrame([early_trial(case, 0, three, seed) for seed in range(200)]).dropna().astype(bool)
    assert_rate_reaches(outcomes.covered, 0.95)
    assert outcomes.plain.mean() < 0.85
