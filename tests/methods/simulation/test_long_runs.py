"""Tests of checkpoints, interruptions and clusters, with real processes.

A resumed or extended simulation must give exactly the result of an uninterrupted one. The checkpoints in tests/data
were written by earlier releases, and must still resume. A tally holds the sums of powers of the run lengths so far.
"""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import mewma_validate as mv
from mewma_validate.support.files import read_record, write_record
from tests.paths import DATA

pytestmark = pytest.mark.without("pictures")

# This program saves its checkpoint after every task, so that a test need not wait a second for progress.
SAVING_AT_ONCE = """
from mewma_validate.__main__ import run
from mewma_validate.methods.simulation.execution import checkpoint
checkpoint._SECONDS_BETWEEN_WRITES = 0
run()
"""
CELL = "compare -p 2 --lambda 0.1 --threshold 8.64 --method monte-carlo --format json"


@pytest.fixture
def start(tmp_path, interruptible):
    """Start a run of 10⁹ replications, which every test stops long before its end."""
    started = []

    def launch(*more, **options):
        arguments = [*CELL.split(), "--replications", "1e9", "--jobs", "2", "--out", str(tmp_path), *more]
        command = [sys.executable, "-c", SAVING_AT_ONCE, *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen(command, text=True, start_new_session=True, **pipes, **options))
        return started[-1]

    yield launch
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def saved_replications(folder):
    """Return the number of replications in the folder's checkpoint."""
    path = folder / "checkpoint.json"
    return sum(job[0]["sums"][0] for job in json.loads(path.read_text())["jobs"].values()) if path.exists() else 0


def wait_for_progress(process, folder, beyond=0):
    deadline = time.monotonic() + 120
    while saved_replications(folder) <= beyond:
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def local_workers(process):
    return [child for child in psutil.Process(process.pid).children() if "LokyProcess" in " ".join(child.cmdline())]


def interrupt(process):
    os.killpg(process.pid, signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130


def assert_resumes_to_the_uninterrupted_result(cli, folder):
    replications = saved_replications(folder) + 100_000
    resumed = cli(CELL, "--replications", replications, "--out", folder).rows[-1]
    uninterrupted = mv.arl(mv.Chart(2, 0.1, 8.64), method=mv.MonteCarlo(replications, jobs=1))
    assert resumed["value"] == uninterrupted.value
    assert resumed["error"] == uninterrupted.error


@pytest.mark.slow
def test_resumes_after_a_kill_and_refuses_a_second_writer(start, tmp_path, cli):
    process = start()
    wait_for_progress(process, tmp_path)
    second = cli(CELL, "--out", tmp_path)
    assert second.status == 2, second.err
    assert "Another run" in second.err
    process.kill()
    process.communicate(timeout=60)  # This returns only once the orphaned workers have closed the pipes.
    assert_resumes_to_the_uninterrupted_result(cli, tmp_path)


@pytest.mark.slow
def test_a_resumed_run_survives_a_dead_worker_and_resumes_again_after_ctrl_c(start, tmp_path, cli):
    assert cli(CELL, "--replications", "1e5", "--out", tmp_path).status == 0
    process = start()
    wait_for_progress(process, tmp_path, saved_replications(tmp_path))
    first_workers = local_workers(process)
    assert len(first_workers) == 2
    first_workers[0].kill()
    psutil.wait_procs(first_workers, timeout=60)
    wait_for_progress(process, tmp_path, saved_replications(tmp_path))
    assert not set(local_workers(process)) & set(first_workers)
    interrupt(process)
    assert_resumes_to_the_uninterrupted_result(cli, tmp_path)


@pytest.mark.slow
def test_resumes_after_a_full_disk(start, tmp_path, cli):
    assert cli(CELL, "--replications", "1e5", "--out", tmp_path).status == 0
    before = (tmp_path / "checkpoint.json").read_bytes()
    # A limit on file size makes writes fail part-way, as a full disk does.
    full = start("--jobs", "1", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)))
    err = full.communicate(timeout=120)[1]
    assert full.returncode == 2
    assert "checkpoint.json" in err
    assert "Traceback" not in err
    assert (tmp_path / "checkpoint.json").read_bytes() == before
    assert not list(tmp_path.glob("*.tmp"))
    assert cli(CELL, "--replications", "5e5", "--out", tmp_path).rows == cli(CELL, "--replications", "5e5").rows


@pytest.mark.slow
def test_dask_cluster_gives_the_local_numbers_though_a_worker_dies(start, tmp_path, cli):
    distributed = pytest.importorskip("distributed")
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **addresses) as cluster:
        process = start("--scheduler", cluster.scheduler_address)
        wait_for_progress(process, tmp_path)
        assert not local_workers(process)
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        # Results are saved in order, so the dead worker's task is among the next few.
        wait_for_progress(process, tmp_path, saved_replications(tmp_path) + 2_000_000)
        interrupt(process)
    assert_resumes_to_the_uninterrupted_result(cli, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["compiled", "numpy", "quasi"])
def test_more_replications_extend_a_finished_run(cli, tmp_path, engine):
    line = f"{CELL} --shift 1 --measure conditional --engine {engine} --replications"
    assert cli(line, 40_000, "--out", "run").status == 0
    assert 0 < saved_replications(tmp_path / "run") <= 40_000
    assert cli(line, 90_000, "--out", "run").rows == cli(line, 90_000).rows
    fewer = cli(line, 10_000, "--out", "run")
    assert fewer.status == 2, fewer.err
    assert "already" in fewer.err


def test_finished_chunks_are_not_simulated_again(cli, tmp_path):
    cli(CELL, "--replications", 2**16, "--out", "run")
    path = tmp_path / "run" / "checkpoint.json"
    stored = read_record(path, "checkpoint", 1)
    [[tally]] = stored["jobs"].values()
    tally["sums"][1] = 100 * 2**16
    write_record(path, "checkpoint", 1, stored)
    assert cli(CELL, "--replications", 2**16, "--out", "run").rows[-1]["value"] == 100


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "options", "cause"),
    [
        (lambda text: text[:-40], "", "damaged"),
        (lambda text: text.replace('"discarded": 0', '"discarded": 1'), "", "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "", "version 2"),
        (lambda text: "[]", "", "not a"),
        (str, "--seed 7", "seed 2018"),
        (str, "--shift 1", "cells"),
        (str, "--engine numpy", "sampler"),
        (str, "--engine quasi", "sampler"),
    ],
)
def test_a_damaged_or_mismatched_checkpoint_is_neither_merged_nor_overwritten(cli, tmp_path, edit, options, cause):
    cli(CELL, "--replications", 40_000, "--out", "run")
    path = tmp_path / "run" / "checkpoint.json"
    path.write_text(edit(path.read_text()))
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    outcome = cli(f"{CELL} {options} --replications 5e4 --out run")
    assert outcome.status == 2, outcome.err
    assert cause in outcome.err
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before


def stored_jobs(path):
    return json.loads(path.read_text())["jobs"]


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("checkpoint-v1-shared-paths.json", "-p 2,3,7 --lambda 0.2 --threshold 12 --shift 0,1 --replications 7e4"),
        (
            "checkpoint-v1-quasi-reach.json",
            "-p 1,2,7 --lambda 0.2 --threshold 9 --shift 0,1 --engine quasi --replications 2e4",
        ),
        (
            "checkpoint-v1-numpy.json",
            "-p 2 --lambda 0.2 --threshold 6 --head-start 0,2 --shift 1 --engine numpy --replications 4e4",
        ),
    ],
)
def test_version_1_checkpoint_still_resumes(cli, tmp_path, file, options):
    """If this fails, the sampler or a job's key changed: users' checkpoints need a migration."""
    shutil.copy(DATA / file, tmp_path / "checkpoint.json")
    line = f"compare {options} --measure zero-state,conditional,cyclical --method monte-carlo --format json"
    assert cli(line, "--out", tmp_path).rows == cli(line).rows
    assert stored_jobs(tmp_path / "checkpoint.json").keys() == stored_jobs(DATA / file).keys()


@pytest.mark.slow
def test_a_quasi_checkpoint_whose_paths_were_sorted_by_radius_keeps_its_tallies_and_is_extended(cli, tmp_path):
    path = Path(shutil.copy(DATA / "checkpoint-v1-quasi.json", tmp_path / "checkpoint.json"))
    stored = stored_jobs(path)
    line = "compare -p 1,2,7 --lambda 0.2 --threshold 9 --shift 0,1 --measure zero-state,conditional,cyclical"
    line += f" --method monte-carlo --engine quasi --format json --out {tmp_path} --replications"
    tallies = [tally["sums"] for job in stored.values() for tally in job]
    simulated = [row["value"] for row in cli(line, tallies[0][0]).rows if row["method"] == "monte-carlo"]
    assert sorted(simulated) == sorted(total / count for count, total, *_ in tallies)
    assert cli(line, 2 * tallies[0][0]).status == 0
    assert stored_jobs(path).keys() == stored.keys()


@pytest.mark.slow
def test_a_checkpoint_of_the_first_sampler_keeps_its_tallies_and_is_extended(cli, tmp_path):
    path = Path(shutil.copy(DATA / "checkpoint-v1.json", tmp_path / "checkpoint.json"))
    stored = stored_jobs(path)
    line = "compare -p 2,3,4,7 --lambda 0.1 --threshold 12 --shift 1 --measure zero-state,conditional,cyclical"
    line += f" --method monte-carlo --format json --out {tmp_path} --replications"
    tallies = [tally["sums"] for job in stored.values() for tally in job]
    simulated = [row["value"] for row in cli(line, tallies[0][0]).rows if row["method"] == "monte-carlo"]
    assert sorted(simulated) == sorted(total / count for count, total, *_ in tallies)
    assert {row["verdict"] for row in cli(line, 300_000).rows} == {"agree"}
    extended = stored_jobs(path)
    assert extended.keys() == stored.keys()
    assert all(extended[key][0]["sums"][0] > job[0]["sums"][0] for key, job in stored.items())


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["compiled", "quasi"])
def test_a_checkpoint_whose_polynomials_lapack_fitted_keeps_its_tallies_and_is_extended(cli, tmp_path, engine):
    """Release ed306d8 wrote these files with OpenBLAS's Nehalem kernels, which gave other coefficients."""
    path = Path(shutil.copy(DATA / f"checkpoint-v1-lapack-{engine}.json", tmp_path / "checkpoint.json"))
    [[tally]] = stored_jobs(path).values()
    count, total, *_ = tally["sums"]
    line = f"compare -p 11 --lambda 0.2 --threshold 24 --shift 2 --method monte-carlo --engine {engine} --format json"
    assert cli(line, "--replications", count, "--out", tmp_path).rows[-1]["value"] == total / count
    assert cli(line, "--replications", 4 * count, "--out", tmp_path).rows[-1]["verdict"] == "agree"
    [[extended]] = stored_jobs(path).values()
    assert extended["sums"][0] == 4 * count
