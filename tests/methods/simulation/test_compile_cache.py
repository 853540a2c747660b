"""Tests of the disk cache of compiled kernels, using a small kernel in a copy of the package.

The cache must notice an edit to any kernel's source, and a damaged or unwritable cache must not change a result.
"""

import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import mewma_validate as mv
from mewma_validate.methods.simulation.compiled.jit import kernel

CALLER = "from .jit import kernel\nfrom .callee import number\n\n@kernel\ndef call():\n    return number()\n"
CALLEE = "from .jit import inlined\n\n@inlined\ndef number():\n    return {}\n"
CODE = "from mewma_validate.methods.simulation.compiled.caller import call; print(call(), len(call.stats.cache_hits))"


@pytest.mark.slow
def test_cache_follows_every_kernel_source_and_survives_damaged_files_and_failed_writes(tmp_path):
    package = tmp_path / "mewma_validate"
    shutil.copytree(Path(mv.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "methods" / "simulation" / "compiled" / "caller.py").write_text(CALLER)

    def value_and_hits(number, **options):
        (package / "methods" / "simulation" / "compiled" / "callee.py").write_text(CALLEE.format(number))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, "-c", CODE]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True, **options).split()

    assert value_and_hits(1) == ["1", "0"]
    assert value_and_hits(2) == ["2", "0"]
    for pattern in ("*.nbc", "*.nbi"):
        for file in (tmp_path / "cache").rglob(pattern):
            file.write_bytes(b"")
        assert value_and_hits(2) == ["2", "0"]
    assert value_and_hits(2) == ["2", "1"]
    # A limit on file size makes writes fail part-way, as a full disk does.
    assert value_and_hits(3, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))) == ["3", "0"]


@pytest.mark.parametrize("missing", ["FunctionCache", "Cache._index_key"])
def test_without_the_private_parts_of_numba_a_kernel_is_compiled_without_a_cache(missing, monkeypatch):
    # Numba's first compilation imports these parts for its own use, so it must happen before they are removed.
    assert numba.njit(lambda: 1)() == 1
    monkeypatch.delattr(f"numba.core.caching.{missing}")

    @kernel
    def double(number):
        return 2 * number

    assert double(3) == 6
    assert double.stats.cache_path is None
