"""The version number, and a hash of the source code that distinguishes edited copies of the same version."""

import functools
import hashlib
from pathlib import Path

__version__ = "1.0.0"

_PACKAGE_FOLDER = Path(__file__).parents[1]


@functools.cache
def source_digest(folder: Path) -> str:
    """Return the SHA-256 hash of the Python files under `folder`. Windows line endings do not affect it."""
    files = sorted(folder.rglob("*.py"), key=lambda file: file.relative_to(folder).parts)
    return hashlib.sha256(b"\0".join(file.read_bytes().replace(b"\r\n", b"\n") for file in files)).hexdigest()


def release() -> str:
    """Return the version followed by a short hash of the source. All machines of a cluster must agree on this text."""
    return f"{__version__} ({source_digest(_PACKAGE_FOLDER)[:8]})"
