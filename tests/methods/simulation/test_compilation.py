"""Tests of the first simulation, with an empty cache: what it compiles, and the note that it prints meanwhile."""

import io
import json
import os
import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import mewma_validate as mv
from mewma_validate.methods.simulation.compiled import jit, linking, schedule
from mewma_validate.support import compilation_note

ARL = "arl -p 4 --lambda 0.1 --threshold 12.73 --method monte-carlo --format json"
# This script evaluates each of its arguments. It prints the names of the functions that each compiled, and the LLVM
# code of those that became machine code.
RECORDER = """
import json, sys
from numba.core import event
import mewma_validate as mv
method = mv.MonteCarlo(100, jobs=1)
for expression in sys.argv[1:]:
    with event.install_recorder("numba:compile") as recorder:
        eval(expression)
    dispatchers = [record.data["dispatcher"] for _, record in recorder.buffer if record.is_end]
    libraries = {each.__name__: result.library for each in dispatchers for result in each.overloads.values()}
    code = {name: each.get_llvm_str() for name, each in libraries.items() if getattr(each, "_compiled", False)}
    print(json.dumps({"names": [f"{each.__module__}.{each.__name__}" for each in dispatchers], "code": code}))
"""
STAGES = {
    "zero state": "mv.arl(mv.Chart(4, 0.1, 12), 1, method=method)",
    "other changes": "mv.arl(mv.Chart(4, 0.2, 12, covariance='exact'), 1, method=method, drift=0.1, scale=2)",
    "other p": "[mv.arl(mv.Chart(p, 0.1, 12), 1, method=method) for p in (1, 2, 3, 5, 9)]",
    "steady state": "mv.arl(mv.Chart(4, 0.1, 12), 1, 'cyclical', method)",
    "rule": "mv.arl(mv.RuleChart(mv.Mcusum(2, 0.5), 4), 1, method=method)",
    "quasi": "mv.arl(mv.Chart(4, 0.1, 12), 1, method=mv.MonteCarlo(8192, engine='quasi', jobs=1))",
}
BOTH_ENGINES = """[
    mv.arl(mv.Chart(5, 0.2, 12), 1, "cyclical", mv.MonteCarlo(8192, engine=engine, jobs=1))
    for engine in ("compiled", "quasi")
]"""


def python(*arguments, cache, **environment):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | environment
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, check=True)


@pytest.mark.slow
def test_an_untested_numba_compiles_in_the_ordinary_way_and_gives_the_same_runs(tmp_path):
    script = f"""
import mewma_validate as mv
from mewma_validate.methods.simulation.compiled import linking
linking.TESTED_NUMBA, linking.Callee = [], None
print({BOTH_ENGINES})
"""
    assert python("-c", script, cache=tmp_path).stdout == f"{eval(BOTH_ENGINES, {'mv': mv})}\n"


@pytest.mark.slow
@pytest.mark.skipif(not linking.is_supported(), reason="this version of Numba compiles in the ordinary way")
def test_each_simulation_compiles_only_what_it_uses_and_nothing_twice(tmp_path):
    process = python("-c", RECORDER, *STAGES.values(), cache=tmp_path)
    stages = dict(zip(STAGES, map(json.loads, process.stdout.splitlines()), strict=True))
    assert {stage: set(record["code"]) for stage, record in stages.items()} == {
        "zero state": {"_draw_for_4", "_run_block"},
        "other changes": set(),
        "other p": {"_draw_for_1", "_draw_for_2", "_draw_for_3", "_draw_for_more"},
        "steady state": {"_warm_up_tiles"},
        "rule": {"fill_normals"},
        # Numba's own min, max and int, which the quasi engine uses, are all called "impl".
        "quasi": {"_chi_squares_2", "planar_steps", "impl"},
    }
    del stages["quasi"]
    names = [name for record in stages.values() for name in record["names"]]
    # Only `_polynomial` is translated more than once, because each tuple of coefficients has its own type.
    assert [name.rpartition(".")[2] for name in set(names) if names.count(name) > 1] == ["_polynomial"]
    assert [name for name in names if not name.startswith("mewma_validate.")] == []
    assert not re.search("warm_up|chi_squares_from_normals", " ".join(stages["zero state"]["names"]))
    # Only a function that Python calls has a wrapper, and the loops are still vectorised after they have been linked.
    for name, code in (item for record in stages.values() for item in record["code"].items()):
        is_sampler = name.startswith("_draw")
        assert len(re.findall(r"^define .*@_ZN7cpython", code, re.M)) == (0 if is_sampler else 1), name
        assert "@cfunc." not in code
        assert re.search(r"llvm\.sqrt\.v\d+f32", code), name
        assert not is_sampler or re.search(r"lshr <\d+ x i64>", code), name
    # A script whose standard error is not a terminal gets no note.
    assert process.stderr == ""


@pytest.mark.slow
@pytest.mark.parametrize("size", ["--replications 100 --jobs 1", "--replications 9e6 --jobs 2"])
def test_the_command_line_has_one_note_and_one_compilation_and_then_none(tmp_path, size):
    """The larger simulation runs in two worker processes."""
    command = ["-m", "mewma_validate", *ARL.split()]
    first = python(*command, *size.split(), cache=tmp_path, NUMBA_DEBUG_CACHE="1", PYTHONUNBUFFERED="1")
    assert first.stderr.count("Note: The simulation code is being compiled") == 1
    # No function is compiled and saved twice.
    assert first.stdout.count("data saved") == len(list(tmp_path.rglob("*.nbc"))) > 0
    assert "Note" not in first.stdout
    assert "compiled" not in python(*command, "--replications", "100", cache=tmp_path).stderr


@pytest.fixture
def stderr(monkeypatch):
    """Forget any earlier note, and return a function that replaces standard error and returns the new stream."""
    monkeypatch.setattr(compilation_note, "_settings", compilation_note._Settings())
    monkeypatch.delitem(sys.modules, "IPython", raising=False)

    def replace(*, is_terminal):
        stream = io.StringIO()
        stream.isatty = lambda: is_terminal
        monkeypatch.setattr(sys, "stderr", stream)
        return stream

    return replace


def doubler():
    @jit.kernel
    def double(number):
        return 2 * number

    return double


def test_the_note_appears_once_and_only_for_a_cache_miss(stderr, monkeypatch, tmp_path):
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path))
    stream = stderr(is_terminal=False)
    assert doubler()(1) == 2
    assert stream.getvalue() == ""
    stream = stderr(is_terminal=True)
    assert doubler()(1) == 2
    assert stream.getvalue() == ""
    # Each new type of argument is a miss.
    assert (doubler()(1.5), doubler()(1j)) == (3, 2j)
    assert re.fullmatch(r"Note: [^\n]* being compiled, [^\n]* the first time [^\n]*\.\n", stream.getvalue())


def test_without_a_writable_folder_the_note_says_that_every_run_compiles(stderr, monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    stream = stderr(is_terminal=True)
    assert doubler()(1) == 2
    assert "in every run until NUMBA_CACHE_DIR is set" in stream.getvalue()


@pytest.mark.parametrize("is_interactive", [True, False])
def test_a_notebook_gets_the_note_only_if_a_person_runs_it(stderr, monkeypatch, is_interactive):
    kernel = SimpleNamespace(get_parent=lambda: {"content": {"allow_stdin": is_interactive}})
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=kernel)))
    stream = stderr(is_terminal=False)
    compilation_note.announce("Wait.")
    assert stream.getvalue() == ("Note: Wait.\n" if is_interactive else "")


def test_a_closed_standard_error_does_not_stop_a_compilation(stderr, monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    stderr(is_terminal=True).close()
    assert doubler()(1) == 2


@pytest.mark.parametrize("drift", [0.0, 1e-4])
@pytest.mark.parametrize("smoothing", [0.001, 0.3, 1.0])
def test_the_tables_follow_their_closed_forms_across_blocks(smoothing, drift):
    blocks, tables = zip(*schedule.mean_terms(smoothing, ((0.5, -2.0, drift), (0.0, 0.0, 0.0)), 70_000), strict=True)
    steps = np.concatenate(blocks)
    assert np.array_equal(steps, 1 + np.arange(len(steps)))
    memory = 1 - smoothing
    total = (1 - memory**steps) / smoothing
    expected = 0.5 * total - 2 * memory**steps + drift * (steps - memory * total) / smoothing
    means = np.concatenate(tables)
    # The tables are in single precision.
    np.testing.assert_allclose(means[:, 0], expected, rtol=2e-7, atol=1e-9)
    assert not means[:, 1].any()
    log_memory = np.log(memory) if memory else -np.inf
    limits = np.concatenate([schedule.squared_limits(3.0, log_memory, block, age=6) for block in blocks])
    np.testing.assert_allclose(limits, 9 * (1 - memory ** (2 * (steps + 6))), rtol=2e-7)
