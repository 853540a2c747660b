"""Rows that are written without pandas, against the same rows written from a table."""

import pytest

import mewma_validate as mv
from mewma_validate.model.rows import plain_rows, result_row, tidy
from mewma_validate.report import plain_rows as plain
from mewma_validate.report import rows as tabled
from tests.rules import Ewma

RESULTS = [
    (mv.Chart(4, 0.1, 12.73), mv.Quantity(1), "integral", mv.Estimate(1 / 3, 1e-8, nodes=30)),
    (mv.Chart(2, 1, 9), mv.Quantity(0, "conditional", change_point=3), "=1+1", mv.Estimate(1e16, float("inf"))),
    (mv.RuleChart(Ewma(), 8), mv.Quantity(drift=0.1), 'a "b", λ', mv.Estimate(7, 0.5, replications=10**9, seed=2**70)),
    (mv.Chart(2, 0.2, 9), mv.Quantity(1, statistic="quantile", level=0.5), "markov", None),
]


@pytest.mark.parametrize("results", [*([result] for result in RESULTS), RESULTS])
def test_both_ways_give_the_same_text(results):
    rows = [result_row(*result) for result in results]
    assert plain.csv_text(plain_rows(rows)) == tabled.csv_text(tidy(rows))
    assert plain.json_text(plain_rows(rows)) == tabled.json_text(tidy(rows))
