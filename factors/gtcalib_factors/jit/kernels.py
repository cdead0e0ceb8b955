"""Calling a kernel from Python. Its code is loaded, or first compiled, when it is first called."""

import ctypes
import logging
import struct
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, cast

import numpy as np

from .cache import Entry
from .processors import Processor, llvm, runnable
from .sources import Function

log = logging.getLogger(__package__)

_DTYPES = {"f": np.float64, "i": np.int64, "u": np.uint8, "b": np.bool_}
# numba's calling convention: a status, from where to put the result and any exception.
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
_Slot = ctypes.c_double * 1

_kernels: list["Kernel"] = []
_unsaved: dict[Entry, bytes] = {}  # What was compiled, in case no cache could be written.
_lock = threading.Lock()


@dataclass(frozen=True)
class Parameter:
    """A number, a contiguous array with so many `dimensions`, or a NamedTuple of integers."""

    dtype: np.dtype
    dimensions: int = 0
    fields: Any = None

    @property
    def packing(self) -> str:
        """An array is passed as the address of its Python object, and then its shape."""
        if self.fields or self.dimensions:
            return "q" * (len(self.fields._fields) if self.fields else 1 + self.dimensions)
        return "d" if self.dtype == np.float64 else "q"


def symbol(module: str, name: str) -> str:
    return f"{module}.{name}".replace(".", "_")


@cache
def _linker() -> Any:
    return llvm().create_mcjit_compiler(llvm().parse_assembly(""), runnable()[0].machine())


class Kernel:
    def __init__(self, function: Callable[..., Any], signature: str) -> None:
        self.function, self.__doc__ = function, function.__doc__
        self.parameters = [
            Parameter(np.dtype(np.int64), fields=function.__globals__[word])
            if word[0].isupper()
            else Parameter(np.dtype(_DTYPES[word[0]]), int(word[1:] or 0))
            for word in signature.split()
        ]
        self._pack = struct.Struct("".join(p.packing for p in self.parameters)).pack
        self._returned = function.__annotations__.get("return") or float
        self._code = b""
        self._entry: Any = None
        _kernels.append(self)

    def entry(self, processor: Processor) -> Entry:
        return Entry(self.function.__module__, self.function.__name__, processor)

    def is_at_hand(self) -> bool:
        """Whether there is code that can run here. The fastest is kept for `load`."""
        for entry in map(self.entry, () if self._code else runnable()):
            if code := _unsaved.get(entry) or entry.read():
                self._code = code
                break
        return bool(self._code)

    def load(self) -> Any:
        with _lock:
            if self._entry is None:
                if not self.is_at_hand():
                    _compile_missing(None)
                    self.is_at_hand()
                _linker().add_object_file(llvm().ObjectFileRef.from_data(self._code))
                _linker().finalize_object()
                name = symbol(self.function.__module__, self.function.__name__)
                self._entry = _ENTRY(_linker().get_function_address(name))
            return self._entry

    def __call__(self, *arguments: Any) -> Any:
        numbers: list[Any] = []
        for parameter, value in zip(self.parameters, arguments, strict=True):
            if parameter.fields:
                numbers += value
            elif not parameter.dimensions:
                numbers.append(value)
            elif (
                isinstance(value, np.ndarray)
                and value.dtype == parameter.dtype
                and value.ndim == parameter.dimensions
                and value.flags.c_contiguous
            ):
                numbers += id(value), *value.shape
            else:
                raise TypeError(
                    f"{self.function.__name__} needs a contiguous {parameter.dtype} array of "
                    f"{parameter.dimensions} dimensions, and was given {value!r:.100}"
                )
        result = _Slot()
        if (self._entry or self.load())(result, _Slot(), self._pack(*numbers)):
            raise ValueError(f"{self.function.__name__} cannot work with these arguments")
        return self._returned(result[0])


def kernel(signature: str) -> Callable[[Function], Function]:
    """A function that Python calls, without the GIL. It returns a number, or nothing of use.

    In `signature`, `f2` is a contiguous float64 array of two dimensions, `i1` an int64 vector,
    `u2` a uint8 image, and `f`, `i` and `b` are scalars. A capitalised word names a NamedTuple of
    integers. Kernels do not check bounds, and make no arrays but `scratch`.
    """

    def mark(function: Function) -> Function:
        return cast(Function, Kernel(function, signature))

    return mark


def _compile_missing(threads: int | None) -> None:
    """All that are imported, since each start of the compiler costs a second."""
    if missing := [own.entry(runnable()[0]) for own in _kernels if not own.is_at_hand()]:
        from .building import build

        log.info("Compiling kernels. Only the first run has to wait for this.")
        _unsaved.update(build(missing, threads))


def load_imported(threads: int | None = None) -> None:
    """Make each kernel that is imported ready to be called, and compile it if need be."""
    with _lock:
        _compile_missing(threads)
    for own in tuple(_kernels):
        own.load()


def cache_imported(processors: Sequence[Processor], threads: int | None = None) -> list[Entry]:
    """Compile each kernel that is imported for each of `processors`, unless that is cached."""
    from .building import build

    entries = [own.entry(processor) for own in _kernels for processor in processors]
    if missing := [entry for entry in entries if not entry.find()]:
        build(missing, threads)
    return entries


def kernel_mode() -> str:
    """Return the mode in which this process runs its kernels."""
    return "fast"
