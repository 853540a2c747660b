"""Give each property its own seed, and record how close it came to failing."""

import hypothesis
import pytest

from tests.properties.checks import observed_ratios


@pytest.fixture(autouse=True)
def _seed_and_record(request):
    """Derive a seed from the run's seed and the test's name, so that no two regions repeat the same draws."""
    run_seed = request.config.getoption("--hypothesis-seed")
    is_seeded = run_seed is not None or hypothesis.settings().derandomize
    if is_seeded and getattr(request.function, "is_hypothesis_test", False):
        hypothesis.seed(f"{run_seed} {request.node.name}")(request.function)
    observed_ratios.clear()
    yield
    if observed_ratios:
        request.node.user_properties.append(("largest ratio", (*max(observed_ratios), len(observed_ratios))))


def pytest_terminal_summary(terminalreporter):
    """After a search, list the examples that came closest to breaking a property."""
    if hypothesis.settings().derandomize:
        return
    records = [
        (*value, report.nodeid.rpartition("/")[2])
        for report in terminalreporter.stats.get("", [])
        if report.when == "teardown"
        for name, value in report.user_properties
        if name == "largest ratio"
    ]
    terminalreporter.section("largest ratios of true error to reported error (a ratio above 1 fails)")
    for ratio, description, _, test_name in sorted(records, reverse=True)[:10]:
        terminalreporter.write_line(f"{max(ratio, 0):.3f}  {test_name}\n       {description}")
    terminalreporter.write_line(f"{sum(record[2] for record in records):,} examples were compared with a reference.")
    if (run_seed := terminalreporter.config.getoption("--hypothesis-seed")) is not None:
        terminalreporter.write_line(f"The seed of this search was {run_seed}.")
