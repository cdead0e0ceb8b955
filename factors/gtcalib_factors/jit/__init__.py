"""Kernels: Python functions that run as machine code, in one of three modes.

In the default mode, `fast`, numba compiles each kernel once in a separate process, and later runs
load the cached code without numba. Importing numba and loading its own cache would take a fifth of
a whole calibration. The mode `numba` is plain `numba.njit`, and `checked` adds bounds checks to it.
"""

from .intrinsics import flat, integer_scratch, scratch, tuple_reader
from .kernels import cache_imported, kernel, load_imported
from .modes import kernel_mode
from .sources import helper, inline, intrinsic
