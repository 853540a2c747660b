"""Tests of the simulations around a guaranteed threshold, and of the order in which a command reports them.

The compiled simulations of delays and of ARL profiles are compared with the library's general simulation on full
vectors.
"""

import io
import re
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mewma_validate as mv
from mewma_validate.methods.simulation.options import SimulationOptions
from mewma_validate.methods.simulation.vectorised.rule_job import RuleJob
from mewma_validate.model.change import Change
from mewma_validate.model.data.distributions import Normal, Resampled
from mewma_validate.model.data.estimator import Estimator
from mewma_validate.model.data.process_model import ProcessModel
from mewma_validate.process.phase1 import residual_arl
from mewma_validate.process.phase1.guarantee import bootstrap
from mewma_validate.process.phase1.guarantee.delays import delay_rows
from mewma_validate.process.phase1.guarantee.job import GuaranteeJob
from mewma_validate.process.phase1.shared_samples import results_by_threshold, shared_job
from tests.processes import COUPLED, normal

CHART = mv.calibrate(2, 0.2, 30)
POOL = normal(300, 2) @ [[1, 0.5], [0, 2]]


def job_for(distribution, order, chart=CHART, size=1):
    weights = np.vstack([COUPLED.T, -0.2 * np.eye(2)])[: 2 * order]
    estimator = Estimator.of(None, order, "both", grouped=size > 1)
    options = {"rows": 60 * size, "sizes": np.array([size]), "subgroup_size": size, "weights": weights}
    model = ProcessModel.standard(distribution, estimator, **options)
    return GuaranteeJob(chart=chart, arl0=30, model=model, runs=4, seed=1, purpose="main")


def runner():
    return SimulationOptions(jobs=1).runner()


@pytest.mark.parametrize(
    "job",
    [
        job_for(Normal(2), 0, replace(CHART, head_start=3), size=3),
        job_for(Normal(2), 2, replace(CHART, covariance="exact")),
        job_for(Resampled(2, POOL, np.cov(POOL.T)), 1),
    ],
    ids=["subgroups", "two lags", "resampled"],
)
def test_delays_against_the_general_simulation(job):
    [row] = delay_rows(job, 9, [2], runner())
    general = replace(
        shared_job(job.chart, job.model, 2), change=Change(2), thresholds=(CHART.threshold, 9), horizon=600
    )
    results = results_by_threshold(general, *runner().run([(general, 256)]))
    for name, threshold in (("delay", 9), ("nominal_delay", CHART.threshold)):
        value, error = results[threshold].mean
        assert abs(row[name] - value) < 4 * np.hypot(row[f"{name}_error"], error) < 0.25 * value
        assert 2 / 3 < row[f"{name}_error"] / error < 3 / 2


def test_a_delay_does_not_depend_on_the_other_shifts_and_is_flagged_if_runs_are_stopped():
    job = job_for(Normal(2), 0)
    small, large = delay_rows(job, 25, [0.1, 3], runner())
    assert delay_rows(job, 25, [3], runner()) == (large,)
    assert large["delay_converged"]
    assert not small["delay_converged"]


@pytest.mark.parametrize("measure", ["zero-state", "conditional"])
@pytest.mark.parametrize("options", [{}, {"covariance": "exact"}, {"head_start": 6}])
def test_residual_arl_against_the_general_simulation(monkeypatch, measure, options):
    chart = mv.calibrate(2, 0.2, 100, **options)
    means = np.array([[2.0, 0], [0, -1], [0.5, -1]])
    arguments = chart, means, measure, SimulationOptions(replications=10_000, jobs=1), 1e6
    with monkeypatch.context() as patch:
        # The compiled simulation must not fall back on the general one here.
        patch.delattr(RuleJob, "lengths")
        compiled = residual_arl.residual_arl(*arguments)
    monkeypatch.setattr(residual_arl._ResidualJob, "lengths", RuleJob.lengths)
    general = residual_arl.residual_arl(*arguments)
    assert compiled.replications == 10_000
    assert abs(compiled.value - general.value) < 4 * np.hypot(compiled.error, general.error) < 0.07 * general.value


def test_an_extended_second_round_is_what_its_samples_give_afresh():
    job = job_for(Normal(2), 1)
    second_round = bootstrap._SecondRound()
    second_round.extend(job, np.array([3, 5, 8]), 12, runner())
    assert second_round.origins.tolist() == [3] * 4 + [5] * 4 + [8] * 4
    extended = second_round.extend(job, np.array([3, 8, 13, 14, 15]), 20, runner())
    assert second_round.origins.tolist() == [3] * 4 + [13] * 4 + [8] * 4 + [14] * 4 + [15] * 4
    afresh = replace(job, pairs=tuple(zip(second_round.origins.tolist(), range(20), strict=True)))
    assert np.array_equal(np.column_stack([extended.means, extended.errors]), afresh.run(0, 20))


REFERENCE = "--reference ref.csv --replications 100"
COMMANDS = [
    "threshold -p 2 --phase1-size 80 --replications 100",
    f"profile --shift-vector 9,0 --measure zero-state {REFERENCE}",
    f"monitor --state s.json --robust {REFERENCE}",
]


@pytest.mark.without("lowest ARL0")
@pytest.mark.parametrize("command", COMMANDS)
def test_the_threshold_is_shown_before_the_delays_and_the_profile(cli, monkeypatch, command):
    pd.DataFrame(normal(80, 2), columns=["a", "b"]).to_csv("ref.csv", index=False)
    errors = io.StringIO()
    monkeypatch.setattr(sys, "stderr", errors)
    shown_before = []

    def recording(function):
        def call(*arguments):
            shown_before.append(errors.getvalue())
            return function(*arguments)

        return call

    monkeypatch.setattr(bootstrap, "delay_rows", recording(delay_rows))
    monkeypatch.setattr("mewma_validate.process.phase1.profiles.residual_arl", recording(residual_arl.residual_arl))
    outcome = cli(f"{command} --lambda 0.2 --arl0 30 --guarantee 0.9 --jobs 1")
    assert outcome.status == 0, errors.getvalue()
    assert (len(shown_before) > 1) == command.startswith("monitor")
    pattern = r"The threshold for a 90% guarantee \(p = 2, λ = 0.2, ARL0 = 30.*\) is (\S+) ± (\S+)\. "
    # The sentence appears once, and is complete before each of the later simulations begins.
    [[shown]] = {tuple(re.findall(pattern, text)) for text in shown_before}
    assert "The threshold for a" not in outcome.out
    final = re.sub(pattern, "", errors.getvalue()) + outcome.out
    assert all(number in final for number in shown)


@pytest.mark.without("cost of a guarantee")
def test_python_shows_the_threshold_only_with_progress_and_repeats_a_doubt(capsys):
    options = {"replications": 100, "jobs": 1}
    mv.threshold(2, 0.2, 30, guarantee=0.9, phase1_size=80, **options)
    assert capsys.readouterr() == ("", "")
    stepped = normal(100, 2) + 3 * (np.arange(100) > 50)[:, None]
    with pytest.warns(mv.AccuracyWarning):
        mv.estimate_process(stepped).guarantee(CHART, 0.9, progress=True, **options)
    assert "but do not trust the guarantee" in capsys.readouterr().err


@pytest.mark.without("cost of a guarantee")
def test_an_unwritable_standard_error_does_not_lose_the_threshold(monkeypatch):
    options = {"guarantee": 0.9, "phase1_size": 80, "replications": 100, "jobs": 1}
    expected = mv.threshold(2, 0.2, 30, **options)
    monkeypatch.setattr(sys, "stderr", io.TextIOWrapper(io.BufferedReader(io.BytesIO())))
    assert mv.threshold(2, 0.2, 30, progress=True, **options).value == expected.value
