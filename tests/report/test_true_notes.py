"""Tests that bold and the notes of a table stay true, and that no row is lost, for any selection of results."""

import re

import pandas as pd
import pytest

import mewma_validate as mv


@pytest.fixture(scope="module")
def ranking():
    charts = [mv.Mewma(1, 0.2), mv.Mewma(1, 0.5), mv.Hotelling(1)]
    return mv.rank(charts, 20, [0.5, 4], "zero-state", change_points=[], smoothing_range=(0.9, 1))


def lines_of(text, shift):
    return re.findall(rf"(?m)^\| {shift} \|.*", text)


def test_typed_thresholds_have_no_target_and_no_bold():
    table = mv.arl_table([mv.Chart(1, 0.2, 4), mv.Chart(1, 1, 4)], [0, 1])
    assert table[["calibrated_arl0", "calibrated_on"]].isna().all(axis=None)
    assert "**" not in mv.to_markdown(table)
    assert "**" not in mv.to_markdown(table.assign(calibrated_on="same"))


def test_the_note_says_if_some_columns_are_not_compared():
    table = mv.arl_table([mv.calibrate(1, smoothing, 20) for smoothing in (0.2, 1)], [0.5, 4])
    assert "not compared" not in mv.to_markdown(table)
    text = mv.to_markdown(pd.concat([table, table.assign(subgroup_size=5, calibrated_on="nominal")]))
    assert "not compared, because their charts are not known to have the same ARL0" in text
    assert "subgroup size = 1, λ = 0.2" in text
    assert "the shift is that of the subgroup's mean" in text


@pytest.mark.slow
def test_only_subgroups_of_nominal_data_keep_the_target(audit):
    data = [mv.Data(), mv.Data(subgroup_size=5), mv.Data("t", df=5, subgroup_size=5)]
    table = mv.arl_table(mv.calibrate(1, 0.5, 20), 0, method=mv.MonteCarlo(4000, jobs=1), data=data)
    assert table.calibrated_on.tolist() == ["same", "same", "nominal"]
    assert abs(table.value[1] - 20) < 4 * table.error[1]
    # The audit judges the value for single observations, and does not cover subgroups.
    single, grouped = audit(mv.to_markdown(table.head(2))).table.to_dict("records")
    assert single["computed"] == pytest.approx(20, rel=1e-4)
    assert grouped["verdict"] == "refused"


def test_a_ranking_begins_with_its_in_control_values(ranking):
    text = mv.to_markdown(ranking.table)
    assert re.findall(r"(?m)^\| ([\d.]+) \|", text)[:3] == ["0", "0.5", "4"]
    in_control = "".join(lines_of(text, 0))
    assert in_control.count("20.0000") == 3
    assert "*" not in in_control


def test_joined_frames_lose_no_row(ranking):
    other = mv.arl_table(mv.Chart(1, 1, 4), [0, 1])
    parts = [ranking.table, other, ranking.indices]
    with pytest.raises(mv.InputError, match="mixes different kinds"):
        mv.to_markdown(pd.concat(parts[:2]))
    joined = pd.concat(parts, keys=range(3))
    for place, part in enumerate(parts):
        assert mv.to_markdown(joined.loc[place]) == mv.to_markdown(part)
    repeated = pd.concat([ranking.table, ranking.table.assign(value=77.0)])
    assert mv.to_markdown(repeated).count("77.0000") == len(ranking.table)


def test_a_filtered_ranking_says_that_its_best_chart_is_absent(ranking):
    # Shewhart's chart is the fastest against the large shift.
    text = mv.to_markdown(ranking.table.query("chart != 'hotelling'"))
    assert "**" in "".join(lines_of(text, 0.5))
    assert "**" not in "".join(lines_of(text, 4))
    assert "best chart for that line is not in this table" in text
    assert "not in this table" not in ranking.to_markdown()
    assert "least EQL is not in this table" in mv.to_markdown(ranking.indices.query("pci > 1"))


def test_the_indices_spell_the_charts_as_the_headings_do(ranking):
    assert "| MEWMA (λ = 0.2) |" in ranking.to_markdown()
    assert not re.search("mewma|hotelling", ranking.to_markdown())


def test_the_reference_is_not_marked_as_disagreeing_with_itself():
    def too_long(p, smoothing, threshold, shift):
        return 12.0

    text = mv.compare(mv.Chart(2, 0.1, 8.64), 1, methods=[too_long]).to_markdown()
    assert "| 1 | 10.1274 | 12.000 ± 0.012‡ |" in text


def test_a_ranking_without_simulation_does_not_speak_of_simulated_values():
    charts = [mv.Chart(1, 0.2, 4), mv.Chart(1, 1, 4)]
    summary = mv.rank(charts, arl0=20, shifts=2, measures="zero-state", change_points=[]).summary()
    assert "integral equation" in " ".join(summary.split())
    assert "simulated" not in summary
