"""Calling a kernel from Python. Its code is loaded, or first compiled, when it is first called."""

import struct
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numpy as np

from . import loader
from .modes import fall_back, kernel_mode
from .parameters import Parameter
from .sources import Function

_kernels: list["Kernel"] = []
_lock = threading.Lock()


class Kernel:
    """Checks the types of a call's arguments, and runs the code for the current mode."""

    def __init__(self, function: Callable[..., Any], signature: str) -> None:
        self.function, self.__doc__ = function, function.__doc__
        self.parameters = [Parameter.parse(w, function.__globals__) for w in signature.split()]
        self._pack = struct.Struct("".join(p.packing for p in self.parameters)).pack
        self._result_type = function.__annotations__.get("return") or float
        # Once loaded, this is called with the packed arguments and with the original ones.
        self.run: Any = None
        _kernels.append(self)

    def load(self, threads: int | None = None) -> Any:
        with _lock:
            if self.run is None and kernel_mode() == "fast":
                try:
                    self.run = loader.link(self.function, _imported_functions(), threads)
                except Exception as error:
                    _abandon_loader(error)
            if self.run is None:
                from .plain import PlainKernel

                self.run = PlainKernel(self.function, self.parameters, kernel_mode())
            return self.run

    def __call__(self, *arguments: Any) -> Any:
        numbers: list[Any] = []
        for parameter, value in zip(self.parameters, arguments, strict=True):
            if parameter.named_tuple:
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
        try:
            packed = self._pack(*numbers)  # In every mode, since this checks the scalars.
        except struct.error as error:
            raise TypeError(f"{self.function.__name__} was given a wrong number: {error}") from None
        return self._result_type((self.run or self.load())(packed, arguments))


def kernel(signature: str) -> Callable[[Function], Function]:
    """Mark a function that Python calls as machine code, without the GIL.

    In `signature`, `f2` is a contiguous float64 array of two dimensions, `i1` an int64 vector,
    `u2` a uint8 image, and `f`, `i` and `b` are scalars. A capitalised word names a NamedTuple of
    integers. A kernel returns one number or nothing, and can make arrays only with `scratch`. Its
    indices are checked only in the mode `checked`.
    """

    def mark(function: Function) -> Function:
        return cast(Function, Kernel(function, signature))

    return mark


def _imported_functions() -> list[Callable[..., Any]]:
    return [each.function for each in _kernels]


def _abandon_loader(error: Exception) -> None:
    """Fall back to `numba` for every kernel, so that `kernel_mode` is true of all later calls."""
    fall_back(f"failed ({error})")
    for each in _kernels:
        each.run = None


def load_imported(threads: int | None = None) -> None:
    """Make every imported kernel ready to be called, and compile those that are not cached."""
    while waiting := [each for each in _kernels if each.run is None]:
        waiting[0].load(threads)


def cache_imported(portable: bool = False, threads: int | None = None) -> list[Path | None]:
    """Compile every imported kernel into the cache of the current mode, and return the files.

    None stands for a file that could not be written. `portable` asks for code for any processor of
    this architecture. It applies only to the mode `fast`, as does `threads`.
    """
    with _lock:
        if kernel_mode() == "fast":
            try:
                return loader.cached_files(_imported_functions(), portable, threads)
            except Exception as error:
                _abandon_loader(error)
    return [each.load().file for each in _kernels]
