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
    """A checksum of the function's file, and of the helpers and constants that it imports."""
    module = function.__module__
    if module not in _source_checksums:
        checksum = zlib.crc32(Path(function.__code__.co_filename).read_bytes())
        for value in function.__globals__.values():
            if numba.extending.is_jitted(value):
                checksum = zlib.crc32(b"%d" % _source_checksums[value.__module__], checksum)
            elif isinstance(value, int | float | tuple):
                checksum = zlib.crc32(repr(value).encode(), checksum)
        _source_checksums[module] = checksum
    return _source_checksums[module]


def _for_kernels(function: Function, **options: bool) -> Function:
    """numba would compile a helper anew for each constant that a caller passes, so it is told only
    their types. LLVM still sees the constants of a helper that it inlines."""
    _source_checksum(function)
    dispatcher = numba.njit(no_cpython_wrapper=True, **options, **_OPTIONS)(function)
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template_for(
        tuple(map(numba.types.unliteral, arguments)), keywords
    )
    return dispatcher


def helper(function: Function) -> Function:
    """A function that only kernels call."""
    return _for_kernels(function)


def inline(function: Function) -> Function:
    """A helper that is merged into its callers, so that their loops unroll and vectorise."""
    return _for_kernels(function, forceinline=True)


def _argument_type(word: str, names: dict[str, Any]) -> numba.types.Type:
    if word[0].isupper():
        return numba.types.NamedUniTuple(numba.int64, len(names[word]._fields), names[word])
    scalar = {"f": numba.float64, "i": numba.int64, "u": numba.uint8, "b": numba.boolean}[word[0]]
    return numba.types.Array(scalar, int(word[1:]), "C") if word[1:] else scalar


def kernel(signature: str) -> Callable[[Function], Function]:
    """A function that Python calls, without the GIL. It is loaded or compiled at once.

    In `signature`, `f2` is a contiguous float64 array of two dimensions, `i1` an int64 vector,
    `u2` a uint8 image, and `f`, `i` and `b` are scalars. A capitalised word names a NamedTuple of
    integers. Kernels do not check bounds.
    """

    def compile_(function: Function) -> Function:
        types = tuple(_argument_type(word, function.__globals__) for word in signature.split())
        # numba watches only the kernel's own file. It names the cache after the function, so
        # this keeps it from serving code built on an older helper from another file.
        function.__qualname__ += f"_{_source_checksum(function):08x}"
        try:
            dispatcher = numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
        except RuntimeError:  # Neither the package nor the user's cache folder is writable.
            dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
        with event.install_listener("numba:compile", _CompileNotice()):
            try:
                dispatcher.compile(types)
            except Exception:  # A cache file that is cut off fails anywhere in the unpickling.
                dispatcher.recompile()  # With nothing compiled yet, this only empties the cache.
                dispatcher.compile(types)
        dispatcher.disable_compile()
        return dispatcher

    return compile_
