"""The recipe "Add a kernel", for a sum of squares."""

MODULE = """
from gtcalib_factors.jit import inline, kernel


@inline
def squared(x):
    return x * x


@kernel("f1 i")
def sum_of_squares(values, count) -> float:
    total = 0.0
    for index in range(count):
        total += squared(values[index])
    return total
"""
CALL = """
import numpy as np
from gtcalib.squares import sum_of_squares
print(sum_of_squares(np.arange(4.0), 4))
"""


def test_a_new_kernel_is_compiled_ahead_and_called(checkout):
    checkout.write("gtcalib/squares.py", MODULE)
    anchor = '    "gtcalib.recording.tables.digits",\n'
    checkout.insert_before("gtcalib/jobs/kernels.py", anchor, '    "gtcalib.squares",\n')

    assert "1 passed" in checkout.pytest("tests/test_kernels.py", "-k", "knows_every_module")
    assert "Every kernel is ready" in checkout.python("-m", "gtcalib", "compile")
    assert checkout.python("-c", CALL).split() == ["14.0"]
