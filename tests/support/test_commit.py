"""Tests of the commit that a saved report records."""

import json
import shutil
import subprocess

import pytest

import mewma_validate as mv
from mewma_validate.report import saving
from mewma_validate.support.commit import Commit, source_commit

needs_git = pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
commit_of = source_commit.__wrapped__


def git(folder, *arguments):
    settings = ["-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    return subprocess.check_output(["git", *settings, *arguments], cwd=folder, text=True).strip()


def package_in(folder):
    package = folder / "mewma_validate"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text("")
    return package


def committed(folder):
    git(folder, "init", "-q")
    git(folder, "add", ".")
    git(folder, "commit", "-qm", "First")
    return git(folder, "rev-parse", "HEAD")


@needs_git
@pytest.mark.parametrize(
    ("written", "is_modified"),
    [("results.csv", False), ("mewma_validate/__init__.py", True), ("mewma_validate/new.py", True)],
)
def test_a_checkout_is_modified_only_by_changes_to_the_package(tmp_path, monkeypatch, written, is_modified):
    package = package_in(tmp_path)
    head = committed(tmp_path)
    (tmp_path / written).write_text("changed")
    monkeypatch.setenv("GIT_DIR", str(tmp_path / "another"))
    assert commit_of(package) == (head, is_modified)


@needs_git
def test_the_repository_around_an_environment_is_not_taken_for_the_source(tmp_path):
    package = package_in(tmp_path / "venv" / "site-packages")
    committed(tmp_path)
    assert commit_of(package) == (None, None)


@needs_git
def test_the_commit_is_unknown_before_the_first_commit_and_without_git(tmp_path, monkeypatch):
    package = package_in(tmp_path)
    git(tmp_path, "init", "-q")
    assert commit_of(package) == (None, None)
    committed(tmp_path)
    monkeypatch.setenv("PATH", "")
    assert commit_of(package) == (None, None)


@pytest.mark.parametrize(
    ("origin", "expected"), [({"vcs_info": {"vcs": "git", "commit_id": "a" * 40}}, "a" * 40), ({"dir_info": {}}, None)]
)
def test_an_installation_has_the_commit_that_pip_recorded(tmp_path, origin, expected):
    record = tmp_path / "mewma_validate-1.0.0.dist-info"
    record.mkdir()
    (record / "direct_url.json").write_text(json.dumps({"url": "file:///source", **origin}))
    assert commit_of(package_in(tmp_path)) == (expected, None)


@pytest.mark.without("pictures")
@pytest.mark.parametrize(
    ("commit", "text"),
    [
        (Commit("abcdef0123" * 4, is_modified=False), " (commit abcdef0123), python"),
        (Commit("abcdef0123" * 4, is_modified=True), " (commit abcdef0123 with local changes), python"),
        (Commit(), ", python"),
    ],
)
def test_a_report_records_the_commit(tmp_path, monkeypatch, commit, text):
    monkeypatch.setattr(saving, "source_commit", lambda: commit)
    mv.compare(mv.Chart(2, 1, 8), shifts=1, methods=["integral", "markov"]).save(tmp_path)
    run = json.loads((tmp_path / "run.json").read_text())
    assert (run["commit"], run["source_modified"]) == commit
    assert f"mewma-validate {mv.__version__}{text}" in (tmp_path / "report.md").read_text(encoding="utf-8")
