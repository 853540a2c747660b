"""A real Dask cluster on this machine, with workers that are late, few or unfit."""

import contextlib
import itertools
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import mewma_validate as mv
from mewma_validate.simulation.execution import cluster as our_cluster
from mewma_validate.simulation.execution.workers import results_in_order
from tests.rules import Ewma

CHART = mv.Chart(2, 0.1, 8.64)
PACKAGE = Path(mv.__file__).parent


@pytest.fixture
def address():
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def add_worker(address, tmp_path):
    """Start a worker of one thread, which looks for the package in `tmp_path` first."""
    started = []

    def add(preparation=""):
        code = f"import sys; {preparation}\nfrom distributed.cli.dask_worker import main; main()"
        options = "--nthreads 1 --no-nanny --no-dashboard --host 127.0.0.1 --dashboard-address 127.0.0.1:0"
        command = [sys.executable, "-c", code, address, *options.split()]
        started.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(sum(worker.poll() is None for worker in started), timeout=120)
        return started[-1]

    yield add
    for worker in started:
        worker.kill()
        worker.wait()


def copy_with(tmp_path, name, addition):
    shutil.copytree(PACKAGE, tmp_path / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__"))
    with (tmp_path / PACKAGE.name / name).open("a") as file:
        file.write(addition)


def process_ids(address):
    # The tasks must last, or one worker keeps up with them and the scheduler has no use for the others.
    task = "__import__('time').sleep(0.1) or __import__('os').getpid()"
    return results_in_order(eval, itertools.repeat((task,)), 1, address)


def test_worker_without_the_package_is_named_at_once(cli, address, add_worker):
    add_worker("sys.modules['mewma_validate'] = None")
    outcome = cli("arl -p 2 --lambda 0.1 --threshold 8.64 --method monte-carlo --scheduler", address)
    assert outcome.status == 2, outcome.err
    assert "cannot import mewma_validate" in outcome.err


def test_a_users_data_reach_a_cluster(address, add_worker):
    add_worker()
    data = mv.Data(lambda rng, runs, p: rng.laplace(0, 0.5**0.5, (runs, p)), lag1=0.2, phase1_size=50)
    here, there = (
        mv.arl(CHART, 1, "conditional", mv.MonteCarlo(2000, engine="numpy", **where), change_point=5, data=data)
        for where in ({"jobs": 1}, {"scheduler": address})
    )
    assert here == there


def test_one_thread_does_the_work_and_late_workers_join_if_they_are_fit(address, add_worker, tmp_path):
    first = add_worker()
    settings = {"replications": 300, "engine": "numpy"}
    assert mv.arl(CHART, method=mv.MonteCarlo(**settings, scheduler=address)) == mv.arl(
        CHART, method=mv.MonteCarlo(**settings)
    )
    with pytest.raises(ValueError, match="invalid literal"), results_in_order(int, [("x",)], 1, address) as results:
        next(results)
    with process_ids(address) as results:
        assert next(results) == first.pid
        late = add_worker()
        assert late.pid in (next(results) for _ in range(500))
        copy_with(tmp_path, "simulation/compiled/lanes.py", "# edited, with the same version number\n")
        add_worker()
        with pytest.raises(mv.InputError, match="has the release"):
            [next(results) for _ in range(500)]
    with pytest.raises(mv.InputError, match="has the release"):
        mv.arl(CHART, method=mv.MonteCarlo(**settings, scheduler=address))


def test_the_quasi_engine_gives_the_local_numbers(address, add_worker):
    add_worker()
    remote, local = (mv.MonteCarlo(30_000, engine="quasi", scheduler=scheduler) for scheduler in (address, None))
    assert mv.arl(CHART, 1, "conditional", remote) == mv.arl(CHART, 1, "conditional", local)


def test_cluster_that_loses_every_worker_is_given_up(address, add_worker, monkeypatch):
    monkeypatch.setattr(our_cluster, "_REPLACEMENT_SECONDS", 1)
    worker = add_worker()
    with contextlib.ExitStack() as stack:
        results = stack.enter_context(process_ids(address))
        next(results)
        worker.kill()
        with pytest.raises(mv.SimulationError, match="no workers"):
            list(results)


def test_a_rule_whose_code_the_workers_lack(address, add_worker):
    add_worker()
    chart = mv.RuleChart(Ewma(), 8)
    assert mv.arl(chart, 1, method=mv.MonteCarlo(10**5, scheduler=address)) == mv.arl(
        chart, 1, method=mv.MonteCarlo(10**5)
    )
