"""Compiling, caching and calling kernels."""

import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

import gtcalib
import gtcalib_factors
from gtcalib.jobs.kernels import MODULES
from gtcalib_factors.jit.modes import TESTED_VERSIONS, _installed_version

# The command runs on one small kernel, which takes a second to compile.
SMALL = """
from gtcalib_factors.jit import kernel
from small_helpers import times
@kernel("f")
def scaled(x: float) -> float:
    return times(2 * x)
"""
HELPERS = """
from gtcalib_factors.jit import helper
@helper
def times(x):
    return 1 * x
"""
COMPILE = """
import gtcalib.cli.main, gtcalib.jobs.kernels
gtcalib.jobs.kernels.MODULES = ["small"]
gtcalib.cli.main.run()
"""
CALL = "import logging, small; logging.basicConfig(level='INFO'); print(small.scaled(2.0))"
MODE = "; import gtcalib_factors.jit as jit; print(jit.kernel_mode())"
MODES = ("fast", "numba", "checked")


@pytest.fixture
def python(tmp_path):
    (tmp_path / "small.py").write_text(SMALL)
    (tmp_path / "small_helpers.py").write_text(HELPERS)

    def run(code, *arguments, mode="", **environment):
        own = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "GTCALIB_KERNELS": mode}
        own |= environment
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


@pytest.mark.parametrize("mode", ["numba", "checked"])
def test_numbas_cache_is_used_until_a_helper_in_another_module_changes(python, tmp_path, mode):
    status, output, _ = python(COMPILE, "compile", "--portable", mode=mode)
    assert status == 0 and f"this processor, in the mode {mode}" in output
    assert "NUMBA_CPU_NAME=generic" in output
    hits = "; print(len(small.scaled.run._compiled.stats.cache_hits))"
    assert python(CALL + MODE + hits, mode=mode) == (0, f"4.0\n{mode}\n1", "")
    (tmp_path / "small_helpers.py").write_text(HELPERS.replace("1 *", "5 *"))
    assert python(CALL, mode=mode)[:2] == (0, "20.0")
    (data,) = (tmp_path / "cache").rglob("*.nbc")  # The outdated one is gone.
    data.write_bytes(data.read_bytes()[:100])
    assert python(CALL, mode=mode)[:2] == (0, "20.0")


@pytest.mark.parametrize("command", [["compile"], ["allan", "--bag", "missing.bag"]])
def test_an_unknown_mode_is_refused(python, command):
    status, _, error = python(COMPILE, *command, mode="quick")
    assert status == 2 and "Traceback" not in error
    assert "GTCALIB_KERNELS is 'quick'" in error and "fast, numba or checked" in error


def test_the_installed_numba_is_recognised_and_has_been_tested():
    versions = tuple(map(_installed_version, ("numba", "llvmlite")))
    assert versions == tuple(".".join(version(p).split(".")[:2]) for p in ("numba", "llvmlite"))
    assert versions in TESTED_VERSIONS, "add these versions, and see whether the tests pass"


# Each is Python code that makes the loader unusable, and what the note then says.
FAULTS = {
    "version": ("import gtcalib_factors.jit.modes as m; m.TESTED_VERSIONS.clear()", "been tested"),
    "no compiler": ("import sys; sys.executable = 'missing'", "No such file"),
    "compiler fails": (
        "import gtcalib_factors.jit.building as b; b._SERVE = 'import numba_internals'",
        "No module named 'numba_internals'",
    ),
    "linker fails": (
        "import gtcalib_factors.jit.loader as l; l._linker().get_function_address = lambda _: 0",
        "was not linked",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_loader_that_cannot_be_used_falls_back_to_numba_with_one_note(python, tmp_path, fault):
    code, reason = FAULTS[fault]
    with (tmp_path / "small.py").open("a") as file:
        file.write('@kernel("f")\ndef same(x: float) -> float:\n    return x\n')
    calls = "; import small; print(small.scaled(2.0), small.same(1.0))"
    status, output, error = python(code + calls + MODE)
    assert (status, output) == (0, "4.0 1.0\nnumba"), error
    (note,) = error.splitlines()
    assert reason in note and "Plain numba runs the kernels instead" in note


def test_the_command_compiles_for_numba_if_the_compiler_process_fails(python):
    status, output, error = python(FAULTS["compiler fails"][0] + COMPILE, "compile")
    assert status == 0 and "in the mode numba" in output
    assert error.count("Plain numba") == 1
    assert python(CALL, mode="numba") == (0, "4.0", "")


ACCESSES = """
import numpy as np
from gtcalib.frontends.board.detection.patches import _widen
from gtcalib_factors.geometry.dense import add_combination, put_down
from gtcalib_factors.jit import flat, integer_scratch, kernel, scratch, tuple_reader
pair = tuple_reader(2)
@kernel("i f2 u1 i")
def access(way: int, a, pixels, beyond: int) -> None:
    "Each way reaches the last entry of an array, plus `beyond`."
    numbers = flat(a)
    if way == 0: a[0, 3 + beyond] = 1.0
    if way == 1: numbers[15 + beyond] = 1.0
    if way == 2: scratch(4)[3 + beyond] = 1.0
    if way == 3: integer_scratch(4)[3 + beyond] = 1
    if way == 4: numbers[0] = pair(numbers, 14 + beyond)[1]
    if way == 5: put_down(numbers, 11 + beyond, 4, 1.0, (1.0, 2.0))
    if way == 6: add_combination(numbers, 0, 1.0, numbers, (0, 1), numbers, (beyond, 8), 2)
    if way == 7: _widen(numbers, 0, pixels, beyond)
"""
OVERRUN = """
import numpy as np, pytest
from accesses import access
for way in range(8):
    access(way, np.zeros((4, 4)), np.zeros(8, np.uint8), 0)
    with pytest.raises(IndexError, match="access used an index that is out of bounds"):
        access(way, np.zeros((4, 4)), np.zeros(8, np.uint8), 1)
"""


def test_checked_raises_at_the_first_index_beyond_any_kind_of_array(python, tmp_path):
    (tmp_path / "accesses.py").write_text(ACCESSES)
    # Code without the checks is in the same cache, and must not be used.
    assert python("import accesses; accesses.access.load()", mode="numba")[0] == 0
    assert python(OVERRUN, mode="checked") == (0, "", "")


ARGUMENTS = """
import numpy as np, pytest
from gtcalib_factors.jit import kernel
@kernel("u1 i")
def entry(text, at: int) -> int:
    return text[at]
def check():
    for text in (np.zeros(8), np.zeros(8, np.uint8)[::2], np.zeros((2, 2), np.uint8), b"1,2"):
        with pytest.raises(TypeError, match="contiguous uint8"):
            entry(text, 0)
    read_only = np.frombuffer(b"abc", np.uint8)
    with pytest.raises(TypeError, match="wrong number"):
        entry(read_only, 1.5)
    assert entry(read_only, np.int32(1)) == ord("b")
"""


@pytest.mark.parametrize("mode", MODES)
def test_an_argument_of_another_type_never_reaches_a_kernel(python, tmp_path, mode):
    (tmp_path / "arguments.py").write_text(ARGUMENTS)
    assert python("import arguments; arguments.check()" + MODE, mode=mode) == (0, mode, "")


@pytest.mark.long
def test_every_kernel_gives_the_same_results_in_every_mode(tmp_path):
    for mode in MODES:
        done = subprocess.run(
            [sys.executable, "-m", "tests.kernel_workload", tmp_path / mode],
            cwd=Path(__file__).parents[1],
            env=os.environ | {"GTCALIB_KERNELS": mode},
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.stdout.strip() == mode, done.stderr
    fast, *others = (dict(np.load(tmp_path / f"{mode}.npz")) for mode in MODES)
    for results in others:
        for name, expected in fast.items():
            assert expected.size and np.isfinite(expected).all(), name
            np.testing.assert_allclose(results[name], expected, rtol=0, atol=1e-9, err_msg=name)
