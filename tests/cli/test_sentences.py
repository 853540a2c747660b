"""Every error and warning that the command line prints is made of whole sentences, however it was put together."""

import re

import click
import numpy as np
import pytest

from mewma_validate.support.sentences import ended, explained, located, sentence

CHART = "-p 2 --lambda 0.2 --threshold 9.65"
DESIGN = "--lambda 0.2 --arl0 100"
NEEDS_RECENT_CLICK = pytest.mark.skipif(
    "option:" in click.NoSuchOption("--x").format_message(), reason="this release of Click words the message otherwise"
)
FAULTS = {
    "a doubled stop": r"(?<!\.)\.\.(?!\.)|[?!]\.|\.[,;:]",
    "a chain of three colons": r": (?:(?!\. ).)*: (?:(?!\. ).)*: ",
    "a lower-case opening": r"(^\w+:|\.) (the|a|an|this|it|its|with|give|use|cannot|no) ",
    "a capital inside a sentence": r"([,;]|because|since) (The|A|An|This|It|Give|Use|No) ",
    "a missing final stop": r"(?<![.?])(?<!\?\))$",
}


def faults_in(message):
    return [fault for fault, pattern in FAULTS.items() if re.search(pattern, message)]


@pytest.fixture
def files(tmp_path):
    """Write data files, tables and code, each of which provokes an error or a warning."""
    values = np.random.default_rng(1).normal(size=(120, 2))
    arrays = {
        "good": values,
        "short": values[:3],
        "step": values + 3 * (np.arange(120) >= 60)[:, None],
        "skewed": np.exp(values),
        "constant": values * [1, 0],
    }
    for name, array in arrays.items():
        np.savetxt(tmp_path / f"{name}.csv", array, delimiter=",", header="x,y", comments="")
    np.savetxt(tmp_path / "headless.csv", values, delimiter=",")
    texts = {
        "empty.csv": "",
        "the gap.csv": "x,y\n1,2\n3,\n5,7\n2,2\n",
        "word.csv": "x,y\n1,2\n3,high\n5,7\n2,2\n",
        "ragged.csv": "x,y\n1,2\n3,4,5\n5,7\n2,2\n",
        "twice.csv": "x,x\n1,2\n3,4\n5,7\n2,2\n",
        "claims.csv": "p,lambda,threshold,shift,arl\n2,1.5,9,0,200\n",
        "study.toml": "colour = 1\n",
        "clause.py": "raise ValueError('the Code broke')\n",
        "sentence.py": "raise ValueError('The code broke.')\n",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    "line",
    [
        "arl",
        f"arl {CHART} extra",
        pytest.param(f"arl {CHART} --shif 1", marks=NEEDS_RECENT_CLICK),
        f"arl {CHART} --lambda 1.5",
        f"arl {CHART} --shift one",
        f"arl {CHART} --measure cyclic",
        f"arl {CHART} --change-point 5",
        f"arl {CHART} --covariance exact --measure cyclical",
        f"arl {CHART} --measure worst-case --drift 0.1",
        f"arl {CHART} --measure worst-case --distribution t --df 5",
        f"arl {CHART} --method markov --distribution t --df 5",
        f"arl {CHART} --method monte-carlo --replications 1e14",
        f"arl {CHART} --distribution t",
        f"arl {CHART} --direction 1,0,0",
        f"arl {CHART} --sigma-after 1,2",
        f"arl {CHART} --sigma-after word.csv",
        f"arl {CHART} --chart clause.py:Rule",
        f"arl {CHART} --chart sentence.py:Rule",
        f"arl {CHART} --seed 1",
        f"arl {CHART} --rtol 1e-16",
        f"arl {CHART} --method monte-carlo --measure conditional --warm-up 0 --shift 2 --replications 200",
        f"arl {CHART} --phase1-size 4 --shift 3 --replications 200",
        f"compare {CHART} --method integral",
        f"run-length {CHART} --measure worst-case",
        f"run-length {CHART} --quantile 1",
        f"steady-state {CHART} --covariance exact",
        f"stress {CHART} --phase1-size 2",
        pytest.param(f"stress {DESIGN} --reference short.csv", marks=pytest.mark.slow),
        "threshold -p 2 --lambda 0.2",
        "threshold -p 2 --lambda 0.2 --median 100 --guarantee 0.9 --phase1-size 100",
        "design -p 2 --arl0 100 --shift 1 --lambda-range 0.5,0.1",
        "rank -p 2 --arl0 100 --shift 0 --lambda 0.2",
        "reproduce table1 --prove",
        "reproduce table2 --out good.csv/inside",
        "run absent.toml",
        "run study.toml",
        "audit good.csv",
        "audit claims.csv",
        "audit claims.csv --ignore shifts",
        "verify clause.py:arl",
        "verify sentence.py:arl",
        *(f"screen {name}.csv" for name in ("absent", "empty", "short", "word", "ragged", "twice", "constant")),
        "screen headless.csv",
        "screen good.csv --columns z",
        "screen good.csv --subgroup-size 7",
        "screen good.csv --encoding klingon",
        "monitor good.csv --state good.csv",
        f"monitor good.csv {DESIGN} --reference word.csv",
        f"monitor good.csv {DESIGN} --reference good.csv --where x=1",
        f"monitor good.csv {DESIGN} --reference step.csv",
        f"monitor good.csv {DESIGN} --reference skewed.csv",
        f"monitor good.csv {DESIGN} --reference short.csv --guarantee 0.9 --robust",
    ],
)
def test_errors_and_warnings_are_whole_sentences(cli, line):
    messages = re.findall(r"(?m)^(?:Error|Warning): .*", cli(line).err)
    assert messages
    for message in messages:
        assert not faults_in(message), message


@pytest.mark.usefixtures("files")
def test_a_saved_report_repeats_a_warning_as_it_was_printed(cli, tmp_path):
    [warning] = re.findall(r"(?m)^Warning: .*", cli("screen headless.csv --out report").err)
    assert f"- {warning}\n" in (tmp_path / "report" / "report.md").read_text(encoding="utf-8")


@pytest.mark.usefixtures("files")
def test_the_case_of_names_and_of_a_user_s_text_is_kept(cli):
    assert cli("screen", "the gap.csv").err.startswith("Error: the gap.csv")
    assert cli("verify clause.py:arl").err.endswith("ValueError: the Code broke.\n")
    assert cli(f"arl {CHART} -p 0").err.startswith("Error: p must")


@pytest.mark.parametrize(
    "message",
    [
        "Error: It failed..",
        "Error: It failed",
        "Error: the run failed.",
        "Error: It failed. the run is long.",
        "Error: It failed, because The run is long.",
        "Error: data.csv: no value: it failed.",
    ],
)
def test_each_kind_of_fault_is_detected(message):
    assert len(faults_in(message)) == 1


def test_either_kind_of_message_can_be_quoted():
    assert explained("It failed", "") == "It failed."
    assert explained("It failed", "p is 0") == explained("It failed", "p is 0.") == "It failed: p is 0."
    assert explained("It failed", ValueError("Use more runs")) == "It failed. Use more runs."
    assert ended("There is no 'x' (did you mean 'y'?)") == "There is no 'x' (did you mean 'y'?)."
    assert ended("There is no 'x'. (Did you mean 'y'?)") == "There is no 'x'. (Did you mean 'y'?)"
    assert sentence("λ is 0") == "λ is 0."
    assert located("a.csv", "arl0 is missing") == "a.csv: arl0 is missing."
