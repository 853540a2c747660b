"""A monitor state is enough by itself, in every released version."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mewma_validate as mv
from tests.phase1.test_autoregression import PROCESS, by_definition
from tests.processes import lots

DATA = Path(__file__).parents[1] / "data"


def test_version_3_state_still_opens(cli):
    # After the rows (1, 2), (2, 2) and (0, 3), with the coefficients and covariance of PROCESS as if estimated.
    shutil.copy(DATA / "state-v3.json", "state.json")
    Path("new.csv").write_text("b;a\n1;1\n")
    outcome = cli("monitor new.csv --state state.json --format json")
    [row], expected = outcome.rows, by_definition(np.array([[1, 2], [2, 2], [0, 3], [1, 1]]) - PROCESS.mean)
    assert (row["index"], row["t2"], row["threshold"]) == (4, pytest.approx(expected[4]), 9)
    assert ("90% of references" in outcome.err, "has a step" in outcome.err) == (True, True)


def test_version_1_state_is_enough_by_itself(cli):
    shutil.copy(DATA / "state-v1.json", "alone.json")
    shutil.copy(DATA / "state-v1.json", "told.json")
    Path("new.csv").write_text("a,b,c\n9,19,30\n")
    told = "--mean 10,20,30 --sigma 4,1.2,0;1.2,1,-0.3;0,-0.3,0.5 --lambda 0.1 --arl0 200 --covariance exact"
    [alone], [expected] = (
        cli(f"monitor new.csv --format json --state {line}").rows for line in ("alone.json", f"told.json {told}")
    )
    assert (alone, json.loads(Path("alone.json").read_text())["version"]) == (pytest.approx(expected), 3)


def test_state_remembers_how_batches_are_read(cli):
    data = lots(60, 3, 0)
    for name, part in (("ref", data[:150]), ("all", data[150:]), ("one", data[150:165]), ("two", data[165:])):
        Path(f"{name}.csv").write_text("1,2,3\n" + part.to_csv(index=False))
    line = "--reference ref.csv --subgroup lot --skip-lines 1 --lambda 0.2 --arl0 50 --format json"
    first, second = cli(f"monitor one.csv {line} --state s.json"), cli("monitor two.csv --state s.json --format json")
    assert first.rows + second.rows == [pytest.approx(row) for row in cli(f"monitor all.csv {line}").rows]
    assert "has only 150 rows" in second.err


def test_an_older_state_of_subgroups_asks_how_they_are_made():
    data = lots(4, 3, 0)
    new = mv.monitor(data[:6], mv.Chart(2, 0.2, 9), mv.Process([0, 0], np.eye(2)), subgroup="lot").state
    old = mv.MonitorState(*list(vars(new).values())[:8])
    with pytest.raises(mv.InputError, match="too old to say how"):
        mv.monitor(data[6:], state=old)
    assert mv.monitor(data[6:], state=old, subgroup="lot").table["index"].tolist() == [3, 4]


def test_a_missing_state_is_named(cli):
    outcome = cli("monitor new.csv --state typo.json")
    assert (outcome.status, "no state typo.json yet" in outcome.err) == (2, True)
