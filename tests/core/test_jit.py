"""The kernel cache, in real processes on a small copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import core.compute.jit

CALLEE = "from core.compute.jit import inline\n\n@inline\ndef part(x):\n    return x + {}\n"
MIDDLE = "from core.callee import part\n"
CALLER = """from core.compute.jit import kernel
from core.middle import (
    part,
)

@kernel
def whole(x):
    return 2 * part(x)
"""
PROGRAM = "from core.caller import whole; print(whole(1), sum(whole.stats.cache_hits.values()))"


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "core"
    folder.mkdir()
    (folder / "compute").mkdir()
    shutil.copy(core.compute.jit.__file__, folder / "compute")
    files = {"__init__": "", "callee": CALLEE.format(1), "middle": MIDDLE, "caller": CALLER}
    for name, source in files.items():
        (folder / f"{name}.py").write_text(source)
    return folder


def run(package: Path, cache="cache"):
    """The kernel's answer, and whether it came from the cache."""
    env = os.environ | {"REGIMEVOL_CACHE_DIR": str(package.parent / cache)}
    command = [sys.executable, "-B", "-c", PROGRAM]
    done = subprocess.run(command, cwd=package.parent, env=env, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    answer, hits = map(int, done.stdout.split())
    return answer, bool(hits)


def test_an_entry_is_reused_until_it_is_damaged_or_a_callee_changes(package):
    assert run(package) == (4, False)
    (entry,) = package.parent.glob("cache/kernels/*.bin")
    damaged = bytearray(entry.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    entry.write_bytes(damaged)
    assert run(package) == (4, False)
    assert run(package) == (4, True)
    (package / "callee.py").write_text(CALLEE.format(5))
    assert run(package) == (12, False)


def test_a_folder_that_cannot_be_written_only_costs_the_compile(package):
    # Under a file, since permissions do not stop root.
    assert run(package, "core/caller.py/cache") == (4, False)
