"""Tests of simulation to a requested precision, under which every cell (run length) is sized for itself."""

import json
import math
import re
import shutil
from pathlib import Path

import pytest
from scipy import stats

import mewma_validate as mv
from mewma_validate.methods.simulation import settings
from mewma_validate.methods.simulation.execution.checkpoint import Checkpoint
from mewma_validate.methods.simulation.quasi.engine import QuasiJob
from mewma_validate.methods.simulation.quasi.sizing import FEWEST_PATHS, batch_size
from mewma_validate.model.quantity import cross
from mewma_validate.model.verdicts import advised_size
from simulations import precision as study
from simulations import rates

DATA = Path(__file__).parents[2] / "data"
CHART = mv.Chart(3, 0.2, 9)
CELLS = cross([0, 2], ["zero-state", "conditional", "cyclical"])
SHARING_ENGINES = pytest.mark.parametrize(("engine", "precision"), [("compiled", 8e-3), ("quasi", 3e-3)])


def simulation(engine, precision=None, **options):
    return mv.MonteCarlo(precision=precision, engine=engine, **{"jobs": 1} | options)


def resumed(method, folder, cells=CELLS):
    return method.evaluate_all([(CHART, cells)], folder=folder)[0][0]


@pytest.fixture
def batches(monkeypatch):
    """Record the first path of every batch that the quasi engine simulates for a steady state."""
    firsts = []
    run = QuasiJob.run

    def recording(job, first, count):
        firsts.extend([first] * job.is_steady)
        return run(job, first, count)

    monkeypatch.setattr(QuasiJob, "run", recording)
    return firsts


@pytest.mark.parametrize(("engine", "precision"), [("compiled", 8e-3), ("quasi", 3e-3), ("numpy", 0.02)])
def test_a_cell_has_the_same_result_alone_as_among_others(engine, precision):
    method = simulation(engine, precision)
    together = method.evaluate(CHART, CELLS)
    assert together == [method.evaluate(CHART, [cell])[0] for cell in CELLS]
    # In control, the SD is about as large as the mean. After a shift of 2 it is less than half as large.
    assert together[0].replications > 2 * together[-1].replications
    for estimate, truth in zip(together, mv.Integral().evaluate(CHART, CELLS), strict=True):
        assert estimate.converged
        assert estimate.error <= precision * estimate.value
        assert (
            abs(estimate.value - truth.value) < stats.t.isf(5e-5, estimate.degrees_of_freedom or 1e9) * estimate.error
        )


@SHARING_ENGINES
def test_a_cell_has_the_runs_of_a_simulation_with_its_replications(engine, precision):
    for cell, estimate in zip(CELLS, simulation(engine, precision, jobs=2).evaluate(CHART, CELLS), strict=True):
        [fixed] = simulation(engine, replications=estimate.replications).evaluate(CHART, [cell])
        assert (estimate.value, estimate.error, estimate.discarded) == (fixed.value, fixed.error, fixed.discarded)


@pytest.mark.parametrize("chart", [CHART, mv.RuleChart(mv.Mcusum(2, 0.5), 3)], ids=["MEWMA", "rule"])
def test_each_unit_of_a_sampling_scheme_is_sized_for_itself(chart):
    scheme = mv.Sampling(1.5, intervals=(1.9, 0.1))
    cells = [mv.Quantity(1, "cyclical", sampling=scheme, unit=unit) for unit in ("samples", "time")]
    method = simulation("compiled", 0.02)
    samples, time = method.evaluate(chart, cells)
    assert [samples, time] == [method.evaluate(chart, [cell])[0] for cell in cells]
    assert samples.replications != time.replications


def test_statistics_of_one_run_length_share_their_runs():
    cells = [mv.Quantity(1), mv.Quantity(1, statistic="sd"), mv.Quantity(1, statistic="quantile", level=0.5)]
    method = simulation("compiled", 0.01)
    estimates = method.evaluate(CHART, [mv.Quantity(0), *cells])[1:]
    assert estimates == [method.evaluate(CHART, [cell])[0] for cell in cells]
    assert len({estimate.replications for estimate in estimates}) == 1


@SHARING_ENGINES
def test_a_cell_that_two_requests_name_is_counted_once(engine, precision):
    method = simulation(engine, precision)
    (first, second), _ = method.evaluate_all([(CHART, CELLS[:2]), (CHART, CELLS[1:])])
    assert [first[1], second[0]] == 2 * method.evaluate(CHART, CELLS[1:2])


def test_the_quasi_engine_stops_at_the_first_batch_that_is_precise_enough():
    estimate = mv.arl(CHART, 2, method=simulation("quasi", 6e-4))
    assert estimate.replications > FEWEST_PATHS
    paths = FEWEST_PATHS
    while paths < estimate.replications:
        earlier = mv.arl(CHART, 2, method=simulation("quasi", replications=paths))
        assert earlier.error > 6e-4 * earlier.value
        paths += batch_size(paths)
    assert paths == estimate.replications


def test_cells_that_share_their_paths_simulate_each_batch_once(batches):
    estimates = simulation("quasi", 2e-3).evaluate(CHART, CELLS)
    assert len(batches) == len(set(batches))
    assert max(batches) < 1.25 * max(estimate.replications for estimate in estimates)


@pytest.mark.parametrize("shift", [0, 2])
def test_the_paper_s_precision_is_the_error_of_independent_runs(monkeypatch, shift):
    runs = 10**6
    monkeypatch.setattr(settings, "PAPER_REPLICATIONS", runs)
    estimate = mv.arl(CHART, shift, method=simulation("quasi", "paper"))
    [sd] = mv.Integral().evaluate(CHART, [mv.Quantity(shift, statistic="sd")])
    assert estimate.converged
    # The SD comes from about 10⁵ paths here, and is uncertain by up to 0.4%.
    assert 0.8 < estimate.error / (sd.value / math.sqrt(runs)) < 1.016
    assert estimate.replications < runs / 5


def test_independent_runs_reach_the_paper_s_precision_with_its_replications():
    assert mv.MonteCarlo(precision="paper") == mv.MonteCarlo(10**9)
    with pytest.raises(mv.InputError, match="not both"):
        mv.MonteCarlo(1000, precision="paper")
    with pytest.raises(mv.InputError, match="or 'paper'"):
        mv.MonteCarlo(precision="Paper")


@pytest.mark.parametrize("options", [{"guarantee": 0.9, "phase1_size": 100}, {"method": "monte-carlo"}])
def test_a_threshold_needs_a_numeric_precision(options):
    with pytest.raises(mv.InputError, match="must be a number"):
        mv.threshold(2, 0.1, 200, precision="paper", **options)


def test_a_cell_whose_runs_hardly_vary_is_flagged_at_the_paper_s_precision_and_spares_the_others(monkeypatch):
    monkeypatch.setattr(settings, "PAPER_REPLICATIONS", 10**6)
    ordinary, constant = simulation("quasi", "paper").evaluate(CHART, cross([2, 30], "zero-state"))
    assert ordinary.converged
    assert not constant.converged
    assert "single-precision" in constant.note
    assert constant.value == 1


@pytest.mark.slow
def test_the_precision_that_a_refusal_advises_suits_every_cell():
    cells = cross([8, 3, 0], "zero-state")
    with pytest.raises(mv.UnsupportedError, match="or coarser") as refusal:
        simulation("quasi", 1e-7).evaluate(CHART, cells)
    advised = float(re.search(r"precision of (\S+) or", str(refusal.value))[1])
    # The advised precision takes minutes in control, so a limit on the work ends the simulation.
    with pytest.raises(mv.UnsupportedError, match="max_steps"):
        simulation("quasi", advised, max_steps=1e8).evaluate(CHART, cells)


def test_the_work_that_a_refusal_quotes_is_enough():
    with pytest.raises(mv.UnsupportedError, match="max_steps") as refusal:
        mv.arl(CHART, method=simulation("quasi", 1e-3, max_steps=2e6))
    quoted = float(re.search(r"up to (\S+) steps", str(refusal.value))[1])
    assert mv.arl(CHART, method=simulation("quasi", 1e-3, max_steps=quoted)).converged


@pytest.mark.slow
@pytest.mark.without("pictures")
def test_table_2_is_reproduced_at_the_paper_s_precision(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(settings, "PAPER_REPLICATIONS", 10**6)
    outcome = cli("reproduce table2 --engine quasi --precision paper --jobs 1 --format json --out", tmp_path)
    simulated = [row for row in outcome.rows if row["method"] == "monte-carlo"]
    assert [row["verdict"] for row in simulated] == 72 * ["agree"]
    assert len({row["replications"] for row in simulated}) > 5
    assert '"precision": "paper"' in (tmp_path / "run.json").read_text()


@SHARING_ENGINES
def test_a_finer_precision_extends_a_checkpoint_to_the_result_of_a_fresh_run(tmp_path, engine, precision, batches):
    resumed(simulation(engine, 1.5 * precision), tmp_path)
    batches.clear()
    extended = resumed(simulation(engine, precision), tmp_path)
    assert 0 not in batches
    assert extended == simulation(engine, precision).evaluate(CHART, CELLS)
    # A coarser precision is met by the stored runs.
    assert resumed(simulation(engine, 2 * precision), tmp_path) == extended


@pytest.mark.parametrize(
    ("engine", "precision", "updates"),
    [("compiled", 8e-3, 4), ("compiled", 8e-3, 7), ("quasi", 3e-3, 62), ("quasi", 3e-3, 222)],
)
def test_an_interrupted_simulation_ends_with_the_same_results(tmp_path, monkeypatch, engine, precision, updates):
    """The interrupt comes after some updates of the checkpoint, when only some of the cells have a chunk's runs."""
    extend = Checkpoint.extend
    calls = iter(range(updates))

    def interrupted(checkpoint, key, tallies):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        extend(checkpoint, key, tallies)

    method = simulation(engine, precision)
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "extend", interrupted)
        with pytest.raises(KeyboardInterrupt):
            resumed(method, tmp_path)
    assert resumed(method, tmp_path) == method.evaluate(CHART, CELLS)


@pytest.mark.parametrize(
    ("file", "engine"), [("precision", "compiled"), ("precision-quasi", "quasi"), ("cells", "quasi")]
)
def test_a_stored_checkpoint_of_a_precision_keeps_its_runs(cli, tmp_path, file, engine):
    """The first two files size whole jobs, and the third has an entry for each cell."""
    path = shutil.copy(DATA / f"checkpoint-v1-{file}.json", tmp_path / "checkpoint.json")
    tallies = [tally["sums"] for job in json.loads(Path(path).read_text())["jobs"].values() for tally in job]
    line = "arl -p 3 --lambda 0.2 --threshold 9 --shift 0,2 --measure zero-state,conditional --method monte-carlo"
    rows = cli(f"{line} --engine {engine} --precision 0.004 --format json --checkpoint", tmp_path).rows
    assert len(rows) == 4
    assert {(row["replications"], row["value"]) for row in rows} <= {(n, total / n) for n, total, *_ in tallies}


@pytest.mark.parametrize(("shift", "margin"), [(2, 5e-4), pytest.param(0, 1e-3, marks=pytest.mark.slow)])
def test_the_advised_replications_suit_the_quasi_engine(shift, margin):
    def compared(replications):
        methods = ["integral", simulation("quasi", replications=replications)]
        return mv.compare(CHART, shifts=shift, methods=methods, margin=margin).table.iloc[-1]

    advised, _ = advised_size(compared(FEWEST_PATHS).note)
    assert compared(advised).verdict == "agree"
    # The advice is ample, but not tenfold.
    assert compared(advised // 10).verdict == "inconclusive"


@pytest.mark.slow
def test_stopping_at_a_precision_keeps_the_engine_calibrated():
    runs = study.simulate(*study.CASES["p = 4, λ = 0.1, shift 1"], seeds=range(200))
    assert study.is_unbiased(runs)
    assert rates.coverage(runs)[2]
    assert rates.keeps_every_alpha(runs)


@pytest.mark.parametrize("exponent", [0, 0.4])
def test_stopping_keeps_alpha_if_the_batch_means_are_normal(exponent):
    p_values = study.modelled_p_values(exponent, trials=200_000, seed=1)
    assert all(rates.within_alpha(p_values, alpha) for alpha in rates.ALPHAS)
