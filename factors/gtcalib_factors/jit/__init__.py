"""Kernels: Python functions that run as machine code.

numba compiles each once, in a process of its own, and later runs load the cached code without it.
Importing numba, and loading its own cache, would take a fifth of a whole calibration.
"""

from .intrinsics import flat, integer_scratch, scratch, tuple_reader
from .kernels import cache_imported, kernel, kernel_mode, load_imported
from .processors import families, runnable
from .sources import helper, inline, intrinsic
