"""Tests of monitoring from day to day: setting up, restarting, failed sensors, repeated batches and the conclusion.

Expected values of T² come from a new chart of the same rows or variables.
"""

import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mewma_validate as mv
from tests.paths import DATA
from tests.process.monitoring.lines import CHART, MEAN, NAMES, PROCESS, SIGMA, chart, four_days, in_batches, rows
from tests.processes import COUPLED, normal

pytestmark = pytest.mark.without("lowest ARL0", "robust search for outliers")
SETUP = "--reference reference.csv --lambda 0.1 --arl0 200"


def flat(text):
    return " ".join(text.split())


@pytest.fixture
def line(cli):
    """Write a reference and four days of data, set the chart up in s.json, and return the runner of commands."""
    rows(2000, seed=9, start="2025-01-01").to_csv("reference.csv", index=False)
    for day in range(4):
        four_days().iloc[24 * day : 24 * day + 24].to_csv(f"day{day + 1}.csv", index=False)
    outcome = cli(f"monitor {SETUP} --state s.json")
    assert outcome.status == 0, outcome.err
    assert "ARL profile" in outcome.out
    assert "threshold 12.72" in flat(outcome.out)
    return cli


def test_four_days_read_as_two_faults_and_a_recovery(line):
    outputs = [line(f"monitor day{day}.csv --state s.json").out for day in (1, 2, 3, 4)]
    assert max(output.count("\n") for output in outputs) <= 11
    assert not any("ARL profile" in output for output in outputs)
    assert re.search(r"step: bore rose by 0\.0[23].* beginning about 2026-03-02 06:00 \(point 31\)", flat(outputs[1]))
    assert re.search(r"still recovering.* ending about 2026-03-02 23:00 \(point 48\).*--reset", flat(outputs[2]))
    assert re.search(r"step: mass fell by .*\(point 8[012]\)", flat(outputs[3]))
    assert "bore" not in outputs[3].split("\n\n")[-1]


def test_details_repeat_the_setup_and_list_the_points(line):
    assert re.search("(?s)ARL profile.*Every point", line("monitor day1.csv --state s.json --details").out)
    assert "ARL profile" not in line("monitor day2.csv --state s.json --format csv").err
    before = Path("s.json").read_bytes()
    assert re.search(r"ARL profile.*48 points and 1 event", flat(line("monitor --state s.json").out))
    assert Path("s.json").read_bytes() == before


@pytest.mark.without("pictures")
def test_a_daily_batch_runs_no_simulation(cli, monkeypatch):
    process = mv.Process([0, 0], np.eye(2), coefficients=COUPLED)
    mv.monitor(None, mv.Chart(2, 0.2, 9), process).state.save("s.json")
    pd.DataFrame(normal(24, 2) + 3).to_csv("new.csv", index=False, header=False)
    monkeypatch.setattr("numpy.random.default_rng", None)
    monkeypatch.setattr("numpy.random.Generator", None)
    monkeypatch.setattr("mewma_validate.process.phase1.profiles.residual_arl", None)
    outcome = cli("monitor new.csv --state s.json --out report")
    assert outcome.status == 0, outcome.err
    assert pd.read_csv("report/events.csv").event.tolist() == [1]
    assert pd.read_csv("report/changes.csv").variable.tolist() == ["x1", "x2"]


@pytest.mark.parametrize("coefficients", [None, COUPLED])
@pytest.mark.parametrize("is_separate", [False, True])
def test_a_reset_chart_equals_a_new_one(tmp_path, coefficients, is_separate):
    exact, process = mv.Chart(2, 0.1, 9, covariance="exact"), mv.Process([0, 0], np.eye(2), coefficients=coefficients)
    state = mv.monitor(normal(20, 2) + 9, exact, process).state
    new = normal(30, 2, seed=1) + 9 * (np.arange(30) >= 15)[:, None]
    if is_separate:
        mv.monitor(state=state, reset=True).state.save(tmp_path / "s.json")
        state = mv.MonitorState.load(tmp_path / "s.json")
    first = mv.monitor(new[:10], state=state, reset=not is_separate)
    second = mv.monitor(new[10:], state=first.state)
    expected = mv.monitor(new, exact, process)
    assert [*first.table.t2, *second.table.t2] == pytest.approx(expected.table.t2.tolist())
    assert second.state.restarts == [21]
    assert second.events.began.tolist() == (expected.events.began + 20).tolist()
    assert second.events.event.tolist() == (expected.events.event + 1).tolist()


def test_a_reset_applies_to_the_first_new_row_of_a_growing_file():
    data = four_days()
    with pytest.warns(mv.InputWarning, match="first 48 rows"):
        result = chart(data.iloc[:72], state=chart(data.iloc[:48]).state, reset=True)
    assert result.table.t2.tolist() == pytest.approx(chart(data.iloc[48:72]).table.t2.tolist())
    assert "restarted" in result.conclusion


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(f"day1.csv {SETUP} --reset", "--state"), (SETUP, "--state"), ("--state s.json --exclude mass", "batch")],
)
def test_a_request_that_cannot_be_met_is_refused(line, arguments, cause):
    outcome = line(f"monitor {arguments}")
    assert outcome.status == 2
    assert cause in outcome.err


def dead_sensor():
    data = rows(40)
    data.loc[11:, "bore"] += 0.03
    data.loc[11:, "mass"] = np.nan
    return data


@pytest.mark.slow
@pytest.mark.parametrize("options", ["--state s.json", f"--state s.json {SETUP}", SETUP])
@pytest.mark.parametrize("first_attempt", ["", "--missing skip"])
def test_the_advice_about_a_dead_sensor_leads_to_a_signal(line, options, first_attempt):
    dead_sensor().to_csv("dead.csv", index=False)
    outcome = line(f"monitor dead.csv {options} {first_attempt}")
    said = flat(outcome.out.split("\n\n")[-1] if first_attempt else outcome.err)
    assert not first_attempt or "30 of 40 rows were not charted" in said
    advice = re.search(r"give (--exclude \w+)\.", said)[1]
    table = pd.DataFrame(line(f"monitor dead.csv {options} --format json", *shlex.split(advice)).rows)
    assert table.signal.iloc[-20:].all()
    assert table.threshold.iloc[-1] == pytest.approx(mv.calibrate(3, 0.1, 200).threshold)
    assert table["index"].iloc[-1] == 40


@pytest.mark.parametrize("columns", [[*NAMES, "time"], NAMES], ids=["times", "no times"])
def test_a_variable_is_left_out_for_one_batch_and_then_returns(columns):
    data = rows(60)[columns]
    first = chart(data.iloc[:20])
    with pytest.warns(mv.InputWarning, match="first 20 rows"):
        second = chart(data.iloc[:40].assign(mass=np.nan), state=first.state, exclude="mass")
    third = chart(data.iloc[40:], state=second.state)
    three = mv.monitor(data[NAMES[:3]].to_numpy()[20:40], mv.Chart(3, 0.1, 9), mv.Process(MEAN[:3], SIGMA[:3, :3]))
    assert second.table.t2.tolist() == pytest.approx(three.table.t2.tolist())
    assert "leaves out mass" in second.conclusion
    assert third.table.t2.tolist() == pytest.approx(chart(data.iloc[40:]).table.t2.tolist())
    assert third.table["index"].iloc[0] == 41
    assert "mass" not in third.conclusion


def test_a_chart_of_residuals_advises_a_second_chart():
    process = mv.Process(MEAN, SIGMA, names=NAMES, coefficients=0.3 * np.eye(4))
    state = mv.monitor(None, CHART, process).state
    with pytest.raises(mv.InputError, match="start a second chart, with --exclude mass"):
        chart(dead_sensor(), state=state)
    with pytest.raises(mv.UnsupportedError, match="start a second chart"):
        chart(dead_sensor(), state=state, exclude="mass")


@pytest.mark.parametrize("size", [80, 3])
def test_a_stuck_gauge_is_named_with_its_row(size):
    data = rows(80)
    data.loc[21:, "wall"] = data.wall[21]
    with pytest.warns(mv.InputWarning, match="stuck: wall") as caught:
        conclusion = in_batches(data, size)[-1].conclusion
    row = 21 if size == 80 else 3
    assert f"wall has the same value in 60 rows, from row {row} of the data (2026-03-01 20:00)" in conclusion
    assert "2026-03-01 20:00" in str(caught[0].message)


@pytest.mark.parametrize(
    "gauge", [lambda x: np.round(x / 2), lambda x: np.repeat(x[::5], 5)], ids=["coarse", "holding"]
)
def test_a_gauge_that_always_repeats_values_is_not_stuck(gauge):
    values = gauge(normal(50_000, 1)[:, 0])
    state = None
    for batch in np.split(values, [10, 30, 100, 1000]):
        state = mv.monitor(batch, mv.Chart(1, 0.1, 99), mv.Process(0, 1), state=state).state
    assert state.points == 50_000  # Any warning would have been an error.


@pytest.mark.parametrize("again", ["day2.csv", "part.csv", "corrected.csv"])
def test_a_batch_that_was_charted_is_refused(line, again):
    four_days().iloc[30:60].to_csv("part.csv", index=False)
    four_days(seed=1).iloc[72:].to_csv("corrected.csv", index=False)
    for day in (1, 2, 3, 4):
        line(f"monitor day{day}.csv --state s.json")
    before = Path("s.json").read_bytes()
    outcome = line(f"monitor {again} --state s.json --reset")
    assert outcome.status == 2
    assert "charted already" in outcome.err
    assert Path("s.json").read_bytes() == before


def test_only_the_new_period_of_an_overlapping_batch_is_charted():
    with pytest.warns(mv.InputWarning, match="first 10 rows"):
        result = chart(rows(60, seed=1).iloc[30:], state=chart(rows(40)).state)
    assert result.table.time.tolist() == rows(60).time.iloc[40:].tolist()


def test_a_mistyped_year_does_not_block_later_batches():
    data = rows(48)
    data.loc[24, "time"] = "2027-03-01 23:00"
    with pytest.warns(mv.InputWarning, match="order of the batches"):
        assert chart(data.iloc[24:], state=chart(data.iloc[:24]).state).state.points == 48


@pytest.mark.filterwarnings("ignore::mewma_validate.InputWarning")
def test_no_new_row_is_dropped_because_it_shares_a_date_or_arrives_late():
    by_date = rows(60).assign(time=lambda data: data.time.str[:10])
    assert chart(by_date.iloc[20:], state=chart(by_date.iloc[:30]).state).table["index"].size >= 30
    data = rows(48)
    assert chart(data.iloc[1::2], state=chart(data.iloc[::2]).state).state.points == 48


@pytest.mark.filterwarnings("ignore:.*order of the batches")
def test_an_overlap_is_found_after_a_late_batch():
    data = rows(96)
    state = chart().state
    for day in (0, 2, 1):
        state = chart(data.iloc[24 * day : 24 * day + 24], state=state).state
    with pytest.warns(mv.InputWarning, match="first 24 rows"):
        assert chart(data.iloc[48:], state=state).state.points == 96


@pytest.mark.filterwarnings("ignore:.*came with an earlier batch")
def test_repeating_a_command_with_reset_changes_nothing():
    data = four_days()
    once = chart(data.iloc[24:48], state=chart(data.iloc[:24]).state, reset=True).state
    with pytest.warns(mv.InputWarning, match="not restarted"):
        twice = chart(data.iloc[24:48], state=once, reset=True).state
    assert (twice.restarts, twice.smoothed) == (once.restarts, once.smoothed)


@pytest.mark.parametrize("columns", [[*NAMES, "time"], NAMES], ids=["times", "no times"])
def test_rows_that_were_skipped_in_the_middle_of_a_batch_are_charted_on_request(columns):
    data = rows(30)[columns]
    data.loc[5:27, "bore"] += 0.04
    data.loc[5:27, "mass"] = np.nan
    with pytest.warns(mv.InputWarning, match="skipped"):
        first = chart(data, missing="skip")
    with pytest.warns(mv.InputWarning, match="from row 5 on are charted again"):
        second = chart(data, state=first.state, exclude="mass")
    assert len(second.table) == 26
    assert "bore rose" in second.conclusion


def test_a_label_called_event_keeps_its_name():
    table = chart(four_days().assign(event="cleaning"), details=True).table
    assert set(table["event"]) == {"cleaning"}
    assert table["event_number"].max() == chart(four_days()).table["event"].max()


def test_a_late_batch_that_was_never_charted_gets_a_warning():
    data = rows(72)
    state = chart(data.iloc[48:], state=chart(data.iloc[:24]).state).state
    with pytest.warns(mv.InputWarning, match="order of the batches"):
        assert chart(data.iloc[24:48], state=state).state.points == 72


def test_batches_of_the_same_date_and_the_end_of_summer_time_are_charted():
    state = chart(rows(8).assign(time="2026-03-01")).state
    assert chart(rows(8, seed=1).assign(time="2026-03-01"), state=state).state.points == 16

    def ten_minutes(start, seed):
        return rows(6, seed).assign(time=pd.date_range(start, periods=6, freq="10min").astype(str))

    state = chart(ten_minutes("2026-10-25 02:00", 0)).state
    with pytest.warns(mv.InputWarning, match="order of the batches"):
        assert chart(ten_minutes("2026-10-25 02:00", 1), state=state).state.points == 12


@pytest.mark.slow
def test_the_state_stops_growing(tmp_path):
    data = rows(1500)
    state, sizes = chart().state, []
    for first in range(0, 1500, 3):
        state = chart(data.iloc[first : first + 3], state=state, reset=first < 600).state
        if first in (1197, 1497):
            state.save(tmp_path / "s.json")
            sizes.append((tmp_path / "s.json").stat().st_size)
    assert (len(state.batch_hashes), len(state.charted_times), len(state.restarts)) == (400, 1000, 100)
    assert max(sizes) < 150_000
    with pytest.raises(mv.InputError, match="charted already"):
        chart(data.iloc[303:306], state=state)


def guaranteed(**fields):
    """Return the conclusion about a quiet batch, for a chart whose guarantee has these fields."""
    settings = {"value": 14, "error": 0.1, "error_kind": "standard-error", "converged": True, "replications": 100}
    guarantee = mv.Guarantee(**settings | fields, share=0.9, arl0=200, nominal_threshold=CHART.threshold)
    state = replace(chart().state, guarantee=guarantee, chart=replace(CHART, threshold=guarantee.value))
    return chart(rows(5), state=state).conclusion


def test_the_conclusion_says_if_the_chart_is_untrusted_or_nearly_blind():
    assert not re.search("trust|blind", guaranteed())
    assert "Do not trust" in guaranteed(converged=False, note="the reference has a step")
    assert re.search(r"nearly blind.*from 12\.72 to 1155", guaranteed(value=1155))
    slow = {"shift": 1, "delay": 286, "delay_error": 20, "delay_converged": False}
    assert re.search(r"nearly blind.*at least 286", guaranteed(costs=(slow,)))


@pytest.mark.parametrize("version", [5, 6])
def test_a_stored_state_continues_its_event(cli, version):
    """Each state follows the first 40 of these rows. That of version 6 was restarted after 10 rows."""
    values = normal(60, 2)
    values[30:, 0] += 2
    times = pd.date_range("2026-01-01", periods=60, freq="h").astype(str)
    data = pd.DataFrame(values.round(3), columns=["a", "b"]).assign(time=times)
    data[40:].to_csv("new.csv", index=False)
    shutil.copy(DATA / f"state-v{version}.json", "s.json")
    result = mv.monitor("new.csv", state=mv.MonitorState.load("s.json"))
    skipped = 10 if version == 6 else 0
    whole = mv.monitor(data[skipped:].reset_index(drop=True), result.state.chart, result.state.process)
    assert result.table.t2.tolist() == pytest.approx(whole.table.t2.tolist()[-20:])
    [event], expected = result.events.to_dict("records"), whole.events.iloc[-1]
    assert (event["kind"], event["variables"], event["began"]) == ("step", "a", expected.began + skipped)
    assert event["began_at"] == (expected.began_at if version == 6 else "")
    assert result.changes.change.tolist() == pytest.approx(whole.changes.change.tolist()[-2:], abs=1e-3)
    assert cli("monitor new.csv --state s.json").status == 0
    assert mv.MonitorState.load("s.json").points == 60


def test_the_picture_shows_the_moved_variable_with_the_earlier_batches():
    from matplotlib.figure import Figure

    data = four_days()
    result = in_batches(data, 24)[-1]
    [picture] = result._document.sections[1].blocks
    figure = Figure()
    picture.draw(figure)
    statistic, mass = figure.axes
    assert statistic.lines[0].get_ydata().tolist() == pytest.approx(chart(data).table.t2.tolist())
    assert mass.get_title("left") == "mass"
    assert mass.lines[1].get_ydata().tolist() == pytest.approx(data.mass.tolist())
    assert any("2026-03-04" in label.get_text() for label in mass.get_xticklabels())
    assert PROCESS.mean[3] == mass.lines[0].get_ydata()[0]
