"""How kernels are compiled and cached."""

import logging
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
_OPTIONS = {
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_source_checksums: dict[str, int] = {}


@cache
def _announce() -> None:
    logging.getLogger(__name__).info("Compiling kernels. Only the first run has to wait for this.")


class _CompileNotice(event.Listener):
    def on_start(self, _: event.Event) -> None:
        _announce()

    def on_end(self, _: event.Event) -> None:
        pass


def _source_checksum(function: Callable[..., Any]) -> int:
    """A checksum of the function's file, and of the files whose helpers it imports."""
    module = function.__module__
    if module not in _source_checksums:
        checksum = zlib.crc32(Path(function.__code__.co_filename).read_bytes())
        for value in function.__globals__.values():
            if numba.extending.is_jitted(value):
                checksum = zlib.crc32(b"%d" % _source_checksums[value.__module__], checksum)
        _source_checksums[module] = checksum
    return _source_checksums[module]


def helper(function: Function) -> Function:
    """A function that only kernels call."""
    _source_checksum(function)
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: Function) -> Function:
    """A helper that is merged into its callers, so that their loops unroll and vectorise."""
    _source_checksum(function)
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def kernel(signature: str) -> Callable[[Function], Function]:
    """A function that Python calls, without the GIL. It is loaded or compiled at once.

    In `signature`, `f2` is a contiguous float64 array of two dimensions, `i1` an int64 vector,
    `u2` a uint8 image, and `f`, `i` and `b` are scalars. Kernels do not check bounds.
    """
    scalars = {"f": numba.float64, "i": numba.int64, "u": numba.uint8, "b": numba.boolean}
    types = tuple(
        numba.types.Array(scalars[word[0]], int(word[1:]), "C") if word[1:] else scalars[word]
        for word in signature.split()
    )

    def compile_(function: Function) -> Function:
        # numba watches only the kernel's own file. It names the cache after the function, so
        # this keeps it from serving code built on an older helper from another file.
        function.__qualname__ += f"_{_source_checksum(function):08x}"
        try:
            dispatcher = numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
        except RuntimeError:  # Neither the package nor the user's cache folder is writable.
            dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
        with event.install_listener("numba:compile", _CompileNotice()):
            dispatcher.compile(types)
        dispatcher.disable_compile()
        return dispatcher

    return compile_
