"""The marks on functions that kernels call, and a checksum of all that a kernel is made from."""

import sys
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False)
class Source:
    """A function that is to be compiled. Python itself cannot call it."""

    function: Callable[..., Any]
    role: Literal["helper", "inline", "intrinsic"]


def helper(function: Function) -> Function:
    """A function that only kernels call."""
    return cast(Function, Source(function, "helper"))


def inline(function: Function) -> Function:
    """A helper that is merged into its callers, so that their loops unroll and vectorise."""
    return cast(Function, Source(function, "inline"))


def intrinsic(function: Callable[..., Any]) -> Any:
    """As `numba.extending.intrinsic`: a function that writes LLVM's instructions itself."""
    return Source(function, "intrinsic")


@cache
def _compiler_checksum() -> int:
    files = sorted(Path(__file__).parent.glob("*.py"))
    return zlib.crc32(b"".join(file.read_bytes() for file in files), object.__basicsize__)


@cache
def checksum(module_name: str) -> int:
    """Of a module's file, and of the helpers and the constants that it imports."""
    module = sys.modules[module_name]
    total = zlib.crc32(Path(module.__file__ or "").read_bytes(), _compiler_checksum())
    for value in vars(module).values():
        if isinstance(value, Source) and value.function.__module__ != module_name:
            total = zlib.crc32(b"%d" % checksum(value.function.__module__), total)
        elif isinstance(value, int | float | tuple):
            total = zlib.crc32(repr(value).encode(), total)
    return total
