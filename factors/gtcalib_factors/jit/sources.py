"""The decorators for functions that kernels call, and a checksum of a kernel's whole source."""

import sys
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

NUMBA_OPTIONS: dict[str, Any] = {
    # Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
}


@dataclass(frozen=True, eq=False)
class Source:
    """A function that is compiled into the kernels that call it. Python itself cannot call it."""

    function: Callable[..., Any]
    inline: bool
    generator: Callable[..., Any] | None = None  # See `intrinsic`.


def helper(function: Function) -> Function:
    """Mark a function that only kernels call."""
    return cast(Function, Source(function, inline=False))


def inline(function: Function) -> Function:
    """Mark a helper that is merged into its callers, so that their loops unroll and vectorise."""
    return cast(Function, Source(function, inline=True))


def intrinsic(generator: Callable[..., Any]) -> Callable[[Function], Function]:
    """Mark a helper that the mode `fast` replaces by the LLVM instructions of `generator`.

    `generator` is written as for `numba.extending.intrinsic`. The other modes compile the helper's
    own body. It must access the same entries, so that `checked` checks what `fast` would access.
    """

    def mark(function: Function) -> Function:
        return cast(Function, Source(function, inline=True, generator=generator))

    return mark


def with_callees(function: Callable[..., Any], compiled: Callable[[Source], Any]) -> FunctionType:
    """Return a copy of the function that calls `compiled(source)` in place of each helper."""
    names = function.__globals__
    used = {name: names.get(name) for name in function.__code__.co_names}
    callees = {name: compiled(value) for name, value in used.items() if isinstance(value, Source)}
    return FunctionType(function.__code__, names | callees, closure=function.__closure__)


@cache
def _compiler_checksum() -> int:
    files = sorted(Path(__file__).parent.glob("*.py"))
    return zlib.crc32(b"".join(file.read_bytes() for file in files), object.__basicsize__)


@cache
def checksum(module_name: str) -> int:
    """Return a checksum of a module's file, and of the helpers and constants that it imports."""
    module = sys.modules[module_name]
    total = zlib.crc32(Path(module.__file__ or "").read_bytes(), _compiler_checksum())
    for value in vars(module).values():
        if isinstance(value, Source) and value.function.__module__ != module_name:
            total = zlib.crc32(b"%d" % checksum(value.function.__module__), total)
        elif isinstance(value, int | float | tuple):
            total = zlib.crc32(repr(value).encode(), total)
    return total
