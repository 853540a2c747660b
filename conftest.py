"""What the tests and the examples in docstrings share."""

import sys

import matplotlib
import pytest

matplotlib.use("agg")  # so that no test opens a window


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
