"""Compiling, caching and calling kernels."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gtcalib
import gtcalib_factors
from gtcalib.jobs.kernels import MODULES
from gtcalib.recording.tables.digits import parse_plain_rows

# The command runs on one small kernel, which takes a second to compile.
SMALL = """
from gtcalib_factors.jit import kernel
@kernel("f")
def scaled(x: float) -> float:
    return 2 * x
"""
COMPILE = """
import gtcalib.cli.main, gtcalib.jobs.kernels
gtcalib.jobs.kernels.MODULES = ["small"]
gtcalib.cli.main.run()
"""
CALL = "import logging, small; logging.basicConfig(level='INFO'); print(small.scaled(2.0))"


@pytest.fixture
def python(tmp_path):
    (tmp_path / "small.py").write_text(SMALL)

    def run(code, *arguments, **environment):
        own = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | environment
        command = [sys.executable, "-B", "-c", code, *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=own, capture_output=True, text=True, check=False
        )
        return done.returncode, done.stdout.strip(), done.stderr

    return run


def test_the_command_knows_every_module_with_a_kernel():
    found = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts)
        for root in (Path(package.__file__).parent for package in (gtcalib, gtcalib_factors))
        for path in root.rglob("*.py")
        if "\n@kernel(" in path.read_text()
    }
    assert found == set(MODULES)


def test_a_cached_kernel_runs_without_numba_until_its_file_or_its_source_changes(python, tmp_path):
    assert python(COMPILE, "compile")[0] == 0
    assert python(CALL + "; import sys; assert 'numba' not in sys.modules") == (0, "4.0", "")
    (file,) = (tmp_path / "cache").iterdir()
    whole = file.read_bytes()
    file.write_bytes(whole[:100])
    assert python(CALL)[:2] == (0, "4.0")
    assert len(file.read_bytes()) == len(whole)
    (tmp_path / "small.py").write_text(SMALL.replace("2 *", "3 *"))
    assert python(CALL)[:2] == (0, "6.0")


def test_a_portable_cache_serves_a_processor_that_it_was_not_made_for(python):
    assert python(COMPILE, "compile", "--portable")[0] == 0
    another = "import llvmlite.binding as b; b.get_host_cpu_name = lambda: 'generic'; "
    assert python(another + CALL) == (0, "4.0", "")


def test_with_nowhere_to_cache_a_kernel_still_runs_and_the_command_says_so(python, tmp_path):
    nowhere = {"NUMBA_CACHE_DIR": str(tmp_path / "small.py/cache")}
    assert python(CALL, **nowhere)[:2] == (0, "4.0")
    status, _, error = python(COMPILE, "compile", **nowhere)
    assert status == 2 and "NUMBA_CACHE_DIR" in error and "Traceback" not in error


@pytest.mark.parametrize("text", [np.zeros(8), np.zeros(8, np.uint8)[::2], b"1,2"])
def test_an_array_of_another_kind_never_reaches_a_kernel(text):
    others = [None] * (len(parse_plain_rows.parameters) - 1)
    with pytest.raises(TypeError, match="contiguous uint8"):
        parse_plain_rows(text, *others)
