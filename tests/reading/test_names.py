"""Tests that a variable without a heading has the same name in the options, the messages, the results and the state.

Such a variable is called x1, x2, and so on, after the position of its column in the file. The tests shift one known
column, and check that every report names that column.
"""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mewma_validate as mv
from tests.paths import DATA

pytestmark = [
    pytest.mark.without("lowest ARL0", "robust search for outliers"),
    pytest.mark.filterwarnings("ignore::mewma_validate.InputWarning", "ignore::mewma_validate.AccuracyWarning"),
]


def table_of(roles, rows, seed, moved=None):
    """Return a table with a column for each role. Column `moved` is shifted by 20 SDs in the last row."""
    frame = pd.DataFrame(np.random.default_rng(seed).normal(50, 1, (rows, len(roles))).round(3))
    if moved is not None:
        frame.iloc[-1, moved] += 20
    for place in (place for place, role in enumerate(roles) if role == "label"):
        frame[place] = [f"lot-{row}" for row in range(rows)]
    return frame


def saved(frame, path):
    frame.to_csv(path, header=False, index=False)
    return path


def names_in(text):
    return set(re.findall(r"\bx\d+\b", str(text)))


@pytest.mark.slow
@given(
    st.lists(st.sampled_from(["variable", "excluded", "label"]), max_size=3).flatmap(
        lambda others: st.permutations(["variable", "variable", *others])
    ),
    st.sampled_from(["file", "frame", "variables alone"]),
    st.booleans(),
    st.data(),
)
def test_a_variable_has_one_name(tmp_path_factory, roles, source, by_exclusion, data):
    folder = tmp_path_factory.mktemp("names")
    places = [place for place, role in enumerate(roles) if role == "variable"]
    moved = data.draw(st.sampled_from(places))
    name = f"x{moved + 1}"
    variables = [f"x{place + 1}" for place in places]
    options = {"exclude": [f"x{place + 1}" for place, role in enumerate(roles) if role == "excluded"]}
    options = options if by_exclusion else {"columns": data.draw(st.permutations(variables))}
    reference, new = table_of(roles, 60, 1), table_of(roles, 60, 2, moved)
    if source != "frame":
        reference = saved(reference, folder / "reference.csv")
    whole = new if source == "frame" else saved(new, folder / "whole.csv")
    batch = saved(new[places], folder / "new.csv") if source == "variables alone" else whole

    process = mv.estimate_process(reference, transform=f"{name}=log", **options)
    assert sorted(process.labels) == variables
    assert process.transforms[process.labels.index(name)] == "log"
    assert f"p = {len(places)}: {', '.join(process.labels)}" in str(process.reading[0])
    assert process.distance({name: 1}) == process.distance([label == name for label in process.labels])

    chart = mv.Chart(len(places), 1, 60)
    result = mv.monitor(batch, chart, process, **options)
    result.state.save(folder / "state.json")
    resumed = mv.monitor(batch, state=mv.MonitorState.load(folder / "state.json"))
    for report in (result, resumed):
        assert report.table.contributors.iloc[-1] == name
        assert names_in(report.conclusion) == {name}
        assert f"p = {len(places)}: {', '.join(process.labels)}" in str(report.inputs["reading"][-1])
    assert mv.screen(whole, **options).table.contributors.iloc[-1] == name


def test_new_data_may_lack_an_excluded_last_column(tmp_path):
    roles = ["variable", "variable", "excluded"]
    process = mv.estimate_process(saved(table_of(roles, 60, 1), tmp_path / "reference.csv"), exclude="x3")
    new = saved(table_of(roles, 9, 2, moved=1)[[0, 1]], tmp_path / "new.csv")
    assert mv.monitor(new, mv.Chart(2, 1, 60), process, exclude="x3").table.contributors.iloc[-1] == "x2"


@pytest.mark.parametrize("options", [{"exclude": ["x3"]}, {"columns": ["x2", "x3"]}])
def test_files_of_different_widths_get_a_warning(tmp_path, options):
    reference = table_of(["label", *["variable"] * 4], 60, 1)
    process = mv.estimate_process(saved(reference, tmp_path / "reference.csv"), **options)
    with pytest.warns(mv.InputWarning) as warnings:
        mv.monitor(saved(reference.iloc[:9, 1:], tmp_path / "new.csv"), mv.Chart(process.p, 1, 60), process, **options)
    assert any("different variable" in str(warning.message) for warning in warnings)


def test_the_labels_of_an_unnamed_frame_keep_their_numbers():
    table = mv.screen(table_of(["label", "variable", "excluded", "variable"], 30, 1), exclude=["2"]).table
    assert {"0", "2"} <= set(table.columns)


@pytest.mark.parametrize("version", [4, 5])
def test_a_stored_state_of_unnamed_variables_blames_the_right_column(cli, version):
    """Both states come from a file of four columns without a header, with x3 excluded and the logarithm of x4."""
    shutil.copy(DATA / f"state-v{version}-unnamed.json", "state.json")
    saved(table_of(["variable"] * 4, 3, 5, moved=3), "new.csv")
    rows = cli("monitor new.csv --state state.json --format json").rows
    assert rows[-1]["index"] == 8
    assert rows[-1]["contributors"] == "x4"
    process = mv.MonitorState.load("state.json").process
    assert dict(zip(process.labels, process.transforms, strict=True)) == {"x1": "", "x2": "", "x4": "log"}
