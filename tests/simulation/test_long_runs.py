"""Checkpoints, interruptions and clusters, with real processes."""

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
from mewma_validate.files import read_record, write_record

PROGRAM = [sys.executable, "-m", "mewma_validate"]
CELL = "compare -p 2 --lambda 0.1 --threshold 8.64 --method monte-carlo --format json"
LONG = 16_000_000
DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(scope="module")
def uninterrupted():
    estimate = mv.arl(mv.Chart(2, 0.1, 8.64), method=mv.MonteCarlo(LONG, jobs=1))
    return estimate.value, estimate.error


@pytest.fixture
def start(tmp_path):
    started = []

    def launch(*more, **options):
        command = [*PROGRAM, *CELL.split(), "--replications", str(LONG), "--jobs", "2", "--out", str(tmp_path), *more]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen(command, text=True, start_new_session=True, **pipes, **options))
        return started[-1]

    yield launch
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def done(folder):
    path = folder / "checkpoint.json"
    return sum(job[0]["sums"][0] for job in json.loads(path.read_text())["jobs"].values()) if path.exists() else 0


def wait_for_progress(process, folder, beyond=0):
    deadline = time.monotonic() + 120
    while done(folder) <= beyond:
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def result(process):
    out, err = process.communicate(timeout=180)
    assert process.returncode == 0, err
    assert "Traceback" not in err
    row = json.loads(out)[-1]
    return row["value"], row["error"]


def test_resumes_after_ctrl_c_and_kill_and_refuses_a_second_writer(start, tmp_path, uninterrupted, cli):
    first = start()
    wait_for_progress(first, tmp_path)
    second = cli(CELL, "--out", tmp_path)
    assert second.status == 2, second.err
    assert "another run is writing" in second.err
    os.killpg(first.pid, signal.SIGINT)
    assert "Traceback" not in first.communicate(timeout=60)[1]
    assert first.returncode == 130
    after_interrupt = done(tmp_path)

    killed = start()
    wait_for_progress(killed, tmp_path, after_interrupt)
    killed.kill()
    killed.communicate(timeout=60)  # returns only once the orphaned workers have let go of the pipes
    assert 0 < after_interrupt < done(tmp_path) < LONG - 100_000
    assert result(start()) == uninterrupted


def test_goes_on_after_a_worker_dies(start, tmp_path, uninterrupted):
    process = start()
    wait_for_progress(process, tmp_path)
    workers = [child for child in psutil.Process(process.pid).children() if "LokyProcess" in " ".join(child.cmdline())]
    assert len(workers) == 2
    workers[0].kill()
    assert result(process) == uninterrupted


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


def test_dask_cluster_gives_the_local_numbers_though_a_worker_dies(start, tmp_path, uninterrupted):
    from distributed import LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        process = start("--scheduler", cluster.scheduler_address)
        wait_for_progress(process, tmp_path)
        assert not psutil.Process(process.pid).children() or all(
            "LokyProcess" not in " ".join(child.cmdline()) for child in psutil.Process(process.pid).children()
        )
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        assert done(tmp_path) < LONG - 100_000
        assert result(process) == uninterrupted


@pytest.mark.parametrize("engine", ["compiled", "numpy", "quasi"])
def test_more_replications_extend_a_finished_run(cli, tmp_path, engine):
    line = f"{CELL} --shift 1 --measure conditional --engine {engine} --replications"
    assert cli(line, 40_000, "--out", "run").status == 0
    assert 0 < done(tmp_path / "run") <= 40_000
    assert cli(line, 90_000, "--out", "run").rows == cli(line, 90_000).rows
    fewer = cli(line, 10_000, "--out", "run")
    assert fewer.status == 2, fewer.err
    assert "already holds" in fewer.err


def test_finished_chunks_are_not_simulated_again(cli, tmp_path):
    cli(CELL, "--replications", 2**16, "--out", "run")
    path = tmp_path / "run" / "checkpoint.json"
    stored = read_record(path, "checkpoint", 1)
    [[tally]] = stored["jobs"].values()
    tally["sums"][1] = 100 * 2**16
    write_record(path, "checkpoint", 1, stored)
    assert cli(CELL, "--replications", 2**16, "--out", "run").rows[-1]["value"] == 100


@pytest.mark.parametrize(
    ("edit", "options", "cause"),
    [
        (lambda text: text[:-40], "", "damaged"),
        (lambda text: text.replace('"discarded": 0', '"discarded": 1'), "", "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "", "format version 2"),
        (lambda text: "[]", "", "not a mewma-validate checkpoint"),
        (str, "--seed 7", "seed 2018, not 7"),
        (str, "--shift 1", "other charts or cells"),
        (str, "--engine numpy", "sampler"),
        (str, "--engine quasi", "sampler"),
    ],
)
def test_unfit_checkpoint_is_neither_merged_nor_overwritten(cli, tmp_path, edit, options, cause):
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
            "checkpoint-v1-quasi.json",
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
