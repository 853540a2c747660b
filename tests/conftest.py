"""Fixtures and Hypothesis profiles that all the tests share."""

import collections
import json
import math
import signal
from dataclasses import dataclass

import pytest
from hypothesis import settings

import mewma_validate as mv
from mewma_validate.cli import main
from mewma_validate.report import conclusions
from mewma_validate.report.document import Document

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=25)
settings.register_profile("search", derandomize=False, database=None, deadline=None, max_examples=25)
settings.load_profile("seeded")


def _blank_pictures(document, **options):
    return collections.defaultdict(bytes)


# Some results come with an extra that costs far more than the result itself. A test that does not look at the extra
# leaves it out with a mark such as `@pytest.mark.without("pictures")`. Each entry names a function and its stand-in.
COSTLY_EXTRAS = {
    "pictures": ("mewma_validate.report.page.images_of", _blank_pictures),
    "lowest ARL0": (
        "mewma_validate.process.phase1.guarantee.lowest._simulated_bound",
        lambda *_: mv.Estimate(math.nan, math.nan, "standard-error", converged=False, note="left out of this test"),
    ),
    "robust search for outliers": (
        "mewma_validate.process.phase1.screening.outlier_search._robust_distances",
        lambda points, _: (points**2).sum(axis=1),  # These are the distances from the medians.
    ),
    "cost of a guarantee": ("mewma_validate.process.phase1.guarantee.bootstrap.delay_rows", lambda *_: ()),
    "interval of stress": ("mewma_validate.process.phase1.stress.columns.interval_for", lambda *_: None),
}


@pytest.fixture(autouse=True)
def _leave_out_costly_extras(request):
    with pytest.MonkeyPatch.context() as patch:
        for mark in request.node.iter_markers("without"):
            for name in mark.args:
                patch.setattr(*COSTLY_EXTRAS[name])
        yield


# Essential findings are never cut, so long names may take a conclusion a little beyond its usual number of words.
SPARE_WORDS = 10


@pytest.fixture(autouse=True)
def _conclusions_are_short():
    """Fail a test in which any report is built with a long conclusion."""
    long_conclusions = []
    build = Document.__init__

    def build_and_check(document, *args, **kwargs):
        build(document, *args, **kwargs)
        if not conclusions.is_short(document.conclusion, conclusions.MOST_WORDS + SPARE_WORDS):
            long_conclusions.append(document.conclusion)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Document, "__init__", build_and_check)
        yield
    assert not long_conclusions, f"This conclusion is too long: {long_conclusions[0]}"


@dataclass
class Outcome:
    """The exit status of a command, and the text that it wrote to standard output and standard error."""

    status: int
    out: str
    err: str

    @property
    def rows(self):
        """The rows that the command printed with ``--format json``."""
        assert self.status in (0, 1), self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command line in this process, inside an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        status = main([*line.split(), *map(str, more)])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def audit(tmp_path):
    """Return a function that writes text or bytes to a file, and audits that file."""

    def run(content, **options):
        (tmp_path / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return mv.audit(tmp_path / "table.csv", **options)

    return run


@pytest.fixture
def interruptible():
    """Let child processes receive Ctrl-C. A shell's background job ignores SIGINT, and its children inherit that."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)
