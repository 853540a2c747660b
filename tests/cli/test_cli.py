"""Tests of the command line: its results, its errors, the reports that it saves, and the commands in the docs.

The methods' accuracy is tested elsewhere. The numbers here check that each option reaches the computation. The examples
in the docs must print what their pages show, and a report must keep the keys and columns of the files from the first
release, which are stored in tests/data.
"""

import io
import json
import re
import shlex
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import mewma_validate as mv
from mewma_validate.auditing.parameters import ACROSS
from mewma_validate.auditing.rows import BRACKETS
from mewma_validate.cli import options, program
from mewma_validate.cli.actions import MODULES, load
from mewma_validate.methods.adapter import method_class
from mewma_validate.model.built_in import BUILT_IN
from mewma_validate.support import choices
from tests.paths import EXAMPLES, ROOT

CHART = "-p 4 --lambda 0.1 --threshold 12.73"


def test_lists_give_the_cross_product_in_every_format(cli):
    line = (
        "arl -p 2,4 --lambda 0.1 --threshold 12.73 --shift 0,1 --measure zero-state,cyclical --method integral,markov"
    )
    rows = cli(line, "--format", "json").rows
    assert len(rows) == 16
    assert {"p", "lambda", "threshold", "shift", "measure", "method", "value", "error", "error_kind"} < rows[0].keys()
    assert rows[7]["value"] == pytest.approx(11.37759077, rel=1e-9)
    assert rows[7]["converged"]
    table = pd.read_csv(io.StringIO(cli(line, "--format", "csv").out), dtype=str)
    assert list(map(float, table.value)) == [row["value"] for row in rows]
    assert "11.3775907" in cli(line).out


@pytest.mark.parametrize(
    ("line", "key", "expected"),
    [
        ("threshold -p 4 --lambda 0.25 --arl0 500", "threshold", pytest.approx(16.38, abs=0.005)),
        ("threshold -p 2 --lambda 1 --median 1", "threshold", pytest.approx(1.386294, abs=1e-6)),
        (f"arl {CHART} --shift 1 --measure conditional --change-point 5", "value", pytest.approx(11.7175218)),
        (f"arl {CHART} --shift 1 --head-start 4", "value", pytest.approx(11.37908594)),
        (f"arl {CHART} --shift 1 --covariance exact", "value", pytest.approx(9.296055008)),
        (f"arl {CHART} --shift 1 --method markov --states 25", "value", pytest.approx(12.17418904)),
        (f"arl {CHART} --method monte-carlo --replications 1e3", "replications", 1000),
        (f"run-length {CHART} --quantile 0.95", "value", 582),
        ("design -p 4 --arl0 500 --shift 1 --lambda-range 0.05,0.3", "lambda", pytest.approx(0.104, abs=5e-4)),
        ("design -p 4 --arl0 500 --shift 1 --lambda-range 0.2,0.3", "at_bound", True),
        ("steady-state -p 3 --lambda 0.1 --arl0 200 --angle 1.5707963", "value", pytest.approx(0.5)),
        ("profile --mean 0,0 --sigma 4,0;0,1 --subgroup-size 4 --lambda 0.1 --threshold 8.64 --shift-vector 1,0",
         "value", pytest.approx(14.07156311)),
        ("stress -p 2 --lambda 0.1 --threshold 8.64 --shift 1 --replications 1e3", "nominal", pytest.approx(10.127372)),
    ],
)  # fmt: skip
def test_the_last_row_of_each_command_has_the_expected_value(cli, line, key, expected):
    assert cli(line, "--format", "json").rows[-1][key] == expected


@pytest.mark.parametrize(
    ("line", "fragments"),
    [
        (f"arl {CHART} --lambda 0", ["lambda"]),
        (f"arl {CHART} --lambda 1.5", ["(0, 1]", "1.5"]),
        (f"arl {CHART} -p 0", ["p must"]),
        (f"arl {CHART} -p 2.5", ["2.5"]),
        (f"arl {CHART} --threshold nan", ["threshold"]),
        (f"arl {CHART} --shift -1", ["shift"]),
        (f"arl {CHART} --shift one", ["'one'", "number"]),
        (f"arl {CHART} --arl0 200", ["--threshold", "--arl0"]),
        (f"arl {CHART} --measure cyclic", ["'cyclic'", "'cyclical'"]),
        (f"arl {CHART} --states 25", ["--states", "--method markov"]),
        (f"arl {CHART} --change-point 5", ["change_point", "conditional", "cyclical"]),
        (f"arl {CHART} --head-start 13", ["head_start"]),
        (f"arl {CHART} --covariance exact --measure cyclical", ["cyclical", "exact"]),
        (f"arl {CHART} --nodes 30 --measure worst-case", ["nodes", "worst-case"]),
        (f"arl {CHART} --method monte-carlo --replications 10 --precision 0.1", ["replications", "precision", "both"]),
        (f"arl {CHART} --method monte-carlo --jobs 0", ["jobs"]),
        (f"arl {CHART} --method monte-carlo --threshold 80", ["threshold 80", "too high", "simulat"]),
        (f"arl {CHART} --method monte-carlo --replications 1e14", ["max_steps"]),
        (f"compare {CHART} --threshold 60", ["threshold 60", "too high", "simulat"]),
        (f"compare {CHART} --alpha 2", ["alpha"]),
        (f"run-length {CHART} --quantile 1", ["quantile"]),
        (f"run-length {CHART} --measure worst-case", ["worst-case"]),
        ("threshold -p 4 --lambda 0.1 --arl0 1", ["arl0"]),
        ("threshold -p 4 --lambda 0.1", ["arl0", "median", "--false-alarm"]),
        ("threshold -p 4 --lambda 0.1 --arl0 200 --head-start 50", ["head_start"]),
        ("design -p 4 --arl0 200 --shift 0", ["shift"]),
        ("design -p 4 --arl0 200 --shift 1 --lambda-range 0.5,0.1", ["LOW < HIGH"]),
        ("reproduce table2 --replications 1e9 --out file/inside", ["write", "file/inside"]),
        ("reproduce table3", ["table3"]),
        ("audit absent.csv", ["read", "absent.csv"]),
        ("run .", ["Cannot read"]),
        ("monitor file --lambda 0.1 --arl0 200", ["--reference"]),
        (f"stress {CHART} --distribution t --df 2", ["df"]),
        (f"stress {CHART} --df 5", ["df", "only"]),
        (f"stress {CHART} --phase1-size 4", ["phase1_size"]),
        ("arl", ["-p"]),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, tmp_path, line, fragments):
    (tmp_path / "file").touch()
    outcome = cli(line)
    assert outcome.status == 2, outcome.err
    assert outcome.out == ""
    assert outcome.err.count("\n") == 1
    for fragment in fragments:
        assert fragment in outcome.err


def test_disagreement_exits_with_1_and_blames_the_warm_up(cli):
    outcome = cli(f"compare {CHART} --shift 1 --measure conditional --warm-up 0 --replications 1e4")
    assert outcome.status == 1
    *sections, conclusion = outcome.out.lower().strip().split("\n\n")
    assert "disagree" in conclusion
    [finding] = [section for section in sections if section.startswith("- the method monte-carlo disagrees")]
    assert "warm-up" in finding
    assert "bias" in finding


def test_unconverged_result_warns_on_standard_error(cli):
    outcome = cli(f"arl {CHART} --rtol 1e-16 --format json")
    assert not outcome.rows[0]["converged"]
    assert "Warning" in outcome.err


@pytest.mark.parametrize("command", program.commands)
def test_help_has_an_example(cli, command):
    assert f"mewma-validate {command}" in cli(command, "--help").out.partition("Example")[2]


@pytest.mark.slow
def test_reproduce_all_writes_self_contained_reports(cli, tmp_path):
    outcome = cli("reproduce all --replications 2e4 --jobs 1 --out out")
    assert outcome.status == 0
    text = " ".join(outcome.out.split())
    assert "all 42 printed" in text.lower()
    assert re.search(r"\b14 of (the )?14\b|[Aa]ll 14 numbers", text)
    for part, pictures in (("table2", 2), ("table1", 2), ("figures", 10)):
        folder = tmp_path / "out" / part
        page, run = (folder / "report.html").read_text(), json.loads((folder / "run.json").read_text())
        assert re.findall(r'(?:src|href)="(\w+)', page) == ["data"] * pictures
        assert all(
            (folder / name).exists() for name in re.findall(r"\((.+\.png)\)", (folder / "report.md").read_text())
        )
        assert run["version"] == 1
        assert run["seed"] == 2018
        assert run["command"] == "mewma-validate reproduce all --replications 2e4 --jobs 1 --out out"
        assert {"value", "error", "verdict"} < set(pd.read_csv(folder / "results.csv"))


def python(code):
    """Run the code in a new interpreter, and return what it prints."""
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout


@pytest.mark.slow
def test_solving_loads_neither_numba_nor_matplotlib():
    lines = [
        f"arl {CHART} --shift 1 --method integral,markov",
        "threshold -p 2 --lambda 0.1 --arl0 200",
        f"run-length {CHART}",
    ]
    code = f"import sys; from mewma_validate.cli import main; assert not any(main(line.split()) for line in {lines});"
    assert python(code + "print(sys.modules.keys() & {'numba', 'matplotlib'})").endswith("set()\n")


def test_help_and_usage_errors_load_no_library():
    lines = ["--help", "--version", "arl", "arl -p 2 --lambda 0.1", "arl --shift one", "absent", "design -p 2 --arl0 9"]
    lines += [f"{command} {option}" for command in program.commands for option in ("--help", "--absent")]
    code = f"import sys; from mewma_validate.cli import main; assert {{main(x.split()) for x in {lines}}} == {{0, 2}};"
    assert python(code + "print(sys.modules.keys() & {'numpy', 'filelock', 'jinja2', 'rich'})").endswith("set()\n")


def test_the_options_offer_what_the_library_has():
    offered = choices.CHART_NAMES, choices.METHOD_NAMES, choices.ACROSS_NAMES, choices.BRACKET_NAMES, program.commands
    methods = [method_class(name).name for name in choices.METHOD_NAMES]
    assert list(map(set, offered)) == list(map(set, (BUILT_IN, methods, ACROSS, BRACKETS, MODULES)))
    assert all(callable(load(command)) for command in program.commands)
    assert set(options.SIMULATION) == set(mv.MonteCarlo().settings)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["arl --shift 1", "threshold", "run-length --format json"])
def test_the_solver_s_commands_load_only_the_solver(command):
    line = f"{command} -p 4 --lambda 0.1 --arl0 200"
    unwanted = {"pandas", "numba", "matplotlib", "joblib", "filelock", "scipy.sparse", "scipy.optimize", "scipy.stats"}
    unwanted |= {
        f"mewma_validate.{name}"
        for name in ("methods.simulation", "methods.markov", "process", "validation", "reading")
    }
    # Older releases of scipy.linalg import scipy.sparse themselves.
    code = "import sys, scipy.linalg; unavoidable = set(sys.modules);"
    code += f"from mewma_validate.cli import main; assert main({line.split()}) == 0;"
    assert python(code + f"print(sys.modules.keys() - unavoidable & {unwanted})").endswith("set()\n")


@pytest.mark.slow
@pytest.mark.parametrize("page", ["tutorial", "monitoring-tutorial"])
def test_tutorial_runs_and_shows_what_is_printed(page, cli, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    text = (ROOT / "docs" / f"{page}.md").read_text()
    steps = re.findall(r"```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?", text, re.S)
    assert len(steps) >= 5
    for command, shown in steps:
        name, *arguments = shlex.split(command.replace("\\\n", " "))
        outcome = cli("", *arguments)
        assert name == "mewma-validate", outcome.err
        assert outcome.status == 0, outcome.err
        for part in shown.split("..."):
            assert " ".join(part.split()) in " ".join(outcome.out.split())


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        "audit",
        "command-line",
        "design",
        "events",
        "formats",
        "methods",
        "other-charts",
        "other-data",
        "process",
        "screen",
        pytest.param("proof", marks=pytest.mark.needs("flint")),
    ],
)
def test_a_page_s_worked_example_shows_what_is_printed(page, cli, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    text = (ROOT / "docs" / f"{page}.md").read_text()
    command, shown = re.search(r"```sh\nmewma-validate (.*)\n```\n\n```text\n([^`]*)```", text).groups()
    printed = " ".join(cli(command).out.split())
    for part in re.split(r"\.\.\.|\n", shown):
        assert " ".join(part.split()) in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        "tutorial",
        "monitoring-tutorial",
        "api",
        "other-charts",
        "other-data",
        "plots",
        "structure",
        "tuning",
        "sampling",
        "collocation",
        "events",
    ],
)
def test_python_in_the_manual_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / f"{page}.md").read_text()
    examples = re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.S)
    assert examples
    exec("\n".join(code for code, _ in examples), {"__name__": "__main__"})
    printed = capsys.readouterr().out
    for _, shown in examples:
        # The digits of an error estimate may depend on the processor.
        for part in re.split(r"± \S+", shown):
            assert part in printed


def test_the_readme_shows_what_its_example_prints(capsys):
    code, shown = re.search(
        r"```python\n(.*?)```\n\n```text\n(.*?)```", (ROOT / "README.md").read_text(), re.S
    ).groups()
    exec(code, {})
    assert capsys.readouterr().out == shown


def test_the_index_of_results_lists_every_report():
    listed = re.findall(r"\]\((.+?)/report\.md\)", (ROOT / "results" / "README.md").read_text())
    assert sorted(listed) == sorted(report.parent.name for report in ROOT.glob("results/*/report.md"))


def test_the_index_of_results_gives_the_commit_that_each_report_records():
    index = (ROOT / "results" / "README.md").read_text()
    commits = dict(re.findall(r"^\| \[(.+?)\].* \| `([0-9a-f]{7})` \|$", index, re.MULTILINE))
    for file in ROOT.glob("results/*/run.json"):
        listed = commits[file.parent.name]
        assert json.loads(file.read_text()).get("commit", listed).startswith(listed), file.parent.name


def test_the_citation_file_has_the_version_of_the_package():
    assert f"\nversion: {mv.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_example_data_are_what_their_script_generates():
    from examples.generate import tables

    for name, table in tables().items():
        assert (EXAMPLES / name).read_text() == table.to_csv(index=False, lineterminator="\n")


def keys_in(content, path=()):
    """Return the path of every key in nested dictionaries and lists."""
    items = content.items() if isinstance(content, dict) else enumerate(content) if isinstance(content, list) else ()
    return {path}.union(*(keys_in(value, (*path, key)) for key, value in items))


@pytest.mark.without("pictures")
def test_a_report_keeps_every_key_and_column_of_the_first_release(cli, tmp_path):
    data = ROOT / "tests" / "data"
    released = json.loads((data / "run-v1.json").read_text())
    assert cli(released["command"].removeprefix("mewma-validate ")).status == 0
    now = json.loads((tmp_path / "out" / "run.json").read_text())
    assert keys_in(released) <= keys_in(now)
    assert now["format"] == released["format"]
    assert now["version"] == released["version"]
    columns = list(pd.read_csv(data / "results-v1.csv"))
    assert list(pd.read_csv(tmp_path / "out" / "results.csv"))[: len(columns)] == columns
