"""The git commit of the package's source code, which a saved report records."""

import contextlib
import functools
import json
import os
import subprocess
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

_PACKAGE_FOLDER = Path(__file__).parents[1]
_COMMIT_HEADER = "# branch.oid "
_GIT_SECONDS = 10


class Commit(NamedTuple):
    """The full hash of a commit, and whether the package's files differ from that commit. None means unknown."""

    hash: str | None = None
    is_modified: bool | None = None


def _of_checkout(package: Path) -> Commit:
    """Ask git for the commit of the checkout that contains `package`."""
    # Inside a git hook, variables such as GIT_DIR would point git at the caller's repository.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    command = ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch", "--untracked-files=normal", "."]
    try:
        status = subprocess.run(
            command, cwd=package, env=environment, capture_output=True, check=True, timeout=_GIT_SECONDS
        )
    except (OSError, subprocess.SubprocessError):
        return Commit()
    # Header lines begin with #, and every other line names a file that differs from the commit.
    lines = status.stdout.decode(errors="replace").splitlines()
    [commit] = (line.removeprefix(_COMMIT_HEADER) for line in lines if line.startswith(_COMMIT_HEADER))
    return Commit() if commit == "(initial)" else Commit(commit, any(not line.startswith("#") for line in lines))


def _of_installation(package: Path) -> Commit:
    """Read the commit that pip records beside a package that it installed from a git address (PEP 610)."""
    for distribution in metadata.distributions(name="mewma-validate", path=[str(package.parent)]):
        with contextlib.suppress(KeyError, ValueError):
            return Commit(json.loads(distribution.read_text("direct_url.json") or "")["vcs_info"]["commit_id"])
    return Commit()


@functools.cache
def source_commit(package: Path = _PACKAGE_FOLDER) -> Commit:
    """Return the commit of the source code in the folder `package`, as far as that commit is known."""
    # Only the folder directly above counts. A repository further up is the user's, with an environment inside it.
    return _of_checkout(package) if (package.parent / ".git").exists() else _of_installation(package)
